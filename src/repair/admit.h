#pragma once

#include <span>

#include "repair/effort.h"

namespace icsimp::repair {

// As many of the items as `accepts` takes together, found by halving. It must accept none at all. Once `may_go_on` says
// no, the rest are left out.
template <typename Item, typename Accepts, typename MayGoOn>
std::vector<Item> admit(const std::vector<Item>& items, const Accepts& accepts, const MayGoOn& may_go_on) {
  std::vector<Item> admitted;
  for (std::vector<std::span<const Item>> left{items}; !left.empty() && may_go_on();) {
    const std::span<const Item> next = left.front();
    left.erase(left.begin());
    std::vector<Item> trial = admitted;
    trial.insert(trial.end(), next.begin(), next.end());
    if (accepts(trial)) {
      admitted = std::move(trial);
    } else if (next.size() > 1) {
      left.insert(left.end(), {next.first(next.size() / 2), next.subspan(next.size() / 2)});
    }
  }
  return admitted;
}

}  // namespace icsimp::repair
