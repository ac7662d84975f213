-- simplify gives the pre-test of a whole change.
BEGIN;
\ir helpers.psql

\ir conference.psql

\set change 'INSERT INTO sub VALUES (''c'', ''a''); INSERT INTO rev VALUES (''c'', ''b'');'
CREATE TEMP TABLE simplified AS SELECT * FROM icsimp.simplify(:'change');

SELECT bag_eq('SELECT name::text, denial FROM simplified', $$VALUES
  ('self_review', '<- sub(c,b)'),
  ('self_review', '<- rev(c,a)'),
  ('coauthor_review', '<- pub(P,b), pub(P,a)'),
  ('coauthor_review', '<- sub(c,A), pub(P,b), pub(P,A)'),
  ('coauthor_review', '<- rev(c,R), pub(P,R), pub(P,a)')$$, 'the five denials of the paper');
SELECT is_empty(query, 'runs as it is, and passes: ' || denial) FROM simplified;
INSERT INTO pub VALUES ('p2', 'a'), ('p2', 'b');
SELECT isnt_empty(query, 'fails once a and b are coauthors') FROM simplified WHERE denial = '<- pub(P,b), pub(P,a)';

SELECT isnt_empty($$
  SELECT * FROM icsimp.simplify('INSERT INTO sub VALUES ($1, $2); INSERT INTO rev VALUES ($1, $3)')
  WHERE name = 'self_review'::regclass AND denial ~ '\$2 = \$3|\$3 = \$2' AND denial !~ 'rev|sub'$$,
  'with parameters, the case a = b appears too');
SELECT is_empty($$SELECT * FROM icsimp.simplify('DELETE FROM rev WHERE s = ''d''')$$,
                'a change that cannot violate needs no test');
SELECT is((SELECT count(*) FROM rev), 1::bigint, 'nothing was written');

SELECT fails_with(state, format('SELECT * FROM icsimp.simplify(%L)', change))
FROM (VALUES ('42601', ' ; '), ('42601', 'INSERT INTO'), ('42P01', 'DELETE FROM nosuch'),
             ('0A000', 'DROP TABLE rev'), ('54001', repeat('(', 201))) AS bad (state, change);

SELECT * FROM finish();
ROLLBACK;
