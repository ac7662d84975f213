#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "support/server_free.h"

namespace icsimp::repair {

// An HTML page that needs no other file. All that it is given is text.
class Page {
 public:
  using Line = std::vector<std::optional<std::string>>;

  explicit Page(const std::string& title);

  void add_heading(const std::string& text, int level = 2);
  void add_paragraph(const std::string& text);
  void add_code(const std::string& text);
  // Each is a value and what it counts.
  void add_figures(const std::vector<std::pair<std::string, std::string>>& figures);
  void add_bars(const std::vector<std::pair<std::string, std::int64_t>>& bars);
  void add_table(const std::vector<std::string>& columns, const std::vector<Line>& lines);

  [[nodiscard]] std::string html() const { return html_ + "</main></body></html>\n"; }

 private:
  std::string html_;
};

// As in 12,345.
std::string with_separators(std::int64_t number);

}  // namespace icsimp::repair
