#include "enforce/log/row.h"

extern "C" {
#include <utils/datum.h>
#include <utils/typcache.h>
}

namespace icsimp::enforce {

Types types_of(const logic::Exprs& values) {
  Types types;
  for (const logic::Expr& value : values) types.push_back(value->type);
  return types;
}

Types output_types(const logic::Query& query) {
  Types types;
  for (const logic::Output& output : query.outputs) types.push_back(output.value->type);
  return types;
}

TupleDesc layout_of(const Types& types) {
  return pg::call([&] {
    TupleDesc layout = CreateTemplateTupleDesc(static_cast<int>(types.size()));
    for (std::size_t i = 0; i < types.size(); ++i) {
      const auto number = static_cast<AttrNumber>(i + 1);
      TupleDescInitEntry(layout, number, nullptr, types[i]->id, -1, 0);
      TupleDescInitEntryCollation(layout, number, types[i]->collation);
    }
    return layout;
  });
}

ParamListInfo make_parameters(const Types& types) {
  ParamListInfo parameters = pg::call(makeParamList, static_cast<int>(types.size()));
  for (std::size_t i = 0; i < types.size(); ++i) parameters->params[i] = {0, true, 0, types[i]->id};
  return parameters;
}

void bind(ParamListInfo parameters, Row row) {
  for (int i = 0; i < parameters->numParams; ++i) {
    parameters->params[i].value = row.values[i];
    parameters->params[i].isnull = row.nulls[i];
  }
}

Row row_of(TupleTableSlot* slot) {
  pg::call(slot_getallattrs, slot);
  return {slot->tts_values, slot->tts_isnull};
}

std::vector<SortSupportData> order_of(const Types& types) {
  std::vector<SortSupportData> order(types.size());
  for (std::size_t i = 0; i < types.size(); ++i) {
    order[i].ssup_cxt = CurrentMemoryContext;
    order[i].ssup_collation = types[i]->collation;
    pg::call([&] {
      PrepareSortSupportFromOrderingOp(lookup_type_cache(types[i]->id, TYPECACHE_LT_OPR)->lt_opr, &order[i]);
    });
  }
  return order;
}

int compare_rows(Row one, Row other, std::vector<SortSupportData>& order) {
  return pg::call([&] {
    int result = 0;
    for (std::size_t i = 0; i < order.size() && result == 0; ++i)
      result = ApplySortComparator(one.values[i], one.nulls[i], other.values[i], other.nulls[i], &order[i]);
    return result;
  });
}

bool are_identical(Row one, Row other, std::size_t position, const FormData_pg_attribute& attribute) {
  if (one.nulls[position] || other.nulls[position]) return one.nulls[position] == other.nulls[position];
  const Datum left = one.values[position];
  const Datum right = other.values[position];
  if (attribute.attbyval) return left == right;
  // Equal TOAST pointers need no fetching.
  return pg::call([&] {
    return datumIsEqual(left, right, false, attribute.attlen) || datum_image_eq(left, right, false, attribute.attlen);
  });
}

}  // namespace icsimp::enforce
