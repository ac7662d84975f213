-- The assertion and denial notations.
BEGIN;
\ir helpers.psql

CREATE TABLE staff (id int PRIMARY KEY, role text, pay int);
INSERT INTO staff VALUES (1, 'admin', 10), (2, 'clerk', 999);

CALL declare_rule('staffing', $$
  check (NOT EXISTS (SELECT id FROM staff WHERE pay NOT BETWEEN 1 AND 100)  -- already broken
         AND (EXISTS (SELECT FROM staff WHERE role = 'admin') and (SELECT count(*) FROM staff) < 4)); $$);
SELECT results_eq('SELECT violation FROM staffing', $$VALUES ('{"id": 2}'::jsonb)$$, 'the view shows the violation');
SELECT rejects($$INSERT INTO staff VALUES (3, 'clerk', 0)$$, 'an old violation does not excuse its conjunct');
SELECT rejects('DELETE FROM staff WHERE id = 1', 'nor the others');
SELECT accepts($$INSERT INTO staff VALUES (3, 'clerk', NULL)$$);
SELECT alike((error_of($$INSERT INTO staff VALUES (4, 'clerk', 1)$$)).detail, '%(SELECT count(*) FROM staff) < 4%',
             'a rejection names the conjunct');
SELECT lives_ok($$SELECT icsimp.drop_constraint('staffing')$$, 'an assertion can be dropped');

CALL declare_rule('interns', $$CHECK ((SELECT max(pay) FROM staff WHERE role = 'intern') < 5)$$);
SELECT accepts($$INSERT INTO staff VALUES (4, 'intern', NULL)$$, 'unknown passes');
SELECT rejects('UPDATE staff SET pay = 5 WHERE id = 4', 'false does not');
CALL declare_rule('overpaid', 'CHECK (NOT EXISTS (SELECT id, pay FROM staff WHERE pay > 100))');
SELECT results_eq('SELECT id, pay FROM overpaid', 'VALUES (2, 999)', 'a lone NOT EXISTS keeps its columns');

CREATE TABLE rev (s text, dropped int, r text);
ALTER TABLE rev DROP COLUMN dropped;
CREATE TABLE sub (s text, a text);
CREATE SCHEMA app;
CREATE TABLE app."Excused" ("Who" text, why text);
INSERT INTO sub VALUES ('s1', 'ann'), ('s2', 'bob'), ('draft', 'ann');
INSERT INTO rev VALUES ('s1', 'ann');
INSERT INTO app."Excused" VALUES ('bob', NULL);

\set denial '<- rev(S, R), sub(S, R), not app."Excused"(R, _), S <> draft'
CALL declare_rule('self_review', :'denial');
SELECT results_eq('SELECT s, r FROM self_review', $$VALUES ('s1', 'ann')$$, 'a denial shows its variables');
SELECT is((SELECT definition FROM icsimp.constraints WHERE name = 'self_review'::regclass), :'denial',
          'its definition is kept as written');
SELECT accepts($$INSERT INTO rev VALUES ('s2', 'bob'), ('draft', 'ann')$$, 'negation and conditions excuse rows');
SELECT rejects('DELETE FROM app."Excused"', 'a negated atom guards its table');
SELECT rejects($$INSERT INTO sub VALUES ('s1', 'ann')$$);

CREATE FUNCTION violations_of(definition text) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM icsimp.add_constraint('probe', definition, replace => true);
  RETURN (SELECT count(*) FROM probe);
END $$;

SELECT is(violations_of(definition), expected::bigint, definition)
FROM (VALUES (':- sub(_, ann).', 2),
             ('← sub(S, A), S ≠ ''s1'', A ≥ b;', 1),
             (U&'\FEFF/* note */ <- SUB(S, _), NOT rev(S, ann) -- note', 1),
             ('<- app."Excused"(_, NULL)', 1),
             ('<- staff(Id, admin, Pay), Pay % 2 = 0, Id IN (1, -1)', 1),
             ('<- staff(Id, _, _), not staff(Id + 1, _, _)', 1),
             ('<- sub(S, A), sub(T, B), upper(A) = upper(B), S < T', 1),
             ('<- not staff(_, owner, _)', 1),
             ('<- sub(X, X)', 0)) AS cases (definition, expected);
SELECT alike((error_of($$SELECT violations_of('<- staff(X)')$$)).message, '%(id, role, pay)%',
             'wrong arity names the columns');

SELECT * FROM finish();
ROLLBACK;
