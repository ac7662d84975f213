#pragma once

#include <optional>
#include <vector>

#include "logic/ir/traverse.h"

// Recognises a join of a table with itself whose pairs can be counted without listing them.
//
//   FROM t a, t b WHERE a.k = b.k AND a.v > 0 AND a.v <> b.v AND b.id > a.id
//     =>    first: t a WHERE a.v > 0,   second: t b,   keys: k = k,   differences: v <> v,   order: id < id
namespace icsimp::logic {

struct SelfJoin {
  struct Side {
    Source source;
    Exprs conditions{};
  };

  // A comparison of the two sides, by the operator that sorts and groups their type.
  struct Link {
    Expr first;
    Expr second;
    Relation relation = Relation::equal;
    bool is_strict = true;  // or else NULL is a value like any other
    Expr condition{};       // as the query has it
  };

  Side first;
  Side second;
  std::vector<Link> keys{};
  std::vector<Link> differences{};
  std::optional<Link> order{};
  bool only_exists = false;  // the second side is in an EXISTS, so a violation is a row of the first

  [[nodiscard]] std::vector<Link> links() const;
};

// Also empty where a key gives each row one partner, since the join itself is cheaper then.
std::optional<SelfJoin> self_join_of(const Query& query);

// Queries that together have as many rows as `rule`, with its self-joins laid open. Empty if that is not certain.
std::vector<Query> counted_parts(const Query& rule);

// Whether evaluating it can raise an error over some value, however seldom.
template <typename Tree>
bool can_raise(const Tree& tree) {
  return has_node(tree,
                  [](const Node& node) { return node.may_fail || node.fails_rarely || node.kind == Kind::scalar; });
}

}  // namespace icsimp::logic
