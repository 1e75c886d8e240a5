from dataclasses import replace
from itertools import product

import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.assignment.matching import MatchingSolver
from optimizer.channel.legs import gain_upper_bound, leg_gain
from optimizer.channel.shadows import Shadows
from optimizer.objective import Throughput, mounted_off, upper_bound_of_worst, worst_of
from optimizer.search.base import Bounds
from optimizer.search.exact import exact_search
from optimizer.search.heuristics import grid_search, lattice_climb
from tests.optimizer.problems import random_problem, seeds
from tests.optimizer.test_searches import RANGE


def random_houses(rng):
    """They may overlap, and hold the panel, a vehicle or a server. Some stand on stilts."""
    corners = rng.uniform([-60, -15], [50, 45], (rng.integers(1, 15), 2))
    boxes = shapely.box(*corners.T, *(corners + rng.uniform(2, 20, corners.shape)).T)
    footprints = [shapely.affinity.rotate(box, rng.uniform(0, 90)) for box in boxes]
    bases_m = rng.uniform(1, 30, len(boxes)) * (rng.random(len(boxes)) < rng.choice([0, 0.5, 1]))
    return footprints, bases_m + rng.uniform(1, rng.choice([4, 45]), len(boxes)), bases_m


def links_among_houses(rng):
    problem = random_problem(rng, instances=3, mixed=rng.random() < 0.5)
    radio = replace(problem.radio, los=Shadows(*random_houses(rng)))
    return Throughput(replace(problem, radio=radio), MatchingSolver(problem.servers.capacity))


def test_the_nine_placements_stay_above_the_road():
    nine = mounted_off(np.array([[0.16, 89.0]]), (1.0, 2.0))[:, 0]
    assert sorted(map(tuple, nine)) == list(product((0, 0.16, 1.16), (87, 89, 91)))


@settings(max_examples=100)
@given(seeds)
def test_gains_are_bounded_at_tilts_past_upright_and_flat(seed):
    rng = np.random.default_rng(seed)
    points_m = rng.uniform([-9, -30, 0], [9, 30, 90], (200, 3))
    box = np.sort(rng.uniform([0, -45], [90, 135], (2, 2)), axis=0)
    box[1] = box[0] + rng.choice([0.01, 1]) * (box[1] - box[0])
    gains = leg_gain(points_m, np.vstack([box, rng.uniform(*box, (30, 2))]), 2.7)
    assert (gains <= gain_upper_bound(points_m, box[None], 2.7)).all()


@given(seeds)
def test_a_leg_is_clear_exactly_where_shapely_finds_no_building_around_it(seed):
    rng = np.random.default_rng(seed)
    footprints, roofs_m, bases_m = random_houses(rng)
    points_m, heights_m = rng.uniform([-60, -10, 0], [60, 50, 30], (8, 3)), rng.uniform(0, 60, 3)
    clear = Shadows(footprints, roofs_m, bases_m).probability(points_m, heights_m)
    for (row, height_m), (column, end_m) in product(enumerate(heights_m), enumerate(points_m)):
        over = shapely.intersection(shapely.LineString([(0, 0), end_m[:2]]), footprints)
        crossings_m, house = shapely.get_coordinates(over, return_index=True)
        shares = np.hypot(*crossings_m.T) / np.hypot(*end_m[:2])
        z_m = (height_m + shares * (end_m[2] - height_m)).reshape(-1, 2)  # into a house, and out
        inside = (z_m.min(axis=1) < roofs_m[house[::2]]) & (z_m.max(axis=1) > bases_m[house[::2]])
        assert clear[row, column] == (not inside.any())


@settings(max_examples=60)
@given(seeds)
def test_no_height_in_a_range_sees_more_than_its_bound_and_a_narrow_one_sees_as_much(seed):
    rng = np.random.default_rng(seed)
    shadows, ends_m = (
        Shadows(*random_houses(rng)),
        rng.uniform([-60, -10, 0], [60, 50, 30], (60, 3)),
    )
    low_m = rng.uniform(0, 60, 6)
    high_m = low_m + np.array([0, 1e-7, 0.3, 1, 8, 60])
    bound = shadows.upper_bound(ends_m, low_m, high_m)
    best = [shadows.probability(ends_m, h).max(axis=0) for h in np.linspace(low_m, high_m, 25).T]
    assert (best <= bound).all()
    np.testing.assert_array_equal(best[:2], bound[:2])


@settings(max_examples=100)
@given(seeds, st.sampled_from([1e-4, 1, 10, 90]), st.sampled_from([(0, 0), (1, 2), (9, 30)]))
def test_among_buildings_no_point_in_a_box_beats_its_bound(seed, side, tolerance):
    rng = np.random.default_rng(seed)
    links, low = links_among_houses(rng), np.clip(rng.uniform(-10, 90, 2), 0, None)
    box = np.array([low, np.minimum(low + side * rng.random(2), 90)])
    points = np.vstack([rng.uniform(*box, (20, 2)), list(product(*box.T))])
    los, ends_m = links.problem.radio.los, links.problem.points_m
    assert (los.probability(ends_m, points[:, 0]) <= los.upper_bound(ends_m, *box[:, :1])).all()
    bound = upper_bound_of_worst(links.upper_bound, tolerance)(box[None])[0]
    assert worst_of(links, tolerance)(points).max() <= bound


@settings(max_examples=16)
@given(seeds, st.sampled_from([(0, 0), (1, 2)]))
def test_among_buildings_the_exact_search_proves_what_no_grid_beats(seed, tolerance):
    links = links_among_houses(np.random.default_rng(seed))
    score = worst_of(links, tolerance)
    result = exact_search(score, upper_bound_of_worst(links.upper_bound, tolerance), RANGE)
    assert grid_search(score, RANGE, (1, 2)).score <= result.score == result.upper_bound


def test_the_lattice_climb_steps_over_a_dip_and_stays_in_range():
    def ridge(placements):
        return placements[:, 0] * (placements[:, 0] != 3) - np.abs(placements[:, 1] - 4)

    bounds = Bounds(np.zeros(2), np.array([9.0, 9.0]))
    assert lattice_climb(ridge, bounds, np.zeros(2), (1, 1)).placement.tolist() == [9, 4]
