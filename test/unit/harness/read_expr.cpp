#include "harness/sql_reader.h"
#include "logic/normalise/prune.h"

namespace icsimp::logic::test {

Exprs SqlReader::read_list(Cursor& in) {
  Exprs list{read_expr(in)};
  while (in.accept(",")) list.push_back(read_expr(in));
  return list;
}

Expr SqlReader::read_expr(Cursor& in) {
  const Expr first = read_conjunction(in);
  return in.accept("or") ? any_of({first, read_expr(in)}) : first;
}

Expr SqlReader::read_conjunction(Cursor& in) {
  const Expr first = read_test(in);
  return in.accept("and") ? all_of({first, read_conjunction(in)}) : first;
}

Expr SqlReader::read_test(Cursor& in) {
  if (in.accept("not")) return negation(read_test(in));
  Expr left = read_arithmetic(in);
  if (in.accept("is", "null")) return is_null(left);
  if (in.accept("is", "not", "null")) return negation(is_null(left));
  if (in.accept("in")) return read_in(in, left);
  if (in.accept("not", "in")) return negation(read_in(in, left));
  const bool is_distinct = in.accept("is", "distinct", "from");
  if (!is_distinct && !in.peek().is_any({"=", "<>", "<", "<=", ">", ">="})) return left;
  const Operator op = integer_operator(is_distinct ? "IS DISTINCT FROM" : in.take());
  return compare(left, op, read_arithmetic(in));
}

Expr SqlReader::read_in(Cursor& in, const Expr& value) {
  const QueryPtr query = read_subquery(in);
  Query rows{.from = {{subquery_source(unique_name("found", aliases_), query)}}};
  rows.outputs = {{"_test", compare(value, integer_operator("="), columns_of(rows.from.sources[0]).at(0))}};
  return subquery(Kind::any, make(std::move(rows)));
}

Expr SqlReader::read_arithmetic(Cursor& in, bool is_sum) {
  static const std::map<std::string, Operation> operations{
      {"+", Operation::add}, {"-", Operation::subtract}, {"*", Operation::multiply}, {"/", Operation::divide}};
  const auto read_part = [&] { return is_sum ? read_arithmetic(in, false) : read_operand(in); };
  Expr left = read_part();
  while (is_sum ? in.peek().is_any({"+", "-"}) : in.peek().is_any({"*", "/"})) {
    const std::string symbol = in.take();
    left = make({.kind = Kind::arithmetic,
                 .type = left->type,
                 .snippet = Snippet::parse("({0} " + symbol + " {1})"),
                 .args = {left, read_part()},
                 .operation = operations.at(symbol),
                 .may_fail = symbol == "/",
                 .fails_itself = symbol == "/"});
  }
  return left;
}

Expr SqlReader::read_operand(Cursor& in) {
  Expr value = read_primary(in);
  if (!in.accept("::", "int")) return value;
  Node failing = *cast(value, integer_type());
  failing.may_fail = failing.fails_itself = true;
  return make(std::move(failing));
}

Expr SqlReader::read_primary(Cursor& in) {
  if (in.peek().is("(") && in.peek(1).is_any({"select", "with"})) {
    const QueryPtr query = read_subquery(in);
    return subquery(Kind::scalar, query, query->outputs.at(0).value->type);
  }
  if (in.peek().is("(")) return in.in_brackets([&](Cursor& inside) { return read_expr(inside); });
  if (in.accept("exists")) return subquery(Kind::exists, make(strip_for_exists(*read_subquery(in))));
  if (in.accept("case")) return read_case(in);
  if (in.accept("true")) return truth(true);
  if (in.accept("false")) return truth(false);
  const bool is_number = in.peek().kind == syntax::Token::Kind::number;
  const std::string text = in.take();
  if (is_number) {
    return make(
        {.kind = Kind::constant, .type = integer_type(), .text = text, .number = std::stod(text), .not_null = true});
  }
  if (text.starts_with('$')) return parameter(std::stoul(text.substr(1)), integer_type());
  return in.accept(".") ? read_column(text, in.take()) : read_call(in, text);
}

Expr SqlReader::read_case(Cursor& in) {
  Exprs args;
  while (in.accept("when")) {
    args.push_back(read_expr(in));
    in.expect("then");
    args.push_back(read_expr(in));
  }
  args.push_back(in.accept("else") ? read_expr(in) : null_of(args.at(1)->type));
  in.expect("end");
  const TypePtr type = args[1]->type;
  return make({.kind = Kind::choice, .type = type, .args = std::move(args)});
}

Expr SqlReader::read_column(const std::string& alias, const std::string& name) const {
  for (auto scope = scopes_.rbegin(); scope != scopes_.rend(); ++scope) {
    if (!scope->sources.contains(alias)) continue;
    for (const Expr& of : columns_of(scope->sources.at(alias))) {
      if (of->text == name) return column(of->alias, name, of->type, of->not_null && !nullable_.contains(of->alias));
    }
  }
  throw std::invalid_argument("no column " + alias + "." + name);
}

Expr SqlReader::read_call(Cursor& in, const std::string& name) {
  const std::size_t offset = in.peek().offset - name.size();
  Node call = in.in_brackets([&](Cursor& inside) -> Node {
    if (inside.accept("*")) return {.snippet = Snippet::parse(name + "(*)")};
    if (inside.at_end()) return {.snippet = Snippet::parse(name + "()")};
    return {.snippet = Snippet::parse(name + "({0})"), .args = {read_expr(inside)}};
  });
  call.type = integer_type();
  if (name == "lag" || name == "lead") call.shift = name == "lag" ? -1 : 1;
  if (name == "count") call.addition = call.args.empty() ? Addition::rows : Addition::values_present;
  if (name == "sum") call.addition = Addition::values;
  if (in.accept("over")) return in.in_brackets([&](Cursor& inside) { return read_window(inside, call); });
  if (name == "now" || name == "random") {
    call.instability =
        std::make_shared<const Instability>(Instability{"function " + name, offset, name == "now" ? "" : "Store it."});
  } else if (Aliases{"count", "sum", "min", "max"}.contains(name)) {
    call.kind = Kind::aggregate;
    call.counts = name == "count";
    call.picks_a_row = name == "min" || name == "max";
    scopes_.back().has_aggregate = true;
  } else {
    throw std::invalid_argument("no function " + name);
  }
  return make(std::move(call));
}

Expr SqlReader::read_window(Cursor& in, Node call) {
  Exprs leading = in.accept("partition", "by") ? read_list(in) : Exprs();
  Window window{.partition_keys = leading.size()};
  for (const SortKey& key : read_order(in)) {
    leading.push_back(key.value);
    window.order.push_back(key.ordering);
  }
  if (!in.at_end()) {
    Frame& frame = window.frame;
    frame.unit = in.accept("rows") ? Frame::Unit::rows : in.accept("groups") ? Frame::Unit::groups : Frame::Unit::range;
    if (frame.unit == Frame::Unit::range) in.expect("range");
    in.expect("between");
    frame.start = read_bound(in, leading);
    in.expect("and");
    frame.end = read_bound(in, leading);
    if (in.accept("exclude", "current", "row")) frame.exclusion = Frame::Exclusion::current_row;
    if (in.accept("exclude", "group")) frame.exclusion = Frame::Exclusion::group;
    if (in.accept("exclude", "ties")) frame.exclusion = Frame::Exclusion::ties;
  }
  call.kind = Kind::window;
  call.window = std::make_shared<const Window>(std::move(window));
  for (std::size_t& hole : call.snippet.holes) hole += leading.size();
  call.args.insert(call.args.begin(), leading.begin(), leading.end());
  return make(std::move(call));
}

Frame::Bound SqlReader::read_bound(Cursor& in, Exprs& offsets) {
  if (in.accept("unbounded", "preceding")) return Frame::Bound::first_row;
  if (in.accept("unbounded", "following")) return Frame::Bound::last_row;
  if (in.accept("current", "row")) return Frame::Bound::current_row;
  offsets.push_back(read_operand(in));
  if (in.accept("preceding")) return Frame::Bound::preceding;
  in.expect("following");
  return Frame::Bound::following;
}

}  // namespace icsimp::logic::test
