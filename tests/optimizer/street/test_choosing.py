import itertools
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.arrays import offsets
from optimizer.location.problem import Question
from optimizer.location.staged import branch_and_bound, lagrangian
from optimizer.location.staged.branch_and_bound import StoppingRule, solve
from optimizer.location.staged.stage import Stage
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork, limit_of, max_flow
from optimizer.stopping import NEVER, Deadline, silent
from optimizer.street import visibility
from optimizer.street.assignment import count_assigned, flow_network_of, score
from optimizer.street.candidates import panels as panel_scan
from optimizer.street.candidates.offer import Facings, Offer
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.choice import choose
from optimizer.street.links import find_links
from optimizer.street.scene import Mounts
from tests.optimizer.street.scenes import (
    TOWN,
    equipment_of,
    random_scene,
    town,
    town_mounts,
    town_traffic,
    with_trees_and_laws,
)
from tests.support import json_lines

BEST = json_lines(TOWN / "best.jsonl")
seeds = st.integers(0, 2**32)


def staged(
    scene, mounts, existing, counts, gap=0.01, time_limit_s=None, step_deg=30, progress=silent
):
    store = CandidateStore(scene, Offer(mounts, existing, Facings(step_deg)))
    return choose(store, Question(counts, gap=gap), Deadline.after(time_limit_s), progress)


def chosen_in_town(line, **options):
    keys = line["set"]
    scene, existing = town(keys)
    counts = keys["plan.servers"], keys["plan.panels"]
    choice = staged(scene, town_mounts(), existing, counts, **options)
    assert count_assigned(scene, choice.equipment).sum() == choice.solution.assigned
    return choice, choice.solution.stages[counts[1] > 0]


@pytest.mark.parametrize("line", BEST, ids=range(len(BEST)))
def test_the_towns_best_choices_are_found_and_proven(line):
    _, stage = chosen_in_town(line, gap=0)
    assert stage.assigned == stage.upper_bound == line["assigned"]
    assert (stage.stopped, stage.gap) == ("proven", 0)


@pytest.mark.parametrize(
    ("options", "stopped"), [({"gap": 0.3}, "gap"), ({"gap": 0, "time_limit_s": 0}, "time")]
)
def test_a_choice_that_stops_early_says_why_and_keeps_a_sound_bound(options, stopped):
    _, stage = chosen_in_town(BEST[4], **options)
    assert stage.before < stage.assigned <= BEST[4]["assigned"] < stage.upper_bound
    assert stage.stopped == stopped
    assert (stage.gap <= options["gap"]) == (stopped == "gap")


def test_the_choice_is_the_same_on_one_thread_and_on_three(monkeypatch):
    monkeypatch.setattr(visibility, "_MOUNTS_PER_BATCH", 5)
    monkeypatch.setattr(lagrangian, "_PATHS_PER_CALL", 30)
    line = {"set": {**BEST[4]["set"], "plan.servers": 1}}
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(repr(chosen_in_town(line)))
    assert results[0] == results[1]


def selections(place, count):
    for size in range(count + 1):
        for selection in itertools.combinations(range(len(place)), size):
            if len({place[each] for each in selection}) == size:
                yield selection


def random_candidates(rng, limit, capacity):
    """Scattered links make the LP far from whole, so that the search has to branch."""
    feasible = rng.random((14, 60)) < rng.uniform(0.1, 0.35)
    network = FlowNetwork(
        offsets(feasible.sum(axis=1)),
        np.nonzero(feasible)[1].astype(np.uint32),
        np.repeat([UNLIMITED, limit_of(limit)], [2, 12]),
        np.concatenate([[0, 1], rng.integers(0, 2, 12)]),
        np.full(2, limit_of(capacity)),
        np.array([0, 25, 25, 40, 60]),
    )
    return Stage(network, 2, np.concatenate([[-1, -1], rng.integers(0, 10, 12)]), 7, np.arange(14))


@settings(max_examples=100)
@given(seeds, st.sampled_from([None, 2, 4]), st.sampled_from([None, 5, 9]), st.integers(1, 4))
def test_selections_and_bounds_against_brute_force(seed, limit, capacity, count):
    stage = random_candidates(np.random.default_rng(seed), limit, capacity)
    every = [
        tuple(each + 2 for each in selection) for selection in selections(stage.place[2:], count)
    ]
    best = max(map(stage.assigned, every))
    exact = StoppingRule(0, NEVER, lambda done, total: None)
    with pytest.MonkeyPatch.context() as patch:
        # With no heuristics, a bound that wrongly rules out the best selection cannot go unseen.
        patch.setattr(branch_and_bound, "greedy", lambda stage, selection, *_: selection)
        patch.setattr(branch_and_bound, "swap_search", lambda stage, selection, *_: selection)
        proofs = [
            solve(stage, count, exact),
            solve(stage, count, exact._replace(gap=0.2)),
        ]
        patch.setattr(branch_and_bound, "_WORK", 0)
        patch.setattr(branch_and_bound, "_LEAST_STEPS", 2)
        proofs.append(solve(stage, count, exact))
    assert proofs[0].bound.upper_bound == solve(stage, count, exact).bound.assigned == best
    for selection, bound, _ in proofs:
        assert tuple(sorted(selection)) in every
        assert stage.assigned(selection) == bound.assigned <= best <= bound.upper_bound
    assert bound.stopped == ("proven" if bound.upper_bound == bound.assigned else "work")


