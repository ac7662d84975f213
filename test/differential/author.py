"""Writes the episode of a seed while it is played.

Blind choices would mostly give rules that nothing violates and writes that nothing notices. So the author tries
candidates in the twin first, and prefers those that make a difference. It never looks at the subject.
"""

from __future__ import annotations

import itertools
from typing import Callable, Iterator, Sequence

import psycopg2

from differential.changes import FIRST_BULK_ID, FORMS, Changes, first_rows
from differential.dice import Dice
from differential.episode import (Action, Episode, Load, Mode, Move, Predict, Race, Savepoint, SetConstraints, Step,
                                  Transaction, Write)
from differential.grammar.constructs import CONSTRUCTS, NEEDED_KIND
from differential.grammar.reads import Discarded
from differential.grammar.rules import Recipe, Rule, generate
from differential.oracle import Verdict
from differential.referee import Referee, Tally
from differential.schema import Table, random_schema
from differential.sessions import Bench
from differential.twin import Effect, Twin, Unwieldy, contents

STEPS = 22
AUDITIONS = 8
TIMINGS = {"statement": 4, "deferred": 2.5, "deferrable": 1.5, "row": 2}
MODES = {Mode("simplified", "verify"): 5, Mode("simplified", "off"): 3, Mode("auto", "verify"): 1.5,
         Mode("auto", "off"): 0.3, Mode("full", "verify"): 0.8, Mode("full", "off"): 0.8}
ISOLATIONS = {"READ COMMITTED": 4, "REPEATABLE READ": 2, "SERIALIZABLE": 1}
# TRUNCATE locks the whole table, and a racer would wait for it with or without icsimp.
RACING_FORMS = {form: weight for form, weight in FORMS.items() if form != "truncate"}
# These read a table again for each row.
REREADING = {"recursion", "LATERAL", "gap of the worst row", "gap of the nearest row", "gap in a set operation",
             "gap under DISTINCT"}
FEATURE_NOT_SUPPORTED = "0A000"


