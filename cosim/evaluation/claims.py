"""The paper's claims, each tested on the measured data. The text of each states its criterion."""

from collections.abc import Iterator
from statistics import correlation
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cosim.errors import InputError
from cosim.evaluation.measurements import Findings, Landscapes, column, distinct
from cosim.shares import percent
from cosim.sweeps.table import Row
from optimizer.arrays import FloatArray

_ALIKE = 0.01  # Throughputs within this share of each other count as the same.
_SAME_OPTIMUM = (6.0, 6.0)  # m, °
_PEAK_PROMINENCE = 0.05  # of the best throughput; lower bumps are sampling noise
_LEVEL_GAIN = 0.05
_LINEAR_R_SQUARED = 0.95


class Claim(NamedTuple):
    claim: str
    measured: str
    holds: bool


def judge_claims(findings: Findings) -> list[Claim]:
    return [
        *_availability_claims(findings.landscapes),
        *_surface_claims(findings.landscapes),
        *_method_claims(findings.comparisons),
        *_trend_claims(findings.comparisons),
        *_time_claims(findings),
    ]


def _listed(values: list[float], unit: str) -> str:
    return f"{', '.join(f'{value:g}' for value in values)}{unit}"


def _availability_claims(data: Landscapes) -> Iterator[Claim]:
    for rows, along, fixed, units, claim in (
        (
            data.by_height,
            "height_m",
            "tilt_deg",
            (" m", "°"),
            "first rises with height, then falls",
        ),
        (data.by_tilt, "tilt_deg", "height_m", ("°", " m"), "peaks at an intermediate tilt"),
    ):
        curves = [column(rows, "available_servers", **{fixed: v}) for v in distinct(rows, fixed)]
        peaks = [distinct(rows, along)[curve.argmax()] for curve in curves]
        yield Claim(
            f"The number of servers that a vehicle can reach {claim}",
            f"peaks at {_listed(peaks, units[0])} for {_listed(distinct(rows, fixed), units[1])}",
            all(curve.max() > max(curve[0], curve[-1]) for curve in curves),
        )


def count_peaks(values: FloatArray, prominence: float) -> int:
    """The most separate hills that rise `prominence` above any one level."""
    most = 1
    for level in np.linspace(0, values.max(), 200):
        hills, count = ndimage.label(values > level, np.ones((3, 3)))
        tops = np.array(ndimage.maximum(values, hills, range(1, count + 1)))
        most = max(most, int((tops >= level + prominence).sum()))
    return most


def _surface_claims(data: Landscapes) -> Iterator[Claim]:
    maps = [surface.map for surface in data.surfaces]
    peaks = [count_peaks(m.throughput, _PEAK_PROMINENCE * m.throughput.max()) for m in maps]
    yield Claim(
        "Throughput over height and tilt has one peak",
        f"{peaks[0]} and {peaks[1]} peaks with a prominence of at least "
        f"{_PEAK_PROMINENCE:.0%} of the best throughput",
        max(peaks) == 1,
    )
    slopes = []
    for each in maps:
        served = each.throughput.max(axis=1) > 0
        best_tilts_deg = each.tilts_deg[each.throughput[served].argmax(axis=1)]
        has_slope = served.sum() > 1
        slopes.append(np.polyfit(each.heights_m[served], best_tilts_deg, 1)[0] if has_slope else 0)
    yield Claim(
        "The best tilt grows with height",
        f"by {slopes[0]:.2f}° and {slopes[1]:.2f}° per metre",
        bool(min(slopes) > 0),
    )
    for surface in data.surfaces:
        setting, share = surface.setting, surface.at_paper_optimum / surface.map.throughput.max()
        yield Claim(
            f"The optimum for {setting.servers} servers of {setting.capacity} tasks is "
            f"{setting.paper_optimum[0]:g} m, {setting.paper_optimum[1]:g}°",
            f"{surface.best[0]:g} m, {surface.best[1]:g}° (criterion: within "
            f"{_SAME_OPTIMUM[0]:g} m and {_SAME_OPTIMUM[1]:g}°); the paper's placement gives "
            f"{percent(share)} of the best throughput",
            bool((np.abs(surface.best - setting.paper_optimum) <= _SAME_OPTIMUM).all()),
        )
    few, many = data.surfaces
    yield Claim(
        "With more servers, the best RIS is higher",
        f"{few.best[0]:g} m for {few.setting.servers}, {many.best[0]:g} m for "
        f"{many.setting.servers}",
        bool(many.best[0] > few.best[0]),
    )


def _share_of_grid(rows: list[Row], method: str, **where: float) -> FloatArray:
    """At the marks where the grid search serves anything."""
    own, grid = (column(rows, "throughput", method=name, **where) for name in (method, "grid"))
    if not grid.any():
        raise InputError(
            "with these settings the grid search serves no task in one of the figures, so the "
            "paper's claims cannot be tested; give the radio a larger link budget"
        )
    return own[grid > 0] / grid[grid > 0]


