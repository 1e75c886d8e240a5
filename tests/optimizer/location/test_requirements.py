"""Plans, verdicts and bounds with requirements, against brute force with SciPy's maximum flow."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from optimizer.location.joint.goal import WorkLimit
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.requirements import milp, pricing
from optimizer.location.requirements.feasibility import upper_bounds
from optimizer.location.requirements.model import (
    Conflict,
    Flows,
    OutOfReach,
    OverBudget,
    Requirement,
)
from optimizer.location.requirements.relaxation import Relaxation
from optimizer.location.requirements.search import solve_with_requirements
from optimizer.stopping import NEVER, Cancellation, Cancelled, Deadline

SIZES = [7, 9]  # the tasks of each instance
TASKS = sum(SIZES)


class Case:
    """A random problem with 5 servers and 4 panels, and all of its plans."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        server = [*range(5), *random.integers(0, 5, 4)]
        existing = [0] * (seed % 3 == 0)
        self.problem = problem = CoverageProblem.from_matrix(
            random.random((TASKS, 9)) < random.uniform(0.15, 0.5),
            server=server,
            price=[*random.choice([1, 1.2, 1.5], 5), *random.choice([0, 0.2, 0.3], 4)],
            place=[*range(5), *random.integers(3, 8, 4)],
            existing=existing,
            instance_sizes=SIZES,
            capacity=random.choice([None, None, 2, 4]),
            beams=random.choice([None, 1, 2]),
        )
        self.requirements = []
        for part in (1, *random.uniform(0.3, 0.8, random.integers(1, 3))):
            tasks = np.union1d(np.flatnonzero(random.random(TASKS) < part), [seed % TASKS])
            needed = math.ceil(random.uniform(0.3, 0.9) * len(tasks))
            self.requirements.append(Requirement(tasks, needed, int(random.random() < 0.5)))
        new = [path for path in range(problem.path_count) if path not in problem.existing]
        subsets = (s for count in range(len(new) + 1) for s in itertools.combinations(new, count))
        self.plans = [each for each in subsets if self.is_plan((*problem.existing, *each))]
        self.flow = cache(self.flow)
        self.meeting = [plan for plan in self.plans if self.meets(plan)]

    def is_plan(self, paths):
        has_servers = set(self.problem.network.server[list(paths)]) <= set(paths)
        return has_servers and len(set(self.problem.place[list(paths)])) == len(paths)

    def flow(self, paths, tasks):
        """The nodes are the source, the sink, the tasks, and each instance's paths and servers."""
        problem, network, count = self.problem, self.problem.network, self.problem.path_count
        edges = np.zeros((2 + TASKS + 4 * count,) * 2, np.int32)
        edges[0, 2 + np.array(tasks)] = 1
        for path in paths:
            server = network.server[path]
            for task in problem.tasks_of(path).tolist():
                first = 2 + TASKS + 2 * count * (task >= SIZES[0])
                edges[2 + task, first + path] = 1
                edges[first + path, first + count + server] = min(network.limit[path], TASKS)
                edges[first + count + server, 1] = min(network.server_limit[server], TASKS)
        return maximum_flow(csr_array(edges), 0, 1).flow_value

    def reached(self, plan, requirement):
        paths, server = sorted((*self.problem.existing, *plan)), self.problem.network.server
        lost = [None, *(self.problem.servers_in(paths) if requirement.failures else ())]
        tasks = tuple(requirement.tasks.tolist())
        return min(self.flow(tuple(p for p in paths if server[p] != s), tasks) for s in lost)

    def meets(self, plan):
        return all(self.reached(plan, each) >= each.needed for each in self.requirements)

    def assigned(self, plan):
        return self.reached(plan, Requirement(np.arange(TASKS), 0))

    def most(self, requirement):
        return max(self.reached(plan, requirement) for plan in self.plans)


case_of = cache(Case)
SEEDS = range(30)


def test_the_cases_have_every_kind_of_answer():
    solved = [case for case in map(case_of, SEEDS) if case.meeting]
    best = [min(case.meeting, key=case.problem.price_of) for case in solved]
    assert 15 <= len(solved) <= len(SEEDS) - 4
    assert sum(case.problem.is_capacitated for case in solved) >= 4
    assert sum(bool(c.problem.panels_in(plan)) for c, plan in zip(solved, best, strict=True)) >= 4


@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_are_those_of_a_maximum_flow_for_each_requirement_and_failure(seed):
    case = case_of(seed)
    flows = Flows(case.problem, case.requirements)
    assert [plan for plan in case.plans if flows.meets(plan)] == case.meeting
    for plan in case.plans[::7]:
        served, failed = flows.reached(plan)
        for requirement, count, server in zip(case.requirements, served, failed, strict=True):
            assert count == case.reached(plan, requirement)
            paths = sorted((*case.problem.existing, *plan))
            left = tuple(path for path in paths if case.problem.network.server[path] != server)
            assert count == case.flow(left, tuple(requirement.tasks.tolist()))


