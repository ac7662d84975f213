"""The chart of time per inserted row: a panel of bars for each workload and way of writing."""

from __future__ import annotations

from typing import Sequence

from bench import svg
from bench.guards import LABELS
from bench.report import number
from bench.results import Result
from bench.sections import COPY, INSERT_SELECT, SINGLE_ROW

CHARTED = (SINGLE_ROW, INSERT_SELECT, COPY)
COLOURS = {"bare": svg.GREY, "native": svg.VERMILION, "trigger": svg.ORANGE, "icsimp": svg.BLUE}
LEFT, TOP = 135, 85
PANEL_WIDTH, LONGEST_BAR, BAR_PITCH, HEADING = 250, 190, 18, 40


def chart(results: Sequence[Result], size: int) -> str | None:
    """None if no charted section was run."""
    panels = {(result.workload, result.measurement): result for result in results if result.measurement in CHARTED}
    if not panels:
        return None
    workloads = list(dict.fromkeys(workload for workload, _ in panels))
    guards = {workload: [guard for guard in COLOURS if any(guard in result.series for result in panels.values()
                                                           if result.workload == workload)] for workload in workloads}
    height = TOP + sum(HEADING + BAR_PITCH * len(shown) for shown in guards.values())
    drawing = svg.Drawing(LEFT + PANEL_WIDTH * len(CHARTED), height, "Microseconds per inserted row; shorter is better")
    drawing.text(20, 50, f"The whole write, into a table of {size:,} rows. Medians; whiskers show the spread. "
                         "Each workload has its own scale.")
    for column, measurement in enumerate(CHARTED):
        drawing.text(LEFT + column * PANEL_WIDTH, TOP - 5, measurement, size=13, bold=True)
    top = TOP
    for workload in workloads:
        draw_workload(drawing, top, guards[workload], [each for each in panels.values() if each.workload == workload])
        top += HEADING + BAR_PITCH * len(guards[workload])
    return str(drawing)


def draw_workload(drawing: svg.Drawing, top: int, guards: Sequence[str], results: Sequence[Result]) -> None:
    drawing.line([(20, top + 3), (LEFT + PANEL_WIDTH * len(CHARTED) - 20, top + 3)], svg.GRID)
    drawing.text(20, top + 21, results[0].workload, size=13, bold=True)
    shown = [result.series[guard] for result in results for guard in guards]
    longest = max((series.median * (1 + series.spread) for series in shown if not series.timed_out), default=1)
    for position, guard in enumerate(guards):
        y = top + 30 + position * BAR_PITCH
        drawing.text(LEFT - 8, y + 11, LABELS[guard], anchor="end")
        for result in results:
            left = LEFT + CHARTED.index(result.measurement) * PANEL_WIDTH
            x, series = svg.Scale(longest, left, left + LONGEST_BAR), result.series[guard]
            if series.timed_out:
                drawing.text(left, y + 11, "timed out")
                continue
            low, high = (x(series.median * (1 + sign * series.spread)) for sign in (-1, 1))
            drawing.box(left, y, x(series.median) - left, BAR_PITCH - 4, COLOURS[guard])
            drawing.line([(low, y + 7), (high, y + 7)], svg.INK)
            drawing.text(high + 5, y + 11, number(series.median), bold=guard == "icsimp")
