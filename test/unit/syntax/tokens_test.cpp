#include "syntax/lexical/tokens.h"
#include "syntax/lexical/text.h"
#include "syntax_support.h"

namespace icsimp::syntax::testing {
namespace {

using Texts = std::vector<std::string>;

Texts texts(std::string_view text, Dialect dialect = Dialect::sql) {
  const Tokens tokens(text, dialect);
  Texts found;
  for (std::size_t i = 0; i < tokens.all().size(); ++i) found.emplace_back(tokens.all()[i].text);
  return found;
}

TEST(Tokens, KeepEveryKindOfQuotingWhole) {
  for (const std::string token : {R"(U&"d\0061t")", "U&'a b'", "U&'a'\n'b'", R"(E'\'; ')", "N'a'", "B'01'", "X'1f'",
                                  "$q$ ) $$ $q$", R"("a""; b")", "'a'\n  'b'", "'a' -- c\n 'b'", "'--'", R"('\')"}) {
    EXPECT_EQ(texts("x " + token + "  y"), (Texts{"x", token, "y"}));
    EXPECT_EQ(texts(token), Texts{token});
  }
}

TEST(Tokens, SkipCommentsAndAByteOrderMark) {
  EXPECT_EQ(texts("\xEF\xBB\xBF"
                  "a/* b /* ( */ ' */+-- )\rc --"),
            (Texts{"a", "+", "c"}));
}

TEST(Tokens, SplitAtLogicSymbolsOnlyInTheirDialect) {
  EXPECT_EQ(texts("←1≠A\u00A0≤-.5≥'≠'", Dialect::logic), (Texts{"←", "1", "≠", "A", "≤", "-", ".5", "≥", "'≠'"}));
  EXPECT_EQ(texts("a≠b"), Texts{"a≠b"});
}

TEST(Tokens, RefuseAStringThatTheServerWouldEndElsewhere) {
  EXPECT_EQ(refusal("CHECK (E'a' -- c\n‸'\\' <> ') OR (true --')"),
            "42601 an escape string cannot continue after a comment");
  EXPECT_EQ(refusal("<- p(E'a'\u00A0\n‸'\\')"), "42601 an escape string cannot continue after a comment");
}

TEST(Tokens, LeaveTheInsideOfAConstantToTheServer) {
  for (const std::string token : {R"(E'caf\xe9')", R"(E'\351')", R"(E'\ud800')", R"(E'\\x')", "1_000", "1_0.2_5e1_0",
                                  "0x1F_fe", "0o17", "0b1_0", "$a1_0$ 1_0$a1_0$", "x1_0"}) {
    EXPECT_EQ(texts("(" + token + "+1\v)"), (Texts{"(", token, "+", "1", ")"}));
  }
  EXPECT_EQ(refusal("SELECT ‸1z"), "42601 trailing junk after numeric literal");
}

TEST(Tokens, PlaceScannerErrorsInBytes) {
  EXPECT_EQ(refusal("SELECT 'é€😀', ‸'open"), "42601 unterminated quoted string");
  EXPECT_EQ(refusal("SELECT 'caf\xE9 au lait', ‸\"open"), "42601 unterminated quoted identifier");
  EXPECT_EQ(refusal("SELECT 1 ‸/* open"), "42601 unterminated /* comment");
  EXPECT_EQ(refusal(std::string("SELECT 1‸\0 x", 14)), "42601 text contains a zero byte");
}

TEST(Tokens, RequireBalancedBrackets) {
  EXPECT_EQ(refusal("SELECT 1‸) OR (2"), "42601 syntax error at or near \")\"");
  EXPECT_EQ(refusal("SELECT (a[1‸)]"), "42601 syntax error at or near \")\"");
  EXPECT_EQ(refusal("SELECT ‸(1, (2)"), "42601 \"(\" is not closed");
  EXPECT_EQ(refusal("CHECK ‸(true; DROP TABLE t)"), "42601 \"(\" is not closed");
}

TEST(Limits, Nesting) {
  EXPECT_EQ(texts(repeated("([", 100) + repeated("])", 100)).size(), 400U);
  EXPECT_EQ(refusal(repeated("([", 100) + "‸()" + repeated("])", 100)),
            "54001 parentheses are nested more than 200 deep");
  EXPECT_EQ(texts("'" + repeated("(", 300) + "'").size(), 1U);
}

TEST(Limits, Size) {
  std::string text = "SELECT 1";
  text.resize(max_text_bytes, ' ');
  EXPECT_EQ(sql_of(text), "SELECT 1");
  EXPECT_EQ(refusal(text + ' '), "54000 text of 1048577 bytes is over the limit of 1 MB");
}

TEST(Limits, RunsOfOperatorsOnWhichTheScannerIsQuadratic) {
  for (const char* piece : {"+", "+-", "/*", "/**/"}) {
    EXPECT_STREQ(error_of(translate, "SELECT 1 " + repeated(piece, 100000)).sqlstate, "54001") << piece;
  }
  const std::string banner = repeated("-", 100) + "\n/*" + repeated("*", 100) + "*/\n";
  EXPECT_EQ(sql_of(repeated(banner, 4000) + "SELECT 1"), "SELECT 1");
}

TEST(Text, Quoting) {
  EXPECT_EQ(quote_identifier("a\"b"), R"("a""b")");
  EXPECT_EQ(quote_literal("it's"), "'it''s'");
  EXPECT_EQ(quote_literal(R"(\')"), R"(E'\\''')");
}

TEST(Text, AnExcerptNeverEndsInsideACharacter) {
  EXPECT_EQ(excerpt(repeated("a", 79) + "éé"), '"' + repeated("a", 79) + "...\"");
  EXPECT_EQ(excerpt("é"), "\"é\"");
}

TEST(MappedSql, MapsCopiesByteForByteAndTranslationsToTheirStart) {
  MappedSql inner;
  inner.add_copy("abc", 10).add("__").add_translation("xyz", 20);
  MappedSql sql;
  sql.add("..").add(inner).add("..");
  ASSERT_EQ(sql.text(), "..abc__xyz..");
  const std::vector<std::optional<std::size_t>> expected{{}, {}, 10, 11, 12, 13, {}, 20, 20, 20, {}, {}, {}};
  for (std::size_t i = 0; i < expected.size(); ++i) EXPECT_EQ(sql.source_offset(i), expected[i]) << i;
}

}  // namespace
}  // namespace icsimp::syntax::testing
