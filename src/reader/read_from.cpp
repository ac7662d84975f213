#include "reader/reader.h"

#include "logic/ir/traverse.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/views.h"
#include "reader/nodes/volatility.h"

extern "C" {
#include <parser/parse_relation.h>
#include <parser/parsetree.h>
}

namespace icsimp::reader {
namespace {

using pg::as_node;
using pg::call;
using pg::items;

constexpr std::size_t max_sources = 2000;

void append(logic::Block& block, logic::Block more) {
  std::ranges::move(more.sources, std::back_inserter(block.sources));
  std::ranges::move(more.conditions, std::back_inserter(block.conditions));
}

std::vector<Node*> attributes_of(RangeTblEntry* entry) {
  return items<Node>(call(pg::columns_of_entry, entry, 1, true));
}

bool uses_other_operator(Node* condition) {
  if (condition && IsA(condition, BoolExpr)) {
    return std::ranges::any_of(items<Node>(castNode(BoolExpr, condition)->args), uses_other_operator);
  }
  return condition && IsA(condition, OpExpr) && !is_built_in(castNode(OpExpr, condition)->opno);
}

// An indexable test that a function's argument, {1}, lists the value {0} in the function's first column.
std::optional<logic::Snippet> membership_of(const FuncExpr* function, SchemaReader& schema) {
  switch (function->funcid) {
    case F_UNNEST_ANYARRAY: {
      const logic::TypePtr member = schema.type_of(reinterpret_cast<const Node*>(function));
      // The fields of a composite member become columns of their own.
      if (!member->is_ordered() || !member->base_sql.empty() || member->composite) return std::nullopt;
      return logic::Snippet::parse("({1} @> ARRAY[{0}])");
    }
    case F_JSONB_EACH:
    case F_JSONB_EACH_TEXT:
    case F_JSONB_OBJECT_KEYS:
      return logic::Snippet::parse("({1} ? {0})");
    case F_JSONB_ARRAY_ELEMENTS:
      return logic::Snippet::parse("({1} @> jsonb_set('[0]', ARRAY['0'], {0}))");
    default:
      return std::nullopt;
  }
}

}  // namespace

void require_watchable(Oid table) {
  if (pg::is_citus_table(table))
    throw UserError(sqlstate::feature_not_supported,
                    "a constraint cannot read \"" + pg::relation_name(table) + "\", which Citus manages",
                    "Declare it on a copy of the schema that is not distributed, and run the script from "
                    "icsimp.export(distributed_by => ...) here.");
  const char kind = call(get_rel_relkind, table);
  const char* what = table < FirstNormalObjectId     ? "a system catalog"
                     : kind == RELKIND_FOREIGN_TABLE ? "a foreign table"
                     : kind == RELKIND_MATVIEW       ? "a materialized view"
                     : kind == RELKIND_SEQUENCE      ? "a sequence"
                                                     : "not a table";
  if (table >= FirstNormalObjectId && (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE)) return;
  throw UserError(sqlstate::wrong_object_type,
                  "a constraint cannot read \"" + pg::relation_name(table) + "\", which is " + what,
                  "Its changes fire no triggers. Read ordinary tables, or plain views of them.");
}

std::string Reader::new_alias(const char* wanted) {
  if (aliases_.size() >= max_sources) {
    throw UserError(sqlstate::statement_too_complex,
                    "definition has more than " + std::to_string(max_sources) +
                        " tables and subqueries once its views and CTEs are expanded",
                    "Split the rule into several smaller constraints.");
  }
  return plain_name(wanted, "t", aliases_);
}

logic::Block Reader::read_from(Node* item, Scope& scope, bool nullable) {
  if (IsA(item, JoinExpr)) return read_join(castNode(JoinExpr, item), scope, nullable);
  logic::Block block;
  if (IsA(item, FromExpr)) {
    const auto* from = castNode(FromExpr, item);
    for (Node* member : items<Node>(from->fromlist)) append(block, read_from(member, scope, nullable));
    if (from->quals) logic::add_condition(block.conditions, read_expr(from->quals, scope));
    return block;
  }

  const int index = castNode(RangeTblRef, item)->rtindex;
  RangeTblEntry* entry = rt_fetch(index, scope.query->rtable);
  const logic::Source& source = block.sources.emplace_back(read_source(entry, scope));
  measures_.learn(source);
  if (source.kind == logic::From::self) walked_aliases_.insert(source.alias);
  const logic::Exprs columns = logic::columns_of(source);
  Range range{source.alias, {}, nullable};
  std::size_t next = 0;
  const std::vector<Node*> attributes = source.call ? attributes_of(entry) : std::vector<Node*>();
  for (std::size_t i = 0; next < columns.size(); ++i) {
    const bool dropped = source.table ? source.table->columns[next].number != static_cast<int>(i) + 1
                                      : i < attributes.size() && !IsA(attributes[i], Var);
    const logic::Expr& value = columns[dropped ? next : next++];
    range.columns.push_back(
        dropped ? nullptr : logic::column(value->alias, value->text, value->type, value->not_null && !nullable));
  }
  scope.ranges[index] = std::move(range);
  return block;
}

logic::Block Reader::read_join(JoinExpr* join, Scope& scope, bool nullable) {
  const Nested nested(*this);
  const JoinType type = join->jointype;
  logic::Block left = read_from(join->larg, scope, nullable || type == JOIN_RIGHT || type == JOIN_FULL);
  logic::Block right = read_from(join->rarg, scope, nullable || type == JOIN_LEFT || type == JOIN_FULL);
  const logic::Expr condition = join->quals ? read_expr(join->quals, scope) : logic::truth(true);
  if (join->usingClause != NIL && uses_other_operator(join->quals)) note_path_dependence();

  if (type == JOIN_FULL) return {{{.kind = logic::From::full, .call = condition, .sides = {left, right}}}};
  if (type == JOIN_RIGHT) std::swap(left, right);
  logic::add_condition(right.conditions, condition);
  append(left, type == JOIN_INNER ? std::move(right) : logic::Block{{logic::optional_source(std::move(right))}});
  return left;
}

logic::Source Reader::read_source(RangeTblEntry* entry, Scope& scope) {
  const std::string alias = new_alias(entry->eref->aliasname);
  switch (entry->rtekind) {
    case RTE_RELATION:
      return read_relation(entry, alias);
    case RTE_SUBQUERY:
      return logic::subquery_source(alias, logic::make(read_query(entry->subquery, &scope)));
    case RTE_CTE:
      return read_cte(entry, scope, alias);
    case RTE_VALUES:
      if (logic::QueryPtr rows = read_measured_rows(entry, scope)) return logic::subquery_source(alias, rows);
      [[fallthrough]];
    case RTE_FUNCTION:
    case RTE_TABLEFUNC:
      return read_function(entry, scope, alias);
    default:
      throw UserError(sqlstate::wrong_object_type, "a constraint cannot read a transition table");
  }
}

logic::Source Reader::read_relation(RangeTblEntry* entry, const std::string& alias) {
  if (entry->tablesample) {
    throw UserError(sqlstate::invalid_object_definition, "a constraint cannot use TABLESAMPLE",
                    "Which rows are sampled can change with no write.");
  }
  const bool is_view = entry->relkind == RELKIND_VIEW;
  if (!is_view || options_.as_written) {
    if (!is_view && !options_.is_change) require_watchable(entry->relid);
    return logic::table_source(alias, schema_.table(entry->relid, !entry->inh));
  }
  Query* query = pg::query_of_view(entry->relid);
  views_.insert(entry->relid);
  ++open_views_;
  logic::Query read = read_query(query);
  --open_views_;
  return logic::subquery_source(alias, logic::make(std::move(read)));
}

Reader::Range Reader::read_table(Oid id, bool only, const std::string& alias) {
  Range range{alias, {}};
  for (const logic::Column& of : schema_.table(id, only)->columns) {
    range.columns.resize(static_cast<std::size_t>(of.number));
    range.columns.back() = logic::column(alias, of.sql, of.type);
  }
  return range;
}

logic::Source Reader::read_cte(RangeTblEntry* entry, Scope& scope, const std::string& alias) {
  Scope* owner = &scope;
  for (Index level = 0; level < entry->ctelevelsup; ++level) owner = owner->parent;
  const std::vector<CommonTableExpr*> ctes = items<CommonTableExpr>(owner->query->cteList);
  CommonTableExpr* cte = *std::ranges::find_if(
      ctes, [&](const CommonTableExpr* candidate) { return strcmp(candidate->ctename, entry->ctename) == 0; });
  if (const auto open = open_recursions_.find(cte); open != open_recursions_.end()) {
    logic::Source self = open->second;
    self.alias = alias;
    return self;
  }
  return logic::subquery_source(
      alias,
      logic::make(cte->cterecursive ? read_recursion(cte, *owner) : read_query(castNode(Query, cte->ctequery), owner)));
}

logic::Expr Reader::read_call(Node* node, Scope& scope) {
  if (!IsA(node, FuncExpr) || castNode(FuncExpr, node)->funcformat != COERCE_EXPLICIT_CALL) {
    const logic::Expr value = read_expr(node, scope);
    return logic::opaque("COALESCE({0})", {value}, value->type);
  }
  const auto* function = castNode(FuncExpr, node);
  const std::optional<logic::Snippet> membership = membership_of(function, schema_);
  const bool is_positional = membership && !IsA(linitial(function->args), NamedArgExpr);
  logic::Node read = read_opaque(node, scope, is_positional ? function->args : NIL);
  read.returns_set = false;
  if (is_positional) read.membership = std::make_shared<const logic::Snippet>(*membership);
  return logic::make(std::move(read));
}

logic::Source Reader::read_function(RangeTblEntry* entry, Scope& scope, const std::string& alias) {
  logic::Source source{.kind = logic::From::function, .alias = alias};
  std::set<std::string> taken;
  const std::vector<Node*> attributes = attributes_of(entry);
  for (std::size_t i = 0; i < attributes.size(); ++i) {
    if (!IsA(attributes[i], Var)) continue;
    const char* name = strVal(list_nth(entry->eref->colnames, static_cast<int>(i)));
    source.columns.push_back({plain_name(name, "c", taken), schema_.type_of(attributes[i])});
  }
  if (entry->rtekind == RTE_TABLEFUNC) {
    source.call = logic::make(read_opaque(as_node(entry->tablefunc), scope));
    return source;
  }

  logic::Node text{.snippet = logic::Snippet::parse(entry->rtekind == RTE_VALUES ? "(VALUES " : "ROWS FROM (")};
  const char* separator = "";
  for (const List* row : items<List>(entry->values_lists)) {
    text.snippet.add(std::exchange(separator, ", ")).add("(");
    for (int i = 0; i < list_length(row); ++i) {
      text.snippet.add(i == 0 ? "" : ", ");
      add_argument(text, read_expr(static_cast<Node*>(list_nth(row, i)), scope));
    }
    text.snippet.add(")");
  }
  bool lists_columns = false;
  for (const RangeTblFunction* function : items<RangeTblFunction>(entry->functions)) {
    text.snippet.add(std::exchange(separator, ", "));
    add_argument(text, read_call(function->funcexpr, scope));
    for (int i = 0; i < list_length(function->funccolnames); ++i) {
      const Oid type = list_nth_oid(function->funccoltypes, i);
      const std::string& collation = schema_.type(type, list_nth_oid(function->funccolcollations, i))->collation_sql;
      text.snippet.add(i == 0 ? " AS (" : ", ").add(pg::quoted(strVal(list_nth(function->funccolnames, i)))).add(" ");
      text.snippet.add(call(format_type_with_typemod, type, list_nth_int(function->funccoltypmods, i)));
      text.snippet.add(collation.empty() ? "" : " COLLATE " + collation);
      lists_columns = true;
    }
    text.snippet.add(function->funccolnames == NIL ? "" : ")");
  }
  text.snippet.add(entry->funcordinality ? ") WITH ORDINALITY" : ")");
  if (list_length(entry->functions) != 1 || lists_columns) {
    // Its calls cannot stand by themselves.
    text.is_lazy = entry->rtekind == RTE_FUNCTION;
    source.call = logic::make(std::move(text));
    return source;
  }
  logic::Node single = *text.args[0];
  single.snippet.add(entry->funcordinality ? " WITH ORDINALITY" : "");
  source.call = logic::make(std::move(single));
  return source;
}

// An outer join makes a whole row NULL, which differs from a row of NULLs. So a subquery inside the join builds it,
// and likewise some virtual columns.
void Reader::expose_computed_values(Scope& scope, logic::Block& block) {
  for (logic::Source* source : logic::leaves_of(block)) {
    for (const auto& [index, range] : scope.ranges) {
      if (range.alias != source->alias || (!range.whole_row && range.formulas.empty())) continue;
      logic::Query inner{.from = {{*source}}};
      for (const logic::Expr& value : logic::columns_of(*source)) inner.outputs.push_back({value->text, value});
      std::map<logic::ColumnName, logic::Expr> formulas;
      for (const logic::Output& formula : range.formulas) {
        inner.outputs.push_back(formula);
        formulas[{range.alias, formula.name}] = formula.value;
      }
      if (range.whole_row) inner.outputs.push_back({"_whole", logic::substitution(formulas)(range.whole_row)});
      const logic::Rewrite rename = logic::renaming({{range.alias, new_alias(range.alias.c_str())}});
      *source = logic::subquery_source(range.alias, logic::make(rename(std::move(inner))));
    }
  }
}

}  // namespace icsimp::reader