class Author:
    timings = TIMINGS
    referee_type = Referee

    def __init__(self, bench: Bench, seed: int, tally: Tally) -> None:
        self.seed = seed
        self.dice = Dice(f"seed {seed}")
        self.focus = CONSTRUCTS[seed % len(CONSTRUCTS)]
        self.schema = random_schema(self.dice.fork(), NEEDED_KIND.get(self.focus))
        self.rows = first_rows(self.dice.fork(), self.schema)
        self.referee = self.referee_type(bench, self.schema, self.rows, tally)
        self.rules: list[Rule] = []
        self.steps: list[Step] = []
        self.changes = self.aim([])

    @property
    def episode(self) -> Episode:
        """As far as it has been played."""
        return Episode(self.schema, self.rows, tuple(rule.recipe for rule in self.rules), tuple(self.steps))

    def play(self) -> None:
        self.rules.append(self.lively_rule("rule1", self.focus))
        if self.dice.chance(0.15):
            self.rules.append(self.lively_rule("rule2", None))
        self.referee.declare(self.rules)
        self.referee.tally.update(("schema", trait) for trait in self.schema.traits())
        for _ in range(STEPS):
            for step in self.next_steps():
                self.steps.append(step)
                self.referee.play(step)
        self.referee.finish()

    def aim(self, rules: Sequence[Rule]) -> Changes:
        read = [table for rule in rules for table in rule.occurrences]
        return Changes(self.dice.fork(), self.schema, read, contents(self.referee.both.twin, self.schema))

    # Rules

    def candidates(self, name: str, construct: str | None) -> Iterator[Rule]:
        timing, most_tables = self.dice.weighted(self.timings), self.dice.pick([2, 3, 3, 4, 4, 5, 6, 8])
        for attempt in itertools.count():
            recipe = Recipe(name, f"{self.seed} {name} {attempt}", timing, most_tables + attempt // 400)
            try:
                rule = generate(self.schema, recipe)
            except Discarded:
                continue
            # Some constructs need a key or a family of tables that this schema lacks.
            if construct is None or construct in rule.constructs or attempt > 2000:
                yield rule

    def lively_rule(self, name: str, construct: str | None) -> Rule:
        best, best_score = None, -1
        for number, rule in enumerate(self.candidates(name, construct)):
            score = self.audition(rule)
            if score > best_score:
                best, best_score = rule, score
            if best and (best_score == 3 or number >= (2 if best_score == 2 else AUDITIONS)):
                return best
        raise AssertionError("the candidates never end")

    def audition(self, rule: Rule) -> int:
        """Two points if writes can add a violation, one if there are some already; -1 if the rule is unusable."""
        session = self.referee.both.twin
        session.run("CREATE SCHEMA audition; SET search_path = audition, twin, public")
        try:
            session.run(";".join([*rule.setup, "SELECT"]))
            twin, changes = Twin(session, [rule]), self.aim([rule])
            state = twin.state()
            rehearsals = (twin.rehearse([changes.write()], state) for _ in range(12))
            rejects = any(effects and effects[0].verdict is Verdict.REJECT for effects in rehearsals)
            return 2 * rejects + bool(state[rule.name])
        except Unwieldy:
            return -1
        except psycopg2.Error as error:
            if error.pgcode == FEATURE_NOT_SUPPORTED:  # A FULL JOIN whose condition was folded into an unhashable one.
                return -1
            raise AssertionError(f"the generator wrote bad SQL: {rule.definition}") from error
        finally:
            session.run("DROP SCHEMA audition CASCADE; SET search_path = twin, public")

    # Steps

    def next_steps(self) -> Iterator[Step]:
        self.changes = self.aim(self.rules)
        dirty = all(self.referee.state.values())
        deferrable = any(rule.timing.startswith("deferr") for rule in self.rules)
        form = self.dice.weighted({"single": 8, "several": 3, "mend": 3 if deferrable else 0.5, "race": 2.2,
                                   "there and back": 2.5 if deferrable else 1, "bulk": 0.45,
                                   "load": 0.2 if dirty else 3})
        if form == "bulk":
            yield from self.bulk()
        else:
            makers: dict[str, Callable[[], Step]] = {
                "single": self.single, "several": self.several, "mend": self.mend, "race": self.race,
                "there and back": self.there_and_back, "load": self.load}
            yield makers[form]()

    def search(self, wanted: Callable[[Effect], bool], tries: int, after: Sequence[Write] = (),
               make: Callable[[], Write] | None = None) -> Write:
        """A write with the wanted effect, or else the last one tried."""
        for _ in range(tries):
            write = (make or self.changes.write)()
            effects = self.referee.twin.rehearse([*after, write], self.referee.state)
            if effects and effects[-1].rows and wanted(effects[-1]):
                break
        return write

    def telling_write(self) -> Write:
        state = self.referee.state
        goal = self.dice.weighted({"any": 3, "rejected": 3, "barely rejected": 2, "improving": 2, "accepted": 1})
        return self.search({
            "any": lambda effect: True,
            "rejected": lambda effect: effect.verdict is Verdict.REJECT,
            # Only the identity tells this one from a harmless change: the number of violations does not grow.
            "barely rejected": lambda effect: effect.verdict is Verdict.REJECT and all(
                effect.state[name].total() <= cases.total() for name, cases in state.items()),
            "improving": lambda effect: effect.verdict is Verdict.ACCEPT and effect.state != state,
            "accepted": lambda effect: effect.verdict is Verdict.ACCEPT,
        }[goal], tries=5)

    def transaction(self, body: Sequence[Action]) -> Transaction:
        if any(rule.timing == "deferrable" for rule in self.rules) and self.dice.chance(0.6):
            at = self.dice.pick([0, 0, 0, 1])
            body = [*body[:at], SetConstraints(deferred=True), *body[at:]]
        return Transaction(tuple(body), self.dice.weighted(MODES), commit=self.dice.chance(0.75),
                           isolation=self.dice.weighted(ISOLATIONS))

    def predicted(self, writes: Sequence[Write], probability: float) -> list[Action]:
        if all(write.predictable for write in writes) and self.dice.chance(probability):
            return [Predict(tuple(writes)), *writes]
        return list(writes)

    def single(self) -> Transaction:
        body = self.predicted([self.telling_write()], 0.5)
        if self.dice.chance(0.6):
            return Transaction(tuple(body), self.dice.weighted(MODES), implicit=True)
        return self.transaction(body)

    def actions(self, nesting: int) -> list[Action]:
        body: list[Action] = []
        for _ in range(self.dice.between(1, 2) + bool(nesting)):
            # PostgreSQL's ROLLBACK TO does not undo a SET CONSTRAINTS in an inner savepoint that was released.
            form = self.dice.weighted({"write": 4, "writes": 1.5, "savepoint": 2.5 * nesting,
                                       "timing": 0.8 * bool(nesting)})
            if form == "savepoint":
                body.append(Savepoint(tuple(self.actions(nesting - 1)), release=self.dice.chance(0.6)))
            elif form == "timing":
                body.append(SetConstraints(deferred=self.dice.chance(0.5)))
            elif form == "writes":
                body += self.predicted([self.changes.write(), self.telling_write()], 0.8)
            else:
                body += self.predicted([self.telling_write()], 0.15)
        return body

    def several(self) -> Transaction:
        return self.transaction(self.actions(nesting=2))

    def mend(self) -> Transaction:
        """Adds a violation and then removes it, perhaps in a savepoint that is rolled back."""
        first = self.search(lambda effect: effect.verdict is Verdict.REJECT, 5)
        twin, state = self.referee.twin, self.referee.state
        second = self.search(lambda effect: Verdict.REJECT not in twin.judge(state, effect.state).values(), 8, [first])
        if self.dice.chance(0.25):
            return self.transaction([first, Savepoint((second,), release=self.dice.chance(0.5))])
        return self.transaction(self.predicted([first, second], 0.6))

    def there_and_back(self) -> Transaction:
        """A repaired violation may return within one change, but not in the next."""
        for _ in range(4):
            there, back = self.changes.there_and_back()
            effects = self.referee.twin.rehearse([there, back], self.referee.state)
            if effects and effects[0].state != self.referee.state:
                break
        between: list[Action] = self.dice.pick([[], [], [], [self.changes.write()],
                                                [SetConstraints(deferred=False), SetConstraints(deferred=True)]])
        return self.transaction([there, *between, back])

    def load(self) -> Load:
        return Load(tuple(self.search(lambda effect: effect.verdict is Verdict.REJECT, 5) for _ in range(2)))

    def bulk(self) -> Iterator[Step]:
        """Bulk statements, where the rules read the table so seldom that brute force stays quick."""
        def readings(table: Table) -> int:
            return max(rule.occurrences.count(table.name) + len(rule.constructs & REREADING) for rule in self.rules)

        tables = [table for table in self.schema.tables if readings(table) <= 2
                  and any(table.name in rule.occurrences for rule in self.rules)]
        if not tables:
            return
        table = self.dice.pick(tables)
        crowding = readings(table) == 1
        accepted = self.dice.chance(0.6)
        insert = self.search(lambda effect: (effect.verdict is not Verdict.REJECT) == accepted, 3,
                             make=lambda: self.changes.bulk_insert(table, crowding))
        yield Transaction((insert,), self.dice.weighted(MODES), commit=False)
        yield Load((insert,))
        for _ in range(2):
            body = self.predicted([self.changes.bulk_change(table, crowding)], 0.3)
            yield Transaction(tuple(body), self.dice.weighted(MODES), commit=self.dice.chance(0.3))
        yield Load((Write(f"DELETE FROM {table.name} WHERE id >= {FIRST_BULK_ID}", "bulk"),))

    def race(self) -> Race:
        """Two writes that pass alone and, if a short search finds such a pair, violate together."""
        def harmless(effect: Effect) -> bool:
            return effect.verdict is Verdict.ACCEPT

        writes = [self.search(harmless, 2, make=lambda: self.changes.write(RACING_FORMS)) for _ in range(6)]
        pairs = list(itertools.combinations(writes, 2))
        rehearsals = ((pair, self.referee.twin.rehearse(pair, self.referee.state)) for pair in pairs)
        first, second = next((pair for pair, effects in rehearsals if effects and harmless(effects[0])
                              and effects[1].verdict is Verdict.REJECT), pairs[0])
        early, late = Move(0, first), Move(1, second)
        moves = self.dice.pick([[early, late, Move(0, None)], [late, early, Move(0, None)],
                                [early, late, Move(0, None)], [early, Move(0, None), late]])
        if self.dice.chance(0.3):
            moves.insert(self.dice.between(0, len(moves)), Move(1, self.dice.pick(writes)))
        return Race((*moves, Move(1, None)), self.dice.weighted(MODES),
                    (self.dice.weighted(ISOLATIONS), self.dice.weighted(ISOLATIONS)))
