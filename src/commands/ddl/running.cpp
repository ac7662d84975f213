#include "commands/ddl/running.h"

#include "catalog/triggers.h"

namespace icsimp::commands {

std::list<RunningDdl>& running_ddl() {
  static auto& statements = *new std::list<RunningDdl>;
  return statements;
}

RunningDdl& begin_ddl(Node* statement) {
  return running_ddl().emplace_back(RunningDdl{statement, GetCurrentSubTransactionId()});
}

RunningDdl end_ddl(Node* statement) {
  std::list<RunningDdl>& statements = running_ddl();
  const auto found = std::ranges::find(statements.rbegin(), statements.rend(), statement, &RunningDdl::statement);
  if (found == statements.rend()) return {statement, GetCurrentSubTransactionId()};
  RunningDdl ended = std::move(*found);
  statements.erase(std::next(found).base());
  return ended;
}

void forget_ddl(SubTransactionId aborted) {
  std::erase_if(running_ddl(), [&](const RunningDdl& each) { return each.subtransaction >= aborted; });
}

bool is_suspended(Oid view) {
  return std::ranges::any_of(running_ddl(), [&](const RunningDdl& ddl) {
    return std::ranges::any_of(ddl.suspended, [&](const Suspended& each) { return each.rule.view == view; });
  });
}

std::vector<Oid> constraints_at_work_on(Oid table) {
  std::vector<Oid> views = catalog::constraints_on(table);
  std::erase_if(views, is_suspended);
  return views;
}

}  // namespace icsimp::commands
