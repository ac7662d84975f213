#pragma once

#include "commands/survey/groups.h"
#include "commands/survey/native_rules.h"
#include "logic/shapes/quota.h"

namespace icsimp::commands {

// Reads what the rules and the foreign keys ask of deletions. It starts from the violations, and follows what deleting
// their rows could break. Whatever it gives must hold of every repair; for some rules that is not all that must.
class ConflictReader {
 public:
  // A denial that the conflicts may fall short of.
  struct Doubt {
    const SurveyedRule* of;
    std::size_t denial;
    bool is_monotone;  // no deletion adds a violation, and the rows of one are enough to make it
  };

  // The rows that stay, and whose reference a foreign key sets to NULL or to its default.
  struct Reset {
    const ForeignKey* key;
    logic::TablePtr table;
    repair::Rows children;
  };

  enum class Orders { as_pairs, apart };

  ConflictReader(Survey& survey, Orders orders);

  // Those that no deletion can add to.
  [[nodiscard]] const repair::Conflicts& violations() const { return violations_; }
  [[nodiscard]] const std::vector<Doubt>& doubts() const { return doubts_; }
  // For each order that is kept apart: the groups that break it.
  [[nodiscard]] const std::vector<std::vector<repair::RankedGroup>>& disorders() const { return disorders_; }
  // With `more` conflicts of the caller's.
  repair::Conflicts read_all(const repair::Conflicts& more = {});
  std::vector<Reset> resets_by(const repair::Rows& deleted);

 private:
  // A source of conflicts that grows with the rows at risk.
  struct Consequence {
    std::vector<logic::TablePtr> tables;
    std::function<repair::Conflicts(const logic::Marks&, const repair::Rows&)> read;
    bool needs_rows_at_risk;
    std::optional<std::size_t> rows_at_risk{};
    repair::Conflicts known{};
  };

  void add_denial(const SurveyedRule& surveyed, std::size_t position);
  bool add_join(const SurveyedRule& surveyed, const logic::Query& join);
  void add_foreign_keys(const repair::Rows& at_risk);
  repair::Conflicts read_support(const catalog::Rule* rule, const logic::SupportShape& shape, const logic::Marks& marks,
                                 bool takes_violations);
  repair::Conflicts read_quota(const SurveyedRule& surveyed, const logic::QuotaShape& shape, const logic::Marks& marks);

  Survey& survey_;
  Orders orders_;
  reader::SchemaReader schema_;
  std::vector<ForeignKey> unreached_keys_ = all_foreign_keys();
  std::list<std::pair<ForeignKey, logic::SupportShape>> resetting_keys_;
  repair::Conflicts violations_;
  std::vector<Consequence> consequences_;
  std::vector<Doubt> doubts_;
  std::vector<std::vector<repair::RankedGroup>> disorders_;
};

}  // namespace icsimp::commands
