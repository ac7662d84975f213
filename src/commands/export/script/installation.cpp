#include "commands/export/script/installation.h"

#include "catalog/roles/hidden_reads.h"
#include "logic/shapes/rows.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

// Not indented, so that it stays readable. It has the installer's rights, so it reads only the catalogs.
constexpr const char* installation_body = R"(
DECLARE
  _path pg_catalog.text := pg_catalog.current_setting('search_path');
BEGIN
SET LOCAL search_path = pg_catalog, pg_temp;
IF current_setting('standard_conforming_strings') = 'off' THEN
  RAISE EXCEPTION 'this script needs standard_conforming_strings = on';
END IF;

DECLARE
  _schema regnamespace := to_regnamespace({schema_text});
  _installer regrole := quote_ident(current_user);
  _owners regrole[];
  _owner regrole;
  _outsiders oid[];
  _fault text;
  _command text;
BEGIN
{choose_owner}

{prepare_schema}

{check_places}

{check_functions}

{hand_over}

{run}
END;
PERFORM set_config('search_path', _path, true);
END)";

constexpr const char* choose_owner = R"(
-- All runs as the owner of the tables, since a test runs the code in their indexes and domains.
_owners := ARRAY(
  WITH RECURSIVE family (member) AS (
    SELECT relation::oid FROM (VALUES {tables}) own (relation)
    UNION SELECT tgrelid FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid JOIN pg_class ON pg_class.oid = tgrelid
          WHERE pronamespace = _schema AND proname LIKE '%$%' AND proname <> 'icsimp$next_step' AND relname <> 'icsimp$pending'
    UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member)
  SELECT DISTINCT relowner FROM family JOIN pg_class ON oid = member ORDER BY 1);
_owner := coalesce(_owners[1], (SELECT relowner FROM pg_class WHERE relnamespace = _schema AND relname = 'icsimp$turns'),
                   _installer);
IF EXISTS (SELECT FROM unnest(_owners) one, unnest(_owners) other WHERE NOT pg_has_role(one, other, 'USAGE')) THEN
  RAISE insufficient_privilege
    USING MESSAGE = format('the tables of the rules in schema %s have several owners: %s', {schema_text}, array_to_string(_owners, ', ')),
    HINT = 'Give the tables of a rule one owner, and the rules of each owner a schema of their own. Older rules count until remove() has taken them out.';
ELSIF NOT pg_has_role(_owner, 'USAGE') THEN
  RAISE insufficient_privilege USING MESSAGE = format('this script needs the rights of %s, which owns the tables', _owner);
ELSIF pg_has_role(_owner, _installer, 'USAGE') THEN
  _owner := _installer;
END IF;
_outsiders := ARRAY(SELECT oid FROM pg_roles WHERE rolname !~ '^pg_' AND NOT pg_has_role(oid, _owner, 'MEMBER'));)";

constexpr const char* prepare_schema = R"(
IF _schema IS NULL THEN
  EXECUTE format('CREATE SCHEMA %s AUTHORIZATION %s', {schema_text}, _owner);
  _schema := {schema_text};
  -- Default privileges may have opened it.
  FOR _command IN SELECT format('REVOKE CREATE ON SCHEMA %s FROM %s', _schema, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
                  FROM pg_namespace, aclexplode(nspacl) WHERE oid = _schema AND grantee <> nspowner LOOP
    EXECUTE _command;
  END LOOP;
END IF;
SELECT format('%s belongs to %s', pg_describe_object(catalog, oid, 0), owner::regrole) INTO _fault
FROM (SELECT tableoid, oid, relowner FROM pg_class WHERE relnamespace = _schema
      UNION ALL SELECT tableoid, oid, proowner FROM pg_proc WHERE pronamespace = _schema
      UNION ALL SELECT tableoid, oid, typowner FROM pg_type WHERE typnamespace = _schema) object (catalog, oid, owner)
WHERE owner = ANY (_outsiders);
IF FOUND THEN
  RAISE insufficient_privilege USING MESSAGE = format('%s, which lacks the rights of %s', _fault, _owner),
    HINT = 'Export into a schema that only the owner of the tables uses.';
END IF;)";

