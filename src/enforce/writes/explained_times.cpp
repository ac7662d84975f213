#include "enforce/writes/explained_times.h"

#include "pg/memory.h"

namespace icsimp::enforce {
namespace {

template <typename Item>
Item* with_one_more(const Item* items, int count) {
  auto* copy = static_cast<Item*>(palloc0(sizeof(Item) * (count + 1)));
  if (items) std::copy_n(items, count, copy);
  return copy;
}

// The trigger is only in the statement's own list, and has no event to fire for.
void add_timed_trigger(ResultRelInfo* target, char* name, int64 calls, double seconds) {
  if (!target->ri_TrigDesc) target->ri_TrigDesc = static_cast<TriggerDesc*>(palloc0(sizeof(TriggerDesc)));
  TriggerDesc& list = *target->ri_TrigDesc;
  const int last = list.numtriggers;
  list.triggers = with_one_more(list.triggers, last);
  target->ri_TrigInstrument = with_one_more(target->ri_TrigInstrument, last);
  list.triggers[last].tgname = name;
  target->ri_TrigInstrument[last].ntuples = static_cast<double>(calls);
  target->ri_TrigInstrument[last].total = seconds;
  ++list.numtriggers;
}

}  // namespace

void show_times_since(const UsageByView& before, EState* statement) {
  if (statement->es_opened_result_relations == NIL) return;
  auto* target = static_cast<ResultRelInfo*>(linitial(statement->es_opened_result_relations));
  const pg::InContext memory(statement->es_query_cxt);
  for (std::size_t i = 0; i < own_usage().size(); ++i) {
    const Usage& now = own_usage()[i].second;
    const Usage earlier = i < before.size() ? before[i].second : Usage();
    char* name = now.seconds > earlier.seconds ? pg::call(get_rel_name, own_usage()[i].first) : nullptr;
    if (name)
      pg::call(add_timed_trigger, target, name, std::max<int64>(1, now.checks - earlier.checks),
               now.seconds - earlier.seconds);
  }
}

}  // namespace icsimp::enforce
