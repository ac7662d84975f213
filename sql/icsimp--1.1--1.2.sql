\echo Use "ALTER EXTENSION icsimp UPDATE" to load this file. \quit

-- Release 1.1 could store wrong totals. Each group is read again when a write next needs it.
TRUNCATE kept_totals;
