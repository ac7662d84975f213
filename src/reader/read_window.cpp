#include "reader/reader.h"

#include "pg/nodes.h"
#include "reader/nodes/aggregates.h"
#include "reader/nodes/failures.h"
#include "reader/nodes/scalars.h"

extern "C" {
#include <access/transam.h>
#include <catalog/pg_aggregate.h>
}

namespace icsimp::reader {
namespace {

using logic::Frame;

// Each END flag is the START flag shifted by one.
Frame::Bound bound_of(int options, int shift) {
  const auto has = [&](int flag) { return (options & (flag << shift)) != 0; };
  return has(FRAMEOPTION_START_UNBOUNDED_PRECEDING)   ? Frame::Bound::first_row
         : has(FRAMEOPTION_START_UNBOUNDED_FOLLOWING) ? Frame::Bound::last_row
         : has(FRAMEOPTION_START_CURRENT_ROW)         ? Frame::Bound::current_row
         : has(FRAMEOPTION_START_OFFSET_PRECEDING)    ? Frame::Bound::preceding
                                                      : Frame::Bound::following;
}

Frame frame_of(int options) {
  const auto has = [&](int flag) { return (options & flag) != 0; };
  return {has(FRAMEOPTION_ROWS)     ? Frame::Unit::rows
          : has(FRAMEOPTION_GROUPS) ? Frame::Unit::groups
                                    : Frame::Unit::range,
          bound_of(options, 0), bound_of(options, 1),
          has(FRAMEOPTION_EXCLUDE_CURRENT_ROW) ? Frame::Exclusion::current_row
          : has(FRAMEOPTION_EXCLUDE_GROUP)     ? Frame::Exclusion::group
          : has(FRAMEOPTION_EXCLUDE_TIES)      ? Frame::Exclusion::ties
                                               : Frame::Exclusion::none};
}

std::optional<int> shift_of(const WindowFunc* function) {
  const std::string_view name =
      function->winfnoid < FirstNormalObjectId ? pg::call(get_func_name, function->winfnoid) : "";
  if (name != "lag" && name != "lead") return std::nullopt;
  const std::optional<double> rows =
      list_length(function->args) > 1 ? number_of(static_cast<Node*>(lsecond(function->args))) : 1;
  if (!rows || *rows < 0) return std::nullopt;
  return static_cast<int>(name == "lag" ? -*rows : *rows);
}

// The server prints an aggregate as it does a window function, but without OVER.
Node* without_window(const WindowFunc* function) {
  Aggref* call = makeNode(Aggref);
  call->aggfnoid = function->winfnoid;
  call->aggtype = function->wintype;
  call->aggcollid = function->wincollid;
  call->inputcollid = function->inputcollid;
  call->aggfilter = function->aggfilter;
  call->aggstar = function->winstar;
  const Oid variadic = get_func_variadictype(function->winfnoid);
  call->aggvariadic = OidIsValid(variadic) && variadic != ANYOID;
  call->aggkind = AGGKIND_NORMAL;
  call->location = function->location;
  for (int i = 0; i < list_length(function->args); ++i) {
    auto* argument = static_cast<Expr*>(list_nth(function->args, i));
    call->aggargtypes = lappend_oid(call->aggargtypes, exprType(pg::as_node(argument)));
    call->args = lappend(call->args, makeTargetEntry(argument, static_cast<AttrNumber>(i + 1), nullptr, false));
  }
  return pg::as_node(call);
}

}  // namespace

logic::Expr Reader::read_window(WindowFunc* node, Scope& scope) {
  const std::vector<WindowClause*> clauses = pg::items<WindowClause>(scope.query->windowClause);
  const WindowClause* clause = *std::ranges::find(clauses, node->winref, &WindowClause::winref);
  logic::Window window{.frame = frame_of(clause->frameOptions)};
  logic::Exprs leading;
  for (const logic::SortKey& key : read_sort_keys(clause->partitionClause, scope)) leading.push_back(key.value);
  window.partition_keys = leading.size();
  for (const logic::SortKey& key : read_sort_keys(clause->orderClause, scope)) {
    leading.push_back(key.value);
    window.order.push_back(key.ordering);
  }
  if (Frame::has_offset(window.frame.start)) leading.push_back(read_expr(clause->startOffset, scope));
  if (Frame::has_offset(window.frame.end)) leading.push_back(read_expr(clause->endOffset, scope));

  Node* function = pg::call(without_window, node);
  logic::Node read = read_opaque(function, scope, guarded_arguments(castNode(Aggref, function)));
  read.shift = shift_of(node);
  read.addition = addition_of(castNode(Aggref, function));
  if (!read.shift && !node->winagg) window.sees_whole_partition = true;
  if (node->aggfilter) read.filter = leading.size();
  read.kind = logic::Kind::window;
  read.counts = node->winfnoid == F_COUNT_ || node->winfnoid == F_COUNT_ANY;
  read.numbers_rows = node->winfnoid == F_ROW_NUMBER;
  read.window = std::make_shared<const logic::Window>(std::move(window));
  for (std::size_t& hole : read.snippet.holes) hole += leading.size();
  read.args.insert(read.args.begin(), leading.begin(), leading.end());
  return logic::make(std::move(read));
}

}  // namespace icsimp::reader
