#pragma once

#include <chrono>
#include <list>

#include "commands/survey/reading.h"
#include "commands/survey/row_numbers.h"
#include "repair/deletion/solver.h"

namespace icsimp::commands {

inline int repair_milliseconds = 10000;     // icsimp.repair_time
inline int repair_kilobytes = 1024 * 1024;  // icsimp.repair_memory

struct SurveyedRule {
  catalog::Rule rule;
  bool is_chosen;  // its violations are to go; the others only must get no new ones
};

// One call that looks for repairs: its rules, the rows that it has met, and its limits.
class Survey final : public repair::Effort {
 public:
  Survey();

  // With no name, all that the caller may read are chosen.
  void choose_rules(const std::optional<std::string>& name);
  void add_rule(catalog::Rule rule, bool is_chosen);

  // For the reports of progress.
  void begin(std::string activity) { activity_ = std::move(activity); }
  // For the caller's own query, with the caller's rights and settings.
  void read_as_it_is(const std::string& sql, const std::function<void(enforce::Row)>& action);
  // In the context of `rule`, or else of the table that it reads, and printing values in a portable way.
  void read(const catalog::Rule* rule, const std::string& sql, const std::function<void(enforce::Row)>& action);
  void read(const catalog::Rule* rule, const logic::Query& query, const std::function<void(enforce::Row)>& action);

  void start_search();
  void check() override;
  bool needs_check() override;
  bool is_out_of_time() override;

  std::list<SurveyedRule> rules;
  RowNumbers rows;
  const repair::SolverMaker make_solver;

 private:
  using Clock = std::chrono::steady_clock;

  RowReader counting(const RowReader& action);

  std::string activity_;
  std::size_t memory_at_start_;
  std::size_t rows_read_ = 0;
  Clock::time_point start_ = Clock::now();
  Clock::time_point next_look_ = start_;
  Clock::time_point next_report_;
  std::optional<Clock::time_point> deadline_;
};

}  // namespace icsimp::commands
