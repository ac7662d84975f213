\echo Use "ALTER EXTENSION icsimp UPDATE" to load this file. \quit

SET LOCAL search_path = pg_catalog, pg_temp;

-- Release 1.1 could store wrong totals. Each group is read again when a write next needs it.
TRUNCATE icsimp.kept_totals;

CREATE UNLOGGED TABLE icsimp.renewals (
  rule oid NOT NULL, number bigint NOT NULL,
  CONSTRAINT written_only_by_icsimp CHECK (false)
) USING heap;
COMMENT ON TABLE icsimp.renewals IS 'Internal: what tells the present totals of a constraint from outdated ones';

-- pg_read_all_data and pg_write_all_data need no grant. With no policy, row security shows them no row.
ALTER TABLE icsimp.kept_totals ENABLE ROW LEVEL SECURITY;
ALTER TABLE icsimp.renewals ENABLE ROW LEVEL SECURITY;
-- A role with BYPASSRLS passes that, but must not change a verdict either.
CREATE RULE written_only_by_icsimp AS ON DELETE TO icsimp.kept_totals DO INSTEAD NOTHING;
CREATE RULE written_only_by_icsimp AS ON DELETE TO icsimp.renewals DO INSTEAD NOTHING;

-- Only a superuser may put objects into the schema. Default privileges may have opened it, and the new table.
DO $$
DECLARE
  revocation text;
  stranger text;
BEGIN
  SELECT pg_describe_object(classid, objid, 0) INTO stranger FROM pg_depend d
  WHERE refclassid = 'pg_namespace'::regclass AND refobjid = 'icsimp'::regnamespace
    AND classid NOT IN ('pg_extension'::regclass, 'pg_default_acl'::regclass)
    AND NOT EXISTS (SELECT FROM pg_depend m JOIN pg_extension e ON e.oid = m.refobjid AND e.extname = 'icsimp'
                    WHERE (m.classid, m.objid, m.deptype) = (d.classid, d.objid, 'e'));
  IF FOUND THEN
    RAISE insufficient_privilege USING
      MESSAGE = format('%s is in schema "icsimp", but is no part of the extension', stranger),
      HINT = 'It could take the place of one. Drop it, or move it to another schema.';
  END IF;
  IF NOT (SELECT rolsuper FROM pg_namespace JOIN pg_roles r ON r.oid = nspowner WHERE nspname = 'icsimp') THEN
    RAISE WARNING 'schema "icsimp" now belongs to %', current_user;
    ALTER SCHEMA icsimp OWNER TO CURRENT_USER;
  END IF;
  FOR revocation IN
    SELECT DISTINCT format('REVOKE %s FROM %s CASCADE', what,
                           CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
    FROM (SELECT 'CREATE ON SCHEMA icsimp', nspacl, nspowner FROM pg_namespace WHERE nspname = 'icsimp'
          UNION ALL
          SELECT 'ALL ON icsimp.renewals', relacl, relowner FROM pg_class WHERE oid = 'icsimp.renewals'::regclass)
         AS object (what, acl, owner), aclexplode(acl)
    WHERE grantee <> owner
  LOOP
    EXECUTE revocation;
  END LOOP;
END $$;

-- Takes default privileges off the violations views, and names each stored rule that would now be refused.
CREATE FUNCTION icsimp.upgrade_to_1_2() RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'icsimp_upgrade_to_1_2';
SELECT icsimp.upgrade_to_1_2();
DROP FUNCTION icsimp.upgrade_to_1_2();
