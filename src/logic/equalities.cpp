#include "logic/equalities.h"

#include <algorithm>

#include "logic/print_sql.h"

namespace icsimp::logic {
namespace {

std::string key_of(const Expr& value, const Operator& op) {
  return std::to_string(op.family) + "/" + std::to_string(op.collation) + "/" + to_sql(without_relabel(value));
}

std::size_t root_of(const std::vector<std::size_t>& parents, std::size_t position) {
  while (parents[position] != position) position = parents[position];
  return position;
}

}  // namespace

Equalities::Equalities(const Exprs& conditions) {
  for (const Expr& condition : conditions) {
    if (is_equality(condition) && condition->pure) add(condition);
  }
}

void Equalities::add(const Expr& link) {
  const std::size_t left = intern(link->args[0], link->op, link->op.left_type);
  const std::size_t right = intern(link->args[1], link->op, link->op.right_type);
  parents_[std::max(left, right)] = std::min(left, right);
}

std::size_t Equalities::intern(const Expr& value, const Operator& op, ObjectId operand_type) {
  const auto [entry, added] = positions_.try_emplace(key_of(value, op), members_.size());
  if (added) {
    members_.push_back({value, op, operand_type});
    parents_.push_back(entry->second);
  }
  return root_of(parents_, entry->second);
}

std::optional<std::size_t> Equalities::find(const Expr& value, const Operator& op) const {
  if (op.family == 0 || !value->pure) return std::nullopt;
  const auto entry = positions_.find(key_of(value, op));
  if (entry == positions_.end()) return std::nullopt;
  return root_of(parents_, entry->second);
}

std::vector<Equalities::Member> Equalities::class_of(const Expr& value, const Operator& op) const {
  std::vector<Member> found;
  if (const auto root = find(value, op)) {
    for (std::size_t i = *root; i < members_.size(); ++i) {
      if (root_of(parents_, i) == *root) found.push_back(members_[i]);
    }
  }
  return found;
}

bool Equalities::are_equal(const Expr& one, const Expr& other, const Operator& op) const {
  const auto root = find(one, op);
  return root && root == find(other, op);
}

std::string Equalities::representative(const Expr& value, const Operator& op) const {
  const auto root = find(value, op);
  return to_sql(root ? members_[*root].value : value);
}

}  // namespace icsimp::logic
