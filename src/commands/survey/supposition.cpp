#include "commands/survey/supposition.h"

#include <unordered_set>

#include "catalog/circumstances.h"
#include "enforce/judge/compare.h"
#include "logic/emit/participants.h"
#include "logic/emit/print_sql.h"
#include "pg/catalog.h"
#include "pg/sql.h"
#include "repair/deletion/conflicts.h"

extern "C" {
#include <utils/json.h>
}

namespace icsimp::commands {
namespace {

constexpr const char* stored = "_stored";

std::string as_json(const std::string& text) {
  StringInfoData json;
  pg::call([&] {
    initStringInfo(&json);
    escape_json(&json, text.c_str());
  });
  std::string copy = json.data;
  pfree(json.data);
  return copy;
}

repair::Rows rows_in(const repair::Corrections& corrections, repair::Rows rows = {}) {
  for (const repair::Correction& correction : corrections) rows.push_back(correction.row);
  return repair::sorted_once(std::move(rows));
}

std::string stored_rows_of(const logic::Table& table) { return (table.only ? "ONLY " : "") + table.sql + " " + stored; }

std::string select_list(const logic::Table& table, const std::function<std::string(const logic::Column&)>& value_of) {
  std::string sql = "SELECT _stored.tableoid, _stored.ctid";
  for (const logic::Column& of : table.columns) sql += ", " + value_of(of) + " AS " + of.sql;
  return sql;
}

std::string stored_value_of(const logic::Column& of) { return "_stored." + of.sql; }

std::string identity_text(const logic::Denial& denial, enforce::Row row) {
  std::string text;
  for (std::size_t i = 0; i < denial.identity_size; ++i)
    text += row.nulls[i] ? std::string(1, '\0')
                         : pg::value_as_text(denial.cases.outputs[i].value->type->id, row.values[i]) + '\1';
  return text;
}

}  // namespace

Supposition::Supposition(Survey& survey, const repair::Rows& deleted, const repair::Corrections& corrections)
    : survey_(survey),
      rows_(corrections.empty() ? deleted : rows_in(corrections)),
      marks_(survey.rows.marks_of(rows_)),
      gone_(survey.rows.marks_of(rows_in(corrections, deleted))) {
  if (corrections.empty()) return;
  std::map<repair::RowId, std::string> by_row;
  for (const repair::Correction& correction : corrections) {
    std::string& fields = by_row[correction.row];
    fields += (fields.empty() ? "" : ",") + as_json(correction.column) + ":" +
              (correction.is_null ? "null" : as_json(correction.value));
    columns_.insert(correction.column);
  }
  for (const auto& [row, fields] : by_row)
    new_values_ += (new_values_.empty() ? "\"" : ",\"") + survey.rows.id_of(row) + "\":{" + fields + "}";
  new_values_ = logic::quoted_text("{" + new_values_ + "}");
}

std::string Supposition::changed_rows_of(const logic::TablePtr& table) const {
  const std::string values = new_values_.empty() ? ""
                                                 : ", LATERAL (SELECT " + new_values_ + "::jsonb -> " +
                                                       logic::to_sql(logic::id_of(stored)) + " AS cells OFFSET 0) _new";
  return " FROM " + stored_rows_of(*table) + values + " WHERE " +
         logic::to_sql(marks_(logic::table_source(stored, table)));
}

std::string Supposition::new_value_of(const logic::Column& column) const {
  if (!columns_.contains(column.sql)) return stored_value_of(column);
  const logic::Type& type = *column.type;
  const std::string name = logic::quoted_text(column.sql);
  return "CASE WHEN _new.cells ? " + name + " THEN CAST(_new.cells ->> " + name + " AS " +
         (type.base_sql.empty() ? type.sql : type.base_sql) + ") ELSE " + stored_value_of(column) + " END";
}

std::string Supposition::corrected_rows_of(const logic::TablePtr& table) const {
  if (new_values_.empty() || survey_.rows.among(*table, rows_).empty()) return "";
  return "(" + select_list(*table, [&](const logic::Column& of) { return new_value_of(of); }) + changed_rows_of(table) +
         ")";
}

logic::Query Supposition::applied_to(logic::Query query) const {
  return logic::with_stand_ins(std::move(query), [&](const logic::TablePtr& table) -> std::string {
    const logic::Expr is_changed = gone_(logic::table_source(stored, table));
    if (logic::is_truth(is_changed, false)) return "";
    const std::string corrected = corrected_rows_of(table);
    return "(" + select_list(*table, stored_value_of) + " FROM " + stored_rows_of(*table) + " WHERE NOT " +
           logic::to_sql(is_changed) + (corrected.empty() ? "" : " UNION ALL " + corrected) + ")";
  });
}

std::vector<repair::Rows> Supposition::violations_of(const catalog::Rule& rule, std::size_t denial, Which which) const {
  const logic::Denial& logic = rule.denials[denial];
  std::unordered_set<std::string> added;
  if (which == Which::added) {
    const auto rows_of = [&](const logic::Query& query) -> enforce::RowSource {
      return [&, query](const enforce::RowAction& action) {
        survey_.read(&rule, query, [&](enforce::Row row) { action(row); });
      };
    };
    const enforce::Program program(rule);
    enforce::for_each_new(program.denials[denial], rows_of(applied_to(logic.cases)), rows_of(logic.cases),
                          [&](enforce::Row row) {
                            added.insert(identity_text(logic, row));
                            return true;
                          });
    if (added.empty()) return {};
  }
  std::vector<repair::Rows> found;
  survey_.read(&rule, applied_to(logic::with_participants(logic.identities)), [&](enforce::Row row) {
    if (which == Which::all || added.contains(identity_text(logic, row)))
      found.push_back(repair::sorted_once(survey_.rows.numbers_of(text_at(row, logic.identity_size).value_or(""))));
  });
  // Equal values can be spelled in two ways.
  if (found.empty() && !added.empty()) found.emplace_back();
  return found;
}

repair::Rows Supposition::rows_rejected_by(const catalog::Rule& rule) const {
  using catalog::Circumstance;
  const logic::Transition& transition = *rule.transition;
  const bool is_update = !new_values_.empty();
  if (!rule.declaration.events.include(true, is_update) || survey_.rows.among(*transition.table, rows_).empty())
    return {};
  logic::Table changes = *transition.changes;
  const std::size_t width = transition.kept.size();
  const std::map<Circumstance, const char*> known{
      {Circumstance::trigger_depth, "0"},
      {Circumstance::statement_time, "statement_timestamp()"},
      {Circumstance::session_user, "quote_ident(session_user)::regrole::oid"},
      {Circumstance::has_old, "true"},
      {Circumstance::has_new, is_update ? "true" : "false"}};
  changes.sql = "(SELECT " + logic::to_sql(logic::id_of(stored)) + " AS _id";
  for (std::size_t i = 0; i < changes.columns.size(); ++i) {
    std::string value = logic::null_of(changes.columns[i].type)->text;
    if (i < width) value = stored_value_of(transition.table->columns[transition.kept[i]]);
    if (i >= width && i < 2 * width && is_update)
      value = new_value_of(transition.table->columns[transition.kept[i - width]]);
    if (const auto given = known.find(static_cast<Circumstance>(i - 2 * width)); i >= 2 * width && given != known.end())
      value = given->second;
    changes.sql += ", " + value + " AS " + changes.columns[i].sql;
  }
  changes.sql += changed_rows_of(transition.table) + ")";
  changes.columns.push_back({"_id", logic::text_type()});
  logic::Query all{
      .from = {{logic::table_source("_written", std::make_shared<const logic::Table>(std::move(changes)))}}};
  for (const logic::Expr& value : logic::columns_of(all.from.sources[0])) all.outputs.push_back({value->text, value});
  logic::Query rejected = logic::rejected_changes(rule.denials[0], logic::make(std::move(all)), {});
  rejected.outputs = {{"_id", logic::columns_of(rejected.from.sources[0]).back()}};
  repair::Rows found;
  survey_.read(&rule, rejected, [&](enforce::Row row) { found.push_back(survey_.rows.number_of(*text_at(row, 0))); });
  return found;
}

}  // namespace icsimp::commands
