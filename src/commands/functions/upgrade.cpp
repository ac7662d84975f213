// What the upgrade scripts do to constraints that an earlier release stored.
#include "catalog/persistence.h"
#include "catalog/roles/default_privileges.h"
#include "catalog/roles/hidden_reads.h"
#include "catalog/roles/row_security.h"
#include "catalog/triggers.h"
#include "catalog/trust.h"
#include "pg/catalog.h"
#include "pg/memory.h"
#include "pg/subtransaction.h"

ICSIMP_FUNCTION(icsimp_upgrade_to_1_1) {
  using namespace icsimp;
  for (const Oid view : catalog::all_constraints()) {
    const pg::Scratch scratch;
    catalog::follow_row_security(view);
    const std::optional<catalog::Rule> rule = catalog::load_rule_if_sound(view);
    if (!rule) continue;
    if (catalog::coverage_of(*rule) == catalog::Coverage::enforced) catalog::update_triggers(*rule);
    catalog::warn_of_hidden_reads(*rule, catalog::bodies_in_conditions(*rule));
  }
  PG_RETURN_VOID();
}

ICSIMP_FUNCTION(icsimp_upgrade_to_1_2) {
  using namespace icsimp;
  const auto warn = [](Oid view, const std::string& what, const std::string& hint) {
    pg::report(WARNING,
               {.sqlstate = "01000", .message = "constraint " + pg::qualified_name(view) + " " + what, .hint = hint});
  };
  for (const Oid view : catalog::all_declarations()) {
    const pg::Scratch scratch;
    for (const std::string& role : catalog::limit_default_privileges(view)) {
      warn(view, "no longer gives " + role + " default privileges that its tables do not give",
           "If that role should have them, grant them on the view.");
    }
    std::optional<catalog::Rule> rule;
    const std::optional<pg::Error> error =
        pg::in_subtransaction(pg::Outcome::keep, [&] { rule = catalog::load_rule(view); });
    // Earlier releases gave a rule that calls functions only the triggers that it needed then.
    if (rule && rule->calls_user_code && catalog::owns_tables(rule->owner, *rule) &&
        catalog::coverage_of(*rule) == catalog::Coverage::enforced)
      catalog::update_triggers(*rule);
    if (error) {
      warn(view, std::string("cannot be compiled: ") + error->what(),
           "Writes to its tables fail until that is mended.");
    } else if (!rule) {
      warn(view, "is ignored, because its owner does not own its tables",
           "Drop its view, or give that to their owner.");
    } else if (!catalog::owns_tables(rule->owner, *rule)) {
      warn(view, "has an owner who could not declare it", "It is still enforced. Give its view to the tables' owner.");
    } else if (!catalog::unsafe_tables(*rule).empty()) {
      warn(view, "relies on unlogged rows, so a crash can violate it", "It is still enforced. Make the table logged.");
    }
  }
  PG_RETURN_VOID();
}
