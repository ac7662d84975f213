#include "commands/export/turns.h"

#include "commands/export/logs.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/fails.h"
#include "logic/ir/traverse.h"

namespace icsimp::commands {
namespace {

// On Citus each tenant has its own.
std::uint64_t turns_per_key(const ExportedRule& exported) { return exported.is_distributed() ? 256 : 4096; }

bool is_safe(const logic::Expr& value) { return !logic::has_node(value, logic::is_fallible); }

std::uint64_t first_turn(const ExportedRule& exported, std::size_t denial) {
  return ((stable_hash(exported.rule.name) >> 26U) + denial) * turns_per_key(exported);
}

// hash_record takes each type's own hash function. Leaving a part out only makes more writers take turns.
std::vector<std::size_t> usable_key_parts(const logic::Denial& denial) {
  std::vector<std::size_t> usable;
  for (std::size_t i = 0; i < denial.claims[0].key.size(); ++i) {
    const auto can_hash = [&](const logic::LockClaim& claim) {
      const logic::LockKeyPart& part = claim.key[i];
      const logic::Operator& own = part.value->type->equality;
      return own.hash_family == part.op.hash_family && own.collation == 0 && part.op.collation == 0 &&
             is_safe(part.value);
    };
    if (std::ranges::all_of(denial.claims, can_hash)) usable.push_back(i);
  }
  return usable;
}

bool takes_turns(const ExportedRule& exported, std::size_t denial) {
  return !exported.rule.denials[denial].claims.empty() && !exported.rule.only_warns();
}

}  // namespace

logic::Expr turn_of(const ExportedRule& exported, std::size_t denial, std::size_t pattern) {
  if (!takes_turns(exported, denial)) return nullptr;
  const logic::Denial& own = exported.rule.denials[denial];
  const std::string first = std::to_string(first_turn(exported, denial));
  logic::Exprs key;
  logic::Snippet id = logic::Snippet::parse(first + " + (hash_record(ROW(");
  for (const std::size_t part : usable_key_parts(own)) {
    id.add(key.empty() ? "" : ", ").add_hole(key.size());
    key.push_back(own.claims[pattern].key[part].value);
  }
  if (key.empty()) return logic::constant(first + "::bigint", logic::bigint_type());
  return logic::opaque(id.add(")) & " + std::to_string(turns_per_key(exported) - 1) + ")"), key, logic::bigint_type());
}

logic::Exprs safe_guards_of(const logic::UpdatePattern& pattern) {
  logic::Exprs guards = pattern.near.conditions;
  std::erase_if(
      guards, [](const logic::Expr& guard) { return !logic::is_over(guard, {logic::changed_row}) || !is_safe(guard); });
  return guards;
}

std::string take_logged_turns(const ExportedRule& exported) {
  std::vector<std::string> queries;
  for (std::size_t denial = 0; denial < exported.rule.denials.size(); ++denial) {
    const std::vector<logic::UpdatePattern>& patterns = exported.rule.denials[denial].patterns;
    for (std::size_t i = 0; i < patterns.size() && takes_turns(exported, denial); ++i) {
      if (!exported.is_logged(patterns[i].table)) continue;
      logic::Query ids{.outputs = {{"id", turn_of(exported, denial, i)}},
                       .from = logged_rows(exported, exported.log_of(patterns[i].table), patterns[i].direction)};
      if (!exported.rule.transition)
        std::ranges::copy(safe_guards_of(patterns[i]), std::back_inserter(ids.from.conditions));
      const std::string sql = with_line_breaks(logic::to_sql(ids));
      if (std::ranges::count(queries, sql) == 0) queries.push_back(sql);
    }
  }
  if (queries.empty()) return "";
  return fill("_turns := ARRAY(\n  {queries});\nPERFORM {take}({arguments});",
              {{"take", exported.shared("take turns")},
               {"queries", as_lines(queries, "UNION ")},
               {"arguments", exported.arguments("_turns")}});
}

std::string all_turns(const ExportedRule& exported) {
  std::string ids = "ARRAY[]::bigint[]";
  for (std::size_t denial = 0; denial < exported.rule.denials.size(); ++denial) {
    if (!takes_turns(exported, denial)) continue;
    const std::uint64_t count = usable_key_parts(exported.rule.denials[denial]).empty() ? 1 : turns_per_key(exported);
    ids += " || ARRAY(SELECT generate_series(" + std::to_string(first_turn(exported, denial)) + "::bigint, " +
           std::to_string(first_turn(exported, denial) + count - 1) + "))";
  }
  return ids;
}

}  // namespace icsimp::commands
