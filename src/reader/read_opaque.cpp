// Scalar SQL that the compiler does not look into. The server prints it, with a parameter in the place of each part
// that the compiler must see.
#include "reader/reader.h"

#include "pg/nodes.h"
#include "reader/nodes/failures.h"
#include "reader/nodes/scalars.h"
#include "reader/nodes/spellings.h"
#include "reader/nodes/volatility.h"

extern "C" {
#include <optimizer/optimizer.h>
#include <utils/ruleutils.h>
}

namespace icsimp::reader {
namespace {

using pg::as_node;
using pg::call;

struct Holes {
  Node* root = nullptr;
  List* parts = NIL;
  int given = 0;  // the leading parts, which the caller chose
  List* types = NIL;
  int depth = 0;
};

constexpr int max_opaque_depth = 500;

// `CASE x WHEN y` compares y with a placeholder for x, which means nothing outside the CASE.
bool tests_case_value(Node* node) {
  if (IsA(node, CaseTestExpr)) return true;
  if (IsA(node, OpExpr)) return tests_case_value(static_cast<Node*>(linitial(castNode(OpExpr, node)->args)));
  Node* core = strip_implicit_coercions(node);
  return core != node && tests_case_value(core);
}

bool is_modelled(Node* node) {
  switch (nodeTag(node)) {
    case T_Var:
    case T_Param:
    case T_SubLink:
    case T_Aggref:
    case T_GroupingFunc:
    case T_WindowFunc:
    case T_DistinctExpr:
    case T_NullIfExpr:
    case T_RowCompareExpr:
    case T_CaseExpr:
      return true;
    case T_OpExpr:
      if (castNode(OpExpr, node)->opresulttype == BOOLOID) return !tests_case_value(node);
      [[fallthrough]];
    default:
      return operation_of(node) != logic::Operation::none || container_of(node);
  }
}

Node* punch(Node* node, Holes* holes) {
  if (!node) return nullptr;
  int position = 0;
  while (position < holes->given && list_nth(holes->parts, position) != node) ++position;
  if (position == holes->given) {
    if (node == holes->root || !is_modelled(node)) {
      if (++holes->depth > max_opaque_depth) {
        ereport(ERROR, errcode(ERRCODE_STATEMENT_TOO_COMPLEX),
                errmsg("definition is nested more than %d levels deep", max_opaque_depth),
                errhint("Simplify the expression, or move part of it into an IMMUTABLE function."));
      }
      if (IsA(node, Const) || IsA(node, CoerceViaIO) || IsA(node, CoerceToDomain) || IsA(node, RelabelType) ||
          IsA(node, RowExpr) || IsA(node, FuncExpr)) {
        holes->types = list_append_unique_oid(holes->types, exprType(node));
      }
      if (IsA(node, BoolExpr)) {
        const BoolExpr* chain = castNode(BoolExpr, node);
        node = as_node(makeBoolExpr(chain->boolop, operands_of_chain(chain), chain->location));
      }
      // The operands of AND, OR and function calls come in lists, which are no level of their own.
      holes->depth -= IsA(node, List) ? 1 : 0;
      Node* copy = expression_tree_mutator(node, pg::callback(punch), holes);
      holes->depth -= IsA(node, List) ? 0 : 1;
      return copy;
    }
    position = list_length(holes->parts);
    holes->parts = lappend(holes->parts, node);
  }
  return as_node(pg::parameter_like(position + 1, node, exprLocation(node)));
}

// Outside quotes, the printed text has a dollar sign only in a parameter.
logic::Snippet split_at_parameters(std::string_view sql) {
  logic::Snippet snippet;
  char quote = 0;
  for (std::size_t i = 0; i < sql.size(); ++i) {
    const char c = sql[i];
    if (quote == 0 && c == '$') {
      std::size_t number = 0;
      while (i + 1 < sql.size() && sql[i + 1] >= '0' && sql[i + 1] <= '9') number = 10 * number + (sql[++i] - '0');
      snippet.add_hole(number - 1);
      continue;
    }
    if (c == '\'' || c == '"') quote = quote == 0 ? c : quote == c ? '\0' : quote;
    snippet.text.back() += c;
  }
  return snippet;
}

// A field of an anonymous row cannot be printed without the query that made the row.
bool selects_anonymous_field(Node* node, void* context) {
  if (!node) return false;
  if (IsA(node, FieldSelect)) {
    Node* row = as_node(castNode(FieldSelect, node)->arg);
    if (IsA(row, Param) && exprType(row) == RECORDOID) return true;
  }
  return expression_tree_walker(node, pg::callback(selects_anonymous_field), context);
}

}  // namespace

void Reader::check_volatility(Node* scalar, logic::Node& node) {
  const Volatility volatility = volatility_of(scalar);
  calls_user_code_ = calls_user_code_ || volatility.calls_user_code;
  reads_settings_ = reads_settings_ || volatility.reads_settings;
  reads_session_ = reads_session_ || (volatility.instability && !volatility.instability->remedy.empty());
  node.may_be_redefined = volatility.may_be_redefined;
  node.instability = volatility.instability;
  if (!volatility.is_volatile) return;
  throw UserError(options_.is_change ? sqlstate::feature_not_supported : sqlstate::invalid_object_definition,
                  volatility.instability->what + " is VOLATILE, so its result cannot be predicted",
                  options_.is_change ? "Give a constant in its place." : volatility.instability->remedy,
                  volatility.instability->offset);
}

// One that is not must stay as it is written, so that the error can point at it.
bool Reader::is_repeatable(Node* node) {
  Holes holes{node};
  const Volatility volatility = volatility_of(call(punch, node, &holes));
  calls_user_code_ = calls_user_code_ || volatility.calls_user_code;
  return !volatility.instability || volatility.instability->remedy.empty();
}

// `arguments` are parts of `node` that become its first arguments, whatever they are.
logic::Node Reader::read_opaque(Node* node, Scope& scope, List* arguments) {
  Holes holes{node, call(list_copy, arguments), list_length(arguments)};
  Node* scalar = call(punch, node, &holes);
  for (const Oid type : pg::oids(holes.types)) schema_.note_type(type);
  if (call(selects_anonymous_field, scalar, nullptr)) {
    throw UserError(sqlstate::feature_not_supported, "cannot select a field of an anonymous row from a subquery",
                    "Let the subquery return the field itself.", offset_of(call(exprLocation, node)));
  }

  refuse_unprintable(scalar);
  logic::Node read{.snippet = split_at_parameters(call(deparse_expression, scalar, nullptr, true, true))};
  if (!IsA(node, TableFunc)) {
    read.type = schema_.type_of(node);
    read.may_fail = read.fails_itself = may_fail(scalar);
    read.fails_rarely = fails_rarely(scalar);
    read.is_lazy = is_lazy(scalar);
    read.wrapping = call(wrapping_of, scalar);
    read.is_magnitude = call(is_magnitude, scalar);
    read.returns_set = call(expression_returns_set, scalar);
  }
  check_volatility(scalar, read);
  for (Node* part : pg::items<Node>(holes.parts)) {
    const logic::Expr& value = read.args.emplace_back(read_expr(part, scope));
    // In `= ANY (...)`, a bare subquery would be read as a set of rows.
    if (value->kind == logic::Kind::scalar && OidIsValid(call(get_base_element_type, value->type->id))) {
      read.args.back() = logic::cast(value, value->type);
    }
  }
  return read;
}

}  // namespace icsimp::reader
