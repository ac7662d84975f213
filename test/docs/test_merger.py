"""The merged-companies example shows what its README says."""

import re
import subprocess
import sys
from xml.etree import ElementTree

from support.cluster import ROOT

DAYS = 15


def test_violations_only_fall_with_icsimp(tmp_path):
    plot = tmp_path / "merger.svg"
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples/merger/merger.py", f"--days={DAYS}", "--output", plot], text=True)
    table = [map(float, row) for row in re.findall(r"^ *(\d+) +(\d+) +([\d.]+)% +(\d+) +([\d.]+)%$", output, re.M)]
    days, violations, shares, unguarded_violations, unguarded_shares = map(list, zip(*table))

    assert days == list(range(DAYS + 1))
    assert violations[0] == unguarded_violations[0] > 0
    assert violations == sorted(violations, reverse=True)
    assert shares == sorted(shares, reverse=True)
    assert shares[-1] < min(shares[0], unguarded_shares[-1])
    lines = ElementTree.parse(plot).findall("{*}polyline")
    assert [len(line.get("points").split()) for line in lines].count(DAYS + 1) == 2
