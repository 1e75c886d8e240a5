import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from optimizer.propagation import reflections, wedges
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.plain import PlainPrisms, mirror_gain
from optimizer.propagation.reflections import Reflections, TooManyWalls
from tests.optimizer.street.scenes import RADIO, TOWN, random_footprints, town_buildings
from tests.support import json_lines

WAVELENGTH_M = 0.299792458 / 5.9


def among(footprints, height_m, base_m=None, bounces=2, end_m=1.6, range_m=1000):
    buildings = Buildings.of(footprints, height_m, base_m)
    return Reflections(buildings, bounces, end_m, range_m, WAVELENGTH_M, 5.24, 0)


@pytest.mark.parametrize(("bounces", "field"), [(1, "one_bounce_db"), (2, "two_bounces_db")])
def test_the_towns_losses_are_those_of_sionna_rt(bounces, field):
    traced = replace(RADIO, reflections=bounces).reflections_among(town_buildings())
    for line in json_lines(TOWN / "reflections.jsonl"):
        [gain] = traced.gains(np.array(line["server"]), np.array([line["vehicle"]]))
        loss_db = -10 * math.log10(gain) if gain else None
        assert loss_db == pytest.approx(line[field], abs=0.2), line


def terraces(rng, count, side_m):
    """Boxes on a coarse grid: they share walls, overlap along them, and come twice."""
    corner_m = rng.integers(0, 10, (count, 2)) * side_m / 10
    size_m = rng.integers(1, 3, (count, 2)) * side_m / 10
    boxes = list(shapely.box(*corner_m.T, *(corner_m + size_m).T))
    return [*boxes[:-1], boxes[0].reverse()]


