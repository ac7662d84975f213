#include "enforce/probe/totals_program.h"

#include "catalog/triggers.h"
#include "enforce/probe/program.h"
#include "enforce/totals/renewals.h"
#include "logic/emit/post_test.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/fails.h"
#include "pg/nodes.h"

extern "C" {
#include <common/hashfn.h>
#include <utils/typcache.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

uint64 hash_of_text(const std::string& text) {
  return hash_bytes_extended(reinterpret_cast<const unsigned char*>(text.data()), static_cast<int>(text.size()), 0);
}

logic::Exprs joined(logic::Exprs first, const logic::Exprs& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Expressions over_logged_row(const catalog::Rule& rule, const logic::Summary& summary, logic::Exprs exprs) {
  const catalog::WatchedTable& watched = rule.tables[rule.position_of(summary.table)];
  const logic::Rewrite from_row = logic::row_as_parameters(*watched.table, watched.logged);
  for (logic::Expr& expr : exprs) expr = from_row(expr);
  return {std::move(exprs), logged_types(watched)};
}

logic::Query rows_with(const logic::Summary& summary, const logic::Exprs& outputs) {
  logic::Query query{.from = {{logic::table_source(logic::changed_row, summary.table)}, summary.conditions}};
  for (const logic::Expr& value : outputs)
    query.outputs.push_back({"_" + std::to_string(query.outputs.size() + 1), value});
  return query;
}

logic::Query one_group(const logic::Summary& summary) {
  logic::Query query = rows_with(summary, summary.values);
  for (std::size_t i = 0; i < summary.key.size(); ++i) {
    const logic::Expr& part = summary.key[i];
    // An index is on an integer as it is stored.
    const logic::Expr& stored = part->type == logic::bigint_type() ? part->args[0] : part;
    query.from.conditions.push_back(logic::same(stored, logic::parameter(i + 1, part->type)));
  }
  return query;
}

// It leaves names out, since a type or a label can be renamed while a writer is committing.
std::string structure_of(const logic::Summary& summary) {
  std::string text = std::to_string(summary.table->id) + (summary.table->only ? " only" : "");
  for (const logic::Exprs* list : {&summary.conditions, &summary.key, &summary.values}) {
    text += ";";
    std::ranges::for_each(*list, logic::Visit{.on_expr = [&](const logic::Expr& expr) {
      text += " " + std::to_string(static_cast<int>(expr->kind)) + ":" + std::to_string(expr->type->id);
      for (const logic::Column& of : summary.table->columns)
        text += expr->kind == logic::Kind::column && of.sql == expr->text ? std::to_string(-of.number) : "";
      return true;
    }});
  }
  return text;
}

Types parameters_of(const catalog::Rule& rule, const logic::TotalsScreen& screen, Types types) {
  for (const logic::TotalsScreen::Group& group : screen.groups) {
    types.push_back(logic::bigint_type());
    for (const logic::Expr& value : rule.summaries[group.summary].values)
      types.insert(types.end(), {logic::bigint_type(), value->type});
  }
  return types;
}

}  // namespace

SummaryProgram::SummaryProgram(const catalog::Rule& rule, const logic::Summary& summary, uint32 fingerprint)
    : logic(summary),
      table(rule.position_of(summary.table)),
      key_types(types_of(summary.key)),
      value_types(types_of(summary.values)),
      may_fail(logic::has_node(all_rows(), logic::is_fallible)),
      group(one_group(summary), key_types, summary.key.empty() ? Reach::everything : Reach::near_change),
      fingerprint_(fingerprint),
      conditions_(over_logged_row(rule, summary, summary.conditions)),
      key_and_values_(over_logged_row(rule, summary, joined(summary.key, summary.values))),
      key_layout_(layout_of(key_types)),
      key_order_(order_of(key_types)),
      hashes_(key_types.size()) {
  for (std::size_t i = 0; i < key_types.size(); ++i) {
    call([&] { fmgr_info(lookup_type_cache(key_types[i]->id, TYPECACHE_HASH_PROC)->hash_proc, &hashes_[i]); });
  }
}

GroupKey SummaryProgram::key_of(Row key) {
  uint32 hash = 0;
  RowBuffer plain(key_types.size());
  MinimalTuple tuple = call([&] {
    for (std::size_t i = 0; i < key_types.size(); ++i) {
      plain.set(i, key, i);
      if (key.nulls[i]) continue;
      if (key_types[i]->width == -1) plain.values()[i] = PointerGetDatum(PG_DETOAST_DATUM(key.values[i]));
      const Datum part = FunctionCall1Coll(&hashes_[i], key_types[i]->collation, plain.values()[i]);
      hash = hash_combine(hash, DatumGetUInt32(part) + static_cast<uint32>(i));
    }
    return pg::minimal_tuple(key_layout_, plain.values(), plain.nulls());
  });
  GroupKey made{static_cast<int64>(uint64{fingerprint_} << 32U | hash), {reinterpret_cast<char*>(tuple), tuple->t_len}};
  pfree(tuple);
  return made;
}

bool SummaryProgram::owns(const GroupKey& key) const { return static_cast<uint64>(key.hash) >> 32U == fingerprint_; }

Row SummaryProgram::values_of(const GroupKey& key, RowBuffer& room) const {
  HeapTupleData tuple{};
  tuple.t_data = reinterpret_cast<HeapTupleHeader>(const_cast<char*>(key.bytes.data()) - MINIMAL_TUPLE_OFFSET);
  heap_deform_tuple(&tuple, key_layout_, room.values(), room.nulls());
  return room.row();
}

bool SummaryProgram::has_values(const GroupKey& key, Row values) {
  RowBuffer room(key_types.size());
  return are_equal(values_of(key, room), values);
}

std::optional<Row> SummaryProgram::evaluate(Row logged) {
  return conditions_.are_all_true(logged) ? std::optional(key_and_values_.evaluate(logged)) : std::nullopt;
}

Row SummaryProgram::values_after_key(Row evaluated) const {
  return {evaluated.values + key_types.size(), evaluated.nulls + key_types.size()};
}

logic::Query SummaryProgram::all_rows() const {
  logic::Query query = rows_with(logic, joined(logic.key, logic.values));
  for (const logic::Expr& part : logic.key) query.order.push_back({part});
  return query;
}

TotalsProgram::TotalsProgram(const catalog::Rule& rule) {
  std::set<uint32> fingerprints;
  std::string meaning;
  for (const logic::Summary& summary : rule.summaries) {
    uint32 fingerprint = hash_of_text(structure_of(summary)) >> 32U;
    while (!fingerprints.insert(fingerprint).second) ++fingerprint;
    summaries.emplace_back(rule, summary, fingerprint);
    meaning += std::to_string(fingerprint) + logic::to_sql(summaries.back().all_rows());
  }
  shape = hash_of_text(meaning);
  // Before any snapshot that the program will use, so that those hold all that came before the stamp.
  const bool is_kept = rule.keeps_totals && OidIsValid(rule.view) && TotalsTable::is_there();
  if (const std::optional<std::string> upkeep = is_kept ? catalog::upkeep_of_totals(rule) : std::nullopt)
    stamp = hash_of_text(meaning + *upkeep + renewals_of(rule.view)) | 1U;
}

ScreenProgram::ScreenProgram(const catalog::Rule& rule, const logic::TotalsScreen& screen,
                             const Types& probe_parameters)
    : logic(screen),
      given(probe_parameters.size()),
      query(screen.query, parameters_of(rule, screen, probe_parameters), Reach::near_change) {
  for (const logic::TotalsScreen::Group& group : screen.groups) keys.emplace_back(group.key, probe_parameters);
  for (const logic::TablePtr& table : logic::tables_of(screen.query)) {
    const std::vector<Oid>& members = rule.tables[rule.position_of(table)].members;
    relations.insert(members.begin(), members.end());
  }
}

}  // namespace icsimp::enforce
