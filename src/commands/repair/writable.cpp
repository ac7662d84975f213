#include "commands/repair/writable.h"

#include "catalog/dependencies.h"
#include "catalog/roles/evaluation.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "pg/sql.h"
#include "pg/subtransaction.h"

namespace icsimp::commands {

bool Writable::is_read_by_a_rule(Oid table, int column) const {
  return std::ranges::any_of(survey_.rules, [&](const SurveyedRule& surveyed) {
    return std::ranges::any_of(surveyed.rule.tables, [&](const catalog::WatchedTable& watched) {
      return watched.table->id == table && std::ranges::count(watched.logged_numbers(), column) > 0;
    });
  });
}

// The test of a repair knows nothing of cascades, of moves between partitions and of generated columns.
bool Writable::allows(const logic::TablePtr& table, const logic::Column& column, bool is_reference) {
  if (!constraints_.contains(table->id))
    constraints_.emplace(table->id, std::pair(unique_keys_of(table), entangled_columns_of(table->id, foreign_keys_)));
  const UniqueKeys& keys = constraints_.at(table->id).first;
  const auto is_entangled = [&](AttrNumber number) {
    return keys.other_columns.contains(number) ||
           constraints_.at(table->id).second.contains(pg::call(get_attname, table->id, number, false));
  };
  const auto matters = [&](AttrNumber generated) {
    const auto refers = [&](const ForeignKey& key) {
      return key.child == table->id && std::ranges::count(key.columns, generated) > 0;
    };
    return keys.plain_columns.contains(generated) || is_entangled(generated) ||
           is_read_by_a_rule(table->id, generated) || std::ranges::any_of(foreign_keys_, refers) ||
           can_refuse_a_value(table->id, generated);
  };
  const auto number = static_cast<AttrNumber>(column.number);
  const auto& attribute = pg::form_of<FormData_pg_attribute>(pg::call(SearchSysCacheCopyAttNum, table->id, number));
  return attribute.attgenerated == '\0' && attribute.attidentity == '\0' && !is_entangled(number) &&
         (is_reference || !keys.naming_columns.contains(number)) &&
         std::ranges::none_of(catalog::columns_generated_from({table->id, number}), matters);
}

std::optional<std::string> as_stored_in(const logic::StoredCell& cell, std::string value) {
  const logic::Type& type = *cell.column.type;
  const std::size_t point = value.find('.');
  if (type.is_exact && type.width > 0 && point != std::string::npos &&
      value.find_first_not_of('0', point + 1) == std::string::npos)
    value.resize(point);
  const pg::Scratch scratch;
  const std::optional<pg::Error> error = pg::in_subtransaction(
      pg::Outcome::keep,
      [&] {
        // The checks of a domain are code.
        catalog::evaluate_table_for_caller(cell.table->id, nullptr, [&] {
          const Datum stored = pg::call([&] {
            Oid id = InvalidOid;
            Oid collation = InvalidOid;
            Oid input = InvalidOid;
            Oid argument = InvalidOid;
            int32 modifier = -1;
            get_atttypetypmodcoll(cell.table->id, static_cast<AttrNumber>(cell.column.number), &id, &modifier,
                                  &collation);
            getTypeInputInfo(id, &input, &argument);
            return OidInputFunctionCall(input, value.data(), argument, modifier);
          });
          if (type.is_exact) value = pg::value_as_text(type.id, stored);
        });
      },
      CurrentMemoryContext);
  return error ? std::nullopt : std::optional(value);
}

}  // namespace icsimp::commands
