-- The story that `make demo` tells. It needs an empty database on a server that has icsimp.
\set ON_ERROR_STOP on
\pset tuples_only on
\pset format unaligned
\pset fieldsep '  '
CREATE EXTENSION icsimp;

CREATE TABLE sub (paper text, author text, PRIMARY KEY (paper, author));
CREATE TABLE rev (paper text, reviewer text, PRIMARY KEY (paper, reviewer));
CREATE TABLE pub (paper text, author text, PRIMARY KEY (paper, author));
INSERT INTO sub VALUES ('p1', 'ann'), ('p2', 'bob'), ('p3', 'cyd');
INSERT INTO rev VALUES ('p1', 'ann'), ('p2', 'dee');
INSERT INTO pub VALUES ('p0', 'bob'), ('p0', 'dee'), ('p0', 'eve');

\set show_next '\\echo -n ''   '' \\set ECHO queries'

\echo
\echo 'A conference has submissions sub(paper, author), reviews rev(paper, reviewer) and past'
\echo 'publications pub(paper, author). Nobody may review their own paper or a coauthor''s.'
\echo
\echo '1. Declare the rule, as a query for its violations.'
:show_next
SELECT icsimp.add_constraint('conflict', $$
     SELECT paper, reviewer, author FROM rev JOIN sub USING (paper) WHERE reviewer = author
     UNION
     SELECT r.paper, r.reviewer, s.author FROM rev r, sub s, pub a, pub b
     WHERE r.paper = s.paper AND a.paper = b.paper AND a.author = r.reviewer AND b.author = s.author
   $$) \gset
\set ECHO none
\echo
\echo '2. It is in force at once, although the data already breaks it. The view "conflict" says where.'
SELECT format('   %s reviews %s, by %s', reviewer, paper, author) FROM conflict ORDER BY 1;
\echo
\echo '3. icsimp has derived pre-tests that read only rows near a change. Those for inserts:'
SELECT format('   %s  %s', relation, replace(denial, E'\n', E'\n        '))
FROM icsimp.explain('conflict') WHERE test = 'pre' AND operation = 'INSERT' ORDER BY relation::text DESC;
\echo
\echo '4. A good write is accepted.'
\set QUIET off
:show_next
INSERT INTO rev VALUES ('p3', 'eve');
\set ECHO none
\echo
\echo '5. A bad one is rejected: eve has published with bob.'
\set ON_ERROR_STOP off
:show_next
INSERT INTO rev VALUES ('p2', 'eve');
\set ECHO none
\set ON_ERROR_STOP on
\echo
\echo '6. Old violations can be repaired, and never return. These are the fewest rows to delete:'
SELECT format('   %s  %s', relation, key) FROM icsimp.repairs(method => 'delete');
:show_next
DO $$ BEGIN EXECUTE icsimp.repair_script(method => 'delete'); END $$;
\set ECHO none
SELECT format('   %s violations are left.', count(*)) FROM conflict;
