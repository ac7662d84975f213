#pragma once

#include "commands/survey/survey.h"
#include "logic/shapes/agreement.h"
#include "repair/deletion/conflicts.h"
#include "repair/ranks.h"

// Reads the violations between the rows of a group, without listing their pairs.
namespace icsimp::commands {

// The groups that have two classes or more.
std::vector<repair::Agreement> read_agreements(Survey& survey, const catalog::Rule* rule,
                                               const logic::Query& disagreeing_rows);

// Gives `action` each group that is out of order, with the value of each row as text.
void read_disorders(Survey& survey, const catalog::Rule& rule, const logic::Query& ranked_rows,
                    const std::function<void(const repair::RankedGroup&, const std::vector<std::string>&)>& action);

}  // namespace icsimp::commands
