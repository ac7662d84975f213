#include "enforce/compare.h"

#include "enforce/sorted_rows.h"

extern "C" {
#include <access/heaptoast.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

constexpr int baseline_kilobytes = 256;

int compare_identity(SortedRows& order, Row one, Row other, std::size_t identity_size) {
  for (std::size_t i = 0; i < identity_size; ++i) {
    if (const int result = order.compare(one, other, i); result != 0) return result;
  }
  return 0;
}

bool is_at_least_as_bad(SortedRows& order, Row old_row, Row new_row, std::size_t identity_size, std::size_t width) {
  for (std::size_t i = identity_size; i < width; ++i) {
    if (order.compare(old_row, new_row, i) > 0) return false;
  }
  return true;
}

}  // namespace

// Both sides are sorted by identity, worst first. Each old violation excuses one new one.
void find_new_violation(const DenialProgram& denial, std::size_t identity_size, const RowSource& now,
                        const RowSource& before, const std::function<void(Row)>& on_new) {
  const pg::Scratch scratch;
  const Types types = output_types(denial.cases.query());
  const auto sort = [&](const RowSource& source) {
    std::optional<SortedRows> rows;
    source([&](Row row) {
      if (!rows) rows.emplace(types, denial.descending);
      rows->add(row);
      return true;
    });
    return rows;
  };
  std::optional<SortedRows> new_rows = sort(now);
  if (!new_rows) return;
  std::optional<SortedRows> old_rows = sort(before);

  std::optional<Row> old_row = old_rows ? old_rows->next() : std::nullopt;
  while (const std::optional<Row> new_row = new_rows->next()) {
    pg::check_for_interrupts();
    bool excused = false;
    while (old_row && !excused) {
      const int order = compare_identity(*new_rows, *old_row, *new_row, identity_size);
      if (order > 0) break;
      excused = order == 0 && is_at_least_as_bad(*new_rows, *old_row, *new_row, identity_size, types.size());
      old_row = old_rows->next();
    }
    if (excused) continue;
    on_new(*new_row);
    break;
  }
  new_rows->close();
  if (old_rows) old_rows->close();
}

Baseline::Baseline(Program& program, Snapshot state) : signature_(program.case_signature()) {
  for (DenialProgram& denial : program.denials) {
    Tuplestorestate* store =
        pg::call_for_transaction([] { return tuplestore_begin_heap(false, false, baseline_kilobytes); });
    stores_.push_back(store);
    TupleDesc layout = layout_of(output_types(denial.cases.query()));
    denial.cases.for_each_row({}, state, [&](Row row) {
      call([&] {
        // The TOAST table may be about to go.
        HeapTuple tuple = heap_form_tuple(layout, const_cast<Datum*>(row.values), const_cast<bool*>(row.nulls));
        HeapTuple flat = HeapTupleHasExternal(tuple) ? toast_flatten_tuple(tuple, layout) : tuple;
        tuplestore_puttuple(store, flat);
        if (flat != tuple) heap_freetuple(flat);
        heap_freetuple(tuple);
      });
      return true;
    });
  }
}

RowSource Baseline::violations(const Program& program, std::size_t denial) const {
  if (program.case_signature() != signature_) {
    throw UserError(
        sqlstate::object_in_use,
        "the columns that constraint \"" + program.rule.name + "\" reads changed while its check was pending",
        "Run SET CONSTRAINTS ... IMMEDIATE before altering the table.");
  }
  return
      [store = stores_[denial], types = output_types(program.denials[denial].cases.query())](const RowAction& action) {
        TupleTableSlot* slot = call(MakeSingleTupleTableSlot, layout_of(types), &TTSOpsMinimalTuple);
        call(tuplestore_rescan, store);
        while (call(tuplestore_gettupleslot, store, true, false, slot) && action(row_of(slot))) {
        }
      };
}

void Baseline::close() {
  for (Tuplestorestate* store : std::exchange(stores_, {})) call(tuplestore_end, store);
}

}  // namespace icsimp::enforce
