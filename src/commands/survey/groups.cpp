#include "commands/survey/groups.h"

namespace icsimp::commands {

std::vector<repair::Agreement> read_agreements(Survey& survey, const catalog::Rule* rule,
                                               const logic::Query& disagreeing_rows) {
  std::vector<repair::Agreement> agreements;
  std::pair<Datum, Datum> last{};
  survey.read(rule, disagreeing_rows, [&](enforce::Row row) {
    if (row.values[1] != last.first && (agreements.empty() || agreements.back().classes.size() > 1))
      agreements.emplace_back();
    std::vector<repair::Rows>& classes = agreements.back().classes;
    if (row.values[1] != last.first) classes.clear();
    if (row.values[2] != last.second) classes.emplace_back();
    classes.back().push_back(survey.rows.number_of(*text_at(row, 0)));
    last = {row.values[1], row.values[2]};
  });
  if (!agreements.empty() && agreements.back().classes.size() < 2) agreements.pop_back();
  return agreements;
}

void read_disorders(Survey& survey, const catalog::Rule& rule, const logic::Query& ranked_rows,
                    const std::function<void(const repair::RankedGroup&, const std::vector<std::string>&)>& action) {
  repair::RankedGroup group;
  std::vector<std::string> ids;
  std::vector<std::string> texts;
  const auto finish_group = [&] {
    if (!std::ranges::is_sorted(group, {}, &repair::Ranked::value)) {
      for (std::size_t i = 0; i < group.size(); ++i) group[i].row = survey.rows.number_of(ids[i]);
      action(group, texts);
    }
    group.clear();
    ids.clear();
    texts.clear();
  };
  Datum last = 0;
  survey.read(&rule, ranked_rows, [&](enforce::Row row) {
    if (std::exchange(last, row.values[1]) != row.values[1]) finish_group();
    group.push_back({0, DatumGetInt64(row.values[2]), DatumGetInt64(row.values[3])});
    ids.emplace_back(*text_at(row, 0));
    texts.emplace_back(*text_at(row, 4));
  });
  finish_group();
}

}  // namespace icsimp::commands
