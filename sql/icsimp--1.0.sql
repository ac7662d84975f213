\echo Use "CREATE EXTENSION icsimp" to load this file. \quit

-- Whoever can create objects in this schema can put an overload in the way of a superuser's call. So each block of these
-- scripts takes it off the search path. A restore, known by its turning row security off, has just created the schema.
DO $$
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  IF EXISTS (SELECT FROM pg_namespace n JOIN pg_roles r ON r.oid = nspowner, pg_settings s
             WHERE nspname = 'icsimp' AND NOT rolsuper
               AND s.name = 'row_security' AND (s.setting, s.source) <> ('off', 'session'))
     OR EXISTS (SELECT FROM pg_depend
                WHERE refclassid = 'pg_namespace'::regclass AND refobjid = 'icsimp'::regnamespace
                  AND classid NOT IN ('pg_extension'::regclass, 'pg_default_acl'::regclass)) THEN
    RAISE insufficient_privilege USING
      MESSAGE = 'schema "icsimp" is not empty, or belongs to a role that is no superuser',
      HINT = 'Drop or rename that schema. CREATE EXTENSION makes its own.';
  END IF;
  PERFORM set_config('search_path', 'icsimp, pg_temp', true);
END $$;

-- Declaring and removing constraints

CREATE FUNCTION add_constraint(name text, definition text, timing text DEFAULT 'statement',
                               message text DEFAULT NULL, replace boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_add_constraint';
COMMENT ON FUNCTION add_constraint IS 'Declares a constraint, and a view of that name that lists its violations';

CREATE FUNCTION drop_constraint(name text, if_exists boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_drop_constraint';
COMMENT ON FUNCTION drop_constraint IS 'Removes a constraint, with its view and triggers';

CREATE FUNCTION disable_constraint(name text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_disable_constraint';
COMMENT ON FUNCTION disable_constraint IS 'Stops enforcing a constraint';

CREATE FUNCTION enable_constraint(name text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_enable_constraint';
COMMENT ON FUNCTION enable_constraint IS 'Enforces a constraint again, tolerating what came in meanwhile';

CREATE FUNCTION import_denials(relation regclass, denials text)
RETURNS SETOF regclass LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_import_denials';
COMMENT ON FUNCTION import_denials IS 'Declares one constraint for each line such as t1&t2&EQ(t1.a,t2.a)&IQ(t1.b,t2.b)';

CREATE FUNCTION execute(ddl text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_execute';
COMMENT ON FUNCTION execute IS 'Runs CREATE ASSERTION and DROP ASSERTION statements';

-- Looking at constraints, data and changes

CREATE FUNCTION list_constraints()
RETURNS TABLE (name regclass, definition text, timing text, enabled boolean, tables regclass[], message text)
LANGUAGE c STABLE ROWS 20 AS 'MODULE_PATHNAME', 'icsimp_list_constraints';
COMMENT ON FUNCTION list_constraints IS 'The rows of icsimp.constraints';

CREATE VIEW constraints AS SELECT * FROM list_constraints();
COMMENT ON VIEW constraints IS 'All constraints of this database';

CREATE FUNCTION explain(name text)
RETURNS TABLE (relation regclass, operation text, test text, strategy text, denial text, query text)
LANGUAGE c STABLE ROWS 30 AS 'MODULE_PATHNAME', 'icsimp_explain';
COMMENT ON FUNCTION explain IS 'The tests of a constraint for each table and kind of write';

CREATE FUNCTION simplify(change text)
RETURNS TABLE (name regclass, denial text, query text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'icsimp_simplify';
COMMENT ON FUNCTION simplify IS 'The simplified pre-test of a change, one row for each denial';

CREATE FUNCTION pretest(change text)
RETURNS TABLE (name regclass, violation jsonb)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'icsimp_pretest';
COMMENT ON FUNCTION pretest IS 'The violations that a change would add, found without writing';

CREATE FUNCTION measure(name text DEFAULT NULL)
RETURNS TABLE (name regclass, violations bigint, rows_involved bigint, rows_total bigint, share double precision)
LANGUAGE c STABLE ROWS 20 AS 'MODULE_PATHNAME', 'icsimp_measure';
COMMENT ON FUNCTION measure IS 'How many violations there are, and what share of the rows takes part in them';

CREATE FUNCTION offenders(name text DEFAULT NULL)
RETURNS TABLE (relation regclass, "row" jsonb, violations bigint)
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_offenders';
COMMENT ON FUNCTION offenders IS 'The rows that take part in violations, worst first';

CREATE FUNCTION missing_indexes(name text DEFAULT NULL)
RETURNS TABLE (statement text, reason text)
LANGUAGE c STABLE ROWS 10 AS 'MODULE_PATHNAME', 'icsimp_missing_indexes';
COMMENT ON FUNCTION missing_indexes IS 'The indexes that would keep tests from scanning a table';

CREATE FUNCTION session_statistics()
RETURNS TABLE (counter text, value bigint)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME', 'icsimp_session_statistics';
COMMENT ON FUNCTION session_statistics IS 'How often this session has run each kind of test';

-- Internal. Dumps name these functions, so their signatures are part of the stored format.

CREATE FUNCTION declaration() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_do_nothing';
COMMENT ON FUNCTION declaration IS 'Internal: marks a view as a constraint, and holds its options as arguments';

CREATE FUNCTION inserted(regclass, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_inserted';
COMMENT ON FUNCTION inserted IS 'Internal: logs an inserted row for a constraint';

CREATE FUNCTION updated(regclass, record, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_updated';
COMMENT ON FUNCTION updated IS 'Internal: logs an updated row for a constraint';

CREATE FUNCTION deleted(regclass, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_deleted';
COMMENT ON FUNCTION deleted IS 'Internal: logs a deleted row for a constraint';

CREATE FUNCTION after_row() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_do_nothing';
COMMENT ON FUNCTION after_row IS 'Internal: the body of the triggers that log rows';

CREATE FUNCTION before_row() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_before_row';
COMMENT ON FUNCTION before_row IS 'Internal: runs the pre-test of a row';

CREATE FUNCTION before_truncate() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_before_truncate';
COMMENT ON FUNCTION before_truncate IS 'Internal: keeps the violations before a TRUNCATE';

CREATE FUNCTION deferral() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_deferral';
COMMENT ON FUNCTION deferral IS 'Internal: the body of the trigger that SET CONSTRAINTS acts on';

CREATE FUNCTION image("any") RETURNS bytea LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'icsimp_image';
COMMENT ON FUNCTION image IS 'Internal: the bytes of a value, to compare types that have no equality';

CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_on_ddl';
COMMENT ON FUNCTION on_ddl IS 'Internal: keeps constraints whole while their tables are altered';

CREATE EVENT TRIGGER icsimp_ddl_start ON ddl_command_start EXECUTE FUNCTION on_ddl();
CREATE EVENT TRIGGER icsimp_ddl_end ON ddl_command_end EXECUTE FUNCTION on_ddl();
CREATE EVENT TRIGGER icsimp_rewrite ON table_rewrite EXECUTE FUNCTION on_ddl();
-- A partition that is made under session_replication_role = replica needs its triggers too.
ALTER EVENT TRIGGER icsimp_ddl_start ENABLE ALWAYS;
ALTER EVENT TRIGGER icsimp_ddl_end ENABLE ALWAYS;
ALTER EVENT TRIGGER icsimp_rewrite ENABLE ALWAYS;

-- Every writer calls the internal functions, and the others check privileges themselves.
GRANT USAGE ON SCHEMA icsimp TO PUBLIC;
GRANT SELECT ON constraints TO PUBLIC;
DO $$
DECLARE
  member regprocedure;
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  FOR member IN SELECT objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
                WHERE classid = 'pg_proc'::regclass AND deptype = 'e' AND e.extname = 'icsimp' LOOP
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', member);
  END LOOP;
  PERFORM set_config('search_path', 'icsimp, pg_temp', true);
END $$;
