"""The joint search's bounds on made-up links, against brute force and HiGHS."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, linprog, milp

from optimizer.arrays import offsets
from optimizer.location.costs import in_units, whole_units
from optimizer.location.joint.branch_and_price import solve
from optimizer.location.joint.column_generation import ColumnGeneration, best_sum
from optimizer.location.joint.goal import Goal, WorkLimit
from optimizer.location.joint.greedy_pricing import (
    BANNED,
    FORCED,
    Pricer,
    Terms,
)
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.joint.nodes import Node
from optimizer.location.joint.server_lp import LpPricer, project
from optimizer.location.milp import IntegerProgram
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Question
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork, limit_of
from optimizer.stopping import NEVER
from tests.optimizer.location.test_problem import ring_road
from tests.optimizer.street.scenes import most_assigned

FIRST_TASK = np.array([0, 18, 18, 30, 44])
SERVERS, PANELS_EACH, PLACES = 4, 3, 8


@st.composite
def made_up_problems(draw):
    """Scattered links make the LP far from whole. Server 0 and its first panel may exist."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    beams, capacity = draw(st.sampled_from([1, 3, 50])), draw(st.sampled_from([None, 4, 7]))
    server = np.concatenate([np.arange(SERVERS), np.repeat(np.arange(SERVERS), PANELS_EACH)])
    feasible = rng.random((len(server), FIRST_TASK[-1])) < rng.uniform(0.05, 0.35, (len(server), 1))
    is_settled = np.arange(FIRST_TASK[-1]) % 11 == 3
    feasible &= ~is_settled
    feasible[SERVERS:] &= ~feasible[server[SERVERS:]]
    own = rng.integers(0, PLACES, SERVERS)
    others = (own[:, None] + rng.integers(1, PLACES, (SERVERS, PANELS_EACH))) % PLACES
    place = np.concatenate([own, np.sort(others).ravel()])
    mount = place.copy()
    for path in [0, SERVERS][: draw(st.integers(0, 2))]:
        mount[path], place[path] = NO_MOUNT, PLACES + path
    network = FlowNetwork(
        offsets(feasible.sum(axis=1)),
        np.nonzero(feasible)[1].astype(np.uint32),
        np.repeat([UNLIMITED, beams], [SERVERS, len(server) - SERVERS]),
        server,
        np.full(SERVERS, limit_of(capacity)),
        FIRST_TASK,
    )
    return CoverageProblem(
        network, place, mount, 0 * mount, 0.0 * mount, Fraction(1), is_settled
    ), rng


def links_of(problem):
    feasible = np.zeros((problem.task_count, len(problem.mount)), dtype=bool)
    for path in range(len(problem.mount)):
        feasible[problem.tasks_of(path), path] = True
    return feasible


def every_plan(problem):
    old, place = problem.existing, problem.place.tolist()
    plans = [()]
    for path in sorted(set(range(len(place))) - set(old)):
        server = problem.network.server[path]
        plans += [
            (*plan, path)
            for plan in plans
            if server in (*old, *plan, path) and all(place[each] != place[path] for each in plan)
        ]
    return plans


def random_goal(rng, problem, most_tasks):
    is_new, kind = problem.mount != NO_MOUNT, rng.integers(3)
    is_panel = np.arange(len(is_new)) >= SERVERS
    if kind == 0:
        return Goal(1.0 * (is_new & is_panel), int(rng.integers(4)), float(rng.integers(5)))
    cost = np.where(is_panel, rng.choice([0, 1, 3]), 10.0) + rng.integers(
        0, 4, len(is_new)
    ) * rng.integers(2)
    if kind == 1:
        return Goal(cost * is_new, SERVERS, float(rng.integers(45)))
    return Goal(cost * is_new, SERVERS, target=int(rng.integers(most_tasks + 1)))


class Unaided(LocalSearch):
    """With no heuristics, a bound that wrongly rules out the best plan cannot go unseen."""

    def repaired(self, selection, new_servers=False):
        return self.evaluate(())

    def with_panel_swaps(self, start):
        return start

    def improved(self, start):
        return start


