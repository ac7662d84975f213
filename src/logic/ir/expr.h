#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "logic/ir/schema.h"
#include "logic/ir/window.h"

// Immutable expression trees. What a pass may ask about has a kind or a field of its own. All other scalar SQL is a
// snippet, which only the printer reads.
namespace icsimp::logic {

struct Query;
using QueryPtr = std::shared_ptr<const Query>;
struct Node;
using Expr = std::shared_ptr<const Node>;
using Exprs = std::vector<Expr>;

// SQL text with holes: text[0], argument holes[0], text[1], ...
struct Snippet {
  std::vector<std::string> text{""};
  std::vector<std::size_t> holes;

  // Reads `{0}` to `{9}` as holes, so it is never given a user's text.
  static Snippet parse(std::string_view format);
  Snippet& add(std::string_view more);
  Snippet& add_hole(std::size_t argument);
};

enum class Kind {
  column,      // alias.text
  parameter,   // a value of the change: $index, or the literal in `text` when index is 0
  constant,    // text; `truth` and `number` say what it means
  opaque,      // snippet over args
  arithmetic,  // args[0] `operation` args[1], on numbers or times
  field,       // a part of args[0], which is a document, an array or a row
  relabel,     // args[0] seen as a binary-compatible type
  comparison,  // args[0] op args[1]
  same,        // args[0] = args[1], with NULL equal to NULL; may be NULL in place of false
  contains,    // an indexable test that args[1] holds args[0]
  is_row,      // that a table's tableoid, args[0], and ctid, args[2], are args[1] and args[3]
  all_of,
  any_of,
  negation,
  is_true,
  is_null,
  choice,     // CASE: condition, result, ..., perhaps a default
  guarded,    // args[1], which is safe to evaluate only where args[0] is true, and matters nowhere else
  aggregate,  // snippet over args
  window,     // snippet over args, which start with those of `window`
  exists,
  any,  // whether the one output of `query` is true for some row, with SQL's NULL rules
  scalar,
  array,
};

enum class Operation { none, add, subtract, multiply, divide };

// Why an expression is not a constant for given arguments.
struct Instability {
  std::string what;
  std::optional<std::size_t> offset;
  std::string remedy{};  // empty if it depends only on the clock, on settings and on types, and so may be a condition
};

// An aggregate or window function that follows from a count and a sum. Its last argument is what it adds up.
enum class Addition { none, rows, values_present, values, mean };

// A snippet that gives the number args[0] another type, sign or default.
struct Wrapping {
  int sign = 1;
  bool is_zero_for_null = false;
};

// Of `args[0] op ANY (args[1])`, or the same with ALL.
struct ListTest {
  TypePtr member;
  bool needs_all = false;
};

// What a test implies of a column, args[`column`], in a form that a B-tree serves. In both bounds, {0} is what the
// column is tested against: the range that holds it, or what its day or month is equal to.
struct Period {
  std::size_t column;
  TypePtr type;  // of the bounds
  Operator from;
  Snippet first;
  Operator to;
  Snippet last;
};

struct Node {
  Kind kind = Kind::opaque;
  TypePtr type = boolean_type();
  std::string alias{};
  std::string text{};
  Snippet snippet{};
  Exprs args{};
  QueryPtr query{};
  Operator op{};
  Operation operation = Operation::none;
  std::shared_ptr<const Window> window{};
  std::size_t index = 0;
  std::optional<std::size_t> filter{};  // of an aggregate or a window function: the argument that is its FILTER
  std::optional<int> shift{};           // of lag or lead: how many rows later it looks, if that is a constant
  std::optional<bool> truth{};          // of a constant
  std::optional<double> number{};       // of a constant, perhaps under casts
  bool is_implied = false;              // a guard that its place enforces, so it is not printed
  bool not_null = false;
  bool counts = false;            // count(): it only grows with more rows
  bool counts_distinct = false;   // count(DISTINCT args[0])
  bool numbers_rows = false;      // row_number()
  bool may_be_redefined = false;  // DDL that locks no table can change its value
  bool picks_a_row = false;       // min() or max(): an equality with it finds the first or the last
  bool coalesces = false;         // it is COALESCE of its arguments
  bool is_magnitude = false;      // abs(args[0])
  bool is_generated = false;      // the formula of a virtual column, which identifies as a stored one would
  bool is_lossless_cast = false;  // of args[0], whose values it keeps apart
  bool searches = false;          // a test of args[0] against args[1] that an index on either may serve
  bool returns_set = false;       // here or in an argument
  bool may_fail = false;          // on some values, as a division or a cast does; here or in an argument
  bool fails_itself = false;      // the same, whatever its arguments do
  bool fails_rarely = false;      // by itself, as by overflow: too seldom to be guarded against
  bool is_lazy = false;           // its snippet need not evaluate all its arguments
  bool hides_subquery = false;    // in its snippet, one that reads no table
  // For `args[0] = ANY (args[1])`, or a function that lists the members of args[0]: an indexable test
  // that container {1} holds member {0}.
  std::shared_ptr<const Snippet> membership{};
  std::shared_ptr<const Instability> instability{};
  std::shared_ptr<const Period> period{};
  std::optional<ListTest> list{};
  Addition addition = Addition::none;
  std::optional<Wrapping> wrapping{};

