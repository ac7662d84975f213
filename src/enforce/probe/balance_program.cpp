#include "enforce/probe/balance_program.h"

#include "enforce/probe/program.h"

namespace icsimp::enforce {

BalanceProgram::BalanceProgram(const catalog::Rule& rule, const logic::Balance& balance) : logic(balance) {
  for (const logic::Balance::Ledger& ledger : balance.ledgers) {
    const std::size_t table = rule.position_of(ledger.table);
    const logic::Rewrite from_row = logic::row_as_parameters(*ledger.table, rule.tables[table].logged);
    logic::Exprs conditions = ledger.conditions;
    logic::Exprs values = ledger.key;
    values.insert(values.end(), ledger.fixed.begin(), ledger.fixed.end());
    std::vector<std::size_t> totals;
    for (std::size_t i = 0; i < balance.totals.size(); ++i) {
      if (balance.totals[i].ledger != ledgers.size()) continue;
      totals.push_back(i);
      values.push_back(balance.totals[i].value);
    }
    for (logic::Exprs* list : {&conditions, &values}) {
      for (logic::Expr& expr : *list) expr = from_row(expr);
    }
    const Types row = logged_types(rule.tables[table]);
    ledgers.push_back({table, {conditions, row}, {values, row}, layout_of(types_of(values)), totals});
  }
  const Types key = types_of(balance.ledgers[0].key);
  key_order = order_of(key);
  for (const logic::Balance::Presence& presence : balance.presences)
    witnesses.emplace_back(presence.witness, key, Reach::near_change);
}

}  // namespace icsimp::enforce
