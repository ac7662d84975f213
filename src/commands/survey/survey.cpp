#include "commands/survey/survey.h"

#include <malloc.h>

#include "catalog/roles/evaluation.h"
#include "catalog/triggers.h"
#include "commands/declare/declare.h"
#include "logic/emit/print_sql.h"
#include "pg/memory.h"
#include "pg/settings.h"

namespace icsimp::commands {
namespace {

constexpr std::chrono::milliseconds time_between_looks{20};
constexpr std::chrono::seconds time_between_reports{5};

// The server's contexts, our containers and the solver all take their memory from there.
std::size_t allocated_bytes() {
  const struct mallinfo2 heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
}

std::unique_ptr<repair::Solver> load_solver() {
  static auto* const make = reinterpret_cast<repair::Solver* (*)()>(reinterpret_cast<void (*)()>(
      pg::call(load_external_function, "$libdir/icsimp_solver", "icsimp_new_solver", true, nullptr)));
  return std::unique_ptr<repair::Solver>(make());
}

std::string room_for_sorting() {
  return std::to_string(std::max(64, std::min(std::max(work_mem, 64 * 1024), repair_kilobytes / 16)));
}

}  // namespace

Survey::Survey()
    : make_solver(load_solver), memory_at_start_(allocated_bytes()), next_report_(start_ + time_between_reports) {}

void Survey::add_rule(catalog::Rule rule, bool is_chosen) {
  for (const catalog::WatchedTable& watched : rule.tables)
    rows.add_table(rule.is_stand_in(watched.table) ? rule.transition->table : watched.table);
  rules.push_back({std::move(rule), is_chosen});
}

void Survey::choose_rules(const std::optional<std::string>& name) {
  const Oid named = name ? find_constraint(*name) : InvalidOid;
  if (name) add_rule(find_rule(*name), true);
  for (const Oid view : catalog::all_constraints()) {
    std::optional<catalog::Rule> rule = view == named ? std::nullopt : catalog::load_rule_if_sound(view);
    const bool forbids_nothing =
        rule && rule->transition && (rule->only_warns() || catalog::coverage_of(*rule) != catalog::Coverage::enforced);
    if (rule && !forbids_nothing && may_read_tables(*rule) &&
        (!name || catalog::coverage_of(*rule) != catalog::Coverage::incomplete))
      add_rule(std::move(*rule), !name);
  }
}

RowReader Survey::counting(const RowReader& action) {
  check();
  return [&](enforce::Row row) {
    ++rows_read_;
    tick();
    action(row);
  };
}

void Survey::read_as_it_is(const std::string& sql, const RowReader& action) {
  // A policy that hid rows would make a result silently short.
  pg::with_settings({{"work_mem", room_for_sorting().c_str()}, {"row_security", "off"}},
                    [&] { read_rows(sql, counting(action)); });
}

void Survey::read(const catalog::Rule* rule, const std::string& sql, const RowReader& action) {
  static const pg::Settings portable{{"DateStyle", "ISO"}, {"IntervalStyle", "postgres"}};
  Rules all;
  for (const SurveyedRule& surveyed : rules) all.push_back(&surveyed.rule);
  pg::with_settings({{"work_mem", room_for_sorting().c_str()}}, [&] {
    if (!rule) return pg::with_settings(portable, [&] { read_tables(sql, all, counting(action)); });
    catalog::evaluate_for_caller(*rule, [&] {
      const bool needs_own_style = rule->calls_user_code || rule->depends_on_settings;
      pg::with_settings(needs_own_style ? pg::Settings() : portable, [&] { read_rows(sql, counting(action)); });
    });
  });
}

void Survey::read(const catalog::Rule* rule, const logic::Query& query,
                  const std::function<void(enforce::Row)>& action) {
  read(rule, logic::to_sql(query), action);
}

void Survey::start_search() {
  if (!deadline_) deadline_ = Clock::now() + std::chrono::milliseconds(repair_milliseconds);
}

bool Survey::is_out_of_time() { return deadline_ && Clock::now() > *deadline_; }

bool Survey::needs_check() {
  const Clock::time_point now = Clock::now();
  if (InterruptPending || now > next_report_) return true;
  if (now < next_look_) return false;
  const bool is_over =
      allocated_bytes() > memory_at_start_ + std::size_t{1024} * static_cast<std::size_t>(repair_kilobytes);
  // Looking takes longer as the heap grows, and must stay a small part of the work.
  if (!is_over) next_look_ = Clock::now() + time_between_looks + 20 * (Clock::now() - now);
  return is_over;
}

void Survey::check() {
  pg::check_for_interrupts();
  if (const Clock::time_point now = Clock::now(); now > next_report_) {
    next_report_ = now + time_between_reports;
    const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(now - start_).count();
    pg::report(NOTICE, {.message = activity_ + ": " + std::to_string(rows_read_) + " rows read in " +
                                   std::to_string(seconds) + " s"});
  }
  if (!needs_check() || InterruptPending || Clock::now() > next_report_) return;
  throw UserError(
      sqlstate::program_limit_exceeded,
      activity_ + " needs more than icsimp.repair_memory, which is " + std::to_string(repair_kilobytes / 1024) + " MB",
      "Raise that setting, or take one constraint at a time.");
}

}  // namespace icsimp::commands
