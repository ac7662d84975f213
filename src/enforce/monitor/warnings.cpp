#include "enforce/monitor/warnings.h"

#include "enforce/monitor/usage.h"
#include "pg/catalog.h"
#include "pg/subtransaction.h"

extern "C" {
#include <common/string.h>
#include <mb/pg_wchar.h>
}

namespace icsimp::enforce {
namespace {

constexpr int64 max_shown = 5;

struct Warned {
  int64 found = 0;
  int64 told = 0;  // the last number that was given
  CommandId gave_up_in = InvalidCommandId;
};
auto& warned = *new std::map<Oid, Warned>;

// A subtransaction moves the transaction's counter on in the middle of a statement.
CommandId running_command() { return ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : InvalidCommandId - 1; }

// A character that the client's encoding lacks would turn the warning into an error.
void warn(pg::Report warning) {
  for (std::string* text :
       {&warning.message, &warning.detail, &warning.hint, &warning.schema, &warning.table, &warning.constraint}) {
    if (pg_get_client_encoding() == GetDatabaseEncoding() || pg_is_ascii(text->c_str())) continue;
    const auto convert = [&] { pg::call(pg_server_to_client, text->c_str(), static_cast<int>(text->size())); };
    if (pg::in_subtransaction(pg::Outcome::keep, convert))
      std::ranges::replace_if(
          *text, [](char byte) { return IS_HIGHBIT_SET(byte); }, '?');
  }
  pg::report(WARNING, warning);
}

void tell_number(Oid view, Warned& so_far) {
  if (so_far.found <= std::max(max_shown, so_far.told)) return;
  so_far.told = so_far.found;
  const std::string name = pg::relation_name(view);
  if (name.empty()) return;
  warn({.sqlstate = "23514",
        .message = std::to_string(so_far.found) + " new violations of constraint \"" + name +
                   "\" in this transaction, of which " + std::to_string(so_far.found - max_shown) + " are not shown",
        .constraint = name});
}

}  // namespace

std::size_t warnings_left(Oid view) {
  return static_cast<std::size_t>(std::max<int64>(0, max_shown - warned[view].found));
}

void warn_of_violations(Oid view, const std::vector<pg::Report>& shown, int64 found) {
  warned[view].found += found;
  usage_of(view).warnings += found;
  for (const pg::Report& report : shown) warn(report);
}

void tell_number_of_warnings(Oid view) {
  const auto so_far = warned.find(view);
  if (so_far != warned.end() && so_far->second.found >= 10 * so_far->second.told) tell_number(view, so_far->second);
}

void tell_last_numbers_of_warnings() {
  for (auto& [view, so_far] : warned) tell_number(view, so_far);
}

void warn_of_giving_up(Oid view, const std::string& cause) {
  if (has_given_up(view)) return;
  ++usage_of(view).warnings;
  if (std::exchange(warned[view].gave_up_in, running_command()) != InvalidCommandId) return;
  const std::string name = pg::relation_name(view);
  warn({.sqlstate = "01000",
        .message = "constraint \"" + name + "\" could not check this change: " + cause,
        .hint = "The change is accepted, because the constraint only warns.",
        .constraint = name});
}

bool has_given_up(Oid view) {
  const auto so_far = warned.find(view);
  return so_far != warned.end() && so_far->second.gave_up_in == running_command();
}

void refuse(const catalog::Rule& rule, const UserError& error) {
  if (!rule.only_warns()) throw UserError(error);
  warn_of_giving_up(rule.view, error.what());
}

void forget_warnings() { warned.clear(); }

}  // namespace icsimp::enforce
