"""An exported rule on Citus, with one worker and with two."""

from __future__ import annotations

import contextlib
import re
from functools import partial
from typing import Iterator

from bench.results import Result, interleave
from bench.studies.study import Study, scaled
from support.citus import ABSENT, has_citus, started_citus
from support.cluster import Cluster, ProgramFailed

TENANTS, CLIENTS = 100, 8
TABLES = """CREATE TABLE parent (tenant int, id int, PRIMARY KEY (tenant, id));
            CREATE TABLE child (tenant int, id bigint, parent int NOT NULL, PRIMARY KEY (tenant, id));
            CREATE INDEX ON child (tenant, parent);"""
RULE = """SELECT tenant, id FROM child c
          WHERE NOT EXISTS (SELECT FROM parent p WHERE p.tenant = c.tenant AND p.id = c.parent)"""


def rate(coordinator: Cluster, database: str, script: str, parents: int, seconds: int) -> float:
    """Transactions per second, under `script` unless that is empty."""
    coordinator.psql(script, database)
    violation = coordinator.run("psql", "-Xc", "INSERT INTO child VALUES (1, -1, -1)", database, check=False)
    if ("new violation" in violation.stderr) != bool(script):
        raise ProgramFailed(f"the rule gave the wrong verdict: {violation.stderr}")
    write = (f"\\set tenant random(1, {TENANTS})\n\\set parent random(1, {parents})\n\\set id random(1, {2 ** 60})\n"
             "INSERT INTO child VALUES (:tenant, :id, :parent);")
    output = coordinator.run("pgbench", "--no-vacuum", "--protocol=prepared", f"--client={CLIENTS}",
                             f"--time={seconds}", "--file=-", database, input=write).stdout
    coordinator.psql("DROP SCHEMA IF EXISTS icsimp_export CASCADE; TRUNCATE child", database)
    return float(re.findall(r"^tps = ([\d.]+)", output, re.MULTILINE)[0])


def citus(study: Study) -> Iterator[Result]:
    """inserts under an export on one Citus worker and on two, if Citus is installed"""
    if "icsimp" not in study.chosen_guards:
        return
    if not has_citus():
        print(ABSENT)
        return
    study.bed.enter_schema("citus")
    study.bed.execute(TABLES)
    study.bed.execute(f"SELECT icsimp.add_constraint('has_parent', $${RULE}$$)")
    script = study.bed.execute("SELECT icsimp.export('has_parent', distributed_by => 'tenant')").fetchone()[0]
    parents = scaled(2000, study.size)
    with contextlib.ExitStack() as stack:
        stack.enter_context(study.bed.on_all_cores())
        cluster = stack.enter_context(started_citus())
        samplers = {}
        for workers in (1, 2):
            database = stack.enter_context(cluster.database(workers))
            cluster.coordinator.psql(f"""
                CREATE SCHEMA {study.bed.schema};
                ALTER DATABASE {database} SET search_path = {study.bed.schema};
                SET search_path = {study.bed.schema}; {TABLES}
                SELECT create_distributed_table('parent', 'tenant'), create_distributed_table('child', 'tenant');
                INSERT INTO parent SELECT * FROM generate_series(1, {TENANTS}) t, generate_series(1, {parents}) p;
                ANALYZE parent""", database)
            for name, guard in (("No rule", ""), ("Export", script)):
                samplers[f"{name}, {workers}"] = partial(rate, cluster.coordinator, database, guard, parents,
                                                         study.seconds * scaled(5, study.size))
        series = interleave(samplers, study.repeats, warm_up=False)
    yield (Result(f"{CLIENTS} clients on Citus, by number of workers", "tps", "Reference", series)
           .ratio("export / no rule, one worker", "Export, 1", "No rule, 1", None)
           .ratio("export / no rule, two workers", "Export, 2", "No rule, 2", None)
           .ratio("two workers / one", "Export, 2", "Export, 1", None))
