-- A deferred constraint judges the net change of the transaction.
BEGIN;
\ir helpers.psql

CREATE TABLE item (id int PRIMARY KEY, price int);
INSERT INTO item VALUES (1, -1), (2, 2);
CALL declare_rule('priced', 'SELECT id FROM item WHERE price < 0', 'deferred');
SELECT is((SELECT timing FROM icsimp.constraints), 'deferred', 'the constraints view shows the timing');

SELECT accepts('INSERT INTO item VALUES (3, -3)', 'a violation may stand for a while');
SELECT is((error_of('SET CONSTRAINTS priced IMMEDIATE')).constraint_name, 'priced', 'but not when it is judged');
SELECT rejects('SET CONSTRAINTS priced IMMEDIATE', 'a caught rejection does not clear it');
DELETE FROM item WHERE id = 3;

SAVEPOINT attempt;
UPDATE item SET price = -2 WHERE id = 2;
ROLLBACK TO attempt;

DELETE FROM item WHERE id = 1;
INSERT INTO item VALUES (1, -1);
SELECT accepts('SET CONSTRAINTS priced IMMEDIATE',
               'violations that were deleted, rolled back or there at the start are not new');
SELECT rejects('INSERT INTO item VALUES (3, -3)', 'from then on each statement is judged');

SET CONSTRAINTS priced DEFERRED;
UPDATE item SET price = 1 WHERE id = 1;
UPDATE item SET price = -1 WHERE id = 2;
SELECT rejects('SET CONSTRAINTS ALL IMMEDIATE', 'a repair does not pay for a violation elsewhere');

SELECT * FROM finish();
ROLLBACK;
