#pragma once

#include "catalog/rule.h"
#include "commands/export/text.h"

namespace icsimp::commands {

// The table in which a transaction keeps its net change to one of a rule's tables.
struct ChangeLog {
  const catalog::WatchedTable* watched;
  std::string label;
  std::vector<logic::Column> columns;
  std::vector<logic::Column> row_name;  // the primary key, or else where the row is stored
  bool has_key;
};

// One rule on its way into a script: the names of its objects, and those that have been written so far.
class ExportedRule {
 public:
  ExportedRule(const catalog::Rule& compiled, const std::string& schema);

  // As SQL: without and with the schema, and of an object that all rules share.
  [[nodiscard]] std::string local_name(const std::string& part) const;
  [[nodiscard]] std::string name_of(const std::string& part) const { return schema_ + "." + local_name(part); }
  [[nodiscard]] std::string shared(const std::string& part) const { return schema_ + ".\"icsimp: " + part + "\""; }
  // The statement that has the rule judged at commit.
  [[nodiscard]] std::string request() const;

  [[nodiscard]] const ChangeLog& log_of(const logic::TablePtr& table) const { return logs[rule.position_of(table)]; }
  // Makes a query read the tables as they would be without the logged changes.
  [[nodiscard]] logic::Query as_before(logic::Query query) const;

  void add(std::string statements) { parts.push_back(std::move(statements)); }
  // `head` is what follows the name.
  void add_function(const std::string& part, const std::string& head, const std::string& body);
  // One that runs as the owner, under the rule's settings.
  void add_entry_point(const std::string& part, const std::string& head, const std::string& body);

  const catalog::Rule& rule;
  std::vector<ChangeLog> logs;  // by table of the rule
  std::vector<std::string> parts;

 private:
  [[nodiscard]] std::string settings() const;

  std::string schema_;
  std::string prefix_;
};

// The same in every database and on every machine.
std::uint64_t stable_hash(std::string_view text);

}  // namespace icsimp::commands
