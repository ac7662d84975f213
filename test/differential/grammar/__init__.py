"""Random rules, each built together with the brute-force query that lists its violations by their identity."""
