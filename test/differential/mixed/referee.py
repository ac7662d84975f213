"""Takes moves, follows the committed state, and holds each outcome against the judge."""

from psycopg2.extensions import TRANSACTION_STATUS_IDLE

from differential.episode import Failure
from differential.mixed import judge
from differential.mixed.bench import PATIENCE_SECONDS, Status
from differential.mixed.state import Row, State, child
from differential.mixed.steps import AUDIT, RESUME, ROLLBACK, Move, Role
from differential.mixed.transaction import Transaction

ALL_ROWS = "SELECT 'entry', * FROM entry UNION ALL SELECT 'account', * FROM account"
RESOLUTIONS = (Role.COMMIT_PREPARED, Role.ROLLBACK_PREPARED)
# Warn mode, and a test that wants to store a group's totals, wait for some milliseconds and then go on without.
BRIEF_WAIT_SECONDS = 2


class Referee:
    """It skips a move that does not fit, so any part of a list of moves can be played."""

    def __init__(self, bench, scene, tally):
        self.bench = bench
        self.scene = scene
        self.rules = scene.rules
        self.tally = tally
        self.history = [State({row.id: row for row in scene.rows})]
        self.open = {}
        self.moves = []
        self.quiet_moments = []  # of (number of moves so far, state)
        self.script = [f"-- PGOPTIONS='{bench.options}'", *(f"{sql};" for sql in scene.statements())]

    def view(self, number):
        return self.open[number].trail(self.history[-1])[-1] if number in self.open else self.history[-1]

    def is_busy(self, number=None):
        return any(transaction.step and number in (None, line) for line, transaction in self.open.items())

    def paused_lines(self):
        return [number for number in self.open if self.bench.lines[number].status is Status.PAUSED]

    def take(self, move):
        number, step, pause = move
        transaction = self.open.get(number)
        if transaction and transaction.has_failed and step.role in (Role.COMMIT, Role.PREPARE):
            step, pause = ROLLBACK, None
        if not self.fits(number, step):
            return
        if not self.open:
            self.quiet_moments.append((len(self.moves), self.history[-1]))
        self.moves.append(move)
        if step.role is Role.AUDIT:
            return self.audit()
        if step.role is Role.RECONNECT:
            self.script.append(f"/* {number} */ \\connect")
            return self.bench.hang_up(number)
        if step.role is Role.RESUME:
            self.script.append(f"-- {number} resumes")
            self.bench.release(self.bench.line(number))
        else:
            self.send(number, transaction or self.begin(number, step), step, pause)
        self.follow(number)

    def await_deadlock(self):
        """All lines wait, so only the server's deadlock detector can help."""
        if not self.bench.gets_free(self.bench.having(Status.BLOCKED), PATIENCE_SECONDS):
            raise Failure("hang", "all wait, and no deadlock is found")
        self.follow(None)

    def finish(self):
        while self.open:
            ready = [number for number in self.open if not self.is_busy(number)]
            if paused := self.paused_lines():
                self.take(Move(paused[0], RESUME))
            elif ready and self.open[ready[0]].is_prepared:
                self.take(Move(ready[0], ROLLBACK._replace(role=Role.ROLLBACK_PREPARED,
                                                           sql=f"ROLLBACK PREPARED 'line {ready[0]}'")))
            elif ready:
                self.take(Move(ready[0], ROLLBACK))
            else:
                self.await_deadlock()
        self.take(Move(0, AUDIT))

    def fits(self, number, step):
        role, transaction = step.role, self.open.get(number)
        if role is Role.AUDIT:
            return not self.open
        if role is Role.RESUME:
            return number in self.paused_lines()
        if not transaction:
            return role in (Role.BEGIN, Role.UPKEEP, Role.RECONNECT) or step.effects and self.finds_rows(number, step)
        if transaction.step or role in (Role.BEGIN, Role.UPKEEP, Role.RECONNECT) or step.wrapper != "{}":
            return False
        if transaction.is_prepared or role in RESOLUTIONS:
            return transaction.is_prepared and role in RESOLUTIONS
        if role is Role.UNDO:
            return bool(transaction.marks)
        return role is Role.ROLLBACK or not transaction.has_failed and self.finds_rows(number, step)

    def finds_rows(self, number, step):
        """Writers never meet on a row, so a write's effect is known even if it is rejected."""
        rows, transaction = self.view(number).rows, self.open.get(number)
        if any(id not in rows for id in (*step.rows, *(child(part).id for part in step.parts if part))):
            return False
        if any(other is not transaction and not other.claims.isdisjoint(step.rows) for other in self.open.values()):
            return False
        if not transaction or transaction.level == "READ COMMITTED":
            return True
        then, now = self.history[transaction.began_at].rows, self.history[-1].rows
        return all(then.get(id) is now.get(id) for id in step.rows)

    def begin(self, number, step):
        # A commit that has not yet sent its invalidations may still be unknown.
        began_at = min([len(self.history) - 1, *(other.sent_at for other in self.open.values() if other.has_landed)])
        transaction = Transaction(step, self.rules, began_at)
        for other in self.open.values():
            other.others.add(transaction)
            transaction.others.add(other)
        self.open[number] = transaction
        return transaction

    def send(self, number, transaction, step, pause):
        line, sql = self.bench.line(number), step.sql
        transaction.step, transaction.sent_at = step, len(self.history) - 1
        transaction.steps.append(step)
        transaction.claims.update(step.rows)
        if pause or transaction.pause and step.role is Role.COMMIT:
            transaction.pause = pause or "visible"
            sql = f"SET LOCAL icsimp.pause_at = {transaction.pause}; {sql}"
        if pause:
            self.bench.gate(line)
        self.script.append(f"/* {number} */ {step.wrapper.format(sql)};")
        line.send(step.wrapper.format(sql))

    def follow(self, moved):
        """Waits for all lines, and deals with what has happened to each."""
        self.bench.settle()
        busy = sorted((number for number in self.open if self.is_busy(number)), key=lambda number: number != moved)
        for number in busy:
            self.require_no_needless_wait(number)
        for number in busy:
            if self.bench.lines[number].status is not Status.IDLE:
                self.note_wait(number)
        landing = [number for number in busy if self.has_just_landed(number)]
        while landing:
            # The moved line is first, unless another's wait has timed out. Those that it wakes have no known order.
            number = min(landing, key=self.would_violate) if len(landing) > 1 else landing[0]
            self.tally["ambiguous", "order of commits"] += number != moved and len(landing) > 1
            landing.remove(number)
            self.land(number)
        for number in busy:
            if self.bench.lines[number].status is Status.IDLE:
                self.end_step(number)

    def require_no_needless_wait(self, number):
        line = self.bench.lines[number]
        if line.status is Status.BLOCKED and not judge.may_wait(self.open[number], self.rules):
            if not self.bench.gets_free([line], BRIEF_WAIT_SECONDS):
                raise Failure("needless wait", f"{number} is blocked")
            self.tally["excused", "wait that timed out"] += 1

    def has_just_landed(self, number):
        line, transaction = self.bench.lines[number], self.open[number]
        is_visible = line.status is Status.PAUSED and transaction.pause in (None, "visible")
        has_succeeded = line.status is Status.IDLE and not line.error
        return transaction.is_committing and not transaction.has_landed and (is_visible or has_succeeded)

    def would_violate(self, number):
        return bool(judge.violations_of_commit(self.rules, *self.open[number].attempt(self.history[-1])))

    def land(self, number):
        transaction = self.open[number]
        attempts = self.attempts(transaction)
        if found := judge.violations_of_commit(self.rules, *attempts[-1]):
            raise Failure("violation committed", f"{number} adds {found}")
        self.accept(number, attempts)
        transaction.has_landed = True
        self.history.append(attempts[-1][1][-1])

    def attempts(self, transaction):
        """A verdict is about the latest data, but word of DDL may reach a transaction late."""
        first = transaction.began_at if transaction.others_that_did(Role.DDL) else transaction.sent_at
        return [transaction.attempt(state) for state in self.history[first:]]

    def verdicts(self, transaction, attempts):
        step = transaction.step
        if not step.effects and step.role not in (Role.CHECK_NOW, Role.COMMIT, Role.PREPARE):
            return {}
        verdicts = {rule: judge.verdict_of(rule, transaction, attempts) for rule in self.rules}
        transaction.warnings_allowed.update(rule.name for rule, verdict in verdicts.items() if verdict.may)
        return verdicts

    def accept(self, number, attempts):
        transaction = self.open[number]
        verdicts = self.verdicts(transaction, attempts)
        for rule, verdict in verdicts.items():
            if verdict.must and not rule.warns:
                raise Failure("missed violation", f"{rule.name} should reject the step of {number}")
            if verdict.must:
                transaction.warnings_due.add(rule.name)
        rejecting = [rule for rule in verdicts if not rule.warns]
        if rejecting:
            self.count(number, "ACCEPT", rejecting, any(verdicts[rule].may for rule in rejecting))
        transaction.accept(*attempts[-1], self.rules)

    def refuse(self, number, error):
        transaction = self.open[number]
        verdicts = self.verdicts(transaction, self.attempts(transaction))
        rule = next((rule for rule in self.rules if rule.name == error.diag.constraint_name), None)
        if rule and error.pgcode in ("23514", "22012" if rule.can_fail else "23514"):
            if rule.warns or rule not in verdicts or not verdicts[rule].may:
                raise Failure("false rejection", f"{rule.name} should accept the step of {number}")
            self.count(number, "REJECT", [rule], not verdicts[rule].must)
            self.tally["taken", "failing row"] += error.pgcode == "22012"
        elif excuse := judge.excuse_for(error, transaction, self.scene.layout):
            self.tally["excused", excuse] += 1
        else:
            raise Failure(f"error {error.pgcode}", f"{number}: {error}")
        transaction.has_failed = True

    def count(self, number, outcome, rules, is_ambiguous):
        transaction, line = self.open[number], self.bench.lines[number]
        features = [*transaction.step.features, transaction.level, self.scene.layout, self.scene.post_test,
                    "beside others" if transaction.others else "alone"]
        features += [f"cold {feature}" for feature in transaction.step.features if line.is_cold]
        features += [f"paused at {transaction.paused_at}"] * bool(transaction.paused_at)
        features += ["beside maintenance"] * bool(transaction.others_that_did(Role.UPKEEP))
        if transaction.did(Role.DDL):
            features += [f"{outcome} event trigger" for _, _, outcome in self.scene.event_triggers]
        features += (feature for rule in rules for feature in rule.features)
        self.tally.update(("feature", feature, outcome) for feature in features)
        self.tally["verdict", "EITHER" if is_ambiguous else outcome] += 1

    def end_step(self, number):
        line, transaction = self.bench.lines[number], self.open[number]
        step = transaction.step
        self.bench.release(line)
        if line.error:
            self.script.append(f"-- {number} fails: {line.error.pgcode} {line.error.diag.message_primary}")
            if transaction.has_landed:
                raise Failure("error after commit", str(line.error))
            self.refuse(number, line.error)
        elif not transaction.has_landed:
            self.accept(number, self.attempts(transaction))
        if transaction.has_waited:
            self.script.append(f"-- {number} is done")
        for notice in line.connection.notices:
            self.script.append(f"-- {number} gets {notice.splitlines()[0]}")
            transaction.warnings.update(rule.name for rule in self.rules if is_warning_of(rule, notice))
        if step.role in (Role.UPKEEP, Role.UNDO) and not line.error:
            self.tally["taken", step.features[0]] += 1
        line.is_cold = line.is_cold and not step.effects
        has_ended = transaction.is_ending and not transaction.is_prepared
        if has_ended or step.role in (Role.ROLLBACK, *RESOLUTIONS):
            self.close(number)
        transaction.step = transaction.paused_at = transaction.has_waited = None

    def close(self, number):
        transaction = self.open.pop(number)
        if self.bench.lines[number].connection.get_transaction_status() != TRANSACTION_STATUS_IDLE:
            raise Failure("left in a transaction", f"{number} needs a ROLLBACK")
        judge.check_warnings(transaction)
        self.tally["transaction", "committed" if transaction.has_landed else "not committed"] += 1
        if not transaction.others and any(rule.warns for rule in self.rules):
            self.tally["feature", "warn mode", "REJECT" if transaction.warnings else "ACCEPT"] += 1

    def note_wait(self, number):
        line, transaction = self.bench.lines[number], self.open[number]
        if line.status is transaction.has_waited:
            return
        transaction.has_waited = line.status
        if line.status is Status.PAUSED:
            transaction.paused_at = transaction.pause or "visible"
            self.script.append(f"-- {number} is paused at {transaction.paused_at}")
            return
        self.script.append(f"-- {number} is blocked")
        self.tally["taken", "wait"] += 1
        # Stopped once it is visible, it cannot wake another commit, so their order stays known.
        if transaction.is_committing and transaction.pause in (None, "visible"):
            self.bench.gate(line)

    def audit(self):
        self.script.append("-- audit")
        state = self.history[-1]
        found = sorted(Row(*row) for row in self.bench.rows(ALL_ROWS))
        if found != (wanted := sorted(state.table("entry") + state.table("account"))):
            raise Failure("wrong rows", f"only one side has {sorted(set(found) ^ set(wanted))}")
        for rule in self.rules:
            if rule.summarize:
                listed = self.bench.rows(f"SELECT * FROM icsimp.totals('{rule.name}')")
                judge.check_totals(rule, listed, state)
                self.tally["taken", f"totals under {self.scene.post_test}"] += len(listed)


def is_warning_of(rule, notice):
    """A rule that can fail may say instead that it could not check the change."""
    return notice.startswith("WARNING") and f'"{rule.name}"' in notice and ("violation" in notice or rule.can_fail)
