#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

// Puts a script together. Its own line ends are zero bytes until it is finished, so that indenting never changes a
// user's text that has several lines.
namespace icsimp::commands {

using Fields = std::map<std::string, std::string, std::less<>>;

// Replaces each {name}, indenting the value as its line is. A line that this leaves blank goes, as does a first empty
// one.
std::string fill(std::string_view form, const Fields& fields = {});
// The first leaves out those that are empty.
std::string joined(const std::vector<std::string>& parts, std::string_view separator);
std::string as_lines(const std::vector<std::string>& parts, const std::string& before_later_ones = "");
std::string as_paragraphs(const std::vector<std::string>& parts);

// Starts a line at each clause of a query that is long.
std::string with_line_breaks(const std::string& sql);
std::string as_comment(std::string_view text);
std::string dollar_quoted(const std::string& body, const std::string& tag);
std::string finished(std::string script);

}  // namespace icsimp::commands
