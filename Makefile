EXTENSION = icsimp
MODULE_big = icsimp
DATA = $(wildcard sql/icsimp--*.sql)
# Each of these makes a library that writers never load.
SIDE_SOURCES = src/scanner_module.cpp src/solver_module.cpp
SIDE_LIBRARIES = icsimp_scanner.so icsimp_solver.so
SOURCES := $(sort $(filter-out $(SIDE_SOURCES),$(shell find src -name '*.cpp')))
# Each folder is compiled as one file, since parsing headers and instantiating templates is most of the work.
unified = $(patsubst %/,build/%/UnifiedSource.cpp,$(sort $(dir $(1))))
OBJS = $(patsubst %.cpp,%.o,$(call unified,$(SOURCES)))
REGRESS = $(sort $(basename $(notdir $(wildcard expected/*.out))))
REGRESS_OPTS = --load-extension=icsimp --encoding=UTF8 --no-locale
EXTRA_CLEAN = build $(SIDE_LIBRARIES) $(SIDE_SOURCES:.cpp=.o) $(SIDE_SOURCES:.cpp=.d)

# In a unified file, g++ takes each .cpp for a header, and warns of its private types.
WARNINGS = -Wall -Wextra -Wno-subobject-linkage
PG_CPPFLAGS = -Isrc
PG_CXXFLAGS = -std=c++20 $(WARNINGS) -fvisibility=hidden -fvisibility-inlines-hidden -g1 -MMD -MP
SHLIB_LINK = -lstdc++ -Wl,--version-script=src/exports.map

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
# Tests never run under JIT, so bitcode would only slow the build.
override with_llvm = no
# `make demo` and `make test` must start on a machine that has no PostgreSQL yet.
ifneq ($(wildcard $(PGXS)),)
include $(PGXS)
override CPPFLAGS := -isystem $(includedir_server) $(CPPFLAGS)

all: $(SIDE_LIBRARIES)
install: install-side-libraries
uninstall: uninstall-side-libraries
.PHONY: install-side-libraries uninstall-side-libraries

icsimp_scanner.so: src/scanner_module.o build/pg_query.o
icsimp_solver.so: src/solver_module.o
icsimp_solver.so: STATIC = -l:libcadical.a
$(SIDE_LIBRARIES):
	$(CXX) -shared $(LDFLAGS) $^ $(STATIC) -Wl,--version-script=src/exports.map -o $@

install-side-libraries: $(SIDE_LIBRARIES) installdirs-lib
	$(INSTALL_SHLIB) $(SIDE_LIBRARIES) '$(DESTDIR)$(pkglibdir)/'

uninstall-side-libraries:
	rm -f $(addprefix '$(DESTDIR)$(pkglibdir)'/,$(SIDE_LIBRARIES))
endif

# libpg_query defines palloc, errstart and thousands more of the server's symbols. Hide all but its API.
build/pg_query.o:
	@mkdir -p build
	ld -r --whole-archive $(shell $(CXX) -print-file-name=libpg_query.a) -o $@
	objcopy -w --keep-global-symbol='pg_query_*' $@

# By this name, clang's analyser knows to look into the files that it includes.
.PRECIOUS: build/%/UnifiedSource.cpp
build/%/UnifiedSource.cpp: FORCE
	@mkdir -p $(@D)
	@printf '#include "$(CURDIR)/%s"  // NOLINT(bugprone-suspicious-include)\n' \
	  $(filter-out $(SIDE_SOURCES),$(sort $(wildcard $*/*.cpp))) >$@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

-include $(wildcard $(OBJS:.o=.d) $(SIDE_SOURCES:.cpp=.d))
include $(wildcard mk/*.mk)
