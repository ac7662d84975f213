// The tests that confine a column to a period, and that no index on it would serve as they are written.
#include "reader/reader.h"

#include "pg/nodes.h"

extern "C" {
#include <access/stratnum.h>
}

namespace icsimp::reader {
namespace {

using pg::call;

// How many days the period has at most, if `node` gives the start of the one that a timestamptz column is in.
std::optional<int> days_of_period(Node* node) {
  const auto* function = IsA(node, FuncExpr) ? castNode(FuncExpr, node) : nullptr;
  if (!function || function->args == NIL || !IsA(llast(function->args), Var)) return std::nullopt;
  if (function->funcid == F_DATE_TIMESTAMPTZ) return 1;
  if (function->funcid != F_DATE_TRUNC_TEXT_TIMESTAMPTZ || !IsA(linitial(function->args), Const)) return std::nullopt;
  const auto* unit = linitial_node(Const, function->args);
  constexpr std::array<std::pair<const char*, int>, 7> periods{
      {{"minute", 1}, {"hour", 1}, {"day", 1}, {"week", 7}, {"month", 31}, {"quarter", 92}, {"year", 366}}};
  for (const auto& [name, days] : periods) {
    if (!unit->constisnull && pg_strcasecmp(TextDatumGetCString(unit->constvalue), name) == 0) return days;
  }
  return std::nullopt;
}

struct BuiltInRange {
  Oid type;
  const char* least;
  const char* greatest;
};
constexpr std::array<BuiltInRange, 6> ranges{{{INT4RANGEOID, "-2147483648", "2147483647"},
                                              {INT8RANGEOID, "-9223372036854775808", "9223372036854775807"},
                                              {NUMRANGEOID, "-Infinity", "NaN"},
                                              {DATERANGEOID, "-infinity", "infinity"},
                                              {TSRANGEOID, "-infinity", "infinity"},
                                              {TSTZRANGEOID, "-infinity", "infinity"}}};

std::shared_ptr<const logic::Period> period_between(std::size_t position, Oid column, const logic::TypePtr& type,
                                                    const std::string& first, const std::string& last) {
  const auto comparison = [&](int16 strategy) {
    return SchemaReader::describe(call(get_opfamily_member, type->equality.family, column, type->id, strategy),
                                  InvalidOid, column);
  };
  return std::make_shared<const logic::Period>(
      logic::Period{position, type, comparison(BTGreaterEqualStrategyNumber), logic::Snippet::parse(first),
                    comparison(BTLessEqualStrategyNumber), logic::Snippet::parse(last)});
}

}  // namespace

std::shared_ptr<const logic::Period> Reader::read_period(Node* node) {
  // A day to spare on each side allows for any change of the clocks. Near the ends of the calendar it would overflow.
  if (const std::optional<int> days = call(days_of_period, node)) {
    return period_between(0, TIMESTAMPTZOID, schema_.type(DATEOID, InvalidOid),
                          "CASE WHEN {0} < DATE '0001-01-01' THEN DATE '-infinity' ELSE CAST({0} AS date) - 1 END",
                          "CASE WHEN {0} > DATE '9999-01-01' THEN DATE 'infinity' ELSE CAST({0} AS date) + " +
                              std::to_string(*days + 1) + " END");
  }
  const auto* test = IsA(node, OpExpr) ? castNode(OpExpr, node) : nullptr;
  if (!test || (test->opfuncid != F_RANGE_CONTAINS_ELEM && test->opfuncid != F_ELEM_CONTAINED_BY_RANGE)) return nullptr;
  const int position = test->opfuncid == F_RANGE_CONTAINS_ELEM ? 1 : 0;
  const Oid range = call(exprType, static_cast<Node*>(list_nth(test->args, 1 - position)));
  const auto* known = std::ranges::find(ranges, range, &BuiltInRange::type);
  if (known == ranges.end()) return nullptr;
  const logic::TypePtr member = schema_.type(call(get_range_subtype, range), InvalidOid);
  const auto end = [&](const char* which, const char* otherwise, const char* if_empty) {
    return std::string("COALESCE(") + which + "({0}), CASE WHEN isempty({0}) THEN CAST('" + if_empty + "' AS " +
           member->sql + ") WHEN {0} IS NOT NULL THEN '" + otherwise + "' END)";
  };
  return period_between(static_cast<std::size_t>(position), member->id, member,
                        end("lower", known->least, known->greatest), end("upper", known->greatest, known->least));
}

}  // namespace icsimp::reader
