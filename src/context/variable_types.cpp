#include "context/variable_types.h"

#include "pg/catalog.h"

extern "C" {
#include <plpgsql.h>
}

namespace icsimp::context {
namespace {

using pg::call;

// A function is checked once in a scope.
auto& checked = *new std::set<const PLpgSQL_function*>;

void** plugin_slot() {
  static void** const slot = call(find_rendezvous_variable, "PLpgSQL_plugin");
  return slot;
}

Oid type_of(const PLpgSQL_datum* variable) {
  if (variable->dtype == PLPGSQL_DTYPE_REC) return reinterpret_cast<const PLpgSQL_rec*>(variable)->rectypeid;
  return variable->dtype == PLPGSQL_DTYPE_VAR ? reinterpret_cast<const PLpgSQL_var*>(variable)->datatype->typoid
                                              : InvalidOid;
}

// PL/pgSQL keeps a compiled form for each collation that a function is called with. One that does not exist gives a
// form that no SQL call can have made.
Oid unused_collation_for_present_path() {
  static auto& known = *new std::map<std::pair<std::string, Oid>, Oid>;
  return known.try_emplace({namespace_search_path, GetUserId()}, OID_MAX - static_cast<Oid>(known.size()))
      .first->second;
}

const PLpgSQL_function* compiled_here(const PLpgSQL_function& running) {
  static auto* const compile = reinterpret_cast<decltype(plpgsql_compile)*>(
      call(load_external_function, "$libdir/plpgsql", "plpgsql_compile", true, nullptr));
  const Oid collation = unused_collation_for_present_path();
  return call([&] {
    List* arguments = NIL;
    for (int i = 0; i < running.fn_nargs; ++i)
      arguments = lappend(arguments, makeNullConst(type_of(running.datums[running.fn_argvarnos[i]]), -1, 0));
    FmgrInfo function{};
    function.fn_oid = running.fn_oid;
    function.fn_mcxt = CurrentMemoryContext;
    function.fn_expr = reinterpret_cast<Node*>(
        makeFuncExpr(running.fn_oid, running.fn_rettype, arguments, InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
    LOCAL_FCINFO(invocation, 0);
    InitFunctionCallInfoData(*invocation, &function, 0, collation, nullptr, nullptr);
    return compile(invocation, false);
  });
}

void check_variables(const PLpgSQL_function& running) {
  if (!OidIsValid(running.fn_oid) || running.fn_is_trigger != PLPGSQL_NOT_TRIGGER || checked.contains(&running)) return;
  const auto variables_of = [](const PLpgSQL_function* function) {
    return std::span(function->datums, static_cast<std::size_t>(function->ndatums));
  };
  // A %TYPE may have outlived ALTER TABLE, and no search path puts one built-in type in the place of another.
  const auto is_built_in = [](const PLpgSQL_datum* variable) { return type_of(variable) < FirstNormalObjectId; };
  const auto agree = [&](const PLpgSQL_datum* used, const PLpgSQL_datum* meant) {
    return type_of(used) == type_of(meant) || (is_built_in(used) && is_built_in(meant));
  };
  if (!std::ranges::equal(variables_of(&running), variables_of(compiled_here(running)), agree)) {
    throw UserError(sqlstate::insufficient_privilege,
                    "function " + pg::quoted(call(get_func_name, running.fn_oid)) +
                        " was first called in this session with other types on the search path",
                    "Connect again, or give the function a SET search_path clause that ends with pg_temp.");
  }
  checked.insert(&running);
}

PLpgSQL_plugin plugin = [] {
  PLpgSQL_plugin made{};
  made.func_setup = [](PLpgSQL_execstate*, PLpgSQL_function* running) {
    pg::entry([&] { check_variables(*running); });
  };
  return made;
}();

}  // namespace

VariableTypeCheck::VariableTypeCheck() : other_plugin_(std::exchange(*plugin_slot(), &plugin)) { checked.clear(); }

VariableTypeCheck::~VariableTypeCheck() { *plugin_slot() = other_plugin_; }

}  // namespace icsimp::context
