"""Scenarios as people type them, and the file that one came from."""

import copy
import pickle

import pytest

import cosim
from cosim.config.loading import source_file

CLEAN = """
seed: 3
traffic: {vehicle_types: [Bus, "7"], speed_kmh: [30, 50.5]}
trace: {file: Data/T.csv, columns: {time: Sec}}
servers: {count: 2, capacity: [1, 2]}
search: {method: hill-climb, solver: matching}
street: {vehicle_shading: false, vehicle_sizes_m: {Bus: [12, 2.5, 3]}}
"""
TYPED = """
Seed: "3"
TRAFFIC: {Vehicle_Types: [Bus, "7"], speed_KMH: ["30", ' 50.5']}
Trace: {File: Data/T.csv, Columns: {Time: Sec}}
Servers: {Count: "2.0", capacity: ['1', 2]}
search: {method: Hill-Climb, solver: "MATCHING"}
street: {vehicle_shading: "False", Vehicle_Sizes_M: {Bus: ["12", 2.5, 3]}}
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, settings={}):  # noqa: B006
        (tmp_path / "own.yaml").write_text(text)
        return cosim.load_scenario(tmp_path / "own.yaml", settings)

    return from_text


def test_letter_case_and_quotes_mean_what_they_say(load):
    typed = load(TYPED)
    assert typed == load(CLEAN)
    assert typed.traffic.vehicle_types == ["Bus", "7"] and typed.trace.columns == {"time": "Sec"}
    assert list(typed.street.vehicle_sizes_m) == ["Bus"] and typed.trace.file.endswith("Data/T.csv")


def test_overrides_in_another_case_replace_the_files_keys(load):
    settings = {
        "SERVERS.capacity": "5",
        "Site": {"Lon_Deg": "11", "LAT_DEG": 48},
        "Trace.Columns.ID": "Car",
        "Street.Vehicle_Sizes_M.Van": [6, 2, 2],
    }
    scenario = load(TYPED + "Site: {X_m: 1, Y_m: 2}", settings)
    assert (scenario.servers.capacity, scenario.site.lon_deg, scenario.site.x_m) == (5, 11, None)
    assert scenario.trace.columns == {"time": "Sec", "id": "Car"}
    assert list(scenario.street.vehicle_sizes_m) == ["Bus", "Van"]
    assert cosim.load_scenario("Highway") == cosim.load_scenario("highway")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed: 1\nSeed: 2", "'seed' is given twice"),
        ("seed: 1\nRIS:\n  Rows: '0'", "line 3: ris.rows: must be at least 1"),
        ("task: {deadline_s: '0,1'}", "must be a number, but is '0,1'"),
        ("task: {deadline_s: 'true'}", "must be a number"),
        ("ris:\n\trows: 3", "line 2 has a tab"),
        ("ris:\n  rows:\t3", "line 2 has a tab"),
        ("ris:\n  rows: 3\n\tcolumns: 3", "line 3 has a tab"),
        ("ris:\n  rows: 3\t# few", "line 2 has a tab"),
    ],
)
def test_what_cannot_be_meant_is_refused(text, words, load):
    with pytest.raises(cosim.InputError, match=words):
        load(text)


def test_a_scenario_remembers_its_file_and_is_otherwise_the_same(load, tmp_path):
    scenario, plain = load("seed: 3"), cosim.load_scenario(None, {"seed": 3})
    for later in (
        scenario,
        cosim.load_scenario(scenario, {"ris.rows": 3}),
        scenario.replaced("ris", rows=3),
        copy.deepcopy(scenario),
    ):
        assert source_file(later) == tmp_path / "own.yaml"
    assert source_file(plain) is None and source_file(cosim.load_scenario("urban")) is None
    assert scenario == plain and scenario.model_dump() == plain.model_dump()
    assert pickle.loads(pickle.dumps(scenario)) == plain and b"own.yaml" not in pickle.dumps(
        scenario
    )
