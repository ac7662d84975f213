-- missing_indexes gives advice that can be run as it is.
BEGIN;
\ir helpers.psql

CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE "Child" (id int PRIMARY KEY, "Parent" int, email text);
CALL declare_rule('orphan', '<- "Child"(_, P, _), not parent(P)');
CALL declare_rule('one_email', '<- "Child"(A, _, E), "Child"(B, _, F), lower(E) = lower(F), A < B');
CALL declare_rule('positive', '<- parent(Id), Id < 0');

CREATE TEMP TABLE advice AS SELECT * FROM icsimp.missing_indexes();
SELECT is((SELECT count(*) FROM advice WHERE reason <> ''), 2::bigint, 'two indexes are missing, each with a reason');
SELECT matches((SELECT statement FROM icsimp.missing_indexes('orphan')), '^CREATE INDEX .*"Child" .*\("Parent"\)',
               'deleting a parent looks for its children');
SELECT matches((SELECT statement FROM icsimp.missing_indexes('one_email')), 'lower\(.*email',
               'a join on an expression needs an index on it');
SELECT is_empty($$SELECT * FROM icsimp.missing_indexes('positive')$$, 'a rule about one row needs none');

CREATE INDEX ON "Child" ("Parent") WHERE id > 100;
CREATE INDEX ON "Child" (email, "Parent");
SELECT isnt_empty($$SELECT * FROM icsimp.missing_indexes('orphan')$$, 'indexes that the test cannot use do not count');

SELECT lives_ok(statement, statement) FROM advice;
SELECT is_empty('SELECT * FROM icsimp.missing_indexes()', 'once the advice is applied, none is left');

CREATE TABLE note (kind text, target text);
INSERT INTO note VALUES ('doc', 'not a number');
CALL declare_rule('by_case', $$SELECT * FROM note WHERE
  CASE kind WHEN 'parent' THEN NOT EXISTS (SELECT FROM parent WHERE id = target::int) END$$);
CALL declare_rule('by_and', $$SELECT * FROM note WHERE
  kind = 'child' AND NOT EXISTS (SELECT FROM "Child" WHERE id = target::int)$$);
CALL declare_rule('by_left_join', $$SELECT p.id FROM parent p
  LEFT JOIN note n ON n.target ~ '^[0-9]+$' AND n.target::bigint = p.id WHERE n.target IS NULL$$);
CALL declare_rule('by_self_join', $$SELECT 1 FROM "Child" a JOIN "Child" b ON a.id < b.id AND a.email::int = b.email::int
  WHERE a.email ~ '^[0-9]+$' AND b.email ~ '^[0-9]+$'$$);
CREATE TEMP TABLE guarded_advice AS SELECT * FROM icsimp.missing_indexes();
SELECT is((SELECT count(*) FROM guarded_advice), 4::bigint, 'each guarded cast needs an index');
SELECT lives_ok(statement, 'which can be built: ' || statement) FROM guarded_advice;
SELECT is_empty('SELECT * FROM icsimp.missing_indexes()', 'and which the tests use');

SELECT * FROM finish();
ROLLBACK;
