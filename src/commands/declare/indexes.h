#pragma once

#include "logic/emit/access.h"
#include "pg/guard.h"

// What an index would have to be to serve a test, and whether a table has one.
namespace icsimp::commands {

struct IndexShape {
  std::string method;
  std::vector<std::string> keys{};
  std::string operator_class{};  // of the last key, unless that is its type's default
  std::string predicate{};
  std::string extension{};  // that it needs, and that is not installed yet
};

std::string without_aliases(const logic::Expr& value);
std::string key_sql(const logic::Access::Key& key);
std::string comma_separated(const std::vector<std::string>& parts);

// Empty if no kind of index serves the comparison.
std::optional<IndexShape> index_for(const logic::Access::Key& key);
// Puts equalities before the key of a GiST or GIN index, if it can hold them all.
void lead_with(const std::vector<logic::Access::Key>& equalities, IndexShape& index);
std::string creation_sql(Oid table, const IndexShape& index);

enum class Match { starts_with_any_key, has_last_key };
// A partial index counts if one is wanted, or if it is `in_use`.
bool has_index(Oid table, const IndexShape& wanted, Match match, const std::set<Oid>& in_use);

}  // namespace icsimp::commands
