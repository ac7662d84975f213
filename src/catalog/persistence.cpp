#include "catalog/persistence.h"

#include "catalog/evaluation.h"
#include "logic/emit/print_sql.h"
#include "logic/ir/traverse.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "pg/sql.h"

namespace icsimp::catalog {
namespace {

using Tables = std::set<logic::TablePtr>;

// Whether each row of the query needs a row of one of the tables. In doubt it does not.
bool needs_row_of(const logic::Query& query, const Tables& tables) {
  const auto needs = [&](const logic::QueryPtr& part) { return needs_row_of(*part, tables); };
  if (query.form == logic::Form::union_of) return std::ranges::all_of(query.branches, needs);
  if (query.form == logic::Form::intersect) return std::ranges::any_of(query.branches, needs);
  if (query.form != logic::Form::select) return needs(query.branches.front());
  if (query.grouped && (query.keys.empty() || query.grouping_sets)) return false;
  return std::ranges::any_of(query.from.sources,
                             [&](const logic::Source& source) {
                               return source.kind == logic::From::subquery ? needs(source.query)
                                                                           : tables.contains(source.table);
                             }) ||
         std::ranges::any_of(query.from.conditions, [&](const logic::Expr& condition) {
           return condition->kind == logic::Kind::exists && needs(condition->query);
         });
}

bool has_row_in_empty_tables(const Rule& rule, const logic::Query& query) {
  const logic::Rewrite emptying{.on_source = [](logic::Source& source) {
    if (!source.table) return;
    logic::Table empty = *source.table;
    std::string columns;
    for (const logic::Column& column : empty.columns) columns += (columns.empty() ? "" : ", ") + column.sql;
    empty.sql = "(SELECT " + columns + " FROM " + empty.sql + " WHERE false)";
    empty.only = false;
    source.table = std::make_shared<const logic::Table>(std::move(empty));
  }};
  const std::string sql = "SELECT FROM (" + logic::to_sql(emptying(query)) + ") violations LIMIT 1";
  bool has_row = false;
  as_owner(rule, [&] { pg::with_plain_syntax([&] { pg::run_query(sql, [&](const auto&) { has_row = true; }); }); });
  return has_row;
}

bool is_clean_without(const Rule& rule, const logic::Denial& denial, const Tables& emptied) {
  const auto is_emptied = [&](const logic::TablePtr& table) { return emptied.contains(table); };
  return needs_row_of(denial.cases, emptied) || (std::ranges::all_of(logic::tables_of(denial.cases), is_emptied) &&
                                                 !has_row_in_empty_tables(rule, denial.identities));
}

}  // namespace

Rows rows_of(Oid table) {
  if (pg::call(get_rel_relkind, table) != RELKIND_RELATION) return Rows::none;
  return pg::call(get_rel_persistence, table) == RELPERSISTENCE_UNLOGGED ? Rows::unlogged : Rows::logged;
}

std::set<Oid> unsafe_tables(const Rule& rule, const std::function<Rows(Oid)>& rows) {
  const auto members_with = [&](const WatchedTable& watched, Rows wanted) {
    std::set<Oid> found;
    std::ranges::copy_if(watched.members, std::inserter(found, found.end()),
                         [&](Oid member) { return rows(member) == wanted; });
    return found;
  };
  // A rule about changes is broken by the loss itself, and by no state.
  if (rule.transition)
    return rule.declaration.events.deletes ? members_with(rule.tables.front(), Rows::unlogged) : std::set<Oid>();

  Tables emptied;
  for (const WatchedTable& watched : rule.tables) {
    if (members_with(watched, Rows::logged).empty()) emptied.insert(watched.table);
  }
  std::set<Oid> unsafe;
  for (const logic::Denial& denial : rule.denials) {
    std::set<Oid> needed;
    for (const logic::UpdatePattern& pattern : denial.patterns) {
      if (pattern.direction == logic::Direction::lost)
        needed.merge(members_with(rule.tables[rule.position_of(pattern.table)], Rows::unlogged));
    }
    if (!needed.empty() && !is_clean_without(rule, denial, emptied)) unsafe.merge(needed);
  }
  return unsafe;
}

std::optional<UserError> risk_of_crash(const Rule& rule, const std::set<Oid>& tolerated) {
  for (const Oid table : unsafe_tables(rule)) {
    if (tolerated.contains(table)) continue;
    return UserError(sqlstate::invalid_table_definition,
                     "constraint \"" + rule.name + "\" cannot rely on the rows of unlogged table \"" +
                         pg::relation_name(table) + "\"",
                     "A crash would empty it, which could add violations. Keep it logged, or first make the tables "
                     "that rely on it unlogged too.");
  }
  return std::nullopt;
}

void require_crash_safety(const Rule& rule, const std::set<Oid>& tolerated) {
  if (const std::optional<UserError> error = risk_of_crash(rule, tolerated)) throw UserError(*error);
}

}  // namespace icsimp::catalog
