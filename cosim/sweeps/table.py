"""A sweep's tidy table, with a row for each point and method, and the curves drawn from it."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from cosim.placement.methods import own_method
from cosim.sweeps.points import Point, settings_text, value_text
from cosim.sweeps.scores import Scores

Row = dict[str, Any]
_Means = dict[str, dict[str, tuple[float, ...]]]

_MONEY_KEYS = {"plan.budget", "plan.target_share", "plan.server_price", "plan.panel_price"}

_MEASURES = (
    *("height_m", "tilt_deg", "throughput", "throughput_low", "throughput_high", "upper_bound"),
    *("expected_completions", "instances", "vehicles", "assigned", "evaluations", "error"),
)
_PLAN_MEASURES = (
    *("servers", "panels", "throughput", "throughput_low", "throughput_high", "upper_bound"),
    *("share", "direct_only_throughput", "direct_only_upper_bound", "one_more_server_throughput"),
    *("expected_completions", "instances", "vehicles", "assigned", "error"),
    *("cost", "cost_bound", "overall_bound", "overall_gap", "sustainable_task_rate_per_s"),
)


def table_of(points: Sequence[Point], scores: Scores) -> list[Row]:
    """It holds no running time, so that the same sweep always gives the same table."""
    columns: tuple[str, ...] = _PLAN_MEASURES if points[0].is_plan else _MEASURES
    if not points[0].is_plan and any(point.scenario.search.tolerance for point in points):
        columns += ("worst_throughput",)
    classes = (each.name for point in points for each in point.scenario.task.classes)
    columns += tuple(f"class_share.{name}" for name in dict.fromkeys(classes))
    return [
        {
            **point.settings,
            "seed": point.scenario.seed,
            "method": method,
            "status": "failed" if point.key in scores.errors else "ok",
            **{name: measures.get(name) for name in columns},
        }
        for point in points
        for method, measures in _measures_of(point, scores)
    ]


def _measures_of(point: Point, scores: Scores) -> Iterator[tuple[str, Row]]:
    if point.key in scores.errors:
        for method in point.methods or (own_method(point.scenario),):
            yield method, {"error": scores.errors[point.key]}
        return
    score = scores.finished[point.key]
    for method, found in score["methods"].items():
        low, high = found["interval_95"] or (None, None)
        rivals = {
            f"{rival}_{name}": value
            for rival in ("direct_only", "one_more_server")
            for name, value in (found.get(rival) or {}).items()
        }
        interval = {"throughput_low": low, "throughput_high": high}
        shares = {f"class_share.{name}": c["share"] for name, c in found.get("classes", {}).items()}
        yield method, score | found | interval | rivals | shares | (found.get("placement") or {})


def mean_over_seeds(
    rows: Sequence[Row], others: Sequence[str], *, independent: bool
) -> dict[str, float]:
    """The `throughput`, the `half_width` of its 95% interval, and the `others` (NaN if unknown).

    More seeds narrow the interval only where each has `independent` traffic.
    """
    halves = [(row["throughput_high"] or row["throughput"]) - row["throughput"] for row in rows]
    known = {name: [row[name] for row in rows if row[name] is not None] for name in others}
    return {
        "throughput": fmean(row["throughput"] for row in rows),
        "half_width": math.hypot(*halves) / len(rows) if independent else fmean(halves),
        **{name: fmean(values) if values else math.nan for name, values in known.items()},
    }


def with_lists_as_text(row: Row) -> Row:
    return {
        name: value_text(value) if isinstance(value, list | tuple | dict) else value
        for name, value in row.items()
    }


class Curves(NamedTuple):
    """A curve for each method and each combination of the other keys, averaged over the seeds."""

    key: str
    values: dict[str, Any]  # of the key, by their text
    # By the curve's label, then by the value's text: the throughput, its half width, and a run's
    # height and tilt, or what a plan's servers serve alone and with one more.
    means: _Means
    costs: _Means  # likewise `cost` and `cost_bound`; empty unless money is what varies or is asked


def curves_of(rows: Sequence[Row], keys: Sequence[str], *, independent_seeds: bool) -> list[Curves]:
    finished = [row for row in rows if row["status"] == "ok"]
    by_method = len({row["method"] for row in finished}) > 1 and "search.method" not in keys
    found, measures = [], ("height_m", "tilt_deg")
    if measures[0] not in rows[0]:
        measures = ("direct_only_throughput", "one_more_server_throughput")
    is_priced = "cost" in rows[0] and (
        not _MONEY_KEYS.isdisjoint(keys) or any(row["cost_bound"] is not None for row in finished)
    )

    def means_of(lines: dict[str, dict[str, list[Row]]], names: Sequence[str], skip: int) -> _Means:
        mean = partial(mean_over_seeds, others=names, independent=independent_seeds)
        return {
            label: {text: tuple(mean(seeds).values())[skip:] for text, seeds in line.items()}
            for label, line in lines.items()
        }

    for key in keys if finished else ():
        others = [other for other in keys if other != key] + ["method"] * by_method
        lines: dict[str, dict[str, list[Row]]] = {}
        for row in finished:
            label = settings_text({name: row[name] for name in others})
            lines.setdefault(label, {}).setdefault(value_text(row[key]), []).append(row)
        values = {value_text(row[key]): row[key] for row in finished}
        costs = means_of(lines, ("cost", "cost_bound"), skip=2) if is_priced else {}
        found.append(Curves(key, values, means_of(lines, measures, skip=0), costs))
    return found
