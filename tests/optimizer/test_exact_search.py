from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.placement.answer import links_of
from optimizer.assignment.matching import MatchingSolver
from optimizer.channel.legs import legs_at, legs_upper_bound
from optimizer.links.feasibility import feasible_masks
from optimizer.links.plain import PlainLinks
from optimizer.objective import Throughput
from optimizer.search.exact import exact_search
from optimizer.search.heuristics import grid_search
from tests.optimizer.problems import random_problem, seeds
from tests.optimizer.test_searches import RANGE


@settings(max_examples=150)
@given(seeds, st.sampled_from([(1, 6), (13, 30)]), st.sampled_from([1e-4, 1, 10, 90]))
def test_no_point_in_a_box_beats_its_bound(seed, stays, side):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, stays=stays, instances=3, mixed=rng.random() < 0.5)
    low = np.clip(rng.uniform(-10, 90, 2), 0, None)
    box = np.array([low, np.minimum(low + side * rng.random(2), 90)])
    points = np.vstack([rng.uniform(*box, (20, 2)), list(product(*box.T))])
    legs, best = legs_at(problem, points), legs_upper_bound(problem, box[None])
    assert (legs.gain <= best.gain).all() and (legs.los <= best.los).all()
    links = Throughput(problem, MatchingSolver(problem.servers.capacity))
    allowed = feasible_masks(problem, links.groups, best, optimistic=True)
    assert not (links.masks(points) & ~allowed).any()
    assert links(points).max() <= links.upper_bound(box[None])[0]


def most_assigned(feasible, room):
    """By trying every server, and none, for each task."""
    if not len(feasible):
        return 0
    rest, taken = feasible[1:], np.eye(len(room), dtype=int)
    servers = np.flatnonzero(feasible[0] & (room > 0))
    return max(
        [most_assigned(rest, room), *(1 + most_assigned(rest, room - taken[s]) for s in servers)]
    )


@settings(max_examples=10)
@given(seeds)
def test_with_classes_the_proven_optimum_is_a_brute_force_count_that_no_placement_beats(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, stays=(1, 3), instances=2, mixed=True)
    capacity, first_vehicle = problem.servers.capacity, problem.instances.first_vehicle

    def by_brute_force(placement):
        chance = PlainLinks(problem).probability_matrix(legs_at(problem, placement[None]))
        parts = np.split(chance >= problem.min_probability[:, None], first_vehicle[1:-1])
        return np.mean([most_assigned(part, capacity) for part in parts])

    links = Throughput(problem, MatchingSolver(capacity))
    result = exact_search(links, links.upper_bound, RANGE)
    assert by_brute_force(result.placement) == result.score == result.upper_bound
    others = rng.uniform(0, 90, (8, 2))
    assert list(map(by_brute_force, others)) == links(others).tolist()
    assert grid_search(links, RANGE, (1, 2)).score <= result.upper_bound


@pytest.fixture(scope="module")
def links(recorded_case):
    return links_of(recorded_case())


def test_the_gap_closes_and_no_fine_grid_does_better(links):
    result = exact_search(links, links.upper_bound, RANGE)
    assert result.upper_bound == result.score == links(result.placement[None])[0]
    assert result.score >= grid_search(links, RANGE, (0.5, 0.5)).score > 5


@pytest.mark.parametrize("limit", [{"gap": 0.05}, {"time_limit_s": 1e-9}])
def test_an_early_stop_reports_a_true_gap(links, limit):
    proven, early = (exact_search(links, links.upper_bound, RANGE, **keys) for keys in ({}, limit))
    assert early.score <= proven.score < early.upper_bound
    assert early.upper_bound <= early.score * (1 + limit.get("gap", np.inf))
    assert early.evaluations < proven.evaluations


def test_uniform_phases_have_no_bound():
    problem = random_problem(np.random.default_rng(0), phases="uniform")
    with pytest.raises(ValueError, match="steered"):
        legs_upper_bound(problem, np.array([[RANGE.low, RANGE.high]]))
