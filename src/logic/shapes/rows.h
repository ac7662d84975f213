#pragma once

#include <functional>
#include <optional>

#include "logic/ir/traverse.h"

// Queries for repairs name a stored row by a text, `oid(block,item)`, and several by a list with spaces between.
namespace icsimp::logic {

Expr id_of(const std::string& alias);
Expr ids_of(Block block);
// The items of a group, with semicolons between.
Expr listed(const Expr& item);
// In a form that reads back as the same value.
Expr as_text(const Expr& value);
std::string quoted_text(const std::string& text);

// A set of stored rows, as a condition on a table source.
using Marks = std::function<Expr(const Source&)>;
// That any of the block's tables has a marked row.
Expr has_marked_row(const Block& block, const Marks& marks);

// A column of a table's row, which may stand behind a GROUP BY.
struct StoredCell {
  TablePtr table;
  Column column;
  Expr id;  // NULL if it is not one row's
};
// Also under a widening cast or a default of zero. It may add an output to a subquery of `block`.
std::optional<StoredCell> cell_behind(const Expr& value, Block& block);
const Expr& without_wrapping(const Expr& value);

// Makes a query read what `stand_in` gives in the place of a table, unless that is empty. It must have the table's
// columns, and tableoid and ctid.
Rewrite standing_in(const std::function<std::string(const TablePtr&)>& stand_in);
Query with_stand_ins(Query query, const std::function<std::string(const TablePtr&)>& stand_in);

}  // namespace icsimp::logic
