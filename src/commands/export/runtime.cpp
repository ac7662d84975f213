#include "commands/export/runtime.h"

#include "logic/shapes/rows.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

constexpr const char* shared_tables = R"(
IF to_regclass('pg_dist_partition') IS NOT NULL THEN
  IF EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = to_regclass({schema_text} || '.icsimp$pending')
             OR logicalrelid IN (SELECT relation FROM (VALUES {tables}) own (relation))) THEN
    RAISE feature_not_supported USING MESSAGE = 'this script is not for tables that Citus manages',
      HINT = 'Export with distributed_by. Rules on other tables need a schema of their own.';
  END IF;
END IF;
IF to_regclass({schema_text} || '.icsimp$turns') IS NULL THEN
  -- Writers that could clash update the same row. Unlike a lock, that also stops one whose snapshot is too old.
  CREATE UNLOGGED TABLE {schema}.icsimp$turns (id bigint PRIMARY KEY, holder xid8 NOT NULL) WITH (fillfactor = 50);
  -- The rules that a transaction has to judge at its end, and one row with no name that fires the trigger.
  -- Like the logs, it is empty once that has committed.
  CREATE UNLOGGED TABLE {schema}.icsimp$pending (
    holder xid8, judge name, is_due boolean NOT NULL DEFAULT false, PRIMARY KEY (holder, judge));
  CREATE UNLOGGED SEQUENCE {schema}.icsimp$steps;
END IF;
-- A prepared transaction must keep its turns through a crash.
IF current_setting('max_prepared_transactions') <> '0' THEN
  ALTER TABLE {schema}.icsimp$turns SET LOGGED;
END IF;)";

constexpr const char* first_trigger = R"(
IF NOT EXISTS (SELECT FROM pg_trigger
               WHERE tgrelid = to_regclass({schema_text} || '.icsimp$pending') AND tgname = 'icsimp$judge') THEN
  CREATE CONSTRAINT TRIGGER icsimp$judge AFTER INSERT OR UPDATE ON {schema}.icsimp$pending
    INITIALLY DEFERRED FOR EACH ROW{judged_rows} EXECUTE FUNCTION {schema}.icsimp$judge();
END IF;)";

const std::vector<SharedFunction> server_functions{
    {"Notes whether a transaction changes one row or many. One row can take its turns at once, with no deadlock.",
     R"(icsimp$note(source oid, place tid, is_deleted boolean) RETURNS boolean LANGUAGE plpgsql)", R"(
BEGIN
  RETURN pg_catalog.set_config('icsimp_export.rows',
    CASE WHEN pg_catalog.current_setting('icsimp_export.rows', true)
              OPERATOR(pg_catalog.<>) ALL (ARRAY['', pg_catalog.concat(source, place, is_deleted)])
         THEN 'many' ELSE pg_catalog.concat(source, place, is_deleted) END, true) IS NOT NULL;
END)"},
    {"", R"(icsimp$take_turns(ids bigint[]) RETURNS void LANGUAGE plpgsql)", R"(
BEGIN
  INSERT INTO {schema}.icsimp$turns AS turn
  SELECT DISTINCT id, pg_current_xact_id() FROM unnest(ids) id ORDER BY id
  ON CONFLICT (id) DO UPDATE SET holder = excluded.holder WHERE turn.holder <> excluded.holder;
END)"},
    {"", R"(icsimp$request(wanted name) RETURNS void LANGUAGE plpgsql)", R"(
BEGIN
  INSERT INTO {schema}.icsimp$pending
  SELECT pg_current_xact_id(), judge FROM (VALUES (wanted), ('')) rows (judge)
  WHERE set_config('icsimp_export.rows', 'many', true) IS NOT NULL
  ON CONFLICT DO NOTHING;
END)"},
    {"Queues itself once more, so that it runs at commit, after all row triggers. All writers take the rules in one "
     "order.",
     R"(icsimp$judge() RETURNS trigger LANGUAGE plpgsql
  SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off)",
     R"(
DECLARE
  is_early boolean := pg_trigger_depth() > 1;
  chosen name;
BEGIN
  IF is_early THEN
    SET CONSTRAINTS {schema}.icsimp$judge DEFERRED;
  END IF;
  IF is_early OR NOT NEW.is_due THEN
    UPDATE {schema}.icsimp$pending SET is_due = NOT is_early WHERE holder = NEW.holder AND judge = NEW.judge;
    RETURN NULL;
  END IF;
  FOR chosen IN WITH taken AS (DELETE FROM {schema}.icsimp$pending WHERE holder = NEW.holder RETURNING judge)
                SELECT judge FROM taken WHERE judge <> '' ORDER BY judge LOOP
    EXECUTE format('SELECT %I.%I()', TG_TABLE_SCHEMA, chosen);
  END LOOP;
  RETURN NULL;
END)"},
    {"A number for the statement at hand, which grows within a transaction.",
     R"(icsimp$step() RETURNS numeric LANGUAGE plpgsql)", R"(
DECLARE
  steps regclass := {schema_text} || '.icsimp$steps';
  sent numeric := extract(epoch FROM statement_timestamp()) * 1e25;
BEGIN
  RETURN sent + currval(steps);
EXCEPTION WHEN object_not_in_prerequisite_state THEN
  RETURN sent + nextval(steps);
END)"},
    {"", R"(icsimp$next_step() RETURNS trigger LANGUAGE plpgsql
  SECURITY DEFINER SET search_path = pg_catalog, pg_temp)",
     R"(
