#pragma once

#include "pg/guard.h"

// Arguments, results and one-off statements of the SQL functions.
namespace icsimp::pg {

std::optional<std::string> optional_text(FunctionCallInfo fcinfo, int position);
std::string required_text(FunctionCallInfo fcinfo, int position, const char* name);
Datum required_argument(FunctionCallInfo fcinfo, int position, const char* name);

using Value = std::optional<Datum>;
Datum text_value(const std::string& text);
std::string value_as_text(Oid type, Datum value);

// The rows that a set-returning function gives back.
class ResultSet {
 public:
  explicit ResultSet(FunctionCallInfo fcinfo);
  void add(const std::vector<Value>& row);

 private:
  ReturnSetInfo* result_;
};

// Fires no event trigger. One would run with the caller's borrowed rights, while a rule lacks some of its triggers.
void create_trigger(const std::string& sql);
void run_query(const std::string& sql, const std::function<void(const std::vector<Value>&)>& each);

std::size_t byte_offset(const std::string& text, int characters);

// Runs `action`, giving its errors a position in `source`. `to_source` maps byte offsets in `generated`.
void with_positions(const std::string& source, const std::string& generated,
                    const std::function<std::optional<std::size_t>(std::size_t)>& to_source,
                    const std::function<void()>& action);
void with_positions(const std::string& source, const std::function<void()>& action);

}  // namespace icsimp::pg
