#include "repair/update/spelling.h"

#include <algorithm>
#include <cctype>
#include <numeric>

namespace icsimp::repair {
namespace {

constexpr std::size_t max_compared_length = 400;
// Up to this many pairs, each key is compared with each reference. After that, only where one character less makes both
// the same.
constexpr std::size_t max_comparisons = 1000000;

// In UTF-8, a character with its continuation bytes.
std::vector<std::uint32_t> characters_of(std::string_view text) {
  std::vector<std::uint32_t> characters;
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    const bool continues = (byte & 0xC0U) == 0x80U && !characters.empty() && characters.back() >= 0xC0U;
    continues ? void(characters.back() = characters.back() << 8U | byte) : characters.push_back(byte);
  }
  return characters;
}

std::string fold(std::string_view text) {
  std::string folded;
  for (const char letter : text) {
    const bool is_space = letter == ' ' || (letter >= '\t' && letter <= '\r');
    if (!is_space) folded += letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  }
  return folded;
}

// Short texts and numbers are near each other by chance.
std::size_t edits_allowed_in(std::string_view text) {
  if (text.find_first_not_of("0123456789-.") == std::string::npos)
    return text.size() >= 6 && text[0] != '-' && text.find('.') == std::string::npos ? 1 : 0;
  const std::size_t length = characters_of(text).size();
  return length >= 8 ? 2 : length >= 4 ? 1 : 0;
}

std::vector<std::size_t> variants_of(std::string_view context, const std::string& folded) {
  const std::size_t seed = std::hash<std::string_view>()(context);
  std::vector<std::size_t> hashes{seed ^ std::hash<std::string>()(folded)};
  std::string shorter;
  for (std::size_t i = 0; i < folded.size() && folded.size() <= max_compared_length; ++i) {
    if (i == 0 || folded[i] != folded[i - 1])
      hashes.push_back(seed ^ std::hash<std::string>()((shorter = folded).erase(i, 1)));
  }
  return hashes;
}

}  // namespace

std::size_t edits_between(std::string_view one, std::string_view other, std::size_t most) {
  if (one == other) return 0;
  if (std::max(one.size(), other.size()) > max_compared_length) return most + 1;
  const std::vector<std::uint32_t> from = characters_of(one);
  const std::vector<std::uint32_t> to = characters_of(other);
  if (from.size() > to.size() + most || to.size() > from.size() + most) return most + 1;
  std::vector<std::size_t> before(to.size() + 1);
  std::vector<std::size_t> last(to.size() + 1);
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (std::size_t i = 1; i <= from.size(); ++i) {
    before.swap(last);
    last.swap(row);
    row[0] = i;
    for (std::size_t j = 1; j <= to.size(); ++j) {
      row[j] = std::min({last[j] + 1, row[j - 1] + 1, last[j - 1] + (from[i - 1] == to[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1])
        row[j] = std::min(row[j], before[j - 2] + 1);
    }
    if (std::ranges::min(row) > most) return most + 1;
  }
  return std::min(row.back(), most + 1);
}

bool look_alike(std::string_view one, std::string_view other) {
  const std::size_t most = std::max<std::size_t>(1, std::min(one.size(), other.size()) / 4);
  return std::min(one.size(), other.size()) > 1 && edits_between(fold(one), fold(other), most) <= most;
}

std::size_t NearMatches::add_reference(std::string_view context, std::string_view text) {
  const std::string name = std::to_string(context.size()) + ":" + std::string(context) + std::string(text);
  const auto [entry, is_new] = numbers_.try_emplace(name, references_.size());
  if (!is_new) return entry->second;
  references_.push_back({std::string(context), fold(text)});
  for (const std::size_t variant : variants_of(context, references_.back().folded))
    by_variant_.emplace(variant, entry->second);
  return entry->second;
}

void NearMatches::compare(Reference& reference, std::string_view key, std::string_view folded) {
  const std::size_t most = reference.best ? reference.best->edits : edits_allowed_in(reference.folded);
  const std::size_t edits = edits_between(reference.folded, folded, most);
  if (edits > most || folded.empty() || (reference.best && reference.best->key == key)) return;
  reference.is_tied = reference.best && edits == most;
  reference.best = Match{std::string(key), edits};
}

void NearMatches::offer_key(std::string_view context, std::string_view key, Effort& effort) {
  const std::string folded = fold(key);
  const auto offer_to = [&](Reference& reference) {
    effort.tick();
    if (reference.context == context) compare(reference, key, folded);
  };
  if ((comparisons_ += references_.size()) <= max_comparisons)
    return void(std::ranges::for_each(references_, offer_to));
  for (const std::size_t variant : variants_of(context, folded)) {
    const auto [first, last] = by_variant_.equal_range(variant);
    std::for_each(first, last, [&](const auto& entry) { offer_to(references_[entry.second]); });
  }
}

// A key that was not compared in full might have tied with a distant match.
std::optional<NearMatches::Match> NearMatches::match_of(std::size_t reference) const {
  const Reference& found = references_[reference];
  const bool is_unsure = found.best && found.best->edits > 1 && comparisons_ > max_comparisons;
  return found.is_tied || is_unsure ? std::nullopt : found.best;
}

}  // namespace icsimp::repair
