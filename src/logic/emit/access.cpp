#include "logic/emit/access.h"

#include <algorithm>

#include "logic/ir/equalities.h"
#include "logic/ir/traverse.h"
#include "logic/normalise/guards.h"

namespace icsimp::logic {
namespace {

class AccessFinder {
 public:
  AccessFinder(const Block& block, std::vector<Access>& found)
      : block_(block),
        equalities_(block.conditions),
        conditions_(conditions_by_alias(block.conditions)),
        unknown_(aliases_of(block)),
        found_(found) {
    for (const Equalities::Member& member : equalities_.members()) {
      if (const Aliases read = free_aliases(member.value); read.size() == 1) members_[*read.begin()].push_back(member);
    }
  }

  // Equalities lead to the fewest rows, so they are followed first.
  void run() {
    while (reach_one(true) || reach_one(false)) {
    }
  }

 private:
  bool reach_one(bool by_equality) {
    for (const Source& source : block_.sources) {
      if (!unknown_.contains(source.alias)) continue;
      const std::vector<Access::Key> keys = by_equality ? equal_keys(source.alias) : other_keys(source.alias);
      const Aliases needed = source.table ? Aliases() : free_aliases(source);
      const bool follows = !source.table && !overlap(needed, unknown_) &&
                           (!needed.empty() || source.kind == From::self || contains(source, Kind::parameter));
      if (keys.empty() && !follows) continue;
      if (source.table) found_.emplace_back(access_to(source, keys)).searches = searches_of(source.alias);
      unknown_.erase(source.alias);
      return true;
    }
    return false;
  }

  // An index on a key that can fail must leave out the rows that its guard does.
  static Access access_to(const Source& source, const std::vector<Access::Key>& keys) {
    Access access{source.table, source.alias, keys, {}};
    for (Access::Key& key : access.keys) {
      if (!key.value->is_implied) continue;
      if (access.filters.empty()) add_condition(access.filters, key.value->args[0]);
      key.value = key.value->args[1];
    }
    return access;
  }

  [[nodiscard]] bool is_known(const Expr& value) const {
    const Aliases used = free_aliases(value);
    return !overlap(used, unknown_) && (!used.empty() || contains(value, Kind::parameter));
  }

  [[nodiscard]] std::vector<Access::Key> equal_keys(const std::string& alias) {
    std::vector<Access::Key> keys;
    const auto add = [&](const Expr& value, const Operator& op) {
      if (std::ranges::none_of(keys, [&](const Access::Key& key) { return are_alike(key.value, value); }))
        keys.push_back({value, op});
    };
    for (const Equalities::Member& member : members_[alias]) {
      const auto others = equalities_.class_of(member.value, member.op);
      if (std::ranges::any_of(others, [&](const auto& other) { return is_known(other.value); }))
        add(member.value, member.op);
    }
    for (const Expr& condition : conditions_[alias]) {
      for (std::size_t side = 0; side < 2 && condition->kind == Kind::same; ++side) {
        if (is_over(condition->args[side], {alias}) && is_known(condition->args[1 - side]))
          add(condition->args[side], condition->op);
      }
    }
    return keys;
  }

  [[nodiscard]] std::vector<Access::Key> comparisons_of(const std::string& alias) {
    std::vector<Access::Key> keys;
    for (const Expr& condition : conditions_[alias]) {
      if (condition->kind == Kind::contains && is_over(condition->args[1], {alias}))
        keys.push_back({condition->args[1], condition->op});
      const Relation relation = condition->op.relation;
      if ((condition->kind != Kind::comparison && !condition->searches) || relation == Relation::unequal ||
          relation == Relation::distinct)
        continue;
      for (std::size_t side = 0; side < 2; ++side) {
        if (is_over(condition->args[side], {alias}) && is_known(condition->args[1 - side]))
          keys.push_back({condition->args[side], condition->op, side == 1});
      }
    }
    return keys;
  }

  [[nodiscard]] std::vector<Access::Key> other_keys(const std::string& alias) {
    std::vector<Access::Key> keys = comparisons_of(alias);
    keys.resize(std::min<std::size_t>(keys.size(), 1));
    return keys;
  }

  [[nodiscard]] std::vector<Access::Key> searches_of(const std::string& alias) {
    const std::vector<Access::Key> keys = comparisons_of(alias);
    const auto is_bound = [](const Access::Key& key, Relation strict, Relation loose) {
      const Relation relation = key.is_on_the_right ? mirrored(key.op.relation) : key.op.relation;
      return relation == strict || relation == loose;
    };
    std::vector<Access::Key> searches;
    std::ranges::copy_if(keys, std::back_inserter(searches), [&](const Access::Key& key) {
      const auto is_upper_bound = [&](const Access::Key& other) {
        return is_bound(other, Relation::less, Relation::less_equal) && are_alike(key.value, other.value);
      };
      const bool has_both_bounds =
          is_bound(key, Relation::greater, Relation::greater_equal) && std::ranges::any_of(keys, is_upper_bound);
      return key.op.relation == Relation::other || has_both_bounds;
    });
    for (Access::Key& key : searches) {
      if (!key.value->is_implied) continue;
      key.guard = key.value->args[0];
      key.value = Expr(key.value->args[1]);
    }
    return searches;
  }

  const Block& block_;  // with no outer join
  Equalities equalities_;
  std::map<std::string, Exprs> conditions_;
  std::map<std::string, std::vector<Equalities::Member>> members_;  // by the one alias that they read
  Aliases unknown_;
  std::vector<Access>& found_;
};

// A test can enter an outer join from either side.
void join_inner(const Block& block, Block& joined) {
  joined.conditions.insert(joined.conditions.end(), block.conditions.begin(), block.conditions.end());
  for (const Source& source : block.sources) {
    if (source.sides.empty()) joined.sources.push_back(source);
    if (source.kind == From::full) add_condition(joined.conditions, source.call);
    for (const Block& side : source.sides) join_inner(side, joined);
  }
}

}  // namespace

std::vector<Access> accesses_of(const Query& query) {
  std::vector<Access> found;
  std::set<const Block*> sides;
  Visit{.on_source =
            [&](const Source& source) {
              for (const Block& side : source.sides) sides.insert(&side);
            },
        .on_block =
            [&](const Block& block) {
              if (sides.contains(&block)) return;
              Block joined{};
              join_inner(block, joined);
              AccessFinder(joined, found).run();
            }}(mark_implied_guards(attach_guards(query)));  // focusing has made conditions of keys
  return found;
}

}  // namespace icsimp::logic
