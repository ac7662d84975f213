#pragma once

#include "enforce/log/row.h"

extern "C" {
#include <storage/fd.h>
}

namespace icsimp::enforce {

// Rows that this transaction keeps, such as those that one table gained. All but the newest are in a temporary file.
class RowLog {
 public:
  struct Mark {
    std::uint64_t bytes = 0;
    std::uint64_t rows = 0;
  };

  RowLog() = default;
  // It must not outlive the transaction, whose end closes all temporary files.
  ~RowLog();
  RowLog(const RowLog&) = delete;
  RowLog& operator=(const RowLog&) = delete;

  void append(TupleDesc layout, Row row);
  [[nodiscard]] Mark end() const { return {spilled_ + tail_.size(), rows_}; }
  // Whether the next row makes it write to its file.
  [[nodiscard]] bool is_full() const;
  void truncate(Mark mark);
  // Takes out the row that begins there, which makes later marks invalid.
  void erase(TupleDesc layout, Mark row);

  // Returns false if `action` stopped it.
  bool scan(TupleDesc layout, Mark from, Mark to, const RowAction& action) const;

 private:
  void spill();
  void read(char* into, std::uint64_t offset, std::size_t length) const;

  std::vector<char> tail_;
  std::uint64_t spilled_ = 0;
  std::uint64_t rows_ = 0;
  File file_ = -1;
};

}  // namespace icsimp::enforce