// Whoever can make a schema that is missing can create in it.
constexpr const char* check_places = R"(
-- Whoever can create where names are looked up could have code run as the owner.
SELECT format('%s can create in schema %I', name, place) INTO _fault
FROM unnest(ARRAY[{places}]::name[]) place LEFT JOIN pg_namespace ON nspname = place,
     (SELECT NULL, 'public' UNION ALL SELECT oid, rolname FROM pg_roles WHERE oid = ANY (_outsiders)) outsider (id, name)
WHERE coalesce(has_schema_privilege(name, oid, 'CREATE'), has_database_privilege(name, current_database(), 'CREATE'))
   OR pg_has_role(id, nspowner, 'MEMBER');
IF FOUND THEN
  RAISE insufficient_privilege USING MESSAGE = format('role %s, and lacks the rights of %s', _fault, _owner),
    HINT = 'Revoke that right. Or keep the schema out of the export, and off the search path under which rules that call functions are declared.';
END IF;)";

constexpr const char* check_functions = R"(
-- No other role's overload may run as the owner, nor may the function of a role that the owner stands above.
WITH path AS (SELECT oid FROM pg_namespace WHERE nspname = ANY (ARRAY['pg_catalog', {path}]::name[]))
SELECT format('%s of role %s', pg_describe_object(catalog, oid, 0), owner::regrole) INTO _fault FROM (
  SELECT tableoid, oid, oprowner FROM pg_operator WHERE oprnamespace IN (TABLE path)
  UNION ALL SELECT tableoid, oid, proowner FROM pg_proc own WHERE pronamespace IN (TABLE path) AND proowner = ANY (_outsiders)
    AND EXISTS (SELECT FROM pg_proc WHERE proname = own.proname AND proowner <> own.proowner AND pronamespace IN (TABLE path))
  UNION ALL SELECT tableoid, oid, proowner FROM pg_proc
  WHERE format('%s.%I', pronamespace::regnamespace, proname) = ANY (ARRAY[{functions}]::text[])
    AND NOT prosecdef AND pg_has_role(_owner, proowner, 'USAGE')) object (catalog, oid, owner)
WHERE owner = ANY (_outsiders);
IF FOUND THEN
  RAISE insufficient_privilege USING MESSAGE = format('%s could run with the rights of %s', _fault, _owner),
    HINT = 'Drop it, or give it to the owner of the tables.';
END IF;
-- No setting keeps INFO from a client.
SELECT oid::regprocedure INTO _fault FROM pg_proc
WHERE format('%s.%I', pronamespace::regnamespace, proname) = ANY (ARRAY[{functions}]::text[]) AND prosrc ~* '\mraise\s+info\M';
IF FOUND THEN
  RAISE feature_not_supported USING MESSAGE = format('function %s raises INFO, which could show any writer a value', _fault),
    HINT = 'Raise NOTICE instead.';
END IF;)";

