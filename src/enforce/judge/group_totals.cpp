#include "enforce/judge/group_totals.h"

#include "enforce/log/options.h"
#include "enforce/totals/pending_totals.h"

namespace icsimp::enforce {
namespace {

// A smaller group is as cheap to read, and without a base it leaves nothing behind when it goes.
constexpr int64 min_rows_to_keep = 32;

bool is_worth_keeping(const Tally& totals) {
  return totals.rows() >= min_rows_to_keep || post_test_choice == choose_simplified;
}

}  // namespace

bool has_kept_totals(const Program& program) {
  return program.totals && program.totals->stamp != no_stamp &&
         !are_totals_lost(program.rule.view, program.totals->shape);
}

GroupTotals::Kept GroupTotals::look_up(SummaryProgram& summary, const GroupKey& key, Row values) {
  const auto is_wanted = [&](const GroupKey& other) {
    return other.bytes == key.bytes || summary.has_values(other, values);
  };
  Kept kept;
  TotalsTable().read(program_.rule.view, key.hash, now_, [&](TotalsEntry& entry) {
    if (entry.stamp == no_stamp && is_wanted(entry.key)) kept.changes.add(entry.tally, 1);
    if (entry.stamp == program_.totals->stamp && is_wanted(entry.key)) kept.base = std::move(entry.tally);
  });
  read_totals_changes(program_.rule.view, key.hash, [&](const GroupKey& other, const Tally& change) {
    if (is_wanted(other)) kept.changes.add(change, 1);
  });
  return kept;
}

void GroupTotals::keep(const GroupKey& key, Tally totals, const Kept& kept) {
  totals.add(kept.changes, -1);
  if (fits_in_table(key, totals) && !may_await_lost_changes(now_))
    TotalsTable().insert(program_.rule.view, {key, program_.totals->stamp, std::move(totals)});
}

std::optional<Tally> GroupTotals::totals_of(SummaryProgram& summary, Row key, const std::function<bool()>& may_read) {
  const std::optional<GroupKey> stored = has_kept_totals(program_) ? std::optional(summary.key_of(key)) : std::nullopt;
  Kept kept = stored ? look_up(summary, *stored, key) : Kept();
  if (kept.base) {
    kept.base->add(kept.changes, 1);
    return std::move(kept.base);
  }
  if (!may_read()) return std::nullopt;
  count(Counter::groups_summed);
  Tally totals;
  summary.group.for_each_row(key, now_, [&](Row values) {
    totals.add_row(values, summary.value_types, 1);
    return true;
  });
  if (stored && is_worth_keeping(totals)) keep(*stored, totals, kept);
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
    if (key && is_worth_keeping(totals)) keep(*key, totals, look_up(summary, *key, summary.values_of(*key, room)));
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
    if (entry.tally.rows() != 0) each(key, entry.tally);
  });
}

}  // namespace icsimp::enforce
