// What happens when a backend loads the library.
#include "commands/ddl/events.h"
#include "commands/survey/survey.h"
#include "context/fence.h"
#include "enforce/commit/transaction.h"
#include "enforce/log/options.h"
#include "enforce/log/pauses.h"
#include "enforce/monitor/usage.h"
#include "enforce/probe/program_cache.h"
#include "enforce/writes/hooks.h"

extern "C" {
#include <utils/guc.h>

PG_MODULE_MAGIC;
PGDLLEXPORT void _PG_init();  // NOLINT(bugprone-reserved-identifier)
}

namespace {

using namespace icsimp;

constexpr std::array<config_enum_entry, 4> post_test_choices{{{"auto", enforce::choose_by_cost, false},
                                                              {"simplified", enforce::choose_simplified, false},
                                                              {"full", enforce::choose_full, false},
                                                              {nullptr, 0, false}}};

constexpr std::array<config_enum_entry, 6> direct_probe_choices{{{"on", enforce::direct_on, false},
                                                                 {"off", enforce::direct_off, false},
                                                                 {"verify", enforce::direct_verified, false},
                                                                 {"true", enforce::direct_on, true},
                                                                 {"false", enforce::direct_off, true},
                                                                 {nullptr, 0, false}}};

constexpr std::array<config_enum_entry, 8> pause_points{{{"never", enforce::never, false},
                                                         {"tables_locked", enforce::tables_locked, false},
                                                         {"locked", enforce::locked, false},
                                                         {"snapshot_taken", enforce::snapshot_taken, false},
                                                         {"validated", enforce::validated, false},
                                                         {"stored", enforce::stored, false},
                                                         {"visible", enforce::visible, false},
                                                         {nullptr, 0, false}}};

void define_settings() {
  DefineCustomEnumVariable("icsimp.post_test", "Chooses between simplified tests and the full comparison.",
                           "For diagnosis. The verdict is the same.", &enforce::post_test_choice,
                           enforce::choose_by_cost, post_test_choices.data(), PGC_SUSET, GUC_NOT_IN_SAMPLE, nullptr,
                           nullptr, nullptr);
  DefineCustomEnumVariable("icsimp.direct_probes", "Lets simple tests read indexes without the executor.",
                           "For diagnosis. The verdict is the same.", &enforce::direct_probe_choice, enforce::direct_on,
                           direct_probe_choices.data(), PGC_SUSET, GUC_NOT_IN_SAMPLE, nullptr, nullptr, nullptr);
  DefineCustomEnumVariable("icsimp.pause_at", "Holds the session at a point of its commit.",
                           "For tests. It waits while another session holds the advisory lock on its process id.",
                           &enforce::pause_point, enforce::never, pause_points.data(), PGC_SUSET, GUC_NOT_IN_SAMPLE,
                           nullptr, nullptr, nullptr);
  DefineCustomBoolVariable("icsimp.track_statistics", "Counts and times the checks of each constraint.",
                           "For icsimp.stat_constraints and EXPLAIN ANALYZE.", &enforce::tracks_usage, true, PGC_SUSET,
                           GUC_NOT_IN_SAMPLE, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("icsimp.repair_time", "Sets how long a search for the fewest deletions may take.",
                          "It then gives the best that it has found.", &commands::repair_milliseconds,
                          commands::repair_milliseconds, 0, INT_MAX, PGC_USERSET, GUC_UNIT_MS | GUC_NOT_IN_SAMPLE,
                          nullptr, nullptr, nullptr);
  DefineCustomIntVariable("icsimp.repair_memory", "Sets the most memory that a search for repairs may take.", nullptr,
                          &commands::repair_kilobytes, commands::repair_kilobytes, 1024, MAX_KILOBYTES, PGC_USERSET,
                          GUC_UNIT_KB | GUC_NOT_IN_SAMPLE, nullptr, nullptr, nullptr);
}

void watch_compilation() {
  pg::check_for_interrupts();
  if (stack_is_too_deep()) pg::call(check_stack_depth);
}

}  // namespace

void _PG_init() {  // NOLINT(bugprone-reserved-identifier)
  define_settings();
  logic::set_watchdog(watch_compilation);
  context::watch_functions();
  enforce::watch_catalogs();
  enforce::watch_transactions();
  pg::entry(enforce::watch_statements);
  commands::watch_objects();
}