def _method_claims(figures: dict[str, list[Row]]) -> Iterator[Claim]:
    rows = [row for table in figures.values() for row in table]
    share = {name: _share_of_grid(rows, name) for name in distinct(rows, "method")}
    climb, count = share["hill-climb"], len(share["grid"])
    yield Claim(
        "Hill climbing matches the grid search everywhere",
        f"{percent(climb.min())} to {percent(climb.max())} of the grid's throughput in {count} "
        f"settings (criterion: at least {1 - _ALIKE:.0%})",
        bool(climb.min() >= 1 - _ALIKE),
    )
    for name in ("genetic", "greedy", "sum-rate"):
        lead = climb - share[name]
        yield Claim(
            f"Hill climbing consistently beats the {name} baseline",
            f"better by more than {_ALIKE:.0%} of the grid's throughput in {(lead > _ALIKE).sum()} "
            f"of {count} settings; mean {lead.mean():+z.1%}, maximum {lead.max():+.1%}",
            bool((lead > _ALIKE).all()),
        )
    others = np.min([values for name, values in share.items() if name != "sum-rate"], axis=0)
    last = share["sum-rate"] <= others
    yield Claim(
        "Sum-rate placement is always the worst",
        f"last or tied for last in {last.sum()} of {count} settings",
        bool(last.all()),
    )
    loss = 1 - _share_of_grid(figures["servers"], "greedy", value=6)
    yield Claim(
        "Greedy offloading is worse than the optimum with 6 servers",
        f"it loses {percent(loss.min())} to {percent(loss.max())} "
        f"(criterion: more than {_ALIKE:.0%} in any subplot)",
        bool(loss.max() > _ALIKE),
    )
    least, *_, most = distinct(figures["capacity"], "value")
    tight, ample = (
        1 - _share_of_grid(figures["capacity"], "greedy", value=value).mean()
        for value in (least, most)
    )
    yield Claim(
        "Greedy offloading approaches the optimum as capacity grows",
        f"it loses {percent(tight)} at capacity {least} and {percent(ample)} at {most}",
        bool(ample < tight),
    )


def _curves(rows: list[Row]) -> FloatArray:
    """The grid search's throughput, shape (panels, values)."""
    panels = distinct(rows, "panel")
    return np.array([column(rows, "throughput", method="grid", panel=name) for name in panels])


def _trend_claims(figures: dict[str, list[Row]]) -> Iterator[Claim]:
    for name, words in (
        ("servers", "the number of servers"),
        ("capacity", "the servers' capacity"),
        ("arrivals", "the arrival rate"),
        ("computing", "computing power"),
    ):
        curves, values = _curves(figures[name]), distinct(figures[name], "value")
        falls = curves[:, 1:] < (1 - _ALIKE) * curves[:, :-1]
        yield Claim(
            f"Throughput rises with {words}",
            f"the mean of the subplots is {curves[:, 0].mean():.2f} at {values[0]:g} and "
            f"{curves[:, -1].mean():.2f} at {values[-1]:g}; {falls.sum()} of {falls.size} steps "
            f"fall by more than {_ALIKE:.0%}",
            bool(not falls.any() and (curves[:, -1] > curves[:, 0]).all()),
        )
    curves, values = _curves(figures["computing"]), distinct(figures["computing"], "value")
    at_half, at_most = curves[:, values.index(values[-1] / 2)], curves[:, -1]
    gain = (at_most[at_half > 0] / at_half[at_half > 0] - 1).max(initial=0)
    yield Claim(
        "Throughput saturates at high computing power",
        f"doubling it to {values[-1]:g} TFLOPS adds at most {percent(gain)} "
        f"(criterion: less than {_LEVEL_GAIN:.0%})",
        bool(gain < _LEVEL_GAIN),
    )


def _time_claims(findings: Findings) -> Iterator[Claim]:
    tables = (findings.time_by_instances, "instances"), (findings.time_by_grid, "grid_points")
    fits = [
        correlation(*(column(rows, name, method="grid").tolist() for name in (size, "seconds")))
        ** 2
        for rows, size in tables
    ]
    yield Claim(
        "The grid search's time is linear in the instances and the grid's size",
        f"a line fits with R² {fits[0]:.3f} and {fits[1]:.3f} "
        f"(criterion: at least {_LINEAR_R_SQUARED})",
        bool(min(fits) >= _LINEAR_R_SQUARED),
    )
    rows = findings.time_by_instances + findings.time_by_grid
    climb, grid, genetic = (
        column(rows, "seconds", method=name) for name in ("hill-climb", "grid", "genetic")
    )
    yield Claim(
        "Hill climbing is faster than the grid search and the genetic algorithm",
        f"faster than the grid in {(climb < grid).sum()} and than the genetic algorithm in "
        f"{(climb < genetic).sum()} of {len(climb)} timings",
        bool((climb < np.minimum(grid, genetic)).all()),
    )
