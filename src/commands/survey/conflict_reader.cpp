#include "commands/survey/conflict_reader.h"

#include "commands/survey/supposition.h"
#include "logic/shapes/joins.h"
#include "pg/catalog.h"
#include "pg/settings.h"
#include "repair/deletion/quotas.h"

namespace icsimp::commands {
namespace {

// A longer chain of references is followed by reading its tables whole.
constexpr int max_rounds = 8;

repair::Rows rows_at_risk_in(const repair::Conflicts& all) {
  repair::Rows rows = repair::rows_of(repair::Conflicts{{}, all.agreements, all.limits});
  for (const repair::Conflict& conflict : all.conflicts)
    rows.insert(rows.end(), conflict.rows.begin(), conflict.rows.end());
  return repair::sorted_once(std::move(rows));
}

bool deletions_matter_to(const logic::Denial& denial) {
  return std::ranges::count(denial.patterns, logic::Direction::lost, &logic::UpdatePattern::direction) > 0;
}

// Whether a violation lasts as long as all its rows do.
bool rests_on_its_rows(const logic::Query& query) {
  const auto is_closed = [](const logic::Source& source) {
    return source.sides.empty() &&
           (!source.query || (logic::is_one_plain_group(*source.query) && rests_on_its_rows(*source.query)));
  };
  const auto is_subquery = [](const logic::Node& node) { return node.query != nullptr; };
  return std::ranges::all_of(query.from.sources, is_closed) && !logic::has_node(query, is_subquery);
}

}  // namespace

ConflictReader::ConflictReader(Survey& survey, Orders orders) : survey_(survey), orders_(orders) {
  for (const SurveyedRule& surveyed : survey.rules) {
    const catalog::Rule& rule = surveyed.rule;
    survey.begin("reading the violations of \"" + rule.name + "\"");
    for (std::size_t i = 0; !rule.transition && i < rule.denials.size(); ++i) add_denial(surveyed, i);
    if (!rule.transition) continue;
    const auto read_frozen = [&](const logic::Marks&, const repair::Rows& at_risk) {
      repair::Conflicts frozen;
      for (const repair::RowId row : Supposition(survey_, at_risk).rows_rejected_by(rule))
        frozen.add(repair::Conflict{{}, {{row}}});
      return frozen;
    };
    consequences_.push_back({{rule.transition->table}, read_frozen, true});
  }
}

void ConflictReader::add_denial(const SurveyedRule& surveyed, std::size_t position) {
  const logic::Denial& denial = surveyed.rule.denials[position];
  if (!surveyed.is_chosen && !deletions_matter_to(denial)) return;
  bool is_exact = true;
  for (const logic::Query& join : logic::as_joins({.from = denial.identities.from}))
    is_exact &= add_join(surveyed, join);
  if (!is_exact)
    doubts_.push_back({&surveyed, position, !deletions_matter_to(denial) && rests_on_its_rows(denial.identities)});
}

// Returns whether its conflicts are sure to be all.
bool ConflictReader::add_join(const SurveyedRule& surveyed, const logic::Query& join) {
  const catalog::Rule* rule = &surveyed.rule;
  if (const std::optional<logic::AgreementShape> shape = logic::agreement_of(join)) {
    if (surveyed.is_chosen)
      violations_.add(repair::Conflicts{{}, read_agreements(survey_, rule, logic::disagreeing_rows(*shape)), {}});
    return true;
  }
  if (const std::optional<logic::OrderShape> shape = logic::order_of_rows(join); shape && orders_ == Orders::apart) {
    if (!surveyed.is_chosen) return true;
    std::vector<repair::RankedGroup>& groups = disorders_.emplace_back();
    read_disorders(survey_, *rule, logic::ranked_rows(*shape, shape->first, shape->second),
                   [&](const repair::RankedGroup& group, const auto&) { groups.push_back(group); });
    return true;
  }
  if (const std::optional<logic::SupportShape> shape = logic::support_of(join)) {
    const auto read = [this, rule, shape, &surveyed](const logic::Marks& marks, const repair::Rows&) {
      return read_support(rule, *shape, marks, surveyed.is_chosen);
    };
    std::vector<logic::TablePtr> tables;
    for (const logic::Block& support : shape->supports)
      std::ranges::copy(logic::tables_of(support), std::back_inserter(tables));
    if (!shape->supports.empty()) consequences_.push_back({tables, read, !surveyed.is_chosen});
    if (shape->supports.empty() && surveyed.is_chosen) violations_.add(read(nullptr, {}));
    return true;
  }
  if (const std::optional<logic::QuotaShape> shape = logic::quota_of(join)) {
    const auto read = [this, shape, &surveyed](const logic::Marks& marks, const repair::Rows&) {
      return read_quota(surveyed, *shape, marks);
    };
    if (!shape->only_falls) consequences_.push_back({logic::tables_of(shape->members), read, !surveyed.is_chosen});
    if (shape->only_falls && surveyed.is_chosen) violations_.add(read(nullptr, {}));
  }
  return false;
}

repair::Conflicts ConflictReader::read_support(const catalog::Rule* rule, const logic::SupportShape& shape,
                                               const logic::Marks& marks, bool takes_violations) {
  std::map<std::pair<repair::Rows, std::string>, std::vector<repair::Rows>> supports;
  survey_.read(rule, logic::supported_rows(shape, marks), [&](enforce::Row row) {
    std::vector<repair::Rows>& own =
        supports[{survey_.rows.numbers_of(*text_at(row, 0)), std::string(*text_at(row, 1))}];
    if (const std::optional<std::string_view> ids = text_at(row, 2)) own.push_back(survey_.rows.numbers_of(*ids));
  });
  repair::Conflicts found;
  for (auto& [violation, excuses] : supports) {
    if (takes_violations || !excuses.empty()) found.add(repair::Conflict{violation.first, std::move(excuses)});
  }
  return found;
}

repair::Conflicts ConflictReader::read_quota(const SurveyedRule& surveyed, const logic::QuotaShape& shape,
                                             const logic::Marks& marks) {
  using logic::Relation;
  const Relation relation = shape.violated_if;
  repair::Conflicts found;
  survey_.read(&surveyed.rule, logic::groups_at_stake(shape, marks), [&](enforce::Row row) {
    const std::optional<repair::Amount> bound = repair::parse_amount(text_at(row, 2).value_or(""));
    const std::optional<std::string_view> padded = text_at(row, 3);
    const bool goes_with_its_rows = shape.is_padded ? !padded : shape.goes_with_its_rows;
    repair::Quota quota{.group = {survey_.rows.numbers_of(std::string(text_at(row, 0).value_or("")) + " " +
                                                          std::string(padded.value_or(""))),
                                  {},
                                  0,
                                  shape.is_null_when_empty || goes_with_its_rows},
                        .bound = bound.value_or(0),
                        .may_be_below = relation == Relation::greater || relation == Relation::greater_equal,
                        .may_be_equal = relation != Relation::greater_equal && relation != Relation::less_equal,
                        .may_be_above = relation == Relation::less || relation == Relation::less_equal,
                        .tolerates_present_total = !surveyed.is_chosen};
    for (const std::string_view unit : split(text_at(row, 1).value_or(""), ';')) {
      const std::optional<repair::Amount> weight = repair::parse_amount(unit.substr(unit.find('=') + 1));
      // Such a group is left to the test of the result.
      if (!weight) return;
      quota.group.units.push_back({survey_.rows.numbers_of(unit.substr(0, unit.find('='))), *weight});
    }
    if (bound) std::ranges::move(repair::limits_for(std::move(quota)), std::back_inserter(found.limits));
  });
  return found;
}

void ConflictReader::add_foreign_keys(const repair::Rows& at_risk) {
  std::set<Oid> tables;
  for (const repair::RowId row : at_risk) tables.insert(survey_.rows.relation_of(row));
  std::erase_if(unreached_keys_, [&](const ForeignKey& key) {
    if (std::ranges::none_of(pg::family_of(key.parent, NoLock), [&](Oid member) { return tables.contains(member); }))
      return false;
    const logic::SupportShape shape = shape_of(key, schema_);
    survey_.rows.add_table(shape.rows.sources[0].table);
    survey_.rows.add_table(shape.supports[0].sources[0].table);
    if (!key.reset_columns.empty()) {
      resetting_keys_.emplace_back(key, shape);
      return true;
    }
    const auto read = [this, shape](const logic::Marks& marks, const repair::Rows&) {
      return read_support(nullptr, shape, marks, false);
    };
    consequences_.push_back({logic::tables_of(shape.supports[0]), read, true});
    return true;
  });
}

std::vector<ConflictReader::Reset> ConflictReader::resets_by(const repair::Rows& deleted) {
  std::vector<Reset> resets;
  for (const auto& [key, shape] : resetting_keys_) {
    Reset& reset = resets.emplace_back(Reset{&key, shape.rows.sources[0].table, {}});
    for (const repair::Conflict& link : read_support(nullptr, shape, survey_.rows.marks_of(deleted), false).conflicts) {
      if (!std::ranges::binary_search(deleted, link.rows[0])) reset.children.push_back(link.rows[0]);
    }
  }
  return resets;
}

repair::Conflicts ConflictReader::read_all(const repair::Conflicts& more) {
  survey_.begin("following the rows that a deletion takes along");
  for (int round = 0;; ++round) {
    repair::Conflicts all = violations_;
    all.add(more);
    for (const Consequence& consequence : consequences_) all.add(consequence.known);
    const repair::Rows at_risk = rows_at_risk_in(all);
    add_foreign_keys(at_risk);
    const logic::Marks marks =
        round < max_rounds ? survey_.rows.marks_of(at_risk) : [](const logic::Source&) { return logic::truth(true); };
    bool has_grown = false;
    for (Consequence& consequence : consequences_) {
      std::size_t count = 0;
      for (const logic::TablePtr& table : consequence.tables) count += survey_.rows.among(*table, at_risk).size();
      if (consequence.rows_at_risk ? count <= *consequence.rows_at_risk : count == 0 && consequence.needs_rows_at_risk)
        continue;
      consequence.rows_at_risk = count;
      consequence.known = consequence.read(marks, at_risk);
      has_grown = true;
    }
    if (!has_grown) return all;
  }
}

}  // namespace icsimp::commands
