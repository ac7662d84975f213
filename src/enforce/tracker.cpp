#include "enforce/tracker.h"

#include "enforce/options.h"
#include "enforce/program_cache.h"
#include "enforce/rejection.h"

namespace icsimp::enforce {

Tracker::Tracker(ProgramPtr program) : program_(std::move(program)), logs_(2 * program_->rule.tables.size()) {}

Program* Tracker::program() { return program_->outdated ? adopt(program_of(view())) : program_.get(); }

Program* Tracker::locked_program() { return adopt(locked_program_of(view())); }

// After DDL that changes which columns matter, the rows logged so far are of no use, and their stretches are
// compared in full.
Program* Tracker::adopt(ProgramPtr program) {
  if (!program || program == program_) return program.get();
  if (program->log_signature() != program_->log_signature()) {
    for (RowLog& log : logs_) log.close();
    logs_ = std::vector<RowLog>(2 * program->rule.tables.size());
    const auto unlog = [&](Progress& progress) {
      progress.baseline_table = 0;
      for (Opening* opening : {&progress.judged, &progress.pending})
        *opening = {opening->start, ends(), !opening->is_open()};
    };
    unlog(progress_);
    for (Savepoint& savepoint : savepoints_) {
      unlog(savepoint.progress);
      savepoint.ends = ends();
    }
  }
  program_ = std::move(program);
  return program_.get();
}

void Tracker::save() {
  const SubTransactionId current = GetCurrentSubTransactionId();
  if (current == TopSubTransactionId || (!savepoints_.empty() && savepoints_.back().id == current)) return;
  savepoints_.push_back({current, progress_, ends()});
}

Marks Tracker::ends() const {
  Marks marks;
  marks.reserve(logs_.size());
  for (const RowLog& log : logs_) marks.push_back(log.end());
  return marks;
}

void Tracker::open(CommandId start) {
  save();
  if (!has_pending()) progress_.pending = {start, ends()};
  progress_.pending.start = std::min(progress_.pending.start, start);
}

void Tracker::log(std::size_t table, logic::Direction direction, Row row) {
  logs_[log_index(table, direction)].append(program_->log_layouts[table], row);
}

Stretch Tracker::stretch_from(const Opening& opening) const {
  const bool logged = opening.logged && (!has_pending() || progress_.pending.logged);
  return {opening.start, after_current_command(), logged ? &logs_ : nullptr, opening.from, ends()};
}

Stretch Tracker::pending_stretch() const {
  Stretch stretch = stretch_from(progress_.pending);
  stretch.baseline = progress_.baseline;
  stretch.table = progress_.baseline_table;
  return stretch;
}

bool Tracker::can_clash() const {
  return std::ranges::any_of(program_->rule.denials,
                             [](const logic::Denial& denial) { return !denial.claims.empty(); });
}

void Tracker::judge_pending() {
  if (!locked_program()) return forget();
  const uint64 ended = judge(*program_, pending_stretch());
  save();
  Opening pending = std::exchange(progress_.pending, {});
  // With a baseline, no other writer can commit before this transaction does.
  if (std::exchange(progress_.baseline, nullptr) || !can_clash()) return;
  if (progress_.judged.is_open()) {
    progress_.judged.logged = progress_.judged.logged && pending.logged;
  } else {
    progress_.judged = std::move(pending);
    progress_.ended_when_judged = ended;
  }
}

void Tracker::validate_early() {
  if (!progress_.judged.is_open() || !locked_program()) return;
  Stretch stretch = stretch_from(progress_.judged);
  if (has_pending()) {
    stretch.end = progress_.pending.start;
    stretch.to = progress_.pending.from;
  }
  if (ended_transactions() != progress_.ended_when_judged) judge(*program_, stretch);
  save();
  progress_.judged = {};
}

void Tracker::keep_baseline(CommandId start, Oid table) {
  open(start);
  validate_early();
  if (progress_.baseline || !locked_program()) return;
  const pg::Scratch scratch;
  Snapshot before = push_state(pg::call(GetLatestSnapshot), progress_.pending.start);
  TestRun(*program_).run([&] { baselines_.push_back(std::make_unique<Baseline>(*program_, before)); });
  pop_state();
  progress_.baseline = baselines_.back().get();
  const std::vector<Feed>& feeds = program_->feeds_of(table);
  progress_.baseline_table = feeds.empty() ? 0 : feeds[0].table;
}

void Tracker::forget() {
  save();
  progress_ = {};
}

void Tracker::request_locks(CommitLocks& locks) {
  if (!locked_program()) return forget();
  // Work that was judged has locked the indexes that it needs.
  if (has_pending()) program_->lock_indexes();
  if (!progress_.baseline)
    locks.add(*program_, stretch_from(progress_.judged.is_open() ? progress_.judged : progress_.pending));
}

void Tracker::validate_at_commit() {
  if (!program_->outdated || locked_program()) {
    if (has_pending()) judge(*program_, pending_stretch());
    if (progress_.judged.is_open()) {
      const bool is_current = ended_transactions() == progress_.ended_when_judged;
      count(is_current ? Counter::commit_validations_skipped : Counter::commit_validations);
      if (!is_current) judge(*program_, stretch_from(progress_.judged));
    }
  }
  progress_ = {};
}

void Tracker::close() {
  for (RowLog& log : logs_) log.close();
  for (const auto& baseline : baselines_) baseline->close();
}

void Tracker::commit_subtransaction(SubTransactionId ending, SubTransactionId parent) {
  if (savepoints_.empty() || savepoints_.back().id != ending) return;
  const bool parent_has_one = savepoints_.size() > 1 && savepoints_[savepoints_.size() - 2].id == parent;
  savepoints_.back().id = parent;
  if (parent_has_one || parent == TopSubTransactionId) savepoints_.pop_back();
}

void Tracker::abort_subtransaction(SubTransactionId ending) {
  if (savepoints_.empty() || savepoints_.back().id != ending) return;
  progress_ = std::move(savepoints_.back().progress);
  for (std::size_t i = 0; i < logs_.size(); ++i) logs_[i].truncate(savepoints_.back().ends[i]);
  savepoints_.pop_back();
}

}  // namespace icsimp::enforce
