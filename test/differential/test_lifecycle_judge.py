"""The judge of DDL among writes follows the semantics. It needs no server."""

import pytest

from differential.lifecycle.judge import Moment
from differential.lifecycle.rules import Parts, Rule, Source, not_exists
from differential.lifecycle.state import Row, State, Table
from differential.lifecycle.transaction import Transaction
from differential.oracle import Verdict

ACCEPT, EITHER, REJECT = Verdict.ACCEPT, Verdict.EITHER, Verdict.REJECT
CUSTOMER = Row(1, 1, 1, None, 0, "customer")
PURCHASE = Row(2, 1, 1, 1, 0, "purchase")
ORPHAN = Row(3, 2, 1, 7, 0, "purchase")


def state(*rows, key=()):
    table = Table(None, False, frozenset(), False, key, (), (), (), ())
    return State({"customer": table, "purchase": table}, {row.tag: row for row in rows})


def begin(timing, committed):
    parts = Parts(Source("purchase", False), Source("customer", False), "a.id", 0, False, "", "")
    return Transaction([Rule("orphan", timing, not_exists, parts)], committed, "READ COMMITTED")


def reach(transaction, after, checked=True):
    moment = Moment(after, unchecked=None if checked else (transaction.state, after))
    return transaction.advance(moment, frozenset()).get("orphan")


def test_a_commit_is_judged_on_top_of_other_commits():
    transaction = begin("statement", state(CUSTOMER))
    assert reach(transaction, state(CUSTOMER, PURCHASE)) is ACCEPT
    transaction.rebase(state(CUSTOMER), state())
    assert transaction.on_commit() == {"orphan": REJECT}


def test_a_repair_after_passed_work_saves_the_commit():
    transaction = begin("statement", state(CUSTOMER))
    reach(transaction, state(CUSTOMER, PURCHASE))
    transaction.rebase(state(CUSTOMER), state())
    reach(transaction, state())
    assert transaction.on_commit() == {"orphan": ACCEPT}


@pytest.mark.parametrize("end, verdict", [(state(ORPHAN), ACCEPT), (state(ORPHAN, PURCHASE), REJECT)])
def test_an_unchecked_write_excuses_only_what_it_adds(end, verdict):
    transaction = begin("deferred", state())
    reach(transaction, state(ORPHAN), checked=False)
    reach(transaction, end)
    assert transaction.on_commit() == {"orphan": verdict}


@pytest.mark.parametrize("keys, verdict", [
    ([(), (), ("id",)], ACCEPT),
    ([("id",), ("id",), ()], ACCEPT),
    ([("id",), ("id",), ("id",)], REJECT),
    ([("id",), (), ("id",)], EITHER),
])
def test_a_key_identifies_if_it_lasts(keys, verdict):
    transaction = begin("deferred", state(ORPHAN, key=keys[0]))
    for key in keys[1:]:
        reach(transaction, state(ORPHAN._replace(id=5), key=key))
    assert transaction.on_commit() == {"orphan": verdict}


@pytest.mark.parametrize("updated, verdict", [(ORPHAN._replace(qty=1), REJECT), (ORPHAN._replace(ref=1), ACCEPT)])
def test_a_change_begins_with_a_write_that_the_rule_can_see(updated, verdict):
    transaction = begin("deferred", state(CUSTOMER, ORPHAN))
    reach(transaction, state(CUSTOMER, updated))
    reach(transaction, state(CUSTOMER), checked=False)
    reach(transaction, state(CUSTOMER, ORPHAN))
    assert transaction.on_commit() == {"orphan": verdict}
