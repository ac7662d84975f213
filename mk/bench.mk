# The benchmark and the merged-companies example. With ICSIMP_STAGE set, they use that install and build nothing.

.PHONY: bench merger

# Takes about twenty minutes, and wants a quiet machine. For less, see: make bench BENCH_ARGS=--help
bench: test-setup
	$(PYTHON) -m bench $(BENCH_ARGS)

merger: test-setup
	$(PYTHON) examples/merger/merger.py $(MERGER_ARGS)
