"""Plans what each connection does in a round. A plan is a generator, so it sees what has happened meanwhile."""

from differential.mixed import steps
from differential.mixed.ddl import TOTALS, UPKEEP, Ddl, upkeep
from differential.mixed.rules import total
from differential.mixed.scene import KEYS, POST_TESTS
from differential.mixed.writes import Writes

WRAPPERS = {"procedure": "CALL commit_after($${}$$)", "deferred trigger": "INSERT INTO request VALUES ($${}$$)"}
DISTURBANCES = {"maintain": 3, "maintain_totals": 3, "start_cold": 4, "renew": 3, "churn": 0.7,
                "move_to_new_child": 4, "change_children": 4}


class Author:
    """view(line) gives the state that a connection sees. `only` names the disturbances to draw from, if not all."""

    def __init__(self, dice, scene, view, only=()):
        self.dice = dice
        self.view = view
        self.writes = Writes(dice, scene)
        self.ddl = Ddl(dice, scene, self.writes)
        self.key = KEYS[0]
        self.has_totals = any(rule.summarize for rule in scene.rules)
        names = [name for name in only or DISTURBANCES if scene.layout != "plain" or "child" not in name]
        # A seed that dwells on a few of them reaches deeper than one that has a little of each.
        self.disturbances = {name: DISTURBANCES[name] * dice.pick((0.1, 0.1, 1)) for name in names} or {"write": 1}

    def next_round(self):
        self.key = self.dice.pick(KEYS)

    def disturb(self, line):
        return getattr(self, self.dice.weighted(self.disturbances))(line)

    def write(self, line):
        if self.dice.chance(0.45):
            yield self.wrapped(self.step(line, self.writes.any), 0.05)
        else:
            yield from self.transaction(line, [self.writes.any] * self.dice.pick((1, 1, 1, 2, 2, 3)))

    def set_stage(self, line, is_disturbed):
        """Gives rivals something to take. After DDL, the first test of a group is the one that stores its totals."""
        if total(self.view(line).group("entry", self.key)) < 6:
            yield self.step(line, self.writes.deposit)
        if is_disturbed and self.has_totals and self.dice.chance(0.3):
            yield self.step(line, self.ddl.alter)

    def rivals(self, first, second):
        """Two plans whose writes may be harmless apart, and a violation together."""
        w = self.writes
        kinds = self.dice.shuffled(self.dice.weighted({
            (w.withdraw, w.withdraw): 6, (w.withdraw, w.adjust): 1, (w.deposit, w.deposit): 1, (w.any, w.any): 1,
            (w.deposit, w.close_account): 1, (w.open_account, w.open_account): 0.5, (w.open_account, w.vanish): 0.5}))
        return self.transaction(first, kinds[:1]), self.transaction(second, kinds[1:], is_brief=True)

    def step(self, line, kind):
        return kind(self.view(line), self.key if self.dice.chance(0.9) else self.dice.pick(KEYS))

    def wrapped(self, step, probability):
        if not self.dice.chance(probability):
            return step
        feature = self.dice.pick(list(WRAPPERS))
        return step._replace(wrapper=WRAPPERS[feature], features=(*step.features, feature))

    def transaction(self, line, kinds, is_brief=False):
        dice = self.dice
        if is_brief and len(kinds) == 1 and dice.chance(0.7):
            yield self.step(line, kinds[0])
            return
        setting = f"; SET LOCAL icsimp.post_test = {dice.weighted(POST_TESTS)}" if dice.chance(0.1) else ""
        yield steps.begin(dice.weighted(dict(zip(steps.LEVELS, (3, 1, 1)))), setting)
        if dice.chance(0.15):
            yield steps.DEFER
        # Inside a savepoint, the server does not always undo SET CONSTRAINTS.
        may_set_mode = self.writes.churn not in kinds
        for kind in kinds:
            if is_marked := dice.chance(0.1):
                may_set_mode = False
                yield steps.SAVEPOINT
            yield self.step(line, kind)
            if is_marked and dice.chance(0.6):
                yield steps.UNDO
            if may_set_mode and dice.chance(0.06):
                yield steps.CHECK_NOW
        if dice.chance(0.08):
            yield from steps.two_phases(line, dice.chance(0.85))
        yield steps.ROLLBACK if dice.chance(0.03) else steps.COMMIT

    def among_writes(self, line, kind):
        """One DDL statement at most, since two could deadlock with a writer even without icsimp."""
        before, after = ([self.writes.any] * self.dice.chance(0.3) for _ in range(2))
        return self.transaction(line, [*before, kind, *after], is_brief=True)

    def renew(self, line):
        return self.among_writes(line, self.dice.pick((self.ddl.alter, self.ddl.alter, self.ddl.truncate)))

    def churn(self, line):
        return self.transaction(line, [self.writes.churn])

    def change_children(self, line):
        ddl = self.ddl
        return self.among_writes(line, self.dice.pick((ddl.create, ddl.attach, ddl.attach, ddl.detach, ddl.drop)))

    def move_to_new_child(self, line):
        def move(state, k):
            return self.writes.move(state, k, max((row.part for row in state.table("child")), default=0))

        if len(self.view(line).table("child")) > 4:
            yield self.step(line, self.ddl.drop)
        kinds = [self.dice.pick((self.ddl.create, self.ddl.attach, self.ddl.attach)), move]
        for together in self.dice.pick(([kinds], [kinds[:1], kinds[1:]])):
            yield from self.transaction(line, together, is_brief=True)

    def start_cold(self, line):
        yield steps.RECONNECT
        yield self.wrapped(self.step(line, self.dice.pick((self.writes.copy, self.writes.any))), 0.7)

    def maintain(self, line):
        kind, table = self.dice.pick(list(UPKEEP)), self.dice.pick(("entry", "entry", "account"))
        # REINDEX of a partitioned table locks all its partitions, and so deadlocks with writers even without icsimp.
        yield upkeep(kind, "entry_1" if self.ddl.is_partitioned and (kind, table) == ("reindex", "entry") else table)

    def maintain_totals(self, line):
        yield upkeep(self.dice.pick(("reindex", "reindex", *UPKEEP)), TOTALS)

    def hold_snapshot(self, line):
        yield steps.begin("REPEATABLE READ", "; SELECT 1")
        yield steps.COMMIT
