#include "context/authors.h"

#include "pg/catalog.h"
#include "pg/nodes.h"
#include "pg/views.h"

extern "C" {
#include <access/transam.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_depend.h>
#include <catalog/pg_language.h>
#include <catalog/pg_operator.h>
#include <catalog/pg_proc.h>
#include <catalog/pg_range.h>
#include <catalog/pg_statistic_ext.h>
}

namespace icsimp::context {
namespace {

using pg::call;

// What a query names. Plain lists, since the server's walker may jump out.
struct Names {
  List* relations = NIL;
  List* functions = NIL;
  List* types = NIL;
};

bool note_function(Oid function, void* names) {
  List*& functions = static_cast<Names*>(names)->functions;
  if (function >= FirstNormalObjectId) functions = list_append_unique_oid(functions, function);
  return false;
}

bool collect_names(Node* node, Names* names) {
  if (!node) return false;
  if (IsA(node, Query))
    return query_tree_walker(castNode(Query, node), pg::callback(collect_names), names, QTW_EXAMINE_RTES_BEFORE);
  if (IsA(node, RangeTblEntry)) {
    if (castNode(RangeTblEntry, node)->rtekind == RTE_RELATION)
      names->relations = list_append_unique_oid(names->relations, castNode(RangeTblEntry, node)->relid);
    return false;
  }
  if (IsA(node, Var) || IsA(node, Const) || IsA(node, CoerceToDomain) || IsA(node, CoerceViaIO) || IsA(node, FuncExpr))
    names->types = list_append_unique_oid(names->types, exprType(node));
  check_functions_in_node(node, note_function, names);
  return expression_tree_walker(node, pg::callback(collect_names), names);
}

Names names_in(Query* query) {
  Names names;
  call(collect_names, pg::as_node(query), &names);
  return names;
}

// Those that an index, constraint, statistics object or partition key of a table or domain calls.
std::set<Oid> functions_attached_to(Oid catalog, Oid object) {
  std::set<std::pair<Oid, Oid>> parts{{catalog, object}};
  for (const auto& part : pg::dependents_of(catalog, object)) {
    const bool is_index = part.classid == RelationRelationId && call(get_rel_relkind, part.objid) == RELKIND_INDEX;
    if (is_index || part.classid == ConstraintRelationId || part.classid == StatisticExtRelationId)
      parts.emplace(part.classid, part.objid);
  }
  std::set<Oid> functions;
  for (const auto& [part_catalog, part] : parts) {
    for (const auto& used : pg::dependencies_of(part_catalog, part)) {
      if (used.refclassid == ProcedureRelationId) functions.insert(used.refobjid);
      if (used.refclassid == OperatorRelationId) functions.insert(call(get_opcode, used.refobjid));
    }
  }
  std::erase_if(functions, [](Oid function) { return function < FirstNormalObjectId; });
  return functions;
}

Oid difference_of_range(Oid type) {
  HeapTuple row = call([&] { return SearchSysCacheCopy1(RANGETYPE, ObjectIdGetDatum(type)); });
  return row ? pg::form_of<FormData_pg_range>(row).rngsubdiff : InvalidOid;
}

bool has_text_body(Oid function) {
  return call([&] {
    HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
    const Oid language = row ? pg::form_of<FormData_pg_proc>(row).prolang : ClanguageId;
    return language != ClanguageId && language != INTERNALlanguageId &&
           heap_attisnull(row, Anum_pg_proc_prosqlbody, nullptr);
  });
}

bool has_check(Oid domain) {
  bool found = false;
  pg::scan_catalog(ConstraintRelationId, ConstraintTypidIndexId, {{Anum_pg_constraint_contypid, domain}},
                   [&](HeapTuple, TupleDesc) { found = true; });
  return found;
}

class Census {
 public:
  explicit Census(Oid owner) : owner_(owner) {}

  // `writer` has written its text.
  void add_query(Query* query, Oid writer) {
    call(check_stack_depth);
    const Names names = names_in(query);
    for (const Oid function : pg::oids(names.functions)) add_function(function, writer);
    for (const Oid type : pg::oids(names.types)) add_type(type);
    for (const Oid relation : pg::oids(names.relations)) {
      if (!relations_.insert(relation).second) continue;
      if (call(get_rel_relkind, relation) != RELKIND_VIEW) {
        add_family(relation);
        continue;
      }
      authors_.push_back(pg::owner_of(relation));
      view_writers_.insert(authors_.back());
      add_query(pg::query_of_view(relation), pg::owner_of(relation));
    }
  }

  // Children with their parent's owner mostly have its indexes. Code that is missed here is stopped by the fence.
  void add_family(Oid table) {
    for (const Oid member : pg::family_of(table, NoLock)) {
      const Oid owner = pg::owner_of(member);
      if (member == table || owner != pg::owner_of(table) || !call(has_privs_of_role, owner, owner_)) add_table(member);
    }
  }

  void add_table(Oid table) {
    const Oid owner = pg::owner_of(table);
    table_owners_.insert(owner);
    for (const Oid function : functions_attached_to(RelationRelationId, table))
      attached_.push_back({function, owner, table});
  }

