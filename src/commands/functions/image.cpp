// The bytes of a value: icsimp.image, by which types with no equality of their own are compared, and
// icsimp.fingerprint. No setting has a say in them.
#include "pg/guard.h"

extern "C" {
#include <access/tupmacs.h>
#include <common/hashfn.h>
#include <lib/stringinfo.h>
#include <utils/array.h>
#include <utils/datum.h>
#include <utils/multirangetypes.h>
#include <utils/rangetypes.h>
#include <utils/typcache.h>
}

namespace {

// All these run inside pg::call.
void append_image(StringInfo bytes, Oid type, Datum value);

void append_number(StringInfo bytes, int number) {
  appendBinaryStringInfo(bytes, reinterpret_cast<const char*>(&number), sizeof number);
}

void append_part(StringInfo bytes, Oid type, Datum value, bool is_null) {
  const int start = bytes->len;
  if (!is_null) append_image(bytes, type, value);
  append_number(bytes, is_null ? -1 : bytes->len - start);
}

// A stored row still has the values of its dropped columns, which nobody may read.
void append_row(StringInfo bytes, Datum value) {
  HeapTupleData tuple{};
  tuple.t_data = DatumGetHeapTupleHeader(value);
  tuple.t_len = HeapTupleHeaderGetDatumLength(tuple.t_data);
  TupleDesc layout =
      lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(tuple.t_data), HeapTupleHeaderGetTypMod(tuple.t_data));
  for (int i = 0; i < layout->natts; ++i) {
    if (TupleDescAttr(layout, i)->attisdropped) continue;
    bool is_null = false;
    const Datum field = heap_getattr(&tuple, i + 1, layout, &is_null);
    append_part(bytes, TupleDescAttr(layout, i)->atttypid, field, is_null);
  }
  ReleaseTupleDesc(layout);
}

void append_array(StringInfo bytes, Datum value) {
  ArrayType* array = DatumGetArrayTypeP(value);
  ArrayIterator items = array_create_iterator(array, 0, nullptr);
  bool is_null = false;
  for (Datum item = 0; array_iterate(items, &item, &is_null);) append_part(bytes, ARR_ELEMTYPE(array), item, is_null);
  for (int i = 0; i < ARR_NDIM(array); ++i) {
    append_number(bytes, ARR_LBOUND(array)[i]);
    append_number(bytes, ARR_DIMS(array)[i]);
  }
  append_number(bytes, ARR_NDIM(array));
}

void append_range(StringInfo bytes, RangeType* range) {
  TypeCacheEntry* type = lookup_type_cache(RangeTypeGetOid(range), TYPECACHE_RANGE_INFO);
  std::array<RangeBound, 2> bounds{};
  bool is_empty = false;
  range_deserialize(type, range, bounds.data(), &bounds[1], &is_empty);
  for (const RangeBound& bound : bounds)
    append_part(bytes, type->rngelemtype->type_id, bound.val, is_empty || bound.infinite);
  append_number(bytes, range_get_flags(range));
}

void append_multirange(StringInfo bytes, Oid type, Datum value) {
  int32 count = 0;
  RangeType** ranges = nullptr;
  multirange_deserialize(lookup_type_cache(type, TYPECACHE_MULTIRANGE_INFO)->rngtype, DatumGetMultirangeTypeP(value),
                         &count, &ranges);
  for (int i = 0; i < count; ++i) append_range(bytes, ranges[i]);
}

void append_image(StringInfo bytes, Oid type, Datum value) {
  check_stack_depth();
  type = getBaseType(type);
  const TypeCacheEntry* form = lookup_type_cache(type, 0);
  if (type == RECORDOID || form->typtype == TYPTYPE_COMPOSITE) return append_row(bytes, value);
  if (type_is_array(type) || type == ANYARRAYOID) return append_array(bytes, value);
  if (form->typtype == TYPTYPE_RANGE) return append_range(bytes, DatumGetRangeTypeP(value));
  if (form->typtype == TYPTYPE_MULTIRANGE) return append_multirange(bytes, type, value);
  if (form->typlen == -1) {
    const varlena* plain = PG_DETOAST_DATUM_PACKED(value);
    return appendBinaryStringInfo(bytes, VARDATA_ANY(plain), static_cast<int>(VARSIZE_ANY_EXHDR(plain)));
  }
  std::array<Datum, 1> stored{};
  if (form->typbyval) store_att_byval(stored.data(), value, form->typlen);
  appendBinaryStringInfo(bytes, form->typbyval ? reinterpret_cast<const char*>(stored.data()) : DatumGetPointer(value),
                         static_cast<int>(datumGetSize(value, form->typbyval, form->typlen)));
}

StringInfo image_of_argument(FunctionCallInfo fcinfo) {
  StringInfo bytes = makeStringInfo();
  append_image(bytes, get_fn_expr_argtype(fcinfo->flinfo, 0), PG_GETARG_DATUM(0));
  return bytes;
}

}  // namespace

ICSIMP_FUNCTION(icsimp_image) {
  return icsimp::pg::call([&] {
    StringInfo bytes = image_of_argument(fcinfo);
    return PointerGetDatum(cstring_to_text_with_len(bytes->data, bytes->len));
  });
}

ICSIMP_FUNCTION(icsimp_fingerprint) {
  return icsimp::pg::call([&] {
    StringInfo bytes = image_of_argument(fcinfo);
    const uint64 hash = hash_bytes_extended(reinterpret_cast<const unsigned char*>(bytes->data), bytes->len, 1);
    return Int64GetDatum(static_cast<int64>(hash >> 1U));
  });
}