BEGIN
  PERFORM nextval({schema_text} || '.icsimp$steps');
  RETURN NULL;
END)"},
};

const std::vector<SharedFunction> shared_functions{
    {"Tells values apart exactly, whatever the writer has set.",
     R"(icsimp$image(value anyelement) RETURNS bytea LANGUAGE plpgsql STABLE STRICT
  SET TimeZone = 'UTC' SET DateStyle = 'ISO' SET IntervalStyle = 'postgres' SET bytea_output = 'hex' SET lc_monetary = 'C')",
     R"(
BEGIN
  RETURN sha256(convert_to(value::text, getdatabaseencoding()));
END)"},
    {"Whether an error comes from a row's values.",
     R"(icsimp$is_about_a_row(state text) RETURNS boolean LANGUAGE sql IMMUTABLE)", R"(
SELECT state = '42601' OR left(state, 2) NOT IN ('08', '25', '3F', '40', '42', '53', '54', '55', '57', '58', 'XX'))"},
    {"", R"(icsimp$shown(value anyelement) RETURNS text LANGUAGE sql STABLE)", R"(
SELECT CASE WHEN num_nulls(value) = 1 THEN 'null'
            WHEN length(concat(value)) > 200 THEN left(concat(value), 200) || '...' ELSE concat(value) END)"},
    {"Whether the writer could read these tables anyway. With NULL, whether it has the owner's rights.",
     R"(icsimp$may_see(tables regclass[]) RETURNS boolean LANGUAGE sql STABLE)", R"(
SELECT pg_has_role(writer, current_user, 'USAGE')
       OR tables IS NOT NULL AND NOT EXISTS (
         SELECT FROM pg_class WHERE oid = ANY (tables) AND (relrowsecurity OR NOT has_table_privilege(writer, oid, 'SELECT')
                                                            OR NOT has_schema_privilege(writer, relnamespace, 'USAGE')))
FROM coalesce(nullif(current_setting('role'), 'none'), session_user) writer)"},
    {"The rules in this schema. The names of each one's objects start with its prefix.",
     R"(icsimp$rules(wanted text, OUT rule text, OUT prefix text, OUT families regclass[], OUT turns bigint[])
  RETURNS SETOF record LANGUAGE plpgsql)",
     R"(
BEGIN
  FOR prefix IN SELECT left(relname, -7) FROM pg_class WHERE relname LIKE '%$summary'
                AND relnamespace = to_regnamespace({schema_text}) ORDER BY relname LOOP
    EXECUTE format('TABLE %s.%I', {schema_text}, prefix || 'summary') INTO rule, families, turns;
    IF rule = wanted OR wanted IS NULL THEN
      RETURN NEXT;
    END IF;
  END LOOP;
