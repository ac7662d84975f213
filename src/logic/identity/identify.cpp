#include "logic/identity/identify.h"

#include <algorithm>
#include <utility>

#include "logic/identity/gaps.h"
#include "logic/identity/group_keys.h"
#include "logic/identity/roles.h"
#include "logic/normalise/flatten.h"
#include "logic/normalise/prune.h"
#include "support/user_error.h"

namespace icsimp::logic {
namespace {

// Whether the block's joins and the group's other keys leave `key` only one value.
bool is_determined(const Expr& key, const Exprs& others, const Block& block) {
  ColumnNames known;
  for (const Expr& other : others) {
    if (other->kind == Kind::column) known.insert(name_of(other));
  }
  Exprs equalities = block.conditions;
  for (const Source& source : block.sources) {
    if (source.kind == From::optional) std::ranges::copy(source.sides[0].conditions, std::back_inserter(equalities));
  }
  std::erase_if(equalities, std::not_fn(is_equality));
  for (std::size_t before = 0; before != known.size() && !known.contains(name_of(key));) {
    before = known.size();
    for (const Expr& equality : equalities) {
      const Expr& left = without_relabel(equality->args[0]);
      const Expr& right = without_relabel(equality->args[1]);
      if (left->kind != Kind::column || right->kind != Kind::column) continue;
      if (known.contains(name_of(left)) || known.contains(name_of(right)))
        known.insert({name_of(left), name_of(right)});
    }
    Query grouped{.from = block};
    for (const auto& [alias, name] : known) grouped.keys.push_back(column(alias, name, boolean_type()));
    for (const Expr& dependent : determined_columns(grouped)) known.insert(name_of(dependent));
  }
  return known.contains(name_of(key));
}

class Identifier {
 public:
  Identifier(const Roles& roles, const Measures& measures)
      : roles_(roles), measures_(measures), group_keys_(measures) {}

  Exprs of_block(Block& block) {
    Exprs identity = of_sources(block);
    if (!has_outer_join(block)) return identity;
    for (Expr& value : identity) {
      if (value->not_null) value = column(value->alias, value->text, value->type);
    }
    return identity;
  }

 private:
  Exprs of_sources(Block& block) {
    Exprs identity;
    for (Source& source : block.sources) {
      Exprs values = source.sides.empty() ? of_source(source) : Exprs();
      for (Block& side : source.sides) std::ranges::copy(of_sources(side), std::back_inserter(values));
      if (!source.sides.empty()) group_keys_.merge_missing_groups(source, values);
      identity.insert(identity.end(), values.begin(), values.end());
    }
    return identity;
  }

  Exprs of_source(Source& source) {
    if (source.query) return of_subquery(source);
    Exprs values;
    for (const Column& of : source.table ? source.table->columns : source.columns) {
      const Expr value = column_of(source.alias, of);
      const bool is_key = of.in_key && !roles_.is_supplier(source.alias);
      std::ranges::copy(is_key ? Exprs{value} : roles_.identifying_parts(value), std::back_inserter(values));
    }
    std::ranges::copy(roles_.identifying_parts(Roles::generated_columns_of(source.alias)), std::back_inserter(values));
    return values;
  }

  // A union that could not be split, being inside an outer join. Its rows are identified by their branch, and then
  // by that branch's values, which are NULL in the other branches.
  Exprs of_union(Source& source) {
    const Query& set = *source.query;
    std::vector<Query> branches;
    std::vector<Exprs> identities;
    for (const QueryPtr& given : set.branches) {
      Source branch = subquery_source(source.alias, given);
      const Exprs identity = of_subquery(branch);
      const std::string alias = "_" + source.alias + "_" + std::to_string(branches_seen_++);
      Query& wrapper = branches.emplace_back(wrap(branch.query, alias));
      wrapper.outputs.resize(set.outputs.size());
      identities.push_back({constant(std::to_string(branches.size()) + "::bigint", bigint_type())});
      for (const Expr& value : identity) identities.back().push_back(column(alias, value->text, value->type));
    }
    std::vector<QueryPtr> padded;
    for (std::size_t own = 0; own < branches.size(); ++own) {
      for (std::size_t i = 0; i < identities.size(); ++i) {
        for (const Expr& value : identities[i]) {
          std::vector<Output>& outputs = branches[own].outputs;
          outputs.push_back({"_" + std::to_string(outputs.size() + 1), i == own ? value : null_of(value->type)});
        }
      }
      padded.push_back(make(std::move(branches[own])));
    }
    const auto shown = std::ssize(set.outputs);
    source.query = union_all(std::move(padded));
    const Exprs columns = columns_of(source);
    return {columns.begin() + shown, columns.end()};
  }

  Exprs of_subquery(Source& source) {
    // Telling a UNION's branches apart brings back its duplicates, which a window would count.
    if (source.query->form == Form::union_of && (source.query->all || !is_under_window_)) return of_union(source);
    Query query = *source.query;
    if (!is_identified_by_rows(query) && !is_identified_by_group(query)) return of_result(source);
    const bool was_under_window = std::exchange(is_under_window_, is_under_window_ || !windows_of(query).empty());
    const Exprs inner = !query.grouped        ? of_block(query.from)
                        : query.grouping_sets ? keys_of_grouping_sets(query)
                                              : identifying_keys(query);
    is_under_window_ = was_under_window;
    Exprs values;
    for (const Expr& value : inner) {
      values.push_back(column_of(source.alias, add_output(query, value)));
      group_keys_.pass_on(query, value, values.back());
    }
    source.query = make(std::move(query));
    return values;
  }

