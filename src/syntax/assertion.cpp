#include "syntax/assertion.h"

#include <optional>
#include <vector>

#include "syntax/text.h"

namespace icsimp::syntax {
namespace {

// After a dot, even a reserved word is a name.
bool is_keyword_at(Phrase phrase, std::size_t index, std::initializer_list<std::string_view> keywords) {
  return phrase[index].is_any(keywords) && !phrase[index - 1].is(".");
}

// False for what else parentheses can hold: a subquery, whose ANDs are its own, or a row.
bool is_expression(Phrase phrase) {
  if (phrase[0].is_any({"select", "with", "values", "table"})) return false;
  for (std::size_t i = 0; i < phrase.size(); i += phrase[i].width) {
    if (is_keyword_at(phrase, i, {",", "union", "intersect", "except", "order", "limit", "offset", "fetch"})) {
      return false;
    }
  }
  return true;
}

Phrase without_redundant_parentheses(Phrase phrase) {
  while (phrase.is_parenthesized() && is_expression(phrase.inside())) phrase = phrase.inside();
  return phrase;
}

// The operands of the outermost operator if that is AND, else the whole condition.
std::vector<Phrase> split_at_and(Phrase condition) {
  if (!is_expression(condition)) return {condition};
  std::vector<Phrase> operands;
  std::size_t begin = 0;
  std::size_t open_cases = 0;
  std::size_t open_betweens = 0;
  for (std::size_t i = 0; i < condition.size(); i += condition[i].width) {
    const auto at = [&](std::string_view keyword) { return is_keyword_at(condition, i, {keyword}); };
    if (at("case")) {
      ++open_cases;
    } else if (open_cases > 0) {
      if (at("end")) --open_cases;
    } else if (at("or")) {
      return {condition};
    } else if (at("between")) {
      ++open_betweens;
    } else if (at("and") && open_betweens > 0) {
      --open_betweens;
    } else if (at("and")) {
      operands.push_back(condition.slice(begin, i));
      begin = i + 1;
    }
  }
  operands.push_back(condition.from(begin));
  return operands;
}

// Each level of recursion enters a pair of parentheses, so max_nesting bounds it.
void collect_conjuncts(Phrase condition, std::vector<Phrase>& conjuncts) {
  condition = without_redundant_parentheses(condition);
  if (condition.empty()) condition.fail_at(0, "A condition is missing here.");
  const std::vector<Phrase> operands = split_at_and(condition);
  if (operands.size() == 1) {
    conjuncts.push_back(condition);
    return;
  }
  for (const Phrase operand : operands) collect_conjuncts(operand, conjuncts);
}

// The "(Q)" of NOT EXISTS (Q).
std::optional<Phrase> forbidden_rows(Phrase conjunct) {
  if (!conjunct[0].is("not")) return std::nullopt;
  const Phrase negated = without_redundant_parentheses(conjunct.from(1));
  if (!negated[0].is("exists") || !negated.from(1).is_parenthesized()) return std::nullopt;
  return negated.from(1);
}

void add_branch(MappedSql& sql, Phrase conjunct) {
  sql.add("SELECT ").add_translation(quote_literal(conjunct.text()), conjunct.offset());
  sql.add("::pg_catalog.text AS condition, ");
  if (const std::optional<Phrase> query = forbidden_rows(conjunct)) {
    sql.add("pg_catalog.to_jsonb(violation.*) AS violation FROM ");
    sql.add_copy(query->text(), query->offset()).add(" AS violation");
  } else {
    sql.add("NULL::pg_catalog.jsonb AS violation WHERE ").add_translation("NOT (", conjunct.offset());
    sql.add_copy(conjunct.text(), conjunct.offset()).add(")");
  }
}

}  // namespace

MappedSql translate_assertion(Phrase assertion) {
  const Phrase body = assertion.from(1);
  if (!body[0].is("(")) body.fail_at(0, "Write an assertion as CHECK (condition).");
  if (!body.is_parenthesized()) {
    body.fail_at(body[0].width,
                 "The whole condition goes inside CHECK (...). To defer a constraint, use the timing argument.");
  }
  std::vector<Phrase> conjuncts;
  collect_conjuncts(body.inside(), conjuncts);

  MappedSql sql;
  if (const std::optional<Phrase> query = forbidden_rows(conjuncts.front()); query && conjuncts.size() == 1) {
    sql.add("SELECT * FROM ").add_copy(query->text(), query->offset()).add(" AS violation");
    return sql;
  }
  for (const Phrase conjunct : conjuncts) {
    if (!sql.empty()) sql.add(" UNION ALL ");
    add_branch(sql, conjunct);
  }
  return sql;
}

}  // namespace icsimp::syntax
