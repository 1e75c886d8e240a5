"""Requirements in a whole city, against brute force and HiGHS."""

import numpy as np
import pytest

from optimizer.location.districts import tuning
from optimizer.location.districts.layout import Layout, Values
from optimizer.location.problem import Question
from optimizer.location.requirements import milp, model
from optimizer.location.requirements.city_search import solve_city_with_requirements
from optimizer.location.requirements.model import (
    Conflict,
    Flows,
    Margins,
    OutOfReach,
    OverBudget,
    Requirement,
)
from optimizer.stopping import NEVER, Deadline
from tests.optimizer.location.test_districts import (  # noqa: F401
    Backwards,
    small_windows,
    square_city,
)
from tests.optimizer.location.test_requirements import SEEDS, case_of


def solve(case, question, deadline=NEVER):
    server_m = np.random.default_rng(0).random((case.problem.server_count, 2))
    return solve_city_with_requirements(
        case.problem, question, case.requirements, server_m, deadline
    )


def tender(problem):
    """Most tasks, nearly all of a few, and a part of the city after any failure."""
    near = np.unique(np.concatenate([problem.tasks_of(server) for server in (3, 20)])).astype(int)
    few = np.intersect1d(np.arange(0, 300, 12), problem.network.link_task)
    return [
        Requirement(np.arange(300), 150),
        Requirement(few, len(few) - 3),
        Requirement(near, len(near) // 2, 1),
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_local_failures_give_the_verdicts_of_whole_maximum_flows(seed, monkeypatch):
    case = case_of(seed)
    flows = Flows(case.problem, case.requirements)
    expected = [flows.reached(plan) for plan in case.plans[::7]]
    monkeypatch.setattr(model, "_MOST_WHOLE_FAILURES", -1)
    for plan, (_, worst) in zip(case.plans[::7], expected, strict=True):
        served, failed = flows.reached(plan)
        assert served.tolist() == [case.reached(plan, each) for each in case.requirements]
        assert failed.tolist() == worst.tolist()


def test_a_path_is_dropped_only_if_the_rest_meets_all():
    outcomes = []
    for case in map(case_of, SEEDS):
        if case.problem.is_capacitated or case.problem.network.limit[-1] < 10:
            continue  # A distant failure may be out of date, which `fitted` checks afterwards.
        flows, server = Flows(case.problem, case.requirements), case.problem.network.server
        for plan in case.meeting[-8:]:
            margins = Margins(flows, plan)
            for row, path in list(enumerate(margins.paths))[len(case.problem.existing) :]:
                if margins.is_open[row]:
                    rest = tuple(p for p in margins.selection if path not in (p, server[p]))
                    outcomes.append(margins.drop(row))
                    assert outcomes[-1] == (rest in case.meeting)
    assert 10 < sum(outcomes) < len(outcomes) - 10


@pytest.mark.parametrize("deadline", [NEVER, Deadline(0)])
def test_the_least_cost_and_its_bound(deadline):
    refused = 0
    for case in map(case_of, SEEDS):
        try:
            found = solve(case, Question(target=0, gap=0), deadline)
        except (OutOfReach, Conflict) as refusal:
            refused += bool(case.meeting)
            if isinstance(refusal, OutOfReach):
                most = case.most(case.requirements[refusal.requirement])
                assert refusal.reached <= most <= refusal.upper_bound
            continue
        assert tuple(sorted(found.selection)) in case.meeting
        assert found.cost_bound <= min(map(case.problem.price_of, case.meeting)) <= found.cost
    assert refused <= 2  # Greedy adding may give a place to the wrong path.


def test_the_most_tasks_within_a_budget():
    solved = 0
    for seed, case in ((seed, case) for seed in SEEDS if (case := case_of(seed)).meeting):
        least = min(map(case.problem.price_of, case.meeting))
        budget = round(least + (0, 0.5, -0.1, 1.5)[seed % 4], 6)
        within = [plan for plan in case.meeting if case.problem.price_of(plan) <= budget]
        try:
            found = solve(case, Question(budget=max(budget, 0), gap=0))
        except OverBudget as refusal:
            assert refusal.cost_bound <= least <= refusal.cost > budget
        except (OutOfReach, Conflict):
            continue
        else:
            solved += 1
            assert tuple(sorted(found.selection)) in within
            assert found.assigned <= max(map(case.assigned, within)) <= found.upper_bound
    assert solved >= 8


def test_a_tender_is_near_the_optimum_of_highs_wherever_its_windows_run():
    (problem, server_m), workers = square_city(), Backwards()
    asked = problem, Question(target=0), tender(problem), server_m
    least = problem.price_of(milp.least_cost(problem, tender(problem)).selection)
    found = solve_city_with_requirements(*asked)
    assert 0.8 * least <= found.cost_bound <= least <= found.cost <= 1.15 * least
    assert found.servers_only is None or found.servers_only.cost >= found.cost
    assert found == solve_city_with_requirements(*asked, workers=workers)
    assert workers.jobs > 2 * tuning.PASSES


def test_a_small_plan_is_left_to_the_other_search_unless_the_budget_makes_it_large():
    problem, server_m = square_city()
    few = [Requirement(np.arange(300), 30)], server_m
    assert solve_city_with_requirements(problem, Question(target=0), *few, min_servers=8) is None
    found = solve_city_with_requirements(problem, Question(budget=15), *few, min_servers=8)
    assert len(found.servers) >= 8


@pytest.mark.parametrize("stage", ["Pricing", "Bounding", "Choosing servers and", "Improving"])
def test_an_interrupt_at_any_stage_gives_a_plan_that_meets_all(stage):
    (problem, server_m), interrupts = square_city(), []
    asked = problem, Question(target=0), tender(problem), server_m

    def progress(words, done, total):
        if words.startswith(stage):
            interrupts.append(words)

    found = solve_city_with_requirements(*asked, Deadline(interrupts=interrupts), progress)
    assert found.stopped == "time" and Flows(problem, tender(problem)).meets(found.selection)
    assert found.cost_bound <= solve_city_with_requirements(*asked).cost
    assert "the best plan costs" in interrupts[0] and len(interrupts) <= 3


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if seed % 3])
def test_a_task_is_worth_its_backup_while_one_server_reaches_it(seed):
    case, rng = case_of(seed), np.random.default_rng(seed)
    problem, network = case.problem, case.problem.network
    values = Values(*rng.integers(1, 1000, (2, problem.task_count)).astype(np.uint16))
    layout = Layout(problem, problem.cost, case.plans[-1], values)
    layout.close(layout.selection[0])
    servers = [set() for _ in range(problem.task_count)]
    for path in layout.selection:
        for task in problem.tasks_of(path):
            servers[task].add(network.server[path])
    backup = np.where([len(each) == 1 for each in servers], values.backup, 0)
    expected = np.where(layout.state.owner < 0, values.served, backup)
    np.testing.assert_array_equal(layout.state.worth, expected)
