#include "enforce/totals/pending_totals.h"

namespace icsimp::enforce {
namespace {

// Past either, reading each group once more is the better bargain.
constexpr std::size_t max_pending_bytes = std::size_t{24} * 1024 * 1024;
constexpr std::size_t max_layers = 256;
constexpr std::size_t bytes_per_group = 256;

struct RuleChanges {
  std::optional<uint64> shape;
  bool is_lost = false;
  std::size_t bytes = 0;
  std::unordered_multimap<int64, std::pair<GroupKey, Tally>> groups;
};

// The changes that one rollback would undo.
struct Layer {
  SubTransactionId subtransaction;
  std::map<Oid, RuleChanges> rules{};
};

auto& layers = *new std::vector<Layer>;

void lose(RuleChanges& changes) { changes = {.shape = {}, .is_lost = true, .bytes = 0, .groups = {}}; }

// `add` changes the group's tally.
template <typename Add>
void change_group(RuleChanges& changes, const GroupKey& key, const Add& add) {
  const auto [first, last] = changes.groups.equal_range(key.hash);
  auto group = std::find_if(first, last, [&](const auto& each) { return each.second.first.bytes == key.bytes; });
  if (group == last) {
    group = changes.groups.emplace(key.hash, std::pair(key, Tally()));
    changes.bytes += bytes_per_group + key.bytes.size();
  }
  Tally& tally = group->second.second;
  changes.bytes -= tally.encoded_size();
  add(tally);
  changes.bytes += tally.encoded_size();
  if (!fits_in_table(key, tally)) lose(changes);
}

void merge(RuleChanges& into, RuleChanges& from) {
  if (into.is_lost || from.is_lost || (into.shape && into.shape != from.shape)) return lose(into);
  // Until all is merged, an error must leave the totals lost.
  RuleChanges merged = std::exchange(into, {});
  into.is_lost = true;
  merged.shape = from.shape;
  for (const auto& entry : from.groups) {
    if (!merged.is_lost)
      change_group(merged, entry.second.first, [&](Tally& tally) { tally.add(entry.second.second, 1); });
  }
  into = std::move(merged);
}

// Adding up can fail, so the layers of committed subtransactions are merged only here.
Layer& present_layer() {
  while (layers.size() > 1 && layers.back().subtransaction == layers[layers.size() - 2].subtransaction) {
    for (auto& [view, changes] : layers.back().rules) merge(layers[layers.size() - 2].rules[view], changes);
    layers.pop_back();
  }
  const SubTransactionId present = GetCurrentSubTransactionId();
  return !layers.empty() && layers.back().subtransaction == present ? layers.back()
                                                                    : layers.emplace_back(Layer{present});
}

std::size_t pending_bytes() {
  std::size_t bytes = 0;
  for (const Layer& layer : layers) {
    for (const auto& [view, changes] : layer.rules) bytes += changes.bytes;
  }
  return bytes;
}

}  // namespace

void note_totals_change(Oid view, uint64 shape, const GroupKey& key, Row values, const Types& types, int sign) {
  if (are_totals_lost(view, shape)) return;
  RuleChanges& changes = present_layer().rules[view];
  if (changes.is_lost) return;
  changes.shape = shape;
  change_group(changes, key, [&](Tally& tally) { tally.add_row(values, types, sign); });
  if (layers.size() > max_layers || pending_bytes() > max_pending_bytes) lose(changes);
}

void lose_totals(Oid view) { lose(present_layer().rules[view]); }

bool are_totals_lost(Oid view, std::optional<uint64> shape) {
  return std::ranges::any_of(layers, [&](const Layer& layer) {
    const auto found = layer.rules.find(view);
    return found != layer.rules.end() && (found->second.is_lost || (shape && found->second.shape != shape));
  });
}

void read_totals_changes(Oid view, std::optional<int64> hash, const ChangeReader& each) {
  for (const Layer& layer : layers) {
    const auto found = layer.rules.find(view);
    if (found == layer.rules.end()) continue;
    const auto& groups = found->second.groups;
    const auto [first, last] = hash ? groups.equal_range(*hash) : std::pair(groups.begin(), groups.end());
    std::for_each(first, last, [&](const auto& group) { each(group.second.first, group.second.second); });
  }
}

bool has_pending_totals() { return !layers.empty(); }

std::set<Oid> views_with_pending_totals() {
  std::set<Oid> views;
  if (!layers.empty()) present_layer();
  for (const Layer& layer : layers) {
    for (const auto& [view, changes] : layer.rules) views.insert(view);
  }
  return views;
}

void commit_pending_totals(SubTransactionId ending, SubTransactionId parent) {
  for (auto layer = layers.rbegin(); layer != layers.rend() && layer->subtransaction == ending; ++layer)
    layer->subtransaction = parent;
}

void forget_pending_totals(SubTransactionId aborted) {
  while (!layers.empty() && layers.back().subtransaction >= aborted) layers.pop_back();
}

}  // namespace icsimp::enforce