  [[nodiscard]] Exprs of_result(const Source& source) const {
    Exprs values = columns_of(source);
    std::erase_if(values, [&](const Expr& value) { return measures_.is_measure(value); });
    return values;
  }

  // GROUP BY d.id, d.budget has the groups of GROUP BY d.id. There too a budget that supplies a side identifies
  // nothing.
  [[nodiscard]] Exprs identifying_keys(const Query& query) const {
    Exprs keys = query.keys;
    std::erase_if(keys, [&](const Expr& key) { return measures_.is_measure(key); });
    for (auto key = keys.end(); key != keys.begin();) {
      const Expr value = *--key;
      if (value->kind != Kind::column || !(roles_.supplies_a_side(value) || roles_.is_supplier(value->alias))) continue;
      Exprs others(keys.begin(), key);
      others.insert(others.end(), key + 1, keys.end());
      if (is_determined(value, others, query.from)) key = keys.erase(key);
    }
    return keys;
  }

  // A key that is NULL differs from one that its set leaves out.
  static Exprs keys_of_grouping_sets(const Query& query) {
    Exprs values = query.keys;
    for (const Expr& key : query.keys) values.push_back(aggregate("GROUPING({0})::bigint", {key}, bigint_type()));
    return values;
  }

  const Roles& roles_;
  const Measures& measures_;
  GroupKeys group_keys_;
  bool is_under_window_ = false;
  std::size_t branches_seen_ = 0;  // of all unions, since a nested one is read under the alias of the outer
};

Query with_outputs(Query query, const Exprs& values) {
  query.outputs.clear();
  for (const Expr& value : values) query.outputs.push_back({"_" + std::to_string(query.outputs.size() + 1), value});
  return prune(flatten(prune(std::move(query))));
}

Denial denial_of(const Query& query, Exprs values, const std::vector<Gap>& gaps) {
  for (Expr& value : values) {
    // A type with no ordering, such as json, is compared byte for byte.
    if (!value->type->is_ordered()) value = opaque("icsimp.image({0})", {value}, bytea_type());
  }
  if (values.empty()) values.push_back(truth(true));
  Denial denial;
  denial.identity_size = values.size();
  denial.identities = with_outputs(query, values);
  Exprs watched = values;
  for (const Gap& gap : gaps) {
    values.push_back(gap.value);
    if (gap.needs_watching) watched.push_back(gap.value);
    denial.gap_grows_downwards.push_back(gap.grows_downwards);
  }
  denial.watched = watched.size() == denial.identity_size ? denial.identities : with_outputs(query, watched);
  denial.cases = with_outputs(query, values);
  for (const Output& output : query.outputs) values.push_back(output.value);
  denial.shown = with_outputs(query, values);
  return denial;
}

Denial as_declared(const Query& query, const Declared& declared) {
  Exprs identity;
  std::vector<Gap> gaps;
  for (std::size_t i = 0; i < query.outputs.size(); ++i) {
    const Expr& value = query.outputs[i].value;
    const bool is_gap = std::ranges::count(declared.gaps, i) > 0;
    if (is_gap && value->type->scale == Scale::none) {
      throw UserError("42804", "a gap must be a number or a time, not " + value->type->sql,
                      "Select how far the row is from meeting the rule, and name that column.");
    }
    if (is_gap) gaps.push_back({.value = greatest_if_null(as_number(value)), .needs_watching = true});
    if (declared.identity ? std::ranges::count(*declared.identity, i) > 0 : !is_gap) identity.push_back(value);
  }
  Denial denial = denial_of(query, std::move(identity), gaps);
  denial.is_declared = true;
  return denial;
}

}  // namespace

Denial identify_violations(Query query, const Declared& declared) {
  if (declared) return as_declared(query, declared);
  const Query original = query;
  const Measures measures(original);
  const Roles roles(original, measures);
  Exprs identity = Identifier(roles, measures).of_block(query.from);
  const std::vector<Gap> gaps = measure_gaps(query.from, measures);
  return denial_of(query, std::move(identity), gaps);
}

Exprs identity_of(Query& query) {
  const Query original = query;
  const Measures measures(original);
  const Roles roles(original, measures);
  return Identifier(roles, measures).of_block(query.from);
}

Exprs determined_columns(const Query& query) {
  ColumnNames keys;
  for (const Expr& key : query.keys) {
    if (key->kind == Kind::column) keys.insert(name_of(key));
  }
  Exprs determined;
  for (const Source* source : leaves_of(query.from)) {
    if (!source->table) continue;
    const std::vector<Column>& columns = source->table->columns;
    const auto is_covered = [&](const Column& of) { return !of.in_key || keys.contains({source->alias, of.sql}); };
    if (std::ranges::none_of(columns, &Column::in_key) || !std::ranges::all_of(columns, is_covered)) continue;
    for (const Column& of : columns) {
      if (!of.in_key) determined.push_back(column(source->alias, of.sql, of.type));
    }
  }
  return determined;
}

}  // namespace icsimp::logic
