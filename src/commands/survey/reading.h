#pragma once

#include "catalog/rule.h"
#include "enforce/log/row.h"

// Runs queries with the caller's privileges, on the statement's snapshot.
namespace icsimp::commands {

// A policy that hid rows would make a result silently short, so it raises an error instead.
void read_unhidden(const std::string& sql, const std::function<void(enforce::Row)>& action);

bool may_read_tables(const catalog::Rule& rule);

// Of a text column. It lasts as long as the row.
std::optional<std::string_view> text_at(enforce::Row row, std::size_t position);

}  // namespace icsimp::commands
