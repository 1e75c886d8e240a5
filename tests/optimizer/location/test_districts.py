"""The search for a whole city on made-up links, against brute force and HiGHS."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.location.districts import tuning
from optimizer.location.districts.cutting import cut
from optimizer.location.districts.fitting import buying_order
from optimizer.location.districts.layout import Layout
from optimizer.location.districts.search import solve_by_districts
from optimizer.location.districts.workers import Workers
from optimizer.location.joint import greedy_pricing
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.milp import solve_milp
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.solution import Unreachable
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.solvers.max_flow import max_flow
from optimizer.stopping import NEVER, Deadline
from tests.optimizer.location.test_joint_bounds import (
    SERVERS,
    every_plan,
    links_of,
    made_up_problems,
    random_goal,
)
from tests.optimizer.street.scenes import most_assigned


@pytest.fixture(autouse=True, scope="module")
def small_windows():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "WINDOW_SERVERS", 2)
        patch.setattr(tuning, "PASSES", 4)
        yield


def square_city(capacity=None, seed=0):
    """Servers reach the tasks near them, and panels those near a place beside their server."""
    rng = np.random.default_rng(seed)
    task_m, place_m = rng.random((300, 2)), rng.random((50, 2))
    apart = np.linalg.norm(place_m[:, None] - place_m, axis=2)
    fed, on = np.nonzero((apart > 0) & (apart < 0.16))
    server, place = np.append(np.arange(50), fed), np.append(np.arange(50), on)
    reach = np.where(server == place, 0.13, 0.08)
    links = np.linalg.norm(task_m[:, None] - place_m[place], axis=2) < reach
    problem = CoverageProblem.from_matrix(
        links,
        server=server,
        place=place,
        price=np.where(server == place, 1, 0.2),
        instance_sizes=[100] * 3,
        existing=[7],
        capacity=capacity,
        beams=2,
    )
    return problem, place_m[problem.place[:50] % 50]


@settings(max_examples=60)
@given(made_up_problems(), st.sampled_from([NEVER, Deadline(0)]))
def test_plans_and_bounds_against_brute_force(case, deadline):
    problem, rng = case
    served = {plan: problem.assigned(plan) for plan in every_plan(problem)}
    goal = random_goal(rng, problem, max(served.values()))
    question = Question(budget=goal.budget) if goal.target is None else Question(target=goal.target)
    if goal.most_servers < SERVERS:
        question = Question(counts=(goal.most_servers, int(goal.budget)))
    problem = replace(problem, cost=goal.cost)
    try:  # The search verifies that its plan is feasible, and has the numbers that it states.
        found = solve_by_districts(problem, question, rng.random((SERVERS, 2)), deadline)
    except Unreachable as error:
        assert error.assigned < goal.target <= error.upper_bound
        assert goal.target > 0.8 * max(served.values())
        return
    if goal.target is not None:
        least = min(goal.cost_of(plan) for plan, count in served.items() if count >= goal.target)
        assert found.cost_bound <= least <= found.cost
    else:
        most = max(
            count
            for plan, count in served.items()
            if goal.cost_of(plan) <= goal.budget
            and len(problem.servers_in(plan)) <= goal.most_servers
        )
        assert found.assigned <= most <= found.upper_bound


@pytest.mark.parametrize(
    ("asked", "capacity"),
    [
        ({"target": 180}, None),
        ({"budget": 10}, None),
        ({"counts": (9, 6)}, None),
        ({"counts": (9, 6)}, 5),
    ],
)
def test_the_plan_and_the_bound_are_close_to_the_optimum_of_highs(asked, capacity):
    problem, server_m = square_city(capacity)
    best = solve_milp(problem, Question(**asked, gap=0))
    found = solve_by_districts(problem, Question(**asked, frontier=False), server_m)
    if "target" in asked:
        assert 0.95 * best.cost <= found.cost_bound <= best.cost <= found.cost <= 1.08 * best.cost
    else:
        assert 0.95 * best.assigned <= found.assigned <= best.assigned
        assert best.assigned <= found.upper_bound <= 1.05 * best.assigned


class Backwards(Workers):
    jobs = 0

    def map(self, job, shared, items):
        self.jobs += len(items)
        copies = [pickle.loads(pickle.dumps((job, shared, item))) for item in items]
        return reversed([job(*arguments) for job, *arguments in reversed(copies)])


def test_the_plan_does_not_depend_on_where_and_in_which_order_windows_run():
    (problem, server_m), question, workers = (
        square_city(5),
        Question(target=200, gap=0),
        Backwards(),
    )
    found = solve_by_districts(problem, question, server_m, workers=workers)
    assert found == solve_by_districts(problem, question, server_m)
    assert workers.jobs > 2 * tuning.PASSES
    costs = [option.cost for option in found.frontier.with_panels]
    assert costs == sorted(costs) and costs[0] < found.cost < costs[-1]


@pytest.mark.parametrize("stage", ["Pricing", "Bounding", "Choosing servers and", "Improving"])
def test_an_interrupt_at_any_stage_gives_a_plan_and_a_true_bound(stage):
    (problem, server_m), interrupts = square_city(5), []

    def progress(words, done, total):
        if words.startswith(stage):
            interrupts.append(words)

    question = Question(target=200)
    found = solve_by_districts(
        problem, question, server_m, Deadline(interrupts=interrupts), progress
    )
    assert found.stopped == "time" and found.assigned >= 200
    assert found.cost_bound <= solve_by_districts(problem, question, server_m).cost
    assert "the best plan costs" in interrupts[0] and len(interrupts) <= 3
    assert len(found.frontier.with_panels) >= 3


def test_a_small_plan_is_left_to_branch_and_price_and_a_hopeless_target_is_refused():
    problem, server_m = square_city()
    assert solve_by_districts(problem, Question(budget=3), server_m, min_servers=4) is None
    with pytest.raises(Unreachable) as refusal:
        solve_by_districts(problem, Question(target=300), server_m)
    assert refusal.value.assigned <= refusal.value.upper_bound == problem.reachable < 300


@settings(max_examples=60)
@given(made_up_problems())
def test_a_changing_flow_stays_a_maximum_flow(case):
    problem, rng = case
    network, is_open = problem.network, np.zeros(problem.path_count, bool)
    flow = ChangingFlow(network)
    for _ in range(12):
        rows, opens = np.flatnonzero(rng.random(len(is_open)) < 0.25), rng.random() < 0.6
        is_open[rows] = opens
        assigned = flow.open(rows) if opens else flow.close(rows)
        assert assigned == max_flow(network, np.flatnonzero(is_open)).assigned.sum()
        rest = is_open & (rng.random(len(is_open)) < 0.7)
        without = flow.with_closed(np.flatnonzero(is_open & ~rest))
        assert without == max_flow(network, np.flatnonzero(rest)).assigned.sum()
    limits = network.limit[-1], min(network.server_limit[0], 1000)
    feasible = links_of(problem) & is_open
    assert assigned == most_assigned(feasible, network.first_task, network.server, SERVERS, *limits)


@settings(max_examples=40)
@given(made_up_problems())
def test_a_layout_is_a_feasible_assignment_and_exact_without_limits(case):
    problem, rng = case
    plans, network = every_plan(problem), problem.network
    layout = Layout(problem, problem.cost, plans[rng.integers(len(plans))])
    for path in layout.selection[:1]:
        layout.close(path)
    layout.fill(30, 0, 1)
    tasks = np.flatnonzero(layout.state.owner >= 0)
    path, instance = layout.state.owner[tasks], problem.task_instance[tasks].astype(int)
    assert links_of(problem)[tasks, path].all()
    assert set(path) <= {*layout.selection, *problem.existing}
    for holder, limit in (path, network.limit), (network.server[path], network.server_limit):
        assert (np.bincount(4 * holder + instance)[4 * holder + instance] <= limit[holder]).all()
    assert layout.assigned == problem.settled + len(tasks)
    if network.limit[-1] == 50 and not problem.is_capacitated:
        assert layout.assigned == problem.assigned(layout.selection)


def test_the_buying_order_takes_the_most_useful_server_first():
    problem, server_m = square_city()
    selection = solve_by_districts(problem, Question((8, 5)), server_m).selection
    order, assigned = buying_order(problem, selection)
    assert assigned == [problem.assigned(order[:count]) for count in range(1, len(order) + 1)]
    for count in range(8):
        assert assigned[count] == max(problem.assigned((*order[:count], s)) for s in order[count:8])


def test_a_full_server_has_the_same_value_among_many_more_tasks():
    """With many tasks, pricing sorts the server's own, and does not pass over all of them."""
    links, server = np.random.default_rng(0).random((60, 8)) < 0.3, [0, 1, 0, 0, 0, 1, 1, 1]
    values = []
    for more in (0, 60 * greedy_pricing._SORTING_STEPS):
        matrix = np.vstack([links, np.zeros((more, 8))])
        problem = CoverageProblem.from_matrix(
            matrix, server=server, instance_sizes=[20, 20, 20 + more], capacity=9, beams=3
        )
        weight = np.random.default_rng(1).random(60 + more)
        terms = greedy_pricing.Terms(weight, 0.5, np.zeros(8, np.int8), np.zeros(8, bool))
        pricer = greedy_pricing.Pricer(problem, problem.cost, WorkLimit(0, NEVER, print))
        values.append(pricer.price(np.arange(2), terms).value.tolist())
    assert values[0] == values[1]


@pytest.mark.parametrize("count", [1, 2, 7, 200])
def test_districts_are_equal_in_size_and_have_each_point_once(count):
    districts = cut(np.random.default_rng(count).random((100, 2)), count, turn_rad=1.0)
    assert sorted(np.concatenate(districts)) == list(range(100))
    assert len(districts) == min(count, 100) and np.ptp([*map(len, districts)]) <= 1
