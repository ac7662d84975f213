#include "commands/survey/row_numbers.h"

#include <charconv>

#include "pg/catalog.h"

namespace icsimp::commands {

const std::set<Oid>& RowNumbers::members_of(const logic::Table& table) {
  const auto [entry, is_new] = members_.try_emplace({table.id, table.only});
  if (is_new) {
    const std::vector<Oid> family = table.only ? std::vector{table.id} : pg::family_of(table.id, AccessShareLock);
    entry->second = {family.begin(), family.end()};
  }
  return entry->second;
}

void RowNumbers::add_table(const logic::TablePtr& table) {
  for (const Oid member : members_of(*table)) homes_.try_emplace(member, table);
}

repair::RowId RowNumbers::number_of(std::string_view id) {
  Place place{};
  const char* next = id.data();
  const auto take = [&](auto& number) {
    next = std::min(std::from_chars(next, id.data() + id.size(), number).ptr + 1, id.data() + id.size());
  };
  take(place.relation);
  take(place.block);
  take(place.item);
  const auto [entry, is_new] = numbers_.try_emplace(place, static_cast<repair::RowId>(places_.size()));
  if (is_new) places_.push_back(place);
  return entry->second;
}

repair::Rows RowNumbers::numbers_of(std::string_view ids) {
  repair::Rows rows;
  for (const std::string_view id : split(ids, ' ')) rows.push_back(number_of(id));
  return rows;
}

std::string RowNumbers::id_of(repair::RowId row) const {
  const Place& place = places_[row];
  return std::to_string(place.relation) + "(" + std::to_string(place.block) + "," + std::to_string(place.item) + ")";
}

repair::Rows RowNumbers::among(const logic::Table& table, const repair::Rows& rows) {
  const std::set<Oid>& members = members_of(table);
  repair::Rows found;
  std::ranges::copy_if(rows, std::back_inserter(found),
                       [&](repair::RowId row) { return members.contains(places_[row].relation); });
  return found;
}

// The server hashes a constant list, and can fetch the rows by it.
logic::Marks RowNumbers::marks_of(repair::Rows rows) {
  return [this, rows = std::move(rows)](const logic::Source& source) {
    std::string tids;
    std::string ids;
    const bool has_children = members_of(*source.table).size() > 1;
    for (const repair::RowId row : among(*source.table, rows)) {
      const std::string id = id_of(row);
      tids += (tids.empty() ? "\"" : ",\"") + id.substr(id.find('(')) + "\"";
      if (has_children) ids += (ids.empty() ? "\"" : ",\"") + id + "\"";
    }
    if (tids.empty()) return logic::truth(false);
    const auto is_among = [](const logic::Expr& value, const std::string& list) {
      return logic::opaque(logic::Snippet::parse("({0} = ANY ('").add("{" + list + "}'))"), {value},
                           logic::boolean_type());
    };
    const logic::Expr has_place = is_among(logic::column(source.alias, "ctid", logic::tid_type()), tids);
    return has_children ? logic::all_of({has_place, is_among(logic::id_of(source.alias), ids)}) : has_place;
  };
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (std::size_t start = 0; start < text.size();) {
    const std::size_t end = std::min(text.find(separator, start), text.size());
    if (end > start) parts.push_back(text.substr(start, end - start));
    start = end + 1;
  }
  return parts;
}

}  // namespace icsimp::commands