def limit(most=math.inf):
    return WorkLimit(most, NEVER, lambda done, total: None)


@settings(max_examples=60)
@given(made_up_problems())
def test_plans_and_bounds_against_brute_force(case):
    problem, rng = case
    plans, assigned = every_plan(problem), cache(problem.assigned)
    fullest = max(plans, key=assigned)
    goal = random_goal(rng, problem, assigned(fullest))
    allowed = [
        plan
        for plan in plans
        if goal.cost_of(plan) <= goal.budget and len(problem.servers_in(plan)) <= goal.most_servers
    ]
    if goal.target is None:
        start, best = (), max(map(assigned, allowed))
    else:
        start, best = fullest, -min(goal.cost_of(p) for p in plans if assigned(p) >= goal.target)

    for kind, gap, work in (Unaided, 0, math.inf), (Unaided, 0.1, math.inf), (LocalSearch, 0, 1):
        search = kind(problem, goal, limit(work))
        found = solve(search, search.evaluate(start), gap)
        objective = goal.objective(found.best)
        assert found.best.selection in allowed
        assert found.best.assigned == assigned(found.best.selection)
        assert objective <= best <= found.bound
        assert (found.stopped == "proven") == (objective == found.bound)
        assert found.bound <= objective + gap * abs(objective) or (found.stopped, work) == (
            "work",
            1,
        )


@pytest.mark.parametrize("reach", [3, 5, 8])
def test_diving_tiles_a_ring_road_where_rounding_at_once_leaves_holes(reach):
    """Only evenly spaced servers serve all. Three are few enough to be fixed one by one."""
    count, servers = 3, np.arange(3 * reach)
    links = (servers[:, None] - servers) % len(servers) < reach
    problem = CoverageProblem.from_matrix(links)
    search = LocalSearch(problem, Goal(0.0 * servers, count, 0.0), limit())
    lp, even = ColumnGeneration(search), np.full(len(servers), 1 / reach)
    start = Iterate(servers, 0 * servers, even, np.full(len(servers), 0.5), 0.0, 0.0)
    root = Node((Group(servers, 0, count),), (), (), math.inf, start)
    last = lp.round(root, lp.first_columns(root), 0.0, is_greedy=False)
    assert last.y == pytest.approx(even)
    assert problem.assigned(search.rounded(last.y, count)) < len(servers)
    assert np.diff(lp.dive(last, count, 0.0)).tolist() == [reach] * (count - 1)


@given(made_up_problems(), st.booleans())
def test_a_server_outside_the_branch_is_worth_less_than_any_inside(case, is_greedy):
    problem, _ = case
    lp = ColumnGeneration(LocalSearch(problem, Goal(0.0 * problem.mount, 1, 0.0), limit()))
    inside, weight = np.array([1, 2]), np.full(problem.task_count, 0.5)
    start = Iterate(inside, 0 * inside, np.full(2, 0.5), weight, 0.0, 0.0)
    node = Node((Group(inside, 1, 1),), (), (), math.inf, start)
    value = lp.round(node, lp.first_columns(node), 0.0, is_greedy).value
    assert np.delete(value, inside).max() < value[inside].min()


@given(made_up_problems())
def test_the_lps_panels_are_taken_on_free_mounts_unless_they_cost_far_too_much(case):
    problem, _ = case
    cost = 1.0 * problem.is_new_panel
    search = LocalSearch(problem, Goal(cost, SERVERS), limit())
    servers = search.rounded(np.ones(SERVERS), 2)
    found = search.with_panels(servers, np.ones(len(cost)), money=math.inf)
    larger = [plan for plan in every_plan(problem) if set(found) <= set(plan)]
    assert [plan for plan in larger if problem.servers_in(plan) == list(servers)] == [found]
    spent = cost[list(found)].sum()
    assert search.with_panels(servers, np.ones(len(cost)), money=spent) == found
    assert search.with_panels(servers, np.ones(len(cost)), money=spent / 2) == servers


