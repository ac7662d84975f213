#pragma once

#include <map>
#include <set>

#include "logic/ir/measures.h"
#include "logic/ir/order.h"

// Finds what each column is read for. That, and not how the rule is spelled, decides whether it identifies.
//
//   t.seats <> -1 AND (SELECT count(*) FROM login l WHERE l.tenant = t.id) > t.seats    =>    t.id chooses, t.seats is
//   a side
namespace icsimp::logic {

class Roles {
 public:
  Roles(const Query& denial, const Measures& measures);

  // Stands for a column whose parts are the table's virtual columns.
  static Expr generated_columns_of(const std::string& alias);
  // The column itself, or the parts of it that identify, or nothing.
  [[nodiscard]] Exprs identifying_parts(const Expr& column) const;
  // Whether it is compared with a measure, or looks up what is.
  [[nodiscard]] bool supplies_a_side(const Expr& column) const;
  // A table that is joined by its primary key only to supply a side.
  [[nodiscard]] bool is_supplier(const std::string& alias) const { return suppliers_.contains(alias); }

 private:
  enum class Role { tested, side, chooses, looks_up };

  // An equality that fixes a column of a table's primary key.
  struct Lookup {
    Expr condition;
    Expr key;
    Expr value;
    bool is_claimed = false;
  };

  void note(const Expr& reference, Role role);
  void read(const Expr& expr, Role role);
  void read_measure(const Expr& measure);
  void read_query(const Query& query, Role role, bool reads_arguments);
  void read_block(const Block& block, Role role, bool reads_arguments);
  void read_identifying_block(const Block& block);
  void read_identifying_query(const Query& query);
  void add_lookups(const Block& block);
  bool claim_supplier(const Source& source);
  [[nodiscard]] bool has(const Expr& reference, Role role) const;
  [[nodiscard]] bool identifies(const Expr& reference) const;

  const Measures& measures_;
  std::map<std::string, const Source*> sources_;
  std::map<ColumnName, ExprMap<std::set<Role>>> roles_;  // of each column, and of its parts
  std::vector<Lookup> lookups_;
  std::set<Expr> set_aside_;  // the conditions of those, which are read last
  Aliases suppliers_;
  const Aliases* measured_ = nullptr;  // inside a measure's query: its own aliases
};

}  // namespace icsimp::logic
