#include "repair/page.h"

#include <algorithm>

namespace icsimp::repair {
namespace {

constexpr const char* style = R"(
body{margin:0;font:15px/1.45 system-ui,sans-serif;color:#1d2430;background:#fff}
main{max-width:960px;margin:0 auto;padding:8px 24px 48px}
h1{font-size:26px}h2{font-size:19px;margin:32px 0 8px;border-bottom:1px solid #d9dee6}h3{font-size:15px;margin:20px 0 4px}
p{margin:6px 0;color:#4a5566}pre{margin:6px 0;padding:8px;background:#f4f6f9;white-space:pre-wrap;overflow-wrap:anywhere;font-size:13px}
.figures{display:flex;flex-wrap:wrap;gap:12px}.figures div{flex:1;padding:10px 14px;background:#f4f6f9;color:#4a5566}
.figures b{display:block;font-size:24px;color:#1d2430}.scroll{overflow-x:auto}
table{border-collapse:collapse;width:100%;font-size:13px}th{text-align:left;color:#4a5566}
th,td{padding:4px 12px 4px 0;border-bottom:1px solid #e8ebf0;vertical-align:top}td{white-space:pre}td.long{white-space:pre-wrap}i{color:#8a93a3}
svg{width:100%;font-size:13px}rect{fill:#2f6fb3}
)";
constexpr std::size_t max_cell_bytes = 300;
constexpr std::size_t max_unwrapped_bytes = 20;
constexpr std::size_t max_label_bytes = 30;

std::string escaped(const std::string& text) {
  std::string html;
  for (const char letter : text) {
    const char* name = letter == '<'    ? "&lt;"
                       : letter == '>'  ? "&gt;"
                       : letter == '&'  ? "&amp;"
                       : letter == '"'  ? "&quot;"
                       : letter == '\'' ? "&#39;"
                                        : nullptr;
    name ? html += name : html += letter;
  }
  return html;
}

// In every encoding of a database, an ASCII byte is a character of its own, so a cut before one is safe.
std::string shortened(const std::string& text, std::size_t most) {
  const auto cut = std::find_if(text.begin() + static_cast<std::ptrdiff_t>(std::min(most, text.size())), text.end(),
                                [](char byte) { return static_cast<unsigned char>(byte) < 0x80; });
  return cut == text.end() ? text : std::string(text.begin(), cut) + "...";
}

std::string element(const std::string& tag, const std::string& text) {
  return "<" + tag + ">" + escaped(text) + "</" + tag + ">";
}

}  // namespace

std::string with_separators(std::int64_t number) {
  std::string digits = std::to_string(number);
  for (std::size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
  return digits;
}

Page::Page(const std::string& title)
    : html_(R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">)" +
            element("title", title) + "<style>" + style + "</style></head><body><main>\n" + element("h1", title) +
            "\n") {}

void Page::add_heading(const std::string& text, int level) {
  html_ += element("h" + std::to_string(level), text) + "\n";
}

void Page::add_paragraph(const std::string& text) { html_ += element("p", text) + "\n"; }

void Page::add_code(const std::string& text) { html_ += element("pre", text) + "\n"; }

void Page::add_figures(const std::vector<std::pair<std::string, std::string>>& figures) {
  html_ += R"(<div class="figures">)";
  for (const auto& [value, meaning] : figures) html_ += "<div>" + element("b", value) + escaped(meaning) + "</div>";
  html_ += "</div>\n";
}

void Page::add_bars(const std::vector<std::pair<std::string, std::int64_t>>& bars) {
  constexpr int pitch = 22;
  constexpr int left = 240;
  constexpr double longest = 580;
  std::int64_t most = 1;
  for (const auto& [label, value] : bars) most = std::max(most, value);
  html_ += R"(<svg role="img" aria-label="Violations of each rule" viewBox="0 0 912 )" +
           std::to_string(pitch * bars.size() + 1) + "\">\n";
  int top = 0;
  for (const auto& [label, value] : bars) {
    const int length =
        value == 0 ? 0
                   : std::max(1, static_cast<int>(longest * static_cast<double>(value) / static_cast<double>(most)));
    const auto at = [](int x, int y) { return " x=\"" + std::to_string(x) + "\" y=\"" + std::to_string(y) + "\""; };
    html_ += "<g>" + element("title", label) + "<text text-anchor=\"end\"" + at(left - 8, top + 15) + ">" +
             escaped(shortened(label, max_label_bytes)) + "</text><rect" + at(left, top + 3) +
             " height=\"16\" width=\"" + std::to_string(length) + "\"/><text" + at(left + length + 6, top + 15) + ">" +
             with_separators(value) + "</text></g>\n";
    top += pitch;
  }
  html_ += "</svg>\n";
}

void Page::add_table(const std::vector<std::string>& columns, const std::vector<Line>& lines) {
  html_ += R"(<div class="scroll"><table><tr>)";
  for (const std::string& column : columns) html_ += element("th", column);
  for (const Line& line : lines) {
    html_ += "</tr>\n<tr>";
    for (const std::optional<std::string>& cell : line)
      html_ += (cell && cell->size() > max_unwrapped_bytes ? R"(<td class="long">)" : "<td>") +
               (cell ? escaped(shortened(*cell, max_cell_bytes)) : "<i>NULL</i>") + "</td>";
  }
  html_ += "</tr></table></div>\n";
}

}  // namespace icsimp::repair
