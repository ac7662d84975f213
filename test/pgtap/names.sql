-- Names that need quoting, or that would be SQL if they were pasted in unquoted.
BEGIN;
\ir helpers.psql

CREATE SCHEMA "My ""App""";
\set table '"My ""App"""."t; DROP TABLE x --"'
CREATE TABLE :table ("select" int, "a'b\" text, "$1" int, "%s %I" int, "größe" int, new int);
SELECT format($$SELECT * FROM %s old WHERE "select" + "$1" + "%%s %%I" + "größe" + new < 0 AND "a'b\" = '\''$2'$$,
              :'table') AS definition,
       format($$INSERT INTO %s VALUES (-9, '\''$2', 1, 1, 1, 1)$$, :'table') AS bad_insert,
       format($$INSERT INTO %s VALUES (-9, '\', 1, 1, 1, 1)$$, :'table') AS good_insert \gset

CREATE FUNCTION try_name(name text, stored text, timing text, definition text, good text, bad text)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  view regclass := icsimp.add_constraint(name, definition, timing);
BEGIN
  RETURN NEXT is((SELECT relname::text FROM pg_class WHERE oid = view), stored, name || ' names the view');
  RETURN NEXT accepts(good, name || ' accepts');
  RETURN NEXT is((error_of(bad)).constraint_name, stored, name || ' rejects');
  RETURN NEXT is((SELECT count(*) FROM icsimp.pretest(bad)), 1::bigint, name || ' pretests');
  RETURN NEXT is((SELECT violations::int FROM icsimp.measure(view::text)), 0, name || ' measures');
  PERFORM icsimp.disable_constraint(name), icsimp.enable_constraint(name), icsimp.drop_constraint(name);
  RETURN NEXT is_empty('TABLE icsimp.constraints', name || ' is dropped');
END $$;

SELECT try_name(name, stored, timing, :'definition', :'good_insert', :'bad_insert')
FROM (VALUES ('Folded', 'folded', 'statement'),
             ('"Mixed Case"', 'Mixed Case', 'row'),
             ('"My ""App"""."a.b"', 'a.b', 'deferrable'),
             ('"x''); DROP TABLE x; --\"', 'x''); DROP TABLE x; --\', 'deferrable'),
             ('"order"', 'order', 'statement'),
             ('"%s %n $1"', '%s %n $1', 'row'),
             (repeat('n', 63), repeat('n', 63), 'statement')) AS names (name, stored, timing);

CREATE TABLE t (x int);
CREATE SCHEMA other;
CALL declare_rule('same', 'SELECT x FROM t WHERE x = 1', 'deferrable');
-- SET CONSTRAINTS goes by the name, so only one of the two can be deferrable.
SELECT fails_with('42710', $$CALL declare_rule('other.same', 'SELECT x FROM t WHERE x = 2', 'deferrable')$$);
CALL declare_rule('other.same', 'SELECT x FROM t WHERE x = 2');
CALL declare_rule(repeat('n', 62) || '3', 'SELECT x FROM t WHERE x = 3');
CALL declare_rule(repeat('n', 62) || '4', 'SELECT x FROM t WHERE x = 4');
SELECT rejects(format('INSERT INTO t VALUES (%s)', x), 'like names do not displace each other: ' || x)
FROM generate_series(1, 4) x;

SELECT fails_with('42602', format('SELECT icsimp.add_constraint(%L, %L)', name, 'SELECT x FROM t'))
FROM unnest(ARRAY['', 'two words', '"open', 'a.', 'x; DROP TABLE t']) name;
SELECT fails_with('3F000', $$SELECT icsimp.add_constraint('nowhere.n', 'SELECT x FROM t')$$);

SELECT * FROM finish();
ROLLBACK;
