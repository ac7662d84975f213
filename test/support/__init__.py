"""Code that the tests, the benchmark and the examples share."""
