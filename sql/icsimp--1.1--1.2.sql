\echo Use "ALTER EXTENSION icsimp UPDATE" to load this file. \quit

-- Release 1.1 could store wrong totals. Each group is read again when a write next needs it.
TRUNCATE kept_totals;

CREATE UNLOGGED TABLE renewals (
  rule oid NOT NULL, number bigint NOT NULL,
  CONSTRAINT written_only_by_icsimp CHECK (false)
) USING heap;
COMMENT ON TABLE renewals IS 'Internal: what tells the present totals of a constraint from outdated ones';
-- Default privileges may have granted some.
DO $$
DECLARE
  allowed oid;
BEGIN
  FOR allowed IN SELECT DISTINCT grantee FROM pg_class, aclexplode(relacl)
                 WHERE oid = 'icsimp.renewals'::regclass AND grantee <> relowner LOOP
    EXECUTE format('REVOKE ALL ON icsimp.renewals FROM %s',
                   CASE allowed WHEN 0 THEN 'PUBLIC' ELSE allowed::regrole::text END);
  END LOOP;
END $$;
