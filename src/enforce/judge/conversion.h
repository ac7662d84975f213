#pragma once

#include "enforce/log/row.h"
#include "logic/identity/origins.h"

namespace icsimp::enforce {

// Takes one column of copied violations to the type that ALTER COLUMN TYPE gave it.
class Conversion {
 public:
  struct Request {
    std::size_t position;
    logic::Origin origin;
    Oid from;
    Oid to;
    int32 modifier;
  };

  // By a cast or, where that fails on one of the rows, by the statement's USING clause.
  static std::optional<Conversion> that_works_on(const RowSource& rows, const Request& request);

  // The numbers of those whose value the new type cannot hold, so that they excuse nothing. None if that is not known.
  static std::set<std::size_t> rows_that_are_gone(const RowSource& rows, const Request& request);

  // The result lasts until the next call.
  void apply(Row row, RowBuffer& result, std::size_t at) const;

 private:
  Conversion(const Request& request, Node* formula, Oid role);

  std::size_t position_;
  Oid role_;
  ExprContext* context_;
  ExprState* state_ = nullptr;
};

// Call it before the column changes. `formula` is the USING clause as it was parsed, or null.
void note_conversion(Oid table, AttrNumber column, const Node* formula);
void forget_conversions();

}  // namespace icsimp::enforce
