"""The benchmark behind the manual's figures runs, and draws the right conclusions. Its timings are not judged here."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from support.cluster import ROOT

sys.path.insert(0, str(ROOT))

from bench.results import Result, Series, Target, interleave  # noqa: E402


def test_every_workload_runs_under_every_guard(tmp_path):
    subprocess.run([sys.executable, "-m", "bench", "--sections=single,plain,copy,delete,update", "--size=10000",
                    "--writes=10", "--bulk-rows=10", "--repeats=1", f"--output={tmp_path}"], cwd=ROOT, check=True)
    results = json.loads((tmp_path / "samples.json").read_text())
    assert len(results) == 4 * 5
    assert all(len(series["values"]) == 1 for result in results for series in result["series"].values())
    assert (tmp_path / "results.md").read_text().count("| No overlap per room |") == 5
    assert ElementTree.parse(tmp_path / "chart.svg").findall("{*}rect")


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
