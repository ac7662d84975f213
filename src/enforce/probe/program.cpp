#include "enforce/probe/program.h"

#include "catalog/dependencies.h"
#include "catalog/triggers.h"
#include "logic/emit/pre_test.h"
#include "logic/emit/print_sql.h"
#include "logic/failures/failure_denial.h"
#include "logic/failures/undecided.h"
#include "logic/normalise/full_joins.h"
#include "pg/catalog.h"
#include "pg/nodes.h"
#include "reader/analyse.h"
#include "reader/function_bodies.h"

extern "C" {
#include <access/hash.h>
#include <utils/inval.h>
#include <utils/rls.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

PatternProgram prepare_pattern(const catalog::Rule& rule, const logic::Denial& denial, std::size_t position) {
  const logic::UpdatePattern& pattern = denial.patterns[position];
  const std::size_t table = rule.position_of(pattern.table);
  const catalog::WatchedTable& watched = rule.tables[table];
  const Types row = logged_types(watched);
  logic::PostTest test = logic::derive_post_test(pattern, watched.logged);

  logic::Exprs key;
  if (!denial.claims.empty()) {
    const logic::Rewrite from_row = logic::row_as_parameters(*watched.table, watched.logged);
    for (const logic::LockKeyPart& part : denial.claims[position].key) key.push_back(from_row(part.value));
  }
  PatternProgram program{.table = table,
                         .log = log_index(table, pattern.direction),
                         .subsumed = denial.subsumed[position],
                         .fills_atom = !pattern.atom.empty(),
                         .deciding = test.deciding,
                         .guards = {test.guards, row},
                         .values = {test.values_query ? logic::Exprs() : test.values, row},
                         .values_query = std::nullopt,
                         .probe = {test.probe, types_of(test.values)},
                         .widest = logic::widest_last_parameter(test.probe, test.values.size()),
                         .lock_key = {key, row}};
  if (pattern.by_totals) program.by_totals.emplace(rule, *pattern.by_totals, types_of(test.values));
  if (test.values_query) program.values_query.emplace(std::move(*test.values_query), row, Reach::near_change);
  return program;
}

// The hash functions of one operator family agree across its types.
void prepare_hashes(PatternProgram& program, const logic::LockClaim& claim, MemoryContext memory) {
  program.hashes.resize(claim.key.size());
  for (std::size_t i = 0; i < claim.key.size(); ++i) {
    const logic::LockKeyPart& part = claim.key[i];
    const Oid function = call(get_opfamily_proc, part.op.hash_family, part.operand_type, part.operand_type,
                              static_cast<int16>(HASHSTANDARD_PROC));
    call(fmgr_info_cxt, function, &program.hashes[i], memory);
  }
}

void verify_query(const Prepared& prepared) {
  const pg::Scratch scratch;
  reader::analyse(logic::to_sql(prepared.final_query()), prepared.parameters());
}

}  // namespace

Types logged_types(const catalog::WatchedTable& watched) {
  Types types;
  for (const std::size_t position : watched.logged) types.push_back(watched.table->columns[position].type);
  return types;
}

Types pre_test_parameters(const catalog::WatchedTable& watched) {
  const Types row = logged_types(watched);
  Types types = row;
  types.insert(types.end(), row.begin(), row.end());
  types.insert(types.end(), {logic::oid_type(), logic::tid_type()});
  return types;
}

void require_readable(const catalog::Rule& rule) {
  for (const catalog::WatchedTable& watched : rule.tables) {
    const Oid table = watched.table->id;
    if (pg::may_select(rule.context.reader, table, watched.logged_numbers()) &&
        call(check_enable_rls, table, rule.context.reader, true) != RLS_ENABLED)
      continue;
    throw UserError(
        sqlstate::insufficient_privilege,
        "the owner of constraint \"" + rule.name + "\" cannot read all of table \"" + pg::relation_name(table) + "\"",
        "Give all its tables to the new owner in one transaction, or give the constraint to a role that owns them all, "
        "with ALTER VIEW ... OWNER TO.");
  }
}

Row Feed::project(Row stored) {
  for (std::size_t i = 0; i < columns.size(); ++i) buffer.set(i, stored, columns[i]);
  return buffer.row();
}

