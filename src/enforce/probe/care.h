#pragma once

#include "catalog/rule.h"

// Tests run at full speed until one raises an error over a row. Then they all run again, with care.
namespace icsimp::enforce {

enum class Care {
  none,
  watchful,  // an endless recursion raises an error too
  careful,   // what would raise one is NULL, and a recursion stops at a cycle
};
inline constexpr std::size_t kinds_of_care = 3;

Care care();
inline bool is_careful() { return care() == Care::careful; }

// `tests` may run twice. A rejection is theirs to raise.
void with_care(const catalog::Rule& rule, const std::function<void()>& tests);

// The query as it runs under the present care.
std::string test_sql(const logic::Query& query);

// Whether a condition has raised it over a value, and the rule's own code is not to blame, so that every row would
// fail.
bool is_about_a_row(const ErrorData& error);

}  // namespace icsimp::enforce
