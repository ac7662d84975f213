"""Each function takes one sample: it times some writes under one guard, and leaves the tables as they were."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Sequence

import psycopg2

from bench.guards import Guard
from bench.testbed import Data, Testbed
from support.cluster import ProgramFailed

CLIENTS = 8
LONGEST_RETRY_SECONDS = 8
WARM_UP_ROWS = 20  # Enough for a new guard to compile, and for PL/pgSQL to settle on generic plans.


@dataclass(frozen=True)
class Write:
    """A statement that writes row `i`, and what must be in place before the first."""

    statement: str
    prepare: str = ""


def insert(data: Data, number: str = "i", one_key: bool = False) -> Write:
    return Write(f"INSERT INTO {data.workload.table} VALUES ({data.row(number, one_key)})")


def spare_rows(data: Data, count: int) -> str:
    return f"INSERT INTO {data.workload.table} {data.rows(data.size, WARM_UP_ROWS + count)}"


def update(data: Data, count: int, change: str) -> Write:
    return Write(f"UPDATE {data.workload.table} SET {data.fill(change)} WHERE id = i", spare_rows(data, count))


def delete(data: Data, count: int) -> Write:
    if table := data.workload.delete_from:
        return Write(f"DELETE FROM {table} WHERE id = i",
                     f"INSERT INTO {table} SELECT generate_series({data.size}, {data.size + WARM_UP_ROWS + count})")
    return Write(f"DELETE FROM {data.workload.table} WHERE id = i", spare_rows(data, count))


def loop(statement: str, first: int, count: int) -> str:
    """A server-side loop with a transaction per row, so that no round trip dilutes the difference."""
    return f"""
        DO $$ DECLARE i bigint := {first}; BEGIN
            WHILE i < {first + count} LOOP {statement}; COMMIT; i := i + 1; END LOOP;
        END $$"""


def warm_up(bed: Testbed, data: Data, write: Write) -> int:
    """Also proves that the statement finds its row. Returns the number of the next one."""
    bed.execute(loop(f"{write.statement}; ASSERT FOUND", data.size, WARM_UP_ROWS))
    return data.size + WARM_UP_ROWS


def require_rejections(bed: Testbed, guard: Guard, violations: Sequence[str]) -> None:
    """A guard that lets violations in would win every comparison. It must be installed."""
    for violation in violations:
        try:
            bed.execute(violation)
        except psycopg2.IntegrityError:
            continue
        raise AssertionError(f"{guard.name} accepted: {violation}")


def require_acceptance(bed: Testbed, violations: Sequence[str]) -> None:
    """With no guard installed. Otherwise a rejection might be the primary key's."""
    for violation in violations:
        bed.execute("BEGIN")
        try:
            bed.execute(violation)
        finally:
            bed.execute("ROLLBACK")


def row_by_row(bed: Testbed, data: Data, guard: Guard, write: Write, count: int) -> float:
    """Microseconds per row."""
    with bed.guarded(data, guard, write.prepare):
        if guard.name == "plain":  # It reads every row, so one write is a long enough sample.
            return bed.seconds(loop(write.statement, data.size, 1)) * 1e6
        return bed.seconds(loop(write.statement, warm_up(bed, data, write), count)) * 1e6 / count


def insert_select(bed: Testbed, data: Data, guard: Guard, count: int, one_key: bool = False) -> float:
    """Microseconds per row."""
    with bed.guarded(data, guard):
        rows = data.rows(warm_up(bed, data, insert(data)), count, one_key)
        return bed.seconds(f"INSERT INTO {data.workload.table} {rows}") * 1e6 / count


def copy(bed: Testbed, data: Data, guard: Guard, count: int) -> float:
    """Microseconds per row."""
    file = bed.cluster.directory / "rows.copy"
    with bed.guarded(data, guard):
        bed.execute(f"COPY ({data.rows(warm_up(bed, data, insert(data)), count)}) TO '{file}'")
        return bed.seconds(f"COPY {data.workload.table} FROM '{file}'") * 1e6 / count


def pgbench(bed: Testbed, data: Data, guard: Guard, seconds: int, one_key: bool, open_ms: int) -> float:
    """Transactions per second."""
    body = f"{insert(data, ':i::bigint', one_key).statement};"
    if open_ms:
        body = f"BEGIN;\n{body}\n\\sleep {open_ms} ms\nCOMMIT;"
    script = f"\\set turn :turn + 1\n\\set i {data.size} + :turn * {CLIENTS} + :client_id\n{body}\n"
    with bed.guarded(data, guard):
        return pgbench_rate(bed, seconds, "--protocol=prepared", f"--client={CLIENTS}", "--define=turn=0", "--file=-",
                            script=script)


def pgbench_rate(bed: Testbed, seconds: int, *arguments: str, script: str = "") -> float:
    output = bed.pgbench("--no-vacuum", f"--time={seconds}", *arguments, script=script)
    if rate := re.search(r"^tps = ([\d.]+)", output, re.MULTILINE):
        return float(rate[1])
    # Connecting counts towards --time, so on a stalled machine no transaction may have begun.
    if seconds < LONGEST_RETRY_SECONDS:
        return pgbench_rate(bed, seconds * 2, *arguments, script=script)
    raise ProgramFailed(f"pgbench gave no rate:\n{output}")


def declaration(bed: Testbed, data: Data, guard: Guard) -> float:
    """Milliseconds, in a new connection."""
    bed.use(data, guard)
    with bed.new_connection() as connection:
        seconds = bed.seconds(guard.install, connection)
    bed.execute(guard.remove)
    return seconds * 1e3


def first_write(bed: Testbed, data: Data, guard: Guard) -> float:
    """Milliseconds, which include loading the guard's library."""
    with bed.guarded(data, guard), bed.new_connection() as connection:
        return bed.seconds(insert(data, f"{data.size}::bigint").statement, connection) * 1e3


def first_write_to_a_further_rule(bed: Testbed, data: Data, guard: Guard) -> float:
    """Milliseconds, once another rule has loaded the library and warmed the server's catalog caches."""
    bed.use(data, guard)
    bed.execute("""CREATE TABLE opener (id bigint PRIMARY KEY, boss bigint);
                   SELECT icsimp.add_constraint('opening', '<- opener(_, Boss), not opener(Boss, _)')""")
    with bed.guarded(data, guard), bed.new_connection() as connection:
        connection.cursor().execute("INSERT INTO opener VALUES (1, 1)")
        seconds = bed.seconds(insert(data, f"{data.size}::bigint").statement, connection)
    bed.execute("DROP TABLE opener CASCADE")
    return seconds * 1e3


def unconstrained(bed: Testbed, data: Data, guard: Guard, count: int) -> float:
    """Microseconds per row of a table that no rule reads, in a new connection that has also written a guarded row."""
    prepare = "DROP TABLE IF EXISTS bystander; CREATE TABLE bystander (id bigint PRIMARY KEY)"
    with bed.guarded(data, guard, prepare), bed.new_connection() as connection:
        connection.cursor().execute(loop(insert(data).statement, data.size, 1))
        return bed.seconds(loop("INSERT INTO bystander VALUES (i)", 0, count), connection) * 1e6 / count
