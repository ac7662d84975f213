#include "enforce/direct/scan_window.h"

#include "enforce/log/options.h"
#include "pg/nodes.h"

extern "C" {
#include <access/genam.h>
#include <access/nbtree.h>
#include <catalog/pg_am.h>
#include <executor/instrument.h>
#include <utils/datum.h>
}

namespace icsimp::enforce {
namespace {

constexpr int max_bounds = 3;
constexpr std::uint64_t long_scan_rows = 32;
constexpr std::int64_t short_scan_pages = 4;
constexpr std::uint64_t first_attempt_rows = 512;
// 8 MB. A larger group gets more rows in a run.
constexpr int max_runs = 128 * 1024;

// A comparison of a column with a parameter. The column's best value passes it if any does.
struct Bound {
  AttrNumber column;
  int parameter;
  bool column_is_left;
  FmgrInfo test;
  FmgrInfo is_better;
};

// Neighbouring rows in the index.
struct Run {
  Datum first;
  Datum last;
  std::array<Datum, max_bounds> best_up_to;  // while the group is being read, of this run alone
  std::array<Datum, max_bounds> best_from;
};

// The value of one of the equality keys.
struct GroupKey {
  Datum value;
  int16 length;
  bool by_value;
};

Node* operand_of(const OpExpr* test, int position) {
  auto* operand = static_cast<Node*>(list_nth(test->args, position));
  while (IsA(operand, RelabelType)) operand = pg::as_node(castNode(RelabelType, operand)->arg);
  return operand;
}

bool read_bound(Node* condition, Relation index, Bound& bound) {
  if (!IsA(condition, OpExpr) || list_length(castNode(OpExpr, condition)->args) != 2) return false;
  const auto* test = castNode(OpExpr, condition);
  bound.column_is_left = IsA(operand_of(test, 0), Var);
  const auto* column = reinterpret_cast<Var*>(operand_of(test, bound.column_is_left ? 0 : 1));
  const auto* parameter = reinterpret_cast<Param*>(operand_of(test, bound.column_is_left ? 1 : 0));
  if (!IsA(column, Var) || !IsA(parameter, Param) || parameter->paramkind != PARAM_EXTERN ||
      !get_typbyval(column->vartype) || OidIsValid(test->inputcollid) || !op_strict(test->opno)) {
    return false;
  }
  const List* meanings = pg::meanings_as_comparison(test->opno);
  const auto* meaning = meanings == NIL ? nullptr : static_cast<pg::ComparisonMeaning*>(linitial(meanings));
  if (!meaning || pg::strategy_of(meaning) == BTEqualStrategyNumber || pg::strategy_of(meaning) > BTMaxStrategyNumber)
    return false;
  const bool wants_least = (pg::strategy_of(meaning) < BTEqualStrategyNumber) == bound.column_is_left;
  const Oid type = bound.column_is_left ? meaning->oplefttype : meaning->oprighttype;
  const Oid is_better = get_opfamily_member(meaning->opfamily_id, type, type,
                                            wants_least ? BTLessStrategyNumber : BTGreaterStrategyNumber);
  bound.column = column->varno == INDEX_VAR ? index->rd_index->indkey.values[column->varattno - 1] : column->varattno;
  if (!OidIsValid(is_better) || bound.column <= 0) return false;
  bound.parameter = parameter->paramid - 1;
  fmgr_info(get_opcode(test->opno), &bound.test);
  fmgr_info(get_opcode(is_better), &bound.is_better);
  return true;
}

Datum best_of(Bound& bound, Datum one, Datum other) {
  return DatumGetBool(FunctionCall2(&bound.is_better, other, one)) ? other : one;
}

bool passes(Bound& bound, Datum value, Datum limit) {
  return DatumGetBool(bound.column_is_left ? FunctionCall2(&bound.test, value, limit)
                                           : FunctionCall2(&bound.test, limit, value));
}

}  // namespace

struct ScanWindow {
  std::span<ScanKeyData> keys;
  int equalities;  // the leading keys, one for each leading column
  AttrNumber range_column;
  std::array<Bound, max_bounds> bounds;
  int bound_count;
  std::array<ScanKeyData, 2> limits;
  ScanKey narrowed;

  GroupKey* group;
  bool has_group;
  std::uint64_t rows_read;  // by the scans of this group
  std::uint64_t next_attempt;
  Run* runs;
  int run_count;
  std::int64_t pages_before;

