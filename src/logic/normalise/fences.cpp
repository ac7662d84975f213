#include "logic/normalise/fences.h"

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

constexpr std::size_t max_unfenced_levels = 5;

Rewrite fences_inside(std::size_t levels) {
  return {.on_expr = [levels](const Expr& expr) -> Expr {
    if (expr->kind != Kind::exists) return expr->pure ? expr : nullptr;
    Query inner = fences_inside(levels + 1)(*expr->query);
    inner.is_fenced = levels >= max_unfenced_levels;
    return with_query(expr, remake(expr->query, std::move(inner)));
  }};
}

}  // namespace

Query fence_deep_subqueries(Query query) { return fences_inside(0)(std::move(query)); }

}  // namespace icsimp::logic
