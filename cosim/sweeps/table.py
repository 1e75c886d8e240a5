"""A sweep's tidy table: a row for each point and method."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from cosim.placement.methods import own_method
from cosim.sweeps.points import Point, value_text
from cosim.sweeps.scores import Scores

Row = dict[str, Any]

_MEASURES = (
    *("height_m", "tilt_deg", "throughput", "throughput_low", "throughput_high", "upper_bound"),
    *("expected_completions", "instances", "vehicles", "assigned", "evaluations", "error"),
)


def rows_of(point: Point, scores: Scores) -> list[Row]:
    """They hold no running time, so that the same sweep always gives the same table."""

    def row(method: str, status: str, measures: dict[str, Any]) -> Row:
        names = {"seed": point.scenario.seed, "method": method, "status": status}
        return {**point.settings, **names, **{name: measures.get(name) for name in _MEASURES}}

    if point.key in scores.errors:
        methods = point.methods or (own_method(point.scenario),)
        return [row(name, "failed", {"error": scores.errors[point.key]}) for name in methods]
    score, rows = scores.finished[point.key], []
    for name, found in score["methods"].items():
        low, high = found["interval_95"] or (None, None)
        measures = {**score, **found, "throughput_low": low, "throughput_high": high}
        rows.append(row(name, "ok", measures | (found["placement"] or {})))
    return rows


class SeedMean(NamedTuple):
    throughput: float
    half_width: float  # of its 95% interval; 0 where there are too few instances for one
    height_m: float  # NaN if no seed has a placement
    tilt_deg: float


def mean_over_seeds(rows: Sequence[Row], *, independent: bool) -> SeedMean:
    """More seeds narrow the interval only where each has `independent` traffic."""
    halves = [(row["throughput_high"] or row["throughput"]) - row["throughput"] for row in rows]
    placed = [row for row in rows if row["height_m"] is not None]
    return SeedMean(
        fmean(row["throughput"] for row in rows),
        math.hypot(*halves) / len(rows) if independent else fmean(halves),
        fmean(row["height_m"] for row in placed) if placed else math.nan,
        fmean(row["tilt_deg"] for row in placed) if placed else math.nan,
    )


def with_lists_as_text(row: Row) -> Row:
    return {
        name: value_text(value) if isinstance(value, list | tuple | dict) else value
        for name, value in row.items()
    }
