#include "logic/emit/pre_test.h"

#include <algorithm>

#include "logic/normalise/flatten.h"
#include "logic/normalise/full_joins.h"
#include "logic/normalise/prune.h"
#include "logic/simplify/subsume.h"

namespace icsimp::logic {
namespace {

// Unfolding gives one denial for each way to fill the atoms with new rows.
constexpr std::size_t max_unfolded = 64;
// Each use of a changed table has a query that repeats the rule, and the planner takes up to 1 MB for each table there.
constexpr std::size_t max_repeated_tables = 200;

bool repeats_too_much(const Denial& denial, std::size_t tables) {
  return tables > max_repeated_tables + 2 * tables_of(denial.identities).size();
}

const std::vector<QueryPtr>& rows_of(const Change& change, const TablePtr& table, Direction direction) {
  static const std::vector<QueryPtr> none;
  const auto found = change.find(table);
  if (found == change.end()) return none;
  return direction == Direction::gained ? found->second.gained : found->second.lost;
}

// The conditions on a fenced row are evaluated as a write's are: in order. The planner does not look inside IS TRUE.
Query with_row_conditions_in_order(Query query) {
  Exprs& conditions = query.from.conditions;
  for (const Source& source : query.from.sources) {
    if (!source.query || !source.query->offset || source.query->limit) continue;
    const auto is_own = [&](const Expr& condition) { return is_over(condition, {source.alias}); };
    Exprs own;
    std::ranges::copy_if(conditions, std::back_inserter(own), is_own);
    if (own.size() < 2 || !all_of(own)->may_fail) continue;
    std::erase_if(conditions, is_own);
    conditions.insert(conditions.begin(), is_true(all_of(own)));
  }
  return query;
}

// Violations that the change may add, of which some may have been there before.
class Candidates {
 public:
  Candidates(const Denial& denial, const Change& change, bool may_unfold) : denial_(denial), change_(change) {
    const Query& cases = denial.identities;
    std::size_t ways = 1;
    for (std::size_t i = 0; i < cases.from.sources.size(); ++i) {
      const TablePtr& table = cases.from.sources[i].table;
      if (!table || !change.contains(table)) continue;
      atoms_.push_back(i);
      ways = std::min(max_unfolded + 1, ways * (change.at(table).gained.size() + 1));
    }
    const bool unfolds = may_unfold && ways <= max_unfolded && !has_outer_join(cases.from);
    if (unfolds) unfold(cases, 0, {}, false);
    std::size_t tables = 0;
    for (const UpdatePattern& pattern : denial.patterns) {
      if (!rows_of(change, pattern.table, pattern.direction).empty()) tables += tables_of(pattern.cases).size();
    }
    const bool leaves_out_subqueries = repeats_too_much(denial, tables);
    for (const UpdatePattern& pattern : denial.patterns) {
      if (pattern.atom.empty() || !unfolds) follow(pattern, leaves_out_subqueries);
    }
  }

  std::vector<PreTest> take() { return std::move(found_); }

 private:
  void unfold(const Query& query, std::size_t next, Aliases settled, bool has_new_row) {
    if (next == atoms_.size()) {
      if (has_new_row) add(query, after_except(query, change_, settled), !new_rows_are_new_violations(), "");
      return;
    }
    const Source& atom = query.from.sources[atoms_[next]];
    const TableChange& change = change_.at(atom.table);
    settled.insert(atom.alias);
    for (const QueryPtr& rows : change.gained) {
      Query filled = query;
      filled.from.sources[atoms_[next]] = subquery_source(atom.alias, make(with_own_aliases(*rows, atom.alias + "_")));
      unfold(filled, next + 1, settled, true);
    }
    Query stored = query;
    add_condition(stored.from.conditions, survives(change, atom.alias));
    unfold(stored, next + 1, settled, has_new_row);
  }

  // True when a violation is its rows, and no row goes that a new one could stand in for.
  [[nodiscard]] bool new_rows_are_new_violations() const {
    const Query& cases = denial_.identities;
    return !denial_.is_declared && denial_.gap_grows_downwards.empty() && !contains(denial_.cases, Kind::aggregate) &&
           !contains(denial_.cases, Kind::window) && std::ranges::all_of(cases.from.sources, [&](const Source& source) {
             return source.table && rows_of(change_, source.table, Direction::lost).empty();
           });
  }