END)"},
    {"Run this after a load with triggers off, and after adding a partition or a child.",
     R"(rebuild(name text DEFAULT NULL) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp{settings})",
     R"(
DECLARE
  exported record;
  command text;
BEGIN
  FOR exported IN SELECT * FROM {schema}.icsimp$rules(name) LOOP
    FOR command IN
      WITH RECURSIVE family (root, member) AS (
        SELECT root, root::oid FROM unnest(exported.families) root
        UNION SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = member)
      SELECT DISTINCT ON (member, tgname) overlay(definition PLACING ' ON ' || member::regclass
        FROM strpos(substr(definition, start), ' ON ' || root) + start - 1 FOR length(' ON ' || root))
      FROM family JOIN pg_trigger own ON tgrelid = root, pg_get_triggerdef(own.oid) definition,
           LATERAL (SELECT strpos(definition, quote_ident(tgname)) + length(quote_ident(tgname)) AS start) after_name
      WHERE starts_with(tgname, exported.prefix)
        AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = member AND tgname = own.tgname AND tgfoid = own.tgfoid)
    LOOP
      EXECUTE command;
    END LOOP;
    -- A statement may also begin at a parent, or at a table whose foreign keys cascade.
    FOR command IN
      WITH RECURSIVE origin (id) AS (
        SELECT tgrelid FROM pg_trigger WHERE starts_with(tgname, exported.prefix) AND tgname ~ '_step$'
          AND tgfoid = to_regproc({schema_text} || '.icsimp$next_step')
        UNION SELECT source FROM origin JOIN (
          SELECT inhrelid, inhparent FROM pg_inherits UNION SELECT conrelid, confrelid FROM pg_constraint
          WHERE contype = 'f' AND concat(confupdtype, confdeltype) ~ '[cnd]') link (id, source) USING (id))
      SELECT format('CREATE TRIGGER %I BEFORE INSERT OR UPDATE OR DELETE ON %s WHEN (pg_trigger_depth() = 0) '
                    'EXECUTE FUNCTION %s.icsimp$next_step()', exported.prefix || 'step', id::regclass, {schema_text})
      FROM origin JOIN pg_class ON oid = id
      WHERE pg_has_role((SELECT proowner FROM pg_proc WHERE oid = to_regproc({schema_text} || '.icsimp$next_step')),
                        relowner, 'USAGE') AND NOT EXISTS (
        SELECT FROM pg_trigger WHERE tgrelid = id AND starts_with(tgname, exported.prefix) AND tgname ~ 'step$')
    LOOP
      EXECUTE command;
    END LOOP;
    -- The TRIGGER privilege lets a role replace any trigger but a constraint trigger, which not all can be.
    SELECT format('REVOKE TRIGGER ON %s FROM %s', tgrelid::regclass, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    INTO command FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid, aclexplode(relacl)
    WHERE starts_with(tgname, exported.prefix) AND tgconstraint = 0 AND encode(tgargs, 'escape') <> 'lenient\000'
      AND privilege_type = 'TRIGGER' AND (grantee = 0 OR NOT pg_has_role(grantee, relowner, 'MEMBER'));
    IF FOUND THEN
      RAISE insufficient_privilege USING HINT = format('Run %s.', command),
        MESSAGE = format('a role with the TRIGGER privilege could switch off constraint "%s"', exported.rule);
    END IF;
    -- So that no transaction commits on a snapshot from before the load.
    {renewal}
  END LOOP;
END)"},
    {"Removes one rule, or all.", R"(remove(name text DEFAULT NULL, keep_views boolean DEFAULT false) RETURNS void
  LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning{settings})",
     R"(
DECLARE
  exported record;
  command text;
