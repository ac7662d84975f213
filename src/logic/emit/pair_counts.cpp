#include "logic/emit/pair_counts.h"

#include <algorithm>
#include <bit>

#include "logic/emit/print_sql.h"
#include "logic/ir/order.h"
#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

std::string listed(const std::vector<std::string>& items, const char* separator = ", ") {
  std::string list;
  for (const std::string& item : items) list += (list.empty() ? "" : separator) + item;
  return list;
}

// The column that holds the operands of a link, by its position in links().
std::string operand_name(std::size_t link) { return "_" + std::to_string(link + 1); }

// As a comparison has it.
std::string operand_sql(const Expr& value) {
  return value->type->base_sql.empty() ? to_sql(value) : "(" + to_sql(value) + ")::" + value->type->base_sql;
}

class PairCounter {
 public:
  explicit PairCounter(const SelfJoin& join) : join_(join), links_(join.links()) {
    for (const SelfJoin::Link& key : join.keys) {
      const Type& type = *key.first->type;
      if (is_symmetric(key) && type.equality.hash_family != 0 && (key.is_strict || !type.has_parts))
        group_keys_.push_back(key);
    }
  }

  // The entries, each with the number of its `_partners`. That of a second side is right only `for_both`.
  [[nodiscard]] std::string counted_entries(bool for_both) const {
    const std::string partners =
        for_both ? "CASE WHEN _second THEN " + partners_of(true) + " ELSE " + partners_of(false) + " END"
                 : partners_of(false);
    std::vector<std::string> present;
    for (std::size_t i = 0; i < links_.size(); ++i) {
      if (links_[i].is_strict) present.push_back("num_nulls(" + operand_name(i) + ") = 0");
    }
    return "(" + (group_keys_.empty() ? "" : "WITH _crowded AS (" + crowded_rows() + ") ") +
           "SELECT tableoid, ctid, _second, _itself, " + partners + " AS _partners FROM (" + entries(false) +
           " UNION ALL " + entries(true) + ") _entries" + (present.empty() ? "" : " WHERE ") +
           listed(present, " AND ") + ") _counted";
  }

  [[nodiscard]] std::optional<std::string> trial() const {
    Exprs evaluated = side_conditions();
    for (const SelfJoin::Link& link : links_) evaluated.insert(evaluated.end(), {link.first, link.second});
    ExprSet risky;
    for (const Expr& expr : evaluated) {
      if (can_raise(expr)) risky.insert(on_one_row(expr));
    }
    if (risky.empty()) return std::nullopt;
    std::vector<std::string> counts;
    for (const Expr& expr : risky) counts.push_back("count(" + to_sql(expr) + ")");
    return "SELECT " + listed(counts) + " FROM " + table_as(join_.first);
  }

 private:
  [[nodiscard]] Expr on_one_row(const Expr& expr) const {
    return renaming({{join_.second.source.alias, join_.first.source.alias}})(expr);
  }

  [[nodiscard]] bool is_symmetric(const SelfJoin::Link& link) const {
    return are_alike(link.first, on_one_row(link.second));
  }

  [[nodiscard]] Exprs side_conditions() const {
    Exprs conditions = join_.first.conditions;
    conditions.insert(conditions.end(), join_.second.conditions.begin(), join_.second.conditions.end());
    return conditions;
  }

  // Whether the links hold between a row and itself.
  [[nodiscard]] Expr links_itself() const {
    Exprs conditions;
    for (const SelfJoin::Link& link : links_) {
      const bool is_reflexive = link.relation == Relation::equal || link.relation == Relation::less_equal ||
                                link.relation == Relation::greater_equal;
      if (!is_reflexive && is_symmetric(link)) return truth(false);
      conditions.push_back(on_one_row(link.condition));
    }
    return all_of(conditions);
  }

  static std::string table_as(const SelfJoin::Side& side) {
    const Table& table = *side.source.table;
    return (table.only ? "ONLY " : "") + table.sql + " " + side.source.alias;
  }

