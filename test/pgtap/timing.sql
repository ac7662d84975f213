-- The four timings, and SET CONSTRAINTS.
BEGIN;
\ir helpers.psql

CREATE TABLE node (id int PRIMARY KEY, parent int);
INSERT INTO node VALUES (1, NULL), (2, 99);
\set orphans 'SELECT id FROM node c WHERE parent IS NOT NULL AND NOT EXISTS (SELECT FROM node p WHERE p.id = c.parent)'

-- A savepoint would take pgTAP's counter back too, so each part cleans up after itself.
CREATE PROCEDURE start_over() LANGUAGE sql AS $$
  SELECT icsimp.drop_constraint('orphan');
  DELETE FROM node WHERE id > 2;
$$;

CALL declare_rule('orphan', :'orphans', 'row');
SELECT accepts('INSERT INTO node VALUES (3, 1), (4, 3)', 'row: a row sees those before it');
SELECT accepts('INSERT INTO node VALUES (5, 5)', 'row: a row can satisfy itself');
SELECT rejects('INSERT INTO node VALUES (7, 6), (6, 1)', 'row: a later row is no excuse');
SELECT rejects('DELETE FROM node WHERE id = 3', 'row: deletions are tested');
SELECT rejects('INSERT INTO node VALUES (1, 98) ON CONFLICT DO NOTHING', 'row: the test comes before ON CONFLICT');
CALL start_over();

CALL declare_rule('orphan', :'orphans');
SELECT accepts('INSERT INTO node VALUES (4, 3), (3, 1)', 'statement: rows may come in any order');
SELECT accepts('INSERT INTO node VALUES (1, 98) ON CONFLICT DO NOTHING', 'statement: a skipped row does not count');
SELECT rejects('DELETE FROM node WHERE id = 3', 'statement: a parent cannot go alone');
SELECT accepts('DELETE FROM node WHERE id IN (3, 4)', 'statement: but it can go with its child');
SET CONSTRAINTS ALL DEFERRED;
SELECT rejects('INSERT INTO node VALUES (4, 3)', 'statement: SET CONSTRAINTS ALL does not defer it');
CALL start_over();

SET CONSTRAINTS ALL IMMEDIATE;
CALL declare_rule('orphan', :'orphans', 'deferrable');
SELECT rejects('INSERT INTO node VALUES (4, 3)', 'deferrable: immediate until it is deferred');
SET CONSTRAINTS orphan DEFERRED;
SELECT accepts('INSERT INTO node VALUES (4, 3)', 'deferrable: deferred by name');
SELECT rejects('SET CONSTRAINTS orphan IMMEDIATE', 'deferrable: judged when it becomes immediate');
SELECT accepts('INSERT INTO node VALUES (3, 1)', 'deferrable: the transaction can still repair it');
SELECT accepts('SET CONSTRAINTS orphan IMMEDIATE', 'deferrable: and then passes');
SELECT rejects('DELETE FROM node WHERE id = 3', 'deferrable: immediate again');
SET CONSTRAINTS ALL DEFERRED;
SELECT accepts('DELETE FROM node WHERE id = 3', 'deferrable: deferred with ALL');
SELECT rejects('SET CONSTRAINTS ALL IMMEDIATE', 'deferrable: judged with ALL');

SELECT * FROM finish();
ROLLBACK;
