// The SQL functions that declare, list and remove constraints.
#include "catalog/triggers.h"
#include "commands/declare/declare.h"
#include "pg/catalog.h"
#include "pg/memory.h"
#include "pg/sql.h"
#include "pg/subtransaction.h"

extern "C" {
#include <utils/array.h>
}

using namespace icsimp;
using namespace icsimp::commands;

namespace {

Datum table_array(const catalog::Rule& rule) {
  std::vector<Datum> tables;
  for (const catalog::WatchedTable& watched : rule.tables) {
    if (std::ranges::count(tables, ObjectIdGetDatum(watched.table->id)) == 0)
      tables.push_back(ObjectIdGetDatum(watched.table->id));
  }
  return PointerGetDatum(pg::call(construct_array, tables.data(), static_cast<int>(tables.size()), REGCLASSOID,
                                  static_cast<int>(sizeof(Oid)), true, TYPALIGN_INT));
}

pg::Value text_or_null(const std::optional<std::string>& text) {
  return text ? pg::Value(pg::text_value(*text)) : std::nullopt;
}

// One that cannot be read must not hide the others.
void for_each_declaration(const std::vector<Oid>& views,
                          const std::function<void(Oid, const catalog::Declaration&)>& action) {
  for (const Oid view : views) {
    const pg::Scratch scratch;
    std::optional<catalog::Declaration> declaration;
    pg::in_subtransaction(pg::Outcome::keep, [&] { declaration = catalog::read_declaration(view); });
    if (declaration) action(view, *declaration);
  }
}

}  // namespace

ICSIMP_FUNCTION(icsimp_add_constraint) {
  const bool has_options = PG_NARGS() > 5;
  return ObjectIdGetDatum(add_constraint(
      {.name = pg::required_text(fcinfo, 0, "name"),
       .definition = pg::required_text(fcinfo, 1, "definition"),
       .timing = catalog::parse_timing(pg::required_text(fcinfo, 2, "timing")),
       .message = pg::optional_text(fcinfo, 3),
       .replace = DatumGetBool(pg::required_argument(fcinfo, 4, "replace")),
       .identity = has_options ? pg::optional_text(fcinfo, 5) : std::nullopt,
       .gap = has_options ? pg::optional_text(fcinfo, 6) : std::nullopt,
       .only_warns = has_options && catalog::parse_only_warns(pg::required_text(fcinfo, 7, "on_violation")),
       .summarize = has_options && DatumGetBool(pg::required_argument(fcinfo, 8, "summarize"))}));
}

ICSIMP_FUNCTION(icsimp_alter_constraint) {
  Alteration wanted{std::nullopt, pg::optional_text(fcinfo, 2), std::nullopt};
  if (const auto timing = pg::optional_text(fcinfo, 1)) wanted.timing = catalog::parse_timing(*timing);
  if (const auto mode = pg::optional_text(fcinfo, 3)) wanted.only_warns = catalog::parse_only_warns(*mode);
  alter_constraint(pg::required_text(fcinfo, 0, "name"), wanted);
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_drop_constraint) {
  drop_constraint(pg::required_text(fcinfo, 0, "name"), DatumGetBool(pg::required_argument(fcinfo, 1, "if_exists")));
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_disable_constraint) {
  disable_constraint(pg::required_text(fcinfo, 0, "name"));
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_enable_constraint) {
  enable_constraint(pg::required_text(fcinfo, 0, "name"));
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_list_constraints) {
  pg::ResultSet result(fcinfo);
  for_each_declaration(catalog::all_constraints(), [&](Oid view, const catalog::Declaration& declaration) {
    const std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view);
    result.add({ObjectIdGetDatum(view), pg::text_value(declaration.definition),
                pg::text_value(catalog::name_of(declaration.timing)),
                BoolGetDatum(rule && catalog::coverage_of(*rule) == catalog::Coverage::enforced),
                rule ? pg::Value(table_array(*rule)) : std::nullopt, text_or_null(declaration.message)});
  });
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_options) {
  pg::ResultSet result(fcinfo);
  for_each_declaration(named_or_all(pg::optional_text(fcinfo, 0)), [&](Oid view,
                                                                       const catalog::Declaration& declaration) {
    result.add({ObjectIdGetDatum(view), pg::text_value(catalog::name_of(declaration.timing)),
                text_or_null(declaration.message), text_or_null(declaration.identity), text_or_null(declaration.gap),
                pg::text_value(catalog::on_violation_of(declaration)), BoolGetDatum(declaration.summarize)});
  });
  PG_RETURN_VOID();
}
