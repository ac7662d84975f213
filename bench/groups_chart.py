"""The chart of time per inserted row as a group grows: a line for each rule, on logarithmic axes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Sequence

from bench import svg
from bench.results import Result
from bench.studies.groups import CONTRAST, NO_OPTION, SUMMARIZED, column, group_sizes

HEADINGS = {NO_OPTION: "With no option", SUMMARIZED: "With summarize => true"}
COLOURS = (svg.BLUE, svg.ORANGE, svg.GREEN, svg.VERMILION, svg.SKY, svg.PURPLE)
LEFT, TOP, BOTTOM = 70, 100, 380
PANEL_WIDTH, PLOT_WIDTH, LEADER, LABEL_PITCH = 490, 200, 24, 15


@dataclass(frozen=True)
class Line:
    label: str
    colour: str
    points: list[tuple[int, float]]  # Rows and microseconds.


def line_of(result: Result, sizes: Sequence[int], colour: str) -> Line:
    points = [(rows, series.median) for rows in sizes if not (series := result.series[column(rows)]).timed_out]
    return Line(result.workload + (" (timed out)" if len(points) < len(sizes) else ""), colour, points)


def lines_of(results: Sequence[Result], measurement: str, sizes: Sequence[int], colours: Sequence[str]) -> list[Line]:
    chosen = (result for result in results if result.measurement == measurement)
    lines = (line_of(result, sizes, colour) for result, colour in zip(chosen, itertools.cycle(colours)))
    return [line for line in lines if line.points]


def groups_chart(results: Sequence[Result], size: int) -> str | None:
    """None if the section was not run."""
    sizes = group_sizes(size)
    contrast = lines_of(results, CONTRAST, sizes, [svg.GREY])
    panels = {heading: contrast + lines_of(results, measurement, sizes, COLOURS)
              for measurement, heading in HEADINGS.items()}
    exponents = [math.log10(time) for lines in panels.values() for line in lines for _, time in line.points]
    if not exponents:
        return None
    decades = [10.0 ** power for power in range(math.floor(min(exponents)), math.floor(max(exponents)) + 2)]
    drawing = svg.Drawing(20 + PANEL_WIDTH * len(panels), BOTTOM + 55,
                          "Microseconds per inserted row as its group grows; flatter is better")
    drawing.text(20, 50, "One row per transaction. Medians, on logarithmic axes. "
                         "The grey line is a check that reads its whole group.")
    y = svg.LogScale(decades[0], decades[-1], BOTTOM, TOP)
    for position, (heading, lines) in enumerate(panels.items()):
        left = LEFT + position * PANEL_WIDTH
        x = svg.LogScale(sizes[0], sizes[-1], left, left + PLOT_WIDTH)
        drawing.text(left, TOP - 18, heading, size=13, bold=True)
        draw_axes(drawing, x, sizes, y, decades)
        draw_lines(drawing, x, y, lines)
    return str(drawing)


def draw_axes(drawing: svg.Drawing, x: svg.LogScale, sizes: Sequence[int], y: svg.LogScale,
              times: Sequence[float]) -> None:
    for time in times:
        drawing.line([(x.start, y(time)), (x.end, y(time))], svg.GRID)
        drawing.text(x.start - 8, y(time) + 4, f"{time:,.0f}", anchor="end")
    for rows in sizes:
        drawing.line([(x(rows), y.start), (x(rows), y.end)], svg.GRID)
        drawing.text(x(rows), y.start + 18, f"{rows:,}", anchor="middle")
    drawing.text((x.start + x.end) / 2, y.start + 38, "Rows in the group", anchor="middle")


def draw_lines(drawing: svg.Drawing, x: svg.LogScale, y: svg.LogScale, lines: Sequence[Line]) -> None:
    """Each line leads on to its label."""
    paths = sorted(((line, [(x(rows), y(time)) for rows, time in line.points]) for line in lines),
                   key=lambda pair: pair[1][-1][1])
    for (line, path), level in zip(paths, spread_out([path[-1][1] for _, path in paths], LABEL_PITCH, y.start)):
        drawing.line(path, line.colour, width=2)
        for left, top in path:
            drawing.box(left - 2, top - 2, 4, 4, line.colour)
        key = x.end + LEADER
        drawing.line([path[-1], (key, level)], line.colour, width=0.6)
        drawing.box(key, level - 4, 8, 8, line.colour)
        drawing.text(key + 13, level + 4, line.label)


def spread_out(levels: Sequence[float], pitch: float, bottom: float) -> list[float]:
    """Moves ascending levels until they are `pitch` apart, and none is past `bottom`."""
    pushed_down = itertools.accumulate(levels, lambda above, level: max(level, above + pitch))
    return [min(level, bottom - pitch * (len(levels) - 1 - position)) for position, level in enumerate(pushed_down)]
