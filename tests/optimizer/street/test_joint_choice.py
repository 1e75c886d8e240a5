"""Servers and panels chosen together, from the scene to the answer."""

import itertools
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.location.joint import tuning
from optimizer.location.joint.goal import Goal
from optimizer.location.joint.searcher import Searcher
from optimizer.location.problem import Question
from optimizer.location.solution import Unreachable
from optimizer.solvers.max_flow import max_flow
from optimizer.stopping import NEVER, Deadline, silent
from optimizer.street import visibility
from optimizer.street.assignment import count_assigned, flow_network_of, score
from optimizer.street.candidates import all_panels
from optimizer.street.candidates.offer import Facings, NothingAffordable, Offer, Prices
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.choice import choose
from optimizer.street.links import feasible_links, find_links
from optimizer.street.scene import Mounts
from tests.optimizer.street.scenes import (
    TOWN,
    equipment_of,
    random_scene,
    town,
    town_mounts,
    with_trees_and_laws,
)
from tests.optimizer.street.test_candidates import scenes_with_mounts
from tests.support import json_lines

TOWN_KEYS = json_lines(TOWN / "best.jsonl")[0]["set"]


@given(scenes_with_mounts())
def test_each_panel_for_each_server_is_a_candidate_or_no_better_than_one(case):
    scene, mounts, _ = case
    facings = Facings(100, (0, 35))
    found = CandidateStore(scene, Offer(mounts, equipment_of([]), facings)).joint_problem()
    every = [
        (row, facing, server, *angles)
        for row in range(8)
        for facing, angles in enumerate(
            zip(*facings.of_mount(mounts.bearing_deg[row]), strict=True)
        )
        for server in range(8)
        if server != row
    ]
    panels = [[*mounts.position_m[row], *angles, server] for row, _, server, *angles in every]
    feasible = feasible_links(scene, equipment_of(mounts.position_m, panels)).T
    for server in range(8):
        assert found.tasks_of(server).tolist() == np.flatnonzero(feasible[server]).tolist()
    links = {
        panel[:3]: set(np.flatnonzero(own & ~feasible[panel[2]]).tolist())
        for panel, own in zip(every, feasible[8:], strict=True)
    }
    kept = [*zip(found.mount[8:], found.facing[8:], found.network.server[8:], strict=True)]
    for path, panel in enumerate(kept, 8):
        assert found.tasks_of(path).tolist() == sorted(links[panel])
    for (row, _, server), tasks in links.items():
        rivals = [links[panel] for panel in kept if panel[::2] == (row, server)]
        assert not tasks or any(tasks <= rival for rival in rivals)


def every_plan(scene, offer, rows):
    """(servers, panels, cost, assigned) of all plans on these mounts, from plain links."""
    mounts, existing, prices = offer.mounts, offer.existing, offer.prices
    old = existing.server_count
    turns = range(0, 360, offer.facings.bearing_step_deg)
    options = [*itertools.product(rows, turns, range(old + len(rows)))]
    panels = [[*mounts.position_m[row], turn, 0, server] for row, turn, server in options]
    whole = equipment_of([*existing.server_m, *mounts.position_m[rows]], panels, existing.capacity)
    whole = replace(whole, panels=existing.panels.joined(whole.panels))
    network = flow_network_of(scene, whole, find_links(scene, whole))
    first = whole.server_count + len(existing.panels)
    built = [*range(old), *range(whole.server_count, first)]
    items = [(old + at, row, None) for at, row in enumerate(rows) if mounts.takes_server[row]]
    items += [(first + at, row, server) for at, (row, _, server) in enumerate(options)]
    plans = [()]
    for item in (item for item in items if item[2] is None or np.diff(network.first_link)[item[0]]):
        plans += [
            (*plan, item)
            for plan in plans
            if all(mounts.place[other[1]] != mounts.place[item[1]] for other in plan)
            and item[2] in (None, *range(old), *(other[0] for other in plan))
        ]
    for plan in plans:
        servers = sum(server is None for *_, server in plan)
        cost = servers * prices.server + (len(plan) - servers) * prices.panel
        cost += sum(prices.mount[row] for _, row, _ in plan)
        paths = np.array([*built, *(path for path, *_ in plan)], dtype=np.int64)
        yield servers, len(plan) - servers, round(cost, 9), max_flow(network, paths).assigned.sum()


