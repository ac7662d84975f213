#include "commands/export/script/text.h"

#include <algorithm>
#include <array>

namespace icsimp::commands {
namespace {

constexpr char line_end = '\0';
constexpr std::size_t max_unbroken_length = 80;
constexpr std::array<std::string_view, 9> clause_starts{" FROM ",   " WHERE ", " GROUP BY ",  " HAVING ",    " UNION ",
                                                        " EXCEPT ", " AND ",   " LEFT JOIN ", " CROSS JOIN "};

std::string filled_line(std::string_view line, const Fields& fields) {
  const std::size_t indentation = line.find_first_not_of(' ');
  std::string filled;
  for (std::size_t open = 0; (open = line.find('{')) != std::string_view::npos;) {
    const std::size_t close = line.find('}', open);
    filled += line.substr(0, open);
    const std::string& value = fields.at(std::string(line.substr(open + 1, close - open - 1)));
    for (std::size_t i = 0; i < value.size(); ++i) {
      filled += value[i];
      if (value[i] == line_end && value[i + 1] != line_end) filled.append(indentation, ' ');
    }
    line.remove_prefix(close + 1);
  }
  return filled += line;
}

}  // namespace

std::string fill(std::string_view form, const Fields& fields) {
  if (form.starts_with('\n')) form.remove_prefix(1);
  std::string text;
  for (std::size_t end = 0; !form.empty(); form.remove_prefix(std::min(end + 1, form.size()))) {
    end = std::min(form.find('\n'), form.size());
    const std::string line = filled_line(form.substr(0, end), fields);
    if (end == 0 || line.find_first_not_of(' ') != std::string::npos) text += line + line_end;
  }
  if (!text.empty()) text.pop_back();
  return text;
}

std::string joined(const std::vector<std::string>& parts, std::string_view separator) {
  std::string text;
  for (const std::string& part : parts) {
    if (!part.empty()) text.append(text.empty() ? "" : separator).append(part);
  }
  return text;
}

std::string as_lines(const std::vector<std::string>& parts, const std::string& before_later_ones) {
  return joined(parts, line_end + before_later_ones);
}

std::string as_paragraphs(const std::vector<std::string>& parts) { return joined(parts, std::string(2, line_end)); }

std::string with_line_breaks(const std::string& sql) {
  if (sql.size() <= max_unbroken_length) return sql;
  std::string broken;
  std::vector<bool> opens_query;
  char quote = 0;
  for (std::size_t i = 0; i < sql.size(); ++i) {
    const std::string_view rest = std::string_view(sql).substr(i);
    if (quote == 0 && rest[0] == '(') opens_query.push_back(rest.starts_with("(SELECT") || rest.starts_with("(WITH"));
    if (quote == 0 && rest[0] == ')' && !opens_query.empty()) opens_query.pop_back();
    if (rest[0] == quote || (quote == 0 && (rest[0] == '\'' || rest[0] == '"'))) quote = quote == 0 ? rest[0] : '\0';
    const bool breaks =
        quote == 0 && (opens_query.empty() || opens_query.back()) &&
        std::ranges::any_of(clause_starts, [&](std::string_view word) { return rest.starts_with(word); });
    broken += breaks ? line_end : rest[0];
    if (breaks) broken.append(2 * (std::ranges::count(opens_query, true) + (rest.starts_with(" AND ") ? 1 : 0)), ' ');
  }
  return broken;
}

std::string as_comment(std::string_view text) {
  std::vector<std::string> lines;
  for (std::size_t end = 0; !text.empty(); text.remove_prefix(std::min(end + 1, text.size()))) {
    end = std::min(text.find_first_of("\r\n"), text.size());
    if (text.find_first_not_of(" \t") < end) lines.push_back("-- " + std::string(text.substr(0, end)));
  }
  return as_lines(lines);
}

std::string dollar_quoted(const std::string& body, const std::string& tag) {
  std::string quote = "$" + tag + "$";
  for (int number = 1; body.find(quote) != std::string::npos; ++number)
    quote = "$" + tag + "_" + std::to_string(number) + "$";
  return as_lines({quote, body, quote});
}

std::string finished(std::string script) {
  std::ranges::replace(script, line_end, '\n');
  return script + "\n";
}

}  // namespace icsimp::commands
