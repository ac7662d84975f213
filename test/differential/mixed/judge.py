"""The verdicts of brute force."""

import re
from collections import namedtuple
from itertools import combinations, pairwise, permutations

from differential.episode import Failure
from differential.mixed.ddl import TOTALS
from differential.mixed.rules import total
from differential.mixed.steps import Role

# Whether a rule may reject a step, and whether it must.
Verdict = namedtuple("Verdict", "may must")
MAX_ROWS_TO_PERMUTE = 3


def worsened(rule, before, after):
    old = before.violations(rule)
    return [identity for identity, badness in after.violations(rule).items() if badness > old.get(identity, 0)]


def added(rule, work, trail, start, end):
    """What work[start:end] adds."""
    if rule.offends:
        return [pair for at in range(start, end) for pair in work[at] if rule.offends(trail[at], *pair)]
    return worsened(rule, trail[start], trail[end])


def some_order_adds(rule, state, change):
    """Under timing 'row', the server chooses the order of a statement's rows."""
    if len(change) > MAX_ROWS_TO_PERMUTE:
        return True
    for order in permutations(change):
        trail = [state.after(order[:n]) for n in range(len(order) + 1)]
        if any(worsened(rule, *states) for states in pairwise(trail)):
            return True
    return False


def verdict_on(rule, transaction, work, trail):
    """In one committed state."""
    role, cuts = transaction.step.role, transaction.cuts[rule.name]
    if not transaction.defers(rule):
        due = sorted({cuts[-1], *range(len(transaction.work), len(work) + 1)})
    else:
        due = [cuts[-1], len(work)] if transaction.is_ending else []
    if any(added(rule, work, trail, *span) for span in pairwise(due)):
        return Verdict(True, True)
    if rule.timing == "row" and role is Role.WRITE and not rule.offends and len(work[-1]) > 1:
        return Verdict(some_order_adds(rule, trail[-2], work[-1]), False)
    if role is Role.DDL and rule.offends:  # DDL on its own tables brings a deferred verdict forward.
        return Verdict(bool(added(rule, work, trail, 0, len(work))), False)
    if not transaction.others or not (transaction.is_ending or role is Role.DDL):
        return Verdict(False, False)
    # Work that has passed is tested again, in pieces that are icsimp's choice.
    must = transaction.is_ending and bool(added(rule, work, trail, 0, len(work)))
    spans = combinations(sorted({*cuts, *due}), 2)
    return Verdict(must or any(added(rule, work, trail, *span) for span in spans), must)


def verdict_of(rule, transaction, attempts):
    """Over all the committed states that the step could have seen."""
    verdicts = [verdict_on(rule, transaction, *attempt) for attempt in attempts]
    return Verdict(any(verdict.may for verdict in verdicts), all(verdict.must for verdict in verdicts))


def violations_of_commit(rules, work, trail):
    return [(rule.name, found) for rule in rules if not rule.warns
            if (found := added(rule, work, trail, 0, len(work)))]


def check_warnings(transaction):
    if transaction.others:
        return
    if missed := transaction.warnings_due - transaction.warnings:
        raise Failure("missed warning", min(missed))
    if false := transaction.warnings - transaction.warnings_allowed:
        raise Failure("false warning", min(false))


def excuse_for(error, transaction, layout):
    """Why an error that is no rejection may happen, or None."""
    ddl_beside = transaction.others_that_did(Role.DDL)
    if error.pgcode == "40001" and transaction.others:
        return "serialization failure"
    is_bound = error.pgcode == "23514" and "partition" in error.diag.message_primary
    if (is_bound or error.pgcode == "42P01") and ddl_beside and any(transaction.step.parts):
        return "child is gone"
    if error.pgcode != "40P01":
        return None
    if transaction.did(Role.DDL, Role.UPKEEP):
        return "deadlock of DDL"
    return "deadlock over a child" if ddl_beside and locks_parent_after_child(transaction, layout) else None


def locks_parent_after_child(transaction, layout):
    """Even without icsimp. DDL has the other order, and writers never meet on a row, so no other deadlock is theirs."""
    step = transaction.step
    # The server reads a partition's bound from its parent.
    locks_parent = re.search(r"\bentry\b", step.sql) or layout == "partitions" and "entry_" in step.sql
    return step.role is Role.WRITE and locks_parent and any("entry_" in step.sql for step in transaction.steps)


def may_wait(transaction, rules):
    """Only a commit waits for another writer, and a rule that only warns makes nobody wait."""
    if transaction.did(Role.DDL, Role.UPKEEP) or transaction.others_that_did(Role.DDL):
        return True
    upkeep = [other.steps[0].sql for other in transaction.others if other.did(Role.UPKEEP)]
    if all(rule.warns for rule in rules):
        return any(TOTALS not in sql for sql in upkeep)
    return transaction.is_ending and bool(transaction.others) or bool(upkeep)


def check_totals(rule, listed, state):
    for _, table, key, rows, sums in listed:
        # The one count that has a filter is of account's rows with key 1.
        group = state.group(table, int(key[0]) if key else 1) if key or table == "account" else state.table(table)
        if rows != len(group) or any((kept or 0) != total(group) for kept in sums):
            raise Failure("wrong totals", f"{rule.name} has {rows} rows and sums {[*map(str, sums)]} for {table} "
                                          f"{key}, which has {len(group)} rows and sum {total(group)}")
