#include "repair/deletion/quotas.h"

#include <algorithm>

namespace icsimp::repair {
namespace {

constexpr std::size_t decimals = 12;
// Leaves room to add up a hundred million.
constexpr std::size_t max_whole_digits = 18;

// A row that all units have, such as the parent in a join, takes the whole group along.
void take_out_guards(Limit& group) {
  if (group.may_vanish && !group.units.empty()) {
    for (const RowId row : group.units[0].rows) {
      if (group.units.size() > 1 && std::ranges::all_of(group.units, [&](const Limit::Unit& unit) {
            return std::ranges::count(unit.rows, row) > 0;
          }))
        group.guards.push_back(row);
    }
  }
  group.guards = sorted_once(std::move(group.guards));
  for (Limit::Unit& unit : group.units) {
    unit.rows = sorted_once(std::move(unit.rows));
    std::erase_if(unit.rows, [&](RowId row) { return std::ranges::binary_search(group.guards, row); });
  }
}

}  // namespace

std::optional<Amount> parse_amount(std::string_view text) {
  const bool is_negative = text.starts_with('-');
  if (is_negative) text.remove_prefix(1);
  const std::string_view whole = text.substr(0, text.find('.'));
  const std::string_view fraction = text.substr(std::min(whole.size() + 1, text.size()));
  if (whole.empty() || whole.size() > max_whole_digits ||
      text.find_first_not_of("0123456789.") != std::string_view::npos ||
      fraction.find_first_not_of('0', decimals) != std::string_view::npos) {
    return std::nullopt;
  }
  Amount amount = 0;
  for (const char digit : whole) amount = 10 * amount + (digit - '0');
  for (std::size_t i = 0; i < decimals; ++i) amount = 10 * amount + (i < fraction.size() ? fraction[i] - '0' : 0);
  return is_negative ? -amount : amount;
}

std::vector<Limit> limits_for(Quota quota) {
  take_out_guards(quota.group);
  Amount excess = -quota.bound;
  for (const Limit::Unit& unit : quota.group.units) excess += unit.weight;
  const Amount worst = std::max(quota.may_be_above ? -excess : excess, quota.may_be_below ? excess : -excess);
  Amount slack = quota.may_be_equal ? 0 : -1;
  if (quota.tolerates_present_total && !(quota.group.may_vanish && quota.group.units.empty()))
    slack = std::max(slack, worst);
  std::vector<Limit> limits;
  if (!quota.may_be_above) limits.emplace_back(quota.group).most = quota.bound + slack;
  if (!quota.may_be_below) {
    limits.emplace_back(quota.group).most = -quota.bound + slack;
    for (Limit::Unit& unit : limits.back().units) unit.weight = -unit.weight;
  }
  return limits;
}

}  // namespace icsimp::repair
