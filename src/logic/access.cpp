#include "logic/access.h"

#include <algorithm>

#include "logic/equalities.h"
#include "logic/print_sql.h"
#include "logic/traverse.h"

namespace icsimp::logic {
namespace {

class AccessFinder {
 public:
  AccessFinder(const Block& block, Exprs own_conditions, std::vector<Access>& found)
      : block_(block),
        own_conditions_(std::move(own_conditions)),
        equalities_(block.conditions),
        unknown_(aliases_of(block)),
        found_(found) {}

  // Equalities lead to the fewest rows, so they are followed first.
  void run() {
    while (reach_one(true) || reach_one(false)) {
    }
  }

 private:
  bool reach_one(bool by_equality) {
    for (const Source& source : block_.sources) {
      const Aliases own = aliases_of(Block{{source}});
      if (!overlap(own, unknown_)) continue;
      const std::vector<Access::Key> keys = by_equality ? equal_keys(source.alias) : other_keys(source.alias);
      const Aliases needed = free_aliases(source);
      const bool follows = !source.table && !overlap(needed, unknown_) &&
                           (!needed.empty() || source.kind == From::self || contains(source, Kind::parameter));
      if (keys.empty() && !follows) continue;
      if (source.table) found_.push_back({source.table, source.alias, keys, filters_for(source.alias, keys)});
      for (const std::string& alias : own) unknown_.erase(alias);
      return true;
    }
    return false;
  }

  [[nodiscard]] Exprs filters_for(const std::string& alias, const std::vector<Access::Key>& keys) const {
    Exprs filters;
    if (std::ranges::none_of(keys, [](const Access::Key& key) { return key.value->may_fail; })) return filters;
    for (const Expr& condition : own_conditions_) {
      if (is_over(condition, {alias}) && !contains(condition, Kind::parameter)) filters.push_back(condition);
    }
    return filters;
  }

  [[nodiscard]] bool is_known(const Expr& value) const {
    const Aliases used = free_aliases(value);
    return !overlap(used, unknown_) && (!used.empty() || contains(value, Kind::parameter));
  }

  [[nodiscard]] std::vector<Access::Key> equal_keys(const std::string& alias) const {
    std::vector<Access::Key> keys;
    const auto add = [&](const Expr& value, const Operator& op) {
      if (std::ranges::none_of(keys, [&](const Access::Key& key) { return same_text(key.value, value); }))
        keys.push_back({value, op});
    };
    for (const Equalities::Member& member : equalities_.members()) {
      const auto others = equalities_.class_of(member.value, member.op);
      if (is_over(member.value, {alias}) &&
          std::ranges::any_of(others, [&](const auto& other) { return is_known(other.value); })) {
        add(member.value, member.op);
      }
    }
    for (const Expr& condition : block_.conditions) {
      for (std::size_t side = 0; side < 2 && condition->kind == Kind::same; ++side) {
        if (is_over(condition->args[side], {alias}) && is_known(condition->args[1 - side]))
          add(condition->args[side], condition->op);
      }
    }
    return keys;
  }

  [[nodiscard]] std::vector<Access::Key> other_keys(const std::string& alias) const {
    for (const Expr& condition : block_.conditions) {
      if (condition->kind == Kind::opaque && condition->op.sql == "@>" && is_over(condition->args[1], {alias})) {
        return {{condition->args[1], condition->op}};
      }
      const Relation relation = condition->op.relation;
      if (condition->kind != Kind::comparison || relation == Relation::unequal || relation == Relation::distinct)
        continue;
      for (std::size_t side = 0; side < 2; ++side) {
        if (is_over(condition->args[side], {alias}) && is_known(condition->args[1 - side]))
          return {{condition->args[side], condition->op}};
      }
    }
    return {};
  }

  const Block& block_;
  Exprs own_conditions_;  // those that filter a table as it is read
  Equalities equalities_;
  Aliases unknown_;
  std::vector<Access>& found_;
};

// A test can enter an outer join from either side.
void join_inner(const Block& block, Block& joined, Exprs& own_conditions) {
  for (const Source& source : block.sources) {
    std::ranges::copy_if(block.conditions, std::back_inserter(own_conditions),
                         [&](const Expr& condition) { return source.table && is_over(condition, {source.alias}); });
  }
  joined.conditions.insert(joined.conditions.end(), block.conditions.begin(), block.conditions.end());
  for (const Source& source : block.sources) {
    if (source.sides.empty()) joined.sources.push_back(source);
    if (source.kind == From::full) add_condition(joined.conditions, source.call);
    for (const Block& side : source.sides) join_inner(side, joined, own_conditions);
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
              Exprs own_conditions;
              join_inner(block, joined, own_conditions);
              AccessFinder(joined, std::move(own_conditions), found).run();
            }}(query);
  return found;
}

}  // namespace icsimp::logic
