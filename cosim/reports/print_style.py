"""The look of the figures that are files for print: readable in grey by marker and dash."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from cosim.reports.palette import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, STREET
from optimizer.arrays import FloatArray

THROUGHPUT_LABEL = "Tasks served per snapshot"

_COLOURS = ("black", BLUE, GREEN, ORANGE, RED, PURPLE, SKY)
_MARKERS = ("o", "x", "^", "s", "v", "D", "P", "*")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 8 if index == 0 else 5.5,
        "linewidth": 1.2,
    }


def literal(text: str) -> str:
    """Users' text for a label, which Matplotlib would otherwise read as a formula between $."""
    return "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")


def new_figure(
    width_in: float, height_in: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width_in, height_in), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_streets(axes: Axes, segments_m: FloatArray, width_m: FloatArray, label: str = "") -> None:
    along = np.diff(segments_m, axis=1)[:, 0]
    along /= np.maximum(np.hypot(*along.T), 1e-9)[:, None]
    side = (along[:, ::-1] * (1, -1) * width_m[:, None] / 2)[:, None]
    lanes = np.concatenate([segments_m + side, (segments_m - side)[:, ::-1]], axis=1)
    streets = PolyCollection(list(lanes), color=STREET, linewidth=0.6, zorder=0, label=label)
    axes.add_collection(streets, autolim=False)


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default Type 3 fonts.
        figure.savefig(path, dpi=dpi)


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, pil_kwargs={"compress_level": 3})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
