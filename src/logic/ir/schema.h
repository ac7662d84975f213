#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "support/server_free.h"

// What the compiler knows about types, operators and tables. The server fills these in.
// Every `sql` string is already quoted and qualified.
namespace icsimp::logic {

using ObjectId = std::uint32_t;

enum class Relation { other, equal, unequal, distinct, less, less_equal, greater, greater_equal };

struct Operator {
  std::string sql;
  Relation relation = Relation::other;
  ObjectId id = 0;
  ObjectId family = 0;       // btree operators of one family agree on what is equal
  ObjectId hash_family = 0;  // 0 unless this is an equality that can be hashed
  ObjectId left_type = 0;
  ObjectId right_type = 0;
  ObjectId collation = 0;  // only a nondeterministic one: all others agree on equality
  bool commutes = false;
  bool strict = true;
  bool reads_part = false;  // asks only about the part of its left operand that its right one names
  bool contains = false;    // its left operand holds its right one

  [[nodiscard]] bool agrees_with(const Operator& other) const {
    return family != 0 && family == other.family && collation == other.collation;
  }
};

// How the distance between two values is measured.
enum class Scale { none, number, time };

struct Type {
  ObjectId id = 0;
  ObjectId collation = 0;
  std::string sql;
  std::string collation_sql;  // empty for the type's own collation
  std::string base_sql;       // set for a domain
  Operator equality;          // its family is 0 when the type has no ordering
  std::string less_sql;
  Scale scale = Scale::none;
  bool is_float = false;
  bool is_interval = false;
  bool is_exact = false;  // an integer or numeric
  int width = 0;
  bool composite = false;
  bool has_parts = false;           // a document, an array or a row
  bool equal_is_identical = false;  // false for numeric (1.0 = 1.00) or citext

  [[nodiscard]] bool is_built_in() const { return id < 16384; }
  [[nodiscard]] bool is_ordered() const { return equality.family != 0; }
  [[nodiscard]] bool same_as(const Type& other) const { return id == other.id && collation == other.collation; }
};
using TypePtr = std::shared_ptr<const Type>;
using Types = std::vector<TypePtr>;

const TypePtr& boolean_type();
const TypePtr& bigint_type();
const TypePtr& numeric_type();
const TypePtr& bytea_type();
const TypePtr& text_type();
const TypePtr& oid_type();
const TypePtr& tid_type();

struct Column {
  std::string sql;
  TypePtr type;
  int number = 0;
  bool not_null = false;
  bool in_key = false;

  bool operator==(const Column&) const = default;
};

// `t` and `ONLY t` are two tables when t has children.
struct Table {
  ObjectId id = 0;
  bool only = false;
  std::string sql;
  std::string name;
  std::vector<Column> columns;
  bool key_is_unique = false;  // it has a primary key that is not deferrable, and that its children keep too
};
using TablePtr = std::shared_ptr<const Table>;

}  // namespace icsimp::logic
