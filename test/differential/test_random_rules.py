"""Every verdict on random rules equals that of brute force, and the random cases are worth running."""

import contextlib

import pytest

from differential.author import TIMINGS
from differential.campaign import Campaign
from differential.changes import FORMS
from differential.grammar.constructs import CONSTRUCTS

SEEDS = range(len(CONSTRUCTS))
MOST_ROUNDS = 6
MOST_SHRUNK = 2


@pytest.fixture(scope="module")
def outcome(cluster):
    """The findings and the tally of one run over all the seeds."""
    cluster.create_database("differential")
    with contextlib.closing(Campaign(cluster, "differential")) as campaign:
        findings = [finding for seed in SEEDS if (finding := campaign.run(seed))]
        # A construct that happened to see only one verdict gets more of the seeds that feature it.
        for first, name in enumerate(CONSTRUCTS):
            for seed in range(first + len(SEEDS), MOST_ROUNDS * len(SEEDS), len(SEEDS)):
                if all(campaign.tally["construct", name, verdict] for verdict in ("ACCEPT", "REJECT")):
                    break
                findings += filter(None, [campaign.run(seed)])
        reports = [str(campaign.shrink(finding)) for finding in findings[:MOST_SHRUNK]]
        reports += [f"-- seed {finding.seed}: {finding.failure}" for finding in findings[MOST_SHRUNK:]]
    cluster.run("dropdb", "--force", "differential")
    return reports, campaign.tally


@pytest.fixture
def count(outcome):
    """count("verdict", None, "dirty") adds up the tally's entries that start so; None matches anything."""
    _, tally = outcome
    return lambda *pattern: sum(value for key, value in tally.items()
                                if all(wanted in (None, part) for wanted, part in zip(pattern, key)))


def test_icsimp_agrees_with_brute_force(outcome):
    reports, _ = outcome
    if reports:
        pytest.fail("\n\n".join(reports), pytrace=False)


def test_verdicts_are_mixed(count):
    verdicts = count("verdict")
    assert verdicts > 20 * len(SEEDS)
    assert count("verdict", "ACCEPT", "dirty") > 0.25 * verdicts
    assert count("verdict", "ACCEPT", "clean") > 0.1 * verdicts
    assert count("verdict", "REJECT", "dirty") > 0.15 * verdicts
    assert count("verdict", "REJECT", "clean") > 0.03 * verdicts
    assert count("repair") > 0.05 * verdicts
    assert count("verdict", "EITHER") < 0.1 * verdicts


@pytest.mark.parametrize("topic, names", [
    ("construct", CONSTRUCTS),
    ("timing", TIMINGS),
    ("change", [*FORMS, "there and back", "bulk"]),
    ("prediction", ["one", "several"]),
    ("race", ["second"]),
])
def test_everything_is_both_accepted_and_rejected(count, topic, names):
    assert [(name, verdict) for name in names for verdict in ("ACCEPT", "REJECT")
            if not count(topic, name, verdict)] == []


def test_every_kind_of_table_occurs(count):
    traits = ["key", "composite key", "no key", "indexes", "no indexes", "partitioned", "inherited", "dropped column",
              "generated column", "quoted name", "cascade", "trigger", "smallint", "int", "bigint", "numeric",
              "text", "varchar(8)", "citext", "boolean", "int8range", "int[]", "json", "jsonb"]
    assert [trait for trait in traits if not count("schema", trait)] == []


def test_savepoints_end_both_ways(count):
    assert count("savepoint", "released") > 50 and count("savepoint", "rolled back") > 50


def test_every_path_is_taken(count):
    for counter in ("pre_tests", "probes", "direct_probes", "verified_probes", "case_lookups", "full_comparisons",
                    "commit_validations_skipped"):
        assert count("counter", counter) > 20, counter
    for shortcut in ("harmless_groups", "screened_probes", "screened_by_totals"):
        assert count("counter", shortcut) > 0, shortcut
    assert count("race counter", "commit_validations") > 20


def test_the_settings_choose_the_path(count):
    assert count("counter", "direct_probes", None, "off") == 0
    assert count("counter", "case_lookups", "full") == 0
    assert count("counter", "full_comparisons", "full") > 0
    assert count("counter", "case_lookups", "simplified") > count("counter", "full_comparisons", "simplified")
