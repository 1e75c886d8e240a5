"""Classes of tasks, raised buildings, reflections and a user's path loss, through every route."""

import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from optimizer.arrays import offsets
from optimizer.propagation.own_law import OwnLawError
from optimizer.street import coverage, links
from optimizer.street.candidates.offer import Facings
from optimizer.street.candidates.panels import panel_candidates
from optimizer.street.coverage import server_candidates
from optimizer.street.links import (
    feasible_links,
    link_probabilities,
    stay_budgets,
)
from optimizer.street.quick_links import only_by_reflections
from optimizer.street.scene import Mounts
from tests.optimizer.street.scenes import TASK_BITS, equipment_of, random_scene, with_trees_and_laws

seeds = st.integers(0, 2**32)


def highway_law(legs):
    lg_d, lg_f = np.log10(legs.distance_m), np.log10(legs.frequency_ghz)
    vehicle_db = np.where(legs.below_blocker, 9, 5) + np.maximum(0, 15 * lg_d - 41)
    clear_db = 32.4 + 20 * lg_d + 20 * lg_f + legs.shaded * vehicle_db
    sigma_db = np.select([legs.blocked, legs.below_blocker, legs.shaded], [4, 29.25**0.5, 5], 3)
    return np.where(legs.blocked, 36.85 + 30 * lg_d + 18.9 * lg_f, clear_db), sigma_db


def perverse_law(legs):
    """Better from afar and behind buildings, with stripes that carry nothing."""
    mean_db = 125 - 10 * np.log10(legs.distance_m) - 8 * legs.blocked + legs.server_m[:, 2]
    return np.where(legs.vehicle_m[:, 0] % 7 < 2, np.inf, mean_db), 6.0 * ~legs.shaded


def mixed_scene(rng, side_m=150, **radio):
    """Each task has its own bits and η, and one in ten has no stay."""
    scene = random_scene(rng, 200, side_m, raised=True, **radio)
    instances, has_stays = scene.instances, rng.random(200) > 0.1
    kept = has_stays[instances.stay_vehicle]
    instances = replace(
        instances,
        stay_cell=instances.stay_cell[kept],
        stay_s=instances.stay_s[kept],
        first_stay=offsets(np.diff(instances.first_stay) * has_stays),
    )
    bits, eta = rng.choice([0.5, 1, 1.3], 200) * TASK_BITS, rng.choice([0.01, 0.75, 0.99, 1], 200)
    position_m = rng.uniform([0, 0, 0.5], [side_m, side_m, 12], (6, 3))
    mounts = Mounts(position_m, np.full(6, np.nan), np.arange(6), np.ones(6, bool))
    return replace(scene, instances=instances, task_bits=bits, min_probability=eta), mounts


def every_link(scene, equipment):
    """With no shortcut: the budget of each task on each path."""
    task, path = np.indices((scene.task_count, equipment.path_count)).reshape(2, -1)
    z = ndtri(scene.min_probability).clip(max=1e9)[task]
    return stay_budgets(scene, equipment, task, path).finish(z).reshape(scene.task_count, -1)


def candidates_of(scene, mounts):
    rows, tasks = np.arange(len(mounts)), np.arange(scene.task_count)
    found = server_candidates(scene, mounts, rows, tasks, lambda done, total: None)
    return np.column_stack([np.isin(tasks, served) for served in found])


@pytest.mark.parametrize("path_loss", [None, perverse_law])
@given(seeds, st.sampled_from([0, 2]), st.sampled_from([150, 1500]), st.sampled_from([0.5, 3]))
def test_no_shortcut_loses_or_invents_a_link(path_loss, seed, bounces, side_m, ranges):
    rng = np.random.default_rng(seed)
    power_dbm = 20 if path_loss else rng.uniform(-5, 12) + 15 * np.log10(side_m / 150)
    radio = {"tx_power_dbm": power_dbm, "range_m": side_m * ranges, "reflections": bounces}
    scene, mounts = mixed_scene(rng, side_m, path_loss=path_loss, **radio)
    servers = equipment_of(mounts.position_m)
    expected = every_link(scene, servers)
    assert np.array_equal(feasible_links(scene, servers), expected)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coverage, "STAYS_PER_BATCH", 300)
        assert np.array_equal(candidates_of(scene, mounts), expected)
    assert not expected[np.diff(scene.instances.first_stay) == 0].any()


@given(seeds, st.sampled_from([150, 1500]), st.booleans())
def test_no_shortcut_fails_under_measured_laws(seed, side_m, has_trees):
    rng = np.random.default_rng(seed)
    power_dbm = rng.uniform(-5, 12) + 15 * np.log10(side_m / 150)
    bare, mounts = mixed_scene(rng, side_m, tx_power_dbm=power_dbm, range_m=side_m)
    scene = with_trees_and_laws(rng, bare, side_m)
    if not has_trees:
        scene = replace(scene, crowns=bare.crowns)
    servers = equipment_of(mounts.position_m)
    expected = every_link(scene, servers)
    assert np.array_equal(feasible_links(scene, servers), expected)
    assert np.array_equal(candidates_of(scene, mounts), expected)


