"""Turns a seed into an episode, one step at a time, with an eye on the state that the twin has reached."""

from __future__ import annotations

import contextlib
import itertools
from functools import partial
from typing import Collection, Generator, Sequence

from differential.dice import Dice
from differential.episode import Mode
from differential.lifecycle import alterations, hindsight, membership
from differential.lifecycle.bench import Bench
from differential.lifecycle.clashes import find_clash
from differential.lifecycle.functions import define, define_writers
from differential.lifecycle.membership import Plan, for_values
from differential.lifecycle.referee import Referee
from differential.lifecycle.rules import Rule, draw_rule
from differential.lifecycle.state import ROOTS, ZONES, Row
from differential.lifecycle.steps import Action, Aside, Begin, Control, Episode, SetConstraints, Statement, Step
from differential.lifecycle.writes import MOST_ID, MOST_QTY, NothingToWorkOn, Writer, insert
from differential.referee import Tally

ROUNDS = 60
ISOLATIONS = {"READ COMMITTED": 2, "REPEATABLE READ": 1, "SERIALIZABLE": 1}
DDL_PLANS = {**membership.PLANS, **alterations.PLANS}
BYSTANDER = 0  # the session that declares, and then only disturbs the others
RULE_FUNCTIONS = "rule functions"  # can be left out like a kind of step

# Each yield marks a point at which another session may have its turn. It is true just before the commit.
Turns = Generator[bool, None, None]


