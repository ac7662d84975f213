#pragma once

#include "enforce/log/row.h"
#include "logic/ir/expr.h"

extern "C" {
#include <utils/jsonb.h>
}

namespace icsimp::commands {

// Makes the objects that jsonb_build_object would, several times as fast: that looks up each type for each row, and
// takes integers by way of text.
class JsonRows {
 public:
  // The names differ. A row has values of these types, as selected by `sql_for`, and may have more after them.
  JsonRows(std::vector<std::string> names, logic::Types types);

  static std::string sql_for(const std::string& value, const logic::Type& type);
  Datum object_for(enforce::Row row);

 private:
  std::vector<std::string> names_;
  logic::Types types_;
  std::vector<std::size_t> order_;  // jsonb keeps its keys by length, and then by bytes
  std::vector<JsonbPair> pairs_;
};

}  // namespace icsimp::commands