  // A value that must vary within a group for it to have a pair. A primary key would tell no more than a count.
  [[nodiscard]] Expr varying_value() const {
    for (const SelfJoin::Link& link : join_.differences) {
      const bool is_key = std::ranges::any_of(join_.first.source.table->columns, [&](const Column& of) {
        return of.in_key && link.first->kind == Kind::column && link.first->text == of.sql;
      });
      if (!is_key && is_symmetric(link) && link.first->type->equality.hash_family != 0) return link.first;
    }
    return nullptr;
  }

  // The keys of the groups that may hold a pair.
  [[nodiscard]] std::string crowded_groups() const {
    std::vector<std::string> outputs;
    std::vector<std::string> positions;
    for (const SelfJoin::Link& key : group_keys_) {
      outputs.push_back(operand_sql(key.first) + " AS " + operand_name(outputs.size()));
      positions.push_back(std::to_string(outputs.size()));
    }
    const std::string rows = "SELECT " + listed(outputs) + " FROM " + table_as(join_.first);
    const std::string grouping = " GROUP BY " + listed(positions);
    const std::string crowded = grouping + " HAVING count(*) > 1";
    if (const Expr value = varying_value())
      return "SELECT * FROM (" + rows + grouping + ", " + operand_sql(value) + ") _values" + crowded;
    Exprs alone{links_itself()};
    if (is_truth(alone[0], false)) return rows + crowded;
    for (const Expr& condition : side_conditions()) {
      if (condition->pure) alone.push_back(on_one_row(condition));
    }
    return rows + crowded + " OR bool_or(" + to_sql(all_of(alone)) + ")";
  }

  // Only these columns, since the caller may have no privilege on others.
  [[nodiscard]] std::string all_that_is_read(const SelfJoin::Side& side) const {
    ColumnNames read;
    for (const Expr& condition : side_conditions()) collect_columns(on_one_row(condition), read);
    for (const SelfJoin::Link& link : links_) collect_columns(on_one_row(link.condition), read);
    const std::string& alias = side.source.alias;
    std::vector<std::string> columns{alias + ".tableoid", alias + ".ctid"};
    for (const ColumnName& name : read) {
      if (name.first == join_.first.source.alias) columns.push_back(alias + "." + name.second);
    }
    return "SELECT " + listed(columns) + " FROM " + table_as(side);
  }

  // Hashing leaves few rows to sort where most groups are clean. The sides' conditions come later, since a low
  // estimate for them would make this a nested loop.
  [[nodiscard]] std::string crowded_rows() const {
    Exprs matches;
    for (const SelfJoin::Link& key : group_keys_) {
      const Expr& value = key.first;
      const Expr group = column("_groups", operand_name(matches.size()), value->type);
      // Arrays take NULLs for equal, and can still be hashed.
      matches.push_back(key.is_strict
                            ? compare(value, value->type->equality, group)
                            : opaque(Snippet().add("(ARRAY[" + operand_sql(value) + "] = ARRAY[").add_hole(0).add("])"),
                                     {group}, boolean_type()));
    }
    return all_that_is_read(join_.first) + " JOIN (" + crowded_groups() + ") _groups ON " + to_sql(all_of(matches));
  }

  // A FROM item with the rows of `side` that may have a partner.
  [[nodiscard]] std::string candidates(const SelfJoin::Side& side, const SelfJoin::Side& other) const {
    if (!group_keys_.empty()) return "_crowded " + side.source.alias;
    Exprs matches;
    for (const SelfJoin::Link& key : join_.keys) {
      // The server may drop duplicates by a column's own collation first, and so lose matches under another.
      const bool is_alike = key.first->type->equality.agrees_with(key.second->type->equality);
      if (is_alike && is_equality(key.condition)) matches.push_back(key.condition);
    }
    if (matches.empty()) return table_as(side);
    return "(" + all_that_is_read(side) + " WHERE EXISTS (SELECT FROM " + table_as(other) + " WHERE " +
           to_sql(all_of(matches)) + ") OFFSET 0) " + side.source.alias;
  }

