#include "logic/ir/order.h"

#include <tuple>

namespace icsimp::logic {
namespace {

// Keeps the first difference that it is shown.
class Comparison {
 public:
  [[nodiscard]] int result() const { return result_; }

  template <typename Value>
  Comparison& then(const Value& one, const Value& other) {
    if (result_ == 0) add(one, other);
    return *this;
  }

 private:
  template <typename Value>
  void add(const Value& one, const Value& other) {
    result_ = one < other ? -1 : other < one ? 1 : 0;
  }

  template <typename Item>
  void add(const std::vector<Item>& one, const std::vector<Item>& other) {
    then(one.size(), other.size());
    for (std::size_t i = 0; result_ == 0 && i < one.size(); ++i) add(one[i], other[i]);
  }

  template <typename Tree>
  void add(const std::shared_ptr<const Tree>& one, const std::shared_ptr<const Tree>& other) {
    if (one == other) return;
    one&& other ? add(*one, *other) : add(one != nullptr, other != nullptr);
  }

  void add(const Node& one, const Node& other) {
    take_step();
    then(kind_of(one), kind_of(other)).then(one.text, other.text).then(one.index, other.index);
    if (one.kind == Kind::column) then(one.alias, other.alias);
    if (one.kind == Kind::relabel) then(one.type->id, other.type->id);
    if (one.kind == Kind::parameter || other.kind == Kind::parameter) then(collation_of(one), collation_of(other));
    then(one.op, other.op).then(one.snippet.text, other.snippet.text).then(one.snippet.holes, other.snippet.holes);
    then(one.window, other.window).then(one.args, other.args).then(one.query, other.query);
  }

  // A literal of the change is the same value as one of the rule.
  static Kind kind_of(const Node& node) {
    return node.kind == Kind::parameter && node.index == 0 ? Kind::constant : node.kind;
  }

  static std::string_view collation_of(const Node& node) {
    return node.kind == Kind::parameter && node.index == 0 ? node.type->collation_sql : std::string_view();
  }

  void add(const Operator& one, const Operator& other) {
    then(one.sql, other.sql).then(one.relation, other.relation);
    then(one.family, other.family).then(one.collation, other.collation);
  }

  void add(const Table& one, const Table& other) { then(one.id, other.id).then(one.only, other.only); }
  void add(const Column& one, const Column& other) { then(one.sql, other.sql); }
  void add(const Output& one, const Output& other) { then(one.name, other.name).then(one.value, other.value); }
  void add(const SortKey& one, const SortKey& other) {
    then(one.ordering, other.ordering).then(one.value, other.value);
  }
  void add(const Block& one, const Block& other) {
    then(one.sources, other.sources).then(one.conditions, other.conditions);
  }

  void add(const Source& one, const Source& other) {
    then(one.kind, other.kind).then(one.alias, other.alias).then(one.table, other.table).then(one.name, other.name);
    then(one.query, other.query)
        .then(one.call, other.call)
        .then(one.columns, other.columns)
        .then(one.sides, other.sides);
  }

  void add(const Query& one, const Query& other) {
    const auto options = [](const Query& query) {
      return std::tie(query.form, query.grouped, query.distinct, query.with_ties, query.all, query.name, query.clauses);
    };
    then(options(one), options(other)).then(one.from, other.from).then(one.outputs, other.outputs);
    then(one.keys, other.keys).then(one.dependents, other.dependents).then(one.grouping_sets, other.grouping_sets);
    then(one.having, other.having).then(one.distinct_on, other.distinct_on).then(one.order, other.order);
    then(one.offset, other.offset).then(one.limit, other.limit).then(one.branches, other.branches);
  }

  int result_ = 0;
};

}  // namespace

int order_of(const Expr& one, const Expr& other) { return Comparison().then(one, other).result(); }

int order_of(const Query& one, const Query& other) { return Comparison().then(one, other).result(); }

}  // namespace icsimp::logic
