#include "enforce/commit/tracker.h"

#include "catalog/epochs.h"
#include "catalog/table_locks.h"
#include "enforce/judge/copies.h"
#include "enforce/judge/rejection.h"
#include "enforce/log/options.h"
#include "enforce/monitor/leniency.h"
#include "enforce/monitor/warnings.h"
#include "enforce/probe/partition_locks.h"
#include "enforce/probe/program_cache.h"

extern "C" {
#include <commands/trigger.h>
}

namespace icsimp::enforce {

Tracker::Tracker(ProgramPtr program) : program_(std::move(program)) { add_missing_logs(logs_, *program_); }

bool Tracker::only_warns() const {
  return program_->outdated ? enforce::only_warns(view()) : program_->rule.only_warns();
}

// The step's subtransaction is always rolled back, so the progress that it made is carried past the rollback.
void Tracker::check_leniently(const std::function<void()>& step) {
  std::optional<Savepoint> reached;
  const bool is_done = !has_given_up(view()) && try_leniently(view(), [&] {
    step();
    reached = present();
  });
  save();
  if (is_done && reached) return restore(std::move(*reached));
  forget();
}

Program* Tracker::program() { return program_->outdated ? adopt(program_of(view())) : program_.get(); }

Program* Tracker::locked_program(Locks which) { return adopt(locked_program_of(view(), which)); }

bool Tracker::may_miss_writes() {
  return SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA || (program() && !program_->is_enforced());
}

Program* Tracker::adopt(ProgramPtr program) {
  if (!program || program == program_) return program.get();
  // After DDL that changes which columns matter, the rows logged so far are of no use, and their stretches are
  // compared in full.
  const std::vector<std::vector<Oid>> signatures = program->log_signatures();
  const std::vector<std::vector<Oid>> known = program_->log_signatures();
  if (signatures != known) {
    save();
    // A rule about changes has no full comparison. It logs its other tables only for their commit locks.
    const bool keeps_changes = program->rule.transition && program_->rule.transition && signatures[0] == known[0];
    const std::size_t kept = keeps_changes ? log_index(1, logic::Direction::gained) : 0;
    logs_.resize(kept);
    add_missing_logs(logs_, *program);
    progress_.baseline_table = 0;
    for (Opening* opening : {&progress_.judged, &progress_.pending}) {
      opening->from.resize(kept);
      opening->from.resize(logs_.size());
      if (opening->is_open() && keeps_changes) progress_.needs_all_locks = true;
      if (opening->is_open() && !keeps_changes) opening->logged = false;
    }
  }
  // The snapshot of a verdict may have shown the new epoch already.
  progress_.verdict = {};
  progress_.pending.pre_tested = 0;
  program_ = std::move(program);
  return program_.get();
}

void Tracker::save() {
  const SubTransactionId current = GetCurrentSubTransactionId();
  if (current == TopSubTransactionId || (!savepoints_.empty() && savepoints_.back().id == current)) return;
  savepoints_.push_back(present());
}

Tracker::Savepoint Tracker::present() const {
  return {GetCurrentSubTransactionId(), program_, logs_, progress_, ends()};
}

// A program that has been replaced is outdated, so the next use adopts the right one.
void Tracker::restore(Savepoint state) {
  program_ = std::move(state.program);
  logs_ = std::move(state.logs);
  progress_ = std::move(state.progress);
  for (std::size_t i = 0; i < logs_.size(); ++i) logs_[i]->truncate(state.ends[i]);
}

Marks Tracker::ends() const {
  Marks marks;
  marks.reserve(logs_.size());
  for (const auto& log : logs_) marks.push_back(log->end());
  return marks;
}

void Tracker::open(CommandId start) {
  save();
  if (!has_pending()) progress_.pending = {start, ends()};
  progress_.pending.start = std::min(progress_.pending.start, start);
  // A statement that is checked in part counts as checked.
  progress_.unchecked_statement = nullptr;
}

void Tracker::log(std::size_t table, logic::Direction direction, Row row) {
  RowLog& log = *logs_[log_index(table, direction)];
  progress_.has_changed_since_copy = has_baseline();
  const auto append = [&] { log.append(program_->log_layouts[table], row); };
  if (!program_->rule.only_warns()) return append();
  if (has_given_up(view())) return forget();
  if (!log.is_full()) return append();
  if (!try_leniently(view(), append)) forget();
}

RowLog::Mark Tracker::end_of_deletes() const { return logs_[log_index(0, logic::Direction::lost)]->end(); }

void Tracker::take_back_delete(RowLog::Mark before) {
  const std::size_t log = log_index(0, logic::Direction::lost);
  const uint64 rows = logs_[log]->end().rows;
  const Opening& pending = progress_.pending;
  if (!has_pending() || !pending.logged || pending.from[log].rows > before.rows || rows <= before.rows) return;
  if (rows == before.rows + 1) return logs_[log]->truncate(before);
  // A trigger has deleted other rows between the two halves.
  const auto erase = [&] { logs_[log]->erase(program_->log_layouts[0], before); };
  if (!program_->rule.only_warns()) return erase();
  if (!try_leniently(view(), erase)) forget();
}

void Tracker::require_state_before(CommandId start) const {
  const CommandId hidden_at = progress_.copied_at;
  if (hidden_at == InvalidCommandId || hidden_at <= start || hidden_at == GetCurrentCommandId(false) || !can_clash())
    return;
  refuse(
      program_->rule,
      UserError(sqlstate::object_in_use,
                "constraint \"" + program_->rule.name + "\" cannot see its tables as they were before this statement",
                "Run TRUNCATE or DDL on them in a statement of its own, and not from a trigger or a function."));
}

Stretch Tracker::stretch_from(const Opening& opening, CommandId end) const {
  const bool logged = opening.logged && (!has_pending() || progress_.pending.logged);
  return {opening.start, end,    logged ? &logs_ : nullptr,
          opening.from,  ends(), unchecked_spans({opening.start, end}, checked_anyway_)};
}

CommandSpans Tracker::unchecked_since_copy() const {
  return unchecked_spans({progress_.copied_at, after_current_command()}, checked_anyway_);
}

Stretch Tracker::pending_stretch() {
  Stretch stretch = stretch_from(progress_.pending, after_current_command());
  if (!has_baseline()) return stretch;
  save();
  progress_.baseline = carry_over(*program_, progress_.baseline);
  stretch.unchecked = unchecked_since_copy();
  stretch.baseline = progress_.baseline.get();
  stretch.table = progress_.baseline_table;
  return stretch;
}

bool Tracker::can_clash() const {
  // A function of a rule about changes may read tables.
  if (program_->rule.transition && program_->rule.calls_user_code) return true;
  return std::ranges::any_of(program_->rule.denials,
                             [](const logic::Denial& denial) { return !denial.claims.empty(); });
}

void Tracker::note_pre_test(uint64 ended) {
  std::optional<uint64>& all = progress_.pending.pre_tested;
  all = std::min(all.value_or(ended), ended);
}

void Tracker::note_warning_of_row() {
  save();
  progress_.has_warned_of_row = true;
}

// A copy of the violations is compared in full.
Locks Tracker::locks_for(Locks wanted) const { return has_baseline() ? Locks::all : wanted; }

std::optional<Verdict> Tracker::try_to_judge(Stretch stretch, Locks which) {
  stretch.is_complete = true;
  Verdict verdict;
  const bool is_done = lock_partitions_as_needed(program_->partitions_left_out(which), program_->outdated,
                                                 [&] { verdict = judge(*program_, stretch); });
  if (is_done && stretch.baseline) require_baseline_to_hold();
  return is_done ? std::optional(verdict) : std::nullopt;
}

// A baseline excuses a violation that another transaction has since repaired. Only a later change can bring it back.
void Tracker::require_baseline_to_hold() const {
  if (progress_.unsealed_at == 0 || !progress_.has_changed_since_copy || progress_.baseline->is_empty() ||
      progress_.unsealed_at == ended_transactions() || only_warns())
    return;
  throw UserError(sqlstate::serialization_failure,
                  "constraint \"" + program_->rule.name +
                      "\" cannot check this change, because others could write to its tables after TRUNCATE or DDL",
                  "Try again, or first lock all its tables in SHARE ROW EXCLUSIVE mode.");
}

bool Tracker::has_stopped_all_writers() const {
  const catalog::Rule& rule = program_->rule;
  const auto is_exclusive = [](Oid table) { return pg::holds({table, AccessExclusiveLock}); };
  const auto is_closed = [&](Oid table) { return is_exclusive(table) || pg::holds({table, ShareRowExclusiveLock}); };
  // A rule that can be deferred sees every write, and each of its tests locks the tables that it names.
  return std::ranges::all_of(rule.members, is_closed) ||
         (catalog::can_be_deferred(rule.declaration.timing) &&
          std::ranges::any_of(rule.tables, [&](const auto& watched) { return is_exclusive(watched.table->id); }));
}

std::optional<Verdict> Tracker::try_to_judge_pending(Locks which) {
  Stretch stretch = pending_stretch();
  // Rows that each added no violation add none together.
  const bool needs_no_test = !has_baseline() && stretch.unchecked.empty() && post_test_choice == choose_by_cost;
  const uint64 pre_tested = needs_no_test ? progress_.pending.pre_tested.value_or(0) : 0;
  return pre_tested != 0 ? Verdict{pre_tested} : try_to_judge(std::move(stretch), which);
}

void Tracker::judge_pending(Locks which) {
  if (!progress_.pending.pre_tested || has_baseline()) ++usage_of(view()).checks;
  check([&] { give_verdict(which); });
  tell_number_of_warnings(view());
}

// Work that has drawn a warning would not have come to its commit, and a second test would repeat the warning.
void Tracker::give_verdict(Locks which) {
  if (progress_.has_warned_of_row || !locked_program(locks_for(which))) return forget();
  const std::optional<Verdict> verdict = try_to_judge_pending(locks_for(which));
  if (!verdict) return give_verdict(Locks::all);
  if (verdict->has_warned) return forget();
  save();
  Opening pending = std::exchange(progress_.pending, {});
  // A baseline is made under commit locks, so nothing can have clashed by the time this transaction commits.
  if (std::exchange(progress_.baseline, nullptr) || !can_clash()) return;
  if (progress_.judged.is_open()) {
    progress_.judged.logged = progress_.judged.logged && pending.logged;
    progress_.verdict.spared_nothing = false;
  } else {
    progress_.judged = std::move(pending);
    progress_.verdict = *verdict;
  }
}

// Empty if the constraint is gone.
std::optional<CommitLocks::Held> Tracker::keep_others_out() {
  const pg::Scratch scratch;
  if (!only_warns()) {
    catalog::take_turns({view()});
    if (!locked_program()) return std::nullopt;
    // A writer that is unchecked, or that only repairs, takes no commit lock.
    std::ranges::for_each(program_->rule.members, pg::try_to_lock_out_writers);
  }
  CommitLocks locks;
  locks.add_exclusive(view());
  const CommitLocks::Held held = locks.acquire();
  return locked_program() ? std::optional(held) : std::nullopt;
}

// The one way in which a verdict becomes final without another test. A new program has set `ended` to zero.
bool Tracker::is_verdict_current(CommitLocks::Held /*held*/) const {
  return !program_->outdated && ended_transactions() == progress_.verdict.ended;
}

void Tracker::validate_early() {
  check([&] {
    const std::optional<CommitLocks::Held> held = progress_.judged.is_open() ? keep_others_out() : std::nullopt;
    if (!held) return;
    Stretch stretch = stretch_from(progress_.judged, has_pending() ? progress_.pending.start : after_current_command());
    if (has_pending()) stretch.to = progress_.pending.from;
    if (!is_verdict_current(*held)) judge(*program_, stretch);
    save();
    progress_.judged = {};
  });
}

bool Tracker::needs_old_state() const {
  return progress_.judged.is_open() || (has_pending() && (!has_baseline() || !unchecked_since_copy().empty()));
}

// No later write can change the verdict of a rule about changes, so it may as well come now.
bool Tracker::conclude_changes() {
  bool is_concluded = false;
  check([&] {
    if (!(can_clash() ? keep_others_out().has_value() : locked_program() != nullptr)) return;
    validate_early();
    if (has_pending()) judge(*program_, pending_stretch());
    save();
    progress_.pending = {};
    progress_.copied_at = GetCurrentCommandId(false);
    is_concluded = true;
  });
  return is_concluded;
}

void Tracker::secure() {
  check([&] {
    if (program_->rule.transition) return void(conclude_changes());
    validate_early();
    if (!needs_old_state() || !keep_others_out()) return;
    save();
    if (!has_baseline()) {
      progress_.unsealed_at = has_stopped_all_writers() ? 0 : ended_transactions();
      progress_.has_changed_since_copy = false;
    }
    progress_.baseline = copy_tolerated(*program_, pending_stretch());
    progress_.copied_at = GetCurrentCommandId(false);
  });
}

void Tracker::keep_baseline(CommandId start, Oid table) {
  open(start);
  progress_.has_changed_since_copy |= has_baseline() && progress_.copied_at != GetCurrentCommandId(false);
  secure();
  const std::vector<Feed>& feeds = program_->feeds_of(table);
  if (!feeds.empty()) progress_.baseline_table = feeds[0].table;
}

void Tracker::begin_unchecked(const void* statement) {
  check([&] {
    secure();
    if (!has_baseline() || progress_.unchecked_statement || !locked_program()) return;
    save();
    progress_.before_unchecked = copy_present(*program_);
    progress_.unchecked_statement = statement;
  });
}

void Tracker::end_unchecked(const void* statement) {
  if (progress_.unchecked_statement != statement) return;
  save();
  progress_.unchecked_statement = nullptr;
  const BaselinePtr before = std::exchange(progress_.before_unchecked, nullptr);
  if (!has_baseline()) return;
  // The catalogs show what DDL did only to the next command.
  pg::call(CommandCounterIncrement);
  check([&] {
    if (!locked_program()) return;
    progress_.baseline = extend_copy(*program_, progress_.baseline, before);
    progress_.copied_at = GetCurrentCommandId(false);
  });
}

void Tracker::forget() {
  save();
  progress_ = {};
}

void Tracker::request_locks(CommitLocks& locks, Locks which) {
  // A commit comes back for all locks only after it has tried with fewer.
  if (has_pending() && which != Locks::all) ++usage_of(view()).checks;
  check([&] { add_locks(locks, which); });
}

void Tracker::add_locks(CommitLocks& locks, Locks which) {
  if (!locked_program(locks_for(which))) return forget();
  // Work that was judged has locked the indexes that it needs, unless it left the partitions out.
  if (has_pending() || which == Locks::all) program_->lock_indexes(locks_for(which));
  if (has_baseline()) return;
  if (progress_.needs_all_locks) return locks.add_exclusive(view());
  const Opening& first = progress_.judged.is_open() ? progress_.judged : progress_.pending;
  Stretch all = stretch_from(first, after_current_command());
  all.is_worth_netting = has_pending() || !progress_.verdict.spared_nothing;
  // A verdict that is still to come has a start of its own.
  const bool is_one_stretch = !(has_pending() && progress_.judged.is_open());
  if (locks.add(*program_, all) || !is_one_stretch || !all.unchecked.empty() || post_test_choice == choose_full) return;
  if (progress_.judged.is_open()) count(Counter::commit_validations_skipped);
  forget();
}

bool Tracker::validate_at_commit(CommitLocks::Held held, Locks which) {
  bool is_done = true;
  check([&] { is_done = test_at_commit(held, locks_for(which)); });
  // Another rule may have the commit start again.
  if (is_done && only_warns()) forget();
  return is_done;
}

bool Tracker::test_at_commit(CommitLocks::Held held, Locks which) {
  // Compiling locks all the rule's tables, and nobody may wait for one while holding a commit lock.
  if (program_->outdated && !only_warns() &&
      (!program_->partitions_left_out(which).empty() || catalog::has_unknown_child(program_->rule)))
    return false;
  if ((program_->outdated || only_warns()) && !locked_program(which)) return true;
  if (has_pending()) {
    const std::optional<Verdict> verdict = try_to_judge(pending_stretch(), which);
    if (!verdict || verdict->has_warned) return verdict.has_value();
  }
  if (!progress_.judged.is_open()) return true;
  const bool is_current = is_verdict_current(held);
  count(is_current ? Counter::commit_validations_skipped : Counter::commit_validations);
  return is_current || try_to_judge(stretch_from(progress_.judged, after_current_command()), which);
}

void Tracker::commit_subtransaction(SubTransactionId ending, SubTransactionId parent) {
  if (savepoints_.empty() || savepoints_.back().id != ending) return;
  const bool parent_has_one = savepoints_.size() > 1 && savepoints_[savepoints_.size() - 2].id == parent;
  savepoints_.back().id = parent;
  if (parent_has_one || parent == TopSubTransactionId) savepoints_.pop_back();
}

void Tracker::abort_subtransaction(SubTransactionId ending) {
  if (savepoints_.empty() || savepoints_.back().id != ending) return;
  restore(std::move(savepoints_.back()));
  savepoints_.pop_back();
}

}  // namespace icsimp::enforce
