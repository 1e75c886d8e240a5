import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from optimizer.propagation.buildings import Buildings
from optimizer.propagation.vehicle_boxes import Boxes
from optimizer.street.link_budget import link_budget, upload_times_s
from optimizer.street.links import feasible_links, link_probabilities
from optimizer.street.scene import Scene
from tests.optimizer.street.scenes import (
    RADIO,
    TASK_BITS,
    TOWN,
    equipment_of,
    instances_of,
    town,
    town_steps,
)
from tests.support import json_lines


def parked_car(wall=False, lorry=False, **radio):
    """At the origin, with perhaps something in the way to the east."""
    instances = instances_of(np.zeros((1, 1, 4)), np.array([1]), 0.1)
    buildings = Buildings.of([shapely.box(-9, 50, 9, 60), shapely.box(4, -1, 5, 1)], [9, 9 * wall])
    size_m = np.array([[5, 2, 2], [10, 2.5, 4 * lorry]])
    front_m = np.array([[0.0, 0], [3, 5]])
    boxes = Boxes(front_m, np.zeros(2), size_m, np.array([0, 2]), np.array([0]))
    return Scene(instances, buildings, boxes, replace(RADIO, **radio), TASK_BITS, 0.75)


@pytest.mark.parametrize(
    ("environment", "wall", "losses_db", "sigma_db"),
    [  # as ns-3 computes them at 5 GHz
        ("urban", False, [68.1913, 84.8913, 101.5913], 3),
        ("highway", False, [66.3794, 86.3794, 106.3794], 3),
        ("urban", True, [80.0605, 110.0605, 140.0605], 4),
    ],
)
def test_direct_losses(environment, wall, losses_db, sigma_db):
    scene = parked_car(wall, frequency_ghz=5, environment=environment)
    equipment = equipment_of([[10, 0, 1.6], [100, 0, 1.6], [1000, 0, 1.6], [1001, 0, 1.6]])
    for path, loss_db in enumerate([*losses_db, math.inf]):
        budget = link_budget(scene, equipment, 0, path)
        assert budget.stays.path_loss_db == pytest.approx([loss_db], abs=1e-4)
        assert budget.stays.snr_db == pytest.approx([140 - loss_db], abs=1e-4)
        assert budget.stays.sigma_db.tolist() == [sigma_db]
        assert (budget.stay_building, budget.box) == ([1 if wall else None], None)


@pytest.mark.parametrize(
    ("server_m", "wall", "blockage_db", "sigma_db"),
    [
        ([100, 0, 4], False, 5, 5),
        ([1000, 0, 4.5], False, 9, 5),
        ([100, 0, 3.9], False, 9, 5.4083),  # Both antennas are below the lorry's roof.
        ([1000, 0, 1.6], False, 13, 5.4083),
        ([100, 0, 1.6], True, 0, 4),
    ],
)
def test_a_lorry_adds_to_a_leg_that_no_building_blocks(server_m, wall, blockage_db, sigma_db):
    budget = link_budget(parked_car(wall, lorry=True, range_m=2000), equipment_of([server_m]), 0, 0)
    assert budget.box == 1
    assert budget.stays.blockage_db == pytest.approx([blockage_db], abs=1e-3)
    assert budget.stays.sigma_db == pytest.approx([sigma_db], abs=1e-4)


@pytest.mark.parametrize(("height_m", "box", "blockage_db"), [(2, 1, 9), (3, 2, 9), (4.2, 1, 5)])
@pytest.mark.parametrize("path", [0, 1], ids=["direct", "by a panel"])
def test_of_several_vehicles_one_taller_than_both_ends_decides(height_m, box, blockage_db, path):
    size_m = np.array([[5, 2, 1.5], [10, 2, 2.5], [10, 2, 4]])  # its own, a van and a lorry
    front_m = np.array([[0.0, 0], [5, 5], [30, 5]])
    boxes = Boxes(front_m, np.zeros(3), size_m, np.array([0, 3]), np.array([0]))
    equipment = equipment_of([[100, 0, height_m]], [[110, 0, height_m, 270, 0, 0]])
    budget = link_budget(replace(parked_car(), boxes=boxes), equipment, 0, path)
    assert (budget.box, budget.stays.blockage_db.tolist()) == (box, [blockage_db])
    assert budget.stays.sigma_db == pytest.approx([math.hypot(3, 4.5 if blockage_db == 9 else 4)])


def test_a_panel_is_an_aperture():
    # 1 m², with legs of 20 m head-on and 50 m at 60°: 0.5 / 8 · 0.5 / (16 π² · 400 · 2500).
    scene = parked_car(frequency_ghz=0.299792458, panel_rows=5, panel_columns=5)
    server = [5, -50 * math.sin(math.pi / 3), 1.6]
    panels = [[-20, 0, 1.6, 90, 0, 0], [-20, 0, 1.6, 10, 0, 0], [0, 70, 1.6, 180, 0, 0]]
    equipment = equipment_of([server], panels)
    facing, turned, hidden = (link_budget(scene, equipment, 0, path) for path in (1, 2, 3))
    assert facing.stays.path_loss_db == pytest.approx([97.036], abs=1e-3)
    assert (facing.server_leg.distance_m, facing.server_leg.angle_deg) == pytest.approx((50, 60))
    assert (facing.feasible, facing.server_leg.building) == (True, None)
    assert (turned.server_leg.angle_deg, turned.probability) == (pytest.approx(140), 0)
    assert (hidden.server_leg.building, hidden.stay_building, hidden.feasible) == (0, [0], False)


def test_an_upload_takes_its_bits_over_its_rate():
    scene, equipment = parked_car(frequency_ghz=5), equipment_of([[100, 0, 1.6]])
    expected_s = TASK_BITS / (20e6 * math.log2(1 + 10 ** ((140 - 84.8913 - 3 * 2) / 10)))
    budget = link_budget(scene, equipment, 0, 0)
    assert budget.upload_time_s(2) == pytest.approx(expected_s, rel=1e-5)
    assert budget.upload_time_s(budget.largest_z - 1e-6) == pytest.approx(0.1)
    assert budget.upload_time_s(budget.largest_z + 1e-6) is None


def test_the_towns_probabilities():
    scene, equipment = town(json_lines(TOWN / "scores.jsonl")[1]["set"])
    probability = link_probabilities(scene, equipment)
    lines = json_lines(TOWN / "links.jsonl")
    assert [line["vehicle"] for line in lines] == sorted(town_steps()[100])
    expected = np.array([line["direct"] + line["by_panel"] for line in lines])
    assert probability[: len(lines)] == pytest.approx(expected, abs=1e-5)

    feasible = feasible_links(scene, equipment)
    assert np.array_equal(feasible, probability >= 0.75)
    task, path = np.indices(feasible.shape).reshape(2, -1)
    times_s = upload_times_s(scene, equipment, task, path, scene.required_z[task])
    assert np.array_equal(times_s <= 0.1, feasible.ravel())
    assert not feasible_links(replace(scene, min_probability=1), equipment).any()
