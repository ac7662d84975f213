#pragma once

#include "reader/schema_reader.h"

#include "logic/ir/measures.h"

namespace icsimp::reader {

// Translates the server's analysed query into the compiler's terms, so names, types and operators mean what the
// server says. Call it under pg::with_plain_syntax. Its members are in the read_*.cpp files.
class Reader {
 public:
  // What a range table entry offers.
  struct Range {
    std::string alias;
    logic::Exprs columns;  // by attribute number, from 0; null for a dropped or virtual one
    bool nullable = false;
    logic::Expr whole_row{};                // set when an outer join may have to make it NULL
    std::vector<logic::Output> formulas{};  // of the virtual columns that a subquery has to compute
  };

  struct Scope {
    Query* query = nullptr;
    Scope* parent = nullptr;
    std::map<int, Range> ranges{};
    bool after_grouping = false;
    // The server matches GROUP BY, DISTINCT and ORDER BY with the select list by text, aliases included.
    bool repeats_sublinks = false;
    std::vector<std::pair<SubLink*, logic::Expr>> sublinks{};
    // The expressions that have been read, before grouping or after it.
    std::map<std::pair<Node*, bool>, logic::Expr> known{};
  };

  struct Options {
    // To print it as a view: views stay views, and nothing is assumed that DDL could change.
    bool as_written = false;
    // A change may use $1 and any function. Its constants are values of the change.
    bool is_change = false;
    // For a rule about changes: the parameter that says whether there is an OLD row. The next says so of NEW.
    std::size_t presence_parameter = 0;
  };

  Reader(SchemaReader& schema, Options options) : schema_(schema), options_(options) {}

  logic::Query read_query(Query* query, Scope* parent = nullptr);
  logic::Expr read_expr(Node* node, Scope& scope);
  Range read_table(Oid id, bool only, const std::string& alias);

  [[nodiscard]] const std::set<Oid>& views() const { return views_; }
  [[nodiscard]] const std::set<std::pair<Oid, AttrNumber>>& virtual_columns() const { return virtual_columns_; }
  [[nodiscard]] bool reads_whole_rows() const { return reads_whole_rows_; }
  [[nodiscard]] bool calls_user_code() const { return calls_user_code_; }
  [[nodiscard]] bool reads_session() const { return reads_session_; }
  [[nodiscard]] bool reads_settings() const { return reads_settings_; }
  // Whether a dump of the query itself, outside its views, would restore with other operators.
  [[nodiscard]] bool depends_on_search_path() const { return depends_on_search_path_; }

 private:
  // Counts one level of nesting for a scope.
  class Nested {
   public:
    explicit Nested(Reader& reader);
    ~Nested() { --reader_.depth_; }
    Nested(const Nested&) = delete;
    Nested& operator=(const Nested&) = delete;

   private:
    Reader& reader_;
  };

  logic::Query read_select(Scope& scope);
  void read_grouping(Scope& scope, logic::Query& query);
  void read_ordering(Scope& scope, logic::Query& query);
  logic::Query read_set_operation(Node* tree, Scope& scope, const std::vector<std::string>& names);
  logic::Query read_recursion(CommonTableExpr* cte, Scope& owner);

  logic::Block read_from(Node* item, Scope& scope, bool nullable);
  logic::Block read_join(JoinExpr* join, Scope& scope, bool nullable);
  logic::Source read_source(RangeTblEntry* entry, Scope& scope);
  logic::Source read_relation(RangeTblEntry* entry, const std::string& alias);
  logic::Source read_cte(RangeTblEntry* entry, Scope& scope, const std::string& alias);
  logic::Source read_function(RangeTblEntry* entry, Scope& scope, const std::string& alias);
  logic::Expr read_call(Node* node, Scope& scope);
  void expose_computed_values(Scope& scope, logic::Block& block);
  std::string new_alias(const char* wanted);

  logic::Expr read_by_kind(Node* node, Scope& scope);
  logic::Expr read_aggregate(Node* node, Scope& scope);
  logic::Expr read_var(Var* var, Scope& scope);
  logic::Expr read_column(int table, AttrNumber number, Scope& scope);
  logic::Expr read_whole_row(Var* var, Scope& scope);
  logic::Expr read_operator(OpExpr* node, Scope& scope);
  logic::Expr read_constant(Const* node, Scope& scope);
  logic::Expr read_scalar(Node* node, Scope& scope);
  logic::Expr read_boolean_test(BooleanTest* node, Scope& scope);
  logic::Expr read_case(CaseExpr* node, Scope& scope);
  logic::Expr read_row_comparison(RowCompareExpr* node, Scope& scope);
  logic::Node read_array_test(ScalarArrayOpExpr* node, Scope& scope, bool needs_operands);
  logic::Expr read_window(WindowFunc* node, Scope& scope);
  logic::Expr read_sublink_once(SubLink* node, Scope& scope);
  logic::Expr read_sublink(SubLink* node, Scope& scope);
  logic::Expr read_sublink_in_place(SubLink* node, Scope& scope, const logic::QueryPtr& query);
  bool may_read_measure(Node* node, Scope& scope);
  // These three give null where the usual reading will do.
  logic::Expr read_around_measure(Node* node, Scope& scope);
  logic::Expr read_list_test(ScalarArrayOpExpr* node, Scope& scope);
  logic::QueryPtr read_measured_rows(RangeTblEntry* values, Scope& scope);
  std::shared_ptr<const logic::Period> read_period(Node* node);
  logic::Expr read_coalesce(Node* node, Scope& scope);
  bool is_repeatable(Node* node);
  logic::Node read_opaque(Node* node, Scope& scope, List* arguments = NIL);
  std::vector<logic::SortKey> read_sort_keys(List* clauses, Scope& scope);
  void check_volatility(Node* scalar, logic::Node& node);
  void note_path_dependence() { depends_on_search_path_ = depends_on_search_path_ || open_views_ == 0; }

  SchemaReader& schema_;
  Options options_;
  std::set<std::string> aliases_;
  std::set<Oid> views_;
  std::set<std::pair<Oid, AttrNumber>> virtual_columns_;
  std::map<const CommonTableExpr*, logic::Source> open_recursions_;
  logic::Measures measures_;
  logic::Aliases walked_aliases_;  // by which a recursion's step reads the round before
  logic::Exprs sublink_outputs_;
  int depth_ = 0;
  int open_views_ = 0;
  std::size_t nodes_read_ = 0;
  bool reads_whole_rows_ = false;
  bool calls_user_code_ = false;
  bool reads_session_ = false;
  bool reads_settings_ = false;
  bool depends_on_search_path_ = false;
};

// Distinct plain names for the columns of a subquery.
std::vector<std::string> plain_names(const std::vector<const char*>& wanted);
std::string plain_name(const char* wanted, const char* fallback, std::set<std::string>& taken);

// Adds `argument` to a node, at the end of its snippet.
void add_argument(logic::Node& node, logic::Expr argument);

// Refuses a table whose changes triggers cannot see.
void require_watchable(Oid table);

}  // namespace icsimp::reader
