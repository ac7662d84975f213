#include "logic/shortcuts/balance.h"

#include <algorithm>

#include "logic/ir/order.h"
#include "logic/shortcuts/sums.h"

namespace icsimp::logic {
namespace {

Expr on_row(const Expr& expr, const std::string& alias) { return renaming({{alias, changed_row}})(expr); }

Expr as_summand(const Expr& value) { return is_integer(value) ? as_bigint(value) : cast(value, numeric_type()); }

Expr one_row() { return cast(bigint(1), bigint_type()); }

// A key as all ledgers can have it: `own` is equal to `outer`, by its type's equality. Null if there is no such form.
Expr as_shared_key(const Expr& own, const Expr& outer) {
  if (is_integer(own) && is_integer(outer)) return as_bigint(own);
  if (own->type->same_as(*outer->type)) return own;
  const bool is_relabelled = outer->kind == Kind::relabel && own->type->same_as(*outer->args[0]->type);
  return is_relabelled ? with_args(outer, {own}) : nullptr;
}

class BalanceMaker {
 public:
  BalanceMaker(const Denial& denial, Sums sums) : denial_(denial), sums_(std::move(sums)) {}

  std::optional<Balance> make() {
    const Source* owner = find_owner();
    if (!add_ledgers(owner) || !are_ledgers_apart()) return std::nullopt;
    for (const Sums::Sum& sum : sums_.sums) {
      Expr value = sum.value ? as_summand(sum.value) : one_row();
      if (!is_truth(sum.counted, true)) value = only_if(sum.counted, value);
      balance_.totals.push_back({sum.rows, on_row(value, sums_.rows[sum.rows].table.alias)});
    }
    if (owner) keep_level(add_total(sums_.rows.size(), one_row()));
    for (const Sums::Comparison& comparison : sums_.comparisons) add_comparison(comparison, owner);
    for (const Sums::Presence& presence : sums_.presences) add_presence(presence);
    return std::move(balance_);
  }

 private:
  // The table that has one row for each key, as an account has for its entries.
  [[nodiscard]] const Source* find_owner() const {
    const Exprs& key = sums_.rows[0].outer_key;
    const auto owns = [&](const Source& source) {
      const auto is_in_key = [&](const Column& of) {
        return !of.in_key || std::ranges::any_of(key, [&](const Expr& part) {
          return name_of(without_relabel(part)) == ColumnName(source.alias, of.sql);
        });
      };
      const auto is_compared = [&](const Sums::Comparison& comparison) {
        return std::ranges::any_of(comparison.difference.columns,
                                   [&](const auto& term) { return term.first->alias == source.alias; });
      };
      return source.table->key_is_unique && std::ranges::any_of(sums_.comparisons, is_compared) &&
             std::ranges::all_of(
                 key,
                 [&](const Expr& part) { return part && is_over(part, {source.alias}) && part->type->is_ordered(); }) &&
             std::ranges::all_of(source.table->columns, is_in_key) && occurs_once(source.table);
    };
    const auto found = std::ranges::find_if(sums_.others, owns);
    return found == sums_.others.end() ? nullptr : &*found;
  }

  [[nodiscard]] bool occurs_once(const TablePtr& table) const {
    return std::ranges::count(tables_of(denial_.identities), table->id, &Table::id) == 1;
  }

  bool add_ledgers(const Source* owner) {
    const Exprs& shared = sums_.rows[0].outer_key;
    for (const Sums::Rows& rows : sums_.rows) {
      Exprs& key = keys_.emplace_back(owner || sums_.rows.size() > 1 ? key_like(shared, rows) : rows.key);
      if (key.size() != rows.key.size() || key.size() != shared.size()) return false;
      Balance::Ledger& ledger = balance_.ledgers.emplace_back(Balance::Ledger{rows.table.table});
      for (const Expr& condition : rows.conditions) ledger.conditions.push_back(on_row(condition, rows.table.alias));
      for (const Expr& part : key) {
        if (!part->type->is_ordered()) return false;
        ledger.key.push_back(on_row(part, rows.table.alias));
      }
    }
    if (!owner) return true;
    Balance::Ledger& ledger =
        balance_.ledgers.emplace_back(Balance::Ledger{.table = owner->table, .has_one_row = true});
    for (const Expr& part : shared) ledger.key.push_back(on_row(as_shared_key(part, part), owner->alias));
    for (const Expr& column : columns_of(*owner)) {
      if (sums_.read_otherwise.contains(name_of(column))) ledger.fixed.push_back(on_row(column, owner->alias));
    }
    return true;
  }

