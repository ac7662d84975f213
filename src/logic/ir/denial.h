#pragma once

#include <string>
#include <vector>

#include "logic/ir/query.h"

// What the compiler makes of a rule.
namespace icsimp::logic {

enum class Direction { gained, lost };

// Counts and sums of a table's rows, by key. Expressions are over the changed row.
struct Summary {
  TablePtr table;
  Exprs conditions{};  // for a row to count
  Exprs key{};
  Exprs values{};  // each a bigint or a numeric; NULL adds nothing
};

// A query that has a row if a probe has, and that is given the totals of the groups that the probe would read.
// After the probe's parameters come, for each group, its number of rows, and then the count and the sum of each value.
struct TotalsScreen {
  struct Group {
    std::size_t summary;
    Exprs key;                   // over the probe's parameters
    bool is_taken_from = false;  // it takes later rows from the sums, which must be finite for that
  };

  Query query;
  std::vector<Group> groups;
};

// One way in which a gained or lost row can add a violation.
struct UpdatePattern {
  TablePtr table;
  Direction direction = Direction::gained;
  Block near{};        // rows that the changed row joins with; their conditions read nothing else
  Query cases{};       // the violations that the row may have added, in the new state; reads `near` and the changed row
  std::string atom{};  // set when the row simply fills this top-level table
  Exprs facts{};       // conditions that hold for each such violation, with `atom` still under its own alias
  std::string obstacle{};  // set when the test has to look at all violations: the construct to blame
  std::optional<TotalsScreen> by_totals{};
};

// Rows on the first side cannot clash with each other, and nor can rows on the second.
enum class LockSide { first, second, exclusive };

struct LockKeyPart {
  Expr value;  // over the changed row
  Operator op;
  ObjectId operand_type;
};

struct LockClaim {
  LockSide side = LockSide::exclusive;
  std::vector<LockKeyPart> key;  // changes clash only if these are equal
};

// The columns of a rule's select list that the user has named, by position.
struct Declared {
  std::optional<std::vector<std::size_t>> identity{};
  std::vector<std::size_t> gaps{};

  explicit operator bool() const { return identity || !gaps.empty(); }
};

// A place where a denial cannot be evaluated for some rows.
struct FailureSite {
  Block rows;      // that the place reads; the conditions include `test`
  Expr test;       // true if they fail there
  Expr context{};  // unless this holds too, evaluation never gets there with them
  Exprs keys{};    // of the group that they spoil
  bool is_cycle = false;
  bool is_eager = false;  // looked for in every change, and not only once a test has raised an error
};

// The sums that a denial compares, by key. A change that moves none of the comparisons towards a violation is harmless
// in every state. Expressions are over the changed row.
struct Balance {
  struct Ledger {
    TablePtr table;
    Exprs conditions{};  // for a row to count
    Exprs key{};         // of the same types in all ledgers
    Exprs fixed{};       // for a table with one row for each key: what else is read of it
    bool has_one_row = false;
  };

  struct Total {
    std::size_t ledger;
    Expr value;  // a bigint or a numeric; NULL adds nothing
  };

  struct Comparison {
    std::vector<std::pair<std::size_t, int>> terms;  // totals, each with a sign
    bool may_rise = false;
    bool may_fall = false;
  };

  // A count of rows that may rise only if it was above zero: a first row makes a group, or a sum that is not NULL.
  struct Presence {
    std::size_t total;
    Query witness;  // the rows that it counts; the parameters are the key
  };

  std::vector<Ledger> ledgers;
  std::vector<Total> totals;
  std::vector<Comparison> comparisons;
  std::vector<Presence> presences;
};

// One part of a rule: an ungrouped query whose rows are violations.
struct Denial {
  Query cases;       // outputs the identity, then the gaps
  Query shown;       // outputs the identity, the gaps, then the rule's select list
  Query identities;  // outputs the identity alone
  Query watched;     // outputs the identity, then the gaps that can grow with no trace in the conditions
  std::size_t identity_size = 0;
  bool is_declared = false;  // the user has chosen its identity and gaps
  std::vector<bool> gap_grows_downwards;

  std::vector<UpdatePattern> patterns;
  std::vector<bool> subsumed;     // by pattern: it finds nothing unless another one does
  std::vector<LockClaim> claims;  // by pattern, or empty

  std::vector<FailureSite> failures;
  std::optional<Balance> balance;
};

// The pattern as one query over the changed row.
Query as_one_query(const UpdatePattern& pattern);

// The rows of `query`, one of the denial's, whose identity is in the first parameters.
Query lookup_query(const Denial& denial, const Query& query);

// The same for some of its outputs. Each is compared with the parameter at its own position.
Query lookup_query(Query query, const std::vector<std::size_t>& outputs);

// The columns of `table` that the denials read, by position in the table.
std::vector<std::size_t> columns_read(const std::vector<Denial>& denials, const TablePtr& table);

}  // namespace icsimp::logic
