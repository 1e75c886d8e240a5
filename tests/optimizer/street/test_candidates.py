"""The kernels that serve thousands of mounts, against the plain budgets of single paths."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from optimizer.street.candidates.offer import Facings
from optimizer.street.candidates.panels import panel_candidates
from optimizer.street.coverage import server_candidates
from optimizer.street.links import feasible_links, link_probabilities
from optimizer.street.scene import Mounts
from tests.optimizer.street.scenes import (
    equipment_of,
    instances_of,
    random_scene,
    with_trees_and_laws,
)


@st.composite
def scenes_with_mounts(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    side_m = draw(st.sampled_from([15, 150, 1200]))
    scene = random_scene(
        rng,
        tasks=400,
        side_m=side_m,
        tx_power_dbm=rng.uniform(-5, 12) + 15 * np.log10(side_m / 150),
        environment=draw(st.sampled_from(["urban", "highway"])),
        range_m=side_m * draw(st.sampled_from([0.4, 2])),
        panel_rows=int(side_m**0.5 * 40),
    )
    scene = replace(scene, min_probability=draw(st.sampled_from([0.001, 0.5, 0.75, 0.99])))
    if draw(st.booleans()):  # Long uploads, in which a few good stays can make up for the others.
        tracks = rng.uniform(0, [0, 0, side_m / 3, 2 * np.pi], (1, 400, 4))
        tracks[0, :, :2] = scene.instances.vehicle_uv_m
        instances = instances_of(tracks, np.diff(scene.instances.first_vehicle), 1.0, side_m / 40)
        scene = replace(scene, instances=instances, task_bits=10 * scene.task_bits)
    if draw(st.booleans()):
        scene = with_trees_and_laws(rng, scene, side_m)
    position_m = rng.uniform([0, 0, 0.5], [side_m, side_m, 12], (8, 3))
    bearing_deg = np.where(rng.random(8) < 0.3, rng.uniform(0, 360, 8), np.nan)
    return scene, Mounts(position_m, bearing_deg, np.arange(8), np.ones(8, bool)), rng


def quiet(done, total):
    pass


@given(scenes_with_mounts())
def test_a_server_candidate_has_the_links_of_that_server(case):
    scene, mounts, rng = case
    asked = rng.random(scene.task_count) < 0.9
    found = server_candidates(scene, mounts, np.arange(8), np.flatnonzero(asked), quiet)
    feasible = link_probabilities(scene, equipment_of(mounts.position_m)) >= scene.min_probability
    assert [tasks.tolist() for tasks in found] == [
        np.flatnonzero(links & asked).tolist() for links in feasible.T
    ]


@given(scenes_with_mounts())
def test_each_panel_is_a_candidate_or_no_better_than_one(case):
    scene, mounts, rng = case
    server_m, rows = mounts.position_m[:2], np.arange(2, 8)
    wanted = rng.random((scene.task_count, 2)) < 0.9
    facings = Facings(100, (0, 35))
    rows_kept, _, panels, found = panel_candidates(
        scene, mounts, rows, facings, server_m, wanted, quiet
    )

    every = [
        (mount, bearing_deg, tilt_deg, server)
        for mount, fixed_deg in zip(rows, mounts.bearing_deg[rows], strict=True)
        for bearing_deg in ([0, 100, 200, 300] if np.isnan(fixed_deg) else [fixed_deg])
        for tilt_deg in (0, 35)
        for server in (0, 1)
    ]
    equipment = equipment_of(server_m, [[*mounts.position_m[row], *rest] for row, *rest in every])
    links = {
        panel: set(np.flatnonzero(feasible & wanted[:, panel[3]]))
        for panel, feasible in zip(every, feasible_links(scene, equipment).T[2:], strict=True)
    }
    kept = list(zip(rows_kept, panels.bearing_deg, panels.tilt_deg, panels.server, strict=True))
    assert [sorted(links[panel]) for panel in kept] == [tasks.tolist() for tasks in found]
    for (mount, *_, server), tasks in links.items():
        rivals = [links[panel] for panel in kept if (panel[0], panel[3]) == (mount, server)]
        assert any(tasks <= rival for rival in [set(), *rivals])