Program::Program(catalog::Rule compiled) : rule(std::move(compiled)) {
  const pg::InContext memory(arena_.get());
  for (const catalog::WatchedTable& watched : rule.tables) log_layouts.push_back(layout_of(logged_types(watched)));
  for (const logic::Denial& denial : rule.denials) add_denial(denial, nullptr);
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::FailureSite& site : denial.failures)
      add_denial(failure_denials_.emplace_back(logic::failure_denial(site, denial)), &site);
  }
  if (!rule.summaries.empty()) totals.emplace(rule);
  for (const Oid member : rule.members) {
    const auto is_named = [&](const catalog::WatchedTable& watched) { return watched.table->id == member; };
    const bool is_partition = call(get_rel_relispartition, member) && call(get_rel_relkind, member) == RELKIND_RELATION;
    (is_partition && std::ranges::none_of(rule.tables, is_named) ? partitions_ : other_members_).push_back(member);
  }
  relations_ = {rule.members.begin(), rule.members.end()};
  relations_.insert(rule.view);
  // A grant on a table that only the select list reads decides who gets a DETAIL.
  if (OidIsValid(rule.view)) relations_.merge(catalog::relations_read_by(rule.view));
  relations_.insert(rule.views.begin(), rule.views.end());
  for (const Oid type : rule.schema.types_used()) depend_on_type(type);
}

void Program::add_denial(const logic::Denial& denial, const logic::FailureSite* site) {
  const Types identity = output_types(denial.identities);
  DenialProgram program{denial,
                        site,
                        {},
                        {denial.cases, {}, Reach::everything},
                        {logic::lookup_query(denial, denial.cases), identity, Reach::near_change},
                        denial.identity_size,
                        std::vector<bool>(denial.identity_size)};
  for (const bool downwards : denial.gap_grows_downwards) program.descending.push_back(!downwards);
  for (std::size_t i = 0; i < denial.patterns.size(); ++i) {
    program.patterns.push_back(prepare_pattern(rule, denial, i));
    if (!denial.claims.empty()) prepare_hashes(program.patterns.back(), denial.claims[i], arena_.get());
  }
  if (const std::optional<logic::Query> cases = denial.failures.empty() ? std::nullopt : logic::undecided_cases(denial))
    program.undecided.emplace(logic::lookup_query(denial, *cases), identity, Reach::near_change);
  if (denial.balance) program.balance.emplace(rule, *denial.balance);
  denials.push_back(std::move(program));
}

void Program::depend_on_type(Oid type) {
  type_hashes_.insert(call([&] { return GetSysCacheHashValue1(TYPEOID, ObjectIdGetDatum(type)); }));
  if (const Oid relation = call(get_typ_typrelid, type); OidIsValid(relation)) relations_.insert(relation);
}

// The server records nothing of what a body in quotes names, but the plans of the tests come to hold it.
void Program::depend_on_function_bodies() {
  const pg::Scratch scratch;
  reader::SchemaReader schema;
  for (const logic::Denial& denial : rule.denials) {
    const reader::BodyContents contents = reader::read_sql_bodies(reader::analyse(logic::to_sql(denial.cases), {}));
    relations_.insert(contents.relations.begin(), contents.relations.end());
    for (const Oid type : contents.types) schema.note_type(type);
  }
  for (const Oid type : schema.types_used()) depend_on_type(type);
}

bool Program::depends_on(Oid relation) const { return relation == InvalidOid || relations_.contains(relation); }

bool Program::is_enforced() {
  if (!is_enforced_) {
    const pg::Scratch scratch;
    is_enforced_ = catalog::coverage_of(rule) == catalog::Coverage::enforced;
  }
  return *is_enforced_;
}

std::optional<Feed> Program::feed_into(const catalog::WatchedTable& watched, Oid relation) const {
  Feed feed{rule.position_of(watched.table), {}, RowBuffer(watched.logged.size())};
  for (const int number : watched.logged_numbers()) {
    const auto wanted = static_cast<AttrNumber>(number);
    const AttrNumber own = call([&] { return get_attnum(relation, get_attname(watched.table->id, wanted, false)); });
    if (own <= 0 || call(get_atttype, relation, own) != call(get_atttype, watched.table->id, wanted))
      return std::nullopt;
    feed.columns.push_back(static_cast<std::size_t>(own) - 1);
  }
  return feed;
}

