"""Problems from plain matrices: both searches, the MILP, and the checks of an answer."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array

from optimizer.location.joint import branch_and_price, tuning, windows
from optimizer.location.joint.goal import Goal
from optimizer.location.joint.search import solve_jointly
from optimizer.location.milp import solve_milp
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.solution import InternalError, Unreachable
from optimizer.location.staged import branch_and_bound
from optimizer.location.staged.lagrangian import Relaxation
from optimizer.location.staged.search import solve_staged
from optimizer.stopping import NEVER, Deadline

# Columns 0, 1 and 2 are servers. Panel 3 feeds server 1, and panels 4 and 5 feed server 2.
# Greedy adding takes server 0 first, but the best pair is 1 and 2.
TASKS = {0: [1, 2, 3, 4], 1: [0, 1, 2], 2: [3, 4, 5], 3: [6], 4: [7, 8, 9], 5: [5, 6, 7]}
NO_5 = {"place": [0, 1, 2, 3, 4, 2]}  # Panel 5 is on the place of server 2.
seeds = st.integers(0, 2**32)


def by_hand(**options):
    rows, columns = zip(*((task, path) for path in TASKS for task in TASKS[path]), strict=True)
    links = coo_array((np.ones(len(rows)), (rows, columns)), shape=(11, 6))
    price = [1, 1, 1, 0.1, 0.3, 0.25]
    return CoverageProblem.from_matrix(links, server=[0, 1, 2, 1, 2, 2], price=price, **options)


def columns(problem, solution):
    return sorted(problem.mount[list(solution.selection)].tolist())


@pytest.mark.parametrize("solve", [solve_staged, solve_jointly, solve_milp])
@pytest.mark.parametrize(
    ("options", "counts", "best", "assigned", "cost"),
    [
        ({}, (2, 0), [1, 2], 6, 2),
        ({}, (2, 1), [1, 2, 4], 9, 2.3),
        ({"existing": [2], "beams": 2, **NO_5}, (1, 2), [1, 3, 4], 9, 1.4),
        (
            {"existing": [1, 2], "capacity": 4, "instance_sizes": [3, 8], **NO_5},
            (0, 2),
            [3, 4],
            8,
            0.4,
        ),
    ],
)
def test_a_hand_written_matrix_is_solved_by_all_three(solve, options, counts, best, assigned, cost):
    problem = by_hand(**options)
    found = solve(problem, Question(counts, gap=0))
    assert (columns(problem, found), found.assigned, found.cost) == (best, assigned, cost)
    assert (found.stages.panels if found.stages else found).upper_bound == assigned


@pytest.mark.parametrize("solve", [solve_jointly, solve_milp])
def test_a_budget_and_a_target_on_the_hand_written_matrix(solve):
    problem = by_hand()
    found = solve(problem, Question(budget=1.3, gap=0))
    assert (columns(problem, found), found.upper_bound, found.stopped) == ([2, 4], 6, "proven")
    found = solve(problem, Question(target=10, gap=0))
    assert (columns(problem, found), found.cost, found.cost_bound) == ([1, 2, 3, 4], 2.4, 2.4)
    with pytest.raises(Unreachable) as refusal:
        solve(problem, Question(target=11))
    assert (refusal.value.assigned, refusal.value.upper_bound) == (10, 10)


def test_only_the_joint_search_prefers_a_server_for_its_panels():
    question = Question((1, 1), gap=0)
    assert solve_staged(by_hand(), question).assigned == 4
    assert solve_jointly(by_hand(), question).assigned == 6


def test_a_subset_keeps_what_exists_and_numbers_the_rest_anew():
    problem = by_hand(existing=[2], instance_sizes=[4, 7])
    kept = np.flatnonzero(np.isin(problem.mount, [1, 3, 4]))
    part = problem.subset(kept, tasks=~np.isin(np.arange(11), [0, 3, 7]))
    tasks = {int(mount): part.tasks_of(path).tolist() for path, mount in enumerate(part.mount)}
    assert tasks == {-1: [2, 3], 1: [0, 1], 3: [4], 4: [5, 6]}
    assert part.network.first_task.tolist() == [0, 2, 8]
    assert solve_jointly(part, Question(target=7)).cost == 1.4
    with pytest.raises(ValueError, match="the server of each of its panels"):
        problem.subset(np.flatnonzero(problem.mount == 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"instance_sizes": [3, 3]}, "have 6 tasks"), ({"existing": [3]}, "an existing server")],
)
def test_an_inconsistent_matrix_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        by_hand(**options)


def ring_road(seed, servers=24, panels_each=3, places=None, density=0.5, **options):
    """Each path reaches some of the tasks near its place. The places lie on a ring."""
    rng, places = np.random.default_rng(seed), places or 2 * servers
    server = np.concatenate([np.arange(servers), np.repeat(np.arange(servers), panels_each)])
    is_panel = np.arange(len(server)) >= servers
    place = (
        server * places // servers + is_panel * rng.choice([-2, -1, 1, 2], len(server))
    ) % places
    sizes = [2 * servers, 3 * servers]
    apart = np.abs(rng.uniform(0, places, (sum(sizes), 1)) - place)
    links = np.minimum(apart, places - apart) < 3 * places / servers
    links &= rng.random(links.shape) < rng.uniform(0.1, density, len(server))
    price = np.where(is_panel, 0.2, 1) + 0.1 * rng.integers(0, 3, len(server))
    return CoverageProblem.from_matrix(
        links, server=server, price=price, place=place, instance_sizes=sizes, **options
    )


@settings(max_examples=8)
@given(seeds, st.sampled_from([None, 5]), st.sampled_from([(), (0,), (0, 24)]), st.integers(0, 2))
def test_plans_and_bounds_among_24_servers_against_highs(seed, capacity, existing, kind):
    problem = ring_road(seed, density=0.35, capacity=capacity, beams=3, existing=existing)
    asked = [{"counts": (3, 3)}, {"budget": 3.9}, {"target": 30}][kind]
    question = Question(**asked, gap=0, frontier=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "BOUND_WORK", 1e9)
        best, found = solve_milp(problem, question), solve_jointly(problem, question)
    assert best.stopped == "proven"
    if question.target:
        assert 0.9 * best.cost <= found.cost_bound <= best.cost <= found.cost <= best.cost + 0.2
    else:
        assert best.assigned - 1 <= found.assigned <= best.assigned <= found.upper_bound
        assert found.upper_bound <= 1.1 * best.assigned


@pytest.mark.parametrize("seed", range(3))
def test_a_target_that_needs_nearly_every_place_is_reached_or_proven_impossible(seed, monkeypatch):
    monkeypatch.setattr(tuning, "BOUND_WORK", 2e8)
    problem = ring_road(seed, servers=12, places=12, capacity=8, beams=3, density=0.3)
    most = solve_milp(problem, Question((12, 12), gap=0)).assigned
    assert solve_jointly(problem, Question(target=most, frontier=False)).assigned == most
    with pytest.raises(Unreachable) as refusal:
        solve_jointly(problem, Question(target=most + 1))
    assert refusal.value.assigned <= refusal.value.upper_bound == most
    with pytest.raises(Unreachable) as refusal:
        solve_jointly(problem, Question(target=most), Deadline.after(0))
    assert refusal.value.stopped == "time" and refusal.value.upper_bound >= most


@pytest.mark.parametrize("capacity", [None, 6])
def test_windows_raise_a_plan_that_is_too_large_for_one_milp(capacity, monkeypatch):
    problem = ring_road(1, servers=60, places=60, density=0.15, capacity=capacity, existing=[0, 60])
    monkeypatch.setattr(tuning, "WINDOW_LINKS", len(problem.network.link_task) // 3)
    question = Question((60, 60), gap=0.03)
    best = solve_milp(problem, question)
    plan, bound = windows.raised_to_target(problem, (), best.assigned - 2, NEVER)
    assert best.assigned - 2 <= problem.assigned(plan) <= min(best.upper_bound, bound)
    servers, panels = (tuple(kind(plan)) for kind in (problem.servers_in, problem.panels_in))
    totals = {"assigned": problem.assigned(plan), "cost": problem.price_of(plan), "stopped": None}
    replace(best, servers=servers, panels=panels, **totals).verify(problem, question)


def test_without_the_frontier_no_other_budget_is_searched():
    problem, stages = ring_road(0), set()
    whole = solve_jointly(problem, Question(budget=3.5, gap=0))
    question = Question(budget=3.5, gap=0, frontier=False)
    found = solve_jointly(problem, question, NEVER, lambda stage, *_: stages.add(stage))
    assert found.frontier is None and len(whole.frontier.with_panels) >= 5
    assert (found.assigned, found.servers_only) == (whole.assigned, whole.servers_only)
    assert stages == {"Choosing servers alone", "Choosing servers and panels"}


@pytest.mark.parametrize("asked", [{"target": 600}, {"budget": 60}], ids=str)
def test_after_the_deadline_only_a_first_plan_and_a_first_bound_are_made(asked, caplog):
    problem = ring_road(0, servers=200)
    with caplog.at_level(logging.DEBUG, "optimizer.location"):
        found = solve_jointly(problem, Question(**asked), Deadline.after(0))
    assert found.stopped == "time" and len(found.servers) > 40
    assert len(caplog.records) == len(found.log) == 3  # before, at and after the root
    assert found.frontier.panel_price_rise is None
    assert (found.cost, found.assigned) in [plan[:2] for plan in found.frontier.with_panels]


@pytest.mark.parametrize("solve", [solve_staged, solve_jointly])
def test_the_log_closes_the_gap_and_goes_to_the_debug_level(solve, caplog):
    with caplog.at_level(logging.DEBUG, "optimizer.location"):
        found = solve(ring_road(2), Question((4, 4), gap=0))
    for before, after in itertools.pairwise(found.log):
        if before.search == after.search:
            assert before.objective <= after.objective <= after.bound <= before.bound
    last = found.log[-1]
    assert last.objective == last.bound == found.assigned
    assert any(f"best {found.assigned}, bound {found.assigned}" in m for m in caplog.messages)
    assert {record.levelname for record in caplog.records} == {"DEBUG"}


def test_a_joint_bound_below_a_later_plan_is_an_internal_error(monkeypatch):
    """The bounds are made too low, so that the search stops at a poor first plan."""
    monkeypatch.setattr(Goal, "objective_bound", lambda self, tasks, *_: np.zeros_like(tasks))
    monkeypatch.setattr(branch_and_price._Search, "_first_bound", lambda self: 0.0)
    with pytest.raises(InternalError, match="above the bound"):
        solve_jointly(ring_road(0), Question((4, 6), gap=0))


def test_a_staged_bound_below_a_later_plan_is_an_internal_error(monkeypatch):
    monkeypatch.setattr(Relaxation, "cost", lambda *_: -5.0)
    monkeypatch.setattr(branch_and_bound, "greedy", lambda *_: ())
    with pytest.raises(InternalError, match="above the bound"):
        solve_staged(by_hand(), Question((2, 0)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"assigned": 8}, "counted 8 tasks for its plan, but the assignment serves 9"),
        ({"upper_bound": 8}, "above the bound"),
        ({"upper_bound": 10}, "called optimal"),
        ({"cost": 2.2}, "costs 2.3"),
        ({"cost_bound": 2.4}, "above the bound"),
        ({"servers": (1,)}, "without its server"),
        ({"servers": (1, 2, 2)}, "one place twice"),
        ({"servers": (0, 1, 2), "cost": 3.3}, "does not satisfy"),
    ],
)
def test_a_wrong_answer_fails_its_check(change, message):
    problem, question = by_hand(), Question((2, 1), gap=0)
    with pytest.raises(InternalError, match=message):
        replace(solve_jointly(problem, question), **change).verify(problem, question)
