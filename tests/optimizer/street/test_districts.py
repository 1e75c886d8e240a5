"""The ways of a large city give the links that the plain ways give."""

import pickle

import numpy as np
import pytest

from optimizer.location.districts.workers import Workers
from optimizer.street import districts, links
from optimizer.street.candidates import all_panels
from optimizer.street.candidates.offer import Offer
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.quick_links import links_of
from optimizer.street.scene import Mounts
from tests.optimizer.street.scenes import equipment_of, random_scene, with_trees_and_laws


class Elsewhere(Workers):
    is_remote, jobs = True, 0

    def map(self, job, shared, items):
        self.jobs += len(items)
        job, shared = pickle.loads(pickle.dumps((job, shared)))
        return (pickle.loads(pickle.dumps(job(shared, item))) for item in items)


def city(seed, **radio):
    rng = np.random.default_rng(seed)
    scene = random_scene(rng, tasks=150, side_m=300, tx_power_dbm=5, panel_rows=800, **radio)
    if seed % 2:
        scene = with_trees_and_laws(rng, scene, 300)
    position_m = np.column_stack([rng.uniform(0, 300, (60, 2)), rng.uniform(3, 12, 60)])
    return scene, Mounts(position_m, np.full(60, np.nan), np.arange(60), rng.random(60) < 0.7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radio", [{"range_m": 70}, {"range_m": 90, "reflections": 1}, {}])
def test_districts_find_the_candidates_of_one_scan(monkeypatch, seed, radio):
    scene, mounts = city(seed, **radio)
    offer, workers = Offer(mounts, equipment_of([[150, 150, 30]][: seed // 2])), Elsewhere()
    whole = CandidateStore(scene, offer).joint_problem()
    monkeypatch.setattr(districts, "_DISTRICT_MOUNTS", 7)
    monkeypatch.setattr(all_panels, "_TILE_M", 20.0)
    parts = CandidateStore(scene, offer).joint_problem(workers=workers)
    assert workers.jobs > 12 and whole.is_new_panel.any()
    for ours, expected in zip(
        (*parts.network, parts.mount, parts.facing),
        (*whole.network, whole.mount, whole.facing),
        strict=True,
    ):
        np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radio", [{"range_m": 90}, {"reflections": 1}])
def test_the_tree_and_the_kernels_find_the_links_of_a_ray_to_each_cell(monkeypatch, seed, radio):
    scene, mounts = city(seed, **radio)
    panels = [[*(spot_m + 9), 225, 0, n] for n, spot_m in enumerate(mounts.position_m[:30])]
    equipment = equipment_of(mounts.position_m[:30], panels)
    scenes = scene, scene.with_radio(vehicle_antenna_m=9.0), scene.with_radio(tx_power_dbm=-3)
    plain = [links.find_links(each, equipment) for each in scenes]
    monkeypatch.setattr(links, "_MOST_PLAIN_LEGS", 0)
    for each, expected in zip(scenes, plain, strict=True):
        np.testing.assert_array_equal(links.find_links(each, equipment), expected)
        np.testing.assert_array_equal(links_of(each, equipment), expected)
    assert plain[0].path.max() >= 30
