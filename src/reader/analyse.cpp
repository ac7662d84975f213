#include "reader/analyse.h"

#include "context/context.h"
#include "pg/nodes.h"
#include "pg/settings.h"

extern "C" {
#include <parser/parse_node.h>
#include <tcop/tcopprot.h>
}

namespace icsimp::reader {
namespace {

using logic::Types;
using pg::call;

Node* resolve_parameter(ParseState* state, ParamRef* reference) {
  const Types& types = *static_cast<const Types*>(state->p_ref_hook_state);
  if (reference->number < 1 || static_cast<std::size_t>(reference->number) > types.size()) return nullptr;
  const logic::Type& type = *types[static_cast<std::size_t>(reference->number) - 1];
  return pg::as_node(pg::make_parameter(reference->number, type.id, -1, type.collation, reference->location));
}

void set_up_parser(ParseState* state, void* types) {
  state->p_paramref_hook = resolve_parameter;
  state->p_ref_hook_state = types;
}

}  // namespace

Query* analyse(const std::string& sql, const Types& parameters) {
  Query* query = nullptr;
  pg::with_plain_syntax([&] {
    query = context::analyse_as_reader([&] {
      return call([&] {
        auto* statement = static_cast<RawStmt*>(linitial(pg_parse_query(sql.c_str())));
        return static_cast<Query*>(linitial(pg_analyze_and_rewrite_withcb(statement, sql.c_str(), set_up_parser,
                                                                          const_cast<Types*>(&parameters), nullptr)));
      });
    });
  });
  return query;
}

}  // namespace icsimp::reader
