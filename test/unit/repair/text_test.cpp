#include <gtest/gtest.h>

#include "repair/deletion/quotas.h"
#include "repair/page.h"
#include "repair/update/spelling.h"

namespace icsimp::repair::test {
namespace {

TEST(Spelling, CountsEditsOfCharacters) {
  EXPECT_EQ(edits_between("widget", "wigdet", 2), 1);
  EXPECT_EQ(edits_between("Zürich", "Zurich", 2), 1);
  EXPECT_EQ(edits_between("widget", "idgets", 2), 2);
  EXPECT_EQ(edits_between("widget", "anvil", 2), 3);
  EXPECT_EQ(edits_between("", "ab", 2), 2);
}

TEST(Amounts, AreExactOrRefused) {
  EXPECT_TRUE(parse_amount("-1.50") == Amount{-1500000000000});
  for (const char* text : {"", "NaN", "1e5", "0.0000000000001", "1000000000000000000"})
    EXPECT_FALSE(parse_amount(text).has_value()) << text;
}

TEST(Page, KeepsTextAsText) {
  const std::string text = "</title><x a='&\">";
  Page page(text);
  page.add_heading(text);
  page.add_paragraph(text);
  page.add_code(text);
  page.add_figures({{text, text}});
  page.add_bars({{text, 1}});
  page.add_table({text}, {{text}});
  EXPECT_EQ(page.html().find("<x"), std::string::npos);
  EXPECT_NE(page.html().find("&lt;x a=&#39;&amp;&quot;&gt;"), std::string::npos);
}

}  // namespace
}  // namespace icsimp::repair::test
