#include "commands/repair/proposals.h"

#include "commands/repair/corrections.h"
#include "commands/repair/deletions.h"
#include "logic/emit/print_sql.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

using Drafts = std::map<repair::RowId, RowProposal>;

Drafts drafts_of_deletions(Survey& survey) {
  const DeletionPlan plan = plan_deletions(survey);
  if (plan.rows.size() > plan.lower_bound) {
    pg::report(NOTICE,
               {.message = "these " + std::to_string(plan.rows.size()) + " deletions may not be the fewest; at least " +
                           std::to_string(plan.lower_bound) + " are needed"});
  }
  Drafts drafts;
  for (std::size_t i = 0; i < plan.rows.size(); ++i)
    drafts[plan.rows[i]] = {.table = survey.rows.home_of(plan.rows[i]), .reason = plan.reasons[i]};
  return drafts;
}

Drafts drafts_of_updates(Survey& survey, double min_confidence) {
  Drafts drafts;
  for (repair::Correction& correction : propose_corrections(survey, min_confidence)) {
    const logic::TablePtr& table = survey.rows.home_of(correction.row);
    const auto column = std::ranges::find(table->columns, correction.column, &logic::Column::sql);
    RowProposal& draft = drafts.try_emplace(correction.row, RowProposal{table}).first->second;
    draft.changes.push_back(
        {&*column, std::nullopt, std::move(correction.value), correction.confidence, std::move(correction.reason)});
  }
  return drafts;
}

void complete(Survey& survey, const logic::TablePtr& table, const repair::Rows& rows, Drafts& drafts,
              std::vector<RowProposal>& done) {
  const logic::Source source = logic::table_source("_proposed", table);
  const std::vector<KeyPart> key = key_of(*table);
  logic::Query query{.from = {{source}, {survey.rows.marks_of(rows)(source)}}};
  const auto add = [&](const logic::Expr& value) {
    return query.outputs.emplace_back(logic::Output{"_" + std::to_string(query.outputs.size()), value});
  };
  std::string pairs;
  for (const KeyPart& part : key) {
    const logic::Expr value = logic::column_of(source.alias, part.column);
    pairs += (pairs.empty() ? "" : ", ") + pg::literal(part.name) + ", " + logic::to_sql(value);
    query.order.push_back({value});
  }
  add(logic::id_of(source.alias));
  add(logic::constant("jsonb_build_object(" + pairs + ")::text", logic::text_type()));
  add(logic::constant("icsimp.fingerprint(_proposed.*)", logic::bigint_type()));
  const std::size_t first_key = query.outputs.size();
  for (const logic::SortKey& part : query.order) add(logic::as_text(part.value));
  std::map<const logic::Column*, std::size_t> positions;
  for (const repair::RowId row : rows) {
    for (const CellChange& change : drafts.at(row).changes) {
      if (positions.try_emplace(change.column, query.outputs.size()).second)
        add(logic::as_text(logic::column_of(source.alias, *change.column)));
    }
  }
  survey.read(nullptr, query, [&](enforce::Row row) {
    RowProposal& proposal = done.emplace_back(std::move(drafts.at(survey.rows.number_of(*text_at(row, 0)))));
    proposal.key_json = *text_at(row, 1);
    proposal.fingerprint = DatumGetInt64(row.values[2]);
    for (std::size_t i = 0; i < key.size(); ++i) proposal.key.emplace_back(*text_at(row, first_key + i));
    std::ranges::sort(proposal.changes, {}, &CellChange::column);
    for (CellChange& change : proposal.changes) change.old_value = text_at(row, positions.at(change.column));
  });
}

}  // namespace

Method parse_method(const std::string& name) {
  if (pg_strcasecmp(name.c_str(), "update") == 0) return Method::update;
  if (pg_strcasecmp(name.c_str(), "delete") == 0) return Method::deletion;
  throw UserError(sqlstate::invalid_parameter_value, "unknown method \"" + name + "\"", "Use 'update' or 'delete'.");
}

std::string name_of(const logic::Table& table, const logic::Column& column) {
  return pg::call(get_attname, table.id, static_cast<AttrNumber>(column.number), false);
}

std::vector<KeyPart> key_of(const logic::Table& table) {
  std::vector<KeyPart> key;
  for (const logic::Column& of : table.columns) {
    if (of.in_key && table.key_is_unique) key.push_back({name_of(table, of), of});
  }
  if (!key.empty()) return key;
  if (!table.only && pg::family_of(table.id, NoLock).size() > 1)
    key.push_back({"tableoid", {"tableoid", logic::oid_type()}});
  key.push_back({"ctid", {"ctid", logic::tid_type()}});
  return key;
}

std::vector<RowProposal> propose(Survey& survey, Method method, double min_confidence) {
  Drafts drafts = method == Method::deletion ? drafts_of_deletions(survey) : drafts_of_updates(survey, min_confidence);
  survey.begin("looking up the rows to repair");
  std::map<std::pair<std::string, logic::TablePtr>, repair::Rows> by_table;
  for (const auto& [row, draft] : drafts) by_table[{draft.table->sql, draft.table}].push_back(row);
  std::vector<RowProposal> proposals;
  for (const auto& [table, rows] : by_table) complete(survey, table.second, rows, drafts, proposals);
  return proposals;
}

}  // namespace icsimp::commands
