"""`cosim calibrate`: the forms of a drive test, bad input, and the files that it writes."""

import json

import numpy as np
import pytest

import cosim
from tests.calibration.drives import (
    FLOOR_DBM,
    KEYS,
    LOSSLESS_DBM,
    SERVERS,
    calibrate,
    censored,
    drive,
    write,
)
from tests.support import as_options

COLUMNS, *_ = drive(1500)
OPTIONS = as_options({key: json.dumps(value) for key, value in KEYS.items()})
NAMED = censored(COLUMNS) | {"server": np.array(["north", "<b>east", "Mast 7"])[COLUMNS["server"]]}


@pytest.fixture(scope="module")
def laws(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("drive"), censored(COLUMNS))
    return calibrate(path, floor_dbm=FLOOR_DBM)["laws"]


@pytest.mark.parametrize(
    "code", [-100, FLOOR_DBM, -999, "NaN", "-inf", "<-85", "no signal", 0, 127]
)
def test_each_way_of_writing_not_heard_gives_the_same_laws(tmp_path, laws, code):
    path = write(tmp_path, censored(COLUMNS, code))
    assert calibrate(path, floor_dbm=FLOOR_DBM)["laws"] == laws
    guessed = calibrate(path)
    assert guessed["floor_dbm"] == pytest.approx(FLOOR_DBM, abs=0.1)
    assert guessed["laws"]["blocked"] == pytest.approx(laws["blocked"], abs=0.2)
    assert "The receiver's floor is taken as" in guessed["warnings"][-1]


def test_a_code_that_is_given_as_the_floor_is_warned_of(tmp_path):
    result = calibrate(write(tmp_path, censored(COLUMNS, -120)), floor_dbm=-120)
    assert "Try --floor-dbm -84.9" in result["warnings"][0]


def test_losses_units_and_decimal_commas_give_the_same_laws(tmp_path, laws):
    levels, rest = censored(COLUMNS)["rssi_dbm"], {k: COLUMNS[k] for k in ("x", "y", "server")}
    losses = rest | {
        "Path loss (dB)": [level and round(LOSSLESS_DBM - level, 2) for level in levels]
    }
    assert calibrate(write(tmp_path, losses), floor_dbm=FLOOR_DBM)["laws"] == laws
    german = {
        name: [str(cell).replace(".", ",") for cell in cells]
        for name, cells in (
            rest | {"Pegel": [level and f"{level} dBm" for level in levels]}
        ).items()
    }
    path = write(tmp_path, german, delimiter=";")
    assert calibrate(path, floor_dbm=FLOOR_DBM, columns={"rssi": "Pegel"})["laws"] == laws


def test_servers_are_found_by_name(tmp_path, laws):
    path, numbers = write(tmp_path, NAMED), {"north": 0, "<b>east": 1, "Mast 7": 2}
    matched = calibrate(path, floor_dbm=FLOOR_DBM)
    assert matched["laws"] == laws
    assert (
        "'north' is server 0, 'Mast 7' is server 2, '<b>east' is server 1" in matched["warnings"][0]
    )
    given = calibrate(path, floor_dbm=FLOOR_DBM, servers=numbers)
    assert (given["laws"], given["warnings"]) == (laws, [])
    mounts = tmp_path / "mounts.csv"
    rows = (f"{x},{y},{z},{name}\n" for (x, y, z), name in zip(SERVERS, numbers, strict=True))
    mounts.write_text("x,y,height,name\n" + "".join(rows))
    keys = {"plan.existing_servers": [], "plan.mounts": mounts}
    assert calibrate(path, keys, floor_dbm=FLOOR_DBM)["laws"] == laws
    one = calibrate(path, floor_dbm=FLOOR_DBM, servers={"north": 0})
    assert one["readings"] == 1500 - one["left_out"] == (COLUMNS["server"] == 0).sum()


def test_the_command_writes_a_scenario_and_a_page_and_replaces_nothing(cli, tmp_path, laws):
    words = "calibrate", write(tmp_path, NAMED), *OPTIONS, "--floor-dbm", FLOOR_DBM
    result = json.loads(cli(*words, "--out", "new/fitted.yaml", "--json").out)
    scenario = cosim.load_scenario(tmp_path / "new/fitted.yaml")
    assert result["laws"] == scenario.street.laws == laws
    assert scenario.replaced("street", clear_law=None, blocked_law=None).model_dump() == (
        cosim.load_scenario(None, KEYS).model_dump()
    )
    page = (tmp_path / "new/fitted.html").read_text()
    assert f"{laws['blocked'][1]:.1f} ± " in page
    assert "&lt;b&gt;east" in page
    assert "<b>east" not in page

    assert "exists already" in cli(*words, "--out", "new/fitted.yaml").refusal
    again = cli(*words, "--out", "new/fitted.yaml", "--overwrite")
    assert f"σ {laws['clear'][2]:.1f} ± " in again.out
    (tmp_path / "mine.html").write_text("my page")
    assert "is not cosim's" in cli(*words, "--out", "mine.yaml", "--overwrite").refusal
    assert not (tmp_path / "mine.yaml").exists()


def test_the_result_serves_as_a_scenario(tmp_path, laws):
    result = calibrate(write(tmp_path, censored(COLUMNS)), floor_dbm=FLOOR_DBM)
    assert cosim.load_scenario(result).street.laws == laws


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"server": COLUMNS["server"] + 1}, [], "the server '3' is unknown"),
        ({"server": np.full(1500, "a")}, [], "Give each of 'a' its number with --servers"),
        ({"server": None}, [], "there is no column for server"),
        ({"rssi_dbm": None}, [], "no column for rssi_dbm or path_loss_db"),
        ({"rssi_dbm": -COLUMNS["rssi_dbm"]}, [], "line 2: rssi_dbm must be a level in dBm"),
        ({"rssi_dbm": ["strong"] * 1500}, [], "but is 'strong'"),
        ({"rssi_dbm": [""] * 1500}, [], "no reading was heard"),
        ({"x": COLUMNS["x"] + 9000}, [], "do not overlap the streets"),
        ({}, ["--floor-dbm", "92"], "--floor-dbm must be a level"),
        ({}, ["--servers", "0=7"], "has the servers 0 to 2"),
        ({}, ["--servers", "z=1"], "no reading has that server"),
        ({}, ["--columns", "level=x"], "'level' is not the role of a column"),
        ({}, ["--set", "plan.existing_servers=[]"], "needs the positions of the servers"),
        ({}, ["--out", "drive.csv"], "--out names a YAML file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, change, options, words):
    columns = {name: cells for name, cells in (COLUMNS | change).items() if cells is not None}
    assert words in cli("calibrate", write(tmp_path, columns), *OPTIONS, *options).refusal
    assert [file.name for file in tmp_path.iterdir()] == ["drive.csv"]
