"""Takes each step in the twin and in the subject, and raises Failure where the subject departs from the semantics."""

from __future__ import annotations

from typing import Sequence

from differential.episode import Failure, keeps_totals
from differential.lifecycle.bench import Bench
from differential.lifecycle.functions import define
from differential.lifecycle.judge import Moment, common_keys
from differential.lifecycle.rules import Rule
from differential.lifecycle.state import State
from differential.lifecycle.steps import Aside, Begin, SetConstraints, Statement, Step, Unchecked
from differential.lifecycle.transaction import Transaction
from differential.lifecycle.twin import read_state, read_tables
from differential.oracle import Verdict
from differential.races import SERIALIZATION_FAILURE
from differential.referee import Aborted, Tally
from differential.sessions import REJECTED, Error
from differential.twin import Verdicts, overall
from differential.verdicts import compare, literal

LOCK_TIMEOUT = "55P03"
NOT_NULL_VIOLATION = "23502"
SYNTAX_ERROR = "42601"
UNSAFE_IN_A_CRASH = "42P16"


class Skipped(Exception):
    """The step cannot be taken even in the twin. The transaction goes on without it."""


class Referee:
    def __init__(self, bench: Bench, setup: Sequence[str], tally: Tally) -> None:
        bench.clear()
        self.bench = bench
        self.tally = tally
        self.rules: Sequence[Rule] = ()
        self.open: dict[int, Transaction] = {}
        self.run_on_both(0, ";\n".join(setup))
        twin = bench.twin(0)
        twin.run("BEGIN")
        self.committed = read_state(twin, State(read_tables(twin)[0], {}))
        twin.run("ROLLBACK")

    def declare(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        for rule in rules:
            call = (f"SELECT icsimp.add_constraint('{rule.name}', {literal(rule.definition)}, '{rule.timing}', "
                    f"summarize => {keeps_totals(rule.definition)})")
            for sql in (*map(define, rule.functions), call):
                compare({}, self.bench.subject(0).attempt(sql), sql)

    def state(self, session: int) -> State:
        return self.open[session].state if session in self.open else self.committed

    def take(self, step: Step) -> bool:
        """Whether the step took effect."""
        try:
            self.dispatch(step)
        except Skipped:
            self.tally["skipped", step.action.kind] += 1
            return False
        except Aborted:
            if step.session in self.open:
                self.control(step.session, "rollback to" if self.open[step.session].savepoints else "rollback")
            return False
        self.tally["taken", step.action.kind] += 1
        return True

    def dispatch(self, step: Step) -> None:
        session, action = step.session, step.action
        if isinstance(action, Aside):
            self.demand(session, action.kind, action.sql, {}, may_wait=session not in self.open and bool(self.open))
        elif session not in self.open:
            if isinstance(action, Begin):
                self.begin(session, action.isolation)
                self.bench.subject(session).run(f"BEGIN ISOLATION LEVEL {action.isolation}")
            elif isinstance(action, Statement):
                self.autocommit(session, action)
            elif action.kind == "reconnect":
                self.bench.disconnect(session)
            else:
                raise Skipped
        elif isinstance(action, Statement):
            self.statement(session, action)
        elif isinstance(action, Unchecked):
            self.unchecked(session, action)
        elif isinstance(action, SetConstraints):
            sql = f"SET CONSTRAINTS {action.rule} {'DEFERRED' if action.deferred else 'IMMEDIATE'}"
            self.demand(session, action.kind, sql, self.open[session].set_constraints(action.rule, action.deferred),
                        self.may_wait(session, self.open[session].ran_ddl))
        else:
            self.control(session, action.kind)

    # Transactions

    def begin(self, session: int, isolation: str) -> None:
        self.bench.twin(session).run("BEGIN")
        self.open[session] = Transaction(self.rules, self.committed, isolation)
        self.tally["transaction", isolation] += 1

    def control(self, session: int, kind: str) -> None:
        transaction = self.open[session]
        if kind == "commit":
            self.commit(session, "commit after another" if transaction.overtaken else kind, "COMMIT", {})
        elif kind == "rollback":
            self.bench.subject(session).run("ROLLBACK")
            self.end(session, committed=False)
        elif kind == "savepoint":
            self.run_on_both(session, "SAVEPOINT s")
            transaction.savepoints.append(transaction.position)
        elif kind == "release" and transaction.savepoints:
            self.run_on_both(session, "RELEASE s")
            transaction.savepoints.pop()
        elif kind == "rollback to" and transaction.savepoints:
            self.run_on_both(session, "ROLLBACK TO s; RELEASE s")
            transaction.restore(transaction.savepoints.pop())
        else:
            raise Skipped

    def autocommit(self, session: int, statement: Statement) -> None:
        self.begin(session, "READ COMMITTED")
        try:
            wanted = self.rehearse(session, statement, unchecked=False)
        except (Skipped, Aborted):
            self.end(session, committed=False)
            raise
        self.commit(session, statement.kind, statement.sql, wanted)

    def commit(self, session: int, kind: str, sql: str, also: Verdicts) -> None:
        transaction = self.open[session]
        try:
            self.demand(session, kind, sql, stricter(also, transaction.on_commit()),
                        self.may_wait(session, transaction.ran_ddl))
        except Aborted:
            self.end(session, committed=False)
            raise
        except Failure as failure:
            if failure.kind == "missed violation" and (breached := transaction.breached_rules()):
                raise Failure("violation committed", f"{breached[0]}, by {kind}: {sql}") from None
            raise
        self.end(session, committed=True)

    def end(self, session: int, committed: bool) -> None:
        self.bench.twin(session).run("COMMIT" if committed else "ROLLBACK")
        state = self.open.pop(session).state
        if committed:
            for other in self.open.values():
                other.rebase(self.committed, state)
            self.committed = state

    # Statements

    def statement(self, session: int, statement: Statement, unchecked: str = "") -> None:
        wanted = self.rehearse(session, statement, bool(unchecked))
        self.demand(session, unchecked or statement.kind, statement.sql, wanted, self.may_wait(session, statement.ddl))

    def unchecked(self, session: int, action: Unchecked) -> None:
        self.statement(session, action.off)
        try:
            self.statement(session, action.statement, action.kind)
        except Skipped:
            self.statement(session, action.on)
            raise
        self.statement(session, action.on)

    def rehearse(self, session: int, statement: Statement, unchecked: bool) -> Verdicts:
        """Runs the statement in the twin, and gives the verdicts that it deserves."""
        transaction, twin = self.open[session], self.bench.twin(session)
        start = transaction.position
        unreadable = {name for other in self.others(session) for name in other.position.locked}
        wanted = {rule.name: transaction.on_passed_work(rule) for rule in self.rules if statement.root in rule.roots}
        changes = list(zip(statement.changes, self.in_snapshot(session, statement)))
        twin.run("SAVEPOINT rehearsal")
        for change, sql in changes:
            if error := twin.attempt(sql):
                twin.run("ROLLBACK TO rehearsal; RELEASE rehearsal")
                transaction.restore(start)
                self.fail_natively(session, statement, error)
            before = transaction.state
            tables, locked = read_tables(twin) if statement.ddl else (before.tables, frozenset())
            dropped = before.tables.keys() - tables.keys()  # Others still see these.
            after = read_state(twin, State(tables, before.rows), unreadable)
            if any(rule.unsafe_tables(after) - rule.unsafe_tables(before) for rule in self.rules):
                twin.run("ROLLBACK TO rehearsal; RELEASE rehearsal")
                transaction.restore(start)
                self.demand_refusal(session, statement)
            moment = Moment(after, statement.ddl, (before, after) if unchecked else None,
                            statement.kind == "switch triggers")
            wanted = stricter(wanted, transaction.advance(moment, locked | dropped))
            if change.rows > 1 and not unchecked:  # One row may add a violation that a later one removes.
                wanted = stricter(wanted, {rule.name: Verdict.EITHER for rule in self.rules if rule.timing == "row"})
        twin.run("RELEASE rehearsal")
        transaction.ran_ddl |= bool(statement.root)
        return wanted

    def in_snapshot(self, session: int, statement: Statement) -> list[str]:
        """The changes as the twin must run them: without the rows that an old snapshot hides from the subject."""
        narrowed = []
        for change in statement.changes:
            tags = None
            if change.tags and self.open[session].stale:
                subject = self.bench.subject(session)
                error = subject.attempt(f"SELECT tag FROM {change.table} WHERE tag IN {(*change.tags, 0)}")
                if error:  # This query involves no rule.
                    raise Aborted
                tags = [tag for tag, in subject.cursor.fetchall()]
            narrowed.append(change.sql(tags))
        return narrowed

    def fail_natively(self, session: int, statement: Statement, native: Error) -> None:
        """Under a savepoint the subject meets the error too, and must get over it."""
        assert native.code != SYNTAX_ERROR, f"the generator wrote bad SQL: {statement.sql}: {native}"
        if native.code == LOCK_TIMEOUT or not self.open[session].savepoints:
            raise Skipped
        self.open[session].ran_ddl |= bool(statement.root)
        error = self.bench.subject(session).attempt(statement.sql)
        if error is None:
            raise Failure("missed error", f"{native}: {statement.sql}")
        if error.code not in (native.code, REJECTED, LOCK_TIMEOUT, SERIALIZATION_FAILURE) and error.code[:2] != "23":
            compare({}, error, statement.sql)
        self.tally["native error", native.code] += 1
        raise Aborted

    def demand_refusal(self, session: int, statement: Statement) -> None:
        """After the statement, a crash could add a violation. Earlier work may fail before that is noticed."""
        transaction = self.open[session]
        transaction.ran_ddl = True
        error = self.bench.subject(session).attempt(statement.sql)
        if error is None:
            raise Failure("missed error", f"a crash could add a violation after: {statement.sql}")
        earlier_work = {rule.name: transaction.on_passed_work(rule) for rule in self.rules}
        has_waited = error.code == LOCK_TIMEOUT and self.may_wait(session, True)
        if not (error.code == UNSAFE_IN_A_CRASH or has_waited
                or self.is_out_of_date(session, error, overall(earlier_work.values()))):
            compare(earlier_work, error, statement.sql)
        self.tally["refused", statement.kind] += 1
        raise Aborted

    # Outcomes

    def demand(self, session: int, kind: str, sql: str, wanted: Verdicts, may_wait: bool) -> None:
        """Runs the SQL in the subject. Raises Aborted if it fails, and may."""
        error = self.bench.subject(session).attempt(sql)
        verdict = overall(wanted.values())
        if error and error.code == LOCK_TIMEOUT:
            if not may_wait:
                raise Failure("needless wait", sql)
            self.tally["waited", kind] += 1
        elif error and self.is_out_of_date(session, error, verdict):
            self.tally["out of date", kind] += 1
        else:
            compare(wanted, error, sql)
            if wanted:
                self.tally["verdict", kind, verdict.name] += 1
            self.tally.update((*trait, wanted[rule.name].name) for rule in self.rules if rule.name in wanted
                              for trait in rule.traits)
        if error:
            raise Aborted

    def may_wait(self, session: int, for_any_transaction: bool) -> bool:
        return any(for_any_transaction or other.ran_ddl for other in self.others(session))

    def is_out_of_date(self, session: int, error: Error, verdict: Verdict) -> bool:
        """Whether another transaction's commit explains the error."""
        transaction = self.open.get(session)
        if transaction is None or not transaction.overtaken:
            return False
        if error.code == SERIALIZATION_FAILURE:
            return transaction.stale or verdict is not Verdict.ACCEPT
        # An UPDATE tests native constraints on the row version of its snapshot, before it finds that one outdated.
        return (transaction.stale and error.code in (NOT_NULL_VIOLATION, REJECTED)
                and all(error.constraint != rule.name for rule in self.rules))

    def others(self, session: int) -> list[Transaction]:
        return [transaction for number, transaction in self.open.items() if number != session]

    def run_on_both(self, session: int, sql: str) -> None:
        self.bench.twin(session).run(sql)
        compare({}, self.bench.subject(session).attempt(sql), sql)

    def finish(self) -> None:
        """The subject ends with the twin's rows, and with all its rules."""
        for session in list(self.open):
            self.control(session, "rollback")
        subject = self.bench.subject(0)
        enabled = subject.rows("SELECT name::text FROM icsimp.constraints WHERE enabled", quiet=True)
        for rule in self.rules:
            if (rule.name,) not in enabled:
                raise Failure("lost rule", f"{rule.name} is gone or disabled")
            cases = rule.cases(self.committed, common_keys([self.committed])).total()
            if subject.rows(f"SELECT count(*) FROM {rule.name}", quiet=True) != [(cases,)]:
                raise Failure("wrong view", f"{rule.name} should list {cases} violations")
        subject.run("BEGIN", quiet=True)
        if read_state(subject, self.committed) != self.committed:
            raise Failure("wrong rows", "the subject's differ from the twin's")


def stricter(one: Verdicts, other: Verdicts) -> Verdicts:
    return {name: max(one.get(name, Verdict.ACCEPT), other.get(name, Verdict.ACCEPT)) for name in one | other}
