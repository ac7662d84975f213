"""Just enough SVG for the charts of the benchmark and the examples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Sequence
from xml.sax.saxutils import escape

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE, VERMILION = "#0072b2", "#56b4e9", "#e69f00", "#d55e00"
GREEN, PURPLE = "#009e73", "#cc79a7"
INK, GREY, GRID = "#1f2328", "#8c959f", "#e4e7eb"


@dataclass(frozen=True)
class Scale:
    """Maps 0 to the pixel `start`, and `limit` to the pixel `end`."""

    limit: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (self.end - self.start) * value / self.limit


@dataclass(frozen=True)
class LogScale:
    """Maps `low` to the pixel `start`, and `high` to the pixel `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (self.end - self.start) * math.log(value / self.low, self.high / self.low)


def ticks(highest: float, about: int = 5) -> list[float]:
    """Round values from 0 to `highest`, or just past it."""
    magnitude = 10.0 ** math.floor(math.log10(highest / about))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude * about >= highest)
    return [step * number for number in range(math.ceil(highest / step) + 1)]


class Drawing:
    """On a white ground of its own, so that it reads on a dark page too."""

    def __init__(self, width: int, height: int, title: str) -> None:
        self._parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
                       f'viewBox="0 0 {width} {height}" role="img" font-family="Helvetica, Arial, sans-serif">',
                       f"<title>{escape(title)}</title>"]
        self.box(0, 0, width, height, "white")
        self.text(20, 30, title, size=16, bold=True)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self._parts.append(f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{colour}"/>')

    def line(self, points: Sequence[tuple[float, float]], colour: str, width: float = 1) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self._parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>')

    def text(self, x: float, y: float, text: str, *, size: int = 12, anchor: str = "start", colour: str = INK,
             bold: bool = False) -> None:
        weight = ' font-weight="bold"' if bold else ""
        self._parts.append(f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="{anchor}" '
                           f'fill="{colour}"{weight}>{escape(text)}</text>')

    def __str__(self) -> str:
        return "\n".join([*self._parts, "</svg>\n"])
