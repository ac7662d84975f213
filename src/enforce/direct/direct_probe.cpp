#include "enforce/direct/direct_probe.h"

#include "enforce/direct/direct_plan.h"
#include "enforce/direct/scan_window.h"
#include "pg/nodes.h"

extern "C" {
#include <access/relscan.h>
#include <access/tableam.h>
#include <access/visibilitymap.h>
#include <executor/nodeIndexscan.h>
#include <optimizer/clauses.h>
#include <optimizer/optimizer.h>
#include <parser/parsetree.h>
#include <storage/bufmgr.h>
#include <storage/predicate.h>
}

namespace icsimp::enforce {
namespace {

using pg::as_node;
using pg::call;

std::uint64_t current_round = 0;

// One plan node. Steps are plain data in the machine's arena, as the server may longjmp out of any of them.
struct Step {
  Plan* plan;
  Step* outer;
  Step* inner;
  ExprContext* context;
  ExprState* gate;   // tested once, before the first row
  ExprState* match;  // a join's condition, or a lossy index's recheck
  ExprState* filter;
  ProjectionInfo* projection;  // null when nobody reads the row

  Oid table_id;
  Oid index_id;
  ScanKey keys;
  int key_count;
  IndexRuntimeKeyInfo* runtime_keys;
  int runtime_key_count;
  ExprContext* key_context;
  TupleTableSlot* table_slot;
  TupleTableSlot* index_slot;  // for an index-only scan
  Relation table;
  Relation index;
  IndexScanDesc scan;
  Buffer visibility_map;
  ScanWindow* window;
  std::uint64_t rows_read;

  bool started;
  bool needs_outer;
  bool has_match;
  TupleTableSlot* current;  // the first row of a group, or the NULLs that stand in for a missing match
};

std::span<ScanKeyData> keys_of(const Step* step) { return {step->keys, static_cast<std::size_t>(step->key_count)}; }

}  // namespace

// A subquery that does not depend on the current row. Like the executor, the machine runs it only when its value is
// asked for, because an earlier condition may be what makes it safe to run.
struct InitPlan {
  Step* step;
  bool wants_value;
  bool is_known;
  ParamExternData value;
};

struct DirectProbe::Machine {
  pg::Arena arena;
  PlannedStmt* plan = nullptr;
  ParamListInfo parameters = nullptr;
  ParamExecData* slots = nullptr;  // the plan's own parameters
  InitPlan* init_plans = nullptr;  // by the slot that they set; read as parameters after the caller's
  ParamListInfo all_parameters = nullptr;
  Step* root = nullptr;
  List* scans = NIL;
  Snapshot snapshot = nullptr;  // set while scans are open
  std::uint64_t round = 0;
  std::uint64_t rows_left = 0;  // once there are none, each scan seems to have ended
  MemoryContext scan_memory = nullptr;

  ExprContext* new_context() const {
    ExprContext* context = CreateStandaloneExprContext();
    context->ecxt_param_list_info = all_parameters;
    context->ecxt_param_exec_vals = slots;
    return context;
  }

  static ParamExternData* fetch(ParamListInfo list, int number, bool /*speculative*/, ParamExternData* /*workspace*/) {
    auto* machine = static_cast<Machine*>(list->paramFetchArg);
    if (number <= machine->parameters->numParams) return &machine->parameters->params[number - 1];
    InitPlan& init = machine->init_plans[number - machine->parameters->numParams - 1];
    if (!init.is_known) {
      MemoryContext outer = MemoryContextSwitchTo(machine->scan_memory);
      init.step->started = false;
      TupleTableSlot* row = machine->next(init.step);
      init.value.value = init.wants_value ? slot_getattr(row, 1, &init.value.isnull) : BoolGetDatum(row != nullptr);
      init.is_known = true;
      MemoryContextSwitchTo(outer);
    }
    return &init.value;
  }

  List* adapt(void* exprs) { return reinterpret_cast<List*>(redirect(as_node(exprs), this)); }

  // Makes expressions read init plans from the machine, and an Agg's count from its inner row, which is otherwise
  // unused.
  static Node* redirect(Node* node, Machine* machine) {
    if (!node) return nullptr;
    if (IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXEC &&
        machine->init_plans[castNode(Param, node)->paramid].step) {
      auto* lazy = static_cast<Param*>(copyObjectImpl(node));
      lazy->paramkind = PARAM_EXTERN;
      lazy->paramid += machine->parameters->numParams + 1;
      return as_node(lazy);
    }
    if (!IsA(node, Aggref)) return expression_tree_mutator(node, pg::callback(redirect), machine);
    return as_node(makeVar(INNER_VAR, 1, INT8OID, -1, InvalidOid, 0));
  }

