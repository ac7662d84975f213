#pragma once

#include "logic/emit/self_join.h"
#include "logic/shapes/rows.h"

// Recognises keys, dependencies and orders, whose violations can be had by group without listing their pairs.
namespace icsimp::logic {

// Expressions are over `table`.
struct Grouping {
  struct Part {
    Expr value;
    bool is_strict = true;  // or else NULL is a value like any other
  };

  Source table;
  Exprs conditions{};
  std::vector<Part> keys{};
};

//   a.k = b.k AND a.v <> b.v;    GROUP BY k HAVING count(DISTINCT v) > 1;    a.k = b.k AND a.id < b.id
struct AgreementShape : Grouping {
  std::optional<Part> value{};  // empty for a key, where no two rows agree
};
std::optional<AgreementShape> agreement_of(const Query& join);

// Each row's id, group and class, by group, for the groups with two classes or more. It may also have some with one.
// With `marks`, only for the groups that have a marked row.
Query disagreeing_rows(const AgreementShape& shape, const Marks& marks = nullptr);

//   a.k = b.k AND a.x < b.x AND a.y > b.y
struct OrderShape : Grouping {
  Expr first;
  Expr second;
  bool rise_together = true;
};
std::optional<OrderShape> order_of_rows(const Query& join);

// Each row's id, group, rank of `position`, rank of `value`, and that value as text, in this order.
Query ranked_rows(const OrderShape& shape, const Expr& position, const Expr& value);

}  // namespace icsimp::logic
