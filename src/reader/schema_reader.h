#pragma once

#include "pg/guard.h"

#include "logic/ir/schema.h"

namespace icsimp::reader {

// Describes the server's types, operators and tables to the compiler. Call it under pg::with_plain_syntax.
class SchemaReader {
 public:
  logic::TypePtr type(Oid id, Oid collation);
  logic::TypePtr type_of(const Node* expr);
  logic::TablePtr table(Oid id, bool only);

  // For an operator whose left operand has `operand_type`.
  static logic::Operator describe(Oid op, Oid collation, Oid operand_type);

  bool trusts_not_null = true;  // otherwise only that of a primary key

  void note_type(Oid id);
  [[nodiscard]] const std::set<Oid>& types_used() const { return types_used_; }

 private:
  std::map<std::pair<Oid, Oid>, logic::TypePtr> types_;
  std::map<std::pair<Oid, bool>, logic::TablePtr> tables_;
  std::set<Oid> types_used_;
};

// A generated column that is not stored. The compiler's tables lack it, and the reader puts its formula in its place.
inline bool is_virtual(const FormData_pg_attribute& column) { return column.attgenerated == 'v'; }

std::string operator_sql(Oid op);
// Constructs such as IS DISTINCT FROM and USING find their operator through the search path.
bool is_built_in(Oid op);

}  // namespace icsimp::reader
