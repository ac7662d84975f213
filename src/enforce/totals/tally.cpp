#include "enforce/totals/tally.h"

#include <cstring>

extern "C" {
#include <utils/numeric.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

enum NotFinite : int32 { not_a_number = -1, infinity = -2, minus_infinity = -3 };

Datum zero() {
  static const Datum value = pg::call([] {
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    Numeric made = int64_to_numeric(0);
    MemoryContextSwitchTo(outer);
    return NumericGetDatum(made);
  });
  return value;
}

int sign_of(Datum number) {
  const Datum other = zero();
  return DatumGetInt32(call(DirectFunctionCall2Coll, numeric_cmp, InvalidOid, number, other));
}

int32 kind_of(Numeric number) {
  if (numeric_is_nan(number)) return not_a_number;
  if (numeric_is_inf(number)) return sign_of(NumericGetDatum(number)) > 0 ? infinity : minus_infinity;
  return DatumGetInt32(call(DirectFunctionCall1Coll, numeric_scale, InvalidOid, NumericGetDatum(number)));
}

template <typename Plain>
void append_plain(std::string& bytes, const Plain& value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
}

template <typename Plain>
Plain take_plain(std::string_view& bytes) {
  Plain value{};
  if (bytes.size() < sizeof value) throw std::logic_error("a row of totals is cut short");
  std::memcpy(&value, bytes.data(), sizeof value);
  bytes.remove_prefix(sizeof value);
  return value;
}

}  // namespace

void Tally::add_row(Row values, const Types& types, int sign) {
  rows_ += sign;
  for (std::size_t i = 0; i < types.size(); ++i) {
    if (values.nulls[i]) continue;
    const auto position = static_cast<int32>(i);
    if (types[i]->id == INT8OID) {
      add({position, 0, 1, DatumGetInt64(values.values[i])}, nullptr, sign);
    } else {
      Numeric number = call([&] { return DatumGetNumeric(values.values[i]); });
      add({position, kind_of(number), 1}, reinterpret_cast<const char*>(number), sign);
      if (NumericGetDatum(number) != values.values[i]) pfree(number);
    }
  }
}

void Tally::add(const Tally& other, int sign) {
  rows_ += sign * other.rows_;
  for (const Part& part : other.parts_) add(part.figures, part.decimal.empty() ? nullptr : part.decimal.data(), sign);
}

void Tally::add(const Figures& figures, const char* decimal, int sign) {
  auto part = std::ranges::find_if(
      parts_, [&](const Part& own) { return own.figures.value == figures.value && own.figures.kind == figures.kind; });
  if (part == parts_.end()) part = parts_.insert(part, {{figures.value, figures.kind}});
  if (decimal && figures.kind >= 0) {
    const Datum so_far = part->decimal.empty() ? zero() : PointerGetDatum(part->decimal.data());
    char* sum = DatumGetPointer(call(DirectFunctionCall2Coll, sign > 0 ? numeric_add : numeric_sub, InvalidOid, so_far,
                                     PointerGetDatum(decimal)));
    part->decimal.assign(sum, VARSIZE(sum));
    pfree(sum);
  } else if (decimal) {
    part->decimal.assign(decimal, VARSIZE(decimal));
  }
  part->figures.count += sign * figures.count;
  part->figures.whole += sign * figures.whole;
  if (part->figures.count != 0 || part->figures.whole != 0) return;
  if (!decimal || figures.kind < 0 || sign_of(PointerGetDatum(part->decimal.data())) == 0) parts_.erase(part);
}

int64 Tally::count(std::size_t value) const {
  int64 count = 0;
  for (const Part& part : parts_) count += part.figures.value == static_cast<int32>(value) ? part.figures.count : 0;
  return count;
}

Datum Tally::sum(std::size_t value, Oid type) const {
  Datum sum = type == INT8OID ? Int64GetDatum(0) : zero();
  for (const Part& part : parts_) {
    if (part.figures.value != static_cast<int32>(value)) continue;
    sum = type == INT8OID
              ? Int64GetDatum(part.figures.whole)
              : call(DirectFunctionCall2Coll, numeric_add, InvalidOid, sum, PointerGetDatum(part.decimal.data()));
  }
  return sum;
}

bool Tally::is_finite() const {
  return std::ranges::all_of(parts_, [](const Part& part) { return part.figures.kind >= 0; });
}

std::size_t Tally::encoded_size() const {
  std::size_t size = sizeof rows_;
  for (const Part& part : parts_) size += sizeof part.figures + sizeof(uint32) + part.decimal.size();
  return size;
}

void Tally::encode(std::string& bytes) const {
  append_plain(bytes, rows_);
  for (const Part& part : parts_) {
    append_plain(bytes, part.figures);
    append_plain(bytes, static_cast<uint32>(part.decimal.size()));
    bytes += part.decimal;
  }
}

Tally Tally::decode(std::string_view bytes) {
  Tally tally;
  tally.rows_ = take_plain<int64>(bytes);
  while (!bytes.empty()) {
    const auto figures = take_plain<Figures>(bytes);
    const auto length = take_plain<uint32>(bytes);
    tally.parts_.push_back({figures, std::string(bytes.substr(0, length))});
    bytes = bytes.substr(length);
  }
  return tally;
}

}  // namespace icsimp::enforce
