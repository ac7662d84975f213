#pragma once

#include "enforce/log/row.h"

namespace icsimp::enforce {

// A number of rows, with the count and the sum of each of their values. It may also be a difference of two such.
class Tally {
 public:
  explicit Tally(int64 rows) : rows_(rows) {}
  Tally() = default;

  // Each of `types` is bigint or numeric.
  void add_row(Row values, const Types& types, int sign);
  void add(const Tally& other, int sign);

  [[nodiscard]] int64 rows() const { return rows_; }
  [[nodiscard]] int64 count(std::size_t value) const;
  // As the server's sum() gives it, to the same decimal places. The count must be above zero.
  [[nodiscard]] Datum sum(std::size_t value, Oid type) const;
  [[nodiscard]] bool is_finite() const;
  [[nodiscard]] bool is_zero() const { return rows_ == 0 && parts_.empty(); }

  [[nodiscard]] std::size_t encoded_size() const;
  void encode(std::string& bytes) const;
  static Tally decode(std::string_view bytes);

 private:
  // Numerics are summed apart by their decimal places, and NaN and the infinities are only counted. So taking a row
  // away leaves no trace of it.
  struct Figures {
    int32 value;
    int32 kind;  // decimal places, or below zero for what is not finite
    int64 count = 0;
    int64 whole = 0;
  };
  struct Part {
    Figures figures;
    std::string decimal{};  // a numeric, if any
  };

  void add(const Figures& figures, const char* decimal, int sign);

  int64 rows_ = 0;
  std::vector<Part> parts_;
};

}  // namespace icsimp::enforce