@given(made_up_problems())
def test_a_plans_flow_is_scipys(case):
    problem, rng = case
    plans, network = every_plan(problem), problem.network
    plan = plans[rng.integers(len(plans))]
    feasible = links_of(problem) & np.isin(
        np.arange(len(network.server)), [*plan, *problem.existing]
    )
    capacity = int(network.server_limit[0]) if problem.is_capacitated else None
    expected = most_assigned(
        feasible, FIRST_TASK, network.server, SERVERS, network.limit[-1], capacity
    )
    assert problem.assigned(plan) == problem.settled + expected


def plain_server_lp(problem, cost, terms, server, whole):
    """One server's subproblem by HiGHS. A variable for each path's share, and for each link."""
    network, paths = problem.network, [server, *problem.panels_of(np.array([server]))]
    task, row = np.nonzero(links_of(problem)[:, paths])
    instance, rows, room = problem.task_instance[task], [], []
    unit, no_path, no_link = np.eye(len(paths)), np.zeros(len(paths)), np.zeros(len(task))

    def at_most(by_path, by_link, most):
        rows.append(np.concatenate([by_path, by_link]))
        room.append(most)

    for link, own in enumerate(np.eye(len(task))):
        at_most(-unit[row[link]], own, 0)
        at_most(no_path, task == task[link], 1)
    for each in np.unique(instance):
        at_most(no_path, instance == each, min(network.server_limit[server], len(task)))
        for panel in range(1, len(paths)):
            at_most(-network.limit[-1] * unit[panel], (instance == each) & (row == panel), 0)
    for place in problem.place[paths]:
        at_most(problem.place[paths] == place, no_link, 1)
    status = terms.status[paths[1:]]
    limits = [(1, 1), *zip(1.0 * (status == FORCED), 1.0 * (status != BANNED), strict=True)]
    return -linprog(
        np.concatenate([terms.budget_dual * cost[paths], -terms.weight[task]]),
        np.array(rows),
        room,
        bounds=[*limits, *[(0, 1)] * len(task)],
        integrality=np.repeat([whole, 0], [len(paths), len(task)]),
    ).fun


@given(made_up_problems())
def test_a_servers_bound_lies_just_above_its_lp_and_its_greedy_value_below_its_best(case):
    problem, rng = case
    paths, server = len(problem.mount), 1 + rng.integers(SERVERS - 1)
    cost, weight = (
        rng.integers(0, 4, paths) * 1.0,
        rng.uniform(-0.2, 1.5, FIRST_TASK[-1]).clip(0, 1),
    )
    status, taken = np.zeros(paths, np.int8), np.zeros(problem.place_count, bool)
    panel = rng.choice(problem.panels_of(np.array([server])))
    status[panel] = rng.integers(-1, 2)
    taken[problem.place[panel]] = status[panel] == FORCED
    terms, servers = Terms(weight, rng.uniform(0, 1.5), status, taken), np.array([server])

    pricer = Pricer(problem, cost, limit())
    greedy, lp = (
        pricer.price(servers, terms).value[0],
        plain_server_lp(problem, cost, terms, server, 0),
    )
    assert greedy <= plain_server_lp(problem, cost, terms, server, 1) + 1e-6
    lp_pricer = LpPricer(pricer)
    bounds = [
        lp_pricer.price(servers, terms, np.array([-np.inf]), steps).bound[0]
        for steps in (4, 8, 400)
    ]
    assert min(bounds) >= lp - 1e-6
    assert bounds[-1] <= lp + 0.02 * weight.sum()