@given(
    st.integers(0, 2**32),
    st.sampled_from(["stars", "terraces", "turned terraces"]),
    st.sampled_from([(6, 1.6), (25, 1.6), (1, 7), (3, 3)]),
    st.sampled_from([40, 160, 600]),
)
def test_the_kernel_finds_the_paths_of_the_plain_image_method(seed, kind, heights_m, side_m):
    rng = np.random.default_rng(seed)
    footprints = random_footprints(rng, 6, side_m) if kind == "stars" else terraces(rng, 12, side_m)
    if kind == "turned terraces":
        turn_deg = rng.uniform(0, 90)
        footprints = [shapely.affinity.rotate(f, turn_deg, (side_m / 2,) * 2) for f in footprints]
    height_m = rng.choice([1.2, 4.1, 6, 12, 30], len(footprints))
    base_m = rng.choice([0, 0, 0, 0.5, 2.3, 8], len(footprints))
    source_m = np.array([*rng.uniform(-0.2 * side_m, 1.2 * side_m, 2), heights_m[0]])
    end_m = np.column_stack([rng.uniform(-0.3, 1.4, (12, 2)) * side_m, np.full(12, heights_m[1])])
    range_m = side_m * rng.choice([1, 5])

    traced = among(footprints, height_m, base_m, 2, heights_m[1], range_m)
    prisms = PlainPrisms(footprints, height_m, base_m)
    expected = [mirror_gain(prisms, traced, source_m, end) for end in end_m]
    np.testing.assert_allclose(traced.gains(source_m, end_m), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", [1, 3, 39])
def test_on_whole_metres_where_paths_meet_corners_exactly(seed):
    rng = np.random.default_rng(seed)
    footprints, height_m = terraces(rng, 12, 40), rng.choice([4.1, 12, 12], 12)
    source_m = np.array([*rng.integers(-2, 23, 2) * 2 + 1, 6.0])
    end_m = np.column_stack([rng.integers(-2, 23, (12, 2)) * 2 + 1, np.full(12, 1.6)])
    prisms, traced = PlainPrisms(footprints, height_m), among(footprints, height_m)
    expected = [mirror_gain(prisms, traced, source_m, end) for end in end_m]
    np.testing.assert_allclose(traced.gains(source_m, end_m), expected, rtol=1e-6)


SOURCE_M, END_M = np.array([-30.0, 0, 6]), np.array([30.0, 0, 1.6])


@pytest.mark.parametrize(
    ("spans_m", "height_m", "base_m", "mirrors"),
    [
        ([(-9, 9)], [9], [0], True),
        ([(-9, 0), (0, 9)], [9, 9], [0, 0], True),  # just where two walls meet
        ([(-9, 5), (-5, 9), (-9, 5)], [3, 9, 9], [0, 0, 0], True),  # walls that coincide
        ([(0, 9)], [9], [0], True),
        ([(0.01, 9)], [9], [0], False),
        ([(-9, 9)], [3.7], [0], False),  # The bounce is at 3.8 m.
        ([(-9, 9)], [9], [3.7], True),
        ([(-9, 9)], [9], [3.9], False),
    ],
)
def test_one_path_by_hand(spans_m, height_m, base_m, mirrors):
    footprints = [shapely.box(west, 40, east, 50) for west, east in spans_m]
    traced = replace(among(footprints, height_m, base_m), permittivity=3, wall_loss_db=10)
    length_m = math.hypot(60, 80, 4.4)
    gain = (WAVELENGTH_M / (4 * math.pi * length_m) * 0.34048) ** 2 / 10  # cos θ is 0.79923.
    assert traced.gains(SOURCE_M, END_M[None]) == pytest.approx([gain * mirrors], rel=1e-4, abs=0)
    assert replace(traced, range_m=100).paths(SOURCE_M, END_M) == []
    paths = traced.paths(SOURCE_M, END_M)
    assert len(paths) == mirrors
    for [bounce], path_m, _ in paths:
        assert (*bounce.point_m, path_m) == pytest.approx((0, 40, 3.8, length_m))
        assert bounce.angle_deg == pytest.approx(math.degrees(math.acos(80 / length_m)))


def test_bounces_are_listed_from_the_end_to_the_source():
    street = among([shapely.box(-50, 10, 50, 20), shapely.box(-50, -20, 50, -10)], [9, 9])
    routes = [
        [(*np.round(bounce.point_m[:2]), bounce.building) for bounce in path.bounces]
        for path in street.paths(SOURCE_M, END_M)
    ]
    assert sorted(routes[:2]) == [[(0, -10, 1)], [(0, 10, 0)]]
    assert sorted(routes[2:]) == [[(15, -10, 1), (-15, 10, 0)], [(15, 10, 0), (-15, -10, 1)]]


@pytest.mark.parametrize("off_m", [-5e-5, 0, 5e-5])
def test_a_source_at_the_corner_of_a_tile(off_m):
    footprints = [shapely.box(-50, 10, 50, 20), shapely.box(-50, -20, 50, -10)]
    street, prisms = among(footprints, [9, 9]), PlainPrisms(footprints, np.full(2, 9))
    grid = street.buildings.walls
    corner_m = np.array([grid.west_m, grid.south_m]) + 2 * grid.tile_m
    source_m, end_m = np.append(corner_m + off_m, 6), np.array([END_M, [-45, 0, 1.6]])
    expected = [mirror_gain(prisms, street, source_m, end) for end in end_m]
    np.testing.assert_allclose(street.gains(source_m, end_m), expected, rtol=1e-6)


def test_with_no_walls_there_is_no_path():
    assert among([], []).gains(SOURCE_M, END_M[None]).tolist() == [0]


@pytest.mark.parametrize("limit", ["MAX_WEDGES", "MAX_VISITS", "MAX_STEPS"])
def test_a_source_among_too_many_walls_is_refused(limit, monkeypatch):
    monkeypatch.setattr(wedges, limit, 3)
    street = among([shapely.box(-50, 10, 50, 20), shapely.box(-50, -20, 50, -10)], [9, 9])
    with pytest.raises(TooManyWalls, match=r"from \(-30, 0\) at 6 m: the limits .* 3 "):
        street.gains(SOURCE_M, END_M[None])


def test_too_many_sources_are_refused_from_a_sample(monkeypatch):
    monkeypatch.setattr(reflections, "MAX_TOTAL_STEPS", 100_000)
    street = among([shapely.box(-50, 10, 50, 20), shapely.box(-1, -1, 1, 1)], [9, 9])
    street.check_work(np.tile(SOURCE_M, (10, 1)), END_M[None])
    with pytest.raises(TooManyWalls, match=r"from 1,000,000 mounts.*the limit is 100,000"):
        street.check_work(np.tile(SOURCE_M, (1_000_000, 1)), END_M[None])
    with pytest.raises(TooManyWalls, match="from 10 mounts"):
        street.check_work(np.tile(SOURCE_M, (10, 1)), np.tile(END_M, (10_000, 1)))
    monkeypatch.setattr(reflections, "MAX_STEPS", 1000)
    with pytest.raises(TooManyWalls, match="limits for one server"):
        street.gains(SOURCE_M, np.tile(END_M, (10_000, 1)))


def test_the_walls_that_a_piece_is_tried_against_count_as_work(monkeypatch):
    """The mirror and the paths are the same, but the second outline has 4,000 walls in it."""
    monkeypatch.setattr(reflections, "MAX_STEPS", 100_000)
    yard = shapely.box(-99, -99, 99, 20).difference(shapely.box(-90, -90, 90, 10))
    annex, end_m = shapely.Point(0, -120).buffer(30, quad_segs=1000), np.tile(END_M, (100, 1))
    assert among([yard], [9], bounces=1).gains(SOURCE_M, end_m).all()
    with pytest.raises(TooManyWalls, match="limits for one server"):
        among([yard.union(annex)], [9], bounces=1).gains(SOURCE_M, end_m)
