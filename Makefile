EXTENSION = icsimp
MODULE_big = icsimp
DATA = $(wildcard sql/icsimp--*.sql)
OBJS = $(patsubst %.cpp,%.o,$(wildcard src/*/*.cpp))
SCANNER = icsimp_scanner.so
REGRESS = $(sort $(basename $(notdir $(wildcard expected/*.out))))
REGRESS_OPTS = --load-extension=icsimp --encoding=UTF8 --no-locale
EXTRA_CLEAN = build $(SCANNER) src/scanner_module.o $(wildcard src/*.d src/*/*.d)

PG_CPPFLAGS = -Isrc
PG_CXXFLAGS = -std=c++20 -Wall -Wextra -fvisibility=hidden -fvisibility-inlines-hidden -g1 -MMD -MP
SHLIB_LINK = -lstdc++ -Wl,--version-script=src/exports.map

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
# Tests never run under JIT, so bitcode would only slow the build.
override with_llvm = no
# `make demo` and `make test` must start on a machine that has no PostgreSQL yet.
ifneq ($(wildcard $(PGXS)),)
include $(PGXS)
override CPPFLAGS := -isystem $(includedir_server) $(CPPFLAGS)

all: $(SCANNER)
install: install-scanner
uninstall: uninstall-scanner
.PHONY: install-scanner uninstall-scanner

$(SCANNER): src/scanner_module.o build/pg_query.o
	$(CXX) -shared $(LDFLAGS) $^ -Wl,--version-script=src/exports.map -o $@

install-scanner: $(SCANNER) installdirs-lib
	$(INSTALL_SHLIB) $< '$(DESTDIR)$(pkglibdir)/'

uninstall-scanner:
	rm -f '$(DESTDIR)$(pkglibdir)/$(SCANNER)'
endif

# libpg_query defines palloc, errstart and thousands more of the server's symbols. Hide all but its API.
build/pg_query.o:
	@mkdir -p build
	ld -r --whole-archive $(shell $(CXX) -print-file-name=libpg_query.a) -o $@
	objcopy -w --keep-global-symbol='pg_query_*' $@

-include $(wildcard src/*.d src/*/*.d)
include $(wildcard mk/*.mk)