  // Derived by make().
  bool pure = true;  // no subquery, aggregate, window or set
  std::size_t size = 1;
  std::size_t depth = 1;

  [[nodiscard]] bool is_unstable() const { return instability != nullptr; }
};

// Says whether a condition made only of constants is true. Empty when it cannot tell.
using Oracle = std::function<std::optional<bool>(const Expr&)>;

// Inlining views and CTEs can multiply a small definition, and every pass recurses.
inline constexpr std::size_t max_depth = 1200;
inline constexpr std::size_t max_size = 1000000;
void check_limits(std::size_t size, std::size_t depth);

// Building, visiting, rewriting or comparing one node is a step, and no pass gets far without one. Each calls the
// watchdog, which can cancel a long compilation by throwing.
void set_watchdog(void (*watchdog)());
void take_step();

// While one exists, steps are counted, and too many refuse the rule. This bounds a search that branches at each level
// of a rule without building anything that the limit on size would catch.
class StepLimit {
 public:
  static constexpr std::size_t max_steps = 50000000;

  StepLimit();
  ~StepLimit();
  StepLimit(const StepLimit&) = delete;
  StepLimit& operator=(const StepLimit&) = delete;

 private:
  std::size_t outer_;
};

Expr make(Node node);
Expr with_args(const Expr& expr, Exprs args);
Expr with_query(const Expr& expr, QueryPtr query);

Expr column(std::string alias, std::string name, TypePtr type, bool not_null = false);
Expr parameter(std::size_t index, TypePtr type, std::string label = {});
Expr constant(std::string sql, TypePtr type);
Expr null_of(const TypePtr& type);
Expr truth(bool value);
Expr bigint(int value);
Expr opaque(Snippet snippet, Exprs args, TypePtr type);
Expr opaque(std::string_view format, Exprs args, TypePtr type = boolean_type());
Expr cast(Expr value, const TypePtr& type);
Expr text_of_row(Exprs values);
Expr as_bigint(Expr integer);
Expr difference(Expr left, Expr right);
Expr compare(Expr left, Operator op, Expr right);
Expr same(Expr left, Expr right);
Expr all_of(const Exprs& args);
Expr any_of(const Exprs& args);
Expr negation(Expr arg);
Expr is_true(Expr arg);
Expr is_null(Expr arg);
Expr only_if(const Expr& condition, const Expr& value);  // else NULL
Expr guarded(Expr guard, Expr value);
Expr aggregate(std::string_view format, Exprs args, TypePtr type);
Expr subquery(Kind kind, QueryPtr query, TypePtr type = boolean_type());

bool is_truth(const Expr& expr, bool value);
bool is_equality(const Expr& expr);
bool is_link(const Expr& expr);  // an equality, strict or not
bool is_integer(const Expr& value);
const Expr& without_relabel(const Expr& expr);
// The arguments that make an expression's value, which a guard does not.
std::span<const Expr> operands_of(const Expr& expr);
Relation mirrored(Relation relation);
Relation negated(Relation relation);

// Appends the conjuncts of `condition`.
void add_condition(Exprs& conditions, const Expr& condition);

}  // namespace icsimp::logic
