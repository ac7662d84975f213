#include "commands/declare/crowded_groups.h"

#include "logic/emit/edges.h"
#include "logic/emit/print_sql.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <catalog/pg_am.h>
}

namespace icsimp::commands {
namespace {

// Below this, another index costs a write more than it saves.
constexpr double min_crowded_rows = 200;

struct Descent {
  logic::Exprs keys;  // that an index starts with
  bool reaches_edge = false;
};

Descent descent_by(Oid index_id, const logic::Edge& edge) {
  const pg::OpenRelation index(index_id, AccessShareLock);
  Descent descent;
  if (index->rd_rel->relam != BTREE_AM_OID || !index->rd_index->indisvalid) return descent;
  for (int i = 0; i < index->rd_index->indnkeyatts; ++i) {
    const int number = index->rd_index->indkey.values[i];
    const auto column = std::ranges::find(edge.table.table->columns, number, &logic::Column::number);
    if (column == edge.table.table->columns.end()) break;
    const auto key = std::ranges::find(edge.keys, column->sql, &logic::Node::text);
    if (key == edge.keys.end()) {
      descent.reaches_edge = edge.last && edge.last->text == column->sql && descent.keys.size() == edge.keys.size();
      break;
    }
    descent.keys.push_back(*key);
  }
  descent.reaches_edge = descent.reaches_edge || (!edge.last && descent.keys.size() == edge.keys.size());
  return descent;
}

double rows_with_equal(const logic::Source& table, const logic::Exprs& keys) {
  const pg::Scratch scratch;
  logic::Query group{.from = {{table}}};
  for (const logic::Expr& key : keys) {
    const logic::Expr value = logic::parameter(group.from.conditions.size() + 1, key->type);
    group.from.conditions.push_back(logic::compare(key, key->type->equality, value));
  }
  return enforce::plan(logic::to_sql(group), enforce::types_of(keys), enforce::Reach::everything)->planTree->plan_rows;
}

bool is_far_to_reach(const logic::Edge& edge) {
  if (!edge.last && edge.keys.size() == 1) return false;
  std::vector<logic::Exprs> starts;
  const pg::OpenRelation table(edge.table.table->id, AccessShareLock);
  for (const Oid index : pg::oids(pg::call(RelationGetIndexList, table.get()))) {
    const Descent descent = descent_by(index, edge);
    if (descent.reaches_edge) return false;
    if (!descent.keys.empty()) starts.push_back(descent.keys);
  }
  if (starts.empty()) starts.push_back(edge.keys);
  return std::ranges::all_of(starts, [&](const logic::Exprs& keys) { return is_crowded(edge.table, keys); });
}

}  // namespace

bool is_crowded(const logic::Source& table, const logic::Exprs& keys) {
  const auto is_ordered = [](const logic::Expr& key) { return key->type->is_ordered(); };
  return std::ranges::all_of(keys, is_ordered) && rows_with_equal(table, keys) >= min_crowded_rows;
}

std::vector<EdgeIndex> indexes_into_groups(const enforce::PatternProgram& pattern) {
  std::vector<logic::Query> tests{pattern.probe.final_query()};
  for (const std::vector<enforce::Prepared>& screen : pattern.probe.screens()) tests.push_back(screen[0].final_query());
  std::vector<EdgeIndex> wanted;
  for (const logic::Query& test : tests) {
    for (const logic::Edge& edge : logic::edges_of(test)) {
      if (!is_far_to_reach(edge)) continue;
      EdgeIndex& index = wanted.emplace_back(EdgeIndex{edge.table.table->id, {}});
      for (const logic::Expr& key : edge.keys) index.columns.push_back(key->text);
      if (edge.last) index.columns.push_back(edge.last->text);
    }
  }
  return wanted;
}

}  // namespace icsimp::commands
