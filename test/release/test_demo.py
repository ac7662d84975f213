"""The demo tells its whole story, in a screenful."""

import re

from support.cluster import ROOT


def test_the_demo(new_database):
    db = new_database(extension=False)
    story = db.cluster.run("sh", "-c", 'psql -Xq "$0" 2>&1', db.dsn, input=(ROOT / "examples/demo.sql").read_text())
    _, declared, violated, derived, accepted, rejected, repaired = re.split(r"(?m)^\d\. ", story.stdout)

    assert "WARNING" not in declared
    assert re.findall(r"\w+ reviews \w+", violated) == ["ann reviews p1", "dee reviews p2"]
    assert set(re.findall(r"(?m)^ +(\w+)  <- ", derived)) == {"sub", "rev", "pub"}
    assert "INSERT 0 1" in accepted
    assert 'ERROR:  new violation of constraint "conflict"' in rejected
    assert repaired.count('{"paper": ') == 2 and repaired.endswith(" 0 violations are left.\n")
    assert len(story.stdout.splitlines()) <= 50
