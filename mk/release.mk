# Release files, and the proof that they work on fresh systems.

RELEASE = icsimp-$(shell sed -n "s/^default_version = '\(.*\)'/\1/p" icsimp.control)
DIST_DIR ?= build

.PHONY: dist deb test-debian

# The tarball holds the last commit, not the working tree.
dist:
	@mkdir -p '$(DIST_DIR)'
	git archive --prefix=$(RELEASE)/ --output='$(DIST_DIR)/$(RELEASE).tar.gz' HEAD

deb: deb-packages
	@$(MAKE) --no-print-directory stage
	@scripts/build-deb build/stage '$(DIST_DIR)'

# Needs root, about 6 GB under /var/tmp, and the Debian archive.
test-debian: roots-packages
	test/release/fresh-debian $(STEPS)