  // Each candidate is tested against the whole rule later, so leaving a condition out only makes more of them.
  void follow(const UpdatePattern& pattern, bool leaves_out_subqueries) {
    for (const QueryPtr& rows : rows_of(change_, pattern.table, pattern.direction)) {
      Query query = as_one_query(pattern);
      query.from.sources.insert(query.from.sources.begin(),
                                subquery_source(changed_row, make(with_own_aliases(*rows, "row"))));
      Aliases present{changed_row};
      if (pattern.direction == Direction::lost) present.merge(aliases_of(pattern.near));
      Query wider = query;
      if (leaves_out_subqueries) std::erase_if(wider.from.conditions, [](const Expr& test) { return !test->pure; });
      add(query, after_except(std::move(wider), change_, present), true, pattern.obstacle);
    }
  }

  void add(const Query& readable, const Query& query, bool only_if_new, const std::string& obstacle) {
    found_.push_back({flatten(readable), only_if_new, with_row_conditions_in_order(prune(flatten(query))), obstacle});
  }

  const Denial& denial_;
  const Change& change_;
  std::vector<std::size_t> atoms_;
  std::vector<PreTest> found_;
};

// The rows of `cases` that are the same violation as `row`, and at least as bad.
Query rows_like(const Denial& denial, const Query& cases, const Source& row, const std::string& alias, bool as_bad) {
  Query query = wrap(split_full_join(cases), alias);
  const Exprs given = columns_of(row);
  for (std::size_t i = 0; i < denial.identity_size; ++i) {
    query.from.conditions.push_back(same(query.outputs[i].value, given[i]));
  }
  for (std::size_t gap = 0; as_bad && gap < denial.gap_grows_downwards.size(); ++gap) {
    const Expr& own = query.outputs[denial.identity_size + gap].value;
    const Expr& other = given[denial.identity_size + gap];
    const Operator less{.sql = own->type->less_sql};
    const Expr is_better = denial.gap_grows_downwards[gap] ? compare(other, less, own) : compare(own, less, other);
    query.from.conditions.push_back(any_of({is_null(other), negation(is_better)}));
  }
  return query;
}

Expr count_like(const Denial& denial, const Query& cases, const Source& row) {
  Query query = rows_like(denial, cases, row, "_like", true);
  query.grouped = true;
  query.outputs = {{"_count", aggregate("count(*)", {}, bigint_type())}};
  return subquery(Kind::scalar, make(std::move(query)), bigint_type());
}

Expr hash_of(const std::vector<Output>& outputs) {
  Exprs values;
  std::ranges::transform(outputs, std::back_inserter(values), &Output::value);
  return opaque("hashtextextended({0}, 0)::text", {text_of_row(std::move(values))}, text_type());
}

// Without a key, several rows can have one identity. This sorts those that were shown before ahead of the new ones.
Expr looks_new(const Denial& denial, const Query& now, const Source& row) {
  Query before = rows_like(denial, denial.shown, row, "_shown", false);
  before.grouped = true;
  before.outputs = {{"_hashes", aggregate("jsonb_object_agg({0}, 0)", {hash_of(before.outputs)}, text_type())}};
  return opaque("(({0} -> {1}) IS NULL)",
                {subquery(Kind::scalar, make(std::move(before)), text_type()), hash_of(now.outputs)});
}

// A denial's cases after a change. Made once, so that all its pre-tests share them.
struct CasesAfter {
  CasesAfter(const Denial& denial, const Change& change)
      : counted(prune(flatten(after(denial.cases, change)))), joined(with_own_aliases(counted, "n")) {}

