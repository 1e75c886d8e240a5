"""A whole city under a load: windows against the whole problem, and parts against simulations."""

import pickle
from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from optimizer import compiled
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.queueing.delivery import Demand, Trial
from optimizer.queueing.goals import Goal
from optimizer.queueing.uplink import PathLists, Rules
from optimizer.stopping import NEVER, Deadline, silent
from optimizer.street.candidates.offer import Facings, Offer, Prices
from optimizer.street.load import city_search, judge, parts, window_search, windows
from optimizer.street.load import problem as load
from optimizer.street.load.layout import Layout, Panel
from optimizer.street.load.paths import PathStore, standing
from optimizer.street.load.reach import find_reach
from optimizer.street.scene import Mounts
from tests.optimizer.queueing.test_load_search import BITS, STANDARD, WINDOW_S
from tests.optimizer.street.scenes import equipment_of, random_scene


def random_city(side_m, vehicles, mounts, existing=0, channels=1):
    """Open ground with a short range, so that links are local."""
    rng = np.random.default_rng(0)
    moving = random_scene(rng, vehicles, side_m, range_m=220, tx_power_dbm=5, **STANDARD)
    scene = standing(replace(moving, task_bits=BITS), 1, np.ones(vehicles, bool))
    position_m = np.column_stack([rng.uniform(0, side_m, (mounts, 2)), np.full(mounts, 6.0)])
    rows = Mounts(position_m, np.full(mounts, np.nan), np.arange(mounts), np.ones(mounts, bool))
    prices = Prices(1, 0.2, rng.integers(0, 3, mounts) / 10)
    offer = Offer(rows, equipment_of(position_m[:existing]), Facings(90), prices)
    kinds, task = (np.zeros(vehicles, np.int64), np.ones((1, 1))), [[BITS], [WINDOW_S], [0.0]]
    demand = Demand(1.0, scene.instances.first_vehicle, *kinds, *np.array(task))
    rules = Rules(scene.radio.effective_bandwidth_hz, *scene.radio.sinr_limits, 1.0, -1)
    return load.LoadProblem(scene, demand, rules, offer, channels, [0] * (existing // 2), 0)


def random_layout(problem, servers, panels):
    """Each panel faces the nearest server."""
    rng, position_m = np.random.default_rng(1), problem.offer.mounts.position_m
    mounts = rng.permutation(problem.offer.free_rows).tolist()
    count = problem.offer.existing.server_count + servers
    layout = Layout(tuple(rng.integers(0, problem.channels, count).tolist()), (*mounts[:servers],))
    for mount in mounts[servers : servers + panels]:
        offset_m = layout.equipment(problem.offer).server_m - position_m[mount]
        server = int(np.linalg.norm(offset_m, axis=1).argmin())
        bearing_deg = float(np.degrees(np.arctan2(*offset_m[server, :2])))
        layout = layout.with_panel(Panel(mount, bearing_deg, 0.0, server))
    return layout


def network_of(problem, layout, listed):
    equipment, channel = layout.equipment(problem.offer), np.array(layout.channels)
    return problem.paths.network(equipment, channel, problem.rules, listed=listed)


@pytest.fixture(scope="module")
def large():
    problem = random_city(2600, 6000, 500, existing=6, channels=2)
    return problem, random_layout(problem, 114, 120)


def test_listed_paths_deliver_the_same_tasks_as_the_full_table(large):
    problem, layout = large
    table, lists = (network_of(problem, layout, listed) for listed in (False, True))
    assert len(lists.paths.path) < table.paths.level.size / 20
    kept = np.random.default_rng(2).random(len(table.path_server)) < 0.8
    trial = Trial(problem.demand, (0,), 1)
    for one, other in ((table, lists), (table.keeping(kept), lists.keeping(kept))):
        expected, found = trial.simulate(one), trial.simulate(other)
        assert 0.2 < expected.share < 0.95 and (expected.path >= len(one.channel)).any()
        for name in ("path", "outcome", "latency_s"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
        np.testing.assert_array_equal(other.best_paths()[expected.sender], expected.path)
        np.testing.assert_array_equal(other.best_paths(), one.best_paths())


def test_the_shares_of_parts_are_close_to_their_own_simulations(large, monkeypatch):
    problem, layout = large
    monkeypatch.setattr(parts, "SIMULATIONS", 16)  # as many items in each as in a larger city
    network, trial = network_of(problem, layout, True), Trial(problem.demand, (0,), 60_000)
    score = problem._score(layout.equipment(problem.offer), network, trial, trial.simulate(network))
    path = np.arange(240)
    failures = [network.path_server != server for server in range(0, 120, 15)]
    failures += [path != panel for panel in range(120, 240, 30)]
    steps = [path < count for count in (13, 60, 101, 130, 227)]
    steps.append((path < 43) | (path >= 200))  # with existing panels
    found, exact = (
        np.array([share_of(kept) for kept in failures + steps])
        for share_of in (score.share_of, lambda kept: trial.simulate(network.keeping(kept)).share)
    )
    error, lost = np.abs(found - exact), score.delivery.share - exact[: len(failures)]
    assert 0 < error[: len(failures)].max() < lost.max() / 10
    assert 0 < error[len(failures) :].max() < 0.001
    raised, delivered = score.delivered(*np.split(failures[0], [120]))
    assert delivered.sum() / raised.sum() == found[0]


def test_the_worst_failure_of_a_large_plan_has_a_simulation_of_its_own(large, monkeypatch):
    problem, layout = large
    monkeypatch.setattr(parts, "SIMULATIONS", 8)
    network, trial = network_of(problem, layout, True), Trial(problem.demand, (0,), 20_000)
    score = problem._score(layout.equipment(problem.offer), network, trial, trial.simulate(network))
    goals = [Goal(np.ones(problem.demand.vehicle_count, bool), np.ones(1, bool), 0.5, True)]
    exact = [trial.simulate(network.keeping(network.path_server != s)).share for s in range(120)]
    (share,), _, (server,) = score.reached(goals)
    assert share == exact[server] == min(exact) != score.reached(goals, confirms=False)[0][0]


@pytest.mark.parametrize("turn", range(2))
def test_windows_divide_the_plan_and_keep_its_paths(large, turn):
    problem, layout = large
    reach, offer = problem._reach_of(True, silent), problem.offer
    city = windows.City(problem.paths, problem.demand, problem.rules, offer, reach, 2, 3)
    cores = windows.Cores(city, layout, turn)
    cut, whole = windows.Cut(city, cores, layout), network_of(problem, layout, False)
    assert sorted(core for group in cut.groups for core in group) == [*range(cores.count)]
    assert len(cut.groups) < cores.count
    found = [cut.window(core, with_panels=True) for core in range(cores.count)]
    assert [each.part(each.layout) for each in found] == cores.parts(layout)
    assert max(len(each.layout.channels) for each in found) <= 22
    again = network_of(problem, windows.joined(cores.parts(layout), offer), False)
    np.testing.assert_array_equal(again.paths.level.max(axis=0), whole.paths.level.max(axis=0))
    assert sorted(zip(again.key, again.channel, strict=True)) == sorted(
        zip(whole.key, whole.channel, strict=True)
    )
    for window in found[:3]:
        store = PathStore(windows.scene_of(problem.scene, window.vehicles))
        best = store.paths(window.layout.equipment(window.offer)).level.max(axis=0)
        assert np.mean(best == whole.paths.level.max(axis=0)[window.vehicles]) > 0.99
        rows = np.arange(len(window.rows))
        mounts = replace(window.offer.mounts, takes_server=rows >= 0)
        demand = windows.demand_of(problem.demand, window.vehicles)
        own = find_reach(store, demand, mounts, rows, lambda *_: None)
        for name in ("first", "vehicle", "snr_db", "chance", "leg_loss_db"):
            np.testing.assert_array_equal(getattr(window.reach, name), getattr(own, name))


def test_the_choice_of_options_is_close_to_the_best_of_all_choices():
    window, every = np.repeat(np.arange(5), 4), np.array([*product(range(4), repeat=5)])
    every += 4 * np.arange(5)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        spent = rng.integers(1, 4, (5, 4)).cumsum(axis=1).ravel().astype(float)
        gain = np.sqrt(spent * rng.uniform(1, 2, 5)[window])
        cost, value, gains = spent[every].sum(1), gain[every].sum(1), np.column_stack([gain] * 2)
        money, needed = np.median(cost), np.median(value)
        chosen = city_search.choose_options(window, spent, gains[:, :1], np.empty(0), money)
        assert window[chosen].tolist() == [*range(5)] and spent[chosen].sum() <= money
        assert gain[chosen].sum() >= 0.97 * value[cost <= money].max()
        chosen = city_search.choose_options(window, spent, gains, np.array([needed]), np.inf)
        assert gain[chosen].sum() >= needed - 1e-9
        assert spent[chosen].sum() <= cost[value >= needed].min() + 2


@pytest.fixture
def small(monkeypatch):
    """A problem that is searched in windows of three servers, with short samples."""
    for module, name, value in (
        (load, "WINDOWS_ABOVE_SERVERS", 2),
        (load, "WINDOWS_ABOVE_KM2", 0),
        (load, "tasks_for", lambda *_: 40_000),
        (windows, "CORE_SERVERS", 3),
        (windows, "HALO_SERVERS", 4),
        (judge, "_SHORT_TASKS", 500),
        (window_search, "_SAMPLED_SERVERS", 1),
        (city_search, "PANEL_ROUNDS", 2),
    ):
        monkeypatch.setattr(module, name, value)
    return random_city(900, 700, 120, existing=2, channels=2)


class Remote(Workers):
    """As other machines, it has only copies of a job's inputs."""

    is_remote = True

    def map(self, job, shared, items):
        return super().map(*pickle.loads(pickle.dumps((job, shared, items))))


def chosen(problem, deadline=NEVER, workers=THREADS, **question):
    choice = problem.choose(load.LoadQuestion(**question), None, deadline, silent, workers)
    places = [*choice.server_mount, *choice.panel_mount]
    assert len(set(places)) == len(places) and min(places) >= 2
    assert choice.channel[0] == 0  # It is fixed.
    return choice, problem.score(choice.equipment, choice.channel)


def test_counts_are_kept_and_improve_on_the_start_on_any_workers(small, monkeypatch):
    _, start = chosen(small, Deadline(0), counts=(8, 0))
    results = []
    for threads, workers in ((1, THREADS), (3, Remote())):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        choice, score = chosen(small, workers=workers, counts=(8, 6))
        results.append((choice.equipment.path_keys(), choice.channel.tolist()))
    assert results[0] == results[1]
    assert (len(choice.server_mount), len(choice.panel_mount), choice.stopped) == (8, 6, "work")
    servers = np.arange(16) < 10
    assert start.delivery.share < score.share_of(servers) < score.delivery.share
    assert score.delivery.share < choice.share_bound


def test_a_budget_is_spent_and_not_exceeded(small):
    choice, score = chosen(small, budget=8.5)
    assert 8.1 <= choice.cost <= 8.5 and choice.servers_only.cost <= 8.5
    rival = small.score(choice.servers_only.equipment, choice.servers_only.channel)
    assert score.delivery.share > rival.delivery.share - 0.005


def test_goals_for_the_city_a_corner_and_a_failure_are_met(small):
    position_m, classes = small.scene.instances.vehicle_uv_m, np.ones(1, bool)
    goals = [
        Goal(np.ones(700, bool), classes, 0.6),
        Goal((position_m < 250).all(axis=1), classes, 0.9),
        Goal((position_m > 650).all(axis=1), classes, 0.6, failures=True),
    ]
    interrupted = Workers()
    interrupted.stoppable = lambda deadline: nullcontext(replace(deadline, interrupts=[2]))
    start, _ = chosen(small, workers=interrupted, goals=goals)
    choice, score = chosen(small, goals=goals)
    assert start.meets_goals and start.stopped == "time"
    assert choice.meets_goals and choice.cost_bound <= choice.cost < start.cost
    assert (score.reached(goals)[0] >= [0.6, 0.9, 0.6]).all()


def test_a_goal_beyond_the_mounts_is_reported_as_missed(small):
    choice, _ = chosen(
        small, Deadline(0), goals=[Goal(np.ones(700, bool), np.ones(1, bool), 0.999)]
    )
    assert not choice.meets_goals and 8 <= len(choice.server_mount) < 118


def test_the_channels_of_existing_servers_are_chosen_without_any_mount(small):
    problem = random_city(900, 700, 12, existing=12, channels=2)
    choice = problem.choose(load.LoadQuestion((0, 0)), None, NEVER, silent)
    assert choice.channel[:6].tolist() == [0] * 6 and choice.channel[6:].any()
    assert choice.cost == 0 and choice.one_more is None


def test_many_servers_have_listed_paths(large):
    problem, layout = large
    assert isinstance(network_of(problem, layout, None).paths, PathLists)
