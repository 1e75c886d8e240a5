"""Charts as inline SVG. Their marks stretch with the page, while text and symbols keep their size.

Matplotlib would take longer to load than a short run takes, and its text shrinks on a phone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from cosim.reports import svg
from optimizer.arrays import FloatArray

_UNITS_ACROSS = 4000  # Whole units are then finer than a screen's pixels.
_MOST_STEPS = 6  # More labels than this collide on a phone.


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    unit: str = ""  # after each number
    whole: bool = False  # only whole numbers have a meaning
    names: Sequence[str] = ()  # in place of the numbers 0, 1, ...

    @property
    def span(self) -> float:
        return self.high - self.low

    def ticks(self, most_steps: int = _MOST_STEPS) -> list[tuple[float, str]]:
        """Round values, each with its share of the way along the axis and its label."""
        if self.names:
            return [((at - self.low) / self.span, name) for at, name in enumerate(self.names)]
        least = max(self.span / most_steps, 1 if self.whole else 0)
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        counts = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [
            ((count * step - self.low) / self.span, f"{count * step:,.10g}{self.unit}")
            for count in counts
        ]


class Chart:
    """Marks are given in the axes' units, and those with a `label` enter the legend."""

    def __init__(self, x: Axis, y: Axis, *, aspect: float | None = None) -> None:
        self.x, self.y, self.aspect = x, y, aspect
        self.size = _UNITS_ACROSS, _UNITS_ACROSS / (aspect or 1)
        self.stretched: list[Markup] = []
        self.pinned: list[Markup] = []
        self.legend: list[svg.Key] = []
        self.ramp: tuple[Axis, Sequence[str]] | None = None  # a scale of colours

    @classmethod
    def to_scale(cls, x: Axis, y: Axis) -> Self:
        return cls(x, y, aspect=x.span / y.span)

    def units(self, points: ArrayLike) -> FloatArray:
        """From the top left, shape (..., 2)."""
        from_corner = np.asarray(points, float) - (self.x.low, self.y.high)
        return np.asarray(from_corner / (self.x.span, -self.y.span) * self.size)

    def fill(self, path: str, colour: str, label: str = "") -> None:
        self.stretched.append(svg.element("path", d=path, fill=colour))
        self._name("patch", colour, label)

    def boxes(self, corners: ArrayLike, colour: str, label: str = "") -> None:
        path = svg.boxes_path(self.units(corners))
        self.stretched.append(svg.element("path", d=path, fill=colour, class_="crisp"))
        self._name("patch", colour, label)

    def bars(self, x: ArrayLike, top: ArrayLike, width: float, colour: str, label: str) -> None:
        x = np.asarray(x)
        corners = np.column_stack([x - width / 2, np.zeros(len(x)), x + width / 2, top])
        self.boxes(corners.reshape(-1, 2, 2), colour, label)

    def lanes(self, segments: FloatArray, widths: FloatArray, colour: str, label: str) -> None:
        """Strokes with widths in the axes' units, on a chart that is to scale."""
        widths = np.ceil(widths / self.x.span * _UNITS_ACROSS)
        for width in set(widths.tolist()):
            path = svg.segments_path(self.units(segments[widths == width]))
            look = {"stroke": colour, "stroke_width": width, "stroke_linecap": "round"}
            self.stretched.append(svg.element("path", d=path, **look))
        self._name("band", colour, label)

    def line(
        self, points: ArrayLike, colour: str, label: str = "", *, dashed: bool = False
    ) -> None:
        path = svg.line_path(self.units(points))
        self._stroke(path, colour, 1.5 if dashed else 2, svg.DASHES if dashed else None)
        self._name("dashed" if dashed else "line", colour, label)

    def segments(self, ends: ArrayLike, colour: str, label: str = "", *, width: float = 2) -> None:
        self._stroke(svg.segments_path(self.units(ends)), colour, width)
        self._name("line" if width < 4 else "band", colour, label)

    def dots(self, points: ArrayLike, colour: str, label: str = "", *, width: float = 4) -> None:
        self._stroke(svg.dots_path(self.units(points)), colour, width)
        self._name("dot", colour, label)

    def symbols(self, points: ArrayLike, shape: str, colour: str, label: str = "") -> None:
        for point in np.reshape(points, (-1, 2)):
            self.pin(point, svg.symbol(shape, colour))
        self._name(shape, colour, label)

    def text(
        self,
        point: ArrayLike,
        words: str,
        shift_px: tuple[int, int],
        anchor: str = "middle",
        *,
        small: bool = False,
    ) -> None:
        (x, y), kind = shift_px, "note small" if small else "note"
        self.pin(point, svg.element("text", words, x=x, y=y, text_anchor=anchor, class_=kind))

    def pin(self, point: ArrayLike, drawing: Markup) -> None:
        """A drawing in pixels, with its origin at the point."""
        x, y = (f"{share:.2%}" for share in self.units(point) / self.size)
        self.pinned.append(svg.element("svg", drawing, x=x, y=y, overflow="visible"))

    def _stroke(self, path: str, colour: str, width: float, dashes: str | None = None) -> None:
        look = {"stroke": colour, "stroke_width": width, "stroke_dasharray": dashes}
        self.stretched.append(svg.element("path", d=path, class_="stroke", **look))

    def _name(self, shape: str, colour: str, label: str) -> None:
        if label:
            self.legend.append(svg.Key(shape, colour, label))
