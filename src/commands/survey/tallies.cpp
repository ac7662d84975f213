#include "commands/survey/tallies.h"

#include "catalog/evaluation.h"
#include "logic/emit/pair_counts.h"
#include "logic/emit/participants.h"
#include "logic/emit/print_sql.h"
#include "logic/normalise/guards.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "pg/subtransaction.h"
#include "pg/views.h"
#include "reader/reader.h"

namespace icsimp::commands {
namespace {

int64 read_count(const std::string& sql) {
  int64 count = 0;
  read_unhidden(sql, [&](enforce::Row row) { count = DatumGetInt64(row.values[0]); });
  return count;
}

int64 count_rows(const std::string& from) { return read_count("SELECT count(*) FROM " + from); }

std::string union_all(const std::vector<std::string>& queries, const char* empty) {
  std::string sql;
  for (const std::string& query : queries) sql += (sql.empty() ? "(" : " UNION ALL (") + query + ")";
  return sql.empty() ? empty : sql;
}

// One query has one time zone, so the first rule that needs its own decides for all.
void with_settings_of(const Rules& rules, const std::function<void()>& action) {
  const auto first = std::ranges::find_if(rules, &catalog::Rule::depends_on_settings);
  first == rules.end() ? action() : catalog::with_test_settings(**first, action);
}

bool passes_trial(const logic::SelfJoin& join) {
  const std::optional<std::string> trial = logic::trial_sql(join);
  return !trial || !pg::in_subtransaction(pg::Outcome::keep, [&] { read_unhidden(*trial, [](enforce::Row) {}); });
}

// Where a row makes an expression fail, only the join itself can tell whether that matters. Guards are kept only if
// the data needs them, since they hide that both sides have the same key.
std::optional<logic::SelfJoin> countable_join(const logic::Query& query) {
  std::vector<logic::Query> forms{logic::Rewrite{.on_expr = logic::without_guards}(query)};
  if (logic::contains(query, logic::Kind::guarded)) forms.push_back(query);
  for (const logic::Query& form : forms) {
    if (std::optional<logic::SelfJoin> join = logic::self_join_of(form); join && passes_trial(*join)) return join;
  }
  return std::nullopt;
}

int64 count_rows_of(const logic::Query& query, const std::optional<logic::SelfJoin>& join) {
  return join ? read_count(logic::violation_count_sql(*join)) : count_rows("(" + logic::to_sql(query) + ") v");
}

// The denials have lost what only decides how many rows are shown, such as DISTINCT, so the view is read again.
std::vector<logic::Query> parts_of_view(const catalog::Rule& rule) {
  const auto is_self_join = [](const logic::Denial& denial) {
    return logic::self_join_of(denial.identities).has_value();
  };
  if (rule.transition || std::ranges::none_of(rule.denials, is_self_join)) return {};
  const pg::Scratch scratch;
  reader::SchemaReader schema;
  logic::Query read;
  catalog::as_owner(rule, [&] {
    pg::with_plain_syntax([&] { read = reader::Reader(schema, {}).read_query(pg::query_of_view(rule.view)); });
  });
  return logic::counted_parts(read);
}

int64 count_rows_of_view(const catalog::Rule& rule) {
  const std::string view = pg::qualified_name(rule.view);
  const std::vector<logic::Query> parts = may_read_tables(rule) ? parts_of_view(rule) : std::vector<logic::Query>();
  std::vector<std::optional<logic::SelfJoin>> joins(parts.size());
  std::ranges::transform(parts, joins.begin(), countable_join);
  if (std::ranges::none_of(joins, [](const auto& join) { return join.has_value(); })) return count_rows(view);
  // The view must still be one that can be read: its owner may have lost a privilege.
  int64 count = count_rows("(SELECT FROM " + view + " LIMIT 0) v");
  for (std::size_t i = 0; i < parts.size(); ++i) count += count_rows_of(parts[i], joins[i]);
  return count;
}

// The rows that `v._rows` lists, each once.
constexpr const char* listed_ids =
    "LATERAL (SELECT DISTINCT id COLLATE \"C\" FROM unnest(string_to_array(v._rows, ' ')) id WHERE id <> '') r";

std::string tally_by_id(const std::string& violations, const std::string& from) {
  return "SELECT split_part(id, '(', 1)::oid AS tableoid, ltrim(id, '0123456789')::tid AS ctid, " + violations +
         " AS violations FROM " + from + " GROUP BY id";
}

// A row of a group is in all of that group's cases, and any other row in those that list it. A mark with no id stands
// for each case. IS TRUE makes the server hash the subquery, whatever it estimates.
std::string tally_of_groups(const logic::GroupedParticipants& participants) {
  const std::string marks = std::string("SELECT _number, NULL AS id, false AS is_member FROM _cases") +
                            " UNION ALL SELECT _number, id, false FROM _cases v, " + listed_ids +
                            " UNION ALL SELECT _number, id, true FROM _groups v, " + listed_ids +
                            " WHERE (_number IN (SELECT DISTINCT _number FROM _cases)) IS TRUE";
  const std::string sized =
      "SELECT *, count(*) FILTER (WHERE id IS NULL) OVER (PARTITION BY _number) AS cases FROM (" + marks + ") marks";
  const std::string by_group =
      "SELECT id, CASE WHEN bool_or(is_member) THEN max(cases) ELSE count(*) END AS cases FROM (" + sized +
      ") sized WHERE id IS NOT NULL GROUP BY _number, id";
  return "WITH _groups AS MATERIALIZED (" + logic::to_sql(participants.groups) + "), _cases AS MATERIALIZED (" +
         logic::to_sql(participants.cases) + ") " + tally_by_id("sum(cases)::bigint", "(" + by_group + ") by_group");
}

// A FROM item with each involved row once, as `tableoid` and `ctid`, and the number of its violations.
std::string involved_rows(const Rules& rules) {
  std::vector<std::string> tallies;
  std::vector<std::string> lists;
  for (const catalog::Rule* rule : rules) {
    if (rule->transition) continue;
    for (const logic::Denial& denial : rule->denials) {
      if (const std::optional<logic::SelfJoin> join = countable_join(denial.identities)) {
        tallies.push_back(logic::violations_by_row_sql(*join));
      } else if (const auto grouped = logic::grouped_participants_of(denial.identities)) {
        tallies.push_back(tally_of_groups(*grouped));
      } else {
        lists.push_back(logic::to_sql(logic::participants_of(denial.identities)));
      }
    }
  }
  if (!lists.empty() || tallies.empty())
    tallies.push_back(
        tally_by_id("count(*)", "(" + union_all(lists, "SELECT ''::text AS _rows") + ") v, " + listed_ids));
  if (tallies.size() == 1) return "(" + tallies[0] + ") involved";
  return "(SELECT tableoid, ctid, sum(violations)::bigint AS violations FROM (" + union_all(tallies, "") +
         ") tallies GROUP BY tableoid, ctid) involved";
}

// Children are read through the table that a rule names, since the caller may have no privilege on them.
std::string all_rows(const Rules& rules, const std::string& columns) {
  std::set<Oid> seen;
  std::vector<std::string> queries;
  for (const catalog::Rule* rule : rules) {
    for (const catalog::WatchedTable& watched : rule->tables) {
      std::string fresh;
      for (const Oid member : watched.members) {
        if (seen.insert(member).second) fresh += (fresh.empty() ? "" : ", ") + std::to_string(member);
      }
      if (fresh.empty()) continue;
      const logic::Table& table = rule->stored_table(watched.table);
      queries.push_back("SELECT " + std::to_string(watched.table->id) + "::oid AS relation" + columns + " FROM " +
                        (table.only ? "ONLY " : "") + table.sql + " t WHERE t.tableoid IN (" + fresh + ")");
    }
  }
  return "(" +
         union_all(
             queries,
             "SELECT 0::oid AS relation, 0::oid AS tableoid, NULL::tid AS ctid, NULL::jsonb AS content WHERE false") +
         ") all_rows";
}

}  // namespace

int64 count_violations(const catalog::Rule& rule) {
  int64 count = 0;
  with_settings_of({&rule}, [&] {
    if (pg::may_select(GetUserId(), rule.view) || !may_read_tables(rule)) {
      count = count_rows_of_view(rule);
      return;
    }
    // A role that may read the tables needs no grant on the view.
    for (const logic::Denial& denial : rule.denials)
      count += count_rows_of(denial.identities, rule.transition ? std::nullopt : countable_join(denial.identities));
  });
  return count;
}

int64 count_involved_rows(const Rules& rules) {
  int64 count = 0;
  with_settings_of(rules, [&] { count = count_rows(involved_rows(rules)); });
  return count;
}

int64 count_all_rows(const Rules& rules) { return count_rows(all_rows(rules, "")); }

void for_each_offender(const Rules& rules, const std::function<void(enforce::Row)>& action, std::optional<int> most) {
  with_settings_of(rules, [&] {
    read_unhidden("SELECT relation, content, violations FROM " + involved_rows(rules) + " JOIN " +
                      all_rows(rules, ", t.tableoid, t.ctid, to_jsonb(t.*) AS content") +
                      " USING (tableoid, ctid) ORDER BY 3 DESC, 1, 2" + (most ? " LIMIT " + std::to_string(*most) : ""),
                  action);
  });
}

}  // namespace icsimp::commands
