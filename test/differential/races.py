"""Two open transactions, whose statements the subject and the twin run in the same order.

Safety: a commit adds no violation to the committed state. Progress: a racer is not rejected if its own statements
and its commit add none, and only a racer above READ COMMITTED may get a serialization failure.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from differential.episode import Failure, Race, Write
from differential.oracle import Verdict
from differential.schema import Schema
from differential.sessions import Bench, Error, Pair
from differential.twin import Twin, Unwieldy, Verdicts, copy_from_subject, overall
from differential.verdicts import compare

SERIALIZATION_FAILURE = "40001"


@dataclass
class Racer:
    pair: Pair
    twin: Twin
    isolation: str
    open: bool = True
    stale: bool = False  # its snapshot lacks what the other has committed
    doubtful: bool = False  # a statement was let through that may still be held against it at commit

    def roll_back(self) -> None:
        self.pair.run("ROLLBACK")
        self.open = False

    def excused(self, error: Error | None) -> bool:
        return error is not None and error.code == SERIALIZATION_FAILURE and self.isolation != "READ COMMITTED"


def run(bench: Bench, schema: Schema, committed: Twin, race: Race, tally: Counter[tuple[str, ...]]) -> None:
    racers = [Racer(pair, Twin(pair.twin, committed.rules), isolation)
              for pair, isolation in zip(bench.racers, race.isolations)]
    counters = [bench.counters(racer.pair.subject) for racer in racers]
    for racer in racers:
        racer.pair.subject.run(race.mode.sql)
        racer.pair.subject.run(f"BEGIN ISOLATION LEVEL {racer.isolation}; SELECT 1")
        # Brute force reads everything, so under SERIALIZABLE it would make conflicts of its own.
        racer.pair.twin.run(f"BEGIN ISOLATION LEVEL {racer.isolation.replace('SERIALIZABLE', 'REPEATABLE READ')}; "
                            "SELECT 1")
    try:
        for move in race.body:
            racer, other = racers[move.racer], racers[1 - move.racer]
            if racer.open and move.write:
                write(racer, move.write)
            elif racer.open:
                turn = "first" if other.open else "second"
                tally["race", turn, commit(racer, other, committed, schema).name] += 1
                other.stale = other.isolation != "READ COMMITTED"
    except Unwieldy:
        pass
    for racer, before in zip(racers, counters):
        if racer.open:
            racer.roll_back()
        for counter, value in (bench.counters(racer.pair.subject) - before).items():
            tally["race counter", counter] += value


def write(racer: Racer, change: Write) -> None:
    effect = racer.twin.apply(change, racer.twin.state())
    if effect.error:  # Most often it would wait for a row that the other has locked.
        return racer.roll_back()
    error = racer.pair.subject.attempt(change.sql)
    wanted = {rule.name: Verdict.EITHER if racer.stale else effect.verdicts[rule.name]
              for rule in racer.twin.rules if rule.timing != "deferred"}
    racer.doubtful |= overall(wanted.values()) is not Verdict.ACCEPT and effect.verdict is not Verdict.ACCEPT
    if not racer.excused(error):
        compare_in_race(wanted, error, change.sql)
    if error:
        racer.roll_back()


def commit(racer: Racer, other: Racer, committed: Twin, schema: Schema) -> Verdict:
    before = committed.state()
    error = racer.pair.subject.attempt("COMMIT")
    racer.pair.twin.run("COMMIT")
    racer.open = False
    try:
        wanted = committed.judge(before, committed.state())
    finally:
        if error:
            # The copy replaces every row, which the other's snapshot and locks would not survive.
            if other.open:
                other.roll_back()
            copy_from_subject(committed.session, schema)
    if not racer.excused(error):
        floor = Verdict.EITHER if racer.doubtful else Verdict.ACCEPT
        compare_in_race({name: max(verdict, floor) for name, verdict in wanted.items()}, error, "COMMIT")
    return overall(wanted.values())


def compare_in_race(wanted: Verdicts, error: Error | None, sql: str) -> None:
    try:
        compare(wanted, error, sql)
    except Failure as failure:
        raise Failure(f"{failure.kind} in a race", str(failure).partition(": ")[2]) from None
