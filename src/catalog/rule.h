#pragma once

#include "catalog/declaration.h"
#include "context/context.h"
#include "reader/schema_reader.h"

#include "logic/transition.h"

namespace icsimp::catalog {

struct WatchedTable {
  logic::TablePtr table;
  std::vector<std::size_t> logged;  // the columns that matter, by position in `table`
  std::vector<Oid> members;         // the relations that hold its rows, itself first
  bool gains_matter = false;
  bool losses_matter = false;
  bool updates_balance = false;  // the old row of an update may show that the new one is harmless
  bool gains_may_fail = false;   // a gained row may be one on which the rule raises an error

  [[nodiscard]] std::vector<int> logged_numbers() const;
  [[nodiscard]] bool matters(logic::Direction direction) const {
    return direction == logic::Direction::gained ? gains_matter : losses_matter;
  }
};

// A constraint, compiled from the catalogs as they are now.
struct Rule {
  Oid view = InvalidOid;
  Oid owner = InvalidOid;
  std::string name;
  Declaration declaration;
  std::vector<logic::Denial> denials;
  std::optional<logic::Transition> transition;  // of a rule about changes, whose first table is its stand-in
  std::vector<logic::Summary> summaries;        // for totals that are kept, or that a pre-test counts
  bool keeps_totals = false;
  std::vector<WatchedTable> tables;
  std::vector<Oid> members;  // of all its tables, sorted
  std::set<Oid> views;
  std::set<std::pair<Oid, AttrNumber>> virtual_columns;  // that it reads
  bool reads_whole_rows = false;
  bool calls_user_code = false;
  bool depends_on_settings = false;
  bool tolerates_failures = false;  // it can raise an error over a row, and its tests can do without that row
  reader::SchemaReader schema;
  context::Context context;

  // What roles/disclosure has found out. A rule is compiled again whenever an answer may have changed.
  mutable struct {
    std::optional<bool> reads_in_functions;
    std::map<std::tuple<Oid, Oid, bool, std::size_t>, bool> may_see;
  } known;

  [[nodiscard]] bool is_stand_in(const logic::TablePtr& table) const {
    return transition && table == transition->changes;
  }
  [[nodiscard]] const logic::Table& stored_table(const logic::TablePtr& table) const {
    return is_stand_in(table) ? *transition->table : *table;
  }
  [[nodiscard]] bool only_warns() const { return declaration.only_warns; }
  [[nodiscard]] bool runs_as_writer() const { return transition && transition->depends_on_session; }
  [[nodiscard]] bool has_pre_tests() const { return declaration.timing == Timing::row && !transition; }
  [[nodiscard]] std::size_t position_of(const logic::TablePtr& table) const;
};

// A rule that will not be compiled again after DDL must not rely on a NOT NULL, which nothing can keep from being
// dropped.
enum class Lifetime { until_ddl, beyond_ddl };

// Empty when the relation is gone, or has no declaration that is believed.
std::optional<Rule> load_rule(Oid view, Lifetime lifetime = Lifetime::until_ddl);

// Also empty when it does not compile, as after ALTER FUNCTION ... VOLATILE, so that one cannot hide all the others.
std::optional<Rule> load_rule_if_sound(Oid view);

// The names in an `identity` or `gap` argument.
std::vector<std::string> listed_columns(const std::string& list);

// For a query that need not be stored yet. Errors carry offsets into its text.
Rule rule_of_query(Query* query, Declaration declaration, Oid owner, Lifetime lifetime = Lifetime::until_ddl);

}  // namespace icsimp::catalog
