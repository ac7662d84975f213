"""An open transaction: its work so far, and what went on beside it."""

from differential.mixed.steps import Role


class Transaction:
    def __init__(self, first_step, rules, began_at):
        self.is_implicit = first_step.role is not Role.BEGIN
        self.level = "READ COMMITTED" if self.is_implicit else first_step.features[0]
        self.began_at = began_at  # an index into the history of committed states, like sent_at
        self.sent_at = began_at
        self.step = None  # the one that is running
        self.pause = None  # what SET LOCAL has made of icsimp.pause_at
        self.paused_at = self.has_waited = None  # of the running step
        self.work = []  # a change for each statement
        self.cuts = {rule.name: [0] for rule in rules}  # the lengths of `work` at which the rule gave a verdict
        self.marks = []  # the same for savepoints
        self.mode = None  # the role of the last SET CONSTRAINTS
        self.claims = set()  # ids of rows that others must leave alone
        self.others = set()
        self.steps = []
        self.has_failed = self.is_prepared = self.has_landed = False
        self.warnings_due, self.warnings_allowed, self.warnings = set(), set(), set()
        self._trail = []

    def did(self, *roles):
        return any(step.role in roles for step in self.steps)

    def others_that_did(self, *roles):
        return sum(other.did(*roles) for other in self.others)

    @property
    def is_ending(self):
        return self.is_implicit or self.step.role in (Role.COMMIT, Role.PREPARE)

    @property
    def is_committing(self):
        return self.step.role in (Role.COMMIT, Role.COMMIT_PREPARED) or self.is_implicit and bool(self.step.effects)

    def defers(self, rule):
        mode = Role.CHECK_NOW if self.step.role is Role.CHECK_NOW else self.mode
        return {"deferrable": mode is Role.DEFER, "deferred": mode is not Role.CHECK_NOW}.get(rule.timing, False)

    def trail(self, base):
        """The committed state `base`, and what each change in turn makes of it."""
        if not self._trail or self._trail[0] is not base:
            self._trail = [base]
        for change in self.work[len(self._trail) - 1:]:
            self._trail.append(self._trail[-1].after(change))
        return self._trail

    def attempt(self, base):
        """The work and its trail, if the running step succeeds."""
        work, trail = list(self.work), list(self.trail(base))
        for effect in self.step.effects:
            work.append(effect(trail[-1]))
            trail.append(trail[-1].after(work[-1]))
        return work, trail

    def accept(self, work, trail, rules):
        """The running step has succeeded."""
        role = self.step.role
        self.work, self._trail = work, trail
        if role is Role.DDL:
            self.claims.update(new.id for _, new in work[-1] if new)
        elif role is Role.SAVEPOINT:
            self.marks.append(len(work))
        elif role is Role.UNDO:
            del work[self.marks[-1]:], trail[self.marks[-1] + 1:]
            self.has_failed = False
        elif role in (Role.DEFER, Role.CHECK_NOW):
            self.mode = role
        elif role is Role.PREPARE:
            self.is_prepared = True
        for rule in rules:
            cuts = [cut for cut in self.cuts[rule.name] if cut < len(work)] + [len(work)]
            if not self.defers(rule):
                self.cuts[rule.name] = cuts
