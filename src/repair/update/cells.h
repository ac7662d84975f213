#pragma once

#include <string>
#include <string_view>
#include <unordered_map>

#include "repair/effort.h"

namespace icsimp::repair {

// A proposed change of one cell.
struct Correction {
  RowId row;
  std::string column;  // as SQL
  std::string value;
  double confidence;
  std::string reason;
  bool is_null = false;  // as a foreign key sets it
};
using Corrections = std::vector<Correction>;

using ValueId = std::uint32_t;
inline constexpr ValueId null_value = 0;

// The cells of one column, with each value stored once.
class ColumnCells {
 public:
  ColumnCells(std::string name, bool is_writable) : name(std::move(name)), is_writable(is_writable) {}

  void add(std::string_view text) {
    const auto [entry, is_new] = ids_.try_emplace(std::string(text), static_cast<ValueId>(texts_.size()));
    if (is_new) texts_.push_back(&entry->first);
    cells.push_back(entry->second);
  }
  void add_null() { cells.push_back(null_value); }

  [[nodiscard]] std::size_t values() const { return texts_.size(); }
  [[nodiscard]] std::string_view text_of(ValueId value) const {
    return value == null_value ? std::string_view() : *texts_[value];
  }
  // It says nothing, as NULL and an empty text do.
  [[nodiscard]] bool is_blank(ValueId value) const {
    return text_of(value).find_first_not_of(' ') == std::string::npos;
  }

  ColumnCells(ColumnCells&&) = default;
  ColumnCells(const ColumnCells&) = delete;

  std::string name;  // empty for an expression that reasons do not mention
  bool is_writable;
  std::vector<ValueId> cells;  // by row

 private:
  std::unordered_map<std::string, ValueId> ids_;
  std::vector<const std::string*> texts_{nullptr};
};

}  // namespace icsimp::repair
