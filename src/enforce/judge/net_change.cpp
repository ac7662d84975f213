#include "enforce/judge/net_change.h"

#include "enforce/log/options.h"

extern "C" {
#include <utils/datum.h>
#include <utils/fmgrprotos.h>
#include <utils/numeric.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

// So many keys mean small groups, which are cheap to read. The first limit also bounds memory.
constexpr std::size_t max_groups = 20000;
constexpr std::size_t max_groups_to_look_for = 64;

RowBuffer copy_of(Row row, TupleDesc layout, std::size_t first, std::size_t count) {
  RowBuffer copy(count);
  for (std::size_t i = 0; i < count; ++i) {
    const FormData_pg_attribute& type = *TupleDescAttr(layout, first + i);
    copy.set(i, row, first + i);
    if (!copy.nulls()[i] && !type.attbyval) copy.values()[i] = call(datumCopy, copy.values()[i], false, type.attlen);
  }
  return copy;
}

// In the current memory context. `total` may be 0, for none.
Datum plus(Datum total, Datum more, int sign) {
  return call([&] {
    return DirectFunctionCall2(sign > 0 ? numeric_add : numeric_sub,
                               total ? total : NumericGetDatum(int64_to_numeric(0)), more);
  });
}

}  // namespace

bool NetChange::ByKey::operator()(Row one, Row other) const { return compare_rows(one, other, *order) < 0; }

NetChange::NetChange(Program& program, DenialProgram& denial, const Stretch& stretch, Snapshot before) {
  if (!denial.balance || !stretch.logs || !stretch.is_worth_netting || !stretch.unchecked.empty() || is_careful())
    return;
  balance_ = &*denial.balance;
  groups_ = std::map<Row, Group, ByKey>(ByKey{&balance_->key_order});
  pg::Scratch row_memory;
  for (std::size_t ledger = 0; ledger < balance_->ledgers.size(); ++ledger) {
    const std::size_t table = balance_->ledgers[ledger].table;
    for (const logic::Direction direction : {logic::Direction::gained, logic::Direction::lost}) {
      const std::size_t log = log_index(table, direction);
      const auto add_row = [&](Row row) {
        row_memory.reset();
        return add(ledger, row, direction == logic::Direction::gained ? 1 : -1);
      };
      if ((*stretch.logs)[log]->scan(program.log_layouts[table], stretch.from[log], stretch.to[log], add_row)) continue;
      balance_ = nullptr;
      return;
    }
  }
  std::size_t harmless = 0;
  for (auto& [key, group] : groups_) {
    row_memory.reset();
    group.is_harmless = is_harmless(group, groups_.size() <= max_groups_to_look_for ? before : nullptr);
    harmless += group.is_harmless ? 1 : 0;
    if (group.is_harmless && before) count(Counter::harmless_groups);
  }
  are_all_harmless_ = harmless == groups_.size();
  if (harmless == 0 && !are_all_harmless_) balance_ = nullptr;
}

bool NetChange::add(std::size_t position, Row logged, int sign) {
  BalanceProgram::Ledger& ledger = balance_->ledgers[position];
  if (!ledger.conditions.are_all_true(logged)) return true;
  const Row values = ledger.values.evaluate(logged);
  const std::size_t key_size = balance_->key_order.size();
  const std::size_t fixed_size = balance_->logic.ledgers[position].fixed.size();
  auto found = groups_.find(values);
  if (found == groups_.end()) {
    if (groups_.size() >= max_groups) return false;
    const pg::InContext lasting(memory_);
    Group group{copy_of(values, ledger.layout, 0, key_size), {}, std::vector<Amount>(balance_->logic.totals.size())};
    const Row key = group.key.row();
    found = groups_.emplace(key, std::move(group)).first;
  }
  Group& group = found->second;
  if (fixed_size > 0 && !group.fixed) {
    const pg::InContext lasting(memory_);
    group.fixed = copy_of(values, ledger.layout, key_size, fixed_size);
  }
  for (std::size_t i = 0; group.fixed && i < fixed_size; ++i) {
    group.is_harmless &= are_identical(group.fixed->row(), {values.values + key_size, values.nulls + key_size}, i,
                                       *TupleDescAttr(ledger.layout, key_size + i));
  }
  std::size_t column = key_size + fixed_size;
  for (const std::size_t total : ledger.totals) {
    const std::size_t at = column++;
    Amount& amount = group.totals[total];
    if (values.nulls[at]) continue;
    if (TupleDescAttr(ledger.layout, at)->atttypid == INT8OID) {
      amount.whole += static_cast<__int128>(DatumGetInt64(values.values[at])) * sign;
      continue;
    }
    const Datum sum = plus(amount.rest, values.values[at], sign);
    if (amount.rest) pfree(DatumGetPointer(amount.rest));
    const pg::InContext lasting(memory_);
    amount.rest = call(datumCopy, sum, false, -1);
  }
  return true;
}

bool NetChange::is_harmless(const Group& group, Snapshot before) {
  if (!group.is_harmless) return false;
  for (const logic::Balance::Comparison& comparison : balance_->logic.comparisons) {
    Amount net;
    for (const auto& [total, sign] : comparison.terms) {
      net.whole += group.totals[total].whole * sign;
      if (group.totals[total].rest) net.rest = plus(net.rest, group.totals[total].rest, sign);
    }
    int direction = net.whole > 0 ? 1 : net.whole < 0 ? -1 : 0;
    if (net.rest) {
      const auto whole = static_cast<int64>(net.whole);
      Numeric rest = call([&] { return DatumGetNumeric(net.rest); });
      if (whole != net.whole || whole == PG_INT64_MIN || numeric_is_nan(rest) || numeric_is_inf(rest)) return false;
      direction = call([&] {
        return DatumGetInt32(DirectFunctionCall2(numeric_cmp, net.rest, NumericGetDatum(int64_to_numeric(-whole))));
      });
    }
    if ((direction > 0 && !comparison.may_rise) || (direction < 0 && !comparison.may_fall)) return false;
  }
  for (std::size_t i = 0; i < balance_->witnesses.size(); ++i) {
    if (group.totals[balance_->logic.presences[i].total].whole <= 0) continue;
    if (!before || balance_->witnesses[i].for_each_row(group.key.row(), before, [](Row) { return false; }))
      return false;
  }
  return true;
}

bool NetChange::is_ledger(std::size_t table) const {
  return balance_ && std::ranges::count(balance_->ledgers, table, &BalanceProgram::Ledger::table) > 0;
}

bool NetChange::spares_all_of(std::size_t table) const { return are_all_harmless_ && is_ledger(table); }

bool NetChange::spares(std::size_t table, Row logged) {
  return is_ledger(table) && std::ranges::all_of(balance_->ledgers, [&](BalanceProgram::Ledger& ledger) {
           return ledger.table != table || !ledger.conditions.are_all_true(logged) ||
                  groups_.at(ledger.values.evaluate(logged)).is_harmless;
         });
}

}  // namespace icsimp::enforce
