// The compiler's passes, in order. The terms are those of Decker and Martinenghi.
#include "logic/compile.h"

#include "logic/failures/sites.h"
#include "logic/identity/identify.h"
#include "logic/normalise/differences.h"
#include "logic/normalise/fences.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/guards.h"
#include "logic/normalise/labels.h"
#include "logic/normalise/quantifiers.h"
#include "logic/normalise/split.h"
#include "logic/normalise/validate.h"
#include "logic/patterns/locks.h"
#include "logic/patterns/patterns.h"
#include "logic/shortcuts/adjacent.h"
#include "logic/shortcuts/balance.h"
#include "logic/simplify/subsume.h"

namespace icsimp::logic {

std::vector<Denial> compile_rule(const Query& rule, bool assertion, const Oracle& oracle, const Declared& declared) {
  const StepLimit limit;

  // Normalise: the integrity constraint becomes denials.
  const Query normal = fence_deep_subqueries(flatten_conditions(expand_quantifiers(flatten_conditions(rule))));
  std::vector<Denial> denials;
  for (Query& body : declared ? std::vector{as_one_denial(normal)} : split_denials(normal, assertion)) {
    require_condition(body);
    if (!declared) body = resolve_labels(expand_differences(std::move(body)), oracle);

    // Identify: what makes one case of the denial, and when a violated case gets worse.
    Denial denial = identify_violations(attach_guards(body), declared);
    require_repeatable(denial.cases);

    // Update patterns: the changes that can violate a case, and which cases each can violate.
    denial.patterns = derive_patterns(denial);

    // Simplify: never by assuming that a constraint holds, so the tests stay inconsistency-tolerant.
    drop_contradictory(denial.patterns, oracle);
    denial.subsumed = find_subsumed(denial.patterns);

    // Shortcuts: so that a test need not read a whole group.
    denial.balance = find_balance(denial);
    keep_to_adjacent_rows(denial);

    denial.claims = derive_locks(denial);

    // A row on which the denial raises an error violates it too.
    denial.failures = find_failure_sites(std::move(body), declared, denial.patterns);
    denials.push_back(std::move(denial));
  }
  // Emit: callers make pre-tests and post-tests from these, and focus each on the values that they have.
  return denials;
}

}  // namespace icsimp::logic
