#include "commands/repair/json_rows.h"

#include <numeric>

extern "C" {
#include <utils/numeric.h>
}

namespace icsimp::commands {
namespace {

bool is_integer_type(Oid type) { return type == INT2OID || type == INT4OID || type == INT8OID; }
bool is_string_type(Oid type) { return type == TEXTOID || type == VARCHAROID; }

void set_json_value(JsonbValue& json, Oid type, Datum value) {
  if (is_integer_type(type)) {
    json.type = jbvNumeric;
    json.val.numeric = int64_to_numeric(DatumGetInt64(value));
  } else if (is_string_type(type)) {
    text* string = DatumGetTextPP(value);
    json.type = jbvString;
    json.val.string = {static_cast<int>(VARSIZE_ANY_EXHDR(string)), VARDATA_ANY(string)};
  } else {
    Jsonb* document = DatumGetJsonbP(value);
    if (!JsonbExtractScalar(&document->root, &json)) JsonbToJsonbValue(document, &json);
  }
}

}  // namespace

JsonRows::JsonRows(std::vector<std::string> names, logic::Types types)
    : names_(std::move(names)), types_(std::move(types)), order_(names_.size()), pairs_(names_.size()) {
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::sort(order_, {}, [&](std::size_t column) { return std::pair(names_[column].size(), names_[column]); });
}

std::string JsonRows::sql_for(const std::string& value, const logic::Type& type) {
  if (is_integer_type(type.id)) return value + "::bigint";
  return is_string_type(type.id) ? value + "::text" : "to_jsonb(" + value + ")";
}

Datum JsonRows::object_for(enforce::Row row) {
  return pg::call([&] {
    bool is_nested = false;
    for (std::size_t i = 0; i < order_.size(); ++i) {
      const std::size_t column = order_[i];
      JsonbPair& pair = pairs_[i];
      pair.key.type = jbvString;
      pair.key.val.string = {static_cast<int>(names_[column].size()), names_[column].data()};
      pair.value.type = jbvNull;
      if (!row.nulls[column]) set_json_value(pair.value, types_[column]->id, row.values[column]);
      is_nested = is_nested || pair.value.type == jbvBinary;
    }
    JsonbValue object{};
    object.type = jbvObject;
    object.val.object = {static_cast<int>(pairs_.size()), pairs_.data()};
    if (!is_nested) return PointerGetDatum(JsonbValueToJsonb(&object));
    // Only this way unpacks a document inside.
    JsonbParseState* state = nullptr;
    pushJsonbValue(&state, WJB_BEGIN_OBJECT, nullptr);
    for (JsonbPair& pair : pairs_) {
      pushJsonbValue(&state, WJB_KEY, &pair.key);
      pushJsonbValue(&state, WJB_VALUE, &pair.value);
    }
    return PointerGetDatum(JsonbValueToJsonb(pushJsonbValue(&state, WJB_END_OBJECT, nullptr)));
  });
}

}  // namespace icsimp::commands
