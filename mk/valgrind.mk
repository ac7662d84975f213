# The pg_regress and pgTAP suites with the server under Valgrind. Fails on any report that involves icsimp.

.PHONY: valgrind
valgrind: valgrind-packages test-setup
	scripts/with-valgrind $(MAKE) --no-print-directory installcheck || { cat regression.diffs 2>/dev/null; exit 1; }
	scripts/with-valgrind sh -ec 'psql -Xq -c "CREATE EXTENSION pgtap" -c "CREATE EXTENSION icsimp"; pg_prove "$$@"' \
	  pg_prove $(sort $(wildcard test/pgtap/*.sql))
