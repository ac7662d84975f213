#pragma once

#include "enforce/log/row.h"

namespace icsimp::enforce {

// Pure expressions over parameters, evaluated without the executor. They are prepared on first use.
class Expressions {
 public:
  Expressions(logic::Exprs exprs, Types parameters);

  // The results last until the next call.
  Row evaluate(Row parameters);
  // Stops at the first that is not, which may be what makes the next one safe to evaluate.
  bool are_all_true(Row parameters);

  // Whether it runs none of the server's code.
  [[nodiscard]] bool is_trivial() const { return are_parameters_; }

 private:
  struct Compiled {
    pg::Arena arena;
    ExprContext* context = nullptr;
    std::vector<ExprState*> states;
    bool is_running = false;
    bool is_careful = false;
  };

  void start(Row parameters);
  void evaluate_one(std::size_t position, Row parameters);

  logic::Exprs exprs_;
  Types parameters_;
  bool are_parameters_;
  std::unique_ptr<Compiled> compiled_;
  RowBuffer results_;
};

}  // namespace icsimp::enforce
