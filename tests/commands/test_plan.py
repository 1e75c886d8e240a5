import gzip
import json
import math
import shutil
import signal

import pytest

import cosim
from cosim.planning import case
from cosim.planning.folder import is_plan, open_plan
from tests.planning.town import QUICK, TOWN, plan_of, words
from tests.support import is_gone, start, sumo_children, table, totals, wait_for


def answer(result):
    """All but what says where the inputs came from."""
    return {name: value for name, value in result.items() if name not in ("versions", "warnings")}


@pytest.mark.parametrize("listed", [True, False], ids=["listed", "generated"])
def test_a_moved_folder_gives_the_same_result_without_its_inputs(cli, tmp_path, listed):
    inputs = shutil.copytree(TOWN, tmp_path / "inputs")
    rows = (inputs / "mounts.csv").read_text().splitlines()
    (inputs / "mounts.csv").write_text(
        "\n".join([f"{rows[0]},name", *(f"{r},=1+1" for r in rows[1:])])
    )
    mounts = ("--mounts", inputs / "mounts.csv") if listed else ("--set", "plan.mount_spacing_m=60")
    first = json.loads(cli(*words(inputs), *mounts, "--out", "first", "--json").out)
    shutil.rmtree(inputs)
    moved = (tmp_path / "first").rename(tmp_path / "elsewhere")
    assert json.loads((moved / "result.json").read_text()) == first
    lost = cli("plan", "--scenario", moved / "scenario.yaml").refusal
    assert "town.fcd.xml.gz: no such file" in lost and str(moved / "trace.fcd.xml.gz") in lost
    stored = "--scenario", moved / "scenario.yaml", "--trace", moved / "trace.fcd.xml.gz"
    assert json.loads(cli("plan", *stored, "--no-report", "--out", "second", "--json").out) == first
    for name in ("plan.csv", "assignments.csv", "used-mounts.csv"):
        assert (moved / name).read_bytes() == (tmp_path / "second" / name).read_bytes()

    items, tasks = table(moved / "plan.csv"), table(moved / "assignments.csv")
    assert [row["kind"] for row in items] == ["server"] * 2 + ["panel"] * 3
    assert {row["name"] for row in items} == ({"'=1+1"} if listed else {""})
    assert (len(tasks), sum(row["status"] == "assigned" for row in tasks)) == totals(first)
    assert sum(row["panel"] == "0" for row in tasks) == first["panels"][0]["assigned"]

    fixed = cosim.load_scenario(open_plan(moved), {"trace.file": moved / "trace.fcd.xml.gz"})
    again = cosim.plan(fixed)
    assert is_plan(moved) and totals(again) == totals(first)
    assert all(item["existing"] for item in again["servers"] + again["panels"])


def test_traci_and_sumos_own_trace_agree(sumo_fcd):
    """SUMO knows the sizes and the polygons that the trace has to be given."""
    keys = {key: value for key, value in QUICK.items() if key != "street.vehicle_sizes_m"}
    stepped = cosim.plan(cosim.load_scenario(TOWN / "town.sumocfg", keys))
    recorded = plan_of(QUICK, {"trace.file": sumo_fcd(TOWN / "town.sumocfg", "--end", 125)})
    assert answer(stepped) == answer(recorded)
    assert stepped["buildings"]["count"] == (TOWN / "town.poly.xml").read_text().count('"building"')


def test_one_thread_and_two_agree(tmp_path):
    runs = [
        start(
            *words(), "--json", "--out", threads, cwd=tmp_path, env={"NUMBA_NUM_THREADS": threads}
        )
        for threads in "12"
    ]
    one, two = (json.loads(run.communicate()[0]) for run in runs)
    assert one == two and len(one["panels"]) == 3


