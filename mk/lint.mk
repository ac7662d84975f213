# Format checks and static analysis. `make format` rewrites the C++ files in place.

SOURCE_DIRECTORIES = $(wildcard .ci bench examples scripts src test)
sources_named = $(sort $(shell find $(SOURCE_DIRECTORIES) -type f -name '$(1)'))
scripts_run_by = $(sort $(shell grep -rlIE '^.!/(usr/)?bin/(env )?($(1))$$' $(SOURCE_DIRECTORIES)))

CPP_SOURCES = $(call sources_named,*.cpp)
CPP_HEADERS = $(call sources_named,*.h)
PYTHON_SOURCES = $(sort $(call sources_named,*.py) $(call scripts_run_by,python3))
TYPED_PYTHON_SOURCES = $(filter-out test/%,$(PYTHON_SOURCES)) $(filter test/support/%,$(PYTHON_SOURCES))

.PHONY: lint lint-layers lint-format lint-python lint-shell lint-tidy lint-long tidy-folders tidy-files format

lint: lint-layers lint-format lint-python lint-shell lint-tidy

format: lint-packages
	clang-format -i $(CPP_SOURCES) $(CPP_HEADERS)

lint-layers: lint-packages
	@echo check-layers; scripts/check-layers

lint-format: lint-packages
	@echo clang-format; clang-format --dry-run --Werror $(CPP_SOURCES) $(CPP_HEADERS)

lint-python: lint-packages
	@echo flake8; $(PYTHON) -m flake8 $(PYTHON_SOURCES)
	@echo mypy; $(PYTHON) -m mypy --scripts-are-modules $(TYPED_PYTHON_SOURCES)

lint-shell: lint-packages
	@echo shellcheck; shellcheck $(call scripts_run_by,sh|bash)

lint-tidy: lint-packages
	@echo clang-tidy; $(MAKE) $(IN_PARALLEL) -s --keep-going --output-sync tidy-folders

lint-long: lint-packages
	@echo clang-tidy; $(MAKE) $(IN_PARALLEL) -s --keep-going --output-sync tidy-files

TIDY_INCLUDES = -std=c++20 -Isrc -Itest/unit -isystem $(includedir_server) -D_GNU_SOURCE
TIDY_FLAGS = $(TIDY_INCLUDES) -Wall -Wextra -Werror -fno-caret-diagnostics
# `lint` takes each folder as one file, and stops following a function's paths early. `lint-long` takes each file alone
# and follows them to the analyser's own limit. That also finds unused names and missing includes.
SHORT_PATHS = -Xclang -analyzer-config -Xclang max-nodes=10000
FOLDER_STAMPS := $(patsubst %.cpp,build/tidy/%.passed,$(call unified,$(CPP_SOURCES)))
FILE_STAMPS := $(patsubst %.cpp,build/tidy/%.passed,$(CPP_SOURCES))

tidy-folders: $(FOLDER_STAMPS) $(SIDE_SOURCES:%.cpp=build/tidy/%.passed)
tidy-files: $(FILE_STAMPS)

build/tidy/%.passed: %.cpp .clang-tidy
	@mkdir -p $(@D)
	$(CXX) -MM -MP -MT $@ -MF $(@:.passed=.d) $(TIDY_INCLUDES) $<
	clang-tidy --quiet $< -- $(TIDY_FLAGS) $(if $(filter build/%,$<),$(SHORT_PATHS))
	@touch $@

-include $(wildcard $(FOLDER_STAMPS:.passed=.d) $(FILE_STAMPS:.passed=.d))
