"""The benchmark behind the manual's figures runs, and draws the right conclusions. Its timings are not judged here."""

import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support.citus import ABSENT, has_citus
from support.cluster import ROOT

sys.path.insert(0, str(ROOT))

from bench import report  # noqa: E402
from bench.groups_chart import groups_chart, spread_out  # noqa: E402
from bench.results import Result, Series, Target, interleave  # noqa: E402
from bench.studies import STUDIES, groups  # noqa: E402


def run_small(directory, *arguments):
    subprocess.run([sys.executable, "-m", "bench", "--size=10000", "--writes=10", "--bulk-rows=10", "--repeats=1",
                    f"--output={directory}", *arguments], cwd=ROOT, check=True)
    results = json.loads((directory / "samples.json").read_text())
    assert all(len(series["values"]) == 1 for result in results for series in result["series"].values())
    return results


def texts(drawing):
    return [text.text for text in ElementTree.fromstring(drawing).findall("{*}text")]


def test_every_workload_runs_under_every_guard(tmp_path):
    assert len(run_small(tmp_path, "--sections=single,plain,copy,delete,update")) == 4 * 5
    assert (tmp_path / "results.md").read_text().count("| No overlap per room |") == 5
    assert ElementTree.parse(tmp_path / "chart.svg").findall("{*}rect")


@pytest.mark.parametrize("section, rows, targets", [
    ("pgbench", 1, 1), ("counter", 2, 2), ("partitions", 1, 1), ("duplicates", 1, 2), ("load", 1, 1),
    ("watching", 2, 1), ("repairs", 5, 5), ("export", 8, 12),
])
def test_a_study_runs_once_against_its_targets(tmp_path, section, rows, targets):
    assert len(run_small(tmp_path, f"--sections={section}")) == rows
    assert len(re.findall("x: (met|missed)", (tmp_path / "results.md").read_text())) == targets


@pytest.mark.skipif(not has_citus(), reason=ABSENT)
def test_citus_is_measured_with_one_worker_and_with_two(tmp_path):
    [result] = run_small(tmp_path, "--sections=citus")
    assert len(result["series"]) == 4


def test_every_rule_is_charted_as_its_group_grows(tmp_path):
    results = run_small(tmp_path, "--sections=groups")
    assert [len(result["series"]) for result in results] == [4] * 12
    assert len(re.findall("x: (met|missed)", (tmp_path / "results.md").read_text())) == 11
    assert {result["workload"] for result in results} <= set(texts((tmp_path / "groups.svg").read_text()))


def test_the_studies_run_without_icsimp(tmp_path):
    results = run_small(tmp_path, f"--sections={','.join(STUDIES)}", "--guards=trigger")
    assert [list(result["series"]) for result in results] == [["trigger"], ["trigger"]]


def test_a_line_that_timed_out_says_so():
    series = {groups.column(size): Series([30], timed_out=size > 1000) for size in groups.group_sizes(1_000_000)}
    assert "Slow (timed out)" in texts(groups_chart([Result(groups.NO_OPTION, "µs", "Slow", series)], 1_000_000))


def test_labels_keep_apart_and_above_the_axis():
    assert spread_out([10, 90, 91, 92], pitch=10, bottom=100) == [10, 80, 90, 100]


def test_each_target_of_a_row_is_reported():
    result = Result("", "µs", "", {"a": Series([1]), "b": Series([2])})
    result.ratio("a / b", "a", "b", Target(1)).ratio("b / a", "b", "a", Target(1))
    assert "| 0.50x | ≤ 1x: met | 2.00x | ≤ 1x: missed |" in report.table([result])


@pytest.mark.parametrize("unit, icsimp, target, ratio, verdict", [
    ("µs", [7, 8, 90], Target(0.8), 0.8, "met"),
    ("µs", [9, 9, 9], Target(0.8), 0.9, "missed"),
    ("µs", [5, 9, 13], Target(0.8), 0.9, "missed by less than the spread"),
    ("tps", [15, 15, 15], Target(1, at_least=True), 0.75, "missed"),
])
def test_the_ratio_is_to_the_fastest_peer(unit, icsimp, target, ratio, verdict):
    series = {"bare": Series([1]), "native": Series([20]), "trigger": Series([10]), "icsimp": Series(icsimp)}
    [figure] = Result("", unit, "", series).against_fastest_peer(target).figures
    assert (figure.value, figure.verdict) == (pytest.approx(ratio), verdict)


def test_variants_rotate_and_the_warm_up_is_dropped():
    clock = iter(range(100))
    series = interleave({name: lambda: next(clock) for name in "ab"}, repeats=2)
    assert (series["a"].values, series["b"].values) == ([2, 5], [3, 4])
