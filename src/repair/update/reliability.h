#pragma once

#include "repair/update/votes.h"

// How much each row's vote counts.
namespace icsimp::repair {

// Fuller rows count more.
std::vector<float> weights_by_fullness(const Cells& cells, const std::vector<Dependency>& dependencies);

// By row: the share of its dependencies in which it is with the winner, or a negative number if none has had a contest.
std::vector<float> agreement_of_rows(const Cells& cells, const std::vector<Dependency>& dependencies,
                                     const std::vector<Votes>& votes);

// The column, such as a feed's name, whose values tell good rows from bad ones far better than chance. Null if none
// does.
const ColumnCells* source_among(const Cells& candidates, std::span<const float> agreement);

// Rows count more whose source is more often with the winner.
std::vector<float> weights_by_source(const ColumnCells& source, std::span<const float> agreement);

}  // namespace icsimp::repair
