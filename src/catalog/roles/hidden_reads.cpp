#include "catalog/roles/hidden_reads.h"

#include "logic/emit/print_sql.h"
#include "pg/catalog.h"
#include "reader/analyse.h"
#include "reader/nodes/volatility.h"

namespace icsimp::catalog {
namespace {

constexpr const char* remedy = "Move the function's query into the rule, or into a view that the rule reads.";

std::string describe(const reader::TableReader& reader) {
  const auto name = [](Oid function) { return "function " + pg::quoted(pg::call(get_func_name, function)); };
  const std::string subject =
      name(reader.function) +
      (reader.function == reader.called ? "" : ", reached through " + name(reader.called) + ",");
  if (!OidIsValid(reader.table)) return subject + " cannot be analysed, and may read tables";
  return subject + (reader.is_certain ? " reads \"" : " seems to read \"") + pg::relation_name(reader.table) + "\"";
}

reader::BodyContents bodies_in(const Rule& rule, const logic::Query logic::Denial::*part) {
  reader::BodyContents all;
  if (!rule.calls_user_code) return all;
  context::enter(rule.context, [&] {
    for (const logic::Denial& denial : rule.denials) {
      reader::BodyContents bodies = reader::read_all_bodies(reader::analyse(logic::to_sql(denial.*part), {}));
      all.functions.merge(bodies.functions);
      all.readers.insert(all.readers.end(), bodies.readers.begin(), bodies.readers.end());
    }
  });
  return all;
}

}  // namespace

reader::BodyContents bodies_in_conditions(const Rule& rule) { return bodies_in(rule, &logic::Denial::cases); }

reader::BodyContents bodies_in_all(const Rule& rule) { return bodies_in(rule, &logic::Denial::shown); }

void refuse_hidden_reads(const Rule& rule, const reader::BodyContents& bodies, Query* written) {
  const auto reader = std::ranges::find_if(bodies.readers, &reader::TableReader::is_certain);
  // Only a write to its own table can violate a rule about changes.
  if (reader == bodies.readers.end() || rule.transition) return;
  throw UserError(sqlstate::invalid_object_definition, describe(*reader) + ", whose changes a constraint would not see",
                  remedy, reader::offset_of(written ? reader::location_of_call(written, reader->called) : -1));
}

void warn_of_hidden_reads(const Rule& rule, const reader::BodyContents& bodies) {
  std::set<Oid> named;
  for (const reader::TableReader& reader : bodies.readers) {
    if (!named.insert(reader.function).second) continue;
    pg::report(WARNING, {.sqlstate = "01000",
                         .message = "in constraint \"" + rule.name + "\", " + describe(reader),
                         .detail = rule.transition ? "A commit sees what others have committed to such a table, but "
                                                     "does not wait for one that is committing."
                                                   : "Changes to a table that only a function reads are not checked.",
                         .hint = remedy});
  }
}

}  // namespace icsimp::catalog
