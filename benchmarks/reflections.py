"""Wall reflections: the second opinion, choosing with two bounces, and the kernel beside its twin.

The city is that of `planning.py`.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from benchmarks.planning import SAMPLING, city_of, plan_usage
from cosim.observer import QuietObserver
from cosim.planning.plan import Plan
from cosim.planning.sensitivity import if_wrong
from cosim.planning.spectrum import sustainable_task_rate_per_s
from cosim.reports.views import PlanViews
from optimizer.propagation.plain import PlainPrisms, mirror_gain
from optimizer.street.links import only_by_reflections

_TWIN_RANGE_M = 300  # The twin tries every pair of walls within the range.
_TWIN_CELLS = 3  # for each server, with a path and again without


@cache
def _default_plan(bench: Bench) -> Plan:
    scenario = cosim.load_scenario(city_of(bench), {"sampling": SAMPLING})
    views = cosim.plan(scenario, observer=QuietObserver()).views
    assert isinstance(views, PlanViews)
    return views.plan


def second_opinion(bench: Bench) -> Iterator[Row]:
    """All of `if_wrong`, the rate and the map's layer, beside the rest of the whole command."""
    plan = _default_plan(bench)

    def opine() -> None:
        scene = plan.case.scene
        scene = replace(scene, buildings=replace(scene.buildings))  # with nothing traced yet
        untraced = replace(plan, case=replace(plan.case, scene=scene))
        assert "walls_reflect" in if_wrong(untraced)
        sustainable_task_rate_per_s(untraced)
        only_by_reflections(scene, plan.equipment)

    opinion_s = best_seconds(opine, 3)
    whole_s = min(plan_usage(bench, city_of(bench)) for _ in range(2)).seconds
    added, detail = 100 * opinion_s / (whole_s - opinion_s), f"{opinion_s:.2f} of {whole_s:.1f} s"
    yield Row("The second opinion adds to a default plan", added, "%", detail, at_most=20)


def choosing_with_reflections(bench: Bench) -> Iterator[Row]:
    """The whole command, with SUMO and its report."""
    _default_plan(bench)  # compiles
    usage = plan_usage(bench, city_of(bench), "--set", "street.reflections=2")
    yield bench.in_literals("`cosim plan` with two bounces from all poles", usage.seconds, 20)
    yield Row("Its memory", usage.peak_mb, " MB")


def mirror_paths(bench: Bench) -> Iterator[Row]:
    """From a plan's servers to blocked cells, on one thread. The two must agree on the map."""
    plan, rng = _default_plan(bench), np.random.default_rng(0)
    scene, listed = plan.case.scene, plan.city.buildings
    prisms = PlainPrisms(list(listed.footprints), listed.height_m, listed.base_m)
    radio = replace(scene.radio, reflections=2, range_m=_TWIN_RANGE_M)
    kernel_s = twin_s = 0.0
    cells = compared = 0
    for server_m in plan.equipment.server_m:
        near_m = scene.cell_m[np.linalg.norm(scene.cell_m - server_m, axis=1) <= _TWIN_RANGE_M]
        blocked_m = near_m[scene.buildings.blocked(server_m, near_m)]
        reflections = radio.reflections_among(replace(scene.buildings))
        started_s = time.perf_counter()
        gain = reflections.gains(server_m, blocked_m)
        kernel_s, cells = kernel_s + time.perf_counter() - started_s, cells + len(gain)
        for among in (gain > 0, gain == 0):
            for cell in rng.permutation(np.flatnonzero(among))[:_TWIN_CELLS]:
                started_s = time.perf_counter()
                expected = mirror_gain(prisms, reflections, server_m, blocked_m[cell])
                twin_s, compared = twin_s + time.perf_counter() - started_s, compared + 1
                assert np.isclose(gain[cell], expected, rtol=1e-6, atol=0)
    kernel_us, twin_us = 1e6 * kernel_s / cells, 1e6 * twin_s / compared
    detail = f"{kernel_us:.2f} and {twin_us:,.0f} µs a cell; they agree on all {compared} compared"
    yield Row("Two bounces, against the plain image method", twin_us / kernel_us, "×", detail)
