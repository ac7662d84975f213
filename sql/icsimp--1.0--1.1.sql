\echo Use "ALTER EXTENSION icsimp UPDATE" to load this file. \quit

-- The form with five arguments stays, since grants and stored functions name it. A call that fits both takes that one,
-- because text is preferred to varchar.
CREATE FUNCTION add_constraint(name text, definition varchar, timing text DEFAULT 'statement',
                               message text DEFAULT NULL, replace boolean DEFAULT false,
                               identity text DEFAULT NULL, gap text DEFAULT NULL, summarize boolean DEFAULT false)
RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_add_constraint';
COMMENT ON FUNCTION add_constraint(text, varchar, text, text, boolean, text, text, boolean)
  IS 'Declares a constraint with further options';
DO $$
DECLARE
  options constant regprocedure = 'icsimp.add_constraint(text, varchar, text, text, boolean, text, text, boolean)';
  allowed oid;
BEGIN
  EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', options);
  FOR allowed IN SELECT grantee FROM pg_proc, aclexplode(proacl)
                 WHERE oid = 'icsimp.add_constraint(text, text, text, text, boolean)'::regprocedure LOOP
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', options,
                   CASE allowed WHEN 0 THEN 'PUBLIC' ELSE allowed::regrole::text END);
  END LOOP;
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
  FOR allowed IN SELECT DISTINCT grantee FROM pg_class, aclexplode(relacl)
                 WHERE oid = 'icsimp.kept_totals'::regclass AND grantee <> relowner LOOP
    EXECUTE format('REVOKE ALL ON icsimp.kept_totals FROM %s',
                   CASE allowed WHEN 0 THEN 'PUBLIC' ELSE allowed::regrole::text END);
  END LOOP;
END $$;

CREATE FUNCTION totals(name text) RETURNS TABLE (summary int, relation regclass, key text[], rows bigint, sums numeric[])
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'icsimp_totals';
COMMENT ON FUNCTION totals IS 'The groups whose totals a constraint keeps';
CREATE FUNCTION added(regclass, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_added';
COMMENT ON FUNCTION added IS 'Internal: adds an inserted row to the totals of a constraint';
CREATE FUNCTION moved(regclass, record, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_moved';
COMMENT ON FUNCTION moved IS 'Internal: counts an updated row in the totals of a constraint';
CREATE FUNCTION subtracted(regclass, record) RETURNS boolean LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'icsimp_subtracted';
COMMENT ON FUNCTION subtracted IS 'Internal: takes a deleted row from the totals of a constraint';
CREATE FUNCTION keep_totals() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_do_nothing';
COMMENT ON FUNCTION keep_totals IS 'Internal: the body of the triggers that keep totals';
GRANT EXECUTE ON FUNCTION totals, added, moved, subtracted, keep_totals TO PUBLIC;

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
