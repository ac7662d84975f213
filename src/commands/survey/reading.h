#pragma once

#include "catalog/rule.h"
#include "enforce/log/row.h"

// Runs queries with the caller's right to read, on the statement's snapshot.
namespace icsimp::commands {

using Rules = std::vector<const catalog::Rule*>;
using RowReader = std::function<void(enforce::Row)>;

// In the context that has been entered.
void read_rows(const std::string& sql, const RowReader& action);

// For a query with no rule's code in it. It runs as the owner of its first table, and takes the search path of one of
// the `rules` that reads that table.
void read_tables(const std::string& sql, const Rules& rules, const RowReader& action);

bool may_read_tables(const catalog::Rule& rule);

// Of a text column. It lasts as long as the row.
std::optional<std::string_view> text_at(enforce::Row row, std::size_t position);

}  // namespace icsimp::commands
