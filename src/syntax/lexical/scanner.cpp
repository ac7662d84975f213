#include "syntax/lexical/scanner.h"

#include <pg_query.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <stdexcept>
#include <string_view>

#include "support/user_error.h"
#include "syntax/lexical/text.h"

namespace icsimp::syntax {
namespace {

// The scanner reads to the end of a run of operator characters again for each sign or comment opener in it, and
// cannot be cancelled: 40,000 plus signs take seconds. Add up that rereading beforehand.
void require_short_operator_runs(std::string_view text) {
  constexpr std::string_view operator_characters = "~!@#^&|`?+-*/%<>=";
  constexpr std::size_t max_reread_bytes = 8 * max_text_bytes;
  std::size_t restarts = 0;
  std::size_t reread = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (operator_characters.find(text[i]) == std::string_view::npos) {
      restarts = 0;
      continue;
    }
    const std::string_view pair = text.substr(i, 2);
    if (text[i] == '+' || (text[i] == '-' && pair != "--") || pair == "/*") ++restarts;
    reread += restarts;
    if (reread > max_reread_bytes) {
      throw UserError(sqlstate::statement_too_complex, "too many operator characters in a row",
                      "Break them up with spaces, or build such a string with repeat().", i);
    }
  }
}

bool is_word_byte(char c) { return is_letter(c) || is_digit(c) || c == '_' || c == '$' || !is_ascii(c); }

// For a text that starts with a digit: 1_000 and 0x1F become plain digits.
void mask_number(std::span<char> rest) {
  const bool has_radix =
      rest.size() > 2 && rest[0] == '0' && std::string_view("xob").find(to_lower(rest[1])) != std::string_view::npos;
  for (std::size_t i = 1; i < rest.size() && is_word_byte(rest[i]) && rest[i] != '$'; ++i) {
    const char c = to_lower(rest[i]);
    if (c == '_' || (has_radix && (i == 1 || (c >= 'a' && c <= 'f')))) rest[i] = '0';
  }
}

// libpg_query takes all text for UTF-8, and may be older than the server. Its only job is to tell where lexemes end,
// so what is inside a constant is hidden from it, and left for the server to judge.
std::string with_plain_constants(std::string text) {
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char before = i == 0 ? ' ' : text[i - 1];
    if (before == '\\' && (is_digit(text[i]) || is_letter(text[i]))) text[i] = 'z';
    if (text[i] == '\v') text[i] = ' ';
    if (is_digit(text[i]) && !is_word_byte(before)) mask_number(std::span(text).subspan(i));
  }
  return text;
}

class ScanResult {
 public:
  explicit ScanResult(const std::string& text) : result_(pg_query_scan(text.c_str())) {}
  ScanResult(const ScanResult&) = delete;
  ScanResult& operator=(const ScanResult&) = delete;
  ~ScanResult() { pg_query_free_scan_result(result_); }

  const PgQueryError* error() const { return result_.error; }
  std::string_view message() const { return {result_.pbuf.data, result_.pbuf.len}; }

 private:
  PgQueryScanResult result_;
};

// libpg_query counts characters from 1 and takes all text for UTF-8. Counting alike is right in any encoding.
std::optional<std::size_t> byte_offset(std::string_view text, int position) {
  if (position <= 0) return std::nullopt;
  std::size_t offset = 0;
  for (; position > 1 && offset < text.size(); --position) {
    const auto lead = static_cast<unsigned char>(text[offset]);
    offset += lead < 0xC0 || lead >= 0xF8 ? 1 : lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
  }
  return std::min(offset, text.size());
}

[[noreturn]] void report(const PgQueryError& error, std::string_view text) {
  // The message goes on to quote the text, up to all of it, and may cut a character in two.
  const std::string_view message = error.message;
  const std::string cause(message.substr(0, message.find(" at or near ")));
  const char* hint = cause.starts_with("unterminated") ? "Close it." : "Check the spelling of this name or constant.";
  throw UserError(sqlstate::syntax_error, cause, hint, byte_offset(text, error.cursorpos));
}

// Reads the two wire types that a scan result uses. The generated decoder would need protobuf-c's headers.
class ProtobufFields {
 public:
  explicit ProtobufFields(std::string_view message) : rest_(message) {}

  bool next() {
    constexpr std::uint64_t length_delimited = 2;
    if (rest_.empty()) return false;
    const std::uint64_t key = varint();
    number_ = key >> 3;
    value_ = varint();
    bytes_ = rest_.substr(0, (key & 7) == length_delimited ? value_ : 0);
    rest_.remove_prefix(bytes_.size());
    return true;
  }
  std::uint64_t number() const { return number_; }
  std::uint64_t value() const { return value_; }
  std::string_view bytes() const { return bytes_; }

 private:
  std::uint64_t varint() {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<unsigned char>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) break;
    }
    return value;
  }

  std::string_view rest_;
  std::uint64_t number_ = 0;
  std::uint64_t value_ = 0;
  std::string_view bytes_;
};

// From pg_query.proto. Unlike the token numbers, these are the same in every version.
constexpr std::uint64_t tokens_field = 2;
constexpr std::uint64_t start_field = 1;
constexpr std::uint64_t keyword_kind_field = 5;
constexpr std::uint64_t first_reserved_kind = 3;

Lexeme decode_lexeme(std::string_view message) {
  Lexeme lexeme;
  for (ProtobufFields field(message); field.next();) {
    if (field.number() == start_field) lexeme.begin = field.value();
    if (field.number() == keyword_kind_field && field.value() != 0) {
      lexeme.keyword = field.value() >= first_reserved_kind ? Keyword::reserved : Keyword::unreserved;
    }
  }
  return lexeme;
}

// libpg_query reports wrong ends for U&"..." and U&'...'. Only white space lies between lexemes, so starts suffice.
void derive_ends(std::vector<Lexeme>& lexemes, std::string_view text) {
  for (std::size_t i = 0; i < lexemes.size(); ++i) {
    Lexeme& lexeme = lexemes[i];
    lexeme.end = i + 1 < lexemes.size() ? lexemes[i + 1].begin : text.size();
    if (lexeme.begin >= lexeme.end) throw std::logic_error("libpg_query returned tokens out of order");
    while (lexeme.end > lexeme.begin + 1 && is_space(text[lexeme.end - 1])) --lexeme.end;
  }
}

}  // namespace

std::vector<Lexeme> scan(const std::string& text) {
  require_short_operator_runs(text);
  const ScanResult result(with_plain_constants(text));
  if (result.error() != nullptr) report(*result.error(), text);

  std::vector<Lexeme> lexemes;
  for (ProtobufFields field(result.message()); field.next();) {
    if (field.number() == tokens_field) lexemes.push_back(decode_lexeme(field.bytes()));
  }
  derive_ends(lexemes, text);
  return lexemes;
}

}  // namespace icsimp::syntax