def test_with_no_argument_it_plans_the_town(cli, tmp_path):
    outcome = cli("plan", "--set", "sampling.instances=4", "--validate")
    assert outcome.status == 0, outcome.err
    (folder,) = (tmp_path / "runs").iterdir()
    result = json.loads((folder / "result.json").read_text())
    assert (len(result["servers"]), len(result["panels"])) == (4, 8)
    assert result["direct_only"]["assigned"] < result["assigned"] < result["vehicles"]
    assert result["validation"]["vehicles"] != result["vehicles"]
    assert result["origin"]["made_up_traffic"] and result["servers"][0]["street"]
    assert b'type="lorry"' in gzip.decompress((folder / "trace.fcd.xml.gz").read_bytes())
    assert f"{result['share']:.1%}" in outcome.out


def test_a_road_with_no_buildings_warns_loudly_and_stands_alone(cli):
    keys = "--servers", 1, "--panels", 0, "--no-report", "--json"
    first = cli("plan", "--scenario", "urban", "--set", "sampling.instances=3", *keys, "--out", "a")
    assert "warning: THERE ARE NO BUILDINGS" in first.err
    again = cli("plan", "--scenario", "a/scenario.yaml", "--trace", "a/trace.fcd.xml.gz", *keys)
    assert answer(json.loads(again.out)) == answer(json.loads(first.out))


def test_a_folder_opens_though_its_keys_are_too_long_for_a_scenario_file(tmp_path, cli):
    """Each vehicle has a type of its own, and the area is the outline of a district."""
    kinds = [f"{'bus' if n % 20 == 0 else 'car'}-{n:0250}" for n in range(1200)]
    rows = (f"{t},v{n},{n % 400},{n // 400},{kinds[n]}" for t in (100, 101) for n in range(1200))
    (tmp_path / "t.csv").write_text("\n".join(["time,id,x,y,type", *rows]))
    sizes = {kind: (4, 2, 1 + n / 1000) for n, kind in enumerate(kinds) if n % 20}
    outline = [(200 + 150 * math.cos(n / 500), 150 * math.sin(n / 500)) for n in range(3141)]
    keys = {"trace.file": tmp_path / "t.csv", "sampling.instances": 1, "plan.panels": 0}
    keys |= {"street.vehicle_sizes_m": sizes, "plan.area": outline}
    first = plan_of(QUICK, keys, out=tmp_path / "a", report=False)
    moved = first.folder.rename(tmp_path / "b")
    stored = cosim.load_scenario(
        moved / "scenario.yaml", {"trace.file": moved / "trace.fcd.xml.gz"}
    )
    assert (stored.street.vehicle_sizes_m, stored.plan.area) == (sizes, outline)
    assert answer(cosim.plan(stored)) == answer(first)
    assert cli("explain", moved).status == 0


