from itertools import product

import numpy as np
import pulp
import pytest
from hypothesis import given, settings

from cosim.placement.answer import links_of
from optimizer.assignment.greedy import GreedyCounter, greedy_matching
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver, shortlisted
from optimizer.assignment.plain import plain_counts
from optimizer.assignment.presolve import reduce_instances
from optimizer.links.masks import pack
from optimizer.solvers import cbc
from tests.optimizer.problems import seeds


def worth(probability, capacity, servers):
    """(tasks, summed probability) of an assignment, or None if it is not allowed."""
    links = [(vehicle, server) for vehicle, server in enumerate(servers) if server >= 0]
    if any(probability[link] == 0 for link in links):
        return None
    if any(list(servers).count(server) > slots for server, slots in enumerate(capacity)):
        return None
    return len(links), sum(probability[link] for link in links)


def brute_force(probability, capacity):
    choices = product(range(-1, len(capacity)), repeat=len(probability))
    return max(filter(None, (worth(probability, capacity, servers) for servers in choices)))


@given(seeds)
def test_both_solvers_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    capacity, first = rng.integers(0, 3, rng.integers(1, 4)), np.cumsum([0, *rng.integers(0, 6, 4)])
    shape = first[-1], len(capacity)
    probability = rng.uniform(0.01, 1, shape) * (rng.random(shape) < 0.6)
    parts = np.split(probability, first[1:-1])
    best = [brute_force(part, capacity) for part in parts]
    for solver in (LpSolver(capacity), MatchingSolver(capacity)):
        counts = solver.count(pack(probability > 0)[None], first)[0]
        assert counts.tolist() == [tasks for tasks, _ in best]
        chosen = np.split(solver.assign(probability, first), first[1:-1])
        for part, servers, expected in zip(parts, chosen, best, strict=True):
            assert worth(part, capacity, servers) == pytest.approx(expected)


@given(seeds)
def test_both_solvers_equal_scipy_on_up_to_64_servers(seed):
    rng = np.random.default_rng(seed)
    capacity = rng.integers(0, 4, rng.choice([5, 20, 64]))
    first = np.cumsum([0, *rng.integers(0, 2 * len(capacity), 3)])
    feasible = rng.random((first[-1], len(capacity))) < rng.uniform(1, 4) / len(capacity)
    for solver in (LpSolver(capacity), MatchingSolver(capacity)):
        counts = solver.count(pack(feasible)[None], first)[0]
        np.testing.assert_array_equal(counts, plain_counts(feasible, first, capacity))


@settings(max_examples=60)
@given(seeds)
def test_the_rules_and_the_cores_add_up_to_scipys_optimum(seed):
    rng = np.random.default_rng(seed)
    capacity = rng.integers(0, 4, rng.choice([2, 4, 7, 64]))
    first = np.cumsum([0, *rng.integers(0, 3 * len(capacity), 12)])
    shape = first[-1], len(capacity)
    nested = rng.random((shape[0], 1)) < rng.random(shape[1])
    scattered = rng.random(shape) < rng.uniform(0, 4) / len(capacity)
    feasible = (nested & (rng.random() < 0.5)) ^ scattered
    counts = LpSolver(capacity).count_reduced(pack(feasible)[None], first)[0]
    np.testing.assert_array_equal(counts, plain_counts(feasible, first, capacity))


def test_equal_cores_of_different_instances_go_to_cbc_once():
    ring, other_ring = [0b011, 0b110, 0b101], [0b011000, 0b110000, 0b101000]
    masks = np.array([[*ring, *other_ring, 0b1000001, *ring[::-1]]], dtype=np.uint64)
    capacity, first = np.ones(7, dtype=np.int64), np.array([0, 6, 10])
    served, cores = reduce_instances(masks, first, capacity)
    assert served.tolist() == [[0, 1]]
    assert [instance for _, instance, _ in cores] == [0, 0, 1]
    assert cores[0][2] == cores[2][2] != cores[1][2]
    solver = LpSolver(capacity)
    assert [solver.count_reduced(masks, first).tolist() for _ in range(2)] == [[[6, 4]]] * 2
    assert solver.cbc_calls == 1


def test_dense_traffic_is_reduced_and_a_quiet_road_is_not(recorded_case):
    placements = np.random.default_rng(0).uniform((40, 50), 90, (150, 2))
    dense = {"servers.count": 24, "servers.capacity": 1, "radio.tx_power_dbm": 23}
    for keys, is_reducing in (({}, False), (dense, True)):
        links = links_of(recorded_case(keys))
        solver = LpSolver(links.problem.servers.capacity)
        np.testing.assert_array_equal(links.with_counter(solver)(placements), links(placements))
        assert solver.is_reducing == is_reducing


@given(seeds)
def test_a_shortlist_keeps_the_optimum(seed):
    rng = np.random.default_rng(seed)
    capacity, probability = rng.integers(0, 3, 3), rng.random((5, 3)) * (rng.random((5, 3)) < 0.8)
    short = shortlisted(probability, capacity)
    assert brute_force(short, capacity) == pytest.approx(brute_force(probability, capacity))
    assert np.count_nonzero(short, axis=1).max() <= 2


def test_each_distinct_instance_is_solved_once_and_all_in_one_call():
    solver, first = LpSolver(np.array([1, 1])), np.array([0, 3, 6])
    masks = np.array([[1, 1, 3, 2, 0, 0]], dtype=np.uint64)
    reordered = np.array([[0, 2, 0, 3, 1, 1]], dtype=np.uint64)
    assert solver.count(masks, first).tolist() == [[2, 1]]
    assert solver.count(reordered, first).tolist() == [[1, 2]]
    assert solver.cbc_calls == 1


def test_a_fractional_solution_is_solved_again_as_an_ilp(monkeypatch):
    real, categories = cbc._optimum, []

    def off_the_vertex(formulate, category):  # what an interior-point method would return
        categories.append(category)
        values = real(formulate, category)
        return values if category == pulp.LpInteger else np.full(len(values), 0.5)

    monkeypatch.setattr(cbc, "_optimum", off_the_vertex)
    solver = LpSolver(np.array([1, 1]))
    assert sorted(solver.assign(np.ones((2, 2)), np.array([0, 2]))) == [0, 1]
    assert (categories, solver.fractional_solutions) == ([pulp.LpContinuous, pulp.LpInteger], 1)


@given(seeds)
def test_greedy_takes_the_nearest_free_server(seed):
    rng = np.random.default_rng(seed)
    feasible, distance_m, capacity = (
        rng.random((9, 4)) < 0.5,
        rng.random((9, 4)),
        rng.integers(0, 3, 4),
    )
    free, expected = capacity.copy(), []
    for links, lengths_m in zip(feasible, distance_m, strict=True):
        server = min(np.flatnonzero(links & (free > 0)), key=lengths_m.__getitem__, default=-1)
        free[server] -= server >= 0
        expected.append(server)
    assert greedy_matching(feasible, capacity, distance_m).tolist() == expected
    counter, first_vehicle = GreedyCounter(capacity, distance_m), np.array([0, 9])
    assert counter.servers(pack(feasible), first_vehicle).tolist() == expected
    assert counter.count(pack(feasible)[None], first_vehicle)[0, 0] == (capacity - free).sum()
