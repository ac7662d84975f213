#pragma once

#include <optional>

#include "repair/update/cells.h"

namespace icsimp::repair {

// Insertions, deletions, replacements and swaps of neighbouring characters, or `most` + 1 if there are more.
std::size_t edits_between(std::string_view one, std::string_view other, std::size_t most);

// Whether one could be a mistyping of the other.
bool look_alike(std::string_view one, std::string_view other);

// Finds, for each of a few broken references, the one key that it was meant to be. The keys pass by once.
class NearMatches {
 public:
  struct Match {
    std::string key;
    std::size_t edits;  // none if only case and spaces differ
  };

  // A reference matches only the keys of its own context, such as its tenant. Returns its number.
  std::size_t add_reference(std::string_view context, std::string_view text);
  void offer_key(std::string_view context, std::string_view key, Effort& effort);
  // Empty if no key is near, or if several are as near.
  [[nodiscard]] std::optional<Match> match_of(std::size_t reference) const;

 private:
  struct Reference {
    std::string context;
    std::string folded;
    std::optional<Match> best{};
    bool is_tied = false;
  };

  void compare(Reference& reference, std::string_view key, std::string_view folded);

  std::vector<Reference> references_;
  std::unordered_map<std::string, std::size_t> numbers_;
  std::unordered_multimap<std::size_t, std::size_t> by_variant_;
  std::size_t comparisons_ = 0;
};

}  // namespace icsimp::repair
