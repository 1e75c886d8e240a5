"""The bounds under a load against brute force, and the search's kernels against plain NumPy."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from optimizer.queueing.delivery import Demand
from optimizer.queueing.uplink import NEPERS_PER_DB, Rules
from optimizer.stopping import NEVER, silent
from optimizer.street.candidates.offer import Facings, Offer, Prices
from optimizer.street.candidates.panels import aimed_panels, panel_candidates
from optimizer.street.coverage import server_candidates
from optimizer.street.links import feasible_links, link_probabilities, stay_budgets
from optimizer.street.load import ranking
from optimizer.street.load.paths import standing
from optimizer.street.load.problem import LoadProblem
from optimizer.street.load.reach import HIDDEN
from optimizer.street.scene import Equipment, Mounts, Panels
from tests.optimizer.street.scenes import equipment_of, random_scene

STANDARD = {"noise_dbm": -89, "antenna_gain": 4, "rate_efficiency": 0.4, "sinr_range_db": (-10, 22)}
BITS, WINDOW_S, MOUNTS = 4e5, 0.091, 6


def random_problem(seed, rate_per_s=1e-3):
    rng = np.random.default_rng(seed)
    moving = random_scene(rng, 60, 900, reflections=seed % 2, **STANDARD)
    scene = standing(replace(moving, task_bits=BITS), 1, rng.random(60) < 0.95)
    position_m = np.column_stack([rng.uniform(0, 900, (MOUNTS + 1, 2)), np.full(MOUNTS + 1, 6.0)])
    mounts = Mounts(
        position_m[1:], np.full(MOUNTS, np.nan), np.arange(MOUNTS), np.ones(MOUNTS, bool)
    )
    prices = Prices(1, 0.3, rng.integers(0, 5, MOUNTS) / 10)
    offer = Offer(mounts, equipment_of(position_m[: seed % 3 // 2]), Facings(90), prices)
    kinds = np.zeros(60, np.int64), np.ones((1, 1))
    task = np.array([[BITS], [WINDOW_S], [0.0]])
    demand = Demand(rate_per_s, scene.instances.first_vehicle, *kinds, *task)
    rules = Rules(scene.radio.effective_bandwidth_hz, *scene.radio.sinr_limits, 1.0, -1)
    return LoadProblem(scene, demand, rules, offer, 1, [], seed)


def every_plan(problem):
    """Servers, panels, cost and the share with no waiting and no interference, by `links.py`."""
    offer, instances = problem.offer, problem.scene.instances
    scene = replace(problem.scene, instances=replace(instances, stay_s=instances.stay_s * WINDOW_S))
    old, server_m = (
        offer.existing.server_count,
        np.vstack([offer.existing.server_m, offer.mounts.position_m]),
    )
    mount, _, panels, _ = aimed_panels(
        scene, offer.mounts, offer.free_rows, offer.facings, server_m
    )
    chance = link_probabilities(scene, Equipment(server_m, panels, None))
    for servers in (each for count in range(4) for each in combinations(range(MOUNTS), count)):
        paths = [*range(old), *(old + each for each in servers)]
        cost, best = (
            sum(1 + offer.prices.mount[list(servers)]),
            chance[:, paths].max(axis=1, initial=0),
        )
        yield len(servers), 0, cost, best.mean()
        for panel in np.flatnonzero(np.isin(panels.server, paths) & ~np.isin(mount, servers)):
            share = np.maximum(best, chance[:, len(server_m) + panel]).mean()
            yield len(servers), 1, cost + 0.3 + offer.prices.mount[mount[panel]], share


def bounds_of(problem, with_panels=True):
    return problem._bounds(problem._reach_of(True, silent), with_panels, NEVER)


@pytest.mark.parametrize("seed", range(6))
def test_no_plan_beats_a_bound(seed):
    problem = random_problem(seed)
    servers, panels, cost, share = np.array(list(every_plan(problem))).T
    bounds = bounds_of(problem)
    assert bounds.share_for_counts(2, 1) >= share[servers <= 2].max()
    assert bounds.share_for_budget(2.5) >= share[cost <= 2.5].max()
    target = np.quantile(share, 0.8)
    assert bounds.cost_for_share(target, np.ones(60, bool)) <= cost[share >= target].min()
    # With servers alone, the bound is also close.
    best = share[(servers <= 2) & (panels == 0)].max()
    assert best <= bounds_of(problem, False).share_for_counts(2, 0) < best + 0.04


def test_air_time_bounds_an_overload():
    problem = random_problem(0, rate_per_s=100)
    top_rate = 0.4 * 20e6 * np.log2(1 + 10**2.2)
    busy_snapshots = np.count_nonzero(np.diff(problem.demand.first_vehicle))
    most = busy_snapshots * 2 * top_rate / BITS / (100 * 60)
    assert bounds_of(problem).share_for_counts(2, 1) == pytest.approx(most)
    servers = equipment_of(problem.offer.mounts.position_m[:2])
    assert 0 < problem.score(servers, np.zeros(2, int)).delivery.share < most


@pytest.mark.parametrize("seed", range(4))
def test_the_kernels_equal_plain_numpy(seed):
    problem, rng = random_problem(seed, rate_per_s=5), np.random.default_rng(seed)
    scene, offer, reach = problem.scene, problem.offer, problem._reach_of(True, silent)
    mounts, everyone = offer.mounts, scene.instances.stay_vehicle
    servers = equipment_of(mounts.position_m[:2])
    network = problem.paths.network(servers, np.zeros(2, int), problem.rules)
    plain = stay_budgets(scene, servers, everyone, np.ones_like(everyone))
    np.testing.assert_allclose(
        network.paths.level[1, everyone] / NEPERS_PER_DB, plain.snr_db, atol=1e-4
    )

    ranked = ranking.Ranking(scene, problem.demand, problem.rules, reach, np.ones(60))
    state, model, weight = ranked.state(network), ranked._model, rng.uniform(1, 3, 60)
    gains = ranked.server_gains(state, offer.server_rows, np.ones(2, bool), weight)
    bounds, dual = bounds_of(problem), rng.random(60)
    dual *= bounds.most_chance
    profits = bounds._profits(bounds.items, dual, bounds.most_chance).reshape(2, -1)
    for number, row in enumerate(offer.server_rows):
        own = slice(*reach.first[row : row + 2])
        vehicle, snr_db = reach.vehicle[own], reach.snr_db[own].astype(float)
        bins, moves = ranked._bins(snr_db), snr_db > state.snr_db[vehicle]
        harm = (state.sending[vehicle] * ~moves) @ model.harm[bins]
        after = (weight[vehicle] * (model.success * np.exp(-harm))[bins])[moves].sum()
        load, room = model.work[bins][moves].sum(), model.room
        before = (weight * state.value + state.harm_at_own)[vehicle][moves].sum()
        expected = after * (1 - load**room) / (1 - load ** (room + 1)) - before
        assert gains[number] == pytest.approx(expected, abs=1e-4)
        direct = np.maximum(reach.chance[own] / 255 - dual[vehicle], 0).sum()
        in_sight = (bounds.most_chance - dual)[vehicle][reach.leg_loss_db[own] != HIDDEN].sum()
        assert profits[:, number] == pytest.approx([direct, in_sight])


@pytest.mark.parametrize("seed", range(4))
def test_the_panel_ranking_equals_plain_numpy(seed):
    problem = random_problem(seed, rate_per_s=5)
    scene = replace(problem.scene, boxes=None)  # The ranking rounds what a vehicle in the way adds.
    problem = LoadProblem(scene, problem.demand, problem.rules, problem.offer, 1, [], 0)
    mounts, everyone = problem.offer.mounts, scene.instances.stay_vehicle
    servers = equipment_of(mounts.position_m[:3])
    ranked = ranking.Ranking(
        scene, problem.demand, problem.rules, problem._reach_of(True, silent), np.ones(60)
    )
    state = ranked.state(problem.paths.network(servers, np.zeros(3, int), problem.rules))
    mount, _, panels, aim = aimed_panels(
        scene, mounts, np.arange(3, MOUNTS), Facings(45), servers.server_m
    )
    aim *= 10 ** (scene.radio.lossless_snr_db / 10) * scene.radio.aperture_gain_m4
    aimed = ranking.AimedPanels(
        mount, panels.position_m, panels.bearing_deg, panels.tilt_deg, aim, panels.server
    )
    own_congestion = state.congestion_at[state.server, ranked._bins(state.snr_db)] * (
        state.server >= 0
    )
    expected = []
    for panel, server in enumerate(panels.server):
        path = np.full(len(everyone), 3 + panel)
        snr_db = stay_budgets(scene, replace(servers, panels=panels), everyone, path).snr_db
        after = (state.value_at - state.congestion_at)[server, ranked._bins(snr_db)]
        before = state.value - own_congestion + state.harm_at_own * (state.server != server)
        expected.append((after - before[everyone])[snr_db > state.snr_db[everyone]].sum())
    assert any(expected)
    np.testing.assert_allclose(ranked.panel_gains(state, aimed, np.ones(60)), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_coverage_honours_the_range_of_the_sinr(seed):
    """The kernels' links are those of the plain budgets, where both limits bind."""
    rng = np.random.default_rng(seed)
    scene = random_scene(rng, 300, 60, tx_power_dbm=-25, sinr_range_db=(9, 11), rate_efficiency=0.5)
    scene = replace(scene, task_bits=rng.uniform(5e5, 3.6e6, 300))
    position_m = np.column_stack([rng.uniform(0, 60, (12, 2)), np.full(12, 6.0)])
    mounts = Mounts(position_m, np.full(12, np.nan), np.arange(12), np.ones(12, bool))
    servers, tick = Equipment(position_m, Panels.none(), None), lambda done, total: None
    found = panel_candidates(
        scene, mounts, np.arange(12), Facings(90), position_m, np.ones((300, 12), bool), tick
    )
    tasks = server_candidates(scene, mounts, np.arange(12), np.arange(300), tick) + found.tasks
    equipment = replace(servers, panels=found.panels)
    feasible = feasible_links(scene, equipment)
    assert [own.tolist() for own in tasks] == [np.flatnonzero(own).tolist() for own in feasible.T]
    unlimited = feasible_links(scene.with_radio(sinr_range_db=None), equipment)
    assert 0 < feasible.sum() < unlimited.sum() and not (feasible & ~unlimited).any()
