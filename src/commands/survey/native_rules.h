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
  bool sets_null;  // on a delete, in columns that allow it
};

std::vector<ForeignKey> all_foreign_keys();
// Its rows are the child's, and its support is the parent.
logic::SupportShape shape_of(const ForeignKey& key, reader::SchemaReader& schema);

struct UniqueKeys {
  std::vector<logic::AgreementShape> plain;
  std::set<int> plain_columns;
  std::set<int> other_columns;  // under an exclusion, an expression or a predicate
};
UniqueKeys unique_keys_of(const logic::TablePtr& table);

// As conditions on unqualified columns.
std::vector<std::string> checks_of(Oid table);

}  // namespace icsimp::commands
