#pragma once

#include "commands/survey/survey.h"

// Repairs as users see them: rows by their keys, and values as text.
namespace icsimp::commands {

enum class Method { update, deletion };
Method parse_method(const std::string& name);

struct KeyPart {
  std::string name;
  logic::Column column;
};
// The primary key, or else where the row is stored.
std::vector<KeyPart> key_of(const logic::Table& table);

struct CellChange {
  const logic::Column* column;
  std::optional<std::string> old_value;
  std::string new_value;
  double confidence;
  std::string reason;
};

struct RowProposal {
  logic::TablePtr table;
  std::vector<std::string> key{};
  std::string key_json{};
  int64 fingerprint = 0;
  std::vector<CellChange> changes{};  // none for a deletion
  std::string reason{};               // of a deletion
};

// By table, and in the order of their keys.
std::vector<RowProposal> propose(Survey& survey, Method method, double min_confidence = 0);

std::string name_of(const logic::Table& table, const logic::Column& column);

}  // namespace icsimp::commands
