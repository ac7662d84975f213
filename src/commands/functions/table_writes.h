#pragma once

#include "catalog/rule.h"
#include "logic/emit/change.h"
#include "reader/reader.h"

namespace icsimp::commands {

RangeTblEntry* target_of(const Query* write);
// The VALUES list of an INSERT that has several rows, or null.
const RangeTblEntry* values_of(const Query* insert);

struct Rejected {
  logic::Query changes;  // outputs the old row's kept columns, then the new row's
  bool has_old;
  bool has_new;
};

// Adds up analysed statements into what they do to one rule's tables.
class TableWrites {
 public:
  explicit TableWrites(catalog::Rule& rule) : rule_(rule), reader_(rule.schema, {.is_change = true}) {}

  void add(Query* query);
  [[nodiscard]] logic::Change result();
  // For a rule about changes: the rows of each statement that it would reject.
  [[nodiscard]] std::vector<Rejected> rejected_changes();
  // Whether what is left of the statements' expressions would mean the same, and lend nothing, under another role.
  [[nodiscard]] bool suit_any_role() const { return !reader_.calls_user_code() && !reader_.reads_session(); }

 private:
  using Values = std::map<std::string, logic::Expr>;  // by quoted column name

  // One statement. Its expressions read the target as the changed row.
  struct Write {
    Oid target;
    std::vector<Oid> reached;        // the target, and its children unless ONLY
    std::vector<Values> inserted;    // for INSERT
    logic::Expr condition;           // for UPDATE and DELETE
    std::optional<Values> assigned;  // for UPDATE
  };

  Write read_write(Query* query);
  Values read_row(Query* query, reader::Reader::Scope& scope, const std::map<AttrNumber, Node*>& given, bool is_insert);
  Node* predict(Node* value, Oid table, AttrNumber column);
  logic::Expr partition_condition(Oid partition);

  // Rows that one statement writes: those of `source` that are `chosen`, and get `values` unless they are deleted.
  struct Written {
    logic::Source source;
    logic::Expr chosen;
    bool has_old;
    std::optional<Values> values;
  };

  // `last` gets what the last of the statements writes, in the whole tree of partitions.
  logic::TableChange change_of(const logic::TablePtr& table, std::size_t statements,
                               std::vector<Written>* last = nullptr);
  logic::Change change_before(const std::vector<logic::TablePtr>& tables, std::size_t statement);
  logic::QueryPtr as_changes(const Written& rows, bool has_old, bool has_new);
  logic::Expr in_state(const logic::Expr& expr, std::size_t statements);

  catalog::Rule& rule_;
  reader::Reader reader_;
  std::vector<Write> writes_;
  std::map<Oid, int64> sequence_uses_;
};

}  // namespace icsimp::commands
