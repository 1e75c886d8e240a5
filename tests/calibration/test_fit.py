"""The fitted laws, their intervals, and the warnings about doubtful readings."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

from cosim.calibration.censored_fit import fit_censored
from tests.calibration.drives import (
    FLOOR_DBM,
    LAWS,
    LOSSLESS_DBM,
    SERVERS,
    calibrate,
    censored,
    drive,
    mean_db,
    write,
)


@pytest.mark.parametrize("seed", range(3))
def test_both_laws_are_recovered_although_a_third_was_not_heard(tmp_path, seed):
    columns, blocked, _ = drive(7000, seed=seed)
    result = calibrate(write(tmp_path, censored(columns)), floor_dbm=FLOOR_DBM)
    assert result["heard"] == (columns["rssi_dbm"] > FLOOR_DBM).sum() < 7000 * 2 / 3
    assert result["fits"]["blocked"]["readings"] == blocked.sum()
    for kind, law in LAWS.items():
        found = result["laws"][kind]
        assert mean_db(found, [50, 300]) == pytest.approx(mean_db(law, [50, 300]), abs=1.5)
        assert found[2] == pytest.approx(law[2], abs=0.5)
    assert result["rmse_db"]["after"] < result["rmse_db"]["held_out"] + 0.05
    assert result["heard_as_predicted"]["held_out"] > result["heard_as_predicted"]["before"]
    assert result["warnings"] == []


def test_the_errors_are_those_of_the_heard_readings(tmp_path):
    columns, blocked, distance_m = drive(2000)
    result = calibrate(write(tmp_path, censored(columns)), floor_dbm=FLOOR_DBM)
    heard, lg_f = columns["rssi_dbm"] > FLOOR_DBM, np.log10(5.9)
    table = {"clear": (38.77 + 18.2 * lg_f, 16.7), "blocked": (36.85 + 18.9 * lg_f, 30)}
    for name, laws in (("before", table), ("after", result["laws"])):
        means_db = (mean_db(laws[kind], distance_m) for kind in ("blocked", "clear"))
        error_db = LOSSLESS_DBM - columns["rssi_dbm"] - np.where(blocked, *means_db)
        expected_db = np.sqrt(np.mean(error_db[heard] ** 2))
        assert result["rmse_db"][name] == pytest.approx(expected_db, abs=1e-3)
    covered_m = distance_m[heard & blocked]
    assert result["fits"]["blocked"]["distance_m"] == pytest.approx(
        [covered_m.min(), covered_m.max()], abs=0.06
    )


def sample(random, stretch_sigma_db):
    """Forty stretches of 15 readings, which share a part of their shadowing."""
    stretch = np.repeat(np.arange(40), 15)
    design = np.c_[np.ones(600), random.uniform(1, 2.7, 40)[stretch] + random.normal(0, 0.02, 600)]
    loss_db = design @ [50, 25] + random.normal(0, 4, 600)
    loss_db += random.normal(0, stretch_sigma_db, 40)[stretch]
    return design, np.minimum(loss_db, 102), loss_db < 102, stretch


def test_the_estimate_is_the_maximum_of_the_likelihood():
    design, loss_db, heard, stretch = sample(np.random.default_rng(0), 3)

    def cost(law):
        normal = stats.norm(design @ law[:2], law[2])
        return -np.where(heard, normal.logpdf(loss_db), normal.logsf(loss_db)).sum()

    best = optimize.minimize(cost, [50, 25, 5], method="Nelder-Mead", options={"xatol": 1e-5}).x
    assert fit_censored(design, loss_db, heard, stretch).value == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("stretch_sigma_db", [0, 4])
def test_the_intervals_hold_the_true_law_also_with_correlated_shadowing(stretch_sigma_db):
    random, true = np.random.default_rng(1), [50, 25, np.hypot(4, stretch_sigma_db)]
    fits = [fit_censored(*sample(random, stretch_sigma_db)) for _ in range(300)]
    covered = np.mean([abs(value - true) <= half_width for value, half_width in fits], axis=0)
    assert all(0.92 < share < 0.995 for share in covered), covered


def test_an_error_of_one_stretch_shows_when_that_stretch_is_held_out(tmp_path):
    columns, blocked, _ = drive(7000, {"clear": (47, 22, 1), "blocked": (45, 33, 1)})
    square = columns["x"] // 50 * 100 + columns["y"] // 50
    kept = np.unique(square[blocked])[[10, 30, 50]]
    rows = blocked & (columns["server"] == 0) & np.isin(square, kept)
    columns["rssi_dbm"] += 12 * (square == kept[0])
    error_db = calibrate(write(tmp_path, columns, rows))["rmse_db"]
    assert error_db["held_out"] > 1.3 * error_db["after"]


def test_a_law_with_too_little_data_keeps_its_slope_or_stays(tmp_path):
    columns, blocked, distance_m = drive()
    few = np.flatnonzero(blocked)[:10]
    ring = np.flatnonzero(~blocked & (distance_m > 100) & (distance_m < 160))
    path = write(tmp_path, columns, np.append(few, ring))
    result = calibrate(path)
    assert result["laws"]["blocked"] is None
    assert result["laws"]["clear"][1] == 16.7
    expected_db = mean_db(LAWS["clear"], 130)
    assert mean_db(result["laws"]["clear"], 130) == pytest.approx(expected_db, abs=1)
    assert result["fits"]["clear"]["interval_95"][1] is None
    assert "clear law keeps its slope of 16.7 dB a decade, because its readings span too" in str(
        result["warnings"]
    )
    assert "blocked law stays as it was, because too few" in str(result["warnings"])
    earlier = calibrate(path, {"street.blocked_law": [50, 31, 7], "street.clear_law": [40, 25, 3]})
    assert (earlier["laws"]["blocked"], earlier["laws"]["clear"][1]) == ([50, 31, 7], 25)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ((30, 20, 4), "stronger than free space"),
        ((95, 0, 5), "do not fall with distance"),
        ((125, -12, 5), "do not fall with distance"),
        ((47, 22, 0), "follow a formula with almost no scatter"),
    ],
)
def test_readings_that_no_street_gives_are_warned_of(tmp_path, law, words):
    columns, *_ = drive(3000, LAWS | {"clear": law})
    result = calibrate(write(tmp_path, columns))
    assert [words in warning and "clear" in warning for warning in result["warnings"]] == [True]
    assert result["laws"]["clear"][1] > 0


def test_a_formula_that_is_not_a_straight_line_is_recognised_too(tmp_path):
    columns, _, distance_m = drive(2000)
    columns["rssi_dbm"] = (-50 - 0.08 * distance_m - 3 * columns["server"]).round()
    assert "follow a formula" in str(calibrate(write(tmp_path, columns))["warnings"])


def test_a_log_without_its_unheard_readings_is_warned_of(tmp_path):
    columns, *_ = drive()
    result = calibrate(write(tmp_path, columns, columns["rssi_dbm"] > FLOOR_DBM))
    assert "If the log leaves out what was not heard" in str(result["warnings"])


def test_a_server_with_another_power_is_named(tmp_path):
    columns, *_ = drive(3000)
    columns["rssi_dbm"] -= 12 * (columns["server"] == 1)
    warnings = calibrate(write(tmp_path, columns))["warnings"]
    assert re.search(r"the server '1' are about (9|1\d) dB weaker", str(warnings))


def test_the_loss_in_trees_is_not_counted_into_the_clear_law(tmp_path):
    columns, blocked, _ = drive(4000)
    bare = calibrate(write(tmp_path, columns))["laws"]
    # Each leg leaves a crown of 5 m radius that starts on the ground, or ends in it.
    trees = tmp_path / "trees.csv"
    trees.write_text("x,y,height,crown\n" + "".join(f"{x},{y},20,10\n" for x, y, _ in SERVERS[:1]))
    ground_m = np.hypot(columns["x"] - SERVERS[0][0], columns["y"] - SERVERS[0][1])
    depth_m = np.minimum(5 / ground_m, 1) * np.hypot(ground_m, 4.4)
    columns["rssi_dbm"] -= 0.45 * 5.9**0.284 * depth_m * (~blocked & (columns["server"] == 0))
    path = write(tmp_path, columns)
    among_trees = calibrate(path, {"trees.files": trees, "trees.crown_base_m": 0})["laws"]
    assert among_trees["clear"] == pytest.approx(bare["clear"], abs=0.1)
    assert calibrate(path)["laws"]["clear"] != pytest.approx(bare["clear"], abs=0.5)