  void build_scan(Step* step, Oid index_id, List* conditions, List* recheck) {
    step->table_id = rt_fetch(reinterpret_cast<Scan*>(step->plan)->scanrelid, plan->rtable)->relid;
    step->index_id = index_id;
    Relation table = table_open(step->table_id, AccessShareLock);
    Relation index = index_open(index_id, AccessShareLock);
    ExecIndexBuildScanKeys(nullptr, index, adapt(conditions), false, &step->keys, &step->key_count, &step->runtime_keys,
                           &step->runtime_key_count, nullptr, nullptr);
    step->key_context = new_context();
    step->match = ExecInitQual(adapt(recheck), nullptr);
    step->table_slot =
        MakeSingleTupleTableSlot(CreateTupleDescCopyConstr(RelationGetDescr(table)), table_slot_callbacks(table));
    step->window = make_window(step->plan, table, index, keys_of(step));
    index_close(index, NoLock);
    table_close(table, NoLock);
    scans = lappend(scans, step);
  }

  Step* build(Plan* node, bool is_read) {
    auto* step = static_cast<Step*>(palloc0(sizeof(Step)));
    step->plan = node;
    step->context = new_context();
    for (int i = 0; i < list_length(node->initPlan); ++i) {
      const auto* init = static_cast<SubPlan*>(list_nth(node->initPlan, i));
      const bool wants_value = init->subLinkType == EXPR_SUBLINK;
      const int slot = linitial_int(init->setParam);
      Step* inner = build(static_cast<Plan*>(list_nth(plan->subplans, init->plan_id - 1)), wants_value);
      init_plans[slot] = {inner, wants_value, false, {0, false, 0, list_nth_oid(plan->paramExecTypes, slot)}};
    }
    step->filter = ExecInitQual(adapt(node->qual), nullptr);
    if (is_read) {
      TupleTableSlot* result = MakeSingleTupleTableSlot(ExecTypeFromTL(node->targetlist), &TTSOpsVirtual);
      step->projection = ExecBuildProjectionInfo(adapt(node->targetlist), step->context, result, nullptr, nullptr);
    }
    Plan* outer = IsA(node, SubqueryScan) ? castNode(SubqueryScan, node)->subplan : node->lefttree;
    if (outer) step->outer = build(outer, true);
    if (node->righttree) step->inner = build(node->righttree, true);

    if (IsA(node, Result)) step->gate = ExecInitQual(adapt(castNode(Result, node)->resconstantqual), nullptr);
    if (IsA(node, NestLoop)) {
      step->match = ExecInitQual(adapt(castNode(NestLoop, node)->join.joinqual), nullptr);
      step->current =
          ExecStoreAllNullTuple(MakeSingleTupleTableSlot(ExecTypeFromTL(node->righttree->targetlist), &TTSOpsVirtual));
    }
    if (IsA(node, Agg)) {
      step->current = MakeSingleTupleTableSlot(ExecTypeFromTL(outer->targetlist), &TTSOpsVirtual);
      TupleDesc count = CreateTemplateTupleDesc(1);
      TupleDescInitEntry(count, 1, "count", INT8OID, -1, 0);
      step->context->ecxt_innertuple = ExecStoreAllNullTuple(MakeSingleTupleTableSlot(count, &TTSOpsVirtual));
    }
    if (IsA(node, IndexScan)) {
      const auto* scan = castNode(IndexScan, node);
      build_scan(step, scan->indexid, scan->indexqual, scan->indexqualorig);
    } else if (IsA(node, IndexOnlyScan)) {
      const auto* scan = castNode(IndexOnlyScan, node);
      build_scan(step, scan->indexid, scan->indexqual, scan->recheckqual);
      step->index_slot = MakeSingleTupleTableSlot(ExecTypeFromTL(scan->indextlist), &TTSOpsVirtual);
    }
    return step;
  }

