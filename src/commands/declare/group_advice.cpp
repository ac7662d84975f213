#include "commands/declare/group_advice.h"

#include "catalog/evaluation.h"
#include "commands/declare/crowded_groups.h"
#include "logic/summarize.h"

namespace icsimp::commands {

std::vector<logic::GroupRead> groups_read_by(const catalog::Rule& rule, const enforce::PatternProgram& pattern) {
  if (!rule.keeps_totals || !pattern.by_totals)
    return logic::group_reads_of(pattern.probe.final_query(), !pattern.probe.screens().empty());
  // What is taken from a total is only the later rows.
  const std::vector<logic::TotalsScreen::Group>& groups = pattern.by_totals->logic.groups;
  if (std::ranges::any_of(groups, &logic::TotalsScreen::Group::is_taken_from)) return {};
  return logic::group_reads_of(pattern.by_totals->query.final_query(), false);
}

bool would_totals_help(const catalog::Rule& rule, const logic::UpdatePattern& pattern) {
  if (rule.declaration.summarize || rule.transition) return false;
  const auto has_pattern = [&](const logic::Denial& denial) {
    return std::ranges::any_of(denial.patterns, [&](const logic::UpdatePattern& own) { return &own == &pattern; });
  };
  std::vector<logic::Denial> alone(1);
  alone[0].watched = std::ranges::find_if(rule.denials, has_pattern)->watched;
  alone[0].patterns = {pattern};
  return !logic::summarize(alone, rule.tolerates_failures).empty() && alone[0].patterns[0].by_totals;
}

enforce::Program program_for_advice(catalog::Rule rule) {
  for (logic::Denial& denial : rule.denials) denial.failures.clear();
  return enforce::Program(std::move(rule));
}

std::string describe(const logic::GroupRead& read) {
  std::string key;
  for (const logic::Expr& column : read.key) key += (key.empty() ? " with the same " : ", ") + column->text;
  return "all rows of " + read.table.table->name + key;
}

void notify_of_large_groups(const catalog::Rule& rule) {
  if (rule.declaration.summarize && !rule.keeps_totals) {
    pg::report(NOTICE, {.message = "constraint \"" + rule.name + "\" has no totals to keep",
                        .detail = "summarize serves count, sum and avg over one permanent table's rows with a key."});
  }
  enforce::Program program = program_for_advice(rule);
  std::set<std::string> said;
  for (const enforce::DenialProgram& denial : program.own_denials()) {
    for (std::size_t i = 0; i < denial.patterns.size() && (i == 0 || !rule.transition); ++i) {
      const logic::UpdatePattern& pattern = denial.logic.patterns[i];
      // A full comparison has had its warning.
      if (denial.patterns[i].subsumed || !pattern.obstacle.empty()) continue;
      for (const logic::GroupRead& read : groups_read_by(rule, denial.patterns[i])) {
        bool is_large = false;
        catalog::as_owner(rule, [&] { is_large = !read.key.empty() && is_crowded(read.table, read.key); });
        if (!is_large || !said.insert(describe(read)).second) continue;
        pg::report(NOTICE, {.message = "constraint \"" + rule.name + "\" reads a large group for a write",
                            .detail = "A check may read " + describe(read) + ".",
                            .hint = would_totals_help(program.rule, pattern)
                                        ? "Declare it with summarize => true to keep each group's totals."
                                        : "No index or option avoids that for this form of rule."});
      }
    }
  }
}

}  // namespace icsimp::commands
