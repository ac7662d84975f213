-- import_denials declares a constraint for each line.
BEGIN;
\ir helpers.psql

CREATE TABLE "Site" ("City" text, zip int, "Bed Count" numeric);
INSERT INTO "Site" VALUES ('Rome', 10, 5), ('Rxme', 10, 5), ('Oslo', 30, 0);

CREATE FUNCTION violation_counts(denials text) RETURNS int[] LANGUAGE plpgsql AS $$
DECLARE
  view regclass;
  counts int[];
BEGIN
  FOR view IN SELECT * FROM icsimp.import_denials('"Site"', denials) LOOP
    counts := counts || (SELECT violations::int FROM icsimp.measure(view::text));
    PERFORM icsimp.drop_constraint(view::text);
  END LOOP;
  RETURN counts;
END $$;

\set dependency 't1&t2&EQ(t1.zip,t2.zip)&IQ(t1.City,t2.City)'
SELECT is(violation_counts(:'dependency' || E'\nt1&LTE(t1.Bed Count,0)'), '{2,1}', 'constraints come in line order');
SELECT is(violation_counts(U&'\FEFF# rules\000D\000A\000D\000A T1 & t2 & eq(t1.ZIP,\00A0t2.Zip) & iq(t1.city, t2.CITY)'
                           || E'\r-- beds\r\nt1&LTE(t1."bed count", "0")  # none\r\n'),
          '{2,1}', 'a file as people save it gives the same');
SELECT is(violation_counts(format('t1&%s(t1.zip,10)', comparison)), ARRAY[expected], comparison)
FROM (VALUES ('EQ', 2), ('IQ', 1), ('LT', 0), ('GT', 1), ('LTE', 2), ('GTE', 3)) AS cases (comparison, expected);
SELECT is(violation_counts($$t1&EQ(t1.City,"x' OR true --\")$$), '{0}', 'a constant is only ever a constant');

SELECT is((error.state, left(error.message, 8))::text, (bad.state, 'line 3: ')::text, 'names the line of ' || line)
FROM (VALUES ('42601', 't1&NE(t1.zip,1)'), ('42601', 't1&EQ(t2.zip,1)'), ('42703', 't1&EQ(t1.town,1)'),
             ('22P02', 't1&EQ(t1.zip,"ten")'), ('42883', 't1&EQ(t1.zip,t1.City)')) AS bad (state, line),
     error_of(format('SELECT icsimp.import_denials(%L, %L)', '"Site"', :'dependency' || E'\n\n' || line)) error;
SELECT fails_with('42601', $$SELECT icsimp.import_denials('"Site"', '# nothing')$$);
SELECT is_empty('TABLE icsimp.constraints', 'a bad file declares nothing');

SELECT is((SELECT count(*) FROM icsimp.import_denials('"Site"', :'dependency')), 1::bigint, 'one file is imported');
SELECT is((SELECT count(*) FROM icsimp.import_denials('"Site"', 't1&LT(t1.zip,0)')), 1::bigint, 'then another');
SELECT rejects($$INSERT INTO "Site" VALUES ('Bergen', 30)$$, 'the first is enforced');
SELECT rejects($$INSERT INTO "Site" VALUES ('Bergen', -1)$$, 'and so is the second');
SELECT accepts($$INSERT INTO "Site" VALUES ('Oslo', 30)$$);

SELECT * FROM finish();
ROLLBACK;