@pytest.mark.parametrize("with_highs", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_least_cost_and_its_bound(seed, with_highs, monkeypatch):
    case, question = case_of(seed), Question(target=0, gap=0)
    if not with_highs:
        monkeypatch.setattr(milp, "is_small", lambda *_: False)
    try:
        found = solve_with_requirements(case.problem, question, case.requirements)
    except OutOfReach as refusal:
        requirement = case.requirements[refusal.requirement]
        assert refusal.reached <= case.most(requirement) <= refusal.upper_bound
        if with_highs:
            assert refusal.reached == refusal.upper_bound < requirement.needed
        return
    except Conflict as refusal:
        assert refusal.is_proven == with_highs
        assert not (with_highs and case.meeting)
        return
    least = min(map(case.problem.price_of, case.meeting))
    assert tuple(sorted(found.selection)) in case.meeting
    assert found.cost_bound <= least <= found.cost
    assert found.stopped == "proven" or not with_highs


@pytest.mark.parametrize("with_highs", [True, False])
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_most_tasks_within_a_budget(seed, with_highs, monkeypatch):
    case = case_of(seed)
    if not case.meeting:
        bounds = upper_bounds(case.problem, case.requirements)
        assert all(bounds >= [*map(case.most, case.requirements)])
        return
    if not with_highs:
        monkeypatch.setattr(milp, "is_small", lambda *_: False)
    least = min(map(case.problem.price_of, case.meeting))
    budget = round(least + (0, 0.5, -0.1)[seed // 2 % 3], 6)
    within = [plan for plan in case.meeting if case.problem.price_of(plan) <= budget]
    try:
        found = solve_with_requirements(
            case.problem, Question(budget=budget, gap=0), case.requirements
        )
    except OverBudget as refusal:
        assert refusal.cost_bound <= least <= refusal.cost
        assert not with_highs or (not within and refusal.cost_bound == refusal.cost)
        return
    assert tuple(sorted(found.selection)) in within
    assert found.assigned <= max(map(case.assigned, within)) <= found.upper_bound
    assert found.stopped == "proven" or not with_highs


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_integer_program_alone_finds_the_least_cost(seed):
    case = case_of(seed)
    selection, bound = milp.least_cost(case.problem, case.requirements)
    costs = [case.problem.cost[list(plan)].sum() for plan in case.meeting]
    assert bound == min(costs, default=math.inf)
    assert selection in case.meeting if costs else selection is None


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_relaxation_bounds_each_number_of_servers_in_each_branch(seed):
    case, random = case_of(seed), np.random.default_rng(seed)
    problem, work = case.problem, WorkLimit(math.inf, NEVER, lambda *_: None)
    guess, pricer = np.ones(len(case.requirements)), pricing.ServerPricer(problem)
    root = Relaxation(problem, case.requirements, pricer, work, case.plans[-1], guess)
    group = random.permutation(problem.server_count) < 3
    counts, count = np.arange(problem.is_new_server.sum() + 1), 2 + seed % 2
    for lp, allowed in zip(
        (root, *root.branches(group)), ((0, 1, 2, 3), (0, 1), (2, 3)), strict=True
    ):
        for _ in range(4):
            lp.round(count)
            lp.add_failures(())
        bounds = lp.bounds(count, counts)
        for plan in case.meeting:
            if group[problem.open_servers(plan)].sum() in allowed:
                assert bounds[len(problem.servers_in(plan))] <= problem.cost[list(plan)].sum()


@pytest.mark.parametrize("seed", range(10))
def test_a_servers_value_and_bound_enclose_its_best_panels(seed):
    random = np.random.default_rng(seed)
    links, weight = random.random((30, 9)) < 0.2, random.random(30) * (random.random(30) < 0.9)
    place, price = [0, *random.integers(1, 7, 8)] if seed % 2 else None, random.integers(1, 3, 9)
    problem = CoverageProblem.from_matrix(links, server=[0] * 9, price=price, place=place)

    def value(paths):
        reached = np.unique(np.concatenate([problem.tasks_of(path) for path in (0, *paths)]))
        return weight[reached].sum() - problem.cost[[0, *paths]].sum()

    subsets = (s for count in range(9) for s in itertools.combinations(range(1, 9), count))
    best = max(value(s) for s in subsets if len(set(problem.place[list(s)])) == len(s))
    pricer = pricing.ServerPricer(problem)
    found = pricer.price(np.array([0]), weight, -np.inf, 200)
    assert found.value[0] == pytest.approx(value(pricer.panels_of(0, weight)))
    assert found.value[0] - 1e-9 <= best <= found.bound[0] + 1e-9
    assert found.bound[0] < best + 0.5


def town(seed=0):
    """Too large for HiGHS: servers reach the tasks near them, and panels those a little further."""
    random = np.random.default_rng(seed)
    task, at = random.random((900, 1, 2)), random.random((60, 2))
    at = np.concatenate([at, np.repeat(at, 5, axis=0) + random.normal(0, 0.2, (300, 2))])
    links = np.linalg.norm(task - at, axis=2) < np.repeat([0.27, 0.12], [60, 300])
    server, price = [*range(60), *np.repeat(range(60), 5)], np.repeat([1, 0.2], [60, 300])
    problem = CoverageProblem.from_matrix(
        links, server=server, price=price, instance_sizes=[100] * 9, beams=5
    )
    return problem, [Requirement(np.arange(900), 720, 1), Requirement(np.arange(0, 900, 20), 44)]


def test_a_larger_plan_is_near_its_bound_and_the_same_on_any_number_of_threads(monkeypatch):
    problem, requirements = town()
    monkeypatch.setattr(milp, "is_small", lambda *_: False)
    monkeypatch.setattr(pricing, "_LINKS_PER_THREAD", 1)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(pricing, "thread_count", lambda count=threads: count)
        found.append(solve_with_requirements(problem, Question(target=0), requirements))
    assert found[0] == found[1]
    assert found[0].cost <= 1.25 * found[0].cost_bound


def test_after_the_deadline_there_is_still_a_plan_that_meets_all():
    problem, requirements = town()
    found = solve_with_requirements(problem, Question(target=0), requirements, Deadline.after(0))
    assert found.stopped == "time"
    assert Flows(problem, requirements).meets(found.selection)


def test_a_cancelled_search_ends():
    (problem, requirements), cancellation = town(), Cancellation()
    arguments = problem, Question(target=0), requirements, NEVER, lambda *_: cancellation.cancel()
    with pytest.raises(Cancelled):
        cancellation.run(solve_with_requirements, *arguments)
