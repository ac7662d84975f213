"""All features at once get the verdicts of brute force, and the seeds reach each feature and each pause."""

import pytest

from differential.command import total
from differential.mixed.campaign import SETTINGS, Campaign
from differential.mixed.ddl import UPKEEP
from differential.mixed.rules import SHAPES, TIMINGS
from differential.mixed.scene import LAYOUTS, POST_TESTS, SIDE_DDL
from differential.mixed.steps import LEVELS, POINTS
from support.cluster import Cluster

# Chosen so that together they cover everything. Choose again when the generator changes.
SEEDS = (9, 19, 20, 21, 28, 33, 42, 44, 47, 52)
FAILED_ONCE = (12, 14, 55, 292, 1437)
SPARE_SEEDS = range(1000, 1100)

# No rule can reject a commit that has come past its tests.
POINTS_AFTER_VERDICT = POINTS[POINTS.index("validated"):]
WITH_BOTH_VERDICTS = [
    *LEVELS, *LAYOUTS, *POST_TESTS, *(f"timing {timing}" for timing in TIMINGS),
    *(f"rule {shape(2).name}" for shape in SHAPES), *(f"{outcome} event trigger" for outcome in SIDE_DDL),
    *(f"paused at {point}" for point in POINTS if point not in POINTS_AFTER_VERDICT),
    "summarize", "warn mode", "alone", "beside others", "beside maintenance", "insert", "update", "delete", "transfer",
    "whole group", "move", "move to new child", "attach", "detach", "drop", "truncate", "many savepoints",
    "set constraints", "commit", "prepare", "cold copy", "cold deferred trigger", "cold procedure"]
ACCEPTED = ["alter", "create", *(f"paused at {point}" for point in POINTS_AFTER_VERDICT)]
TAKEN = ["failing row", "rollback to savepoint", "wait", "totals under auto", "totals under simplified",
         *(f"{kind} of {table}" for kind in UPKEEP for table in ("table", "totals"))]
NEEDED = [*(("feature", feature, verdict) for feature in WITH_BOTH_VERDICTS for verdict in ("ACCEPT", "REJECT")),
          *(("feature", feature, "ACCEPT") for feature in ACCEPTED), *(("taken", kind) for kind in TAKEN)]


def uncovered(tally):
    return [key for key in NEEDED if not tally[key]]


@pytest.fixture(scope="module")
def outcome():
    """The failures and the tally of one run. It goes on for a while if something is still missing."""
    failures = []
    with Cluster(SETTINGS) as cluster:
        campaign = Campaign(cluster)
        for seed in (*SEEDS, *FAILED_ONCE, *SPARE_SEEDS):
            if seed in SPARE_SEEDS and (failures or not uncovered(campaign.tally)):
                break
            if failure := campaign.run(seed).failure:
                failures.append(f"fuzz-mixed --shrink {seed}: {failure}")
    return failures, campaign.tally


def test_icsimp_agrees_with_brute_force(outcome):
    failures, _ = outcome
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)


def test_every_feature_and_pause_is_reached_with_both_verdicts(outcome):
    _, tally = outcome
    assert uncovered(tally) == []


def test_few_steps_escape_a_verdict(outcome):
    _, tally = outcome
    escaped = tally["verdict", "EITHER"] + total(tally, "ambiguous") + total(tally, "excused")
    assert escaped < 0.04 * total(tally, "verdict")