@given(seeds)
def test_a_panels_links_are_those_of_each_tasks_own_class(seed):
    scene, mounts = mixed_scene(np.random.default_rng(seed), tx_power_dbm=8, panel_rows=500)
    server_m, wanted = mounts.position_m[:2], np.ones((200, 2), bool)
    *_, panels, found = panel_candidates(
        scene, mounts, np.arange(2, 6), Facings(90, (0,)), server_m, wanted, lambda *_: None
    )
    equipment = replace(equipment_of(server_m), panels=panels)
    mixed = feasible_links(scene, equipment)
    assert [np.flatnonzero(column).tolist() for column in mixed.T[2:]] == list(map(list, found))
    for bits, eta in ((0.5 * TASK_BITS, 0.99), (1.3 * TASK_BITS, 0.01)):
        own = (scene.task_bits == bits) & (scene.min_probability == eta)
        alone = feasible_links(replace(scene, task_bits=bits, min_probability=eta), equipment)
        assert np.array_equal(mixed[own], alone[own])


def test_a_scene_in_which_no_task_has_a_stay():
    scene, mounts = mixed_scene(np.random.default_rng(0), reflections=2)
    none = {"stay_cell": np.empty(0, int), "stay_s": np.empty(0), "cell_uv_m": np.empty((0, 2))}
    scene = replace(
        scene, instances=replace(scene.instances, first_stay=np.zeros(201, int), **none)
    )
    assert not candidates_of(scene, mounts).any()
    assert not link_probabilities(scene, equipment_of(mounts.position_m)).any()


@pytest.mark.parametrize("bounces", [0, 2])
def test_a_function_that_restates_the_table_gives_its_links(bounces):
    radio = {"tx_power_dbm": 18, "reflections": bounces, "range_m": 800}
    table, mounts = mixed_scene(np.random.default_rng(1), 900, environment="highway", **radio)
    own = pickle.loads(pickle.dumps(table.with_radio(environment="urban", path_loss=highway_law)))
    servers = equipment_of(mounts.position_m)
    assert link_probabilities(own, servers) == pytest.approx(link_probabilities(table, servers))
    assert np.array_equal(candidates_of(own, mounts), candidates_of(table, mounts))
    assert 0.1 < candidates_of(own, mounts).mean() < 0.9


def test_reflections_help_blocked_direct_stays_and_nothing_else():
    scene, mounts = mixed_scene(np.random.default_rng(3), tx_power_dbm=15)
    equipment = equipment_of(mounts.position_m[:2], [[*mounts.position_m[2], 0, 0, 0]])
    task, path = np.indices((200, 3)).reshape(2, -1)
    reflecting = scene.with_radio(reflections=2)
    without, bounced = (stay_budgets(each, equipment, task, path) for each in (scene, reflecting))
    helped = bounced.snr_db != without.snr_db
    assert helped.any()
    assert (without.blocked & (path[without.link] < 2) & (bounced.snr_db > without.snr_db))[
        helped
    ].all()
    assert np.array_equal(bounced.sigma_db, without.sigma_db)

    linked, more = (every_link(each, equipment).any(axis=1) for each in (scene, reflecting))
    assert (more & ~linked).any()
    for each in (scene, reflecting):
        assert np.array_equal(only_by_reflections(each, equipment), more & ~linked)


def test_the_function_gets_legs_of_its_own_one_call_at_a_time(monkeypatch):
    running = []

    def careless(legs):
        assert not running
        running.append(legs)
        time.sleep(0.001)
        apart_m = np.linalg.norm(legs.vehicle_m - legs.server_m, axis=1)
        assert legs.distance_m == pytest.approx(np.maximum(apart_m, 1))
        assert 0 < legs.distance_m.max() <= 100
        assert not (legs.blocked & legs.shaded).any()
        answer = highway_law(legs)
        legs.distance_m[:], legs.vehicle_m[:], legs.server_m[:], legs.blocked[:] = 0, 0, 0, False
        running.pop()
        return answer

    monkeypatch.setattr(links, "STAYS_PER_BATCH", 100)
    scene, mounts = mixed_scene(np.random.default_rng(2), range_m=100, tx_power_dbm=5)
    servers = equipment_of(mounts.position_m)
    expected = feasible_links(scene.with_radio(environment="highway"), servers)
    assert np.array_equal(feasible_links(scene.with_radio(path_loss=careless), servers), expected)


@pytest.mark.parametrize(
    ("path_loss", "words"),
    [
        (lambda legs: legs.length, "raised AttributeError: 'Legs' object has no attribute"),
        (lambda legs: legs.distance_m, r"must return \(mean_db, sigma_db\), and returned ndarray"),
        (lambda legs: (90, 3, 1), "returned a tuple of 3"),
        (lambda legs: (legs.distance_m[:, None], 3), r"mean_db of shape \(\d+, 1\) for \d+ legs"),
        (lambda legs: (90, [3]), r"sigma_db of shape \(1,\)"),
        (lambda legs: ("90", 3), "real numbers as mean_db, not '90'"),
        (lambda legs: (90, None), "real numbers as sigma_db, not None"),
        (lambda legs: (90 + 1j, 3), "real numbers as mean_db"),
        (lambda legs: (np.where(legs.blocked, np.nan, 90), 3), "NaN as mean_db for the leg from"),
        (lambda legs: (np.ma.masked_greater(legs.distance_m, 50), 3), "NaN as mean_db"),
        (lambda legs: (-90, 3), "-90 as mean_db .* a loss is 0 or more"),
        (lambda legs: (90, -3), "-3 as sigma_db"),
        (lambda legs: (90, np.inf), "inf as sigma_db"),
    ],
)
def test_a_faulty_function_is_told_its_fault(path_loss, words):
    scene, mounts = mixed_scene(np.random.default_rng(0), path_loss=path_loss)
    with pytest.raises(OwnLawError, match=words):
        candidates_of(scene, mounts)
    with pytest.raises(OwnLawError, match=words):
        feasible_links(scene, equipment_of(mounts.position_m))