  void start(Step* step) {
    for (int i = 0; i < list_length(step->plan->initPlan); ++i) {
      init_plans[linitial_int(static_cast<SubPlan*>(list_nth(step->plan->initPlan, i))->setParam)].is_known = false;
    }
    step->started = true;
    step->needs_outer = true;
    if (step->outer) step->outer->started = false;
    if (!step->table_slot) return;

    ResetExprContext(step->key_context);
    ExecIndexEvalRuntimeKeys(step->key_context, step->runtime_keys, step->runtime_key_count);
    if (!step->scan) {
      step->table = table_open(step->table_id, NoLock);
      step->index = index_open(step->index_id, AccessShareLock);
    }
    const WindowScan scan{step->table,      step->index, snapshot,
                          step->table_slot, parameters,  std::exchange(step->rows_read, 0)};
    const std::span<ScanKeyData> keys = step->window ? narrow_scan(step->window, scan) : keys_of(step);
    const auto key_count = static_cast<int>(keys.size());
    if (step->scan && step->scan->numberOfKeys != key_count) index_endscan(std::exchange(step->scan, nullptr));
    if (!step->scan) {
      step->scan = begin_index_scan(step->table, step->index, snapshot, key_count);
      step->scan->xs_want_itup = step->index_slot != nullptr;
    }
    index_rescan(step->scan, keys.data(), key_count, nullptr, 0);
  }

  bool next_from_index_alone(Step* step) const {
    IndexScanDesc scan = step->scan;
    ItemPointer row = nullptr;
    while ((row = index_getnext_tid(scan, ForwardScanDirection))) {
      CHECK_FOR_INTERRUPTS();
      if (VM_ALL_VISIBLE(step->table, ItemPointerGetBlockNumber(row), &step->visibility_map)) {
        PredicateLockPage(step->table, ItemPointerGetBlockNumber(row), snapshot);
        break;
      }
      if (index_fetch_heap(scan, step->table_slot)) break;
    }
    if (!row) return false;
    TupleTableSlot* slot = ExecClearTuple(step->index_slot);
    if (scan->xs_hitup) {
      heap_deform_tuple(scan->xs_hitup, scan->xs_hitupdesc, slot->tts_values, slot->tts_isnull);
    } else {
      index_deform_tuple(scan->xs_itup, scan->xs_itupdesc, slot->tts_values, slot->tts_isnull);
    }
    step->context->ecxt_scantuple = ExecStoreVirtualTuple(slot);
    return true;
  }

  bool next_from_scan(Step* step) {
    step->context->ecxt_scantuple = step->table_slot;
    while (rows_left > 0 &&
           (step->index_slot ? next_from_index_alone(step)
                             : index_getnext_slot(step->scan, ForwardScanDirection, step->table_slot))) {
      ++step->rows_read;
      --rows_left;
      if (!step->scan->xs_recheck || ExecQualAndReset(step->match, step->context)) return true;
      CHECK_FOR_INTERRUPTS();
    }
    return false;
  }

  bool next_from_join(Step* step) {
    const auto* loop = castNode(NestLoop, step->plan);
    ExprContext* context = step->context;
    for (;;) {
      if (step->needs_outer) {
        if (!(context->ecxt_outertuple = next(step->outer))) return false;
        for (int i = 0; i < list_length(loop->nestParams); ++i) {
          const auto* passed = static_cast<NestLoopParam*>(list_nth(loop->nestParams, i));
          ParamExecData& value = slots[passed->paramno];
          value.value = slot_getattr(context->ecxt_outertuple, passed->paramval->varattno, &value.isnull);
        }
        step->inner->started = step->has_match = false;
      }
      do {
        context->ecxt_innertuple = next(step->inner);
      } while (context->ecxt_innertuple && !ExecQualAndReset(step->match, context));
      const JoinType type = loop->join.jointype;
      const bool matched = context->ecxt_innertuple != nullptr;
      step->needs_outer = !matched || type == JOIN_SEMI || type == JOIN_ANTI || loop->join.inner_unique;
      step->has_match = step->has_match || matched;
      if (matched && type != JOIN_ANTI) return true;
      if (!step->has_match && (type == JOIN_ANTI || type == JOIN_LEFT)) {
        context->ecxt_innertuple = step->current;
        return true;
      }
    }
  }

  bool next_total(Step* step) {
    if (!std::exchange(step->needs_outer, false)) return false;
    int64 count = 0;
    while (TupleTableSlot* row = next(step->outer)) {
      if (count++ == 0) ExecCopySlot(step->current, row);
    }
    step->context->ecxt_innertuple->tts_values[0] = Int64GetDatum(count);
    step->context->ecxt_innertuple->tts_isnull[0] = false;
    step->context->ecxt_outertuple = step->current;
    return count > 0 || castNode(Agg, step->plan)->aggstrategy == AGG_PLAIN;
  }

