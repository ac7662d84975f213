#include "enforce/judge/group_totals.h"

#include "enforce/judge/rejection.h"
#include "enforce/log/options.h"
#include "enforce/totals/pending_totals.h"

namespace icsimp::enforce {
namespace {

// A smaller group is as cheap to read, and without a base its writers have nothing to store.
constexpr int64 min_rows_to_keep = 32;

bool is_worth_keeping(const Tally& totals) {
  return totals.rows() >= min_rows_to_keep || post_test_choice == choose_simplified;
}

bool is_same_group(SummaryProgram& summary, const GroupKey& other, const GroupKey& key, Row values) {
  return other.bytes == key.bytes || summary.has_values(other, values);
}

Tally read_group(SummaryProgram& summary, Row key, Snapshot snapshot) {
  if (summary.value_types.empty()) {
    const std::optional<int64> rows = summary.group.count_directly(key, snapshot);
    summary.group.finish();
    if (rows) return Tally(*rows);
  }
  Tally totals;
  summary.group.for_each_row(key, snapshot, [&](Row values) {
    totals.add_row(values, summary.value_types, 1);
    return true;
  });
  return totals;
}

}  // namespace

bool has_kept_totals(const Program& program) {
  return program.totals && program.totals->stamp != no_stamp &&
         !are_totals_lost(program.rule.view, program.totals->shape);
}

GroupTotals::Stored GroupTotals::look_up(SummaryProgram& summary, const GroupKey& key, Row values) {
  Stored stored;
  TotalsTable().read(program_.rule.view, key.hash, now_, [&](TotalsEntry& entry) {
    if (!is_same_group(summary, entry.key, key, values)) return;
    if (entry.stamp == no_stamp) stored.changes.add(entry.tally, 1);
    if (entry.stamp == program_.totals->stamp) stored.base = std::move(entry.tally);
  });
  return stored;
}

void GroupTotals::add_pending(Tally& totals, int sign, SummaryProgram& summary, const GroupKey& key, Row values) const {
  read_totals_changes(program_.rule.view, key.hash, [&](const GroupKey& other, const Tally& change) {
    if (is_same_group(summary, other, key, values)) totals.add(change, sign);
  });
}

void GroupTotals::keep(SummaryProgram& summary, const GroupKey& key, Row values, Tally totals) {
  if (!is_worth_keeping(totals) || may_await_lost_changes(now_)) return;
  totals.add(look_up(summary, key, values).changes, -1);
  add_pending(totals, -1, summary, key, values);
  if (fits_in_table(key, totals))
    TotalsTable().insert(program_.rule.view, {key, program_.totals->stamp, std::move(totals)});
}

std::optional<Tally> GroupTotals::kept_totals(SummaryProgram& summary, const GroupKey& key, Row values) {
  Stored stored = look_up(summary, key, values);
  if (!stored.base) return std::nullopt;
  stored.base->add(stored.changes, 1);
  add_pending(*stored.base, 1, summary, key, values);
  return std::move(stored.base);
}

// The test's own snapshot may lack a writer that has omitted its change.
void GroupTotals::make_base(SummaryProgram& summary, const GroupKey& key, Row values) {
  if (may_await_lost_changes(now_) || !try_to_lock_for_base(program_.rule.view, key)) return;
  Snapshot later = push_state(pg::call(GetLatestSnapshot), now_->curcid);
  GroupTotals(program_, later).keep(summary, key, values, read_group(summary, values, later));
  pop_state();
}

std::optional<Tally> GroupTotals::totals_of(SummaryProgram& summary, Row key, const std::function<bool()>& may_read) {
  const std::optional<GroupKey> stored = has_kept_totals(program_) ? std::optional(summary.key_of(key)) : std::nullopt;
  if (std::optional<Tally> kept = stored ? kept_totals(summary, *stored, key) : std::nullopt) return kept;
  if (!may_read()) return std::nullopt;
  count(Counter::groups_summed);
  Tally totals = read_group(summary, key, now_);
  // The tests of a rule that only warns are rolled back.
  if (stored && !program_.rule.only_warns() && is_worth_keeping(totals) && fits_in_table(*stored, totals))
    make_base(summary, *stored, key);
  return totals;
}

bool GroupTotals::screen_out(ScreenProgram& screen, Row values, const std::function<bool()>& may_read) {
  const pg::Scratch scratch;
  RowBuffer parameters(screen.query.parameters().size());
  std::size_t next = 0;
  for (; next < screen.given; ++next) parameters.set(next, values, next);
  for (std::size_t i = 0; i < screen.keys.size(); ++i) {
    SummaryProgram& summary = program_.totals->summaries[screen.logic.groups[i].summary];
    const Row key = screen.keys[i].evaluate(values);
    std::optional<Tally> totals = totals_of(summary, key, may_read);
    if (!totals) return false;
    for (const Supposed& change : supposed_) {
      const std::optional<Row> row = change.table == summary.table ? summary.evaluate(change.row) : std::nullopt;
      if (row && summary.are_equal(*row, key))
        totals->add_row(summary.values_after_key(*row), summary.value_types, change.sign);
    }
    if (screen.logic.groups[i].is_taken_from && !totals->is_finite()) return false;
    parameters.values()[next++] = Int64GetDatum(totals->rows());
    for (std::size_t value = 0; value < summary.value_types.size(); ++value) {
      parameters.values()[next++] = Int64GetDatum(totals->count(value));
      parameters.nulls()[next] = totals->count(value) == 0;
      parameters.values()[next++] = totals->sum(value, summary.value_types[value]->id);
    }
  }
  const bool has_rows = screen.query.has_rows(parameters.row(), now_);
  screen.query.finish();
  if (!has_rows) count(Counter::screened_by_totals);
  return !has_rows;
}

void GroupTotals::keep_all(SummaryProgram& summary) {
  std::optional<GroupKey> key;
  Tally totals;
  const auto finish_group = [&] {
    RowBuffer room(summary.key_types.size());
    if (key) keep(summary, *key, summary.values_of(*key, room), totals);
    totals = {};
  };
  const pg::Arena row_memory;
  Prepared(summary.all_rows(), {}, Reach::everything).for_each_row({}, now_, [&](Row row) {
    const pg::InContext memory(row_memory.get());
    if (!key || !summary.has_values(*key, row)) {
      finish_group();
      key = summary.key_of(row);
    }
    totals.add_row(summary.values_after_key(row), summary.value_types, 1);
    MemoryContextReset(row_memory.get());
    return true;
  });
  finish_group();
}

void GroupTotals::list(SummaryProgram& summary, const std::function<void(Row key, const Tally&)>& each) {
  // Two transactions may each have stored a base, and those have one hash.
  std::vector<GroupKey> listed;
  TotalsTable().read(program_.rule.view, std::nullopt, now_, [&](TotalsEntry& entry) {
    if (entry.stamp != program_.totals->stamp || !summary.owns(entry.key)) return;
    const pg::Scratch scratch;
    RowBuffer room(summary.key_types.size());
    const Row key = summary.values_of(entry.key, room);
    std::erase_if(listed, [&](const GroupKey& other) { return other.hash != entry.key.hash; });
    if (std::ranges::any_of(listed, [&](const GroupKey& other) { return summary.has_values(other, key); })) return;
    listed.push_back(entry.key);
    entry.tally.add(look_up(summary, entry.key, key).changes, 1);
    add_pending(entry.tally, 1, summary, entry.key, key);
    if (entry.tally.rows() != 0) each(key, entry.tally);
  });
}

}  // namespace icsimp::enforce
