"""The verdict on a stretch of one transaction's states, by brute force."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Iterable, Sequence

from differential.lifecycle.rules import Keys, Rule
from differential.lifecycle.state import ROOTS, State
from differential.oracle import Cases, CasesQuery, Verdict

IDENTITY_AND_GAP = CasesQuery("", sure=1, gaps=1)

Transition = tuple[State, State]


@dataclass(frozen=True)
class Moment:
    """A transaction just after one of its statements."""

    state: State  # on top of the latest committed data
    ddl: bool = False
    unchecked: Transition | None = None  # what an unchecked statement did, on the data of its time
    only_switches_triggers: bool = False


def judge(rule: Rule, moments: Sequence[Moment]) -> Verdict:
    """On the net change from the first moment to the last. EITHER if the readings of the semantics disagree."""
    moments = from_first_checked_write(rule, moments)
    start, end = moments[0].state, moments[-1].state
    if start == end:
        return Verdict.ACCEPT
    as_now = [(before.state, after.state) for before, after in zip(moments, moments[1:]) if after.unchecked]
    as_then = [moment.unchecked for moment in moments[1:] if moment.unchecked]
    at_the_ends, throughout = common_keys([start, end]), common_keys([moment.state for moment in moments])
    verdicts = set()
    for keys in [at_the_ends] if at_the_ends == throughout else [at_the_ends, throughout]:
        old, new = rule.cases(start, keys), rule.cases(end, keys)
        for transitions in [as_now] if as_now == as_then else [as_now, as_then]:
            effects = [(rule.cases(before, keys), rule.cases(after, keys)) for before, after in transitions]
            for tolerated in [most_tolerated(old, effects), least_tolerated(old, effects)] if effects else [old]:
                verdicts.add(IDENTITY_AND_GAP.judge(tolerated, new))
    return verdicts.pop() if len(verdicts) == 1 else Verdict.EITHER


def from_first_checked_write(rule: Rule, moments: Sequence[Moment]) -> Sequence[Moment]:
    """Unchecked statements before it are no part of the change: what they leave is its old state."""
    def is_checked_write(before: Moment, after: Moment) -> bool:
        if after.unchecked or after.only_switches_triggers:
            return False
        return after.ddl or rule.input(before.state) != rule.input(after.state)

    while len(moments) > 1 and not is_checked_write(moments[0], moments[1]):
        moments = moments[1:]
    return moments


def common_keys(states: Sequence[State]) -> Keys:
    return {root: tuple(column for column in states[0].tables[root].key
                        if all(column in state.tables[root].key for state in states)) for root in ROOTS}


def most_tolerated(old: Cases, unchecked: Iterable[tuple[Cases, Cases]]) -> Cases:
    """A violation whose gap an unchecked statement changed counts as one that it added."""
    return sum((after - before for before, after in unchecked), old)


def least_tolerated(old: Cases, unchecked: Iterable[tuple[Cases, Cases]]) -> Cases:
    """Such a violation is still the same one, and its gap counts only if it grew. Equal violations have equal gaps."""
    counts = Counter(identity for identity, _ in old.elements())
    gaps = {identity: gap for identity, gap in old}
    for before, after in unchecked:
        earlier = {identity: (count, gap) for (identity, gap), count in before.items()}
        for (identity, gap), count in after.items():
            earlier_count, earlier_gap = earlier.get(identity, (0, 0))
            if count > earlier_count or gap > earlier_gap:
                counts[identity] += max(count - earlier_count, 0)
                gaps[identity] = max(gap, gaps.get(identity, gap))
    return Counter({(identity, gaps[identity]): max(counts[identity], 1) for identity in gaps})
