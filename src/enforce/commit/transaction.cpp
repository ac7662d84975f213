#include "enforce/commit/transaction.h"

#include "catalog/epochs.h"
#include "catalog/evaluation.h"
#include "enforce/commit/deferral.h"
#include "enforce/commit/store_totals.h"
#include "enforce/judge/conversion.h"
#include "enforce/judge/rejection.h"
#include "enforce/log/pauses.h"
#include "enforce/monitor/leniency.h"
#include "enforce/monitor/warnings.h"
#include "enforce/probe/program_cache.h"
#include "enforce/totals/pending_totals.h"
#include "pg/locks.h"

extern "C" {
#include <commands/trigger.h>
#include <storage/proc.h>
#include <utils/timeout.h>
}

namespace icsimp::enforce {
namespace {

// Emptied only when the transaction has ended, so no check can outlive its tracker.
// Never destroyed: the memory contexts of its programs may be gone by the time the process exits.
auto& trackers = *new std::vector<std::unique_ptr<Tracker>>;
// SET CONSTRAINTS may have run before this library was loaded.
bool modes_may_differ = true;
bool is_committing = false;
bool is_preparing = false;

auto& known_modes = *new std::map<Oid, bool>;
// Asking for a mode aborts a subtransaction too, so only an abort that undoes SET CONSTRAINTS may forget them.
SubTransactionId modes_set_in = InvalidSubTransactionId;

// The server stops the statement's clock before it commits, so validation gets the same time again.
class StatementClock {
 public:
  StatementClock() {
    if (restarted_) pg::call(enable_timeout_after, STATEMENT_TIMEOUT, StatementTimeout);
  }
  ~StatementClock() {
    if (restarted_) disable_timeout(STATEMENT_TIMEOUT, true);
  }
  StatementClock(const StatementClock&) = delete;
  StatementClock& operator=(const StatementClock&) = delete;

