-- Made-up clinics with a few errors, for the report that the README shows:
--   scripts/with-server psql -XqAt < examples/report.sql > report.html
\set ON_ERROR_STOP on
\o /dev/null
CREATE EXTENSION icsimp;
CREATE TABLE clinic (id int PRIMARY KEY, zip text, city text, insurer text, billed numeric(8, 2));
CREATE TABLE insurer (name text PRIMARY KEY);
CREATE TABLE visit (id int PRIMARY KEY, clinic int, fee numeric(8, 2));

INSERT INTO insurer VALUES ('Northfield Mutual'), ('Lakeside Health');
INSERT INTO visit SELECT n, n % 120, 40 + n % 7 * 5 FROM generate_series(1, 1200) n;
INSERT INTO clinic
SELECT clinic, (ARRAY['36301', '35957', '36467', '35968'])[1 + clinic % 4],
       (ARRAY['Dothan', 'Boaz', 'Opp', 'Fort Payne'])[1 + clinic % 4],
       (ARRAY['Northfield Mutual', 'Lakeside Health'])[1 + clinic % 2], sum(fee)
FROM visit GROUP BY clinic;
UPDATE clinic SET city = 'Dothxn' WHERE id = 8;
UPDATE clinic SET city = 'Ft Payne' WHERE id IN (27, 63);
UPDATE clinic SET insurer = 'Lakesdie Health' WHERE id = 41;
UPDATE clinic SET billed = billed + 100 WHERE id IN (17, 90);

SELECT icsimp.add_constraint('one_city_per_zip',
    'SELECT a.zip, a.city, b.city FROM clinic a JOIN clinic b USING (zip) WHERE a.city < b.city');
SELECT icsimp.add_constraint('known_insurer',
    'SELECT id, insurer FROM clinic c WHERE NOT EXISTS (SELECT FROM insurer i WHERE i.name = c.insurer)');
SELECT icsimp.add_constraint('bill_adds_up',
    'SELECT id, billed FROM clinic c WHERE billed <> (SELECT sum(fee) FROM visit v WHERE v.clinic = c.id)');
\o
SELECT icsimp.report();
