#pragma once

#include <string>
#include <vector>

#include "logic/ir/expr.h"

// Queries. Every source has an alias that is unique in its rule, so a column needs no nesting level.
// Names that start with an underscore belong to the compiler.
namespace icsimp::logic {

struct Source;

// A conjunction: the product of the sources, filtered by the conditions.
struct Block {
  std::vector<Source> sources;
  Exprs conditions{};

  bool operator==(const Block&) const = default;
};

enum class From {
  table,
  subquery,
  function,  // `call` yields `columns`
  self,      // the previous round of the recursion named `name`
  optional,  // LEFT JOIN sides[0], onto all the sources before it
  full,      // sides[0] FULL JOIN sides[1] ON `call`
};

struct Source {
  From kind = From::table;
  std::string alias{};
  TablePtr table{};
  QueryPtr query{};
  Expr call{};
  std::string name{};
  std::vector<Column> columns{};
  std::vector<Block> sides{};

  bool operator==(const Source&) const = default;
};

struct Output {
  std::string name;
  Expr value;  // outside a plain SELECT, only its type has meaning

  bool operator==(const Output&) const = default;
};

struct SortKey {
  Expr value;
  Ordering ordering{};

  bool operator==(const SortKey&) const = default;
};

enum class Form { select, union_of, intersect, except, recursion };

struct Query {
  Form form = Form::select;
  std::vector<Output> outputs{};

  Block from{};
  bool grouped = false;
  Exprs keys{};
  Exprs dependents{};    // columns that the keys determine
  Expr grouping_sets{};  // the GROUP BY clause, when it is more than a list of keys
  Exprs having{};
  bool distinct = false;
  Exprs distinct_on{};
  std::vector<SortKey> order{};
  Expr offset{};
  Expr limit{};
  bool with_ties = false;

  std::vector<QueryPtr> branches{};  // of a recursion: the base, then the step
  bool all = false;
  std::string name{};     // of a recursion
  std::string clauses{};  // its SEARCH and CYCLE clauses, which add the last outputs

  bool shows_only = false;      // was a top level: its select list has no bearing on which rows it stands for
  bool only_for_nulls = false;  // a part of NOT IN that only gives it SQL's NULL rules
  bool focused = false;         // pushing conditions into it would not help
  bool is_fenced = false;       // printed with OFFSET 0, which only the planner heeds

  // Derived by make().
  std::size_t size = 1;
  std::size_t depth = 1;

  // Its parts are the very same objects. order.h compares by structure.
  bool operator==(const Query&) const = default;
};

// The changed row, wherever a test mentions it.
inline constexpr const char* changed_row = "_row";

QueryPtr make(Query query);
// `original` itself if `changed` does not differ. A rule has a test for each table, and these share most of their
// parts.
QueryPtr remake(const QueryPtr& original, Query changed);

Source table_source(std::string alias, TablePtr table);
Source subquery_source(std::string alias, QueryPtr query);
Source optional_source(Block block);

Expr column_of(const std::string& alias, const Column& of);
Expr column_of(const std::string& alias, const Output& output);
Exprs columns_of(const Source& source);

// SELECT * FROM (query) alias
Query wrap(const QueryPtr& query, const std::string& alias);
QueryPtr union_all(std::vector<QueryPtr> branches);

// Appends an output under a fresh name, unless the same column is there already.
const Output& add_output(Query& query, const Expr& value);

Exprs windows_of(const Query& query);
bool is_limited(const Query& query);  // by LIMIT or OFFSET
bool returns_sets(const Query& query);

// Only selection, projection and joins, perhaps sorted.
bool is_plain(const Query& query);
// Grouped, with nothing after its HAVING.
bool is_one_plain_group(const Query& query);
bool has_outer_join(const Block& block);

// `x IS NOT NULL OR NOT EXISTS ...`, the part of NOT IN or ALL that only gives it SQL's NULL rules.
bool is_null_rule(const Expr& expr);

}  // namespace icsimp::logic
