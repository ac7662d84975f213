#include "syntax/assertion_ddl.h"

#include <optional>

#include "support/user_error.h"
#include "syntax/tokens.h"

namespace icsimp::syntax {
namespace {

constexpr const char* create_usage =
    "Write CREATE ASSERTION name CHECK (condition) [[NOT] DEFERRABLE] [INITIALLY DEFERRED | INITIALLY IMMEDIATE].";
constexpr const char* drop_usage = "Write DROP ASSERTION [IF EXISTS] name [RESTRICT | CASCADE].";
constexpr const char* general_usage = "Only CREATE ASSERTION and DROP ASSERTION can be run here.";

// Consumes the words if `rest` starts with all of them.
bool take(Phrase& rest, std::initializer_list<std::string_view> words) {
  std::size_t size = 0;
  for (const std::string_view word : words) {
    if (!rest[size++].is(word)) return false;
  }
  rest = rest.from(size);
  return true;
}

std::string take_name(Phrase& rest, const char* usage) {
  const Phrase name = rest.slice(0, rest.qualified_name_size());
  if (name.empty() || name[0].keyword == Keyword::reserved) rest.fail_at(0, usage);
  rest = rest.from(name.size());
  return name.joined();
}

void set_once(std::optional<bool>& characteristic, bool value, std::size_t offset) {
  if (characteristic) {
    throw UserError(sqlstate::syntax_error, "conflicting or repeated constraint characteristics", create_usage, offset);
  }
  characteristic = value;
}

std::string timing_of(Phrase characteristics) {
  std::optional<bool> deferrable;
  std::optional<bool> deferred;
  while (!characteristics.empty()) {
    const std::size_t offset = characteristics.offset();
    if (take(characteristics, {"deferrable"})) {
      set_once(deferrable, true, offset);
    } else if (take(characteristics, {"not", "deferrable"})) {
      set_once(deferrable, false, offset);
    } else if (take(characteristics, {"initially", "deferred"})) {
      set_once(deferred, true, offset);
    } else if (take(characteristics, {"initially", "immediate"})) {
      set_once(deferred, false, offset);
    } else {
      characteristics.fail_at(0, create_usage);
    }
    if (deferred.value_or(false) && !deferrable.value_or(true)) {
      throw UserError(sqlstate::syntax_error, "an assertion that is INITIALLY DEFERRED must be DEFERRABLE",
                      "Leave out NOT DEFERRABLE or INITIALLY DEFERRED.", offset);
    }
  }
  if (deferred.value_or(false)) return "deferred";
  return deferrable.value_or(false) ? "deferrable" : "statement";
}

AssertionCommand parse_create(Phrase rest) {
  AssertionCommand command;
  command.name = take_name(rest, create_usage);
  if (!rest[0].is("check")) rest.fail_at(0, create_usage);
  if (!rest[1].is("(")) rest.fail_at(1, create_usage);
  const Phrase definition = rest.slice(0, 1 + rest[1].width);
  command.definition = definition.text();
  command.definition_offset = definition.offset();
  command.timing = timing_of(rest.from(definition.size()));
  return command;
}

AssertionCommand parse_drop(Phrase rest) {
  AssertionCommand command;
  command.action = AssertionCommand::Action::drop;
  command.if_exists = take(rest, {"if", "exists"});
  command.name = take_name(rest, drop_usage);
  if (!take(rest, {"restrict"})) command.cascade = take(rest, {"cascade"});
  if (!rest.empty()) rest.fail_at(0, drop_usage);
  return command;
}

}  // namespace

std::vector<AssertionCommand> parse_assertion_ddl(std::string_view text) {
  const Tokens tokens(text);
  std::vector<AssertionCommand> commands;
  for (Phrase statement : tokens.statements()) {
    if (take(statement, {"create", "assertion"})) {
      commands.push_back(parse_create(statement));
    } else if (take(statement, {"drop", "assertion"})) {
      commands.push_back(parse_drop(statement));
    } else {
      statement.fail_at(statement[0].is_any({"create", "drop"}) ? 1 : 0, general_usage);
    }
  }
  if (commands.empty()) throw UserError(sqlstate::syntax_error, "there is no statement to run", general_usage);
  return commands;
}

}  // namespace icsimp::syntax