  [[nodiscard]] std::string entries(bool is_second) const {
    const SelfJoin::Side& side = is_second ? join_.second : join_.first;
    const std::string& alias = side.source.alias;
    std::vector<std::string> outputs{alias + ".tableoid", alias + ".ctid", to_sql(truth(is_second)) + " AS _second",
                                     to_sql(is_second ? truth(false) : links_itself()) + " AS _itself"};
    for (std::size_t i = 0; i < links_.size(); ++i)
      outputs.push_back(operand_sql(is_second ? links_[i].second : links_[i].first) + " AS " + operand_name(i));
    return "SELECT " + listed(outputs) + " FROM " + candidates(side, is_second ? join_.first : join_.second) +
           (side.conditions.empty() ? "" : " WHERE " + to_sql(all_of(side.conditions)));
  }

  // Inclusion and exclusion, over the sets of differences that fail.
  [[nodiscard]] std::string partners_of(bool is_second) const {
    std::string sum;
    for (unsigned equal = 0; equal < 1U << join_.differences.size(); ++equal) {
      std::vector<std::string> keys;
      for (std::size_t i = 0; i < join_.keys.size(); ++i) keys.push_back(operand_name(i));
      for (std::size_t i = 0; i < join_.differences.size(); ++i) {
        if ((equal >> i & 1U) != 0) keys.push_back(operand_name(join_.keys.size() + i));
      }
      if (equal != 0) sum += std::popcount(equal) % 2 == 0 ? " + " : " - ";
      sum += partners_within(keys.empty() ? "" : "PARTITION BY " + listed(keys), is_second);
    }
    return sum;
  }

  // The sort puts exactly its partners before an entry of the first side, so those of a second side come after it.
  [[nodiscard]] std::string partners_within(const std::string& partition, bool is_second) const {
    const auto count_over = [&](const std::string& window) {
      return std::string("count(*) FILTER (WHERE ") + (is_second ? "NOT " : "") + "_second) OVER (" + window + ")";
    };
    if (!join_.order) return count_over(partition);
    const Relation relation = join_.order->relation;
    const bool descends = relation == Relation::less || relation == Relation::less_equal;
    const bool ties_pair = relation == Relation::less_equal || relation == Relation::greater_equal;
    const std::string before = count_over(partition + " ORDER BY " + operand_name(links_.size() - 1) +
                                          (descends ? " DESC" : "") + ", _second" + (ties_pair ? " DESC" : ""));
    return is_second ? "(" + count_over(partition) + " - " + before + ")" : before;
  }

  const SelfJoin& join_;
  std::vector<SelfJoin::Link> links_;
  std::vector<SelfJoin::Link> group_keys_;  // the keys that are the same expression on both sides
};

}  // namespace

std::string violation_count_sql(const SelfJoin& join) {
  return std::string(join.only_exists ? "SELECT count(*)" : "SELECT coalesce(sum(_partners), 0)::bigint") + " FROM " +
         PairCounter(join).counted_entries(false) + " WHERE NOT _second AND _partners > 0";
}

std::string violations_by_row_sql(const SelfJoin& join) {
  const std::string entries = PairCounter(join).counted_entries(!join.only_exists) + " WHERE _partners > 0";
  if (join.only_exists) return "SELECT tableoid, ctid, 1::bigint AS violations FROM " + entries + " AND NOT _second";
  return "SELECT tableoid, ctid, sum(_partners)::bigint - (count(*) = 2 AND bool_or(_itself IS TRUE))::int AS "
         "violations FROM " +
         entries + " GROUP BY tableoid, ctid";
}

std::optional<std::string> trial_sql(const SelfJoin& join) { return PairCounter(join).trial(); }

}  // namespace icsimp::logic
