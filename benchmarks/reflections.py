"""Wall reflections: the second opinion, choosing with two bounces, and the kernel beside its twin.

The city is that of `planning.py`.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import shapely

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from benchmarks.planning import SAMPLING, city_of, plan_usage
from cosim.observer import QuietObserver
from cosim.planning.plan import Plan
from cosim.planning.sensitivity import if_wrong
from cosim.planning.spectrum import sustainable_task_rate_per_s
from cosim.reports.views import PlanViews
from optimizer.arrays import FloatArray
from optimizer.propagation.plain import PlainPrisms, mirror_gain, walls_of
from optimizer.propagation.wedges import IN_FRONT_M
from optimizer.street.quick_links import only_by_reflections

_TWIN_RANGE_M = 300  # The twin tries every pair of walls within the range.
_TWIN_CELLS = 5  # for each server, with a path and again without
_SHOOTING_MOUNTS, _RAYS = 20, 1000  # rays from each
_CLEAR_M = 1e-6  # A ray leaves its wall this far on.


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


def shot_rays(bench: Bench) -> Iterator[Row]:
    """At the full range, where the twin is too slow: random rays, folded at walls by Shapely.

    The kernel must list each ray's path to where it lands, and Shapely must find all that the
    kernel lists there clear.
    """
    plan, rng = _default_plan(bench), np.random.default_rng(0)
    scene, listed = plan.case.scene, plan.city.buildings
    prisms = PlainPrisms(list(listed.footprints), listed.height_m, listed.base_m)
    reflections = replace(scene.radio, reflections=2).reflections_among(scene.buildings)
    shot = missed = listed_paths = blocked = 0
    for source_m in rng.choice(plan.city.mounts.position_m, _SHOOTING_MOUNTS):
        ground_m = np.exp(rng.uniform(np.log(20), np.log(0.99 * scene.radio.range_m), _RAYS))
        angle = rng.uniform(0, 2 * np.pi, _RAYS)
        drop_m = np.full(_RAYS, scene.radio.vehicle_antenna_m - source_m[2])
        ray_m = np.column_stack([ground_m * np.sin(angle), ground_m * np.cos(angle), drop_m])
        for end_m, length_m in zip(*_landings(prisms, source_m, ray_m), strict=True):
            paths = reflections.paths(source_m, end_m)
            shot, listed_paths = shot + 1, listed_paths + len(paths)
            missed += not any(abs(path.length_m - length_m) < 1e-5 for path in paths)
            for path in paths:
                corners_m = np.array([end_m, *(each.point_m for each in path.bounces), source_m])
                inward_m = 1e-6 * np.diff(corners_m, axis=0)
                blocked += any(prisms.blocked(corners_m[:-1] + inward_m, corners_m[1:] - inward_m))
    yield Row("Random rays' paths that the kernel misses", missed, "", f"of {shot:,}", at_most=0)
    yield Row("Its paths that are blocked", blocked, "", f"of {listed_paths:,}", at_most=0)


def _landings(
    prisms: PlainPrisms, source_m: FloatArray, ray_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The ends and the lengths of those rays that bounce once or twice. A ray is a vector.

    As in the model, a wall mirrors nothing to a point within 1 mm of its plane.
    """
    ends_m, prism = walls_of(prisms)
    tree, along_m = shapely.STRtree(shapely.linestrings(ends_m)), ends_m[:, 1] - ends_m[:, 0]
    normal = np.column_stack([along_m[:, 1], -along_m[:, 0], np.zeros(len(along_m))])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    length_m, at_m = np.linalg.norm(ray_m, axis=1), np.tile(source_m, (len(ray_m), 1))
    heading, left_m = ray_m / length_m[:, None], length_m.copy()
    bounces, clear = np.zeros(len(ray_m), int), np.ones(len(ray_m), bool)
    cosine = np.ones(len(ray_m))  # at the last bounce
    for _ in range(3):
        ahead_m = at_m + left_m[:, None] * heading
        lines = shapely.linestrings(np.stack([at_m, ahead_m], axis=1))
        ray, wall = tree.query(lines, predicate="intersects")
        apart_m = ((ends_m[wall, 0] - at_m[ray, :2]) * normal[wall, :2]).sum(axis=1)
        hit_m = apart_m / (heading[ray] * normal[wall]).sum(axis=1)
        z_m = at_m[ray, 2] + hit_m * heading[ray, 2]
        hits = (hit_m > _CLEAR_M) & (prisms.base_m[prism[wall]] < z_m)
        order = np.flatnonzero(hits & (z_m < prisms.height_m[prism[wall]]))
        order = order[np.argsort(hit_m[order])]
        first = order[np.unique(ray[order], return_index=True)[1]]
        ray, facing, step_m = ray[first], normal[wall[first]], left_m.copy()
        step_m[ray] = hit_m[first]
        start_m, at_m, left_m = at_m, at_m + step_m[:, None] * heading, left_m - step_m
        clear &= ~prisms.blocked(start_m + _CLEAR_M * heading, at_m - _CLEAR_M * heading)  # roofs
        clear &= (step_m == 0) | (step_m * abs(cosine) > IN_FRONT_M)
        cosine[ray] = (heading[ray] * facing).sum(axis=1)
        heading[ray] -= 2 * cosine[ray, None] * facing
        bounces[ray] += 1
    kept = clear & (bounces > 0) & (bounces < 3)
    return at_m[kept], length_m[kept]
