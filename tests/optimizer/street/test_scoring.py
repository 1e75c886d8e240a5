import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from optimizer.arrays import offsets
from optimizer.solvers import cbc
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork, limit_of, max_flow
from optimizer.street.assignment import assign, count_assigned, score
from optimizer.street.links import Links, feasible_links
from tests.optimizer.street.scenes import TOWN, equipment_of, most_assigned, town
from tests.support import json_lines

SCORES = json_lines(TOWN / "scores.jsonl")


@pytest.mark.parametrize("line", SCORES, ids=range(len(SCORES)))
def test_the_towns_scores(line):
    scene, equipment = town(line["set"])
    by_lp, by_matching = score(scene, equipment, "lp"), score(scene, equipment, "matching")
    assert scene.task_count == line["vehicles"]
    assert by_lp.assigned == by_matching.assigned == line["assigned"]
    assert count_assigned(scene, equipment).tolist() == by_lp.assigned_by_instance.tolist()
    assert by_lp.expected_completions == pytest.approx(by_matching.expected_completions, abs=1e-3)
    assert by_lp.fractional_solutions == 0


def test_a_score_says_who_goes_where_and_what_each_part_does():
    scene, equipment = town(SCORES[5]["set"])
    result, feasible = score(scene, equipment), feasible_links(scene, equipment)
    served = np.flatnonzero(result.server >= 0)
    path = np.where(result.panel >= 0, 3 + result.panel, result.server)[served]
    assert feasible[served, path].all()
    assert np.array_equal(result.server[served], equipment.path_server[path])
    assert np.array_equal(result.probability >= 0.75, result.server >= 0)
    assert np.array_equal(result.linked, feasible.any(axis=1))
    assert result.linked.sum() > result.assigned
    instance = scene.instances.vehicle_instance[served]
    loads = [np.bincount(instance[result.server[served] == server]).max() for server in range(3)]
    assert result.capacity_needed.tolist() == loads
    assert max(loads) == 26
    for panel, adds in enumerate(result.panel_adds):
        others = equipment.panels.take(np.delete(np.arange(10), panel))
        without = count_assigned(scene, replace(equipment, panels=others))
        assert adds == result.assigned - without.sum()


def test_no_equipment_serves_nothing():
    result = score(town(SCORES[0]["set"])[0], equipment_of([]), "lp")
    assert (result.assigned, result.linked.any(), len(result.capacity_needed)) == (0, False, 0)


def random_network(rng, counts, servers, panels, beams, capacity):
    path_server = np.concatenate([np.arange(servers), rng.integers(0, servers, panels)])
    feasible = rng.random((sum(counts), servers + panels)) < rng.uniform(0.1, 0.6)
    path, task = np.nonzero(feasible.T)
    network = FlowNetwork(
        offsets(feasible.sum(axis=0)),
        task.astype(np.uint32),
        np.repeat([UNLIMITED, beams], [servers, panels]),
        path_server,
        np.full(servers, limit_of(capacity)),
        offsets(np.array(counts)),
    )
    return network, Links(task, path), feasible


def overloads(network, task, path):
    instance = np.searchsorted(network.first_task, task, side="right")
    return len(set(task)) < len(task) or any(
        np.sum((instance == instance[link]) & (holder == holder[link])) > limit[holder[link]]
        for holder, limit in ((path, network.limit), (network.server[path], network.server_limit))
        for link in range(len(task))
    )


@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([None, 0, 1, 3, 6]))
def test_every_solver_finds_scipys_maximum_flow(seed, beams, capacity):
    rng = np.random.default_rng(seed)
    network, links, feasible = random_network(rng, [25, 0, 8, 14], 4, 6, beams, capacity)
    most = most_assigned(feasible, network.first_task, network.server, 4, beams, capacity)
    assert max_flow(network, rng.permutation(10)).assigned.sum() == most
    z = rng.uniform(0, 3, len(links.task))
    by_lp, by_matching = (assign(network, links, z, solver)[0] for solver in ("lp", "matching"))
    for used in (by_lp, by_matching):
        assert len(used) == most
        assert not overloads(network, links.task[used], links.path[used])
    assert ndtr(z[by_lp]).sum() == pytest.approx(ndtr(z[by_matching]).sum(), abs=1e-5)


@given(st.integers(0, 2**32), st.sampled_from([None, 1, 2]))
def test_no_largest_assignment_completes_more(seed, capacity):
    rng = np.random.default_rng(seed)
    network, links, _ = random_network(rng, [5], 2, 2, 1, capacity)
    z = rng.uniform(-2, 2, len(links.task))
    options = [[None, *np.flatnonzero(links.task == task)] for task in range(5)]
    selections = (
        [link for link in selection if link is not None]
        for selection in itertools.product(*options)
    )
    best = max(
        (len(selection), ndtr(z[selection]).sum())
        for selection in selections
        if not overloads(network, links.task[selection], links.path[selection])
    )
    used, _ = assign(network, links, z, "matching")
    assert (len(used), ndtr(z[used]).sum()) == pytest.approx(best)


def test_a_fractional_solution_is_solved_again_in_whole_numbers(monkeypatch):
    real = cbc._optimum

    def halved(formulate, category):
        return real(formulate, category) / (2 if category == "Continuous" else 1)

    monkeypatch.setattr(cbc, "_optimum", halved)
    result = score(*town(SCORES[5]["set"]), "lp")
    assert result.assigned == SCORES[5]["assigned"]
    assert result.fractional_solutions > 0
