#include "enforce/writes/running_writes.h"

#include "pg/nodes.h"

namespace icsimp::enforce {
namespace {

// The state is the first thing that is allocated in its context, so it always lies at the same distance.
std::ptrdiff_t distance_to_state() {
  static const std::ptrdiff_t distance = pg::call([] {
    EState* sample = CreateExecutorState();
    const std::ptrdiff_t found = reinterpret_cast<char*>(sample) - reinterpret_cast<char*>(sample->es_query_cxt);
    FreeExecutorState(sample);
    return found;
  });
  return distance;
}

EState* state_in(MemoryContext context) {
  const std::ptrdiff_t distance = distance_to_state();
  // An allocator that does not put its first block behind its header would make this a wild read.
  const bool is_in_first_block = distance > 0 && static_cast<Size>(distance) + sizeof(EState) <= context->mem_allocated;
  if (!context->name || strcmp(context->name, "ExecutorState") != 0 || !is_in_first_block) return nullptr;
  auto* state = reinterpret_cast<EState*>(reinterpret_cast<char*>(context) + distance);
  return IsA(state, EState) && state->es_query_cxt == context ? state : nullptr;
}

bool is_writing(const EState& state) {
  if (!state.es_plannedstmt) return state.es_opened_result_relations != NIL;
  return state.es_plannedstmt->resultRelations != NIL && (state.es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY) == 0;
}

}  // namespace

bool writes(const PlannedStmt* statement) {
  if (statement->commandType != CMD_UTILITY) return statement->commandType != CMD_SELECT || statement->hasModifyingCTE;
  const Node* command = statement->utilityStmt;
  return IsA(command, TruncateStmt) || (IsA(command, CopyStmt) && reinterpret_cast<const CopyStmt*>(command)->is_from);
}

std::vector<EState*> running_writes() {
  distance_to_state();
  std::vector<EState*> found;
  for (std::vector<MemoryContext> left{TopMemoryContext}; !left.empty();) {
    MemoryContext context = left.back();
    left.pop_back();
    if (EState* state = state_in(context); state && is_writing(*state)) found.push_back(state);
    for (MemoryContext child = context->firstchild; child; child = child->nextchild) left.push_back(child);
  }
  return found;
}

EState* statement_of_trigger() {
  for (MemoryContext context = CurrentMemoryContext; context; context = context->parent) {
    if (EState* state = state_in(context)) return state;
  }
  return nullptr;
}

}  // namespace icsimp::enforce