def test_a_folder_does_not_read_its_copies_by_the_keys_of_the_inputs(tmp_path, cli):
    """A trace, buildings and lamps that each need keys of their own, and are in feet."""
    rows = (f"{t};v{n};{n * 50};0" for t in (100_000, 101_000) for n in range(30))
    (tmp_path / "t.csv").write_text("\n".join(["when;who;east;north", *rows]))
    (tmp_path / "m.csv").write_text("E;N;HT;FEE\n100,5;6;20;0,25\n300;-6;0;0,5\n")
    house = {"type": "Polygon", "coordinates": [[[150, -9], [170, -9], [170, 9], [150, 9]]]}
    feature = {"type": "Feature", "geometry": house, "properties": {"ROOF": 40}}
    (tmp_path / "b.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    keys = {
        "trace.file": "t.csv",
        "trace.columns": {"time": "when", "id": "who", "x": "east", "y": "north"},
        **{"trace.time_unit_s": 0.001, "trace.length_unit_m": 0.3048, "sampling.instances": 1},
        "buildings.files": "b.json",
        **{"buildings.height_field": "ROOF", "buildings.height_unit": "ft"},
        **{"plan.mounts": "m.csv", "plan.mounts_decimal_mark": "comma"},
        "plan.mount_columns": {"x": "E", "y": "N", "height": "HT", "price": "FEE"},
        **{"plan.mount_height_unit": "ft", "plan.mount_height_m": 7.5},
    }
    first = plan_of(QUICK, keys, out="a", report=False)
    placed = {(each["x_m"], round(each["height_m"], 3), each["cost"]) for each in first["servers"]}
    assert placed == {(100.5, 6.096, 1.25), (300, 7.5, 1.5)}
    stored = "--scenario", "a/scenario.yaml", "--trace", "a/trace.fcd.xml.gz"
    again = json.loads(cli("plan", *stored, "--out", "b", "--no-report", "--json").out)
    assert answer(again) == answer(first)
    for name in ("used-mounts.csv", "used-buildings.geojson.gz", "assignments.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"plan.area": [5000, 0, 6000, 100]},
            "it is at x 5000 to 6000, y 0 to 100, and the streets",
        ),
        ({"plan.area": [40, 40, 60, 60]}, "plan.area has no"),
        ({"plan.area": [100, 0, 0, 100]}, "plan.area: is empty or reversed"),
        ({"plan.area": [1, 2, 3]}, "plan.area: must be [x min, y min, x max, y max]"),
        ({"plan.area": [[0, 0], [9, 9], [9, 0], [0, 9]]}, "plan.area: not a simple polygon"),
        ({"plan.servers": 0}, "there is no server to reach"),
        ({"plan.existing_servers": [[50, 60, 6]]}, "server 0: x 50.00, y 60.00 at 6 m is inside"),
        ({"plan.existing_servers": [9, 9, 6]}, "must be a list of lists"),
        ({"plan.existing_panels": [[9, 9, 6, 0, 0]]}, "entry 0, [9, 9, 6, 0, 0], names no server"),
        ({"plan.existing_panels": [[9, 9, 6, 0, 0, 0]]}, "panel 0 names server 0, but"),
        ({"plan.pole_heights_m": []}, "no pole can take one"),
        ({"traffic.vehicle_types": ["tram"]}, "the types are ['car', 'lorry', 'van']"),
    ],
)
def test_bad_keys_are_refused_and_leave_nothing(cli, tmp_path, settings, cause):
    assert cause in cli(*words(settings=settings)).refusal
    assert not any(tmp_path.iterdir())


def test_a_trace_needs_its_network(cli):
    assert "--net" in cli(*words(without=["--net"])).refusal
    assert "add --trace" in cli(*words(without=["--trace"])).refusal
    own = cli(
        *words(without=["--net", "--buildings"]), "--scenario", TOWN / "town.sumocfg", "--json"
    )
    assert json.loads(own.out)["buildings"]["count"] == 32


def test_a_trace_from_another_network_is_warned_of(tmp_path):
    lanes = (TOWN / "town.net.xml").read_text().replace("<lane ", '<lane allow="tram" ', 340)
    (tmp_path / "net.xml").write_text(lanes)  # with roads left in one corner only
    warnings = plan_of(QUICK, {"traffic.net": tmp_path / "net.xml"})["warnings"]
    assert any("from any lane" in warning for warning in warnings)


def test_too_many_tasks_are_refused(cli, monkeypatch):
    assert "lower sampling.instances" in cli("plan", "--set", "sampling.instances=99999").refusal
    monkeypatch.setattr(case, "MAX_TASKS", 100)
    assert "lower sampling.instances" in cli(*words()).refusal


def test_ctrl_c_leaves_nothing(tmp_path):
    process = start("plan", "--set", "sampling.instances=5000", cwd=tmp_path)
    (sumo,) = wait_for(lambda: sumo_children(process.pid))
    process.send_signal(signal.SIGINT)
    _, error = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in error
    assert wait_for(lambda: is_gone(sumo)) and not any(tmp_path.iterdir())


def test_a_key_of_the_papers_model_is_not_ignored_in_silence():
    (warning,) = plan_of(QUICK, {"servers.capacity": 9})["warnings"]
    assert warning.startswith("servers.capacity has no") and "plan.server_capacity" in warning


def test_too_many_candidates_are_refused(cli):
    fine = {
        "plan.bearing_step_deg": 1,
        "plan.tilts_deg": list(range(32)),
        "plan.mount_spacing_m": 5,
    }
    assert "plan.bearing_step_deg" in cli(*words(settings=fine)).refusal
