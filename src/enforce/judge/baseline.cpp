#include "enforce/judge/baseline.h"

#include "enforce/judge/conversion.h"

namespace icsimp::enforce {
namespace {

using pg::call;

int32 modifier_of(const logic::Origin& origin) {
  Oid type = InvalidOid;
  Oid collation = InvalidOid;
  int32 modifier = -1;
  if (OidIsValid(origin.copied_from)) {
    const auto number = static_cast<AttrNumber>(origin.columns.at(0).second);
    call(get_atttypetypmodcoll, origin.copied_from, number, &type, &modifier, &collation);
  }
  return modifier;
}

}  // namespace

std::vector<Baseline::Column> Baseline::columns_of(const logic::Denial& denial) {
  std::vector<Column> columns;
  for (const logic::Origin& origin : logic::origins_of(denial.cases)) {
    const bool is_gap = columns.size() >= denial.identity_size;
    const Oid type = denial.cases.outputs[columns.size()].value->type->id;
    columns.push_back({is_gap ? logic::Origin() : origin, is_gap, type, modifier_of(origin)});
  }
  return columns;
}

Baseline::Baseline(const Program& program) : parts_(program.denials.size()), own_denials_(program.rule.denials.size()) {
  for (std::size_t i = 0; i < parts_.size(); ++i) {
    parts_[i].columns = columns_of(program.denials[i].logic);
    parts_[i].left_out.resize(parts_[i].columns.size());
    const pg::InContext memory(arena_.get());
    parts_[i].layout = layout_of(output_types(program.denials[i].logic.cases));
  }
}

Baseline::Baseline(const Program& program, const Violations& violations, const Baseline* earlier) : Baseline(program) {
  for (std::size_t i = 0; i < parts_.size(); ++i) {
    if (earlier) parts_[i].left_out = earlier->parts_[i].left_out;
    parts_[i].is_known = !earlier || earlier->knows(i);
    if (parts_[i].is_known && program.denials[i].is_tested()) fill(i, violations(i));
  }
}

void Baseline::fill(std::size_t denial, const RowSource& violations) {
  Part& part = parts_[denial];
  const pg::Arena row_memory;
  comparable(denial, violations)([&](Row row) {
    const pg::InContext memory(row_memory.get());
    part.rows.append(part.layout, row);
    MemoryContextReset(row_memory.get());
    return true;
  });
}

BaselinePtr Baseline::carried_over(BaselinePtr copy, const Program& program) {
  const auto columns = [](const DenialProgram& denial) { return columns_of(denial.logic); };
  if (std::ranges::equal(copy->parts_, program.denials, {}, &Part::columns, columns)) return copy;
  if (copy->own_denials_ != program.rule.denials.size()) {
    throw UserError(sqlstate::object_in_use,
                    "constraint \"" + program.rule.name + "\" changed while its check was pending",
                    "Run SET CONSTRAINTS ... IMMEDIATE before altering it.");
  }
  const std::shared_ptr<Baseline> converted(new Baseline(program));
  // The places that can fail cannot be matched once their number changes. But if no row failed, any that does is new.
  const bool had_no_failure =
      std::ranges::all_of(std::span(copy->parts_).subspan(copy->own_denials_),
                          [](const Part& part) { return part.is_known && part.rows.end().rows == 0; });
  for (std::size_t i = 0; i < program.denials.size(); ++i) {
    const bool is_matched = i < copy->own_denials_ || (copy->parts_.size() == program.denials.size() && copy->knows(i));
    converted->parts_[i].is_known = is_matched || had_no_failure;
    if (is_matched) converted->convert(i, *copy);
  }
  return converted;
}

void Baseline::convert(std::size_t denial, const Baseline& old) {
  const pg::Scratch scratch;
  const Part& from = old.parts_[denial];
  Part& to = parts_[denial];
  // Gaps are told apart by their order alone.
  const bool gaps_agree =
      std::ranges::count(from.columns, true, &Column::is_gap) == std::ranges::count(to.columns, true, &Column::is_gap);
  std::vector<bool> taken(from.columns.size());
  std::map<std::size_t, Conversion> conversions;
  std::set<std::size_t> gone;
  const RowSource kept = [&](const RowAction& action) {
    std::size_t number = 0;
    old.violations(denial)([&](Row row) { return gone.contains(number++) || action(row); });
  };
  for (std::size_t i = 0; i < to.columns.size(); ++i) {
    const Column& wanted = to.columns[i];
    std::size_t source = 0;
    while (source < taken.size() && (taken[source] || from.columns[source].origin != wanted.origin ||
                                     from.columns[source].is_gap != wanted.is_gap)) {
      ++source;
    }
    to.left_out[i] = true;
    if (source == taken.size() || (wanted.is_gap && !gaps_agree)) continue;
    taken[source] = true;
    if (from.left_out[source]) continue;
    const Conversion::Request request{source, wanted.origin, from.columns[source].type, wanted.type, wanted.modifier};
    std::optional<Conversion> conversion = Conversion::that_works_on(kept, request);
    if (!conversion) {
      gone.merge(Conversion::rows_that_are_gone(old.violations(denial), request));
      conversion = Conversion::that_works_on(kept, request);
    }
    if (!conversion) continue;
    to.left_out[i] = false;
    conversions.emplace(i, *conversion);
  }
  RowBuffer converted(to.columns.size());
  fill(denial, [&](const RowAction& action) {
    kept([&](Row row) {
      for (const auto& [position, conversion] : conversions) conversion.apply(row, converted, position);
      return action(converted.row());
    });
  });
}

RowSource Baseline::violations(std::size_t denial) const {
  return
      [&part = parts_[denial]](const RowAction& action) { part.rows.scan(part.layout, {}, part.rows.end(), action); };
}

RowSource Baseline::comparable(std::size_t denial, RowSource others) const {
  return [&left_out = parts_[denial].left_out, others = std::move(others)](const RowAction& action) {
    RowBuffer known(left_out.size());
    others([&](Row row) {
      for (std::size_t i = 0; i < left_out.size(); ++i) {
        known.set(i, row, i);
        known.nulls()[i] |= left_out[i];
      }
      return action(known.row());
    });
  };
}

}  // namespace icsimp::enforce
