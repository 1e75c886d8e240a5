"""The metres of foliage on a leg, and their loss."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.propagation.foliage import Crowns, foliage_loss_db
from optimizer.propagation.plain import sampled_foliage_m

SAMPLES = 20_000


def crowns_of(rows, base_m=3.0):
    rows = np.array(rows, dtype=float).reshape(-1, 4)
    return Crowns.of(rows[:, :2], rows[:, 2], rows[:, 3], base_m)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), count=st.integers(1, 60), on_a_lattice=st.booleans())
def test_depth_equals_dense_sampling_among_overlapping_crowns(seed, count, on_a_lattice):
    random = np.random.default_rng(seed)
    rows = random.uniform([0, 0, 1, 1], [70, 70, 25, 20], (count, 4))
    start_m, end_m = random.uniform([-30, -30, 0], [100, 100, 22], (2, 12, 3))
    if on_a_lattice:  # Legs then run along the borders of tiles, and crowns coincide.
        rows[:, :3] = np.ceil(rows[:, :3] / 8) * 8
        start_m[:, :2], end_m[:, :2] = start_m[:, :2] // 8 * 8, end_m[:, :2] // 8 * 8
    end_m[0, :2], end_m[1, 2], end_m[2, 0] = start_m[0, :2], start_m[1, 2], start_m[2, 0]
    crowns = crowns_of(rows)
    depth_m = crowns.depth_m(start_m, end_m)
    for start, end, found_m in zip(start_m, end_m, depth_m, strict=True):
        step_m = np.linalg.norm(end - start) / SAMPLES
        expected_m = sampled_foliage_m(rows, 3.0, start, end, SAMPLES)
        assert found_m == pytest.approx(expected_m, abs=5 * step_m)
    assert crowns.depth_m(end_m, start_m) == pytest.approx(depth_m, abs=1e-9)


@pytest.mark.parametrize(
    ("rows", "start_m", "end_m", "expected_m"),
    [
        ([(50, 0, 10, 12)], (0, 0, 5), (100, 0, 5), 10),
        ([(50, 3, 10, 12)], (0, 0, 5), (100, 0, 5), 8),
        ([(50, 0, 10, 12), (54, 0, 10, 12), (51, 0, 2, 12)], (0, 0, 5), (100, 0, 5), 14),
        ([(50, 0, 10, 12)], (0, 0, 2), (100, 0, 2), 0),
        ([(50, 0, 10, 12)], (0, 0, 13), (100, 0, 13), 0),
        ([(50, 0, 10, 12)], (50, 0, 0), (50, 0, 20), 9),
        ([(50, 0, 10, 12)], (50, 0, 5), (50, 0, 5), 0),
        ([(50, 0, 10, 2.5)], (0, 0, 0), (100, 0, 5), 0),
        ([], (0, 0, 5), (100, 0, 5), 0),
    ],
)
def test_depth_in_cases_that_can_be_worked_out_by_hand(rows, start_m, end_m, expected_m):
    assert crowns_of(rows).depth_m(start_m, end_m) == pytest.approx([expected_m])


def test_loss_is_weissbergers():
    assert foliage_loss_db(np.array([0.0, 10]), 5.9) == pytest.approx([0, 7.4], abs=0.06)
    assert foliage_loss_db(np.array([10.0]), 28) == pytest.approx([11.6], abs=0.05)
    at_1_ghz_db = foliage_loss_db(np.array([100.0, 400, 900]), 1)
    assert at_1_ghz_db == pytest.approx([19.95, 45.07, 45.07], abs=0.01)
