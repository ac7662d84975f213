#include "commands/declare/index_advice.h"

#include "catalog/evaluation.h"
#include "commands/declare/crowded_groups.h"
#include "commands/declare/group_advice.h"
#include "commands/declare/indexes.h"
#include "enforce/probe/program.h"
#include "logic/emit/print_sql.h"
#include "pg/catalog.h"

extern "C" {
#include <catalog/pg_am.h>
}

namespace icsimp::commands {
namespace {

using pg::call;

// A scan of 512 kB costs as much as a few hundred index lookups.
constexpr BlockNumber large_table_pages = 64;

struct WantedIndex {
  Oid target;
  IndexShape shape;
  std::string reason;
  bool needs_all_keys = false;  // and not only one to start with
};

using Reads = std::vector<enforce::TableRead>;
using Tables = std::set<logic::TablePtr>;

Tables tables_to_advise_on(const catalog::Rule& rule, bool only_large) {
  Tables tables;
  for (const catalog::WatchedTable& watched : rule.tables) {
    BlockNumber pages = 0;
    for (const Oid member : pg::family_of(watched.table->id, AccessShareLock)) pages += pg::pages_of(member);
    if (!only_large || pages >= large_table_pages) tables.insert(watched.table);
  }
  return tables;
}

bool is_unstable(const logic::Expr& expr) { return logic::has_node(expr, &logic::Node::is_unstable); }

// No index can hold what depends on the clock or on settings.
std::vector<logic::Access> indexable_accesses(const logic::Query& query, const Tables& tables) {
  std::vector<logic::Access> accesses = logic::accesses_of(query);
  for (logic::Access& access : accesses) {
    std::erase_if(access.keys, [](const logic::Access::Key& key) { return is_unstable(key.value); });
    std::erase_if(access.searches, [](const logic::Access::Key& key) {
      return is_unstable(key.value) || (key.guard && is_unstable(key.guard)) || !index_for(key);
    });
    if (std::ranges::any_of(access.filters, is_unstable)) access.keys.clear();
  }
  std::erase_if(accesses, [&](const logic::Access& access) {
    return (access.keys.empty() && access.searches.empty()) || !tables.contains(access.table);
  });
  return accesses;
}

bool has_equalities(const logic::Access& access) {
  return !access.keys.empty() && access.keys[0].op.relation == logic::Relation::equal;
}

bool is_column(const logic::Access::Key& key) { return logic::without_relabel(key.value)->kind == logic::Kind::column; }

bool leaves_many_rows(const logic::Access& access, const std::vector<logic::Access::Key>& keys) {
  logic::Exprs values;
  for (const logic::Access::Key& key : keys) values.push_back(key.value);
  return access.filters.empty() && is_crowded(logic::table_source(access.alias, access.table), values);
}

std::optional<IndexShape> index_on_keys(const logic::Access& access) {
  std::optional<IndexShape> index = access.keys.empty() ? std::nullopt : index_for(access.keys[0]);
  if (!index) return index;
  for (std::size_t i = 1; i < access.keys.size(); ++i) index->keys.push_back(key_sql(access.keys[i]));
  if (!access.filters.empty()) index->predicate = " WHERE " + without_aliases(logic::all_of(access.filters));
  return index;
}

// Where equalities on columns leave many rows, or there are none: an index for an overlap, or for an expression.
std::optional<IndexShape> sharper_index(const logic::Access& access) {
  const auto search = std::ranges::find(access.searches, 0U, [](const auto& key) { return key.op.family; });
  if (!has_equalities(access))
    return access.searches.empty() ? std::nullopt
                                   : index_for(search == access.searches.end() ? access.searches[0] : *search);
  if (search != access.searches.end() && leaves_many_rows(access, access.keys)) {
    IndexShape index = index_for(*search).value();
    lead_with(access.keys, index);
    return index;
  }
  logic::Access sorted = access;
  const auto expressions = std::stable_partition(sorted.keys.begin(), sorted.keys.end(), is_column);
  const std::vector columns(sorted.keys.begin(), expressions);
  if (columns.empty() || expressions == sorted.keys.end() || !leaves_many_rows(access, columns)) return std::nullopt;
  return index_on_keys(sorted);
}

// The server prints an expression in its own way, so has_index may not recognise it.
bool has_expression(Oid index_id, int leading_keys) {
  const pg::OpenRelation index(index_id, AccessShareLock);
  const int16* keys = index->rd_index->indkey.values;
  return std::count(keys, keys + std::min<int>(leading_keys, index->rd_index->indnkeyatts), 0) > 0;
}

bool is_served(const enforce::TableRead& read, const IndexShape& sharper) {
  if (read.extent == enforce::Extent::whole) return false;
  if (sharper.method != "btree") return pg::OpenRelation(read.index, AccessShareLock)->rd_rel->relam != BTREE_AM_OID;
  return sharper.keys.back().starts_with('(') && has_expression(read.index, INDEX_MAX_KEYS);
}

// The planner decides whether an index is missing, so partial and expression indexes count.
void advise_on(const enforce::Prepared& test, const std::string& reason, const Tables& tables,
               std::vector<WantedIndex>& wanted) {
  if (tables.empty()) return;
  const logic::Query query = test.final_query();
  const std::vector<logic::Access> accesses = indexable_accesses(query, tables);
  if (accesses.empty()) return;

  const pg::Scratch scratch;
  const Reads reads =
      enforce::reads_of(enforce::plan(logic::to_sql(query), test.parameters(), enforce::Reach::indexes_at_any_cost));
  std::set<Oid> in_use;
  for (const enforce::TableRead& read : reads) in_use.insert(read.index);
  const auto is_poor = [&](const enforce::TableRead& read) {
    const auto access = std::ranges::find(accesses, read.table->eref->aliasname, &logic::Access::alias);
    const bool wants_key = access != accesses.end() && has_equalities(*access);
    return read.extent > (wants_key ? enforce::Extent::key : enforce::Extent::range);
  };
  // One missing index can turn the plan round, and so hide the need for another.
  const bool has_poor_read = std::ranges::any_of(reads, is_poor);
  for (const logic::Access& access : accesses) {
    const std::optional<IndexShape> sharper = sharper_index(access);
    const std::optional<IndexShape> index = sharper ? sharper : has_poor_read ? index_on_keys(access) : std::nullopt;
    for (const enforce::TableRead& read : reads) {
      if (!index || access.alias != read.table->eref->aliasname) continue;
      const Oid table = read.table->relid;
      const bool is_entered_otherwise =
          !has_equalities(access) && !has_poor_read && read.extent == enforce::Extent::key;
      const Match match = sharper && (index->method != "btree" || index->keys.size() > 1) ? Match::has_last_key
                                                                                          : Match::starts_with_any_key;
      if (sharper ? is_entered_otherwise || is_served(read, *index) : !is_poor(read) && has_expression(read.index, 1))
        continue;
      if (has_index(table, *index, match, in_use)) continue;
      // An index on a partitioned table covers its partitions, but each inheritance child needs its own.
      wanted.push_back(
          {call(get_rel_relispartition, table) ? access.table->id : table, *index, reason, sharper.has_value()});
    }
  }
}

std::vector<IndexAdvice> advise(const catalog::Rule& rule, bool only_large) {
  enforce::Program program = program_for_advice(rule);
  const Tables tables = tables_to_advise_on(rule, only_large);
  std::vector<WantedIndex> wanted;
  std::vector<IndexAdvice> advice;
  std::set<std::tuple<Oid, std::string, std::string>> covered;
  catalog::as_owner(rule, [&] {
    for (const enforce::DenialProgram& denial : program.own_denials()) {
      for (const enforce::PatternProgram& pattern : denial.patterns) {
        if (rule.transition && &pattern != denial.patterns.data()) break;
        const bool is_lost = pattern.log == enforce::log_index(pattern.table, logic::Direction::lost);
        const std::string reason = "When " + rule.stored_table(rule.tables[pattern.table].table).name +
                                   (rule.transition ? " changes"
                                    : is_lost       ? " loses"
                                                    : " gains") +
                                   " a row, constraint " + pg::quoted(rule.name);
        advise_on(pattern.probe, reason, tables, wanted);
        if (pattern.values_query) advise_on(*pattern.values_query, reason, tables, wanted);
        for (const EdgeIndex& index : indexes_into_groups(pattern)) {
          const std::string statement =
              "CREATE INDEX ON " + pg::qualified_name(index.table) + " (" + comma_separated(index.columns) + ")";
          if (std::ranges::count(advice, statement, &IndexAdvice::statement) > 0) continue;
          covered.insert({index.table, "btree", index.columns[0]});
          advice.push_back({index.table, statement,
                            reason + " reads a large group of " + pg::quoted(pg::relation_name(index.table)) +
                                ", unless it can look it up by " + comma_separated(index.columns) + "."});
        }
      }
    }
  });

  // Fewest keys first, since an index that starts with any one key of a lookup serves it.
  std::ranges::stable_sort(wanted, {},
                           [](const WantedIndex& index) { return index.needs_all_keys ? 0 : index.shape.keys.size(); });
  for (const WantedIndex& index : wanted) {
    const IndexShape& shape = index.shape;
    const auto is_covered = [&](const std::string& key) {
      return covered.contains({index.target, shape.method, key + shape.predicate});
    };
    const std::string statement = creation_sql(index.target, shape);
    const bool is_needless = index.needs_all_keys && shape.keys.size() > 1
                                 ? std::ranges::count(advice, statement, &IndexAdvice::statement) > 0
                                 : std::ranges::any_of(shape.keys, is_covered);
    if (is_needless) continue;
    covered.insert({index.target, shape.method, shape.keys[0] + shape.predicate});
    advice.push_back({index.target, statement,
                      index.reason + " looks up " + pg::quoted(pg::relation_name(index.target)) + " by " +
                          comma_separated(shape.keys) + "."});
  }
  return advice;
}

}  // namespace

std::vector<IndexAdvice> missing_indexes(const catalog::Rule& rule) { return advise(rule, false); }

void notify_of_missing_indexes(const catalog::Rule& rule) {
  for (const IndexAdvice& advice : advise(rule, true)) {
    pg::report(NOTICE, {.message = "constraint \"" + rule.name + "\" would scan table \"" +
                                   pg::relation_name(advice.table) + "\" for lack of an index",
                        .detail = advice.reason,
                        .hint = advice.statement + ";"});
  }
}

}  // namespace icsimp::commands
