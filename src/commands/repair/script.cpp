#include "commands/repair/script.h"

#include "catalog/triggers.h"
#include "commands/declare/indexes.h"
#include "pg/catalog.h"

extern "C" {
#include <catalog/pg_operator.h>
#include <utils/syscache.h>
}

namespace icsimp::commands {
namespace {

using Batch = std::vector<const RowProposal*>;

// The script runs under any search path, and must leave that as it is for the tables' triggers. So it names the schema
// of each type, operator and function.
std::string cast_to(Oid type) {
  return std::string("::") +
         pg::call(format_type_extended, type, -1, FORMAT_TYPE_TYPEMOD_GIVEN | FORMAT_TYPE_FORCE_QUALIFY);
}

// The operands get the operator's own types, so that no other one in its schema fits better.
std::string is_equal(const logic::Column& of, const std::string& text) {
  const Oid base = pg::call(getBaseType, of.type->id);
  const Oid equality = of.type->equality.id;
  if (!OidIsValid(equality)) return of.sql + " OPERATOR(pg_catalog.=) " + text + cast_to(base);
  HeapTuple tuple = pg::call(SearchSysCacheCopy, OPEROID, ObjectIdGetDatum(equality), 0, 0, 0);
  if (!tuple) throw UserError(sqlstate::undefined_object, "the equality of type " + of.type->sql + " is gone");
  const auto& row = pg::form_of<FormData_pg_operator>(tuple);
  const Oid operand = pg::call(get_typtype, row.oprleft) == TYPTYPE_PSEUDO ? base : row.oprleft;
  return of.sql + (operand == of.type->id ? "" : cast_to(operand)) + " OPERATOR(" +
         pg::quoted(pg::call(get_namespace_name, row.oprnamespace)) + "." + NameStr(row.oprname) + ") " + text +
         cast_to(base) + (operand == base ? "" : cast_to(operand));
}

// The rows of a batch are of one table, and change in the same columns. A column stands bare, because t.k would call a
// function k once the column is gone.
std::string write_of(const Batch& batch) {
  const RowProposal& first = *batch.front();
  const std::string target = (first.table->only ? "ONLY " : "") + first.table->sql + " t";
  std::vector<std::string> names;
  const auto add_value = [&](std::string name) {
    while (std::ranges::count(first.table->columns, name, &logic::Column::sql) > 0) name += "_";
    return "v." + names.emplace_back(std::move(name));
  };
  std::string condition;
  for (const KeyPart& part : key_of(*first.table))
    condition += is_equal(part.column, add_value("key_" + std::to_string(names.size() + 1))) + " AND ";
  std::vector<std::string> assignments;
  for (const CellChange& change : first.changes) {
    assignments.push_back(change.column->sql + " = " + add_value("new_" + std::to_string(assignments.size() + 1)) +
                          cast_to(change.column->type->id));
  }
  condition += "icsimp.fingerprint(t.*) OPERATOR(pg_catalog.=) " + add_value("fingerprint");
  std::string sql = assignments.empty()
                        ? "  DELETE FROM " + target + " USING (VALUES"
                        : "  UPDATE " + target + " SET " + comma_separated(assignments) + " FROM (VALUES";
  for (const RowProposal* row : batch) {
    sql += row == &first ? "\n    (" : ",\n    (";
    for (const std::string& value : row->key) sql += logic::quoted_text(value) + ", ";
    for (const CellChange& change : row->changes) sql += logic::quoted_text(change.new_value) + ", ";
    sql += std::to_string(row->fingerprint) + ")";
  }
  return sql + "\n  ) v (" + comma_separated(names) + ")\n  WHERE " + condition + " RETURNING 1";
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
    count += (count.empty() ? "" : "\n  OPERATOR(pg_catalog.+) ") + ("(SELECT pg_catalog.count(*) FROM " + name + ")");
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
  // A rule's timing may have changed by the time that the script runs.
  std::vector<std::string> lookups;
  lookups.reserve(strict.size());
  for (const std::string& name : strict) {
    lookups.push_back("(SELECT " + logic::quoted_text(name) + " FROM icsimp.options(" + logic::quoted_text(name) +
                      ") WHERE timing OPERATOR(pg_catalog.=) 'row')");
  }
  const auto set_timing = [](const std::string& timing) {
    return "PERFORM icsimp.alter_constraint(rule, timing => '" + timing +
           "') FROM pg_catalog.unnest(\"strict rules\") rule WHERE rule IS NOT NULL;\n";
  };
  const std::string body =
      "\n#variable_conflict use_column\nDECLARE\n  \"rows repaired\" bigint;\n"
      "  \"strict rules\" pg_catalog.text[] := ARRAY[" +
      comma_separated(lookups) + "];\nBEGIN\n" + set_timing("statement") + statement_for(proposals) +
      " INTO \"rows repaired\";\n" + set_timing("row") + "END ";
  std::string quote = "$repair$";
  while (body.find(quote) != std::string::npos) quote.insert(1, "_");
  return heading + "DO " + quote + body + quote + ";\n";
}

}  // namespace icsimp::commands
