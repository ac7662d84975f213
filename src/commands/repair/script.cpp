#include "commands/repair/script.h"

#include "catalog/triggers.h"
#include "commands/declare/indexes.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

using Batch = std::vector<const RowProposal*>;

// The rows of a batch are of one table, and change in the same columns.
std::string write_of(const Batch& batch) {
  const RowProposal& first = *batch.front();
  const std::string target = (first.table->only ? "ONLY " : "") + first.table->sql + " t";
  std::vector<std::string> names;
  std::string condition;
  for (const KeyPart& part : key_of(*first.table)) {
    const logic::Type& type = *part.column.type;
    const std::string base = type.base_sql.empty() ? type.sql : type.base_sql;
    names.push_back("key_" + std::to_string(names.size() + 1));
    condition += "t." + part.column.sql + (type.base_sql.empty() ? "" : "::" + base) + " " +
                 (type.is_built_in() ? "=" : type.equality.sql) + " v." + names.back() + "::" + base + " AND ";
  }
  std::vector<std::string> assignments;
  for (const CellChange& change : first.changes) {
    names.push_back("new_" + std::to_string(assignments.size() + 1));
    assignments.push_back(change.column->sql + " = v." + names.back() + "::" + change.column->type->sql);
  }
  std::string sql = assignments.empty()
                        ? "  DELETE FROM " + target + " USING (VALUES"
                        : "  UPDATE " + target + " SET " + comma_separated(assignments) + " FROM (VALUES";
  for (const RowProposal* row : batch) {
    sql += row == &first ? "\n    (" : ",\n    (";
    for (const std::string& value : row->key) sql += logic::quoted_text(value) + ", ";
    for (const CellChange& change : row->changes) sql += logic::quoted_text(change.new_value) + ", ";
    sql += std::to_string(row->fingerprint) + ")";
  }
  return sql + "\n  ) v (" + comma_separated(names) + ", fingerprint)\n  WHERE " + condition +
         "icsimp.fingerprint(t.*) = v.fingerprint RETURNING 1";
}

std::string statement_for(const std::vector<RowProposal>& proposals) {
  std::map<std::pair<std::string, std::vector<int>>, Batch> batches;
  for (const RowProposal& proposal : proposals) {
    std::vector<int> columns;
    for (const CellChange& change : proposal.changes) columns.push_back(change.column->number);
    batches[{proposal.table->sql + (proposal.table->only ? " only" : ""), columns}].push_back(&proposal);
  }
  std::string writes;
  std::string count;
  std::size_t number = 0;
  for (const auto& [kind, batch] : batches) {
    const std::string name = "part_" + std::to_string(++number);
    writes += (writes.empty() ? "WITH " : ", ") + name + " AS (\n" + write_of(batch) + "\n)";
    count += (count.empty() ? "" : "\n  + ") + ("(SELECT count(*) FROM " + name + ")");
  }
  return writes + (writes.empty() ? "" : "\n") + "SELECT icsimp.repaired(" + (count.empty() ? "0" : count) + ", " +
         std::to_string(proposals.size()) + ")";
}

// Under timing 'row', each row of a repair would be judged alone.
std::vector<std::string> rules_that_judge_rows(Survey& survey, const std::vector<RowProposal>& proposals) {
  std::set<Oid> written;
  for (const RowProposal& proposal : proposals) written.insert(proposal.table->id);
  std::set<Oid> members;
  for (const Oid table : written)
    std::ranges::copy(pg::family_of(table, NoLock), std::inserter(members, members.end()));
  std::vector<std::string> names;
  for (const SurveyedRule& surveyed : survey.rules) {
    const auto is_at_stake = [&](const catalog::WatchedTable& watched) {
      return members.contains(watched.table->id) ||
             std::ranges::any_of(watched.members, [&](Oid member) { return members.contains(member); });
    };
    const bool deletes = !proposals.empty() && proposals[0].changes.empty();
    if (surveyed.rule.has_pre_tests() &&
        std::ranges::any_of(surveyed.rule.tables, [&](const catalog::WatchedTable& watched) {
          return is_at_stake(watched) && (!deletes || watched.losses_matter);
        })) {
      names.push_back(pg::qualified_name(surveyed.rule.view));
    }
  }
  return names;
}

}  // namespace

std::string script_for(Survey& survey, const std::vector<RowProposal>& proposals) {
  const std::string heading = "-- Repairs " + std::to_string(proposals.size()) +
                              (proposals.size() == 1 ? " row" : " rows") +
                              " as one change. If one has changed since, it fails with 40001.\n";
  const std::vector<std::string> strict = rules_that_judge_rows(survey, proposals);
  if (strict.empty()) return heading + statement_for(proposals) + ";\n";
  const auto set_timing = [&](const std::string& timing) {
    std::string calls;
    for (const std::string& name : strict)
      calls += "PERFORM icsimp.alter_constraint(" + logic::quoted_text(name) + ", timing => '" + timing + "');\n";
    return calls;
  };
  const std::string body = " DECLARE \"rows repaired\" bigint; BEGIN\n" + set_timing("statement") +
                           statement_for(proposals) + " INTO \"rows repaired\";\n" + set_timing("row") + "END ";
  std::string quote = "$repair$";
  while (body.find(quote) != std::string::npos) quote.insert(1, "_");
  return heading + "DO " + quote + body + quote + ";\n";
}

}  // namespace icsimp::commands
