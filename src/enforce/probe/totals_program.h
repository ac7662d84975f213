#pragma once

#include "catalog/rule.h"
#include "enforce/probe/expressions.h"
#include "enforce/probe/prepared.h"
#include "enforce/totals/totals_table.h"

// A rule's summaries and their screens, made ready to run. They are made in memory that lasts as long as they do.
namespace icsimp::enforce {

class SummaryProgram {
 public:
  SummaryProgram(const catalog::Rule& rule, const logic::Summary& summary, uint32 fingerprint);

  [[nodiscard]] GroupKey key_of(Row key);
  // `room` comes to point into `key`.
  Row values_of(const GroupKey& key, RowBuffer& room) const;
  bool has_values(const GroupKey& key, Row values);
  bool are_equal(Row key, Row other) { return compare_rows(key, other, key_order_) == 0; }
  [[nodiscard]] bool owns(const GroupKey& key) const;
  // The key and then the values of a logged row, if it counts. They last until the next call.
  std::optional<Row> evaluate(Row logged);
  [[nodiscard]] bool is_trivial() const { return conditions_.is_trivial() && key_and_values_.is_trivial(); }
  [[nodiscard]] Row values_after_key(Row evaluated) const;
  // The key and the values of each row, by key.
  [[nodiscard]] logic::Query all_rows() const;

  const logic::Summary& logic;
  std::size_t table;
  Types key_types;
  Types value_types;
  bool may_fail;
  Prepared group;  // the values of the rows with one key

 private:
  uint32 fingerprint_;
  Expressions conditions_;
  Expressions key_and_values_;
  TupleDesc key_layout_;
  std::vector<SortSupportData> key_order_;
  std::vector<FmgrInfo> hashes_;
};

struct TotalsProgram {
  explicit TotalsProgram(const catalog::Rule& rule);

  std::vector<SummaryProgram> summaries;
  uint64 shape = 0;
  Stamp stamp = no_stamp;  // unless totals are kept, and each write keeps them
};

struct ScreenProgram {
  ScreenProgram(const catalog::Rule& rule, const logic::TotalsScreen& screen, const Types& probe_parameters);

  const logic::TotalsScreen& logic;
  std::vector<Expressions> keys;  // by group
  std::size_t given;              // how many parameters are the probe's
  Prepared query;
  std::set<Oid> relations;  // that it reads
};

}  // namespace icsimp::enforce
