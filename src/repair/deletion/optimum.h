#pragma once

#include <map>

#include "repair/deletion/formula.h"

namespace icsimp::repair {

// Searches for the fewest deletions by OLL, the core-guided method of Andres and others. It wishes that every row
// stays. Each set of wishes that cannot all come true raises the lower bound, and gives way to the wish that only one
// fails.
class Optimum {
 public:
  Optimum(const Conflicts& all, std::size_t rows, Formula& formula);

  // Stops early once `known` is proven the best. Returns false if no deletions will do.
  bool search(std::optional<Rows> known = std::nullopt);

  [[nodiscard]] const std::optional<Rows>& best() const { return best_; }
  [[nodiscard]] std::size_t lower_bound() const { return lower_bound_; }
  // If the search ran to its end: the models with these assumptions are exactly the smallest repairs.
  [[nodiscard]] const std::optional<Literals>& mark_of_optima() const { return mark_of_optima_; }

 private:
  // Of wishes that fail.
  struct Count {
    std::size_t inputs;
    Literals counter;
  };

  void pay_for(const Agreement& agreement);
  void pay_for(const Limit& limit);
  void pay_for_core(const Literals& core);
  void spend(Literal wish, std::size_t weight);
  void wish_for(const std::shared_ptr<Count>& count, std::size_t allowed, std::size_t weight);

  Formula& formula_;
  std::map<Literal, std::size_t> wishes_;  // with their weights
  std::map<Literal, std::size_t> later_wishes_;
  std::map<Literal, std::pair<std::shared_ptr<Count>, std::size_t>> counts_;  // with the number that the wish allows
  std::size_t lower_bound_ = 0;
  bool has_dropped_a_wish_ = false;
  std::optional<Rows> best_;
  std::optional<Literals> mark_of_optima_;
};

}  // namespace icsimp::repair
