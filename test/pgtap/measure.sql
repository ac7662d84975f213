-- measure and offenders: how much is violated, and what to repair first.
BEGIN;
\ir helpers.psql

CREATE TABLE place (id int PRIMARY KEY, zip text, city text);
INSERT INTO place VALUES (1, '10', 'Rome'), (2, '10', 'Rome'), (3, '10', 'Rxme'), (4, '20', NULL), (5, '30', 'Oslo');
CREATE TABLE unused (x int);
CALL declare_rule('one_city', 'SELECT 1 AS one FROM place a JOIN place b USING (zip) WHERE a.city < b.city');
CALL declare_rule('named', $$SELECT id FROM place WHERE city IS NULL OR city LIKE '%x%'$$);
CALL declare_rule('empty', 'SELECT x FROM unused');

CREATE FUNCTION measured(rule text) RETURNS TABLE (name text, violations int, involved int, total int, share numeric)
LANGUAGE sql AS 'SELECT name::text, violations::int, rows_involved::int, rows_total::int, share::numeric
                 FROM icsimp.measure(rule)';

SELECT bag_eq($$SELECT * FROM measured('one_city')$$, $$VALUES ('one_city', 2, 3, 5, 0.6)$$,
              'a row counts once, however many violations it is in');
SELECT bag_eq('SELECT * FROM measured(NULL)',
              $$VALUES ('one_city', 2, 3, 5, 0.6), ('named', 2, 2, 5, 0.4), ('empty', 0, 0, 0, 0),
                       (NULL, 4, 4, 5, 0.8)$$,
              'the total counts each table row once');

SELECT results_eq($$SELECT relation, "row", violations::int FROM icsimp.offenders('one_city') LIMIT 1$$,
                  $$VALUES ('place'::regclass, '{"id": 3, "zip": "10", "city": "Rxme"}'::jsonb, 2)$$,
                  'the mistyped row is the worst offender');
SELECT bag_eq($$SELECT ("row" -> 'id')::int, violations::int FROM icsimp.offenders()$$,
              'VALUES (3, 3), (1, 1), (2, 1), (4, 1)', 'without a name, all constraints add up');
SELECT results_eq('SELECT violations::int FROM icsimp.offenders()', ARRAY[3, 1, 1, 1], 'worst first');

UPDATE place SET city = 'Rome' WHERE id = 3;
SELECT bag_eq('SELECT violations, involved FROM measured(NULL) WHERE name IS NULL', 'VALUES (1, 1)',
              'repairing it lowers the measure');

CREATE TABLE seat (room int, guest text);
INSERT INTO seat VALUES (1, 'a'), (1, 'a'), (1, 'b'), (2, 'c');
CALL declare_rule('crowded', 'SELECT room FROM seat GROUP BY room HAVING count(*) > 2');
SELECT bag_eq($$SELECT * FROM measured('crowded')$$, $$VALUES ('crowded', 1, 3, 4, 0.75)$$,
              'a violating group involves all its rows, duplicates too');

SELECT * FROM finish();
ROLLBACK;
