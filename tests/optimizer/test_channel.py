import math

import numpy as np
import pytest
from hypothesis import given

from optimizer.channel.legs import leg_gain, legs_at
from optimizer.links.plain import clear_snr
from tests.optimizer.problems import default_radio, random_problem, seeds


def snr_by_elements(problem, vehicle_m, server_m, height_m, tilt_deg):
    """Adds the field of each element at its own place in space, with exact path lengths."""
    radio, panel, tilt = problem.radio, problem.radio.panel, math.radians(tilt_deg)
    wavelength_m = 299_792_458 / radio.frequency_hz
    side_m = panel.element_side_wavelengths * wavelength_m
    normal, up = np.array([[0, np.cos(tilt), -np.sin(tilt)], [0, np.sin(tilt), np.cos(tilt)]])
    row, column = np.indices((panel.rows, panel.columns)).reshape(2, -1, 1)
    elements_m = (0, 0, height_m) + side_m * (
        (row - (panel.rows - 1) / 2) * up + (column - (panel.columns - 1) / 2) * np.array([1, 0, 0])
    )
    field = np.ones(len(elements_m), dtype=complex)
    for end_m in (vehicle_m, server_m):
        length_m = np.linalg.norm(end_m - elements_m, axis=1)
        cosine = np.maximum((end_m - elements_m) @ normal / length_m, 0)
        field *= np.sqrt(cosine**3 / length_m**radio.path_loss_exponent)
        if not panel.steered:
            field *= np.exp(-2j * np.pi * length_m / wavelength_m)
    gains = radio.tx_power_w * radio.antenna_gain * panel.element_gain / radio.noise_w
    return gains * side_m**2 * wavelength_m**2 / (64 * np.pi**3) * abs(field.sum()) ** 2


def both_ways(problem, placement):
    formula = clear_snr(problem, legs_at(problem, np.array([placement], dtype=float)))[0]
    cells = range(0, problem.cell_count, 1 + problem.radio.panel.rows // 4)
    direct = [
        [
            snr_by_elements(problem, problem.points_m[c], s, *placement)
            for s in problem.servers.position_m
        ]
        for c in cells
    ]
    return formula[cells], np.array(direct)


def test_steered_formula_agrees_with_a_sum_over_40000_elements(recorded_case):
    formula, direct = both_ways(recorded_case().problem, (62, 72))
    assert direct.min() > 0
    np.testing.assert_allclose(formula, direct, rtol=1e-3)


def test_uniform_formula_agrees_with_a_sum_over_the_elements(recorded_case):
    # The formula is for the far field, hence a small panel. Unequal sides tell the axes apart.
    panel = {"ris.rows": 7, "ris.columns": 12}
    formula, direct = both_ways(recorded_case({**panel, "ris.phases": "uniform"}).problem, (62, 72))
    steered, _ = both_ways(recorded_case(panel).problem, (62, 72))
    assert (direct / steered).min() < 0.01 and (direct / steered).max() > 0.3
    np.testing.assert_allclose(formula / steered, direct / steered, atol=2e-3)


@pytest.mark.parametrize(
    ("point_m", "placement", "gain"),
    [
        ((0, 10, 0), (10, 45), 1 / 200),  # on the normal
        ((0, 30, 40), (0, 0), 0.6**3 / 2500),  # above the panel
        ((0, 30, 40), (0, 60), 0),  # above a panel that looks down
        ((0, -30, 0), (40, 0), 0),  # behind
        ((0, -30, 0), (40, 90), 0.8**3 / 2500),  # behind, but under a panel that faces the ground
    ],
)
def test_leg_gain(point_m, placement, gain):
    found = leg_gain(np.array([point_m], dtype=float), np.array([placement], dtype=float), 2)
    assert found[0, 0] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("environment", "a1", "a2"),
    [
        ("paper", 11.95, 0.136),
        ("suburban", 4.88, 0.43),
        ("urban", 9.61, 0.16),
        ("dense-urban", 12.08, 0.11),
        ("high-rise", 27.23, 0.08),
    ],
)
def test_los_probability_at_45_degrees(environment, a1, a2):
    los = default_radio(radio={"environment": environment}).los
    chance = los.probability(np.array([[30.0, 40, 6]]), np.array([56.0]))[0, 0]
    assert chance == pytest.approx(1 / (1 + a1 * math.exp(-a2 * (45 - a1))))


@given(seeds)
def test_a_batch_gives_what_each_placement_gives_alone(seed):
    rng = np.random.default_rng(seed)
    problem, placements = random_problem(rng), rng.integers(0, 4, (6, 2)) * 30.0
    alone = [legs_at(problem, placement[None]).gain[0] for placement in placements]
    np.testing.assert_allclose(legs_at(problem, placements).gain, alone, rtol=1e-13)