  // Rows that a key on a later column rules out are seen only in the pages that they fill.
  std::uint64_t hidden_rows() {
    if (keys.back().sk_attno == equalities + 1) return 0;
    const std::int64_t pages = pgBufferUsage.shared_blks_hit + pgBufferUsage.shared_blks_read +
                               pgBufferUsage.local_blks_hit + pgBufferUsage.local_blks_read;
    const std::int64_t before = std::exchange(pages_before, pages);
    return before == 0 ? 0 : long_scan_rows * std::max<std::int64_t>(0, pages - before - short_scan_pages);
  }

  void add_bounds(const List* conditions, Relation index) {
    for (int i = 0; i < list_length(conditions) && bound_count < max_bounds; ++i) {
      Bound& bound = bounds[bound_count];
      if (read_bound(static_cast<Node*>(list_nth(conditions, i)), index, bound) && bound.column != range_column)
        ++bound_count;
    }
  }

  [[nodiscard]] bool is_same_group() const {
    for (int i = 0; has_group && i < equalities; ++i) {
      if (!datumIsEqual(group[i].value, keys[i].sk_argument, group[i].by_value, group[i].length)) return false;
    }
    return has_group;
  }

  void drop_runs() {
    if (runs) pfree(std::exchange(runs, nullptr));
    run_count = 0;
  }

  void enter_group() {
    for (int i = 0; i < equalities; ++i) {
      if (has_group && !group[i].by_value) pfree(DatumGetPointer(group[i].value));
      group[i].value = datumCopy(keys[i].sk_argument, group[i].by_value, group[i].length);
    }
    drop_runs();
    has_group = true;
    rows_read = 0;
    next_attempt = first_attempt_rows;
  }

  void extend(Run& run, const Run& next) {
    run.last = next.last;
    for (int b = 0; b < bound_count; ++b) run.best_up_to[b] = best_of(bounds[b], run.best_up_to[b], next.best_up_to[b]);
  }

  void halve_runs() {
    run_count /= 2;
    for (std::ptrdiff_t i = 0; i < run_count; ++i) {
      runs[i] = runs[2 * i];
      extend(runs[i], runs[2 * i + 1]);
    }
  }

  // A row with a NULL in one of these columns passes no scan.
  bool read_run(TupleTableSlot* slot, Run& run) const {
    bool is_null = false;
    run.first = run.last = slot_getattr(slot, range_column, &is_null);
    for (int b = 0; !is_null && b < bound_count; ++b)
      run.best_up_to[b] = slot_getattr(slot, bounds[b].column, &is_null);
    return !is_null;
  }

  // Gives up once it has read as many rows as the scans have, so it can at most treble their work.
  void read_group(const WindowScan& at) {
    const std::uint64_t budget = rows_read;
    runs = static_cast<Run*>(palloc(sizeof(Run) * std::min<std::uint64_t>(budget, max_runs)));
    IndexScanDesc scan = begin_index_scan(at.table, at.index, at.snapshot, equalities);
    index_rescan(scan, keys.data(), equalities, nullptr, 0);
    std::uint64_t seen = 0;
    std::uint64_t kept = 0;
    std::uint64_t run_length = 1;
    for (; seen < budget && index_getnext_slot(scan, ForwardScanDirection, at.slot); ++seen) {
      CHECK_FOR_INTERRUPTS();
      Run row{};
      if (!read_run(at.slot, row)) continue;
      if (kept++ % run_length != 0) {
        extend(runs[run_count - 1], row);
        continue;
      }
      if (run_count == max_runs) {
        halve_runs();
        run_length *= 2;
      }
      runs[run_count++] = row;
    }
    ExecClearTuple(at.slot);
    index_endscan(scan);
    next_attempt = 2 * budget;
    pages_before = 0;
    seen == budget || run_count == 0 ? drop_runs() : accumulate();
  }

  void accumulate() {
    for (int b = 0; b < bound_count; ++b) {
      for (int i = run_count - 1; i >= 0; --i) {
        const Datum own = runs[i].best_up_to[b];
        runs[i].best_from[b] = i + 1 == run_count ? own : best_of(bounds[b], own, runs[i + 1].best_from[b]);
      }
      for (int i = 1; i < run_count; ++i) {
        runs[i].best_up_to[b] = best_of(bounds[b], runs[i].best_up_to[b], runs[i - 1].best_up_to[b]);
      }
    }
  }

