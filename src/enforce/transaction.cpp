#include "enforce/transaction.h"

#include "enforce/deferral.h"
#include "enforce/program_cache.h"
#include "enforce/statements.h"

extern "C" {
#include <utils/inval.h>
}

namespace icsimp::enforce {
namespace {

// Never destroyed: the memory contexts of its programs may be gone by the time the process exits.
auto& trackers = *new std::vector<std::unique_ptr<Tracker>>;
// SET CONSTRAINTS may have run before this library was loaded.
bool modes_may_differ = true;
bool is_committing = false;

bool is_deferred(const server::Rule& rule) {
  if (!server::can_be_deferred(rule.declaration.timing)) return false;
  const std::optional<bool> mode = modes_may_differ ? ask_whether_deferred(rule.view) : std::nullopt;
  return mode.value_or(rule.declaration.timing == server::Timing::deferred);
}

// Table locks come first, so that nobody waits for one while holding a commit lock.
void validate_all() {
  is_committing = true;
  if (std::ranges::any_of(trackers, &Tracker::has_work)) {
    const pg::Scratch scratch;
    pg::call([] { PushActiveSnapshot(GetLatestSnapshot()); });
    CommitLocks locks;
    for (const auto& tracker : trackers) {
      if (tracker->has_work()) tracker->request_locks(locks);
    }
    locks.acquire();
    pg::call(AcceptInvalidationMessages);
    for (const auto& tracker : trackers) {
      if (tracker->has_work()) tracker->validate_at_commit();
    }
    pg::call(PopActiveSnapshot);
  }
  for (const auto& tracker : trackers) tracker->close();
  trackers.clear();
}

void on_transaction_event(XactEvent event, void* /*argument*/) {
  if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) return pg::entry(validate_all);
  if (event == XACT_EVENT_PARALLEL_PRE_COMMIT) return;
  trackers.clear();
  modes_may_differ = is_committing = false;
  forget_statements(InvalidSubTransactionId);
}

void on_subtransaction_event(SubXactEvent event, SubTransactionId ending, SubTransactionId parent, void* /*argument*/) {
  if (event == SUBXACT_EVENT_PRE_COMMIT_SUB) return between_statements();
  if (event == SUBXACT_EVENT_ABORT_SUB) forget_statements(ending);
  for (const auto& tracker : trackers) {
    if (event == SUBXACT_EVENT_COMMIT_SUB) tracker->commit_subtransaction(ending, parent);
    if (event == SUBXACT_EVENT_ABORT_SUB) tracker->abort_subtransaction(ending);
  }
}

}  // namespace

void watch_transactions() {
  RegisterXactCallback(on_transaction_event, nullptr);
  RegisterSubXactCallback(on_subtransaction_event, nullptr);
}

Tracker* existing_tracker_of(Oid view) {
  const auto found = std::ranges::find(trackers, view, &Tracker::view);
  return found == trackers.end() ? nullptr : found->get();
}

Tracker* tracker_of(Oid view) {
  if (Tracker* known = existing_tracker_of(view)) return known;
  ProgramPtr program = program_of(view);
  return program ? trackers.emplace_back(std::make_unique<Tracker>(std::move(program))).get() : nullptr;
}

bool has_pending_work() { return std::ranges::any_of(trackers, &Tracker::has_pending); }

void judge_due_work() {
  // Another extension's commit callback has written after ours ran.
  if (is_committing) return validate_all();
  for (const auto& tracker : trackers) {
    if (!tracker->has_pending()) continue;
    const Program* program = tracker->program();
    if (!program || !is_deferred(program->rule)) tracker->judge_pending();
  }
}

void note_set_constraints() { modes_may_differ = true; }

}  // namespace icsimp::enforce