@pytest.mark.parametrize("among_trees", [False, True], ids=["table", "trees and laws"])
@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([None, 6, 11]), st.integers(0, 2))
def test_the_three_questions_against_brute_force(among_trees, seed, capacity, built):
    rng = np.random.default_rng(seed)
    scene = random_scene(rng, tasks=90, tx_power_dbm=2, panel_rows=900, panel_beams=2)
    if among_trees:
        scene = with_trees_and_laws(rng, scene)
    spots_m, place = rng.uniform(0, 200, (6, 2)), np.array([0, 0, 1, 2, 3, 4])
    position_m = np.column_stack([spots_m[place], [4, 15, 6, 6, 6, 6]])
    mounts = Mounts(position_m, np.full(6, np.nan), place, place != 3)
    old_servers, old_panels = [[*spots_m[4] + 0.1, 9]], [[*spots_m[5], 6, 90, 0, 0]]
    existing = equipment_of(old_servers[:built], old_panels[: built // 2], capacity)
    prices = 1, rng.choice([0, 0.1, 0.35]), rng.integers(0, 4, 6) * 0.05
    store = CandidateStore(scene, Offer(mounts, existing, Facings(180), Prices(*prices)))
    plans = [*every_plan(scene, store.offer, range(5 if built else 6))]
    most = max(assigned for *_, assigned in plans)

    def answer(**question):
        choice = choose(store, Question(gap=0, **question), joint=True)
        found, counts = choice.solution, (len(choice.server_mount), len(choice.panel_mount))
        assert (*counts, found.cost, found.assigned) in plans
        assert score(scene, choice.equipment).assigned == choice.panel_curve[-1] == found.assigned
        assert found.stopped == "proven"
        for cost, assigned, *counts in itertools.chain(*(found.frontier or ())[:2]):
            assert (*counts, cost, assigned) in plans
        return found

    choice = answer(counts=(2, 2))
    best = max(assigned for servers, panels, _, assigned in plans if servers <= 2 >= panels)
    assert choice.assigned == choice.upper_bound == best

    budget = rng.choice([1.2, 1.5, 2.4, 9])
    choice = answer(budget=budget)
    affordable = [plan for plan in plans if plan[2] <= budget]
    assert choice.assigned == choice.upper_bound == max(plan[3] for plan in affordable)
    assert choice.servers_only.assigned == max(plan[3] for plan in affordable if not plan[1])

    target = int(rng.integers(most // 2, most + 1))
    choice = answer(target=target)
    enough = [plan for plan in plans if plan[3] >= target]
    assert choice.cost == choice.cost_bound == min(plan[2] for plan in enough)
    alone = min((plan[2] for plan in enough if not plan[1]), default=None)
    assert (choice.servers_only and choice.servers_only.cost) == alone

    with pytest.raises(Unreachable) as refusal:
        answer(target=most + 1)
    assert refusal.value.assigned == refusal.value.upper_bound == most


def in_town(progress=silent, prices=(1, 0.1), every=3, time_limit_s=None, **question):
    mounts = Mounts(*(column[::every] for column in vars(town_mounts()).values()))
    store = CandidateStore(
        town(TOWN_KEYS)[0], Offer(mounts, equipment_of([]), prices=Prices(*prices))
    )
    choice = choose(store, Question(**question), Deadline.after(time_limit_s), progress, joint=True)
    return choice.solution, choice.equipment, store


@pytest.fixture(scope="module")
def for_three():
    return in_town(budget=3)


def test_a_budget_serves_as_much_as_each_staged_split_and_comes_back_as_a_target(for_three):
    choice, _, store = for_three
    for servers in 1, 2, 3:
        staged = choose(store, Question((servers, 10 * (3 - servers))))
        assert staged.solution.assigned <= choice.assigned
    assert in_town(target=choice.assigned)[0].cost <= choice.cost + 0.1 + 1e-9


def test_the_frontier_rises_through_the_answer(for_three):
    choice, *_ = for_three
    for plans in choice.frontier.with_panels, choice.frontier.without_panels:
        assert all(
            a.cost < b.cost and a.assigned < b.assigned for a, b in itertools.pairwise(plans)
        )
    assert len(choice.frontier.with_panels) >= 5
    assert (choice.cost, choice.assigned) in [plan[:2] for plan in choice.frontier.with_panels]
    assert choice.servers_only in choice.frontier.without_panels


def test_the_shortlist_has_the_best_servers_and_not_the_first_that_were_ruled_out(monkeypatch):
    monkeypatch.setattr(tuning, "SHORTLIST", 0)
    found = CandidateStore(
        town(TOWN_KEYS)[0], Offer(town_mounts(), equipment_of([]))
    ).server_problem()
    goal = Goal(np.zeros(found.server_count), most_servers=1, budget=0.0)
    _, shortlist = Searcher(found, 0.0, NEVER, silent).optimise(goal, "")
    alone = np.array([len(found.tasks_of(server)) for server in range(found.server_count)])
    assert alone.argmax() in shortlist
    assert alone[shortlist].min() > np.median(alone)


def test_the_currency_changes_no_plan(for_three):
    choice, equipment, _ = for_three
    dear, same, _ = in_town(prices=(2.5e7, 2.5e6), budget=7.5e7)
    assert repr(same) == repr(equipment)
    assert dear.cost == pytest.approx(2.5e7 * choice.cost)


def test_the_choice_is_the_same_on_one_thread_and_on_three(monkeypatch):
    monkeypatch.setattr(visibility, "_MOUNTS_PER_BATCH", 5)
    monkeypatch.setattr(tuning, "LINKS_PER_THREAD", 100)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(repr(in_town(budget=2.5)[0]))
    assert results[0] == results[1]


def test_a_time_limit_leaves_a_plan_and_a_bound_that_hold(for_three):
    best = for_three[0]
    choice, equipment, store = in_town(budget=3, gap=0, time_limit_s=0)
    assert (choice.stopped, choice.cost <= 3) == ("time", True)
    assert count_assigned(store.scene, equipment).sum() == choice.assigned > 0
    assert best.assigned <= choice.upper_bound
    choice = in_town(target=best.assigned, gap=0, time_limit_s=0)[0]
    assert choice.assigned >= best.assigned
    assert 0 < choice.cost_bound <= best.cost


def test_money_that_can_buy_no_more_tasks_is_left():
    choice = in_town(budget=1000, every=8)[0]
    assert choice.cost == in_town(target=choice.assigned, every=8)[0].cost < 20


def test_progress_is_shown_up_to_the_end_of_the_bound():
    last = {}
    in_town(lambda name, *at: last.update({name: at}), counts=(2, 2))
    assert last["Choosing servers and panels"] == (1, 1)
    assert all(0 <= done <= total for done, total in last.values())


def test_a_budget_that_buys_nothing_names_the_cheapest_thing():
    with pytest.raises(NothingAffordable) as refusal:
        in_town(budget=0.99)
    assert refusal.value.cheapest == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("question", [{"counts": (2, 2)}, {"budget": 3}, {"target": 0}], ids=str)
@pytest.mark.parametrize(("tasks", "mounts", "task_bits"), [(0, 3, 1e6), (9, 0, 1e6), (9, 3, 1e15)])
def test_nothing_is_chosen_where_nothing_helps(tasks, mounts, task_bits, question):
    scene = replace(random_scene(np.random.default_rng(1), tasks), task_bits=task_bits)
    offered = Mounts(*(column[:mounts] for column in vars(town_mounts()).values()))
    store = CandidateStore(scene, Offer(offered, equipment_of([])))
    found = choose(store, Question(**question), joint=True).solution
    assert (found.selection, found.cost, found.stopped) == ((), 0, "proven")
    assert found.frontier is None or found.frontier.panel_price_rise <= -0.1


def test_too_many_candidates_are_refused(monkeypatch):
    monkeypatch.setattr(all_panels, "MAX_JOINT_LINKS", 100)
    with pytest.raises(visibility.TooLarge, match=r"limit (is|of) 100"):
        in_town(counts=(1, 1))


def test_the_gap_is_reached_where_servers_are_full():
    scene, _ = town(TOWN_KEYS)
    store = CandidateStore(scene, Offer(town_mounts(), equipment_of([], capacity=24)))
    choice = choose(store, Question((3, 6), gap=0.02), joint=True)
    assert score(scene, choice.equipment).capacity_needed.max() == 24
    assert (
        choice.solution.upper_bound
        <= 1.02 * choice.solution.assigned
        < 3 * 24 * scene.instances.count
    )