@given(made_up_problems())
def test_a_paths_gain_is_its_best_weights_in_each_instance(case):
    problem, rng = case
    network, weight = problem.network, rng.uniform(-0.2, 1.5, FIRST_TASK[-1]).clip(0, 1)
    paths = np.arange(len(network.server))
    most = np.minimum(network.limit, network.server_limit[0])
    offered = np.split(links_of(problem) * weight[:, None], FIRST_TASK[1:-1])
    plain = [sum(np.sort(part[:, p])[::-1][: most[p]].sum() for part in offered) for p in paths]
    gains = Pricer(problem, np.ones(len(paths)), limit()).gains(paths, weight)
    assert gains == pytest.approx(plain)


@pytest.mark.parametrize(
    ("unprojected", "fewest", "most", "y"),
    [
        ([0.2, 1.7, -1.0], 0, 2, [0.2, 1, 0]),
        ([0.9, 0.7, -1.0], 0, 1, [0.7, 0.3, 0]),
        ([0.1, 0.3, 2.0], 2, 2, [0.3, 0.7, 1]),
    ],
)
def test_shares_are_projected_by_their_step_lengths(unprojected, fewest, most, y):
    found = np.empty(3)
    project.py_func(np.array(unprojected), np.array([1.0, 2, 1]), 0, 3, fewest, most, found)
    assert found == pytest.approx(y, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e7, 1e80])
def test_prices_of_any_size_become_the_same_whole_units(scale):
    units, unit = in_units(np.array([1, 0.1, 0.1]) * scale, np.array([0, 0, 0.15]) * scale)
    assert units.tolist() == [20, 2, 5]
    assert [whole_units(money * scale, unit) for money in (0.3, 0.1 + 0.2, 0.349)] == [6, 6, 6]


def decomposed_lp(problem, budget, most_servers):
    """The optimum of the LP that column generation solves, by HiGHS.

    Each server's own constraints scale with its y, and different servers may use the same place.
    """
    program, network = IntegerProgram(problem, Question(budget=budget)), problem.network
    x, y, paths = program.x, program.y, problem.path_count
    path = np.repeat(np.arange(paths), np.diff(network.first_link))
    task, server = network.link_task.astype(int), network.server[path]
    del program.constraints[-2]  # one path on each place

    def at_most_y(key, server, variables):
        keys = np.unique(key := key * paths + server)
        program.add(program.sums(key, variables) - program.sums(keys, y[keys % paths]), most=0)

    program.add(program.total(y[problem.is_new_server]), most=most_servers)
    at_most_y(task, server, x)
    is_panel = problem.is_new_panel
    at_most_y(problem.place[is_panel], network.server[is_panel], y[is_panel])
    return -milp(-program.total(x), bounds=Bounds(0, 1), constraints=program.constraints).fun


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([None, 5]))
def test_the_master_lp_from_one_of_24_columns_converges_to_highs(seed, capacity):
    problem, budget = ring_road(seed, capacity=capacity, beams=3), 4.5
    goal = Goal(problem.cost, 24, whole_units(budget, problem.cost_unit))
    lp, first = ColumnGeneration(LocalSearch(problem, goal, limit())), np.zeros(1, int)
    start = Iterate(first, first, np.ones(1), np.full(problem.task_count, 0.5), 0.5, goal.budget)
    everyone = Group(np.arange(24), 0, 4)
    node = Node((everyone,), (), (), math.inf, start)
    columns, bounds, sizes = lp.first_columns(node), [], []
    for _ in range(40):
        last = lp.round(node, columns, goal.budget, is_greedy=False)
        lp.tighten(node, last, 0.0)
        relaxed = (1 - last.terms.weight).sum() + last.terms.budget_dual * goal.budget
        bounds.append(relaxed + best_sum(everyone, last.bound)[0])
        columns = lp.next_columns(node, last)
        sizes.append(len(columns.server))
    optimum = decomposed_lp(problem, budget, everyone.most)
    assert (
        max(sizes) < 24
    )  # Pricing had to find the columns, and to bound those that were left out.
    assert optimum - 1e-6 <= min(bounds) <= 1.01 * optimum
    if capacity is None:  # Otherwise x may exceed the capacity, and this is only a rough estimate.
        assert last.master.covered == pytest.approx(optimum, rel=0.02)
