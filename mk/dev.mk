# The demo and the test suites. They install what is missing, and run throwaway servers on a staged build.
# PGXS may be absent when make starts, so whatever needs it runs in a sub-make, after the packages.

export PG_CONFIG
JOBS ?= $(shell nproc)
# Not ?=, because PGXS sets it, to nothing where the server has no PL/Python. Choose another on make's command line.
PYTHON = /usr/bin/python3
PYTEST = $(PYTHON) -m pytest -q -n $(JOBS) --dist loadfile
# Flags for a sub-make that runs in parallel, unless the caller has chosen -j.
IN_PARALLEL = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))

.PHONY: demo stage test test-unit test-regress test-pgtap test-isolation test-python FORCE

ifeq ($(wildcard $(PGXS)),)
.DEFAULT_GOAL := all
all install installcheck uninstall:
	@echo "PostgreSQL's build files are missing. Run scripts/install-packages build, or set PG_CONFIG." >&2; exit 1
clean:
	rm -rf $(OBJS) $(EXTRA_CLEAN)
else
# Objects that were built for another server must not be reused.
$(OBJS) $(SIDE_SOURCES:.cpp=.o): build/server-headers
build/server-headers: FORCE
	@mkdir -p $(@D)
	@echo '$(includedir_server)' | cmp -s - $@ || echo '$(includedir_server)' >$@
endif

%-packages: FORCE
	@scripts/install-packages $*

demo: demo-packages
	@$(MAKE) --no-print-directory stage
	@scripts/with-server psql -Xq <examples/demo.sql

stage: build-packages
	@echo "Building icsimp. The first time takes about a minute."
	@$(MAKE) $(IN_PARALLEL) -s all
	@rm -rf build/stage
	@$(MAKE) --no-print-directory -s install DESTDIR='$(CURDIR)/build/stage'

test: test-unit test-regress test-pgtap test-isolation test-python

# With ICSIMP_STAGE set, the suites test that install and build nothing.
.PHONY: test-setup
test-setup: test-packages
ifeq ($(origin ICSIMP_STAGE),undefined)
	@$(MAKE) --no-print-directory stage
endif

test-regress: test-setup
	scripts/with-server $(MAKE) --no-print-directory installcheck || { cat regression.diffs; exit 1; }

test-pgtap: test-setup
	scripts/with-server sh -ec 'psql -Xq -c "CREATE EXTENSION pgtap" -c "CREATE EXTENSION icsimp"; pg_prove "$$@"' \
	  pg_prove $(sort $(wildcard test/pgtap/*.sql))

ISOLATION_SPECS = $(sort $(basename $(notdir $(wildcard test/isolation/specs/*.spec))))
test-isolation: test-setup
	scripts/with-server "$$(dirname "$$($(PG_CONFIG) --pgxs)")/../test/isolation/pg_isolation_regress" \
	  --bindir="$$($(PG_CONFIG) --bindir)" --inputdir=test/isolation --outputdir=build/isolation \
	  $(REGRESS_OPTS) $(ISOLATION_SPECS) || { cat build/isolation/regression.diffs; exit 1; }

test-python: test-setup
	$(PYTEST) $(PYTEST_ARGS)

# The server-free code and its unit tests, under AddressSanitizer and UndefinedBehaviorSanitizer.
UNIT_SOURCES = $(shell find test/unit -name '*.cpp') $(filter src/syntax/% src/logic/% src/repair/%,$(SOURCES))
UNIT_OBJECTS = $(patsubst build/%.cpp,build/unit/%.o,$(call unified,$(UNIT_SOURCES)))
UNIT_FLAGS = -std=c++20 -g1 $(WARNINGS) -Isrc -Itest/unit -D_GLIBCXX_ASSERTIONS \
  -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

test-unit: test-packages
	@$(MAKE) $(IN_PARALLEL) -s build/unit/tests
	build/unit/tests --gtest_brief=1

build/unit/tests: $(UNIT_OBJECTS) build/pg_query.o
	$(CXX) $(UNIT_FLAGS) $^ -l:libcadical.a -lgtest_main -lgtest -pthread -o $@

build/unit/%.o: build/%.cpp
	@mkdir -p $(@D)
	$(CXX) $(UNIT_FLAGS) -MMD -MP -c $< -o $@

-include $(wildcard $(UNIT_OBJECTS:.o=.d))
