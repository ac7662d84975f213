#pragma once

#include <list>

#include "catalog/rule.h"
#include "enforce/probe/balance_program.h"
#include "enforce/probe/expressions.h"
#include "enforce/probe/screened_probe.h"
#include "enforce/probe/totals_program.h"
#include "logic/emit/post_test.h"
#include "logic/shortcuts/dominance.h"
#include "pg/locks.h"

extern "C" {
#include <access/xlog.h>
}

// A constraint made ready to run in this backend.
namespace icsimp::enforce {

// Each table has two logs, of gained and of lost rows.
inline std::size_t log_index(std::size_t table, logic::Direction direction) {
  return 2 * table + (direction == logic::Direction::lost ? 1 : 0);
}

struct PatternProgram {
  std::size_t table;
  std::size_t log;
  bool subsumed;
  bool fills_atom;
  std::size_t deciding;
  Expressions guards;
  Expressions values;
  std::optional<Prepared> values_query;
  ScreenedProbe probe;
  std::optional<logic::Widest> widest;  // of the probe's last parameter
  Expressions lock_key;
  std::vector<FmgrInfo> hashes{};
  std::optional<ScreenProgram> by_totals{};
};

struct DenialProgram {
  const logic::Denial& logic;
  const logic::FailureSite* site;  // set if its violations are the rows that fail there
  std::vector<PatternProgram> patterns;
  Prepared cases;
  Prepared lookup;
  std::size_t identity_size;
  std::vector<bool> descending;         // by output of `cases`: sorts the worst gap first
  std::optional<Prepared> undecided{};  // looks a case up among those that an error leaves undecided
  std::optional<BalanceProgram> balance{};

  // Under the present care.
  [[nodiscard]] bool is_tested() const { return !site || site->is_eager || is_careful(); }
  [[nodiscard]] bool is_tested(const PatternProgram& pattern) const {
    return !site || site->is_cycle || pattern.fills_atom || is_careful();
  }
};

// How the rows of one relation reach one of the rule's tables.
struct Feed {
  std::size_t table;
  std::vector<std::size_t> columns;  // for each logged column, its position in the relation
  RowBuffer buffer;

  Row project(Row stored);
};

struct RowPreTest {
  std::size_t denial;
  ScreenedProbe query;
};

enum class Locks { all, all_but_partitions };

class Program {
 public:
  explicit Program(catalog::Rule compiled);
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;

  std::span<DenialProgram> own_denials() { return std::span(denials).first(rule.denials.size()); }

  // Empty for a relation that holds none of the rule's rows.
  std::vector<Feed>& feeds_of(Oid relation);
  // For a relation that need not be a member. Empty if it lacks a column.
  [[nodiscard]] std::optional<Feed> feed_into(const catalog::WatchedTable& watched, Oid relation) const;
  std::vector<RowPreTest>& pre_tests_of(std::size_t table, bool has_new, bool has_old);

  // Takes the locks that the tests need. The program may be outdated afterwards.
  void lock_tables(Locks which);
  void lock_indexes(Locks which) const;
  [[nodiscard]] const std::vector<Oid>& partitions_left_out(Locks which) const;
  // Before any test, in the rule's context.
  void prepare_to_run();
  // Has the server analyse all its SQL, so that no write is the first to meet a fault in it.
  void verify();

  // Whether all its triggers are there and switched on.
  bool is_enforced();

  // By table. Equal signatures mean that two programs can read each other's logs.
  [[nodiscard]] std::vector<std::vector<Oid>> log_signatures() const;

  // Whether a change to this relation, or to the type with this hash in the catalog cache, outdates the program.
  [[nodiscard]] bool depends_on(Oid relation) const;
  [[nodiscard]] bool depends_on_type(uint32 hash) const { return type_hashes_.contains(hash); }

  catalog::Rule rule;
  std::vector<DenialProgram> denials;  // the rule's own, and then those of its failure sites
  std::vector<TupleDesc> log_layouts;  // by table
  std::optional<TotalsProgram> totals;
  bool outdated = false;
  const bool is_from_standby = RecoveryInProgress();  // where no totals are kept

 private:
  void add_denial(const logic::Denial& denial, const logic::FailureSite* site);
  void depend_on_type(Oid type);
  void depend_on_function_bodies();

  [[nodiscard]] const std::vector<Oid>& tables_to_lock(Locks which) const;

  pg::Arena arena_;
  std::vector<Oid> partitions_;  // the members that hold rows and that it reads only through a parent, sorted
  std::vector<Oid> other_members_;
  std::array<pg::HeldLocks, 2> locks_;  // by Locks
  std::list<logic::Denial> failure_denials_;
  std::unordered_map<Oid, std::vector<Feed>> feeds_;
  std::map<std::tuple<std::size_t, bool, bool>, std::vector<RowPreTest>> pre_tests_;
  std::set<Oid> relations_;
  std::set<uint32> type_hashes_;
  std::optional<bool> is_enforced_;
  bool is_ready_to_run_ = false;
};
using ProgramPtr = std::shared_ptr<Program>;

// In its context. Fails unless the reader can read every row.
void require_readable(const catalog::Rule& rule);

Types logged_types(const catalog::WatchedTable& watched);
// The parameters of logic::row_change.
Types pre_test_parameters(const catalog::WatchedTable& watched);

}  // namespace icsimp::enforce