  // Shorter than `shared` if the rows are keyed otherwise.
  static Exprs key_like(const Exprs& shared, const Sums::Rows& rows) {
    Exprs key;
    Exprs unused = rows.outer_key;
    for (const Expr& wanted : shared) {
      const auto found =
          std::ranges::find_if(unused, [&](const Expr& part) { return wanted && part && are_alike(part, wanted); });
      if (found == unused.end()) break;
      if (const Expr part = as_shared_key(rows.key[static_cast<std::size_t>(found - unused.begin())], wanted))
        key.push_back(part);
      *found = nullptr;
    }
    return key;
  }

  // The ledgers must be all that the denial reads of their tables, and both directions must be logged.
  [[nodiscard]] bool are_ledgers_apart() const {
    const std::vector<TablePtr> tables = tables_of(denial_.identities);
    return std::ranges::all_of(sums_.rows, [&](const Sums::Rows& rows) {
      const TablePtr& table = rows.table.table;
      const auto matters = [&](Direction direction) {
        return std::ranges::any_of(denial_.patterns, [&](const UpdatePattern& pattern) {
          return pattern.table == table && pattern.direction == direction;
        });
      };
      return std::ranges::count(tables, table->id, &Table::id) ==
                 std::ranges::count(balance_.ledgers, table, &Balance::Ledger::table) &&
             matters(Direction::gained) && matters(Direction::lost);
    });
  }

  std::size_t add_total(std::size_t ledger, const Expr& value) {
    balance_.totals.push_back({ledger, value});
    return balance_.totals.size() - 1;
  }

  void keep_level(std::size_t total) { balance_.comparisons.push_back({{{total, 1}}}); }

  void add_comparison(const Sums::Comparison& given, const Source* owner) {
    const Relation relation = given.relation;
    Balance::Comparison comparison{given.difference.sums,
                                   relation == Relation::less || relation == Relation::less_equal,
                                   relation == Relation::greater || relation == Relation::greater_equal};
    for (const auto& [column, sign] : given.difference.columns) {
      if (!owner || column->alias != owner->alias) continue;
      const Expr value = on_row(column, owner->alias);
      comparison.terms.emplace_back(add_total(sums_.rows.size(), as_summand(value)), sign);
      if (!value->not_null) keep_level(add_total(sums_.rows.size(), only_if(is_null(value), one_row())));
    }
    balance_.comparisons.push_back(std::move(comparison));
  }

  void add_presence(const Sums::Presence& presence) {
    if (!presence.may_vanish) balance_.comparisons.push_back({{{presence.count, 1}}, true, false});
    if (presence.may_appear || std::ranges::count(balance_.presences, presence.count, &Balance::Presence::total) > 0)
      return;
    const Sums::Sum& count = sums_.sums[presence.count];
    const Sums::Rows& rows = sums_.rows[count.rows];
    Query witness{.from = {{rows.table}, rows.conditions}};
    for (std::size_t i = 0; i < rows.key.size(); ++i) {
      const Expr& part = keys_[count.rows][i];
      // An index is on the key as it is stored.
      const bool is_widened = part->kind == Kind::opaque && std::ranges::count(rows.key, part) == 0;
      witness.from.conditions.push_back(same(is_widened ? part->args[0] : part, parameter(i + 1, part->type)));
    }
    add_condition(witness.from.conditions, count.counted);
    balance_.presences.push_back({presence.count, std::move(witness)});
  }

  const Denial& denial_;
  Sums sums_;
  std::vector<Exprs> keys_;  // by rows, as their ledger has them
  Balance balance_;
};

}  // namespace

std::optional<Balance> find_balance(const Denial& denial) {
  // A gap that the user has chosen need not move with any comparison.
  std::optional<Sums> sums = read_sums(denial.is_declared ? denial.cases : denial.identities);
  return sums ? BalanceMaker(denial, std::move(*sums)).make() : std::nullopt;
}

}  // namespace icsimp::logic
