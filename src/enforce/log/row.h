#pragma once

#include "pg/memory.h"

#include "logic/ir/query.h"

extern "C" {
#include <utils/sortsupport.h>
}

namespace icsimp::enforce {

using logic::Types;

// Values that belong to someone else.
struct Row {
  const Datum* values = nullptr;
  const bool* nulls = nullptr;
};

// Room for one row's values, but not for what they point to.
class RowBuffer {
 public:
  explicit RowBuffer(std::size_t width = 0) : values_(width + 1), nulls_(std::make_unique<bool[]>(width + 1)) {}

  [[nodiscard]] Row row() const { return {values_.data(), nulls_.get()}; }
  Datum* values() { return values_.data(); }
  bool* nulls() { return nulls_.get(); }

  void set(std::size_t position, Row from, std::size_t from_position) {
    values_[position] = from.values[from_position];
    nulls_[position] = from.nulls[from_position];
  }

 private:
  std::vector<Datum> values_;
  std::unique_ptr<bool[]> nulls_;  // NOLINT(modernize-avoid-c-arrays): the server wants an array of bool
};

// Returns whether to go on.
using RowAction = std::function<bool(Row)>;
// Feeds every row of a result to an action.
using RowSource = std::function<void(const RowAction&)>;

Types types_of(const logic::Exprs& values);
Types output_types(const logic::Query& query);

// Both allocate in the current memory context.
TupleDesc layout_of(const Types& types);
ParamListInfo make_parameters(const Types& types);
void bind(ParamListInfo parameters, Row row);

Row row_of(TupleTableSlot* slot);

// Each type's own order. It allocates in the current memory context.
std::vector<SortSupportData> order_of(const Types& types);
int compare_rows(Row one, Row other, std::vector<SortSupportData>& order);

// Whether the values at `position` are the same bytes, which makes them interchangeable whatever their type.
bool are_identical(Row one, Row other, std::size_t position, const FormData_pg_attribute& attribute);

}  // namespace icsimp::enforce
