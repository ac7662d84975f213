#pragma once

#include "enforce/expressions.h"
#include "enforce/prepared.h"
#include "logic/post_test.h"
#include "server/rule.h"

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
  std::size_t deciding;
  Expressions guards;
  Expressions values;
  std::optional<Prepared> values_query;
  Prepared probe;
  Expressions lock_key;
  std::vector<FmgrInfo> hashes{};
};

struct DenialProgram {
  std::vector<PatternProgram> patterns;
  Prepared cases;
  Prepared lookup;
  std::vector<bool> descending;  // by output of `cases`: sorts the worst gap first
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
  Prepared query;
};

class Program {
 public:
  explicit Program(server::Rule compiled);

  // Empty for a relation that holds none of the rule's rows.
  std::vector<Feed>& feeds_of(Oid relation);
  std::vector<RowPreTest>& pre_tests_of(std::size_t table, bool has_new, bool has_old);

  // Takes the locks that the tests need. The program may be outdated afterwards.
  void lock_tables() const;
  void lock_indexes() const;
  // Fails unless the owner can read every row. Call it as the owner.
  void check_access();
  // Has the server analyse all its SQL, so that no write is the first to meet a fault in it.
  void verify();

  // Equal signatures mean that two programs can read each other's logs, or each other's violations.
  [[nodiscard]] std::vector<Oid> log_signature() const;
  [[nodiscard]] std::vector<Oid> case_signature() const;

  server::Rule rule;
  std::vector<DenialProgram> denials;
  std::vector<TupleDesc> log_layouts;  // by table
  bool outdated = false;

 private:
  pg::Arena arena_;
  std::unordered_map<Oid, std::vector<Feed>> feeds_;
  std::map<std::tuple<std::size_t, bool, bool>, std::vector<RowPreTest>> pre_tests_;
  bool access_checked_ = false;
};
using ProgramPtr = std::shared_ptr<Program>;

Types logged_types(const server::WatchedTable& watched);
// The parameters of logic::row_change.
Types pre_test_parameters(const server::WatchedTable& watched);

}  // namespace icsimp::enforce
