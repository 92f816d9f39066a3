"""Charts as SVG. They take a hundredth of Matplotlib's time, and stay sharp at any width."""

import base64
import io
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats

LEFT, RIGHT, TOP, BOTTOM = 76, 466, 26, 236
"""The edges of the plotted area, in a picture of 480 by 280."""


class Axis(NamedTuple):
    """An axis from `first` to `last`, which may fall. Its ticks are written modulo any `period`."""

    label: str
    first: float
    last: float
    log: bool = False
    period: float | None = None

    def shares(self, values: Any) -> Floats:
        """Return how far along the axis `values` lie."""
        values, first, last = ((np.log if self.log else np.asarray)(one) for one in (values, self.first, self.last))
        return (values - first) / (last - first)

    def ticks(self) -> Iterator[tuple[float, str]]:
        """Yield round values and their texts."""
        from matplotlib.ticker import LogLocator, MaxNLocator

        low, high = sorted([self.first, self.last])
        locator: Any = MaxNLocator(6, steps=[1, 3, 6, 10] if self.period else [1, 2, 5, 10])
        if self.log and high > 5 * low:
            locator = LogLocator(subs=(1.0,) if high > 100 * low else (1.0, 2.0, 5.0), numticks=9)
        for value in locator.tick_values(low, high):
            if low <= value <= high:
                shown = value % self.period if self.period else value
                yield value, f"{shown:.8g}".replace("-", "\N{MINUS SIGN}")


class Chart(NamedTuple):
    """Two axes and a title. Its methods return SVG: marks, and then the whole chart around them."""

    title: str
    x: Axis
    y: Axis

    def line(self, x: Floats, y: Floats, colour: str) -> str:
        """Return a line through points, each coordinate of shape (n,)."""
        return f'<polyline points="{self._points(x, y)}" fill="none" stroke="{colour}" stroke-width="1.2"/>'

    def band(self, x: Floats, low: Floats, high: Floats, colour: str) -> str:
        """Return the region between two lines."""
        points = self._points(np.append(x, x[::-1]), np.append(low, high[::-1]))
        return f'<polygon points="{points}" fill="{colour}" fill-opacity="0.7" stroke="{colour}" stroke-width="0.6"/>'

    def cross(self, x: float, y: float, colour: str) -> str:
        """Return a mark at one point."""
        return f'<path d="M{self._points([x], [y])}m-7,0h14m-7,-7v14" stroke="{colour}" stroke-width="2"/>'

    def key(self, row: int, text: str, colour: str) -> str:
        """Return a row of the legend."""
        return f'<text x="{(LEFT + RIGHT) / 2}" y="{TOP + 18 + 16 * row}" fill="{colour}">{escape(text)}</text>'

    def image(self, colours: Any) -> str:
        """Return a picture that fills the axes, from bytes of shape (rows, columns, 3) with the lowest row first."""
        from PIL import Image

        Image.fromarray(colours[::-1]).save(content := io.BytesIO(), "png", compress_level=3)
        box = f'x="{LEFT}" y="{TOP}" width="{RIGHT - LEFT}" height="{BOTTOM - TOP}"'
        return f'<image {box} preserveAspectRatio="none" href="{data_url(content.getvalue())}"/>'

    def svg(self, *marks: str) -> str:
        """Return the chart with its `marks`, which are cut off at the axes."""
        box, middle = (LEFT, TOP, RIGHT - LEFT, BOTTOM - TOP), (LEFT + RIGHT) / 2
        place = 'x="{}" y="{}" width="{}" height="{}"'.format(*box)
        return (
            f'<svg class="chart" viewBox="0 0 480 280" role="img" aria-label="{escape(self.title)}">'
            f'<svg {place} viewBox="{" ".join(map(str, box))}">{"".join(marks)}</svg>'
            f'<rect {place} fill="none" stroke="black"/>{"".join(self._ticks())}'
            f'<text x="{middle}" y="17" font-weight="bold">{escape(self.title)}</text>'
            f'<text x="{middle}" y="274">{escape(self.x.label)}</text>'
            f'<text transform="translate(12 {(TOP + BOTTOM) / 2}) rotate(-90)">{escape(self.y.label)}</text></svg>'
        )

    def _ticks(self) -> Iterator[str]:
        for value, text in self.x.ticks():
            x = self._across(value)
            yield f'<path d="M{x:.1f},{BOTTOM}v4" stroke="black"/><text x="{x:.1f}" y="{BOTTOM + 18}">{text}</text>'
        for value, text in self.y.ticks():
            y = self._up(value)
            yield f'<path d="M{LEFT},{y:.1f}h-4" stroke="black"/>'
            yield f'<text class="left" x="{LEFT - 6}" y="{y + 4:.1f}">{text}</text>'

    def _across(self, x: Any) -> Floats:
        return LEFT + (RIGHT - LEFT) * self.x.shares(x)

    def _up(self, y: Any) -> Floats:
        return BOTTOM - (BOTTOM - TOP) * self.y.shares(y)

    def _points(self, x: Any, y: Any) -> str:
        return " ".join(map("{:.1f},{:.1f}".format, self._across(x).tolist(), self._up(y).tolist()))


def data_url(png: bytes) -> str:
    """Return an address that holds a PNG picture."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
