"""The tasks served at each height and tilt."""

import numpy as np

from cosim.placement.answer import Answer
from cosim.placement.trust import NEAR_BEST
from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from optimizer.arrays import BoolArray, FloatArray, IntArray

_RAMP = ("#f7f9f4", "#d9efd0", "#9ad5bd", "#52b3cb", "#2b7fb8", "#1f4a8f")
_SHADES = 20
_MOST_CELLS_ACROSS = 300  # A finer grid is thinned: a cell would be under two pixels.
_MOST_TRIES_DRAWN = 3000


def heat_map(answer: Answer) -> Chart:
    surface, search = answer.surface, answer.found.search
    rows, columns = map(_thinned, surface.throughput.shape)
    values = surface.throughput[np.ix_(rows, columns)]
    x, y = cell_edges(surface.tilts_deg[columns]), cell_edges(surface.heights_m[rows])
    height_m, tilt_deg = search.placement
    chart = Chart(
        Axis("Tilt: 0° is upright, 90° faces the ground", *_reaching(x, tilt_deg), "°"),
        Axis("Height of the panel (m)", *_reaching(y, height_m)),
    )
    best = max(search.scores.max(), surface.throughput.max()) or 1
    shade = np.minimum(values / best * _SHADES, _SHADES - 1).astype(int)
    colours = _shades()
    for index in set(shade.ravel().tolist()):
        chart.boxes(_runs(shade == index, x, y), colours[index])
    chart.ramp = Axis(_scale_title(answer), 0, best), colours
    if answer.found.name not in ("grid", "at"):
        tried = search.visited[:: 1 + len(search.visited) // _MOST_TRIES_DRAWN, ::-1]
        chart.dots(tried, palette.PALE_GREY, "tried by the search", width=2.5)
    if (near := values >= NEAR_BEST * best).any():
        chart.segments(_border(near, x, y), palette.ORANGE, "within 1% of the best")
    chart.symbols((tilt_deg, height_m), "star", palette.WHITE, "this placement")
    return chart


def _scale_title(answer: Answer) -> str:
    goal, title = answer.found.goal, "Tasks served per snapshot"
    if goal.tolerance:
        title += ", at worst when {:g} m and {:g}° off".format(*goal.tolerance)
    return f"{title} (estimated)" if goal.shared else title


def cell_edges(centres: FloatArray) -> FloatArray:
    if len(centres) == 1:
        return np.asarray(centres[0] + np.array([-0.5, 0.5]))
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _thinned(count: int) -> IntArray:
    return np.linspace(0, count - 1, min(count, _MOST_CELLS_ACROSS)).round().astype(np.int64)


def _reaching(edges: FloatArray, value: float) -> tuple[float, float]:
    """A given placement may lie outside the range."""
    return min(edges[0], value), max(edges[-1], value)


def _shades() -> list[str]:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMP])
    at = np.linspace(0, len(stops) - 1, _SHADES)
    channels = [np.interp(at, range(len(stops)), channel).astype(int) for channel in stops.T]
    return [f"#{r:02x}{g:02x}{b:02x}" for r, g, b in zip(*channels, strict=True)]


def _runs(chosen: BoolArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """The chosen cells as boxes, with neighbours in a row joined."""
    row, edge = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    corners = [x[edge[::2]], y[row[::2]], x[edge[1::2]], y[row[::2] + 1]]
    return np.column_stack(corners).reshape(-1, 2, 2)


def _border(chosen: BoolArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """The sides between chosen cells and the rest, as segments."""
    row, edge = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    upright = np.column_stack([x[edge], y[row], x[edge], y[row + 1]])
    edge, column = np.nonzero(np.diff(chosen, axis=0, prepend=False, append=False))
    level = np.column_stack([x[column], y[edge], x[column + 1], y[edge]])
    return np.vstack([upright, level]).reshape(-1, 2, 2)