  Query counted;
  Query joined;
};

Expr has_grown(const Denial& denial, const Query& cases_after, const Source& row) {
  return opaque("({0} > {1})", {count_like(denial, cases_after, row), count_like(denial, denial.cases, row)});
}

Query keep_new(const Denial& denial, const CasesAfter& cases, const Query& candidates) {
  Query query = wrap(make(with_own_aliases(candidates, "c")), "_candidate");
  if (!denial.gap_grows_downwards.empty()) {
    const Query now = rows_like(denial, cases.joined, query.from.sources[0], "_now", false);
    query.from.sources.push_back(now.from.sources[0]);
    query.from.conditions = now.from.conditions;
  }
  query.from.conditions.push_back(has_grown(denial, cases.counted, query.from.sources.back()));
  return prune(flatten(std::move(query)));
}

bool can_fail(const Denial& denial) {
  return has_node(denial.shown, [](const Node& node) { return node.may_fail; });
}

// The planner computes whatever is constant, before any guard. Behind OFFSET 0, the rows are to it like a table's.
Change fenced(Change change) {
  for (auto& [table, rows] : change) {
    for (std::vector<QueryPtr>* parts : {&rows.gained, &rows.lost}) {
      for (QueryPtr& part : *parts) {
        Query fence = part->form == Form::select && !part->offset ? *part : wrap(part, "_fenced");
        fence.offset = bigint(0);
        part = make(std::move(fence));
      }
    }
  }
  return change;
}

}  // namespace

std::vector<PreTest> derive_pre_tests(const Denial& denial, const Change& change, const Oracle& oracle) {
  std::vector<PreTest> tests = Candidates(denial, change, true).take();
  const Change as_run = can_fail(denial) ? fenced(change) : change;
  if (can_fail(denial)) {
    std::vector<PreTest> safe = Candidates(denial, as_run, true).take();
    for (std::size_t i = 0; i < tests.size(); ++i) tests[i].query = std::move(safe[i].query);
  }
  std::erase_if(tests, [&](PreTest& test) {
    return !simplify_conditions(test.query.from, oracle) || !simplify_conditions(test.denial.from, oracle);
  });

  // A violation that was there before subsumes nothing.
  std::vector<Block> certain;
  for (const PreTest& test : tests) {
    if (!test.only_if_new) certain.push_back(test.query.from);
  }
  const std::vector<bool> subsumed = find_subsumed(certain);
  std::size_t position = 0;
  std::vector<PreTest> kept;
  std::optional<CasesAfter> cases;
  for (PreTest& test : tests) {
    if (test.only_if_new) test.query = keep_new(denial, cases ? *cases : cases.emplace(denial, as_run), test.query);
    if (test.only_if_new || !subsumed[position++]) kept.push_back(std::move(test));
  }
  return kept;
}

std::optional<Query> added_violations(const Denial& denial, const Change& change) {
  std::vector<QueryPtr> branches;
  // Nobody reads this query, so it takes the rows as sets, which is quicker to plan.
  Change sets = change;
  for (auto& [table, rows] : sets) {
    if (!rows.gained.empty()) rows.gained = {union_all(rows.gained)};
    if (!rows.lost.empty()) rows.lost = {union_all(rows.lost)};
  }
  if (can_fail(denial)) sets = fenced(std::move(sets));
  std::size_t tables = 0;
  for (PreTest& test : Candidates(denial, sets, false).take()) {
    tables += tables_of(test.query).size();
    branches.push_back(make(std::move(test.query)));
  }
  if (branches.empty()) return std::nullopt;
  // They are planned as one query. Where that is too large, every violation is a candidate.
  if (repeats_too_much(denial, tables)) branches = {make(after(denial.identities, sets))};
  Query candidates = wrap(union_all(std::move(branches)), "_all");
  candidates.distinct = true;
  candidates.focused = true;
  const Source candidate = subquery_source("_candidate", make(std::move(candidates)));

  Query added = rows_like(denial, with_own_aliases(after(denial.shown, sets), "n"), candidate, "_now", false);
  if (denial.gap_grows_downwards.empty()) {
    added.offset = count_like(denial, denial.cases, candidate);
    if (denial.is_declared || !std::ranges::all_of(tables_of(denial.shown), &Table::key_is_unique))
      added.order = {{looks_new(denial, added, candidate)}};
  } else {
    added.from.conditions.push_back(has_grown(denial, after(denial.cases, sets), added.from.sources[0]));
  }
  Query result = wrap(make(std::move(added)), "_added");
  result.from.sources.insert(result.from.sources.begin(), candidate);
  return result;
}

}  // namespace icsimp::logic
