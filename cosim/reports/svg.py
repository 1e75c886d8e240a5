"""Pieces of SVG. Text and attributes are escaped."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from markupsafe import Markup, escape

from cosim.reports.palette import INK, WHITE
from optimizer.arrays import FloatArray, IntArray

# In pixels, around the origin.
_FILLED = {
    "dot": "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "square": "M-6-6h12v12h-12z",
    "patch": "M-9-6h18v12h-18z",
    "diamond": "M0-7l7 7-7 7-7-7z",
    "triangle": "M0-10l7 16h-14z",
}
_STAR = "M0-11l3 7 8 .6-6 5 2 7.6-7-4.2-7 4.2 2-7.6-6-5 8-.6z"
DASHES = "5 4"


def element(name: str, content: object = "", **attributes: object) -> Markup:
    """In an attribute's name, _ is a hyphen, or nothing at the end. None is left out."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{listed}>{escape(content)}</{name}>")


def symbol(shape: str, colour: str) -> Markup:
    if shape in _FILLED:
        return element("path", d=_FILLED[shape], fill=colour, stroke=WHITE)
    if shape == "star":
        return element("path", d=_STAR, fill=colour, stroke=INK, stroke_width=1.3)
    width, dashes = {"line": (2, None), "dashed": (1.5, DASHES), "band": (6, None)}[shape]
    return element(
        "path", d="M-11 0h23", stroke=colour, stroke_width=width, stroke_dasharray=dashes
    )


class Key(NamedTuple):
    """An entry of a legend."""

    shape: str
    colour: str
    label: str

    @property
    def swatch(self) -> Markup:
        return symbol(self.shape, self.colour)


def _repeated(pattern: str, rows: FloatArray | IntArray) -> str:
    return pattern * len(rows) % tuple(np.rint(rows).astype(np.int64).ravel().tolist())


def dots_path(points: FloatArray) -> str:
    """Strokes of no length, which a round cap shows. Like all paths here, in whole units."""
    return _repeated("M%d %dh0", points)


def segments_path(segments: FloatArray) -> str:
    """Of shape (segments, start/end, x/y)."""
    ends = np.rint(segments)
    return _repeated("M%d %dl%d %d", np.hstack([ends[:, 0], ends[:, 1] - ends[:, 0]]))


def boxes_path(boxes: FloatArray) -> str:
    """Of shape (boxes, two opposite corners, x/y)."""
    return _repeated("M%d %dH%dV%dH%dz", boxes.reshape(-1, 4)[:, [0, 1, 2, 3, 0]])


def line_path(points: FloatArray) -> str:
    return _repeated("M%d %d", points[:1]) + _repeated("L%d %d", points[1:])


def rings_path(corners: FloatArray, ring: IntArray) -> str:
    """Closed outlines: `ring` numbers the outline of each corner, and is in order."""
    whole = np.rint(corners)
    starts = np.diff(ring, prepend=-1) != 0
    steps = np.where(starts[:, None], whole, np.diff(whole, axis=0, prepend=whole[:1]))
    patterns: Iterable[str] = np.where(starts, "zM%d %dl", "%d %d ").tolist()
    text = "".join(patterns) % tuple(steps.astype(np.int64).ravel().tolist())
    return f"{text[1:]}z".replace(" -", "-").replace(" z", "z") if text else ""
