# Format checks and static analysis. `make format` rewrites the C++ files in place.

SOURCE_DIRECTORIES = $(wildcard .ci bench examples scripts src test)
sources_named = $(sort $(shell find $(SOURCE_DIRECTORIES) -type f -name '$(1)'))
scripts_run_by = $(sort $(shell grep -rlIE '^.!/(usr/)?bin/(env )?($(1))$$' $(SOURCE_DIRECTORIES)))

CPP_SOURCES = $(call sources_named,*.cpp)
CPP_HEADERS = $(call sources_named,*.h)
PYTHON_SOURCES = $(sort $(call sources_named,*.py) $(call scripts_run_by,python3))
TYPED_PYTHON_SOURCES = $(filter-out test/%,$(PYTHON_SOURCES)) $(filter test/support/%,$(PYTHON_SOURCES))

.PHONY: lint lint-format lint-python lint-shell lint-tidy tidy-stamps format

lint: lint-format lint-python lint-shell lint-tidy

format: lint-packages
	clang-format -i $(CPP_SOURCES) $(CPP_HEADERS)

lint-format: lint-packages
	@echo clang-format; clang-format --dry-run --Werror $(CPP_SOURCES) $(CPP_HEADERS)

lint-python: lint-packages
	@echo flake8; $(PYTHON) -m flake8 $(PYTHON_SOURCES)
	@echo mypy; $(PYTHON) -m mypy --scripts-are-modules $(TYPED_PYTHON_SOURCES)

lint-shell: lint-packages
	@echo shellcheck; shellcheck $(call scripts_run_by,sh|bash)

lint-tidy: lint-packages
	@echo clang-tidy; $(MAKE) $(IN_PARALLEL) -s --keep-going --output-sync tidy-stamps

TIDY_FLAGS = -std=c++20 -Wall -Wextra -Werror -Isrc -isystem $(includedir_server) -D_GNU_SOURCE -fno-caret-diagnostics
TIDY_STAMPS := $(CPP_SOURCES:%.cpp=build/tidy/%.passed)

tidy-stamps: $(TIDY_STAMPS)

build/tidy/%.passed: %.cpp .clang-tidy
	@mkdir -p $(@D)
	$(CXX) -MM -MP -MT $@ -MF $(@:.passed=.d) -std=c++20 -Isrc -isystem $(includedir_server) $<
	clang-tidy --quiet $< -- $(TIDY_FLAGS)
	@touch $@

-include $(wildcard $(TIDY_STAMPS:.passed=.d))
