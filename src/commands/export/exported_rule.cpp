#include "commands/export/exported_rule.h"

#include "logic/emit/print_sql.h"
#include "logic/ir/traverse.h"
#include "logic/shapes/rows.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

// Two of these and the longest ending must fit in a name.
constexpr int max_label_bytes = 24;
constexpr int hash_digits = 6;

// Names need no quotes, because Citus leaves those out when it passes a function's grants on.
std::string plain_name(std::string name) {
  for (char& letter : name) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
    if ((letter < 'a' || letter > 'z') && (letter < '0' || letter > '9')) letter = '_';
  }
  return name.empty() || name[0] > '9' ? name : "_" + name;
}

std::string label_for(const std::string& name, bool is_taken, const std::string& distinction = "") {
  if (!is_taken && name.size() <= max_label_bytes && plain_name(name) == name) return name;
  return plain_name(name).substr(0, max_label_bytes - hash_digits - 1) + "_" +
         std::to_string(stable_hash(name + distinction) | 1ULL << 63U).substr(2, hash_digits);
}

// Rules of one name in two schemas may have triggers on one table.
std::string prefix_label(const std::string& rule, const std::string& schema) {
  return label_for(rule, rule == "icsimp" || schema != "icsimp_export", schema);
}

ChangeLog log_for(const catalog::WatchedTable& watched, std::string label) {
  const logic::Table& table = *watched.table;
  ChangeLog log{&watched, std::move(label), {}, {}, table.key_is_unique};
  for (std::size_t i = 0; i < table.columns.size(); ++i) {
    const bool names_row = log.has_key && table.columns[i].in_key;
    if (names_row) log.row_name.push_back(table.columns[i]);
    if (names_row || std::ranges::count(watched.logged, i) > 0) log.columns.push_back(table.columns[i]);
  }
  if (!log.has_key) log.row_name = {{"tableoid", logic::oid_type()}, {"ctid", logic::tid_type()}};
  return log;
}

}  // namespace

std::uint64_t stable_hash(std::string_view text) {
  std::uint64_t hash = 0xcbf29ce484222325;  // FNV-1a
  for (const char letter : text) hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001b3;
  return (hash ^ hash >> 32U) * 0x100000001b3;
}

std::string with_collation(const logic::Type& type) {
  return type.sql + (type.collation_sql.empty() ? "" : " COLLATE " + type.collation_sql);
}

std::string ChangeLog::is_of_tenant(const std::string& row) const {
  return row + "." + tenant->sql + " " + tenant->type->equality.sql + " " + tenant_variable;
}

ExportedRule::ExportedRule(const catalog::Rule& compiled, const std::string& schema, const Distribution* distribution)
    : rule(compiled), schema_(pg::quoted(schema)), prefix_(prefix_label(rule.name, schema) + "$") {
  for (const catalog::WatchedTable& watched : rule.tables) {
    const std::string name = rule.is_stand_in(watched.table) ? "changes" : pg::relation_name(watched.table->id);
    const bool is_taken = std::ranges::count(logs, label_for(name, false), &ChangeLog::label) > 0;
    logs.push_back(log_for(watched, label_for(name, is_taken, is_taken ? std::to_string(logs.size()) : "")));
    if (distribution) logs.back().tenant = distribution->tenant_in(rule.stored_table(watched.table));
  }
  if (distribution) tenant_type = distribution->tenant_in(distribution->first_table_of(rule))->type;
}

std::string ExportedRule::local_name(const std::string& part) const { return prefix_ + plain_name(part); }

std::string ExportedRule::shared(const std::string& part) const { return schema_ + ".icsimp$" + plain_name(part); }

std::string ExportedRule::request() const {
  return "PERFORM " + shared("request") + "(" + arguments(logic::quoted_text(prefix_ + "judge")) + ");";
}

logic::Query ExportedRule::as_before(logic::Query query) const {
  return logic::with_stand_ins(std::move(query), [&](const logic::TablePtr& table) {
    const auto found = states_before.find(table);
    return found == states_before.end() ? "" : found->second;
  });
}

