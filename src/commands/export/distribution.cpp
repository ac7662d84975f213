#include "commands/export/distribution.h"

#include "logic/ir/traverse.h"
#include "logic/patterns/tenants.h"
#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <utils/varlena.h>
}

namespace icsimp::commands {
namespace {

[[noreturn]] void refuse_distribution(const catalog::Rule& rule, const std::string& cause, const std::string& hint) {
  throw UserError(sqlstate::feature_not_supported,
                  "cannot export constraint \"" + rule.name + "\" for distributed tables: " + cause, hint);
}

// Citus does not update a distribution column, so the old and the new row have one tenant.
logic::Exprs tenants_of_change(const catalog::Rule& rule, const logic::Column& tenant) {
  const logic::Transition& transition = *rule.transition;
  const std::size_t width = transition.kept.size();
  logic::Exprs tenants;
  for (std::size_t i = 0; i < 2 * width; ++i) {
    if (transition.table->columns[transition.kept[i % width]].number == tenant.number)
      tenants.push_back(logic::column_of(rule.denials[0].cases.from.sources[0].alias, transition.changes->columns[i]));
  }
  return tenants;
}

}  // namespace

Distribution::Distribution(const std::string& list) : list_(list) {
  bool is_quoted = false;
  std::vector<std::string> items(1);
  for (const char letter : list) {
    is_quoted = is_quoted != (letter == '"');
    if (letter == ',' && !is_quoted) {
      items.emplace_back();
    } else {
      items.back() += letter;
    }
  }
  for (const std::string& item : items) {
    List* parts = NIL;
    if (!pg::call([&] { return SplitIdentifierString(pstrdup(item.c_str()), '.', &parts); }) || parts == NIL ||
        list_length(parts) > 3) {
      throw UserError(sqlstate::invalid_name, "\"" + list + "\" is not a list of distribution columns",
                      "Write it like tenant_id, or like tenant_id, tenants.id.");
    }
    const std::vector<char*> names = pg::items<char>(parts);
    names_.emplace_back(names.begin(), names.end());
  }
  std::ranges::stable_sort(names_, std::greater(), &std::vector<std::string>::size);
}

const logic::Column* Distribution::tenant_in(const logic::Table& table) const {
  for (const std::vector<std::string>& name : names_) {
    if (name.size() > 1 && name[name.size() - 2] != pg::relation_name(table.id)) continue;
    if (name.size() > 2 && name[0] != pg::schema_name_of(table.id)) continue;
    const int number = pg::call(get_attnum, table.id, name.back().c_str());
    const auto found = std::ranges::find(table.columns, number, &logic::Column::number);
    if (number > 0 && found != table.columns.end()) return &*found;
  }
  return nullptr;
}

const logic::Table& Distribution::first_table_of(const catalog::Rule& rule) const {
  for (const catalog::WatchedTable& watched : rule.tables) {
    if (tenant_in(rule.stored_table(watched.table))) return rule.stored_table(watched.table);
  }
  refuse_distribution(rule, "none of its tables has the column " + list_,
                      "Name each distribution column, as in distributed_by => 'tenant_id, tenants.id'.");
}

void Distribution::require_local(const catalog::Rule& rule) const {
  const logic::Column& tenant = *tenant_in(first_table_of(rule));
  const Oid type = tenant.type->id;
  if (pg::call(get_typtype, type) != TYPTYPE_BASE || OidIsValid(pg::call(get_element_type, type)))
    refuse_distribution(
        rule, "column " + tenant.sql + " has type " + tenant.type->sql,
        "Citus cannot be relied on to find the shard of a domain, an enum, an array, a range or a row.");
  logic::Tenancy tenancy{[&](const logic::Table& table) {
                           const bool is_stand_in = rule.transition && &table == rule.transition->changes.get();
                           return is_stand_in ? nullptr : tenant_in(table);
                         },
                         tenant.type->equality};
  for (const catalog::WatchedTable& watched : rule.tables) {
    const logic::Table& table = rule.stored_table(watched.table);
    if (!table.key_is_unique && !rule.is_stand_in(watched.table))
      refuse_distribution(rule, "table " + table.name + " has no primary key",
                          "Citus cannot tell its rows apart by where they are stored.");
    if (rule.transition && !tenant_in(table))
      refuse_distribution(rule, "it is about changes, and reads the reference table " + table.name,
                          "A shard cannot tell what that held at the time of a change.");
  }
  if (rule.transition) {
    tenancy.given = tenants_of_change(rule, tenant);
    tenancy.giver = "the changed row of " + rule.transition->table->name;
  }
  for (const logic::Denial& denial : rule.denials) {
    if (const std::optional<std::string> where = logic::where_tenants_meet(denial.shown, tenancy)) {
      refuse_distribution(rule, *where + " could span shards",
                          "Join, group and partition on " + list_ + " too, with = and on a column that is NOT NULL.");
    }
  }
}

}  // namespace icsimp::commands
