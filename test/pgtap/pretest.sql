-- pretest predicts what the triggers will say, and writes nothing.
BEGIN;
\ir helpers.psql

\ir conference.psql

SELECT results_eq($$SELECT name::text COLLATE "default", violation
                    FROM icsimp.pretest('INSERT INTO rev VALUES (''f'', ''h'')')$$,
                  $$VALUES ('coauthor_review', '{"s": "f", "r": "h", "a": "g"}'::jsonb)$$,
                  'it shows the violation that would be added');
SELECT is((SELECT count(*) FROM rev), 1::bigint, 'and writes nothing');

CREATE FUNCTION would_violate(change text) RETURNS text LANGUAGE sql
  RETURN (SELECT coalesce(string_agg(DISTINCT name::text, ' ' ORDER BY name::text), '') FROM icsimp.pretest(change));

SELECT is(would_violate(change), expected, change)
FROM (VALUES
  ($$INSERT INTO rev VALUES ('f', 'z')$$, ''),
  ($$INSERT INTO rev (r, s) VALUES ('z', 'f'), ('g', 'f')$$, 'coauthor_review self_review'),
  ($$INSERT INTO sub VALUES ('n', 'm'); INSERT INTO rev VALUES ('n', 'm')$$, 'self_review'),
  ($$INSERT INTO pub VALUES ('p9', 'e')$$, 'coauthor_review'),
  ($$DELETE FROM sub WHERE s = 'f'; INSERT INTO rev VALUES ('f', 'g')$$, ''),
  ($$DELETE FROM rev WHERE s = 'd'; INSERT INTO rev VALUES ('d', 'e')$$, ''),
  ($$UPDATE rev SET r = r WHERE s = 'd'$$, ''),
  ($$UPDATE rev SET s = 'f', r = 'h' WHERE s = 'd' -- moved$$, 'coauthor_review')) AS cases (change, expected);

CREATE TABLE item (id int PRIMARY KEY, price int DEFAULT -1, doubled int GENERATED ALWAYS AS (price * 2) STORED);
INSERT INTO item VALUES (1, 5);
CALL declare_rule('priced', 'SELECT id FROM item WHERE price < 0 OR doubled > 100');
SELECT is(would_violate('INSERT INTO item (id) VALUES (2)'), 'priced', 'defaults count');
SELECT is(would_violate('UPDATE item SET price = price + 50 WHERE id = 1'), 'priced', 'so do generated columns');

SELECT fails_with('42601', $$SELECT would_violate('')$$);
SELECT fails_with('42P02', $$SELECT would_violate('INSERT INTO rev VALUES ($1, $2)')$$);
SELECT fails_with('0A000', $$SELECT would_violate('DROP TABLE rev')$$);
SELECT is((error_of($$SELECT would_violate('DELETE FROM rev WHERE s IN (SELECT s FROM sub FOR UPDATE)')$$)).message,
          'a change to be tested must not lock rows');

SET TRANSACTION READ ONLY;
SELECT is(would_violate($$INSERT INTO rev VALUES ('f', 'h')$$), 'coauthor_review', 'it works read-only');

SELECT * FROM finish();
ROLLBACK;