logic::Rewrite ExportedRule::for_target() const {
  logic::Rewrite rewrite = logic::standing_in([this](const logic::TablePtr& table) -> std::string {
    if (rule.position_of(table) == logs.size() || rule.is_stand_in(table) || !log_of(table).tenant) return "";
    return "(SELECT * FROM " + std::string(table->only ? "ONLY " : "") + table->sql + " r WHERE " +
           log_of(table).is_of_tenant("r") + ")";
  });
  rewrite.on_expr = [this](const logic::Expr& expr) -> logic::Expr {
    if (expr->kind != logic::Kind::opaque || expr->snippet.text[0] != "icsimp.image(") return nullptr;
    return logic::opaque(logic::Snippet().add(shared("image") + "(").add_hole(0).add(")"),
                         {for_target()(expr->args[0])}, expr->type);
  };
  return rewrite;
}

std::string ExportedRule::is_in_place(const ChangeLog& log, const std::string& shard) const {
  if (!is_distributed()) return "";
  return shared("require shard") + "(" + shard + ", " + logic::quoted_text(rule.stored_table(log.watched->table).sql) +
         ", " + logic::quoted_text(shared("pending")) + ")";
}

std::string ExportedRule::parameters(const std::string& others) const {
  return joined({others, is_distributed() ? tenant_variable + (" " + tenant_type->sql) : ""}, ", ");
}

std::string ExportedRule::arguments(const std::string& others) const {
  return joined({others, is_distributed() ? tenant_variable : ""}, ", ");
}

std::string ExportedRule::is_own(const std::string& row) const {
  const std::string prefix = row.empty() ? "" : row + ".";
  return joined({prefix + R"("#holder" = pg_current_xact_id())",
                 is_distributed() ? prefix + R"("#of" )" + tenant_type->equality.sql + " " + tenant_variable : ""},
                " AND ");
}

void ExportedRule::add_function(const std::string& part, const std::string& head, const std::string& body) {
  add("CREATE FUNCTION " + name_of(part) + head + " LANGUAGE plpgsql AS " +
      dollar_quoted(as_lines({"#variable_conflict use_column", body}), "") + ";");
}

void ExportedRule::add_entry_point(const std::string& part, const std::string& head, const std::string& body) {
  add_function(part, as_lines({head, "  SECURITY DEFINER " + settings()}), body);
}

std::string ExportedRule::search_path() const {
  const bool has_path = rule.calls_user_code && !rule.declaration.search_path.empty();
  return "SET search_path = pg_catalog, " + (has_path ? rule.declaration.search_path : "pg_temp");
}

// Each costs every write a little, so there are only those that could alter this rule's result.
std::string ExportedRule::settings() const {
  std::string sql;
  for (const logic::Denial& denial : rule.denials) sql += logic::to_sql(denial.shown);
  for (const ChangeLog& log : logs) {
    for (const logic::Column& of : log.columns) sql += " " + of.type->sql;
  }
  const auto mentions = [&](std::initializer_list<const char*> words) {
    return rule.calls_user_code ||
           std::ranges::any_of(words, [&](const char* word) { return sql.find(word) != std::string::npos; });
  };
  std::string clauses = search_path() + " SET row_security = off SET extra_float_digits = 1";
  if (is_distributed()) clauses += " SET citus.enable_local_execution = on";
  const auto set = [&](bool is_needed, const std::string& name, const char* otherwise) {
    const auto declared = rule.declaration.settings.find(name);
    if (is_needed)
      clauses += " SET " + name + " = " +
                 logic::quoted_text(declared == rule.declaration.settings.end() ? otherwise : declared->second);
  };
  const bool is_unstable = rule.depends_on_settings || rule.calls_user_code;
  set(is_unstable, "TimeZone", "UTC");
  set(is_unstable, "DateStyle", "ISO, MDY");
  set(is_unstable || mentions({"interval"}), "IntervalStyle", "postgres");
  set(rule.depends_on_settings, "timezone_abbreviations", "Default");
  for (const char* name : {"lc_monetary", "lc_numeric", "lc_time"})
    set(rule.depends_on_settings && mentions({"to_char", "to_number", "to_date", "to_timestamp", "money"}), name, "C");
  set(rule.depends_on_settings && mentions({"tsvector", "tsquery", "@@"}), "default_text_search_config", "simple");
  set(mentions({"bytea"}), "bytea_output", "hex");
  set(mentions({"\\"}), "standard_conforming_strings", "on");
  set(mentions({"NULL,", "NULL}"}), "array_nulls", "on");
  set(mentions({"@", "&&", "?", "~~"}), "gin_fuzzy_search_limit", "0");
  return clauses;
}

}  // namespace icsimp::commands
