#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "logic/schema.h"

// Immutable expression trees. Logic and comparisons are modelled; all other scalar SQL is opaque text with holes.
namespace icsimp::logic {

struct Query;
using QueryPtr = std::shared_ptr<const Query>;
struct Node;
using Expr = std::shared_ptr<const Node>;
using Exprs = std::vector<Expr>;

// SQL text with holes: text[0], argument holes[0], text[1], ...
struct Pattern {
  std::vector<std::string> text{""};
  std::vector<std::size_t> holes;

  // Reads `{0}` to `{9}` as holes, so it is never given a user's text.
  static Pattern parse(std::string_view format);
  Pattern& add(std::string_view more);
  Pattern& add_hole(std::size_t argument);
};

enum class Kind {
  column,      // alias.text
  parameter,   // a value of the change: $index, or the literal in `text` when index is 0
  constant,    // text
  opaque,      // pattern over args
  relabel,     // args[0] seen as a binary-compatible type
  comparison,  // args[0] op args[1]
  same,        // args[0] = args[1], with NULL equal to NULL; may be NULL in place of false
  all_of,
  any_of,
  negation,
  is_true,
  is_null,
  choice,     // a boolean CASE: condition, result, ..., default
  aggregate,  // pattern over args
  window,     // pattern over args, the first `index` of which are PARTITION BY
  exists,
  any,  // whether the one output of `query` is true for some row, with SQL's NULL rules
  scalar,
  array,
};

// Why an expression may not stand in a condition.
struct Instability {
  std::string what;
  std::optional<std::size_t> offset;
};

struct Node {
  Kind kind = Kind::opaque;
  TypePtr type = boolean_type();
  std::string alias{};
  std::string text{};
  Pattern pattern{};
  Exprs args{};
  QueryPtr query{};
  Operator op{};
  std::size_t index = 0;
  bool not_null = false;
  bool counts = false;          // count(): it only grows with more rows
  bool returns_set = false;     // here or in an argument
  bool may_fail = false;        // on some values, as a division or a cast does; here or in an argument
  bool hides_subquery = false;  // in its pattern, one that reads no table
  // For `args[0] = ANY (args[1])`, or a function that lists the members of args[0]: an indexable test
  // that container {1} holds member {0}.
  std::shared_ptr<const Pattern> membership{};
  std::shared_ptr<const Instability> instability{};

  // Derived by make().
  bool pure = true;  // no subquery, aggregate, window or set
  std::size_t size = 1;
  std::size_t depth = 1;
};

// Inlining views and CTEs can multiply a small definition, and every pass recurses.
inline constexpr std::size_t max_depth = 1200;
inline constexpr std::size_t max_size = 1000000;
void check_limits(std::size_t size, std::size_t depth);

// Called now and then while trees are built, so that it can cancel a long compilation by throwing.
void set_watchdog(void (*watchdog)());

Expr make(Node node);
Expr with_args(const Expr& expr, Exprs args);

Expr column(std::string alias, std::string name, TypePtr type, bool not_null = false);
Expr parameter(std::size_t index, TypePtr type, std::string label = {});
Expr constant(std::string sql, TypePtr type);
Expr null_of(const TypePtr& type);
Expr truth(bool value);
Expr opaque(Pattern pattern, Exprs args, TypePtr type);
Expr opaque(std::string_view format, Exprs args, TypePtr type = boolean_type());
Expr cast(Expr value, const TypePtr& type);
Expr compare(Expr left, Operator op, Expr right);
Expr same(Expr left, Expr right);
Expr all_of(const Exprs& args);
Expr any_of(const Exprs& args);
Expr negation(Expr arg);
Expr is_true(Expr arg);
Expr is_null(Expr arg);
Expr only_if(const Expr& condition, const Expr& value);  // else NULL
Expr aggregate(std::string_view format, Exprs args, TypePtr type);
Expr subquery(Kind kind, QueryPtr query, TypePtr type = boolean_type());

bool is_truth(const Expr& expr, bool value);
bool is_equality(const Expr& expr);
bool is_link(const Expr& expr);  // an equality, strict or not
const Expr& without_relabel(const Expr& expr);
Relation mirrored(Relation relation);

// Appends the conjuncts of `condition`.
void add_condition(Exprs& conditions, const Expr& condition);

}  // namespace icsimp::logic
