"""The paper's claims, each tested on the measured data. Its measure states its criterion."""

from collections.abc import Iterator
from statistics import correlation
from typing import NamedTuple

import numpy as np
from scipy import ndimage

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
        (data.by_height, "height_m", "tilt_deg", (" m", "°"), "first rise with height, then fall"),
        (data.by_tilt, "tilt_deg", "height_m", ("°", " m"), "peak at a tilt between the extremes"),
    ):
        curves = [column(rows, "available_servers", **{fixed: v}) for v in distinct(rows, fixed)]
        peaks = [distinct(rows, along)[curve.argmax()] for curve in curves]
        yield Claim(
            f"A vehicle's available servers {claim}",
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
        f"{peaks[0]} and {peaks[1]} peaks that stand out by {_PEAK_PROMINENCE:.0%} of the best",
        max(peaks) == 1,
    )
    slopes = []
    for each in maps:
        served = each.throughput.max(axis=1) > 0
        best_tilts_deg = each.tilts_deg[each.throughput[served].argmax(axis=1)]
        slopes.append(np.polyfit(each.heights_m[served], best_tilts_deg, 1)[0])
    yield Claim(
        "The best tilt grows with height",
        f"by {slopes[0]:.2f}° and {slopes[1]:.2f}° a metre",
        bool(min(slopes) > 0),
    )
    for surface in data.surfaces:
        setting, share = surface.setting, surface.at_paper_optimum / surface.map.throughput.max()
        yield Claim(
            f"The optimum for {setting.servers} servers of {setting.capacity} tasks is "
            f"{setting.paper_optimum[0]:g} m, {setting.paper_optimum[1]:g}°",
            f"{surface.best[0]:g} m, {surface.best[1]:g}° (within {_SAME_OPTIMUM[0]:g} m and "
            f"{_SAME_OPTIMUM[1]:g}° counts); the paper's point reaches {percent(share)} of it",
            bool((np.abs(surface.best - setting.paper_optimum) <= _SAME_OPTIMUM).all()),
        )
    few, many = data.surfaces
    yield Claim(
        "More servers call for a higher RIS",
        f"{few.best[0]:g} m for {few.setting.servers}, {many.best[0]:g} m for "
        f"{many.setting.servers}",
        bool(many.best[0] > few.best[0]),
    )


def _share_of_grid(rows: list[Row], method: str, **where: float) -> FloatArray:
    """At the marks where the grid search serves anything."""
    own, grid = (column(rows, "throughput", method=name, **where) for name in (method, "grid"))
    return own[grid > 0] / grid[grid > 0]


def _method_claims(figures: dict[str, list[Row]]) -> Iterator[Claim]:
    rows = [row for table in figures.values() for row in table]
    share = {name: _share_of_grid(rows, name) for name in distinct(rows, "method")}
    climb, count = share["hill-climb"], len(share["grid"])
    yield Claim(
        "Hill climbing matches the grid search everywhere",
        f"{percent(climb.min())} to {percent(climb.max())} of it over {count} settings "
        f"({1 - _ALIKE:.0%} counts)",
        bool(climb.min() >= 1 - _ALIKE),
    )
    for name in ("genetic", "greedy", "sum-rate"):
        lead = climb - share[name]
        yield Claim(
            f"Hill climbing consistently beats the {name} baseline",
            f"ahead by over {_ALIKE:.0%} of the grid's throughput in {(lead > _ALIKE).sum()} of "
            f"{count} settings; mean {lead.mean():+z.1%}, most {lead.max():+.1%}",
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
        "Greedy offloading falls behind with 6 servers",
        f"it loses {percent(loss.min())} to {percent(loss.max())} "
        f"(over {_ALIKE:.0%} in any panel counts)",
        bool(loss.max() > _ALIKE),
    )
    least, *_, most = distinct(figures["capacity"], "value")
    tight, ample = (
        1 - _share_of_grid(figures["capacity"], "greedy", value=value).mean()
        for value in (least, most)
    )
    yield Claim(
        "Greedy offloading catches up as capacity grows",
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
            f"mean of the panels {curves[:, 0].mean():.2f} at {values[0]:g}, "
            f"{curves[:, -1].mean():.2f} at {values[-1]:g}; {falls.sum()} of {falls.size} steps "
            f"fall by over {_ALIKE:.0%}",
            bool(not falls.any() and (curves[:, -1] > curves[:, 0]).all()),
        )
    curves, values = _curves(figures["computing"]), distinct(figures["computing"], "value")
    gain = (curves[:, -1] / curves[:, values.index(values[-1] / 2)] - 1).max()
    yield Claim(
        "Throughput levels off with computing power",
        f"doubling it to {values[-1]:g} TFLOPS adds at most {percent(gain)} "
        f"(under {_LEVEL_GAIN:.0%} counts)",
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
        f"a line fits with R² {fits[0]:.3f} and {fits[1]:.3f} ({_LINEAR_R_SQUARED} counts)",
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
