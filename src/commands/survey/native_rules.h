#pragma once

#include "logic/shapes/agreement.h"
#include "logic/shapes/support.h"
#include "reader/schema_reader.h"

// The server's own constraints, which a repair has to respect too.
namespace icsimp::commands {

struct ForeignKey {
  Oid child;
  Oid parent;
  std::vector<AttrNumber> columns;  // of the child
  std::vector<AttrNumber> parent_columns;
  std::vector<Oid> operators;
  std::vector<AttrNumber> reset_columns{};  // that a delete sets to NULL or to their defaults
  bool sets_null = false;
  bool is_full_match = false;
};

std::vector<ForeignKey> all_foreign_keys();
// Its rows are the child's, and its support is the parent.
logic::SupportShape shape_of(const ForeignKey& key, reader::SchemaReader& schema);

struct UniqueKeys {
  std::vector<logic::AgreementShape> plain;
  std::set<int> plain_columns;
  std::set<int> naming_columns;  // of the primary key, or unique by themselves
  std::set<int> other_columns;   // under an exclusion, an expression or a predicate
};
UniqueKeys unique_keys_of(const logic::TablePtr& table);

// The names of the columns whose change a test on `table` itself cannot vouch for: those that choose a partition, and
// those under a constraint that only a relative has.
std::set<std::string> entangled_columns_of(Oid table, const std::vector<ForeignKey>& keys);
// Whether a CHECK or NOT NULL is on this generated column, or its formula can fail.
bool can_refuse_a_value(Oid table, AttrNumber generated);

// As conditions on unqualified columns.
std::vector<std::string> checks_of(Oid table);

}  // namespace icsimp::commands
