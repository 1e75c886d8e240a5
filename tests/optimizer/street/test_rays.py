import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from optimizer.propagation.buildings import Buildings
from optimizer.propagation.plain import PlainPrisms, box_prisms
from optimizer.propagation.vehicle_boxes import NO_BOX, blockers, index_boxes
from tests.optimizer.street.scenes import random_boxes, random_footprints

seeds = st.integers(0, 2**32)


def random_legs(rng, count, side_m):
    start_m, end_m = rng.uniform([-side_m / 2] * 2 + [0], [1.5 * side_m] * 2 + [25], (2, count, 3))
    for axes, rows in (([0], 0), ([1], 1), ([2], 2), ([0, 1], 3)):  # along the grid, level, upright
        end_m[rows::10, axes] = start_m[rows::10, axes]
    return start_m, end_m


@given(seeds, st.sampled_from([5, 100, 1000, 100_000]))
def test_buildings_block_what_shapely_says(seed, side_m):
    rng = np.random.default_rng(seed)
    footprints, height_m = random_footprints(rng, 8, side_m), rng.uniform(1, 30, 8)
    start_m, end_m = random_legs(rng, 300, side_m)
    base_m = rng.choice([0, 0.2, 0.7], 8) * height_m
    buildings, plain = (kind(footprints, height_m, base_m) for kind in (Buildings.of, PlainPrisms))
    expected = plain.blocked(start_m, end_m)
    assert 0 < expected.sum() < len(expected)
    assert buildings.blocked(start_m, end_m).tolist() == expected.tolist()
    assert buildings.indoors(start_m).tolist() == plain.blocked(start_m, start_m).tolist()
    legs, hit = plain.hits(start_m, end_m)
    for leg in range(30):
        assert buildings.in_the_way(start_m[leg], end_m[leg]) in (set(hit[legs == leg]) or {None})
    halved = PlainPrisms(footprints, height_m / 2, base_m).blocked(start_m, end_m)
    assert buildings.with_heights(height_m / 2).blocked(start_m, end_m).tolist() == halved.tolist()


@pytest.mark.parametrize(
    ("start_m", "end_m", "building"),
    [
        ((-12, 12, 2), (99, 12, 2), 0),
        ((99, 12, 2), (-12, 12, 2), 1),  # the nearer of two
        ((-12, -12, 2), (12, 12, 2), 0),  # through two corners, into the courtyard
        ((10, 10, 2), (14, 14, 2), None),  # within the courtyard
        ((-12, 12, 11), (99, 12, 11), 1),  # over the low one
        ((2, 2, 11), (-50, 2, 11), None),  # from its roof
        ((2, 2, 50), (3, 3, 2), 0),  # down through its roof
        ((2, 2, 2), (3, 3, 2), 0),
    ],
)
def test_the_building_in_the_way(start_m, end_m, building):
    with_courtyard = shapely.box(0, 0, 24, 24) - shapely.box(6, 6, 18, 18)
    buildings = Buildings.of([with_courtyard, shapely.box(48, 0, 60, 24)], [10, 30])
    assert buildings.in_the_way(start_m, end_m) == building
    assert buildings.blocked(start_m, end_m).tolist() == [building is not None]


@pytest.mark.parametrize(
    ("start_m", "end_m", "blocked"),
    [
        ((-20, 5, 1.6), (30, 5, 4), False),  # under it
        ((-20, 5, 1.6), (30, 5, 9), True),  # in by the floor, and out by a wall
        ((5, 5, 1.6), (5, 5, 1.6), False),
        ((5, 5, 1.6), (5, 5, 5), False),  # up to the floor
        ((5, 5, 1.6), (5, 5, 6), True),
        ((5, 5, 1.6), (5, 5, 20), True),  # through floor and roof, and no wall
        ((1, 1, 1.6), (25, 1, 60), True),
        ((9, 1, 1.6), (29, 1, 20), False),  # out from under it in time
        ((5, 5, 6), (5, 5, 7), True),
    ],
)
def test_a_raised_building(start_m, end_m, blocked):
    far_away = shapely.box(50, 50, 60, 60)  # Its lower floor is tried first.
    buildings = Buildings.of([far_away, shapely.box(0, 0, 10, 10)], [9, 8], [3, 5])
    for leg in ((start_m, end_m), (end_m, start_m)):
        assert buildings.blocked(*leg).tolist() == [blocked]
        assert buildings.in_the_way(*leg) == (1 if blocked else None)


@pytest.mark.parametrize("footprints", [[], [shapely.Polygon()]])
def test_no_walls_block_nothing(footprints):
    buildings = Buildings.of(footprints, [9] * len(footprints))
    assert buildings.blocked([0, 0, 1], [[5, 5, 1], [0, 0, 1]]).tolist() == [False, False]
    assert buildings.blocked([0, 0, 1], np.empty((0, 3))).shape == (0,)


@given(seeds, st.sampled_from([0.75, 1.6, 3.5]), st.sampled_from([0, 1.6]))
def test_vehicles_shade_what_shapely_says(seed, antenna_m, lowest_end_m):
    rng = np.random.default_rng(seed)
    counts = np.array([30, 0, 20])
    boxes = random_boxes(rng, rng.uniform(0, 80, (50, 2)), counts)
    instance, task = np.repeat(np.arange(3), counts), rng.integers(0, 50, 300)
    start_m = np.column_stack([boxes.front_m, np.full(50, antenna_m)])
    end_m = rng.uniform([-40, -40, lowest_end_m], [120, 120, 9], (300, 3))
    end_m[::7, 2] = max(antenna_m, lowest_end_m)
    index = index_boxes(boxes, start_m, instance, min(antenna_m, lowest_end_m))
    kind, found = blockers(index, task, end_m)

    legs, hit = box_prisms(boxes).hits(start_m[task], end_m)
    others = (hit != task[legs]) & (instance[hit] == instance[task[legs]])
    assert others.any()
    for leg in range(300):
        in_the_way = hit[others & (legs == leg)]
        taller = in_the_way[boxes.size_m[in_the_way, 2] > max(antenna_m, end_m[leg, 2])]
        assert found[leg] in (set(taller) or set(in_the_way) or {NO_BOX})
        assert kind[leg] == (2 if len(taller) else 1 if len(in_the_way) else 0)
