-- explain lists a test for each update pattern.
BEGIN;
\ir helpers.psql

CREATE TABLE parent (id int PRIMARY KEY);
CREATE TABLE child (id int PRIMARY KEY, parent int);
INSERT INTO child VALUES (1, 99);
CALL declare_rule('orphan', 'SELECT id FROM child c WHERE NOT EXISTS (SELECT FROM parent p WHERE p.id = c.parent)');
CREATE TEMP TABLE tests AS SELECT * FROM icsimp.explain('orphan');

SELECT set_eq('SELECT test FROM tests', '{pre,post,plain}'::text[], 'there are three kinds of test');
SELECT set_eq($$SELECT relation::text, operation, strategy FROM tests WHERE test = 'post' AND operation <> 'TRUNCATE'$$,
              $$VALUES ('child', 'INSERT', 'simplified'), ('child', 'UPDATE', 'simplified'),
                       ('child', 'DELETE', 'none'), ('parent', 'INSERT', 'none'),
                       ('parent', 'UPDATE', 'simplified'), ('parent', 'DELETE', 'simplified')$$,
              'only patterns that can violate have a test');
SELECT set_eq($$SELECT relation::text, strategy = 'none' FROM tests WHERE operation = 'TRUNCATE' AND test <> 'plain'$$,
              $$VALUES ('child', true), ('parent', false)$$, 'that goes for TRUNCATE too');
SELECT is_empty($$SELECT * FROM tests WHERE (strategy = 'none') <> (query IS NULL)$$,
                'there is a query exactly where there is a test');
SELECT matches((SELECT denial FROM tests WHERE (relation::text, operation, test) = ('child', 'INSERT', 'pre')),
               '^<- not parent\([^()]*\)$', 'the pre-test of a new child reads only the parent');
SELECT isnt_empty((SELECT query FROM tests WHERE test = 'plain' LIMIT 1), 'the plain test runs, and finds the orphan');

CALL declare_rule('too_many', 'SELECT 1 FROM child HAVING count(*) > 5');
SELECT set_eq($$SELECT strategy FROM icsimp.explain('too_many') WHERE operation = 'INSERT' AND test = 'post'$$,
              '{full}'::text[], 'an aggregate over the whole table is compared in full');

SELECT * FROM finish();
ROLLBACK;