BEGIN
  FOR exported IN SELECT * FROM {schema}.icsimp$rules(name) LOOP
    FOREACH command IN ARRAY ARRAY(
      SELECT format('DROP TRIGGER IF EXISTS %I ON %s', tgname, tgrelid::regclass)
      FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid JOIN pg_class ON pg_class.oid = tgrelid
      WHERE pronamespace = to_regnamespace({schema_text}) AND starts_with(tgname, exported.prefix) AND tgparentid = 0
      UNION ALL
      SELECT format('DROP FUNCTION %s CASCADE', oid::regprocedure) FROM pg_proc
      WHERE pronamespace = to_regnamespace({schema_text}) AND starts_with(proname, exported.prefix)
      UNION ALL
      SELECT format('DROP %s IF EXISTS %s CASCADE', CASE relkind WHEN 'v' THEN 'VIEW' ELSE 'TABLE' END, oid::regclass)
      FROM pg_class WHERE relnamespace = to_regnamespace({schema_text}) AND starts_with(relname, exported.prefix)
        AND relkind IN ('v', 'r'))
    LOOP
      EXECUTE command;
    END LOOP;
    DELETE FROM {schema}.icsimp$turns WHERE id = ANY (exported.turns);
    IF NOT keep_views THEN
      EXECUTE format('DROP VIEW IF EXISTS %s.%I', {schema_text}, exported.rule);
    END IF;
  END LOOP;
END)"},
    {"Makes a violations view. An older one keeps its grants, unless its columns differ.",
     R"(icsimp$show(rule text, query text) RETURNS void LANGUAGE plpgsql)", R"(
DECLARE
  view text := format('VIEW %s.%I', {schema_text}, rule);
BEGIN
  EXECUTE format('CREATE OR REPLACE %s WITH (security_invoker) AS %s', view, query);
EXCEPTION WHEN invalid_table_definition THEN
  EXECUTE format('DROP %s; CREATE %1$s WITH (security_invoker) AS %s', view, query);
END)"},
    {"Takes back what default privileges have given away. Writers need only the functions that WHEN clauses call.",
     R"(icsimp$protect() RETURNS void LANGUAGE plpgsql)", R"(
DECLARE
  command text;
BEGIN
  FOR command IN
    SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', object, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM (SELECT 'TABLE ' || oid::regclass, relacl, relowner FROM pg_class
          WHERE relnamespace = to_regnamespace({schema_text}) AND EXISTS (
            SELECT FROM (SELECT prefix FROM {schema}.icsimp$rules(NULL) UNION SELECT 'icsimp$') own
            WHERE starts_with(relname, prefix))
          UNION ALL
          SELECT 'FUNCTION ' || oid::regprocedure, coalesce(proacl, acldefault('f', proowner)), proowner FROM pg_proc
          WHERE pronamespace = to_regnamespace({schema_text}) AND proname LIKE '%$%'
            AND (prorettype = 'trigger'::regtype OR proname LIKE '%$judge')
         ) objects (object, grants, owner), aclexplode(grants)
    WHERE grantee <> owner
  LOOP
    EXECUTE command;
  END LOOP;
  GRANT EXECUTE ON FUNCTION {schema}.{open_function} TO PUBLIC;
END)"},
};

}  // namespace

const Platform& one_server() {
  static const Platform platform{shared_tables,
                                 server_functions,
                                 " WHEN (NEW.judge = '')",
                                 "icsimp$note",
                                 "",
                                 R"(PERFORM {schema}.icsimp$take_turns(exported.turns);)"};
  return platform;
}

std::string shared_objects(const std::string& schema, const Platform& platform, Fields fields) {
  fields.insert({{"schema", pg::quoted(schema)},
                 {"schema_text", logic::quoted_text(pg::quoted(schema))},
                 {"judged_rows", platform.judged_rows},
                 {"open_function", platform.open_function},
                 {"settings", platform.settings}});
  fields["renewal"] = fill(platform.renewal, fields);
  std::vector<std::string> parts{fill(platform.preparation, fields)};
  for (const auto* functions : {&platform.functions, &shared_functions}) {
    for (const SharedFunction& function : *functions) {
      parts.push_back(as_lines({as_comment(function.purpose),
                                "CREATE OR REPLACE FUNCTION " + pg::quoted(schema) + "." + fill(function.head, fields) +
                                    " AS " + dollar_quoted(fill(function.body, fields), "") + ";"}));
    }
  }
  parts.push_back(fill(first_trigger, fields));
  return as_paragraphs(parts);
}

}  // namespace icsimp::commands
