-- The interface has the documented names and arguments, and describes itself.
BEGIN;
\ir helpers.psql

SELECT is((SELECT extversion FROM pg_extension WHERE extname = 'icsimp'), '1.2', 'the version');
SELECT has_view('icsimp', 'constraints', 'the constraints view');

SELECT ok(EXISTS (SELECT FROM pg_proc WHERE pronamespace = 'icsimp'::regnamespace AND proname = name
                  AND starts_with(pg_get_function_arguments(oid), arguments)), format('%s(%s)', name, arguments))
FROM (VALUES
  ('add_constraint', $$name text, definition text, timing text DEFAULT 'statement'::text, $$
                     || 'message text DEFAULT NULL::text, replace boolean DEFAULT false'),
  ('drop_constraint', 'name text, if_exists boolean DEFAULT false'),
  ('disable_constraint', 'name text'),
  ('enable_constraint', 'name text'),
  ('explain', 'name text'),
  ('simplify', 'change text'),
  ('pretest', 'change text'),
  ('measure', 'name text DEFAULT NULL::text'),
  ('offenders', 'name text DEFAULT NULL::text'),
  ('missing_indexes', 'name text DEFAULT NULL::text'),
  ('import_denials', 'relation regclass, denials text'),
  ('execute', 'ddl text')) AS functions (name, arguments);

SELECT is_empty($$SELECT oid::regprocedure FROM pg_proc
                  WHERE pronamespace = 'icsimp'::regnamespace AND obj_description(oid, 'pg_proc') IS NULL$$,
                'every function has a comment');

SELECT * FROM finish();
ROLLBACK;
