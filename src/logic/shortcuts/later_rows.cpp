#include "logic/shortcuts/later_rows.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"

namespace icsimp::logic {

Expr running_order_of(const Query& query) {
  if (query.form != Form::select || query.grouped || query.distinct || !query.distinct_on.empty() ||
      is_limited(query) || returns_sets(query) || query.from.sources.size() != 1 || !query.from.sources[0].table) {
    return nullptr;
  }
  Expr order;
  for (const Expr& function : windows_of(query)) {
    const Window& window = *function->window;
    const bool is_running = window.frame.start == Frame::Bound::first_row &&
                            window.frame.end == Frame::Bound::current_row &&
                            window.frame.exclusion == Frame::Exclusion::none;
    if (function->addition == Addition::none || !is_running || window.order.empty() || window.order[0].descending ||
        !window.order[0].using_sql.empty()) {
      return nullptr;
    }
    const Expr& key = function->args[window.partition_keys];
    if (order && !are_alike(order, key)) return nullptr;
    order = key;
  }
  // With a collation, each row of a load would get a probe of its own.
  const bool is_plain_key = order && order->kind == Kind::column && order->alias == query.from.sources[0].alias &&
                            order->not_null && order->type->is_ordered() && order->type->collation == 0;
  return is_plain_key ? order : nullptr;
}

void keep_to_later_rows(Denial& denial) {
  for (UpdatePattern& pattern : denial.patterns) {
    if (std::ranges::count(tables_of(denial.watched), pattern.table->id, &Table::id) != 1) continue;
    for (Source& source : pattern.cases.from.sources) {
      const Expr order = source.query && free_aliases(source).empty() ? running_order_of(*source.query) : nullptr;
      if (!order || source.query->from.sources[0].table != pattern.table) continue;
      Query rows = *source.query;
      const Expr place = column_of(source.alias, add_output(rows, order));
      source.query = make(std::move(rows));
      const Operator less{
          .sql = order->type->less_sql, .relation = Relation::less, .family = order->type->equality.family};
      const Expr own_place = renaming({{order->alias, changed_row}})(order);
      pattern.cases.from.conditions.push_back(negation(compare(place, less, own_place)));
    }
  }
}

}  // namespace icsimp::logic
