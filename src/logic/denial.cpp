#include "logic/denial.h"

#include <algorithm>

#include "logic/flatten.h"
#include "logic/identify.h"
#include "logic/prune.h"
#include "logic/quantifiers.h"
#include "logic/split.h"
#include "logic/subsume.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

void require_immutable(const Query& cases) {
  Visit{.on_expr = [](const Expr& expr) {
    if (!expr->instability) return true;
    throw UserError(sqlstate::invalid_object_definition,
                    "conditions of a constraint must be IMMUTABLE, but " + expr->instability->what + " is not",
                    "A result that depends on the time or on settings can change with no write. "
                    "Store the value in a column, or use an immutable form such as an explicit time zone.",
                    expr->instability->offset);
  }}(cases);
}

// Subqueries of conditions are flattened, but not the FROM clause at the top, whose shape decides identity.
Query normalise_conditions(Query rule) {
  const Rewrite inside{.on_expr = [](const Expr& expr) -> Expr {
    if (!expr->query) return expr->pure ? expr : nullptr;
    return subquery(expr->kind, make(prune(flatten(*expr->query))), expr->type);
  }};
  return inside(expand_quantifiers(inside(std::move(rule))));
}

Query with_outputs(Query query, const Exprs& values) {
  query.outputs.clear();
  for (const Expr& value : values) query.outputs.push_back({"_" + std::to_string(query.outputs.size() + 1), value});
  return prune(flatten(prune(std::move(query))));
}

Denial describe(Query query) {
  Denial denial;
  const Measures measures(query);
  Exprs values = identify(query.from, measures);
  denial.identity_size = values.size();
  denial.identities = with_outputs(query, values);
  for (const Gap& gap : measure_gaps(query.from, measures)) {
    values.push_back(gap.value);
    denial.gap_grows_downwards.push_back(gap.grows_downwards);
  }
  denial.cases = with_outputs(query, values);
  for (const Output& output : query.outputs) values.push_back(output.value);
  denial.shown = with_outputs(query, values);
  return denial;
}

void mark_subsumed(Denial& denial) {
  denial.subsumed.assign(denial.patterns.size(), false);
  std::map<std::pair<TablePtr, Direction>, std::vector<std::size_t>> groups;
  for (std::size_t i = 0; i < denial.patterns.size(); ++i) {
    const UpdatePattern& pattern = denial.patterns[i];
    if (pattern.near.sources.empty()) groups[{pattern.table, pattern.direction}].push_back(i);
  }
  for (const auto& [kind, members] : groups) {
    std::vector<Block> blocks;
    for (const std::size_t i : members) blocks.push_back(as_one_query(denial.patterns[i]).from);
    const std::vector<bool> subsumed = find_subsumed(blocks);
    for (std::size_t i = 0; i < members.size(); ++i) denial.subsumed[members[i]] = subsumed[i];
  }
}

}  // namespace

std::vector<Denial> compile_rule(const Query& rule, bool assertion, const Oracle& oracle) {
  std::vector<Denial> denials;
  for (Query& query : split_denials(normalise_conditions(rule), assertion)) {
    if (always_returns_a_row(query)) {
      throw UserError(sqlstate::invalid_object_definition, "query always returns a row, so it would enforce nothing",
                      "Write a query whose rows are violations, such as one with HAVING, or use CHECK (...).", 0);
    }
    Denial& denial = denials.emplace_back(describe(std::move(query)));
    require_immutable(denial.cases);
    denial.patterns = derive_patterns(denial.identities);
    std::erase_if(denial.patterns, [&](const UpdatePattern& pattern) {
      Query whole = as_one_query(pattern);
      return !simplify_conditions(whole.from, oracle);
    });
    mark_subsumed(denial);
    denial.claims = derive_locks(denial.identities, denial.patterns);
  }
  return denials;
}

Query lookup_query(const Denial& denial, const Query& query) {
  Query lookup = query;
  for (std::size_t i = 0; i < denial.identity_size; ++i) {
    const Expr& value = query.outputs[i].value;
    lookup.from.conditions.push_back(same(value, parameter(i + 1, value->type)));
  }
  return lookup;
}

std::vector<std::size_t> columns_read(const std::vector<Denial>& denials, const TablePtr& table) {
  std::set<std::size_t> positions;
  for (const Denial& denial : denials) {
    ColumnNames read;
    collect_columns(denial.cases, read);
    Visit{.on_source = [&](const Source& source) {
      for (std::size_t i = 0; source.table == table && i < table->columns.size(); ++i) {
        if (read.contains({source.alias, table->columns[i].sql})) positions.insert(i);
      }
    }}(denial.cases);
  }
  return {positions.begin(), positions.end()};
}

}  // namespace icsimp::logic
