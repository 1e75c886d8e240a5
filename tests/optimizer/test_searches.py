import numpy as np
import pytest

import cosim
from cosim.instances.case import build_case
from cosim.instances.layout import lay_out
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of
from cosim.traffic.source import Source
from optimizer.channel.legs import legs_at
from optimizer.links.plain import clear_snr
from optimizer.objective import SumRate
from optimizer.search.base import Bounds
from optimizer.search.heuristics import genetic_search, grid_search, hill_climb
from tests.optimizer.problems import random_problem

RANGE = Bounds(np.array([0.0, 0]), np.array([90.0, 90]))


def test_the_grid_includes_both_ends_and_breaks_ties_low():
    bounds = Bounds(np.array([0.0, 5]), np.array([10.0, 5]))
    result = grid_search(lambda placements: 1.0 * (placements[:, 0] > 3), bounds, (4, 1))
    assert result.visited.tolist() == [[0, 5], [4, 5], [8, 5], [10, 5]]
    assert result.placement.tolist() == [4, 5]


@pytest.mark.parametrize("search", [hill_climb, genetic_search])
def test_a_search_takes_any_number_of_coordinates_and_stays_in_range(search):
    bounds, peak = Bounds(np.zeros(3), np.full(3, 50.0)), np.array([10, 40, 60])
    results = [
        search(lambda p: -np.abs(p - peak).sum(axis=1), bounds, np.random.default_rng(1))
        for _ in range(2)
    ]
    np.testing.assert_allclose(results[0].placement, [10, 40, 50], atol=1)
    assert results[0].visited.min() >= 0 and results[0].visited.max() <= 50
    np.testing.assert_array_equal(results[0].visited, results[1].visited)


@pytest.mark.parametrize("road", ["urban", "highway"])
def test_hill_climbing_reaches_99_percent_of_the_grid_with_a_fifth_of_its_work(road_traffic, road):
    links = links_of(road_traffic(road)[0])
    grid = grid_search(links, RANGE, (1, 3))
    for seed in range(20):
        climb = hill_climb(links, RANGE, np.random.default_rng(seed))
        assert climb.score >= 0.99 * grid.score > 0
        assert climb.evaluations <= grid.evaluations / 5


@pytest.mark.parametrize(("count", "capacity", "published"), [(4, 3, (55, 69)), (6, 2, (62, 72))])
def test_the_optimum_is_near_the_papers(road_traffic, count, capacity, published):
    keys = {"radio.path_loss_exponent": 2.8, "servers": {"count": count, "capacity": capacity}}
    scenario = cosim.load_scenario("urban", keys)
    layout = lay_out(Source(scenario, QuietObserver()), scenario)
    links = links_of(build_case(layout, road_traffic("urban")[1].snapshots))
    for result in (
        grid_search(links, RANGE, (1, 3)),
        hill_climb(links, RANGE, np.random.default_rng(1)),
    ):
        np.testing.assert_allclose(result.placement, published, atol=6, rtol=0)


def test_the_sum_rate_equals_a_loop_over_links_stays_and_los_states():
    problem, placement = random_problem(np.random.default_rng(3)), np.array([[50.0, 60]])
    instances, legs = problem.instances, legs_at(problem, placement)
    snr, total = clear_snr(problem, legs)[0], 0
    for cell, seconds in zip(instances.stay_cell, instances.stay_s, strict=True):
        for server in range(problem.servers.count):
            p, q = legs.los[0, cell], legs.los[0, problem.cell_count + server]
            states = (p * q, 1), (p * (1 - q), 0.01), ((1 - p) * q, 0.01), ((1 - p) * (1 - q), 1e-4)
            rate = sum(chance * 20e6 * np.log2(1 + snr[cell, server] * x) for chance, x in states)
            total += rate * seconds / 0.09
    assert total > 0
    assert SumRate(problem)(placement)[0] == pytest.approx(total / instances.count)
