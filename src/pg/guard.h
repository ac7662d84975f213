#pragma once

#include "pg/postgres.h"

#include <exception>
#include <type_traits>

#include "support/user_error.h"

// The server reports errors by longjmp, which must never pass a destructor, and an exception must never pass a C frame.
// So C++ reaches the server through call(), and the server reaches C++ through entry().
namespace icsimp::pg {

// A server error on its way out. The transaction has not been cleaned up, so it must reach entry() in the end.
struct Error : std::exception {
  explicit Error(ErrorData* error) : data(error) {}
  [[nodiscard]] const char* what() const noexcept override { return data->message; }

  ErrorData* data;
};

namespace detail {
void run_guarded(void (*action)(void*), void* argument);
ErrorData* current_error() noexcept;
}  // namespace detail

// `function` and the frames under it must hold nothing that has a destructor.
template <typename Function, typename... Args>
auto call(Function&& function, Args&&... args) {
  using Result = std::invoke_result_t<Function, Args...>;
  if constexpr (std::is_void_v<Result>) {
    auto action = [&] { function(args...); };
    detail::run_guarded([](void* self) { (*static_cast<decltype(action)*>(self))(); }, &action);
  } else {
    static_assert(std::is_trivially_destructible_v<Result>);
    Result result{};
    call([&] { result = function(args...); });
    return result;
  }
}

template <typename Function>
auto entry(const Function& function) {
  ErrorData* error = nullptr;
  try {
    return function();
  } catch (...) {
    error = detail::current_error();
  }
  ReThrowError(error);
}

struct Report {
  const char* sqlstate = "00000";
  std::string message{};
  std::string detail{};
  std::string hint{};
  std::string schema{};
  std::string table{};
  std::string constraint{};
  std::string context{};
};

void report(int level, const Report& report);
[[noreturn]] void raise(const Report& error);
Error to_error(const Report& error);
Error to_error(const UserError& error);

void check_for_interrupts();

}  // namespace icsimp::pg

// Defines a SQL-callable function whose body may throw.
#define ICSIMP_FUNCTION(name)                                        \
  static Datum name##_body(FunctionCallInfo fcinfo);                 \
  extern "C" {                                                       \
  PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                          \
  PG_FUNCTION_INFO_V1(name);                                         \
  PGDLLEXPORT Datum name(PG_FUNCTION_ARGS) {                         \
    return ::icsimp::pg::entry([&] { return name##_body(fcinfo); }); \
  }                                                                  \
  }                                                                  \
  static Datum name##_body([[maybe_unused]] FunctionCallInfo fcinfo)
