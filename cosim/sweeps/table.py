"""A sweep's table, with a row for each point and method, and its means and curves."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any, NamedTuple

from cosim.placement.methods import own_method
from cosim.sweeps.labels import legend_label
from cosim.sweeps.points import Point, value_text
from cosim.sweeps.scores import Scores
from optimizer.confidence import student_975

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
_LOAD_MEASURES = (
    *("share_low", "share_high", "share_bound", "latency_mean_s", "latency_p95_s"),
    "share_without_interference",
)
_AVERAGED = (
    *("throughput", "height_m", "tilt_deg", "share", "cost", "servers", "panels"),
    *("latency_mean_s", "latency_p95_s"),
)


def table_of(points: Sequence[Point], scores: Scores) -> list[Row]:
    """It holds no running time, so that the same sweep always gives the same table."""
    columns: tuple[str, ...] = _PLAN_MEASURES if points[0].is_plan else _MEASURES
    if not points[0].is_plan and any(point.scenario.search.tolerance for point in points):
        columns += ("worst_throughput",)
    classes = (each.name for point in points for each in point.scenario.task.classes)
    columns += tuple(f"class_share.{name}" for name in dict.fromkeys(classes))
    if points[0].is_plan and any(point.scenario.plan.task_rate_per_s for point in points):
        columns += _LOAD_MEASURES
    if points[0].is_plan and any(point.scenario.plan.requirements for point in points):
        rows = (row for point in points for _, row in _measures_of(point, scores))
        reached = (name for row in rows for name in row if name.startswith("reached."))
        columns += ("requirements_met", *dict.fromkeys(reached))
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
        interval |= _load_measures(found.get("load"))
        shares = {f"class_share.{name}": c["share"] for name, c in found.get("classes", {}).items()}
        if verdicts := found.get("requirements"):
            shares |= {f"reached.{each['name']}": each["reached"] for each in verdicts}
            shares["requirements_met"] = all(each["met"] for each in verdicts)
        yield method, score | found | interval | rivals | shares | (found.get("placement") or {})


def _load_measures(load: dict[str, Any] | None) -> Row:
    if not load:
        return {}
    (low, high), latency_s = load["interval_95"] or (None, None), load["latency_s"] or {}
    return {
        **{"share_low": low, "share_high": high},
        **{f"latency_{name}_s": latency_s.get(name) for name in ("mean", "p95")},
        "share_without_interference": load["share_without_interference"],
    }


def _own_half_width(row: Row, name: str = "throughput") -> float:
    """Of one point's own interval."""
    return float((row[f"{name}_high"] or row[name]) - row[name])


def _mean(rows: Sequence[Row], name: str) -> float:
    """NaN if no row has a value."""
    values = [row[name] for row in rows if row[name] is not None]
    return fmean(values) if values else math.nan


def mean_of_independent_runs(rows: Sequence[Row], others: Sequence[str]) -> dict[str, float]:
    """The `throughput`, its `half_width` from the runs' own intervals, and the `others`."""
    return {
        "throughput": _mean(rows, "throughput"),
        "half_width": math.hypot(*map(_own_half_width, rows)) / len(rows),
        **{name: _mean(rows, name) for name in others},
    }


def half_width_over_seeds(rows: Sequence[Row], name: str, *, independent: bool) -> float | None:
    """Of the 95% interval of a mean, by Student's t. With one seed, it is the point's own.

    Seeds that are not `independent` share their traffic. The interval is then no
    narrower than that of one seed.
    """
    values = [row[name] for row in rows if row[name] is not None]
    widths = []
    if len(values) > 1:
        widths.append(student_975(len(values) - 1) * stdev(values) / math.sqrt(len(values)))
    if values and f"{name}_high" in rows[0] and not (independent and widths):
        widths.append(fmean(_own_half_width(row, name) for row in rows if row[name] is not None))
    return max(widths, default=None)


def means_of(rows: Sequence[Row], keys: Sequence[str], *, independent_seeds: bool) -> list[Row]:
    """A row for each combination of the keys and each method, over the seeds that finished."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            groups.setdefault(repr([row[name] for name in (*keys, "method")]), []).append(row)
    means = []
    for seeds in groups.values():
        mean = {name: seeds[0][name] for name in (*keys, "method")} | {"seeds": len(seeds)}
        for name in (name for name in _AVERAGED if name in seeds[0]):
            value = _mean(seeds, name)
            half = half_width_over_seeds(seeds, name, independent=independent_seeds)
            most = 1.0 if name == "share" else math.inf
            mean[name] = None if math.isnan(value) else value
            mean[f"{name}_low"] = None if half is None else max(0.0, value - half)
            mean[f"{name}_high"] = None if half is None else min(most, value + half)
        means.append(mean)
    return means


def sites_count_the_same(rows: Sequence[Row], keys: Sequence[str]) -> bool:
    """Whether the points that differ only in their site have the same number of vehicles."""
    others = [key for key in (*keys, "seed") if not key.startswith("site.")]
    counts = {(repr([row[key] for key in others]), row["vehicles"]) for row in rows}
    return len(counts) == len({settings for settings, _ in counts})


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
    # Then `means` has the delivered share, its half width, the share without interference and the
    # mean latency.
    under_load: bool = False


def curves_of(rows: Sequence[Row], keys: Sequence[str], *, independent_seeds: bool) -> list[Curves]:
    finished = [row for row in rows if row["status"] == "ok"]
    by_method = len({row["method"] for row in finished}) > 1 and "search.method" not in keys
    found, measures = [], ("height_m", "tilt_deg")
    under_load = "share_low" in rows[0]
    main = "share" if under_load else "throughput"
    if under_load:
        measures = ("share_without_interference", "latency_mean_s")
    elif measures[0] not in rows[0]:
        measures = ("direct_only_throughput", "one_more_server_throughput")
    is_priced = "cost" in rows[0] and (
        not _MONEY_KEYS.isdisjoint(keys) or any(row["cost_bound"] is not None for row in finished)
    )

    def averaged(lines: dict[str, dict[str, list[Row]]], names: Sequence[str]) -> _Means:
        return {
            label: {text: tuple(mean(seeds, n) for n in names) for text, seeds in line.items()}
            for label, line in lines.items()
        }

    def mean(seeds: list[Row], name: str) -> float:
        if name == "half_width":
            return half_width_over_seeds(seeds, main, independent=independent_seeds) or 0.0
        return _mean(seeds, name)

    for key in keys if finished else ():
        others = [other for other in keys if other != key] + ["method"] * by_method
        lines: dict[str, dict[str, list[Row]]] = {}
        for row in finished:
            label = legend_label({name: row[name] for name in others})
            lines.setdefault(label, {}).setdefault(value_text(row[key]), []).append(row)
        values = {value_text(row[key]): row[key] for row in finished}
        costs = averaged(lines, ("cost", "cost_bound")) if is_priced else {}
        found.append(
            Curves(key, values, averaged(lines, (main, "half_width", *measures)), costs, under_load)
        )
    return found
