#pragma once

#include "logic/shapes/rows.h"
#include "pg/guard.h"
#include "repair/effort.h"

namespace icsimp::commands {

// Numbers the stored rows that a run meets.
class RowNumbers {
 public:
  // Through these the caller can read and write rows. The first that has a row is its home.
  void add_table(const logic::TablePtr& table);

  repair::RowId number_of(std::string_view id);
  // Of ids with spaces between.
  repair::Rows numbers_of(std::string_view ids);
  [[nodiscard]] std::size_t size() const { return places_.size(); }

  [[nodiscard]] std::string id_of(repair::RowId row) const;
  [[nodiscard]] Oid relation_of(repair::RowId row) const { return places_[row].relation; }
  [[nodiscard]] const logic::TablePtr& home_of(repair::RowId row) const { return homes_.at(places_[row].relation); }
  bool is_in(const logic::Table& table, repair::RowId row) { return members_of(table).contains(places_[row].relation); }
  repair::Rows among(const logic::Table& table, const repair::Rows& rows);

  // It must not outlive this object.
  logic::Marks marks_of(repair::Rows rows);

 private:
  struct Place {
    Oid relation;
    BlockNumber block;
    OffsetNumber item;

    bool operator==(const Place&) const = default;
  };

  struct PlaceHash {
    std::size_t operator()(const Place& place) const {
      return (std::size_t{place.relation} * 1000003 + place.block) * 293 + place.item;
    }
  };

  const std::set<Oid>& members_of(const logic::Table& table);

  std::vector<Place> places_;
  std::unordered_map<Place, repair::RowId, PlaceHash> numbers_;
  std::map<std::pair<Oid, bool>, std::set<Oid>> members_;
  std::map<Oid, logic::TablePtr> homes_;
};

// The parts of a text, without the empty ones.
std::vector<std::string_view> split(std::string_view text, char separator);

}  // namespace icsimp::commands
