# The checks that take too long for every change. PYTEST_ARGS adds to each one's arguments, as in '-k partition'.

.PHONY: test-long test-slow test-assertions test-discard-caches valgrind valgrind-sql valgrind-features

# One part after another, and each of them whatever the others found.
test-long:
	@failed=; for part in test-slow test-assertions test-discard-caches valgrind-sql valgrind-features lint-long; do \
	  $(MAKE) --no-print-directory $$part || failed="$$failed $$part"; \
	done; [ -z "$$failed" ] || { echo "Failed:$$failed" >&2; exit 1; }

test-slow: test-setup
	$(PYTHON) -m pytest -v -m slow $(PYTEST_ARGS)

# That server has no PostGIS or pg_partman, and no package or earlier release is built for it.
POSTGIS_TEST = test/scaling/test_search_advice.py::test_following_the_advice_makes_a_write_cheap
LEFT_OUT = --ignore=test/release --ignore=test/clients/test_partman.py \
  $(patsubst %,--deselect='$(POSTGIS_TEST)[%]',geometry box distance)

test-assertions: assertions-packages
	scripts/with-assertions sh -c 'make -k test-regress test-pgtap test-isolation; status=$$?; "$$@" && exit $$status' \
	  pytest $(PYTEST) $(LEFT_OUT) $(PYTEST_ARGS)

test-discard-caches: assertions-packages
	scripts/with-assertions $(PYTEST) --dist load -m slow test/production/test_discarded_caches.py $(PYTEST_ARGS)

# These fail on any report of Valgrind's that involves icsimp.
valgrind: valgrind-sql valgrind-features

valgrind-sql: valgrind-packages test-setup
	scripts/with-valgrind $(MAKE) --no-print-directory installcheck || { cat regression.diffs 2>/dev/null; exit 1; }
	scripts/with-valgrind sh -ec 'psql -Xq -c "CREATE EXTENSION pgtap" -c "CREATE EXTENSION icsimp"; pg_prove "$$@"' \
	  pg_prove $(sort $(wildcard test/pgtap/*.sql))

VALGRIND_TESTS = $(patsubst %,test/production/test_%.py,totals totals_upkeep warn_mode transitions failing_rows \
    partitions partition_locks second_test transactions) \
  $(patsubst %,test/repairs/test_%.py,answers corrections fewest_deletions report scripts) \
  test/export/test_script.py test/differential/test_direct_probes.py

valgrind-features: valgrind-packages test-setup
	scripts/with-valgrind $(PYTEST) --one-case $(VALGRIND_TESTS) $(PYTEST_ARGS)
