#include "logic/subsume.h"

#include <algorithm>

#include "logic/equalities.h"
#include "logic/print_sql.h"
#include "logic/traverse.h"

namespace icsimp::logic {
namespace {

// The search is exponential, and giving up only keeps a redundant test.
constexpr int max_attempts = 200;
constexpr std::size_t max_blocks = 64;
constexpr std::size_t max_tables = 6;
constexpr std::size_t max_block_size = 400;

// Numbers the aliases that a subquery defines, so that two copies of it read alike.
std::string canonical_sql(const Expr& expr) {
  std::map<std::string, std::string> aliases;
  Visit{.on_source = [&](const Source& source) {
    aliases.try_emplace(source.alias, "_" + std::to_string(aliases.size()));
  }}(expr);
  return to_sql(renaming(std::move(aliases))(expr));
}

class Matcher {
 public:
  Matcher(const Block& general, const Block& specific)
      : general_(general), specific_(specific), equalities_(specific.conditions) {
    for (const Expr& condition : specific.conditions) facts_.insert(key_of(condition));
  }

  // Maps the general block's tables, from `position` on, to tables of the specific one.
  bool map_from(std::size_t position) {
    if (--attempts_ < 0) return false;
    if (position == general_.sources.size()) {
      const Rewrite rename = renaming(mapping_);
      return std::ranges::all_of(general_.conditions, [&](const Expr& condition) { return holds(rename(condition)); });
    }
    const Source& source = general_.sources[position];
    return std::ranges::any_of(specific_.sources, [&](const Source& target) {
      mapping_[source.alias] = target.alias;
      return target.table == source.table && map_from(position + 1);
    });
  }

 private:
  [[nodiscard]] bool holds(const Expr& condition) const {
    return (is_equality(condition) && equalities_.are_equal(condition->args[0], condition->args[1], condition->op)) ||
           facts_.contains(key_of(condition));
  }

  [[nodiscard]] std::string key_of(const Expr& condition) const {
    if (condition->kind != Kind::comparison || !condition->pure) return canonical_sql(condition);
    const Operator& op = condition->op;
    std::string left = equalities_.representative(condition->args[0], op);
    std::string right = equalities_.representative(condition->args[1], op);
    const bool descends = op.relation == Relation::greater || op.relation == Relation::greater_equal;
    if (descends || (op.commutes && right < left)) std::swap(left, right);
    const auto relation = static_cast<int>(descends ? mirrored(op.relation) : op.relation);
    const std::string name = op.family == 0 ? op.sql : std::to_string(op.family) + "/" + std::to_string(op.collation);
    return left + " " + name + "/" + std::to_string(relation) + " " + right;
  }

  const Block& general_;
  const Block& specific_;
  Equalities equalities_;
  std::set<std::string> facts_;
  std::map<std::string, std::string> mapping_;
  int attempts_ = max_attempts;
};

bool is_small_join(const Block& block) {
  return block.sources.size() <= max_tables && all_of(block.conditions)->size <= max_block_size &&
         std::ranges::all_of(block.sources, [](const Source& source) { return source.kind == From::table; });
}

}  // namespace

bool subsumes(const Block& general, const Block& specific) {
  return is_small_join(general) && is_small_join(specific) && Matcher(general, specific).map_from(0);
}

std::vector<bool> find_subsumed(const std::vector<Block>& blocks) {
  std::vector<bool> subsumed(blocks.size());
  if (blocks.size() > max_blocks) return subsumed;
  // Backwards, so that the first of two equivalent blocks stays.
  for (std::size_t i = blocks.size(); i-- > 0;) {
    for (std::size_t j = 0; j < blocks.size() && !subsumed[i]; ++j) {
      subsumed[i] = j != i && !subsumed[j] && subsumes(blocks[j], blocks[i]);
    }
  }
  return subsumed;
}

}  // namespace icsimp::logic
