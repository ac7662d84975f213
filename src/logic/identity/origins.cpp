#include "logic/identity/origins.h"

#include <algorithm>

#include "logic/ir/traverse.h"

namespace icsimp::logic {
namespace {

class Tracer {
 public:
  explicit Tracer(const Query& query) {
    std::size_t tables = 0;
    Visit{.on_source = [&](const Source& source) {
      sources_.try_emplace(source.alias, &source, source.table ? tables++ : 0);
    }}(query);
  }

  Origin origin_of(const Expr& value) {
    followed_.clear();
    Origin origin;
    trace(value, true, origin);
    return origin;
  }

 private:
  void trace(const Expr& value, bool is_copy, Origin& origin) {
    if (value->kind != Kind::column) {
      for (const Expr& arg : operands_of(value)) trace(arg, false, origin);
      return;
    }
    const auto found = sources_.find(value->alias);
    if (found == sources_.end()) return;
    const auto& [source, place] = found->second;
    if (source->table) {
      const std::vector<Column>& columns = source->table->columns;
      const auto column = std::ranges::find(columns, value->text, &Column::sql);
      if (column == columns.end()) return;
      origin.columns.emplace_back(place, column->number);
      if (is_copy) origin.copied_from = source->table->id;
    } else if (source->query && followed_.insert(name_of(value)).second) {
      const std::vector<Output>& outputs = source->query->outputs;
      const auto position = std::ranges::find(outputs, value->text, &Output::name) - outputs.begin();
      trace_output(*source->query, static_cast<std::size_t>(position), is_copy, origin);
    }
  }

  void trace_output(const Query& query, std::size_t position, bool is_copy, Origin& origin) {
    if (position >= query.outputs.size()) return;
    if (query.form == Form::select) trace(query.outputs[position].value, is_copy, origin);
    for (const QueryPtr& branch : query.branches) trace_output(*branch, position, false, origin);
  }

  std::map<std::string, std::pair<const Source*, std::size_t>> sources_;
  ColumnNames followed_;  // each once, though every level of subqueries may read it twice
};

}  // namespace

std::vector<Origin> origins_of(const Query& query) {
  Tracer tracer(query);
  std::vector<Origin> origins(query.outputs.size());
  for (std::size_t i = 0; i < origins.size(); ++i) origins[i] = tracer.origin_of(query.outputs[i].value);
  return origins;
}

}  // namespace icsimp::logic
