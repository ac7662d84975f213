"""Spin tries every interleaving of commit.pml. It finds a fault only where a safeguard is taken away."""

import re
import subprocess
from pathlib import Path

import pytest

MODEL = Path(__file__).with_name("commit.pml")
VIOLATION = r"assertion violated .*(in_child_table\)\+|children)"
RELEASE_1_1 = ["WITHOUT_EPOCH_LOCK", "WITHOUT_SEAL", "NEVER_OMITS", "WITHOUT_BASE_LOCK"]


def kinds(*names):
    numbers = dict(re.findall(r"#define (\w+) (\d)\b", MODEL.read_text()))
    return f"KINDS={sum(1 << int(numbers[name]) for name in names)}"


def search(directory, switches):
    def run(*command):
        return subprocess.run(command, cwd=directory, check=True, capture_output=True, text=True).stdout

    run("spin", *(f"-D{switch}" for switch in switches), "-a", MODEL)
    run("gcc", "-O1", "-w", "-DSAFETY", "-DCOLLAPSE", "-o", "pan", "pan.c")
    return run("./pan", "-n")


@pytest.mark.parametrize("switches", [
    ["N=2"],
    [kinds("WITHDRAW", "DEPOSIT", "MOVE", "RENEW")],
    [kinds("ADD_CHILD", "DELETE_PARENT", "REPAIR", "MIGRATE", "MOVE"), "NO_TOTALS"],
    pytest.param([], marks=pytest.mark.slow),
], ids=["any two", "three on a ledger", "three on a reference", "any three"])
def test_no_violation_commits_and_nobody_deadlocks(tmp_path, switches):
    report = search(tmp_path, switches)
    assert "errors: 0" in report and not re.search("too small|not completed|out of memory", report), report


FAULTS = {
    "1.1: a row moves to a new child": [*RELEASE_1_1, kinds("WITHDRAW", "MOVE"), "NO_TOTALS"],
    "1.1: totals are renewed": [*RELEASE_1_1, kinds("WITHDRAW", "RENEW")],
    "1.1: a repaired violation returns": [*RELEASE_1_1, kinds("REPAIR", "MIGRATE")],
    "visible before its invalidations": [*RELEASE_1_1, "LOOKS_AGAIN", kinds("WITHDRAW", "MOVE"), "NO_TOTALS"],
    "a change is omitted beside a new base": ["WITHOUT_BASE_LOCK", kinds("WITHDRAW", "DEPOSIT")],
    "both sides share a lock": ["WITHOUT_SIDES", kinds("ADD_CHILD", "DELETE_PARENT")],
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_model_finds_a_known_fault(tmp_path, name):
    report = search(tmp_path, FAULTS[name])
    assert re.search(VIOLATION, report), report


def test_release_1_1_is_sound_without_those_kinds_of_work(tmp_path):
    assert "errors: 0" in search(tmp_path, [*RELEASE_1_1, kinds("WITHDRAW", "DEPOSIT")])
