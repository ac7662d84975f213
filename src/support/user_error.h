#pragma once

#include <cstddef>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

namespace icsimp {

// A fault in what the user asked for. It reaches the client as an ordinary PostgreSQL error.
struct UserError : std::runtime_error {
  UserError(const char* code, const std::string& message, std::string advice = {},
            std::optional<std::size_t> byte_offset = std::nullopt)
      : std::runtime_error(message), sqlstate(code), hint(std::move(advice)), offset(byte_offset) {}

  const char* sqlstate;
  std::string hint;
  std::optional<std::size_t> offset;  // into the text that was being read
};

namespace sqlstate {
inline constexpr const char* feature_not_supported = "0A000";
inline constexpr const char* null_value_not_allowed = "22004";
inline constexpr const char* invalid_parameter_value = "22023";
inline constexpr const char* serialization_failure = "40001";
inline constexpr const char* insufficient_privilege = "42501";
inline constexpr const char* syntax_error = "42601";
inline constexpr const char* invalid_name = "42602";
inline constexpr const char* name_too_long = "42622";
inline constexpr const char* ambiguous_column = "42702";
inline constexpr const char* undefined_column = "42703";
inline constexpr const char* undefined_object = "42704";
inline constexpr const char* duplicate_object = "42710";
inline constexpr const char* wrong_object_type = "42809";
inline constexpr const char* undefined_parameter = "42P02";
inline constexpr const char* invalid_column_reference = "42P10";
inline constexpr const char* invalid_object_definition = "42P17";
inline constexpr const char* program_limit_exceeded = "54000";
inline constexpr const char* statement_too_complex = "54001";
inline constexpr const char* not_in_prerequisite_state = "55000";
inline constexpr const char* object_in_use = "55006";
}  // namespace sqlstate

}  // namespace icsimp
