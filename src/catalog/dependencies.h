#pragma once

#include "pg/guard.h"

// What the server has recorded of which view reads what. Nothing here locks a table or compiles a rule, and a disabled
// constraint counts like any other.
namespace icsimp::catalog {

struct TableColumn {
  Oid table;
  AttrNumber number;

  auto operator<=>(const TableColumn&) const = default;  // NOLINT(modernize-use-nullptr): misfires in clang 14
};

// These go when that column, or that type, is dropped with CASCADE.
std::vector<AttrNumber> columns_generated_from(TableColumn column);
std::vector<TableColumn> columns_of_type(Oid type);

// The constraints that read a table or view, also through other views. A constraint reads itself.
std::set<Oid> constraints_reading(Oid relation);

// Those whose own query names the column.
std::set<Oid> constraints_naming(Oid table, AttrNumber column);

// The tables and views that a view reads, also through other views.
std::set<Oid> relations_read_by(Oid view);

// Whether it, or a view that it reads, names a function or operator that is not built in, or a type whose checks may.
bool calls_any_function(Oid view);

// The owners of the functions and operators that its own query names.
std::set<Oid> owners_of_calls(Oid view);

// Something that relies on the view's columns, as the server would describe it.
std::optional<std::string> user_of_columns(Oid view);

}  // namespace icsimp::catalog
