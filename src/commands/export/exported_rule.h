#pragma once

#include "commands/export/distribution.h"
#include "commands/export/script/text.h"

namespace icsimp::commands {

// The table in which a transaction keeps its net change to one of a rule's tables.
struct ChangeLog {
  const catalog::WatchedTable* watched;
  std::string label;
  std::vector<logic::Column> columns;
  std::vector<logic::Column> row_name;  // the primary key, or else where the row is stored
  bool has_key;
  const logic::Column* tenant = nullptr;  // of a distributed table

  [[nodiscard]] std::string is_of_tenant(const std::string& row) const;
};

// On Citus, a variable of this name is in all of a rule's functions, and the helper tables have it in their column
// "#of".
inline constexpr const char* tenant_variable = R"("#tenant")";

// One rule on its way into a script: the names of its objects, and those that have been written so far.
class ExportedRule {
 public:
  ExportedRule(const catalog::Rule& compiled, const std::string& schema, const Distribution* distribution);

  // As SQL: without and with the schema, and of an object that all rules share.
  [[nodiscard]] std::string local_name(const std::string& part) const;
  [[nodiscard]] std::string name_of(const std::string& part) const { return schema_ + "." + local_name(part); }
  [[nodiscard]] std::string shared(const std::string& part) const;
  // The statement that has the rule judged at commit.
  [[nodiscard]] std::string request() const;

  [[nodiscard]] const ChangeLog& log_of(const logic::TablePtr& table) const { return logs[rule.position_of(table)]; }
  // Makes a query read the tables as they would be without the logged changes.
  [[nodiscard]] logic::Query as_before(logic::Query query) const;

  [[nodiscard]] bool is_distributed() const { return tenant_type != nullptr; }
  [[nodiscard]] bool is_logged(const logic::TablePtr& table) const { return !is_distributed() || log_of(table).tenant; }
  // Makes a tree do without the extension. On Citus it then reads only the tenant's rows, and so the shard at hand.
  [[nodiscard]] logic::Rewrite for_target() const;
  // A condition for a trigger on a shard. It raises an error if the table has been distributed in another way.
  [[nodiscard]] std::string is_in_place(const ChangeLog& log, const std::string& shard) const;
  // These end a list of parameters or arguments with the tenant, if there is one.
  [[nodiscard]] std::string parameters(const std::string& others = "") const;
  [[nodiscard]] std::string arguments(const std::string& others = "") const;
  // That a row of a log is this transaction's, and the tenant's.
  [[nodiscard]] std::string is_own(const std::string& row = "") const;

  void add(std::string statements) { parts.push_back(std::move(statements)); }
  // `head` is what follows the name.
  void add_function(const std::string& part, const std::string& head, const std::string& body);
  // One that runs as the owner, under the rule's settings.
  void add_entry_point(const std::string& part, const std::string& head, const std::string& body);

  const catalog::Rule& rule;
  std::vector<ChangeLog> logs;  // by table of the rule
  std::vector<std::string> parts;
  logic::TypePtr tenant_type;
  std::map<logic::TablePtr, std::string> states_before;  // what to read in the place of each table that has a log

  // The clause that finds names as the rule's functions expect.
  [[nodiscard]] std::string search_path() const;

 private:
  [[nodiscard]] std::string settings() const;

  std::string schema_;
  std::string prefix_;
};

std::string with_collation(const logic::Type& type);

// The same in every database and on every machine.
std::uint64_t stable_hash(std::string_view text);

}  // namespace icsimp::commands