  std::span<ScanKeyData> narrow(ParamListInfo parameters) {
    std::ptrdiff_t first = 0;
    std::ptrdiff_t last = run_count - 1;
    for (int b = 0; b < bound_count; ++b) {
      const ParamExternData& limit = parameters->params[bounds[b].parameter];
      if (limit.isnull) continue;
      const auto none_up_to = [&](const Run& run) { return !passes(bounds[b], run.best_up_to[b], limit.value); };
      const auto some_from = [&](const Run& run) { return passes(bounds[b], run.best_from[b], limit.value); };
      first = std::max(first, std::partition_point(runs, runs + run_count, none_up_to) - runs);
      last = std::min(last, std::partition_point(runs, runs + run_count, some_from) - runs - 1);
    }
    // Where no run can pass, any limits will do.
    limits[0].sk_argument = runs[std::min<std::ptrdiff_t>(first, run_count - 1)].first;
    limits[1].sk_argument = runs[std::max<std::ptrdiff_t>(last, 0)].last;
    ScanKey end = std::copy_n(keys.begin(), equalities, narrowed);
    end = std::copy(limits.begin(), limits.end(), end);
    end = std::copy(keys.begin() + equalities, keys.end(), end);
    count(Counter::narrowed_scans);
    return {narrowed, end};
  }
};

ScanWindow* make_window(const Plan* scan, Relation table, Relation index, std::span<ScanKeyData> keys) {
  if (index->rd_rel->relam != BTREE_AM_OID) return nullptr;
  const bool has_table_rows = IsA(scan, IndexScan);
  const List* key_conditions =
      has_table_rows ? castNode(IndexScan, scan)->indexqual : castNode(IndexOnlyScan, scan)->indexqual;
  const auto is_test_on = [&](int key, int column) {
    return key < std::ssize(keys) && keys[key].sk_attno == column + 1 && IsA(list_nth(key_conditions, key), OpExpr);
  };
  int equalities = 0;
  while (is_test_on(equalities, equalities) && keys[equalities].sk_strategy == BTEqualStrategyNumber) ++equalities;
  // The scan's own comparison is what rules out NULLs in the range column.
  if (!is_test_on(equalities, equalities) || (index->rd_indoption[equalities] & INDOPTION_DESC) != 0) return nullptr;
  const AttrNumber range_column = index->rd_index->indkey.values[equalities];
  if (range_column <= 0 || !TupleDescAttr(table->rd_att, range_column - 1)->attbyval) return nullptr;

  auto* window = static_cast<ScanWindow*>(palloc0(sizeof(ScanWindow)));
  window->keys = keys;
  window->equalities = equalities;
  window->range_column = range_column;
  window->add_bounds(key_conditions, index);
  window->add_bounds(scan->qual, index);
  if (window->bound_count == 0) return nullptr;

  for (const StrategyNumber strategy : {BTGreaterEqualStrategyNumber, BTLessEqualStrategyNumber}) {
    const Oid type = index->rd_opcintype[equalities];
    const Oid op = get_opfamily_member(index->rd_opfamily[equalities], type, type, static_cast<int16>(strategy));
    if (!OidIsValid(op)) return nullptr;
    ScanKeyEntryInitialize(&window->limits[strategy == BTLessEqualStrategyNumber ? 1 : 0], 0, keys[equalities].sk_attno,
                           strategy, type, index->rd_indcollation[equalities], get_opcode(op), 0);
  }
  window->narrowed = static_cast<ScanKey>(palloc(sizeof(ScanKeyData) * (keys.size() + window->limits.size())));
  window->group = static_cast<GroupKey*>(palloc0(sizeof(GroupKey) * keys.size()));
  for (int i = 0; i < equalities; ++i) {
    const auto* test = static_cast<OpExpr*>(list_nth(key_conditions, i));
    get_typlenbyval(exprType(static_cast<Node*>(lsecond(test->args))), &window->group[i].length,
                    &window->group[i].by_value);
  }
  return window;
}

std::span<ScanKeyData> narrow_scan(ScanWindow* window, const WindowScan& scan) {
  const auto is_null = [](const ScanKeyData& key) { return (key.sk_flags & SK_ISNULL) != 0; };
  const std::uint64_t rows = scan.rows_last_read + window->hidden_rows();
  const bool is_forced = post_test_choice == choose_simplified;
  if ((!window->runs && rows < long_scan_rows && !is_forced) || std::ranges::any_of(window->keys, is_null))
    return window->keys;
  if (!window->is_same_group()) window->enter_group();
  window->rows_read += is_forced ? std::max(rows, first_attempt_rows) : rows;
  if (!window->runs && window->rows_read >= window->next_attempt) window->read_group(scan);
  return window->runs ? window->narrow(scan.parameters) : window->keys;
}

void forget_group(ScanWindow* window) {
  window->has_group = false;
  window->pages_before = 0;
  window->runs = nullptr;
  window->run_count = 0;
}

}  // namespace icsimp::enforce
