#pragma once

#include "catalog/rule.h"
#include "enforce/probe/program.h"
#include "logic/emit/group_reads.h"

// Says where a check reads a whole group, and whether `summarize` would spare it that.
namespace icsimp::commands {

// Those that no index and no totals of the rule can spare a pattern's probe.
std::vector<logic::GroupRead> groups_read_by(const catalog::Rule& rule, const enforce::PatternProgram& pattern);
// For one of the rule's own patterns.
bool would_totals_help(const catalog::Rule& rule, const logic::UpdatePattern& pattern);
// As in `all rows of entry with the same account`.
std::string describe(const logic::GroupRead& read);

void notify_of_large_groups(const catalog::Rule& rule);

// Advice is about the rule's own tests. Those of its failure sites can be a hundred times as many, and are left out.
enforce::Program program_for_advice(catalog::Rule rule);

}  // namespace icsimp::commands
