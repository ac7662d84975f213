#include "logic/identity/roles.h"

#include <algorithm>

namespace icsimp::logic {
namespace {

constexpr const char* generated_name = "_generated";

// The column of which `expr` is the whole or a fixed part, or null.
Expr root_of_part(const Expr& expr) {
  if (expr->kind == Kind::column) return expr;
  if (const Aliases read = expr->is_generated ? free_aliases(expr) : Aliases(); read.size() == 1)
    return Roles::generated_columns_of(*read.begin());
  if (expr->kind == Kind::is_null)
    return expr->args[0]->kind == Kind::column && expr->args[0]->type->has_parts ? expr->args[0] : nullptr;
  const bool asks_of_part =
      expr->kind == Kind::comparison && expr->op.relation == Relation::other && expr->op.reads_part;
  if (expr->kind != Kind::field && expr->kind != Kind::relabel && !asks_of_part) return nullptr;
  const bool is_fixed = std::all_of(expr->args.begin() + 1, expr->args.end(),
                                    [](const Expr& arg) { return arg->pure && free_aliases(arg).empty(); });
  return is_fixed && expr->args[0]->type->has_parts ? root_of_part(expr->args[0]) : nullptr;
}

Aliases aliases_within(const Query& query) {
  Aliases aliases;
  Visit{.on_source = [&](const Source& source) { aliases.insert(source.alias); }}(query);
  return aliases;
}

bool passes_rows_on(const Query& query) {
  return query.form == Form::union_of || is_identified_by_rows(query) || is_identified_by_group(query);
}

// What the output at `position` is made of: one expression, or one for each branch of a union.
void add_definitions(const Query& query, std::size_t position, Exprs& found) {
  if (!passes_rows_on(query)) return;
  if (query.form == Form::select) found.push_back(query.outputs.at(position).value);
  for (const QueryPtr& branch : query.branches) add_definitions(*branch, position, found);
}

}  // namespace

Roles::Roles(const Query& denial, const Measures& measures) : measures_(measures) {
  Visit{.on_source = [&](const Source& source) { sources_.try_emplace(source.alias, &source); }}(denial);
  read_identifying_block(denial.from);
  const auto claims = [&](const Lookup& lookup) {
    return !lookup.is_claimed && claim_supplier(*sources_.at(lookup.key->alias));
  };
  while (std::ranges::any_of(lookups_, claims)) {
  }
  for (const Lookup& lookup : lookups_) {
    if (!lookup.is_claimed) read(lookup.condition, Role::tested);
  }
}

Expr Roles::generated_columns_of(const std::string& alias) { return column(alias, generated_name, boolean_type()); }

void Roles::note(const Expr& reference, Role role) {
  const Expr column = root_of_part(reference);
  const auto source = sources_.find(column->alias);
  if (column->text == generated_name && (source == sources_.end() || !source->second->table)) {
    for (const Expr& operand : operands_of(reference)) read(operand, role);
    return;
  }
  if (role == Role::tested && measured_ && !measured_->contains(column->alias)) role = Role::chooses;
  if (!roles_[name_of(column)][reference].insert(role).second) return;

  if (source == sources_.end() || !source->second->query) return;
  const Query& query = *source->second->query;
  const auto position = std::ranges::find(query.outputs, column->text, &Output::name) - query.outputs.begin();
  Exprs definitions;
  add_definitions(query, static_cast<std::size_t>(position), definitions);
  const Aliases* outer = std::exchange(measured_, nullptr);
  for (const Expr& definition : definitions) read(substitution({{name_of(column), definition}})(reference), role);
  measured_ = outer;
}

void Roles::read(const Expr& expr, Role role) {
  if (is_null_rule(expr)) return;
  if (expr->kind != Kind::relabel && root_of_part(expr)) return note(expr, role);
  if (expr->kind != Kind::guarded && expr->kind != Kind::relabel &&
      (measures_.function_behind(expr) || (expr->kind == Kind::scalar && measures_.is_measure(expr)))) {
    return read_measure(expr);
  }
  if (expr->kind == Kind::exists && role == Role::tested && !measured_ && is_plain(*expr->query))
    add_lookups(expr->query->from);
  if (expr->query) return read_query(*expr->query, role, true);
  const bool has_sides = measures_.compares_measure(expr) || measures_.compares_measure_with_list(expr);
  for (const Expr& operand : operands_of(expr)) read(operand, has_sides ? Role::side : role);
}

void Roles::read_measure(const Expr& measure) {
  if (measure->query) {
    const Aliases own = aliases_within(*measure->query);
    const Aliases* outer = std::exchange(measured_, &own);
    read_block(measure->query->from, Role::tested, false);
    for (const Expr& condition : measure->query->having) read(condition, Role::tested);
    measured_ = outer;
    return read(measure->query->outputs[0].value, Role::side);
  }
  const std::size_t keys = measure->window ? measure->window->partition_keys + measure->window->order.size() : 0;
  for (std::size_t i = 0; i < measure->args.size(); ++i) read(measure->args[i], i < keys ? Role::chooses : Role::side);
}

// For a query whose rows do not identify, and which therefore matters only by what it reads of the enclosing ones.
void Roles::read_query(const Query& query, Role role, bool reads_arguments) {
  for (const QueryPtr& branch : query.branches) read_query(*branch, role, reads_arguments);
  if (query.form != Form::select) return;
  const Aliases own = query.grouped ? aliases_within(query) : Aliases();
  const Aliases* outer = std::exchange(measured_, query.grouped ? &own : measured_);
  read_block(query.from, query.grouped ? Role::tested : role, reads_arguments);
  measured_ = outer;
  Query late = query;
  for_each_late_expr(late, [&](const Expr& expr) { read(expr, role); });
}

void Roles::read_block(const Block& block, Role role, bool reads_arguments) {
  for (const Expr& condition : block.conditions) {
    if (!set_aside_.contains(condition)) read(condition, role);
  }
  for (const Source& source : block.sources) {
    if (source.query) read_query(*source.query, role, reads_arguments);
    if (source.kind == From::full || (source.call && reads_arguments)) read(source.call, role);
    for (const Block& side : source.sides) read_block(side, role, reads_arguments);
  }
}

void Roles::read_identifying_block(const Block& block) {
  add_lookups(block);
  for (const Expr& condition : block.conditions) {
    if (!set_aside_.contains(condition)) read(condition, Role::tested);
  }
  for (const Source& source : block.sources) {
    if (source.query) read_identifying_query(*source.query);
    if (source.kind == From::full) read(source.call, Role::tested);
    for (const Block& side : source.sides) read_identifying_block(side);
  }
}

// Its outputs are read only as far as the enclosing query reads them.
void Roles::read_identifying_query(const Query& query) {
  if (!passes_rows_on(query)) return read_query(query, Role::tested, false);
  for (const QueryPtr& branch : query.branches) read_identifying_query(*branch);
  const Aliases own = query.grouped ? aliases_within(query) : Aliases();
  const Aliases* outer = std::exchange(measured_, query.grouped ? &own : measured_);
  read_identifying_block(query.from);
  measured_ = outer;
  for (const Expr& condition : query.having) read(condition, Role::tested);
}

void Roles::add_lookups(const Block& block) {
  for (const Expr& condition : block.conditions) {
    if (!is_equality(condition) || !condition->pure || measures_.is_measure(condition)) continue;
    if (measured_ && !within(free_aliases(condition), *measured_)) continue;
    for (std::size_t side = 0; side < 2; ++side) {
      const Expr& key = without_relabel(condition->args[side]);
      const Expr& value = condition->args[1 - side];
      if (key->kind != Kind::column || free_aliases(value).contains(key->alias)) continue;
      const auto source = std::ranges::find(block.sources, key->alias, &Source::alias);
      if (source == block.sources.end() || !source->table) continue;
      const auto is_key = [&](const Column& of) { return of.in_key && of.sql == key->text; };
      if (std::ranges::none_of(source->table->columns, is_key)) continue;
      // ALL and NOT IN repeat their subquery.
      const auto is_same = [&](const Lookup& known) {
        return are_alike(known.key, key) && are_alike(known.value, value);
      };
      if (std::ranges::none_of(lookups_, is_same)) lookups_.push_back({condition, key, value});
      set_aside_.insert(condition);
    }
  }
}

bool Roles::claim_supplier(const Source& source) {
  std::set<Expr> own;
  if (!identifying_parts(generated_columns_of(source.alias)).empty()) return false;
  bool supplies = supplies_a_side(generated_columns_of(source.alias));
  for (const Column& of : source.table->columns) {
    const Expr column = column_of(source.alias, of);
    supplies = supplies || supplies_a_side(column);
    if (!identifying_parts(column).empty()) return false;
    if (!of.in_key) continue;
    const auto lookup = std::ranges::find_if(
        lookups_, [&](const Lookup& each) { return !each.is_claimed && name_of(each.key) == name_of(column); });
    if (lookup == lookups_.end()) return false;
    own.insert(lookup->condition);
  }
  const auto joins_otherwise = [&](const Lookup& lookup) {
    return !lookup.is_claimed && !own.contains(lookup.condition) &&
           free_aliases(lookup.condition).contains(source.alias);
  };
  if (!supplies || std::ranges::any_of(lookups_, joins_otherwise)) return false;
  suppliers_.insert(source.alias);
  for (Lookup& lookup : lookups_) {
    if (!own.contains(lookup.condition)) continue;
    lookup.is_claimed = true;
    if (lookup.key->alias == source.alias) read(lookup.value, Role::looks_up);
  }
  return true;
}

bool Roles::has(const Expr& reference, Role role) const {
  const auto column = roles_.find(name_of(root_of_part(reference)));
  if (column == roles_.end()) return false;
  const auto found = column->second.find(reference);
  return found != column->second.end() && found->second.contains(role);
}

bool Roles::identifies(const Expr& reference) const {
  return has(reference, Role::chooses) || (has(reference, Role::tested) && !has(reference, Role::side));
}

Exprs Roles::identifying_parts(const Expr& column) const {
  if (identifies(column)) return {column};
  Exprs parts;
  if (const auto found = roles_.find(name_of(column)); found != roles_.end()) {
    for (const auto& [part, roles] : found->second) {
      const bool tests_a_side = part->kind == Kind::is_null && has(column, Role::side);
      if (identifies(part) && !tests_a_side) parts.push_back(part);
    }
    // A test for NULL reads the whole value, unless it only makes way for a test of a part.
    if (found->second.size() == 1 && parts.size() == 1 && parts[0]->kind == Kind::is_null && !parts[0]->is_generated)
      return {column};
  }
  return parts;
}

bool Roles::supplies_a_side(const Expr& column) const {
  const auto found = roles_.find(name_of(column));
  return found != roles_.end() && std::ranges::any_of(found->second, [](const auto& part) {
           return part.second.contains(Role::side) || part.second.contains(Role::looks_up);
         });
}

}  // namespace icsimp::logic
