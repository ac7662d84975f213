-- North buys South. Each database obeys the three rules by itself; their union does not.
CREATE SCHEMA north;
CREATE TABLE north.department AS SELECT id FROM generate_series(1, 30) id;
CREATE TABLE north.grade AS SELECT id, id * 20000 AS lowest, id * 20000 + 19999 AS highest FROM generate_series(1, 5) id;
CREATE TABLE north.employee AS
    SELECT id, 'person' || id || '@example.com' AS email, 1 + id % 30 AS department, 1 + id % 5 AS grade,
           (1 + id % 5) * 20000 + id * 7919 % 20000 AS pay
    FROM generate_series(1, 1200) id;

-- South pays 4,000 more in each grade, and 50 of its people also work for North.
CREATE SCHEMA south;
CREATE TABLE south.department AS SELECT id FROM generate_series(31, 50) id;
CREATE TABLE south.grade AS SELECT id, lowest + 4000 AS lowest, highest + 4000 AS highest FROM north.grade;
CREATE TABLE south.employee AS
    SELECT id, 'person' || id - 50 || '@example.com' AS email, 31 + id % 20 AS department, 1 + id % 5 AS grade,
           (1 + id % 5) * 20000 + 4000 + id * 7919 % 20000 AS pay
    FROM generate_series(1201, 2000) id;

CREATE TABLE department (id int PRIMARY KEY);
CREATE TABLE grade (id int PRIMARY KEY, lowest int, highest int);
CREATE TABLE employee (id int PRIMARY KEY, email text, department int, grade int, pay int, phone text);
CREATE INDEX ON employee (email);
CREATE INDEX ON employee (department);
CREATE INDEX ON employee (grade);

-- The merged company keeps North's grades, and closes two of South's departments.
INSERT INTO department TABLE north.department UNION ALL SELECT * FROM south.department WHERE id <= 48;
INSERT INTO grade TABLE north.grade;
INSERT INTO employee TABLE north.employee UNION ALL TABLE south.employee;
ANALYZE department, grade, employee;

-- The rules go on at once, with no clean-up first.
SELECT icsimp.add_constraint('one_record_per_person',
    'SELECT a.id, b.id FROM employee a JOIN employee b ON b.email = a.email AND b.id > a.id');
SELECT icsimp.add_constraint('department_exists',
    'SELECT e.id FROM employee e WHERE NOT EXISTS (SELECT FROM department d WHERE d.id = e.department)');
SELECT icsimp.add_constraint('pay_within_grade',
    'SELECT e.id FROM employee e JOIN grade g ON g.id = e.grade WHERE e.pay NOT BETWEEN g.lowest AND g.highest');