class Author:
    def __init__(self, bench: Bench, seed: int, tally: Tally, without: Collection[str] = ()) -> None:
        self.bench = bench
        self.tally = tally
        self.without = without
        self.dice = Dice(f"lifecycle {seed}")
        self.serials = itertools.count(1)
        self.setup = (*(sql for root in ROOTS for sql in self.draw_family(root)), *define_writers())
        self.rules: list[Rule] = []
        self.steps: list[Step] = []

    @property
    def episode(self) -> Episode:
        return Episode(self.setup, tuple(self.rules), tuple(self.steps))

    def play(self) -> None:
        self.referee = Referee(self.bench, self.setup, self.tally)
        self.rules = [draw_rule(self.dice, f"rule_{number}", self.referee.committed, RULE_FUNCTIONS not in self.without)
                      for number in range(self.dice.pick([1, 1, 2]))]
        self.referee.declare(self.rules)
        for _ in range(ROUNDS):
            self.play_round()
        self.referee.finish()

    def draw_family(self, root: str) -> list[str]:
        dice = self.dice
        partitioned = dice.chance(0.45)
        sql = [f"CREATE TABLE {root} (tag int, id int, zone int, ref int, qty int, note int)"
               + (" PARTITION BY LIST (zone)" if partitioned else "")]
        targets, zones = [root], sorted(ZONES)
        if partitioned:
            bounds: list[list[int]] = dice.pick([[[1], [2]], [[1], []], [[1], [2], []]])
            zones = zones if [] in bounds else [1, 2]
            sql += [f"CREATE TABLE {root}_{next(self.serials)} PARTITION OF {root} {for_values(bound)}"
                    for bound in bounds]
        elif dice.chance(0.5):
            targets.append(f"{root}_{next(self.serials)}")
            sql.append(f"CREATE TABLE {targets[-1]} () INHERITS ({root})")
        keyed = dice.chance(0.3)
        if keyed:
            sql.append(f"ALTER TABLE {root} ADD CONSTRAINT key_{root} PRIMARY KEY (id{', zone' * partitioned})")
        sql += [f"CREATE INDEX index_{root}_{column} ON {root} ({column})" for column in ("id", "ref")
                if dice.chance(0.3)]
        ids: list[int | None] = [*range(1, MOST_ID + 1)]
        for row_id in dice.shuffled(ids if keyed else [*ids, 1, 2, None])[:dice.between(4, 7)]:
            row = Row(next(self.serials), row_id, dice.pick(zones), dice.pick([*ids, None]), dice.between(0, MOST_QTY))
            sql.append(insert(dice.pick(targets), [row]).sql())
        return sql

    def play_round(self) -> None:
        """Up to three transactions, interleaved."""
        focus = self.dice.between(1, MOST_ID)
        sessions = self.dice.shuffled([1, 2, 3])[:self.dice.weighted({1: 4, 2: 4, 3: 2})]
        writers = [Writer(self.dice, partial(self.referee.state, session), self.serials, focus) for session in sessions]
        clash = find_clash(writers[0], self.dice.pick(self.rules)) if sessions[1:] and self.dice.chance(0.7) else []
        # DDL in all of them would mostly end in waits.
        ddl_shares = [0.4, 0.06, 0.06]
        running = [self.transaction(session, writers[at], ddl_shares[at], clash[at:at + 1])
                   for at, session in enumerate(sessions)]
        if running[1:] and self.dice.chance(0.4):  # The others do all their work while the first is about to commit.
            any(running[0])
            self.interleave(running[1:])
        self.interleave(running)

    def interleave(self, running: list[Turns]) -> None:
        while running:
            turns = self.dice.pick(running)
            if next(turns, None) is None:
                running.remove(turns)
            if self.dice.chance(0.06):
                self.take(BYSTANDER, self.disturbance())

    def transaction(self, session: int, writer: Writer, ddl_share: float, aimed: Sequence[Statement]) -> Turns:
        dice = self.dice
        first_use = dice.chance(0.03) and self.take(session, Control("reconnect"))
        if dice.chance(0.1):
            mode = Mode(dice.pick(["auto", "simplified", "simplified", "full"]), dice.pick(["on", "verify", "off"]))
            self.take(session, Aside("mode", mode.sql))
        plans = [self.plan(writer, ddl_share, first_use and not number)
                 for number in range(dice.pick([1, 1, 2, 2, 3, 4]) - len(aimed))]
        if aimed:
            plans.insert(dice.between(0, len(plans)), iter(aimed))
            if dice.chance(ddl_share):
                plans.append(membership.new_child(writer, dice.pick(ROOTS)))
        if not plans[1:] and dice.chance(0.5):
            yield False
            with contextlib.suppress(NothingToWorkOn, StopIteration):
                self.take(session, next(plans[0]))
            return
        self.take(session, Begin(dice.weighted(ISOLATIONS)))
        if any(rule.timing == "deferrable" for rule in self.rules) and dice.chance(0.5):
            self.take(session, self.set_constraints(deferred=True))
        savepoint_share = dice.pick([0, 0, 0.3, 1])
        for plan in plans:
            if session not in self.referee.open:
                return
            if dice.chance(savepoint_share):
                self.take(session, Control("savepoint"))
            yield from self.follow(session, plan)
            if session in self.referee.open and self.referee.open[session].savepoints and dice.chance(0.6):
                self.take(session, Control(dice.pick(["release", "rollback to"])))
        if session in self.referee.open:
            yield True
            self.take(session, Control("commit" if dice.chance(0.95) else "rollback"))

    def follow(self, session: int, plan: Plan) -> Turns:
        while True:
            try:
                action = next(plan)
            except (StopIteration, NothingToWorkOn, KeyError):  # KeyError: another session dropped the plan's table.
                return
            if not self.take(session, action):
                return
            yield False

    def plan(self, writer: Writer, ddl_share: float, first_use: bool) -> Plan:
        dice = self.dice
        root = dice.pick(dice.pick(self.rules).roots if dice.chance(0.9) else ROOTS)
        if first_use:
            yield writer.statement(root, nested=True)
        elif dice.chance(ddl_share / 6):
            yield from hindsight.plan_for(writer, dice.pick(self.rules))
        elif dice.chance(ddl_share):
            yield from dice.weighted(DDL_PLANS)(writer, root)
        else:
            yield dice.weighted({lambda: writer.statement(root): 30,
                                 lambda: writer.as_replica(writer.statement(root)): 4,
                                 lambda: writer.without_triggers(root): 5 * ddl_share,
                                 lambda: self.set_constraints(deferred=dice.chance(0.3)): 3,
                                 self.private_disturbance: 1.5})()

    def set_constraints(self, deferred: bool) -> Action:
        names = [rule.name for rule in self.rules if rule.timing.startswith("defer")]
        return SetConstraints(self.dice.pick(["ALL", *names]), deferred)

    def private_disturbance(self) -> Action:
        """Invalidates caches without touching anything that a rule uses."""
        name = f"junk_{next(self.serials)}"
        return self.dice.pick([
            Aside("discard plans", "DISCARD PLANS"),
            Aside("temporary table", f"CREATE TEMP TABLE {name} (n int); DROP TABLE {name}"),
            Aside("other type", f"CREATE DOMAIN {name} AS int; DROP DOMAIN {name}"),
            Aside("other function", f"CREATE FUNCTION {name}() RETURNS int RETURN 1; DROP FUNCTION {name}")])

    def disturbance(self) -> Action:
        table = self.dice.pick(self.referee.committed.family(self.dice.pick(ROOTS)))
        options = {Aside("unrelated commit", "SELECT pg_current_xact_id()"): 3.0,
                   Aside("outside analyze", f"ANALYZE {table}"): 2,
                   Aside("grant", f"GRANT SELECT ON {table} TO PUBLIC"): 2,
                   self.private_disturbance(): 2}
        options |= {Aside("replace function", define(name)): 0.5 for rule in self.rules for name in rule.functions}
        return self.dice.weighted(options)

    def take(self, session: int, action: Action) -> bool:
        if action.kind in self.without:
            return False
        self.steps.append(Step(session, action))
        return self.referee.take(self.steps[-1])
