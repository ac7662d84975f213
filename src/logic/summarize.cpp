#include "logic/summarize.h"

#include "logic/emit/post_test.h"
#include "logic/failures/fails.h"
#include "logic/shortcuts/later_rows.h"
#include "logic/shortcuts/totals.h"

namespace icsimp::logic {

std::vector<Summary> summarize(std::vector<Denial>& denials, bool tolerates_failures) {
  std::vector<Summary> summaries;
  for (Denial& denial : denials) {
    keep_to_later_rows(denial);
    for (UpdatePattern& pattern : denial.patterns) {
      const PostTest test = derive_post_test(pattern, {});
      if (tolerates_failures || !has_node(test.probe, is_fallible))
        pattern.by_totals = screen_by_totals(test.probe, test.values.size(), summaries);
    }
  }
  return summaries;
}

}  // namespace icsimp::logic
