#include "logic/emit/group_reads.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

// The table's own column, if a condition compares it with something else.
Expr compared_column(const Expr& condition, const std::string& alias) {
  for (std::size_t side = 0; side < 2 && (is_link(condition) || condition->op.family != 0); ++side) {
    const Expr& own = without_relabel(condition->args[side]);
    if (own->kind == Kind::column && own->alias == alias && !free_aliases(condition->args[1 - side]).contains(alias))
      return own;
  }
  return nullptr;
}

bool measures_all_rows(Query query, bool is_screened) {
  // The planner finds a least or greatest value at the edge of an index, unless there is a GROUP BY.
  const bool has_edges = is_screened || (query.keys.empty() && query.from.sources.size() == 1);
  bool reads_all = false;
  for_each_late_expr(query, Visit{.on_expr = [&](const Expr& expr) {
                       if (expr->kind == Kind::window) reads_all = reads_all || !query.focused;
                       if (expr->kind != Kind::aggregate) return !expr->query;
                       reads_all =
                           reads_all || !((expr->picks_a_row && has_edges) || (expr->counts_distinct && is_screened));
                       return false;
                     }});
  return reads_all;
}

// `conditions` are those that read the table.
void add_group_read(const Exprs& conditions, const Source& table, bool is_measured, bool is_screened,
                    std::vector<GroupRead>& found) {
  GroupRead read{table, {}};
  bool has_filter = false;
  bool is_linked = false;
  for (const Expr& condition : conditions) {
    if (is_over(condition, {table.alias}) && !contains(condition, Kind::parameter)) continue;
    const Expr own = compared_column(condition, table.alias);
    is_linked = is_linked || is_link(condition);
    if (own && is_link(condition) && !ExprSet(read.key.begin(), read.key.end()).contains(own)) read.key.push_back(own);
    // Another kind of index may serve an operator that no B-tree has.
    const bool may_have_index =
        own || condition->kind == Kind::contains || (condition->op.id != 0 && condition->op.family == 0);
    has_filter = has_filter || (!may_have_index && !is_link(condition) && condition->pure);
  }
  const std::vector<Column>& columns = table.table->columns;
  const bool is_one_row = table.table->key_is_unique && std::ranges::all_of(columns, [&](const Column& of) {
                            return !of.in_key || std::ranges::count(read.key, of.sql, &Node::text) > 0;
                          });
  if (is_one_row || (is_linked && read.key.empty())) return;
  if (is_measured || (has_filter && is_linked && !is_screened)) found.push_back(std::move(read));
}

}  // namespace

std::vector<GroupRead> group_reads_of(const Query& focused, bool is_screened) {
  std::vector<GroupRead> found;
  Rewrite{.enter = [&](const Query& query) {
    const bool is_measured = measures_all_rows(query, is_screened);
    const auto add_reads = [&](const Block& block, std::span<const Source> sources) {
      std::map<std::string, Exprs> conditions = conditions_by_alias(block.conditions);
      for (const Source& source : sources) {
        if (source.table) add_group_read(conditions[source.alias], source, is_measured, is_screened, found);
      }
    };
    add_reads(query.from, query.from.sources);
    for (const Source& join : query.from.sources) {
      if (join.kind != From::optional || join.sides[0].sources.empty()) continue;
      add_reads(join.sides[0], std::span(join.sides[0].sources).first(1));
    }
  }}(focused);
  return found;
}

}  // namespace icsimp::logic