std::vector<Feed>& Program::feeds_of(Oid relation) {
  if (const auto known = feeds_.find(relation); known != feeds_.end()) return known->second;
  std::vector<Feed> feeds;
  for (const catalog::WatchedTable& watched : rule.tables) {
    if (std::ranges::count(watched.members, relation) == 0) continue;
    std::optional<Feed> feed = feed_into(watched, relation);
    if (!feed) throw std::logic_error("a child table lacks a column of its parent");
    feeds.push_back(std::move(*feed));
  }
  return feeds_[relation] = std::move(feeds);
}

std::vector<RowPreTest>& Program::pre_tests_of(std::size_t table, bool has_new, bool has_old) {
  const std::tuple key(table, has_new, has_old);
  if (const auto known = pre_tests_.find(key); known != pre_tests_.end()) return known->second;
  const catalog::WatchedTable& watched = rule.tables[table];
  const logic::Change change{{watched.table, logic::row_change(*watched.table, watched.logged, has_new, has_old)}};
  std::vector<RowPreTest> tests;
  for (std::size_t denial = 0; denial < rule.denials.size(); ++denial) {
    for (const logic::PreTest& test : logic::derive_pre_tests(rule.denials[denial], change, nullptr)) {
      tests.push_back({denial, {test.query, pre_test_parameters(watched)}});
    }
  }
  return pre_tests_[key] = std::move(tests);
}

const std::vector<Oid>& Program::tables_to_lock(Locks which) const {
  return which == Locks::all ? rule.members : other_members_;
}

const std::vector<Oid>& Program::partitions_left_out(Locks which) const {
  static const std::vector<Oid> none;
  return which == Locks::all ? none : partitions_;
}

void Program::lock_tables(Locks which) {
  if (pg::HeldLocks& locks = locks_[static_cast<std::size_t>(which)]; !locks.are_held()) {
    if (totals && totals->stamp != no_stamp) TotalsTable::lock();
    std::ranges::for_each(tables_to_lock(which), pg::lock_for_test);
    locks.note_taken();
  }
  call(AcceptInvalidationMessages);
}

void Program::lock_indexes(Locks which) const {
  for (const Oid member : tables_to_lock(which)) {
    const pg::OpenRelation table(member, NoLock);
    std::ranges::for_each(pg::oids(call(RelationGetIndexList, table.get())), pg::lock_for_test);
  }
}

void Program::prepare_to_run() {
  if (is_ready_to_run_) return;
  require_readable(rule);
  if (rule.calls_user_code) depend_on_function_bodies();
  is_ready_to_run_ = true;
}

void Program::verify() {
  for (std::size_t i = 0; i < rule.denials.size(); ++i) {
    verify_query(denials[i].lookup);
    // Only the planner knows whether it can run a FULL JOIN.
    if (logic::without_full_joins(rule.denials[i].cases).size() != 1) denials[i].cases.cost({});
    for (const PatternProgram& pattern : denials[i].patterns) {
      verify_query(pattern.probe);
      if (pattern.values_query) verify_query(*pattern.values_query);
      if (pattern.by_totals) verify_query(pattern.by_totals->query);
    }
  }
  for (std::size_t i = 0; totals && i < totals->summaries.size(); ++i) verify_query(totals->summaries[i].group);
  for (std::size_t table = 0; rule.has_pre_tests() && table < rule.tables.size(); ++table) {
    for (const RowPreTest& test : pre_tests_of(table, true, true)) verify_query(test.query);
  }
}

std::vector<std::vector<Oid>> Program::log_signatures() const {
  std::vector<std::vector<Oid>> signatures;
  for (const catalog::WatchedTable& watched : rule.tables) {
    std::vector<Oid>& signature = signatures.emplace_back();
    signature = {watched.table->id, watched.gains_matter || watched.gains_may_fail ? 1U : 0U,
                 watched.losses_matter ? 1U : 0U, watched.updates_balance ? 1U : 0U};
    for (const std::size_t position : watched.logged) {
      const logic::Column& of = watched.table->columns[position];
      signature.insert(signature.end(), {static_cast<Oid>(of.number), of.type->id});
    }
  }
  return signatures;
}

}  // namespace icsimp::enforce