  // To use a type is consent to its code, unless that would lend a subordinate more rights.
  void add_type(Oid type) {
    if (type < FirstNormalObjectId || !types_.insert(type).second) return;
    call(check_stack_depth);
    const auto& row =
        pg::form_of<FormData_pg_type>(call([&] { return SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(type)); }));
    if (row.typtype == TYPTYPE_DOMAIN && has_check(type)) {
      authors_.push_back(row.typowner);
      domain_writers_.insert(row.typowner);
      for (const Oid function : functions_attached_to(TypeRelationId, type))
        attached_.push_back({function, is_subordinate(row.typowner) ? row.typowner : owner_});
    }
    // The server keeps this one with the type, where no hook sees its calls.
    if (const Oid difference = difference_of_range(type); difference >= FirstNormalObjectId) {
      add_function(difference, owner_);
    }
    for (const Oid part :
         {row.typbasetype, row.typelem, call(get_range_subtype, type), call(get_multirange_range, type)})
      add_type(part);
    if (!OidIsValid(row.typrelid)) return;
    const pg::OpenRelation fields(row.typrelid, AccessShareLock);
    for (int i = 0; i < fields->rd_att->natts; ++i) add_type(TupleDescAttr(fields->rd_att, i)->atttypid);
  }

  [[nodiscard]] Authors result() const {
    Authors found{runner()};
    const auto is_trusted = [&](Oid role) { return call(has_privs_of_role, role, found.runner); };
    for (const Call& each : attached_) {
      const Oid author = owner_of_function(each.function);
      found.names_functions |= !OidIsValid(each.table);
      if (is_trusted(each.by)) {
        found.invited.insert(author);
      } else if (!is_trusted(author)) {
        found.attached.emplace(each.function, each.by);
        if (OidIsValid(each.table)) found.tables_with_foreign_code.push_back(each.table);
      }
    }
    std::vector<Oid>& tables = found.tables_with_foreign_code;
    tables.erase(std::unique(tables.begin(), tables.end()), tables.end());
    found.names_functions |= !named_.empty();
    found.has_text_bodies = std::ranges::any_of(functions_, has_text_body);
    found.has_foreign_table = !std::ranges::all_of(table_owners_, is_trusted);
    // A subordinate can replace its function at any time, and the owner's consent must not lend it another's rights.
    for (const Call& each : named_) {
      const Oid author = owner_of_function(each.function);
      if (is_trusted(each.by) && (!is_subordinate(author) || each.by == found.runner)) found.invited.insert(author);
      if (!is_trusted(author) && !found.invited.contains(author)) refuse(each.function, found.runner);
    }
    found.has_foreign_text =
        !std::ranges::all_of(view_writers_, is_trusted) ||
        std::ranges::any_of(domain_writers_, [&](Oid role) { return is_subordinate(role) && !is_trusted(role); });
    return found;
  }

 private:
  struct Call {
    Oid function;
    Oid by;
    Oid table = InvalidOid;
  };

  [[noreturn]] static void refuse(Oid function, Oid runner) {
    throw UserError(sqlstate::insufficient_privilege,
                    "function " + pg::quoted(call(get_func_name, function)) + " belongs to role \"" +
                        pg::role_name(owner_of_function(function)) + "\", and would run with the rights of role \"" +
                        pg::role_name(runner) + "\"",
                    "Give the constraint's functions and views to one role.");
  }

  // With the parts of an aggregate, and what a body that is stored as a tree calls. Their names were bound on purpose.
  void add_function(Oid function, Oid writer) {
    call(check_stack_depth);
    const Oid author = owner_of_function(function);
    named_.push_back({function, writer});
    authors_.push_back(author);
    if (!functions_.insert(function).second) return;
    for (const Oid part : functions_attached_to(ProcedureRelationId, function))
      add_function(part, is_subordinate(author) ? author : writer);
  }

  [[nodiscard]] bool is_subordinate(Oid role) const {
    return OidIsValid(role) && !call(has_privs_of_role, role, owner_) && call(has_privs_of_role, owner_, role);
  }

  [[nodiscard]] Oid runner() const {
    Oid least = owner_;
    for (const Oid author : authors_) {
      if (is_subordinate(author) && call(has_privs_of_role, least, author)) least = author;
    }
    return least;
  }

  Oid owner_;
  std::vector<Oid> authors_;
  std::vector<Call> named_;
  std::vector<Call> attached_;
  std::set<Oid> table_owners_;
  std::set<Oid> view_writers_;
  std::set<Oid> domain_writers_;
  std::set<Oid> functions_;
  std::set<Oid> relations_;
  std::set<Oid> types_;
};

}  // namespace

Authors authors_of(Query* query, Oid owner) {
  Census census(owner);
  census.add_query(query, owner);
  return census.result();
}

Authors authors_of_table(Oid table) {
  Census census(pg::owner_of(table));
  census.add_family(table);
  census.add_type(call(get_rel_type_id, table));
  return census.result();
}

Authors authors_of_keys(const std::vector<Oid>& tables, Oid owner) {
  Census census(owner);
  for (const Oid table : tables) {
    if (call(get_rel_relkind, table) == RELKIND_PARTITIONED_TABLE) census.add_table(table);
  }
  return census.result();
}

Oid first_table_of(Query* query) {
  const List* relations = names_in(query).relations;
  return relations == NIL ? InvalidOid : linitial_oid(relations);
}

Oid owner_of_function(Oid function) {
  return call([&] {
    HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
    if (!row) return InvalidOid;
    const Oid owner = pg::form_of<FormData_pg_proc>(row).proowner;
    ReleaseSysCache(row);
    return owner;
  });
}

}  // namespace icsimp::context
