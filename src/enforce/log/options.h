#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

// Switches and counters for diagnosis. None of them changes a verdict.
namespace icsimp::enforce {

enum PostTestChoice { choose_by_cost, choose_simplified, choose_full };
enum DirectProbeChoice { direct_off, direct_on, direct_verified };

inline int post_test_choice = choose_by_cost;  // icsimp.post_test
inline int direct_probe_choice = direct_on;    // icsimp.direct_probes

enum class Counter {
  pre_tests,
  probes,
  direct_probes,
  narrowed_scans,
  case_lookups,
  full_comparisons,
  commit_validations,
  commit_validations_skipped,
  plans,
  compilations,
  deferral_lookups,
  careful_reruns,
  harmless_groups,
  screened_probes,
  screened_by_totals,
  groups_summed,
  verified_probes,
};

inline constexpr std::array counter_names{
    "pre_tests",       "probes",           "direct_probes",      "narrowed_scans",
    "case_lookups",    "full_comparisons", "commit_validations", "commit_validations_skipped",
    "plans",           "compilations",     "deferral_lookups",   "careful_reruns",
    "harmless_groups", "screened_probes",  "screened_by_totals", "groups_summed",
    "verified_probes"};
inline std::array<std::int64_t, counter_names.size()> counters{};

inline void count(Counter counter) { ++counters[static_cast<std::size_t>(counter)]; }

}  // namespace icsimp::enforce
