#include "enforce/probe/program_cache.h"

#include "catalog/roles/evaluation.h"
#include "catalog/triggers.h"
#include "enforce/log/options.h"
#include "enforce/monitor/leniency.h"
#include "enforce/monitor/warnings.h"

extern "C" {
#include <utils/inval.h>
}

namespace icsimp::enforce {
namespace {

struct TriggerTarget {
  Oid table;
  Oid view;
  bool keeps_totals;
};

// Never destroyed: their memory contexts may be gone by the time the process exits.
auto& programs = *new std::unordered_map<Oid, ProgramPtr>;
auto& trigger_targets = *new std::unordered_map<Oid, TriggerTarget>;

// What changed while a constraint was being compiled.
struct Changes {
  static constexpr std::size_t capacity = 256;
  std::array<Oid, capacity> relations{};
  std::size_t count = 0;
  bool everything = false;
};
Changes* changes_meanwhile = nullptr;

// Invalidation callbacks only set flags: they can run in the middle of a test.
void on_relation_changed(Datum /*argument*/, Oid relation) {
  for (auto& [view, program] : programs) program->outdated |= program->depends_on(relation);
  std::erase_if(trigger_targets,
                [&](const auto& item) { return relation == InvalidOid || item.second.table == relation; });
  if (!changes_meanwhile) return;
  changes_meanwhile->everything |= changes_meanwhile->count == Changes::capacity;
  if (!changes_meanwhile->everything) changes_meanwhile->relations[changes_meanwhile->count++] = relation;
}

void on_object_changed(Datum /*argument*/, int cache, uint32 hash) {
  if (context::is_forgetting_plans()) return;
  // Every temporary table makes a type, so types are told apart.
  const bool is_one_type = cache == TYPEOID && hash != 0;
  for (auto& [view, program] : programs) program->outdated |= !is_one_type || program->depends_on_type(hash);
  if (changes_meanwhile && !is_one_type) changes_meanwhile->everything = true;
}

ProgramPtr compile(Oid view) {
  Changes changes;
  struct Watch {
    Changes* outer;
    ~Watch() { changes_meanwhile = outer; }
  } watch{std::exchange(changes_meanwhile, &changes)};

  count(Counter::compilations);
  std::optional<catalog::Rule> rule = catalog::load_rule(view);
  if (!rule) return nullptr;
  auto program = std::make_shared<Program>(std::move(*rule));
  program->outdated =
      changes.everything || std::any_of(changes.relations.begin(), changes.relations.begin() + changes.count,
                                        [&](Oid relation) { return program->depends_on(relation); });
  return programs[view] = program;
}

TriggerTarget target_of(const Trigger& trigger, Oid table) {
  if (const auto known = trigger_targets.find(trigger.tgoid); known != trigger_targets.end()) return known->second;
  const Oid view = catalog::is_ours(trigger.tgfoid) ? catalog::view_in_condition(trigger.tgqual) : InvalidOid;
  const TriggerTarget target{table, view, trigger.tgfoid == pg::extension_function("keep_totals")};
  return trigger_targets[trigger.tgoid] = target;
}

}  // namespace

void watch_catalogs() {
  CacheRegisterRelcacheCallback(on_relation_changed, 0);
  for (const int cache : {TYPEOID, PROCOID, OPEROID, NAMESPACEOID, COLLOID, ENUMOID, AUTHOID, AUTHMEMROLEMEM,
                          CASTSOURCETARGET, AMOPOPID, TSCONFIGOID, TSCONFIGMAP, TSDICTOID}) {
    CacheRegisterSyscacheCallback(cache, on_object_changed, 0);
  }
}

bool only_warns(Oid view) {
  const auto cached = programs.find(view);
  const bool is_known = cached != programs.end() && !cached->second->outdated;
  return is_known ? cached->second->rule.only_warns() : catalog::only_warns(view);
}

ProgramPtr program_of(Oid view) {
  if (const auto cached = programs.find(view); cached != programs.end()) {
    cached->second->outdated |= cached->second->is_from_standby && !RecoveryInProgress();
    if (!cached->second->outdated) return cached->second;
  }
  std::erase_if(programs, [](const auto& item) { return item.second->outdated; });
  catalog::refuse_write_by_rule();
  ProgramPtr program;
  const auto load = [&] { program = compile(view); };
  if (!catalog::only_warns(view)) {
    pg::as_last_victim(load);
  } else if (!has_given_up(view)) {
    try_leniently(view, load);
  }
  return program;
}

ProgramPtr locked_program_of(Oid view, Locks which) {
  // Once the locks are held only a new epoch matters, and no verdict is final before a commit lock has ruled that out.
  constexpr int max_attempts = 4;
  for (int attempt = 1;; ++attempt) {
    ProgramPtr program = program_of(view);
    if (program) program->lock_tables(which);
    if (!program || !program->outdated || attempt == max_attempts) return program;
  }
}

Oid view_of(const Trigger& trigger, Oid table) { return target_of(trigger, table).view; }

bool keeps_totals(const Trigger& trigger, Oid table) { return target_of(trigger, table).keeps_totals; }

}  // namespace icsimp::enforce
