import re

import pytest

import cosim
from tests.support import TRACE_KEYS, TRACES, as_options


@pytest.fixture(autouse=True)
def sumo_must_not_start(monkeypatch):
    monkeypatch.setattr("subprocess.Popen.__init__", lambda *_, **__: pytest.fail("SUMO started"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set servers.cuont=3", "unknown key 'servers.cuont'; did you mean servers.count?"),
        ("--set plan.target=0.8", "did you mean plan.target_share?"),
        ("--set radio.deadline_s=1", "did you mean task.deadline_s?"),
        ("--set servers.count=many", "servers.count: must be a whole number, but is 'many'"),
        ("--set servers.count=true", "servers.count: must be a whole number"),
        ("--set servers.count=2.5", "servers.count: must be a whole number"),
        ("--set task.deadline_s=-1", "task.deadline_s: must be above 0, but is -1"),
        ("--set task.deadline_s=0,1", "task.deadline_s: must be a number, but is '0,1'"),
        ("--set radio.tx_power_dbm=.nan", "radio.tx_power_dbm: must be finite"),
        ("--set road_grid.cell_m=1e999", "road_grid.cell_m: must be finite"),
        ("--set ris.height_m=[90,0]", "ris.height_m: the range is reversed; write [0, 90]"),
        ("--set servers.capacity=[1,2]", "capacity lists 2 values for 4 servers"),
        ("--set servers.count", "--set takes KEY=VALUE"),
        ("--at 62", "--at takes the numbers HEIGHT,TILT"),
        ("--at 62,nan", "--at takes the numbers HEIGHT,TILT"),
        ("--at 62,95", "search.at: must be at most 90"),
        ("--site 1", "--site takes the numbers X,Y[,BEARING]"),
        ("--site-lonlat 11,48", "has no map projection"),
        ("--search best", "'hill-climb', 'grid', 'genetic' or 'exact'"),
        ("--search exact --set ris.phases=uniform", "the exact search needs ris.phases: steered"),
        ("--shared-phases --set ris.phases=uniform", "ris.phases must be steered"),
        ("--backend sumo", "--backend must be traci or libsumo"),
        ("--scenario higway", "did you mean highway?"),
        ("--scenario missing.yaml", "missing.yaml: no such file"),
        ("--scenario missing.sumocfg", "missing.sumocfg: no such file"),
        # The stated limits.
        ("--set sampling.instances=100001", "must be at most 100,000"),
        ("--set servers.count=65", "must be at most 64"),
        ("--set task.deadline_s=20", "the limit of 256 cells"),
        ("--set search.height_step_m=0.001", "the limit is 1,000,000"),
        ("--set sampling.interval_s=1e6", "the limit of 10,000,000 vehicles"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(options, words, cli, tmp_path):
    assert words in cli("run", *options.split()).refusal
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("task:\n  deadline: 1\n", "line 2: unknown key 'task.deadline'"),
        ("seed: 1\nris:\n  tilt_deg: [5, 1]\n", "line 3: ris.tilt_deg: the range is reversed"),
        ("seed: 1\nseed: 2\n", "line 2: the key 'seed' is given twice"),
        ("ris:\n\trows: 3\n", "line 2: not valid YAML"),
        ("a: &x [1]\nb: [*x, *x]\n", "line 2: YAML aliases are not accepted"),
        ("seed: !!int 3\n", "line 1: YAML tags are not accepted"),
        ("seed: " + "[" * 99, "nested more than 16"),
        ("#" * 300_000, "at most 262,144 bytes"),
        ("- 1\n", "expected sections of keys"),
        ("", "holds no keys"),
        ("seed: 1\n# \x01\n", "line 2: not YAML text"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_its_line(text, words, cli, tmp_path):
    (tmp_path / "own.yaml").write_text(text)
    message = cli("run", "--scenario", "own.yaml").refusal
    assert message.startswith("error: own.yaml") and words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>', "XML entities"),
        ("time,id,x,y\n" + "1" * (3 << 20), "line 2: longer than the limit of 1 MB"),
        ("", "the file is empty"),
        ("PK\x03\x04", "save the table as CSV"),
        ("<routes><vehicle id='a'/></routes>", "not an FCD trace"),
    ],
    ids=range(5),
)
def test_a_trace_past_a_limit_or_of_another_kind_is_refused(content, words, cli, tmp_path):
    (tmp_path / "trace").write_text(content)
    assert words in cli("replay", "trace").refusal


def test_too_many_stays_in_a_trace(cli):
    keys = {**TRACE_KEYS, "road_grid.cell_m": 0.01, "task.deadline_s": 1}
    assert (
        "the limit of 256 cells" in cli("replay", TRACES / "plain.xml", *as_options(keys)).refusal
    )


def test_a_site_without_traffic_says_where_the_traffic_is(cli):
    message = cli("replay", TRACES / "plain.xml", "--site", "5000,5000,0").refusal
    assert re.search(r"there is traffic at x -9\d to 9\d, y -2 to 2", message)
    _, y_m, bearing_deg = map(float, re.search(r"try --site=(.*?);", message)[1].split(","))
    assert abs(y_m) > 5 and bearing_deg == (0 if y_m < 0 else 180)  # off the road, and facing it


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_as_people_save_it(encoding, tmp_path):
    text = "# 45° café\nseed: 010\nservers:\ntask: {size_bits: 1e6}\nris: {rows: 50.0}\n"
    (path := tmp_path / "own.yaml").write_text(text, encoding=encoding, newline="\r\n")
    scenario = cosim.load_scenario(path)
    assert (scenario.seed, scenario.task.size_bits, scenario.ris.rows) == (10, 1_000_000, 50)


def test_init_writes_the_scenario_and_keeps_an_edited_one(cli, tmp_path):
    assert cli("init", "--scenario", "highway").status == 0
    written = cosim.load_scenario(tmp_path / "scenario.yaml")
    assert written.model_dump() == cosim.load_scenario("highway").model_dump()
    assert "exists already" in cli("init").refusal
    assert cosim.load_scenario(tmp_path / "scenario.yaml").traffic.speed_kmh == (80, 130)


def test_files_are_relative_to_the_scenario(tmp_path):
    (path := tmp_path / "own.yaml").write_text("trace: {file: data/t.csv}")
    assert cosim.load_scenario(path).trace.file == str(tmp_path / "data" / "t.csv")


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ('{"plan.area": [0, 0, 5, 6]}', None),
        ('{"plan.area": [9, 0, 5, 6]}', "own.yaml, line 1: plan.area: is empty or reversed"),
        ('{"area": []}', "lists.json: has no value for plan.area"),
        ("[", "lists.json, line 1: not valid JSON"),
        (None, "lists.json: no such file"),
    ],
)
def test_a_long_value_is_taken_from_beside_the_scenario(stored, words, tmp_path):
    (path := tmp_path / "own.yaml").write_text("plan: {area: {file: lists.json}}")
    if stored:
        (tmp_path / "lists.json").write_text(stored, encoding="utf-8-sig")
    if words:
        with pytest.raises(cosim.InputError, match=words):
            cosim.load_scenario(path)
    else:
        assert cosim.load_scenario(path).plan.area == (0, 0, 5, 6)


def test_keys_in_place_of_a_scenario_are_sent_to_their_place():
    with pytest.raises(cosim.InputError, match="keys go second"):
        cosim.load_scenario({"servers.count": 6})


def test_the_help_leads_to_both_jobs(cli):
    opening = cli("--help").out.partition("Options:")[0]
    assert "cosim run --scenario highway" in opening and "cosim plan --radio nr-v2x" in opening


def test_a_results_folder_is_no_scenario_and_says_what_is(tmp_path):
    (tmp_path / "scenario.yaml").write_text("seed: 3")
    with pytest.raises(cosim.InputError, match=r"give its scenario.yaml, or .* cosim.load_result"):
        cosim.load_scenario(tmp_path)
