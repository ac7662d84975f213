#include "commands/survey/tallies.h"

#include "catalog/roles/disclosure.h"
#include "catalog/roles/evaluation.h"
#include "enforce/log/sorted_rows.h"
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
  read_rows(sql, [&](enforce::Row row) { count = DatumGetInt64(row.values[0]); });
  return count;
}

int64 count_rows(const std::string& from) { return read_count("SELECT count(*) FROM " + from); }

std::string union_all(const std::vector<std::string>& queries, const char* empty) {
  std::string sql;
  for (const std::string& query : queries) sql += (sql.empty() ? "(" : " UNION ALL (") + query + ")";
  return sql.empty() ? empty : sql;
}

bool passes_trial(const logic::SelfJoin& join) {
  const std::optional<std::string> trial = logic::trial_sql(join);
  return !trial || !pg::in_subtransaction(pg::Outcome::keep, [&] { read_rows(*trial, [](enforce::Row) {}); });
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
  pg::with_plain_syntax([&] { read = reader::Reader(schema, {}).read_query(pg::query_of_view(rule.view)); });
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
std::string involved_rows(const catalog::Rule& rule) {
  std::vector<std::string> tallies;
  std::vector<std::string> lists;
  for (const logic::Denial& denial : rule.denials) {
    if (rule.transition) break;
    if (const std::optional<logic::SelfJoin> join = countable_join(denial.identities)) {
      tallies.push_back(logic::violations_by_row_sql(*join));
    } else if (const auto grouped = logic::grouped_participants_of(denial.identities)) {
      tallies.push_back(tally_of_groups(*grouped));
    } else {
      lists.push_back(logic::to_sql(logic::participants_of(denial.identities)));
    }
  }
  if (!lists.empty() || tallies.empty())
    tallies.push_back(
        tally_by_id("count(*)", "(" + union_all(lists, "SELECT ''::text AS _rows") + ") v, " + listed_ids));
  if (tallies.size() == 1) return "(" + tallies[0] + ") involved";
  return "(SELECT tableoid, ctid, sum(violations)::bigint AS violations FROM (" + union_all(tallies, "") +
         ") tallies GROUP BY tableoid, ctid) involved";
}

// The number of violations of each involved row, by relation and place. Each rule is read in a context of its own.
using Involvement = std::map<Oid, std::unordered_map<uint64, int64>>;

Involvement involvement_in(const Rules& rules) {
  Involvement found;
  for (const catalog::Rule* rule : rules) {
    catalog::evaluate_for_caller(*rule, [&] {
      read_rows("SELECT tableoid, ctid, violations FROM " + involved_rows(*rule), [&](enforce::Row row) {
        const auto* place = reinterpret_cast<ItemPointer>(DatumGetPointer(row.values[1]));
        const uint64 number = uint64{ItemPointerGetBlockNumber(place)} << 16U | ItemPointerGetOffsetNumber(place);
        found[DatumGetObjectId(row.values[0])][number] += DatumGetInt64(row.values[2]);
      });
    });
  }
  return found;
}

// Stored rows that are read through one table, since the caller may have no privilege on its children.
struct Family {
  const catalog::Rule* rule;
  const logic::Table* table;
  std::vector<Oid> members;

  [[nodiscard]] std::string name() const { return (table->only ? "ONLY " : "") + table->sql; }
  void read(const std::string& sql, const RowReader& action) const {
    catalog::evaluate_table_for_caller(table->id, rule, [&] { read_rows(sql, action); });
  }
};

// Each relation is in one of them.
std::vector<Family> families_of(const Rules& rules) {
  std::set<Oid> seen;
  std::vector<Family> families;
  for (const catalog::Rule* rule : rules) {
    for (const catalog::WatchedTable& watched : rule->tables) {
      Family family{rule, &rule->stored_table(watched.table), {}};
      std::ranges::copy_if(watched.members, std::back_inserter(family.members),
                           [&](Oid member) { return seen.insert(member).second; });
      if (!family.members.empty()) families.push_back(std::move(family));
    }
  }
  return families;
}

std::string offenders_sql(const Family& family, Involvement& involvement) {
  std::string relations;
  std::string places;
  std::string counts;
  for (const Oid member : family.members) {
    for (const auto& [place, violations] : involvement[member]) {
      const char* comma = counts.empty() ? "" : ",";
      relations += comma + std::to_string(member);
      places += comma + ("\"(" + std::to_string(place >> 16U)) + "," + std::to_string(place & 0xFFFFU) + ")\"";
      counts += comma + std::to_string(violations);
    }
  }
  return "SELECT involved.violations, " + std::to_string(family.table->id) + "::oid, to_jsonb(t.*) FROM " +
         family.name() + " t JOIN unnest('{" + relations + "}'::oid[], '{" + places + "}'::tid[], '{" + counts +
         "}'::bigint[]) involved (relation, place, violations) ON t.tableoid = involved.relation AND t.ctid = "
         "involved.place";
}

}  // namespace

int64 count_violations(const catalog::Rule& rule) {
  int64 count = 0;
  catalog::evaluate_for_caller(rule, [&] {
    if (pg::may_select(catalog::caller(), rule.view) || !may_read_tables(rule)) {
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
  if (rules.size() == 1) {
    catalog::evaluate_for_caller(*rules[0], [&] { count = count_rows(involved_rows(*rules[0])); });
  } else {
    for (const auto& [relation, rows] : involvement_in(rules)) count += std::ssize(rows);
  }
  return count;
}

int64 count_all_rows(const Rules& rules) {
  int64 count = 0;
  for (const Family& family : families_of(rules)) {
    std::string members;
    for (const Oid member : family.members) members += (members.empty() ? "" : ", ") + std::to_string(member);
    family.read("SELECT count(*) FROM " + family.name() + " t WHERE t.tableoid IN (" + members + ")",
                [&](enforce::Row row) { count += DatumGetInt64(row.values[0]); });
  }
  return count;
}

void for_each_offender(const Rules& rules, const RowReader& action, std::optional<int> most) {
  Involvement involvement = involvement_in(rules);
  const pg::Scratch scratch;
  reader::SchemaReader schema;
  enforce::SortedRows sorted({logic::bigint_type(), logic::oid_type(), schema.type(JSONBOID, InvalidOid)}, {true});
  for (const Family& family : families_of(rules))
    family.read(offenders_sql(family, involvement), [&](enforce::Row row) { sorted.add(row); });
  const pg::Arena row_memory;
  for (int given = 0; given != most.value_or(-1); ++given) {
    const std::optional<enforce::Row> row = sorted.next();
    if (!row) break;
    const pg::InContext memory(row_memory.get());
    const std::array values{row->values[1], row->values[2], row->values[0]};
    action({values.data(), row->nulls});
    MemoryContextReset(row_memory.get());
  }
  sorted.close();
}

}  // namespace icsimp::commands
