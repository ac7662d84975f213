"""Takes an episode's steps in the subject and the twin together, and raises Failure where they disagree."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Sequence

import psycopg2

from differential import races
from differential.episode import (Action, Episode, Failure, Load, Predict, Race, Savepoint, SetConstraints, Step,
                                  Transaction, Write, keeps_totals)
from differential.grammar.rules import Rule, generate
from differential.oracle import Verdict
from differential.schema import Schema
from differential.sessions import Bench
from differential.twin import NATIVE_ERROR_CLASSES, State, Twin, Unwieldy, Verdicts, contents, overall
from differential.verdicts import compare, compare_predictions, literal

Tally = Counter[tuple[str, ...]]


class Aborted(Exception):
    """A statement failed, as it should. The enclosing savepoint or transaction rolls back."""


@dataclass(frozen=True)
class Position:
    """All that a rollback restores."""

    state: State
    baselines: State  # for each rule that is deferred, its violations when it was last judged


class Referee:
    def __init__(self, bench: Bench, schema: Schema, rows: Sequence[str], tally: Tally) -> None:
        bench.clear()
        self.bench = bench
        self.schema = schema
        self.tally = tally
        self.both, self.subject = bench.main, bench.main.subject
        self.twin = Twin(bench.main.twin, [])
        self.position = Position({}, {})
        self.both.run(";\n".join([*(sql for table in schema.tables for sql in table.create()), *rows, *schema.finish]))

    @property
    def rules(self) -> Sequence[Rule]:
        return self.twin.rules

    @property
    def state(self) -> State:
        return self.position.state

    def declare(self, rules: Sequence[Rule]) -> None:
        for sql in (sql for rule in rules for sql in rule.setup):
            self.both.run(sql)
        self.twin = Twin(self.both.twin, rules)
        self.position = Position(self.twin.state(), {})
        for rule in rules:
            call = (f"icsimp.add_constraint('{rule.name}', {literal(rule.definition)}, '{rule.timing}', "
                    f"summarize => {keeps_totals(rule.definition)})")
            if error := self.subject.attempt(f"SELECT {call}"):
                raise Failure(f"error {error.code} from add_constraint", error.message)
        self.compare_views()

    def compare_views(self) -> None:
        """Also a check on the generator: the rule and its brute-force query are empty together."""
        for rule in self.rules:
            if self.subject.rows(f"SELECT EXISTS (TABLE {rule.name})", quiet=True) != [(bool(self.state[rule.name]),)]:
                raise Failure("wrong view", f"{rule.name} should list {self.state[rule.name].total()} violations")

    def play(self, step: Step) -> None:
        try:
            if isinstance(step, Transaction):
                self.transaction(step)
            elif isinstance(step, Race):
                races.run(self.bench, self.schema, self.twin, step, self.tally)
                self.position = Position(self.twin.state(), {})
            else:
                self.load(step)
        except psycopg2.Error as error:
            raise Failure(f"error {error.pgcode}" if error.pgcode else "lost connection", str(error)) from error

    def finish(self) -> None:
        self.compare_views()
        if contents(self.subject, self.schema) != contents(self.both.twin, self.schema):
            raise Failure("different rows", "the subject's tables differ from the twin's")

    def load(self, step: Load) -> None:
        writes = [write for write in step.body if self.twin.rehearse([write], self.state)]
        if not (effects := self.twin.rehearse(writes, self.state)):
            return
        self.for_each_rule("disable_constraint")
        for write in writes:
            self.both.run(write.sql)
        self.for_each_rule("enable_constraint")
        self.position = Position(effects[-1].state, {})

    def for_each_rule(self, function: str) -> None:
        self.subject.run("SELECT " + ", ".join(f"icsimp.{function}('{rule.name}')" for rule in self.rules))

    def transaction(self, step: Transaction) -> None:
        self.subject.run(step.mode.sql)
        counters = self.bench.counters(self.subject)
        start = self.position
        self.both.twin.run("BEGIN")
        if not step.implicit:
            self.subject.run(f"BEGIN ISOLATION LEVEL {step.isolation}")
            self.position = replace(start, baselines={rule.name: self.state[rule.name] for rule in self.rules
                                                      if rule.timing == "deferred"})
        try:
            self.perform(step.body)
            if not step.implicit:
                self.settle("COMMIT" if step.commit else "SET CONSTRAINTS ALL IMMEDIATE")
            kept = step.commit or step.implicit
        except (Aborted, Unwieldy):
            kept = False
        self.both.twin.run("COMMIT" if kept else "ROLLBACK")
        if self.subject.connection.get_transaction_status() != psycopg2.extensions.TRANSACTION_STATUS_IDLE:
            self.subject.run("ROLLBACK")
        self.position = replace(self.position, baselines={}) if kept else start
        for counter, value in (self.bench.counters(self.subject) - counters).items():
            self.tally["counter", counter, step.mode.post_test, step.mode.direct_probes] += value

    def perform(self, actions: Sequence[Action]) -> None:
        for action in actions:
            if isinstance(action, Write):
                self.write(action)
            elif isinstance(action, Predict):
                self.predict(action)
            elif isinstance(action, Savepoint):
                self.savepoint(action)
            else:
                self.set_constraints(action)

    def write(self, write: Write) -> None:
        effect = self.twin.apply(write, self.state)
        error = self.subject.attempt(write.sql)
        if effect.error:
            if not error or not error.code.startswith(NATIVE_ERROR_CLASSES):
                raise Failure("native error lost", f"expected {effect.error}, got {error}: {write.sql}")
            self.tally["native error", ] += 1
            raise Aborted
        wanted = {name: verdict for name, verdict in effect.verdicts.items() if name not in self.position.baselines}
        compare(wanted, error, write.sql)
        if effect.rows:
            self.count(wanted, self.state, effect.state)
            if wanted:
                self.tally["change", write.form, overall(wanted.values()).name] += 1
        if error:
            raise Aborted
        self.position = replace(self.position, state=effect.state)

    def settle(self, sql: str) -> None:
        """Runs a statement at which the deferred rules are judged."""
        before = {**self.state, **self.position.baselines}
        wanted = {name: verdict for name, verdict in self.twin.judge(before, self.state).items()
                  if name in self.position.baselines}
        error = self.subject.attempt(sql)
        compare(wanted, error, sql)
        self.count(wanted, before, self.state)
        if error:
            raise Aborted
        self.position = replace(self.position, baselines={})

    def set_constraints(self, action: SetConstraints) -> None:
        names = [rule.name for rule in self.rules if rule.timing in ("deferrable", "deferred")]
        sql = f"SET CONSTRAINTS {', '.join(names) or 'ALL'} {'DEFERRED' if action.deferred else 'IMMEDIATE'}"
        if action.deferred:
            self.subject.run(sql)
            baselines = {name: self.position.baselines.get(name, self.state[name]) for name in names}
            self.position = replace(self.position, baselines=baselines)
        else:
            self.settle(sql)

    def savepoint(self, action: Savepoint) -> None:
        start = self.position
        self.both.run("SAVEPOINT s")
        try:
            self.perform(action.body)
            released = action.release
        except Aborted:
            released = False
        self.both.run("RELEASE s" if released else "ROLLBACK TO s; RELEASE s")
        self.tally["savepoint", "released" if released else "rolled back"] += 1
        if not released:
            self.position = start

    def predict(self, action: Predict) -> None:
        change = "; ".join(write.sql for write in action.writes)
        self.both.twin.run("SAVEPOINT prediction")
        error = self.both.twin.attempt(change)
        after = None if error else self.twin.state()
        self.both.twin.run("ROLLBACK TO prediction; RELEASE prediction")
        if after is not None:
            wanted = self.twin.judge(self.state, after)
            compare_predictions(self.subject, change, wanted)
            size = "one" if len(action.writes) == 1 else "several"
            self.tally["prediction", size, overall(wanted.values()).name] += 1

    def count(self, wanted: Verdicts, before: State, after: State) -> None:
        for rule in self.rules:
            if (verdict := wanted.get(rule.name)) is None:
                continue
            self.tally["verdict", verdict.name, "dirty" if before[rule.name] else "clean"] += 1
            self.tally["timing", rule.timing, verdict.name] += 1
            if verdict is Verdict.ACCEPT and after[rule.name] != before[rule.name]:
                self.tally["repair", ] += 1
            for construct in rule.constructs:
                self.tally["construct", construct, verdict.name] += 1


def replay(bench: Bench, episode: Episode, referee_type: type[Referee] = Referee) -> None:
    referee = referee_type(bench, episode.schema, episode.rows, Counter())
    referee.declare([generate(episode.schema, recipe) for recipe in episode.recipes])
    for step in episode.steps:
        referee.play(step)
    referee.finish()
