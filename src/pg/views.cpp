#include "pg/views.h"

#include "pg/catalog.h"
#include "pg/nodes.h"

extern "C" {
#include <optimizer/optimizer.h>
#include <rewrite/rewriteHandler.h>
}

namespace icsimp::pg {

std::vector<TargetEntry*> visible_targets(const Query* query) {
  std::vector<TargetEntry*> targets = items<TargetEntry>(query->targetList);
  std::erase_if(targets, [](const TargetEntry* target) { return target->resjunk; });
  return targets;
}

Query* with_keys_in_place(Query* query) {
#if PG_VERSION_NUM >= 180000
  if (query->hasGroupRTE) {
    return call([&] {
      Query* plain = makeNode(Query);
      *plain = *query;
      plain->targetList = reinterpret_cast<List*>(flatten_group_exprs(nullptr, query, as_node(query->targetList)));
      plain->havingQual = flatten_group_exprs(nullptr, query, query->havingQual);
      return plain;
    });
  }
#endif
  return query;
}

Query* query_of_view(Oid view) {
  const OpenRelation relation(view, AccessShareLock);
  Query* query = copy(call(get_view_query, relation.get()));
  call(AcquireRewriteLocks, query, true, false);
  return query;
}

}  // namespace icsimp::pg
