-- CREATE ASSERTION and DROP ASSERTION.
BEGIN;
\ir helpers.psql

CREATE TABLE t (x int);
CREATE SCHEMA app;

SELECT lives_ok($ddl$SELECT icsimp.execute($$
  -- One of each timing.
  CREATE ASSERTION not_one CHECK (NOT EXISTS (SELECT FROM t WHERE x = 1)) NOT DEFERRABLE;
  create assertion app."Not Two" check (not exists (select from t where x = 2)) initially immediate deferrable;
  CREATE ASSERTION not_three CHECK (3 NOT IN (SELECT x FROM t)) DEFERRABLE INITIALLY DEFERRED;
$$)$ddl$, 'runs several statements');
SELECT bag_eq('SELECT name::text, timing FROM icsimp.constraints',
              $$VALUES ('not_one', 'statement'), ('app."Not Two"', 'deferrable'), ('not_three', 'deferred')$$,
              'characteristics become timings');
SELECT is((SELECT definition FROM icsimp.constraints WHERE timing = 'deferred'), 'CHECK (3 NOT IN (SELECT x FROM t))',
          'the definition is the CHECK clause');
SELECT rejects('INSERT INTO t VALUES (1)');
SELECT rejects('INSERT INTO t VALUES (2)');
SELECT accepts('INSERT INTO t VALUES (3)');
SELECT rejects('SET CONSTRAINTS not_three IMMEDIATE');
DELETE FROM t;
SET CONSTRAINTS ALL IMMEDIATE;

SELECT fails_with(state, format('SELECT icsimp.execute(%L)', ddl))
FROM (VALUES ('42601', ''),
             ('42601', 'DROP TABLE t'),
             ('42601', 'CREATE ASSERTION n CHECK (EXISTS (TABLE t)) NOT DEFERRABLE INITIALLY DEFERRED'),
             ('42710', 'CREATE ASSERTION not_one CHECK (EXISTS (TABLE t))'),
             ('42704', 'DROP ASSERTION nosuch'),
             ('42P01', 'DROP ASSERTION not_one; CREATE ASSERTION n CHECK (EXISTS (TABLE nosuch))')) AS bad (state, ddl);
SELECT is((SELECT count(*) FROM icsimp.constraints), 3::bigint, 'a failed script changes nothing');

CREATE VIEW report AS SELECT count(*) FROM not_one;
SELECT fails_with('2BP01', $$SELECT icsimp.execute('DROP ASSERTION not_one RESTRICT')$$);
SELECT lives_ok($$SELECT icsimp.execute('DROP ASSERTION not_one CASCADE')$$, 'CASCADE drops');
SELECT hasnt_view('report', 'and takes dependent views along');
SELECT lives_ok($$SELECT icsimp.execute(
  'DROP ASSERTION IF EXISTS not_one; DROP ASSERTION app."Not Two"; DROP ASSERTION IF EXISTS not_three')$$,
  'IF EXISTS skips what is missing');
SELECT accepts('INSERT INTO t VALUES (1), (2), (3)', 'nothing is enforced any more');

SELECT * FROM finish();
ROLLBACK;
