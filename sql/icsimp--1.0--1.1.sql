\echo Use "ALTER EXTENSION icsimp UPDATE" to load this file. \quit

-- The form with five arguments stays, since grants and stored functions name it. A call that fits both takes that one,
-- because text is preferred to varchar.
CREATE FUNCTION add_constraint(name text, definition varchar, timing text DEFAULT 'statement',
                               message text DEFAULT NULL, replace boolean DEFAULT false,
                               identity text DEFAULT NULL, gap text DEFAULT NULL,
                               on_violation text DEFAULT 'reject', summarize boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_add_constraint';
COMMENT ON FUNCTION add_constraint(text, varchar, text, text, boolean, text, text, text, boolean)
  IS 'Declares a constraint with further options';
DO $$
DECLARE
  options constant regprocedure =
    'icsimp.add_constraint(text, varchar, text, text, boolean, text, text, text, boolean)';
  allowed oid;
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', options);
  FOR allowed IN SELECT grantee FROM pg_proc, aclexplode(proacl)
                 WHERE oid = 'icsimp.add_constraint(text, text, text, text, boolean)'::regprocedure LOOP
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', options,
                   CASE allowed WHEN 0 THEN 'PUBLIC' ELSE allowed::regrole::text END);
  END LOOP;
  PERFORM set_config('search_path', 'icsimp, pg_temp', true);
END $$;

CREATE FUNCTION describe(name text) RETURNS TABLE (denial int, role text, expression text)
LANGUAGE c STABLE ROWS 5 AS 'MODULE_PATHNAME', 'icsimp_describe';
COMMENT ON FUNCTION describe IS 'What identifies a violation of a constraint, and what may not get worse';
GRANT EXECUTE ON FUNCTION describe TO PUBLIC;

CREATE FUNCTION fails("any") RETURNS boolean LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'icsimp_fails';
COMMENT ON FUNCTION fails IS 'Internal: marks where a test asks whether an expression raises an error';
CREATE FUNCTION attempt(internal) RETURNS void LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_attempt';
COMMENT ON FUNCTION attempt IS 'Internal: evaluates an expression of a test that may raise an error';
GRANT EXECUTE ON FUNCTION fails, attempt TO PUBLIC;

-- A cache, so neither a dump nor the write-ahead log holds it. The library writes it directly, and no statement can.
CREATE UNLOGGED TABLE kept_totals (
  rule oid NOT NULL, hash bigint NOT NULL, stamp bigint NOT NULL, key bytea NOT NULL, tally bytea NOT NULL,
  CONSTRAINT written_only_by_icsimp CHECK (false)
) USING heap WITH (fillfactor = 40);
CREATE INDEX kept_totals_by_group ON kept_totals (rule, hash);
COMMENT ON TABLE kept_totals IS 'Internal: the totals of the constraints that are declared with summarize';
-- Default privileges may have granted some.
DO $$
DECLARE
  allowed oid;
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  FOR allowed IN SELECT DISTINCT grantee FROM pg_class, aclexplode(relacl)
                 WHERE oid = 'icsimp.kept_totals'::regclass AND grantee <> relowner LOOP
    EXECUTE format('REVOKE ALL ON icsimp.kept_totals FROM %s',
                   CASE allowed WHEN 0 THEN 'PUBLIC' ELSE allowed::regrole::text END);
  END LOOP;
  PERFORM set_config('search_path', 'icsimp, pg_temp', true);
END $$;

CREATE FUNCTION totals(name text) RETURNS TABLE (summary int, relation regclass, key text[], rows bigint, sums numeric[])
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_totals';
COMMENT ON FUNCTION totals IS 'The groups whose totals a constraint keeps';
CREATE FUNCTION counted(regclass) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_written';
COMMENT ON FUNCTION counted IS 'Internal: counts a written row in the totals of a constraint';
CREATE FUNCTION keep_totals() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_do_nothing';
COMMENT ON FUNCTION keep_totals IS 'Internal: the body of the triggers that keep totals';
GRANT EXECUTE ON FUNCTION totals, counted, keep_totals TO PUBLIC;

CREATE FUNCTION written(regclass) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_written';
COMMENT ON FUNCTION written IS 'Internal: logs a written row for a constraint';
GRANT EXECUTE ON FUNCTION written TO PUBLIC;

