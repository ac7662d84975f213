-- Only owners declare, and the reports show a role nothing that it could not read.
BEGIN;
\ir helpers.psql

CREATE ROLE icsimp_tap_owner;
CREATE ROLE icsimp_tap_writer;
GRANT CREATE ON SCHEMA public TO icsimp_tap_owner, icsimp_tap_writer;

SET ROLE icsimp_tap_owner;
CREATE TABLE secret (word text);
CREATE TABLE guess (n int, word text);
INSERT INTO secret VALUES ('hidden');
INSERT INTO guess VALUES (1, 'hidden');
GRANT INSERT ON guess TO icsimp_tap_writer;
SELECT lives_ok($$SELECT icsimp.add_constraint('no_hit',
                    'SELECT s.word FROM secret s, guess g WHERE g.n = length(s.word)')$$,
                'an owner needs no other privilege');
SELECT alike((error_of('INSERT INTO guess VALUES (6)')).detail, '%hidden%', 'the owner sees the violation');

SET ROLE icsimp_tap_writer;
SELECT accepts('INSERT INTO guess VALUES (2)', 'INSERT is enough to write');
SELECT rejects('INSERT INTO guess VALUES (6)', 'the test sees what the writer cannot');
SELECT unalike(error_of('INSERT INTO guess VALUES (6)')::text, '%hidden%', 'and the error does not show it');
SELECT fails_with('42501', 'SELECT icsimp.' || call)
FROM unnest(ARRAY[$$add_constraint('mine', 'SELECT n FROM guess')$$, $$drop_constraint('no_hit')$$,
                  $$disable_constraint('no_hit')$$, $$enable_constraint('no_hit')$$,
                  $$execute('DROP ASSERTION no_hit')$$, $$import_denials('guess', 't1&EQ(t1.n,1)')$$,
                  $$measure('no_hit')$$, $$offenders('no_hit')$$, $$pretest('INSERT INTO guess VALUES (6)')$$]) call;
RESET ROLE;

SELECT * FROM finish();
ROLLBACK;