constexpr const char* hand_over = R"(
-- An older export may belong to whoever installed it. It passes to the owner, less its triggers on others' tables.
FOREACH _command IN ARRAY ARRAY(
  WITH summary AS (SELECT * FROM pg_class WHERE relnamespace = _schema AND relname LIKE '%$summary'),
  object AS (
    SELECT *, EXISTS (SELECT FROM summary WHERE relowner = owner AND (starts_with(name, left(relname, -7))
                        OR strpos(pg_get_viewdef(oid), replace(ltrim(quote_literal(name), 'E'), '\\', '\') || '::text AS rule') > 0))
              OR starts_with(name, 'icsimp$') OR name IN ('rebuild', 'remove') AND kind = 'ROUTINE' AS is_ours
    FROM (SELECT 'TABLE', oid::regclass::text, relname, relowner FROM pg_class
          WHERE relnamespace = _schema AND relkind NOT IN ('i', 'I')
          UNION ALL SELECT 'ROUTINE', oid::regprocedure::text, proname, proowner FROM pg_proc WHERE pronamespace = _schema
         ) object (kind, id, name, owner)
    WHERE EXISTS (SELECT FROM pg_class WHERE relnamespace = _schema AND relname = 'icsimp$turns'))
  SELECT command FROM (
    SELECT 1, format('DROP TRIGGER %I ON %s', tgname, tgrelid::regclass) FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid
    WHERE tgfoid IN (SELECT oid FROM pg_proc WHERE pronamespace = _schema AND proname = 'icsimp$next_step' AND proowner <> _owner)
      AND tgparentid = 0 AND NOT pg_has_role(_owner, relowner, 'USAGE')
    UNION ALL SELECT 2, format('ALTER SCHEMA %s OWNER TO %s', _schema, _owner) FROM object
    HAVING bool_and(is_ours) AND {schema_text} <> 'public' AND NOT has_schema_privilege(_owner, _schema, 'CREATE')
    UNION ALL SELECT 3, format('ALTER %s %s OWNER TO %s', kind, id, _owner) FROM object WHERE is_ours AND owner <> _owner
  ) commands (place, command) ORDER BY place)
LOOP
  EXECUTE _command;
END LOOP;
IF NOT has_schema_privilege(_owner, _schema, 'CREATE') THEN
  RAISE insufficient_privilege USING MESSAGE = format('%s owns the tables, but cannot create in schema %s', _owner, _schema);
END IF;)";

constexpr const char* run_as_owner = R"(
CREATE FUNCTION {schema}.icsimp$install() RETURNS boolean LANGUAGE plpgsql AS {block};
-- A refresh runs as the view's owner. Unlike after SET ROLE, no code that it meets can get back the installer's rights.
CREATE MATERIALIZED VIEW {schema}.icsimp$installation AS SELECT {schema}.icsimp$install() WITH NO DATA;
EXECUTE format('ALTER FUNCTION %s.icsimp$install() OWNER TO %s; ALTER TABLE %1$s.icsimp$installation OWNER TO %2$s', _schema, _owner);
REFRESH MATERIALIZED VIEW {schema}.icsimp$installation;
DROP MATERIALIZED VIEW {schema}.icsimp$installation;
DROP FUNCTION {schema}.icsimp$install();)";

// Citus connects to its workers as the current role, so one transaction cannot use two.
constexpr const char* run_directly = R"(
IF _owner <> _installer THEN
  RAISE insufficient_privilege USING MESSAGE = format('on Citus, run this script as %s, which owns the tables', _owner);
END IF;

{block})";

}  // namespace

std::string installation(const std::map<std::string, catalog::Rule>& rules, const std::string& schema,
                         const std::string& tables, const std::string& block, bool is_distributed) {
  std::set<std::string> path;
  std::set<std::string> functions;
  for (const auto& [name, rule] : rules) {
    if (!rule.calls_user_code) continue;
    for (const std::string& place : catalog::listed_columns(rule.declaration.search_path)) {
      if (place != "pg_temp") path.insert(logic::quoted_text(place));
    }
    for (const Oid function : catalog::bodies_in_all(rule).functions) {
      functions.insert(
          logic::quoted_text(pg::quoted(pg::call(get_namespace_name, pg::call(get_func_namespace, function))) + "." +
                             pg::quoted(pg::call(get_func_name, function))));
    }
  }
  Fields fields{
      {"schema", pg::quoted(schema)},
      {"schema_text", logic::quoted_text(pg::quoted(schema))},
      {"tables", tables},
      {"path", path.empty() ? "NULL" : joined({path.begin(), path.end()}, ", ")},
      {"functions", joined({functions.begin(), functions.end()}, ", ")},
      {"block", is_distributed ? block + ";"
                               : dollar_quoted(as_lines({"BEGIN", block + ";", "RETURN true;", "END"}), "install")}};
  fields["check_functions"] = path.empty() && functions.empty() ? "" : fill(check_functions, fields);
  path.insert(logic::quoted_text(schema));
  fields["places"] = joined({path.begin(), path.end()}, ", ");
  fields.insert({{"choose_owner", fill(choose_owner, fields)},
                 {"prepare_schema", fill(prepare_schema, fields)},
                 {"check_places", fill(check_places, fields)},
                 {"hand_over", fill(hand_over, fields)},
                 {"run", fill(is_distributed ? run_directly : run_as_owner, fields)}});
  return fill(installation_body, fields);
}

}  // namespace icsimp::commands