CREATE FUNCTION alter_constraint(name text, timing text DEFAULT NULL, message text DEFAULT NULL,
                                 on_violation text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_alter_constraint';
COMMENT ON FUNCTION alter_constraint IS 'Changes the options of a constraint that are given';
CREATE FUNCTION options(name text DEFAULT NULL)
RETURNS TABLE (name regclass, timing text, message text, identity text, gap text, on_violation text, summarize boolean)
LANGUAGE c STABLE ROWS 20 AS 'MODULE_PATHNAME', 'icsimp_options';
COMMENT ON FUNCTION options IS 'The options that a constraint has now';

CREATE FUNCTION list_statistics()
RETURNS TABLE (name regclass, checks bigint, rejections bigint, warnings bigint, total_time double precision)
LANGUAGE c ROWS 20 AS 'MODULE_PATHNAME', 'icsimp_list_statistics';
COMMENT ON FUNCTION list_statistics IS 'The rows of icsimp.stat_constraints';
CREATE VIEW stat_constraints AS SELECT * FROM list_statistics();
COMMENT ON VIEW stat_constraints IS 'What each constraint has done and cost, over all connections';
CREATE FUNCTION reset_statistics(name text DEFAULT NULL)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_reset_statistics';
COMMENT ON FUNCTION reset_statistics IS 'Sets the statistics of one constraint, or of all that the caller owns, to zero';
GRANT SELECT ON stat_constraints TO PUBLIC;
GRANT EXECUTE ON FUNCTION alter_constraint, options, list_statistics, reset_statistics TO PUBLIC;

-- Makes each violations view obey the row security of its tables, adds the triggers that look for rows on which a rule
-- fails, and warns of functions that read tables.
CREATE FUNCTION upgrade_to_1_1() RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_upgrade_to_1_1';
SELECT upgrade_to_1_1();
DROP FUNCTION upgrade_to_1_1();

CREATE FUNCTION import_denials(relation regclass, denials bytea)
RETURNS SETOF regclass LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_import_denial_bytes';
COMMENT ON FUNCTION import_denials(regclass, bytea) IS 'Declares a constraint for each line of a UTF-8 or UTF-16 file';
GRANT EXECUTE ON FUNCTION import_denials(regclass, bytea) TO PUBLIC;

COMMENT ON FUNCTION execute(text) IS 'Runs CREATE ASSERTION, ALTER ASSERTION and DROP ASSERTION statements';

CREATE FUNCTION repairs(name text DEFAULT NULL, method text DEFAULT 'update')
RETURNS TABLE (relation regclass, key jsonb, "column" text, old_value text, new_value text, confidence double precision,
               reason text)
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_repairs';
COMMENT ON FUNCTION repairs IS 'The updates or deletions that would remove old violations';
CREATE FUNCTION repair_script(name text DEFAULT NULL, method text DEFAULT 'update',
                              min_confidence double precision DEFAULT NULL)
RETURNS text LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_repair_script';
COMMENT ON FUNCTION repair_script IS 'SQL that applies the repairs as one change';
CREATE FUNCTION distance(name text DEFAULT NULL) RETURNS TABLE (deletions bigint, lower_bound bigint)
LANGUAGE c STABLE ROWS 1 AS 'MODULE_PATHNAME', 'icsimp_distance';
COMMENT ON FUNCTION distance IS 'The fewest rows whose deletion leaves no violation';
CREATE FUNCTION answers(query text) RETURNS TABLE (answer jsonb, trust text)
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_answers';
COMMENT ON FUNCTION answers IS 'The answers of a query, each with how far it can be trusted';
CREATE FUNCTION report(name text DEFAULT NULL) RETURNS text LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_report';
COMMENT ON FUNCTION report IS 'An HTML page on the violations and their repairs';
CREATE FUNCTION fingerprint(record) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'icsimp_fingerprint';
COMMENT ON FUNCTION fingerprint IS 'Internal: a hash by which a repair script knows that a row has not changed';
CREATE FUNCTION repaired(found bigint, wanted bigint) RETURNS bigint
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_repaired';
COMMENT ON FUNCTION repaired IS 'Internal: fails a repair script that has not found all its rows';
GRANT EXECUTE ON FUNCTION repairs, repair_script, distance, answers, report, fingerprint, repaired TO PUBLIC;

CREATE FUNCTION export(name text DEFAULT NULL, schema text DEFAULT 'icsimp_export', distributed_by text DEFAULT NULL)
RETURNS text LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_export';
COMMENT ON FUNCTION export IS 'Plain SQL and PL/pgSQL that enforces the constraints on a server without icsimp';
GRANT EXECUTE ON FUNCTION export TO PUBLIC;