 private:
  bool restarted_ = StatementTimeout > 0 && MyBackendType == B_BACKEND && !get_timeout_active(STATEMENT_TIMEOUT);
};

// Table locks come first, so that nobody waits for one while holding a commit lock.
bool validate_with(Locks which) {
  CommitLocks locks;
  for (const auto& tracker : trackers) {
    if (tracker->has_work()) tracker->request_locks(locks, which);
  }
  for (const Oid view : catalog::rules_with_new_epoch()) locks.add_exclusive(view);
  const CommitLocks::Held held = locks.acquire();
  const bool is_done = std::ranges::all_of(
      trackers, [&](const auto& tracker) { return !tracker->has_work() || tracker->validate_at_commit(held, which); });
  if (!is_done) locks.release();
  return is_done;
}

// It runs again for whatever another extension's commit callback writes afterwards.
void validate_all() {
  const Check check = Check::outermost();
  is_committing = true;
  if (has_work() || has_pending_totals() || !catalog::rules_with_new_epoch().empty()) {
    const pg::Scratch scratch;
    pg::call([] { PushActiveSnapshot(GetLatestSnapshot()); });
    const StatementClock clock;
    if (has_pending_totals()) prepare_totals(is_preparing);
    for (Locks which = Locks::all_but_partitions; !validate_with(which); which = Locks::all) pg::check_for_interrupts();
    for (const auto& tracker : trackers) tracker->forget();
    catalog::forget_new_epochs();
    pause_at(validated);
    if (has_pending_totals()) store_totals(is_preparing);
    pause_at(stored);
    pg::call(PopActiveSnapshot);
  }
  tell_last_numbers_of_warnings();
}

// Returns false for any other event.
bool validate_before_commit(XactEvent event) {
  if (event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE) return false;
  is_preparing = event == XACT_EVENT_PRE_PREPARE;
  pg::entry(validate_all);
  return true;
}

void on_transaction_event(XactEvent event, void* /*argument*/) {
  if (validate_before_commit(event) || event == XACT_EVENT_PARALLEL_PRE_COMMIT) return;
  if (event == XACT_EVENT_COMMIT) pg::entry([] { pause_at(visible); });
  trackers.clear();
  known_modes.clear();
  modes_may_differ = is_committing = false;
  modes_set_in = InvalidSubTransactionId;
  pg::forget_held_locks();
  catalog::forget_new_epochs();
  forget_unchecked();
  forget_pending_totals(InvalidSubTransactionId);
  forget_conversions();
  forget_warnings();
  share_usage();
}

void on_subtransaction_event(SubXactEvent event, SubTransactionId ending, SubTransactionId parent, void* /*argument*/) {
  if (event == SUBXACT_EVENT_ABORT_SUB && modes_set_in >= ending) known_modes.clear();
  if (event == SUBXACT_EVENT_COMMIT_SUB) commit_pending_totals(ending, parent);
  if (event == SUBXACT_EVENT_ABORT_SUB) forget_pending_totals(ending);
  for (const auto& tracker : trackers) {
    if (event == SUBXACT_EVENT_COMMIT_SUB) tracker->commit_subtransaction(ending, parent);
    if (event == SUBXACT_EVENT_ABORT_SUB) tracker->abort_subtransaction(ending);
  }
}

}  // namespace

void watch_transactions() {
  RegisterXactCallback(on_transaction_event, nullptr);
  RegisterSubXactCallback(on_subtransaction_event, nullptr);
  forget_modes();
}

void validate_before_other_callbacks() {
  const XactCallback validate = [](XactEvent event, void* /*argument*/) { validate_before_commit(event); };
  pg::call(RegisterXactCallback, validate, nullptr);
}

Tracker* existing_tracker_of(Oid view) {
  catalog::refuse_write_by_rule();
  const auto found = std::ranges::find(trackers, view, &Tracker::view);
  return found == trackers.end() ? nullptr : found->get();
}

Tracker* tracker_of(Oid view) {
  if (Tracker* known = existing_tracker_of(view)) return known;
  prepare_to_share_usage();
  ProgramPtr program = program_of(view);
  return program ? trackers.emplace_back(std::make_unique<Tracker>(std::move(program))).get() : nullptr;
}

std::vector<Tracker*> trackers_with_work() {
  std::vector<Tracker*> found;
  for (const auto& tracker : trackers) {
    if (tracker->has_work()) found.push_back(tracker.get());
  }
  return found;
}

bool has_work() { return std::ranges::any_of(trackers, &Tracker::has_work); }

bool has_pending_work() {
  return std::ranges::any_of(trackers, &Tracker::has_pending) || (is_committing && has_pending_totals());
}

bool may_write_unchecked(bool is_nested) {
  if (is_nested && SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA) return true;
  return std::ranges::any_of(trackers,
                             [](const auto& tracker) { return tracker->has_work() && tracker->may_miss_writes(); });
}

void end_unchecked(const void* statement) {
  for (const auto& tracker : trackers) tracker->end_unchecked(statement);
}

bool is_deferred(const catalog::Rule& rule, Deferral deferral) {
  const bool initially = rule.declaration.timing == catalog::Timing::deferred;
  if (!catalog::can_be_deferred(rule.declaration.timing) || !modes_may_differ) return initially;
  if (const auto known = known_modes.find(rule.view); known != known_modes.end()) return known->second;
  if (deferral == Deferral::assume) return true;
  bool mode = initially;
  const auto ask = [&] { mode = ask_whether_deferred(rule.view).value_or(initially); };
  rule.only_warns() ? void(try_leniently(rule.view, ask)) : ask();
  return known_modes[rule.view] = mode;
}

void judge_due_work(Deferral deferral) {
  if (is_committing) return validate_all();
  const Check check = Check::outermost();
  for (const auto& tracker : trackers) {
    const catalog::Rule& rule = tracker->known_rule();
    // Its tests need a subtransaction, as asking for a mode does.
    if (deferral == Deferral::assume && (rule.tolerates_failures || tracker->only_warns())) continue;
    if (tracker->has_pending() && !is_deferred(rule, deferral))
      tracker->judge_pending(deferral == Deferral::assume ? Locks::all : Locks::all_but_partitions);
  }
}

void forget_modes() {
  modes_may_differ = true;
  modes_set_in = std::max(modes_set_in, GetCurrentSubTransactionId());
  known_modes.clear();
}

}  // namespace icsimp::enforce
