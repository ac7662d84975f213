"""The sections that belong to no workload. Each brings its own tables and rules, and runs once."""

from bench.studies import counter, duplicates, exported, groups, load, partitions, pgbench, repairs, sharded, watching

STUDIES = {section.__name__: section for section in (
    pgbench.pgbench, groups.groups, counter.counter, partitions.partitions, duplicates.duplicates, load.load,
    watching.watching, repairs.repairs, exported.export, sharded.citus)}
