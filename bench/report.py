"""The results as Markdown, with the machine that they came from."""

from __future__ import annotations

import collections
import os
import platform
import re
from pathlib import Path
from typing import Sequence

from bench.guards import LABELS
from bench.results import Figure, Result, Series
from bench.testbed import SAMPLE_TIMEOUT, SETTINGS, Testbed

METHOD = f"""\
Variants take turns on the same tables, in rotating order. A cell is the median, ± half the interquartile range.
Ratios are of medians. icsimp uses the default timing, 'statement', unless noted. A sample may take {SAMPLE_TIMEOUT}.
The delete is of a parent in the reference workload; in the others a delete cannot violate, so no peer checks it.
Except under pgbench, the server is confined to one core."""


def environment(bed: Testbed) -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"^model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "", re.MULTILINE)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    extension = bed.execute("SELECT extversion FROM pg_extension WHERE extname = 'icsimp'").fetchone()
    return {
        "Hardware": f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB",
        "System": f"{platform.system()} {platform.release()}, load {os.getloadavg()[0]:.1f} at the start",
        "Server": bed.execute("SELECT version()").fetchone()[0],
        "icsimp": extension[0] if extension else "not installed",
        "Settings": ", ".join(f"{name}={value}" for name, value in SETTINGS.items())
                    + "; fsync and synchronous_commit are on for pgbench",
    }


def number(value: float) -> str:
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def series_cell(series: Series) -> str:
    if series.timed_out:
        return "timed out"
    return number(series.median) + (f" ±{series.spread:.0%}" if len(series.values) > 1 else "")


def figure_cell(figure: Figure) -> str:
    return f"{number(figure.value)}{figure.unit}"


def target_cell(figure: Figure) -> str:
    if figure.target is None:
        return ""
    return f"{'≥' if figure.target.at_least else '≤'} {figure.target.bound:,g}{figure.unit}: {figure.verdict}"


def cells(result: Result) -> dict[str, str]:
    row = {LABELS.get(name, name): series_cell(series) for name, series in result.series.items()}
    several_targets = sum(figure.target is not None for figure in result.figures) > 1
    for figure in result.figures:
        row[figure.label] = figure_cell(figure)
        if figure.target:
            row[f"Target for {figure.label}" if several_targets else "Target"] = target_cell(figure)
    return row


def progress_line(result: Result) -> str:
    shown = " | ".join(f"{heading}: {cell}" for heading, cell in cells(result).items())
    return f"  {result.measurement} ({result.unit}): {result.workload}\n      {shown}"


def table(results: Sequence[Result]) -> str:
    rows = [{"Workload": result.workload, **cells(result)} for result in results]
    headings = list(dict.fromkeys(heading for row in sorted(rows, key=len, reverse=True) for heading in row))
    lines = [headings, ["---" if heading.startswith(("Workload", "Target")) else "--:" for heading in headings],
             *([row.get(heading, "") for heading in headings] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tally(results: Sequence[Result]) -> str:
    verdicts = collections.Counter(figure.verdict for result in results for figure in result.figures if figure.target)
    return f"Targets: {', '.join(f'{count} {verdict}' for verdict, count in verdicts.most_common()) or 'none'}."


def markdown(results: Sequence[Result], facts: dict[str, str]) -> str:
    parts = ["# Benchmark", "\n".join(f"- {name}: {fact}" for name, fact in facts.items()), METHOD, tally(results)]
    for measurement, unit in dict.fromkeys((result.measurement, result.unit) for result in results):
        parts += [f"## {measurement} ({unit})", table([each for each in results if each.measurement == measurement])]
    return "\n\n".join(parts) + "\n"