  bool advance(Step* step) {
    switch (nodeTag(step->plan)) {
      case T_NestLoop:
        return next_from_join(step);
      case T_Agg:
        return next_total(step);
      case T_SubqueryScan:
        return (step->context->ecxt_scantuple = next(step->outer)) != nullptr;
      case T_Result:
        if (std::exchange(step->needs_outer, false)) {
          if (!ExecQual(step->gate, step->context)) return false;
          if (!step->outer) return true;
        }
        return step->outer && (step->context->ecxt_outertuple = next(step->outer));
      default:
        return next_from_scan(step);
    }
  }

  // Never called again after it has returned null, unless the step is restarted.
  TupleTableSlot* next(Step* step) {
    if (!step->started) start(step);
    for (;;) {
      CHECK_FOR_INTERRUPTS();
      ResetExprContext(step->context);
      if (!advance(step)) return nullptr;
      if (!ExecQual(step->filter, step->context)) continue;
      static TupleTableSlot unread{};
      return step->projection ? ExecProject(step->projection) : &unread;
    }
  }

  void close() {
    for (int i = 0; i < list_length(scans); ++i) {
      auto* step = static_cast<Step*>(list_nth(scans, i));
      if (!step->scan) continue;
      if (step->window) forget_group(step->window);
      step->rows_read = 0;
      ExecClearTuple(step->table_slot);
      if (BufferIsValid(step->visibility_map)) ReleaseBuffer(std::exchange(step->visibility_map, InvalidBuffer));
      index_endscan(std::exchange(step->scan, nullptr));
      index_close(step->index, NoLock);
      table_close(step->table, NoLock);
    }
    MemoryContextReset(scan_memory);
    snapshot = nullptr;
  }
};

DirectProbe::DirectProbe(PlannedStmt* plan, ParamListInfo parameters) : plan_(plan), parameters_(parameters) {}
DirectProbe::~DirectProbe() = default;

std::unique_ptr<DirectProbe> DirectProbe::for_plan(PlannedStmt* plan, ParamListInfo parameters) {
  if (!is_direct_plan(plan)) return nullptr;
  return std::unique_ptr<DirectProbe>(new DirectProbe(plan, parameters));
}

std::optional<int64> DirectProbe::count_rows(Snapshot snapshot, std::uint64_t max_rows, int64 enough) {
  if (machine_ && (machine_->snapshot != snapshot || machine_->round != current_round)) close();
  if (!machine_) {
    auto machine = std::make_unique<Machine>();
    const pg::InContext memory(machine->arena.get());
    machine->plan = plan_;
    machine->parameters = parameters_;
    const int slot_count = list_length(plan_->paramExecTypes);
    call([&] {
      machine->slots = static_cast<ParamExecData*>(palloc0(sizeof(ParamExecData) * slot_count));
      constexpr Size kilobyte = 1024;
      machine->scan_memory =
          AllocSetContextCreate(CurrentMemoryContext, "icsimp scans", 64 * kilobyte, 8 * kilobyte, 1024 * kilobyte);
      machine->init_plans = static_cast<InitPlan*>(palloc0(sizeof(InitPlan) * slot_count));
      machine->all_parameters = makeParamList(0);
      machine->all_parameters->numParams = parameters_->numParams + slot_count;
      machine->all_parameters->paramFetch = Machine::fetch;
      machine->all_parameters->paramFetchArg = machine.get();
      machine->root = machine->build(plan_->planTree, false);
    });
    machine_ = std::move(machine);
  }
  const pg::InContext memory(machine_->scan_memory);
  machine_->snapshot = snapshot;
  machine_->round = current_round;
  machine_->root->started = false;
  machine_->rows_left = max_rows;
  int64 found = 0;
  call([&] {
    // Functions that read tables take the active snapshot.
    PushActiveSnapshot(snapshot);
    while (found < enough && machine_->next(machine_->root)) ++found;
    PopActiveSnapshot();
  });
  return machine_->rows_left > 0 ? std::optional(found) : std::nullopt;
}

void DirectProbe::close() {
  if (!machine_ || !machine_->snapshot) return;
  if (machine_->round != current_round) return machine_.reset();
  call([&] { machine_->close(); });
}

void forget_open_probes() { ++current_round; }

}  // namespace icsimp::enforce
