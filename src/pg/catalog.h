#pragma once

#include "pg/guard.h"

extern "C" {
#include <catalog/pg_depend.h>
}

// Names and privileges, as C++ values.
namespace icsimp::pg {

std::string quoted(const std::string& identifier);
std::string literal(const std::string& text);

// Empty for an object that is gone.
std::string relation_name(Oid relation);
std::string schema_name_of(Oid relation);
std::string qualified_name(Oid relation);
std::string role_name(Oid role);

Oid owner_of(Oid relation);
bool owns(Oid role, Oid relation);
bool may_use_schema_of(Oid role, Oid relation);
// False for one that is gone.
bool may_execute(Oid role, Oid function);
Oid owner_of_type(Oid type);
bool owns_schema(Oid role, Oid schema);
// The owner of a schema may drop all that is in it.
bool may_drop(Oid role, Oid relation);
bool may_drop_type(Oid role, Oid type);
// By CLUSTER or REINDEX.
bool may_maintain(Oid role, Oid table);
void require_owner(Oid relation);
// On the whole table, or on each of the columns.
bool may_select(Oid role, Oid relation, const std::vector<int>& columns = {});

// The table and all that inherit from it. A partition that is being detached concurrently has left.
std::vector<Oid> family_of(Oid table, LOCKMODE lock);
std::vector<Oid> parents_of(Oid table);
std::set<Oid> ancestors_of(Oid table);
RangeVar* parse_relation_name(const std::string& written);
// Takes no lock. InvalidOid if there is none.
Oid find_relation(const RangeVar* name);
// The same in the schema where CREATE would put that name, whatever else the search path finds first.
Oid find_in_creation_schema(const RangeVar* name);
// Whether a statement of this session has it open.
bool is_open(Oid relation);
Oid file_of(Oid table);
BlockNumber pages_of(Oid table);
// Whether the table or any that inherits from it has ever held a row since it was last emptied.
bool has_pages(Oid table);
std::vector<std::string> column_names(Oid relation);

bool has_citus();
// A table that Citus manages, or one of its shards.
bool is_citus_table(Oid table);

Oid extension_function(const char* name, Oid argument = InvalidOid);

// Calls `each` with the rows of a catalog that match on the leading OID columns of an index.
void scan_catalog(Oid catalog, Oid index, const std::vector<std::pair<AttrNumber, Oid>>& keys,
                  const std::function<void(HeapTuple, TupleDesc)>& each, Snapshot snapshot = nullptr);

template <typename Form>
const Form& form_of(HeapTuple tuple) {
  return *reinterpret_cast<const Form*>(GETSTRUCT(tuple));
}

// Holds a relation open. The lock stays until the transaction ends.
class OpenRelation {
 public:
  OpenRelation(Oid relation, LOCKMODE lock) : relation_(call(relation_open, relation, lock)) {}
  ~OpenRelation() { RelationClose(relation_); }
  OpenRelation(const OpenRelation&) = delete;
  OpenRelation& operator=(const OpenRelation&) = delete;

  Relation operator->() const { return relation_; }
  [[nodiscard]] Relation get() const { return relation_; }

 private:
  Relation relation_;
};

// The rows of pg_depend that lead to an object, and those that lead from it.
using Dependencies = std::vector<FormData_pg_depend>;
Dependencies dependents_of(Oid catalog, Oid object);
Dependencies dependencies_of(Oid catalog, Oid object);

}  // namespace icsimp::pg