@pytest.mark.parametrize("among_trees", [False, True], ids=["table", "trees and laws"])
@given(seeds, st.sampled_from([None, 5, 9]))
def test_a_whole_choice_against_brute_force(among_trees, seed, capacity):
    rng = np.random.default_rng(seed)
    scene = random_scene(rng, tasks=90, tx_power_dbm=2, panel_rows=900, panel_beams=2)
    if among_trees:
        scene = with_trees_and_laws(rng, scene)
    spots_m = rng.uniform(0, 200, (7, 2))
    place = np.array([0, 0, 1, 1, 2, 3, 4, 5, 6])
    position_m = np.column_stack([spots_m[place], [4, 15, 4, 15, 6, 6, 6, 6, 6]])
    mounts = Mounts(position_m, np.full(9, np.nan), place, place != 5)
    old_panel = [*spots_m[6], 6, 90, 0, 0]
    existing = equipment_of([[*spots_m[0] + 0.1, 9]], [old_panel], capacity)
    choice = staged(scene, mounts, existing, (2, 2), gap=0, step_deg=120)
    first, second = choice.solution.stages

    def counter(equipment):
        network = flow_network_of(scene, equipment, find_links(scene, equipment))
        return lambda paths: max_flow(network, np.array(paths)).assigned.sum()

    rows = np.arange(2, 7)
    count = counter(equipment_of([*existing.server_m, *position_m[rows]], (), capacity))
    best = max(
        count([0, *(1 + each for each in selection)]) for selection in selections(place[rows], 2)
    )
    assert (first.before, choice.server_candidates) == (count([0]), 5)
    assert first.assigned == first.upper_bound == best
    built = [0, *(choice.server_mount - 1)]
    assert choice.server_curve[: len(built)].tolist() == [
        count(built[: size + 1]) for size in range(len(built))
    ]
    assert all(count(np.delete(built, each)) < best for each in range(1, len(built)))
    free = [row for row in range(2, 8) if place[row] not in place[choice.server_mount]]
    assert choice.one_more_server == max(count([*built, row - 1]) for row in free if row != 7)

    options = list(itertools.product(free, (0, 120, 240), range(len(built))))
    panels = [old_panel, *([*position_m[row], turn, 0, server] for row, turn, server in options)]
    count = counter(equipment_of(choice.equipment.server_m, panels, capacity))
    old = range(len(built) + 1)
    best = max(
        count([*old, *(len(old) + each for each in selection)])
        for selection in selections([place[row] for row, *_ in options], 2)
    )
    assert (second.before, choice.panel_candidates) == (count(old), len(options))
    assert second.assigned == second.upper_bound == choice.panel_curve[-1] == best
    result = score(scene, choice.equipment)
    assert result.assigned == best
    assert all(result.panel_adds[1:] > 0)
    used = place[[*choice.server_mount, *choice.panel_mount]].tolist()
    assert len({0, 6, *used}) == len(used) + 2


@pytest.mark.parametrize(("tasks", "mounts", "task_bits"), [(0, 3, 1e6), (9, 0, 1e6), (9, 3, 1e15)])
def test_nothing_is_chosen_where_nothing_helps(tasks, mounts, task_bits):
    scene = replace(random_scene(np.random.default_rng(1), tasks), task_bits=task_bits)
    offered = Mounts(*(column[:mounts] for column in vars(town_mounts()).values()))
    choice = staged(scene, offered, equipment_of([]), (2, 2))
    assert (
        choice.equipment.path_count
        == choice.solution.stages.panels.upper_bound
        == choice.one_more_server
        == 0
    )
    assert choice.one_more_mount is None


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [(visibility, "MAX_LINKS", "links"), (panel_scan, "MAX_AIMED_PANELS", "panels")],
)
def test_too_many_candidates_are_refused(monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(visibility.TooLarge, match=f"{message}, and the limit is 100"):
        chosen_in_town(BEST[3])


def test_progress_names_each_stage_and_finishes_it():
    scene, existing = town(BEST[0]["set"])
    last = {}
    staged(
        scene, town_mounts(), existing, (1, 1), progress=lambda name, *at: last.update({name: at})
    )
    assert len(last) == 4
    assert all(done == total for done, total in last.values())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lack", ["certainty", "time", "range", "capacity"])
def test_a_town_in_which_no_task_can_be_served(lack):
    scene, existing = town(BEST[1]["set"])
    if lack == "certainty":
        scene = replace(scene, min_probability=1)
    elif lack == "time":
        scene = replace(scene, instances=town_traffic(0.0, 1)[0])
    elif lack == "range":
        scene = replace(scene, radio=replace(scene.radio, range_m=1))
    else:
        existing = replace(existing, capacity=0)
    choice = staged(scene, town_mounts(), existing, (2, 2))
    assert (
        choice.solution.stages.servers.upper_bound == choice.solution.stages.panels.upper_bound == 0
    )
    assert choice.equipment.path_count == 2
    assert score(scene, existing, "lp").assigned == score(scene, existing).assigned == 0
