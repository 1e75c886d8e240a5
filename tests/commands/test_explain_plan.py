import math
import re
import xml.etree.ElementTree as ET

import pytest
import shapely

import cosim
from tests.support import DATA, TOWN, json_lines, table, town_keys

LINKS = json_lines(TOWN / "links.jsonl")
SERVERS = town_keys(1)["plan.existing_servers"]


@pytest.mark.parametrize("way", ["server", "panel"])
def test_a_budget_adds_up_and_meets_the_reference(way, town_plan):
    chances = "direct" if way == "server" else "by_panel"
    link, number = min(
        ((each, n) for each in LINKS for n in range(len(each[chances]))),
        key=lambda pair: abs(pair[0][chances][pair[1]] - 0.5),
    )
    result = cosim.explain(town_plan, instance=0, vehicle=link["vehicle"], **{way: number})
    assert result["completion_probability"] == pytest.approx(link[chances][number], abs=1e-5)
    assert sum(term["db"] for term in result["terms"]) == pytest.approx(result["snr_db"])
    every = [path["completion_probability"] for path in result["paths"]]
    assert every == pytest.approx(link["direct"] + link["by_panel"], abs=1e-5)


def test_it_names_the_building_in_the_way(town_plan, cli):
    link = next(each for each in LINKS if each["direct"][1] == 0)
    result = cosim.explain(town_plan, instance=0, vehicle=link["vehicle"], server=1)
    name, stay = result["in_the_way"][0]["id"], result["stays"][0]
    shape = ET.parse(TOWN / "town.poly.xml").find(f"poly[@id='{name}']").get("shape")
    footprint = shapely.Polygon([tuple(map(float, xy.split(","))) for xy in shape.split()])
    assert footprint.intersects(shapely.LineString([(stay["x_m"], stay["y_m"]), SERVERS[1][:2]]))
    text = cli("explain", town_plan, "--instance", 0, "--vehicle", link["vehicle"], "--server", 1)
    assert f"Fails: the path is blocked by building {name!r}" in text.out


def on_one_road(folder, rows, keys, path_loss=None):
    """The plan for vehicles that stand still and face east."""
    step = "".join(f'<vehicle {row} angle="90" speed="0"/>' for row in rows)
    steps = "".join(f'<timestep time="{time}">{step}</timestep>' for time in range(3))
    (trace := folder / "two.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    road = {"trace.file": trace, "sampling.start_s": 0, "sampling.instances": 1}
    road |= {"plan.existing_servers": [[100, 0, 6]], "buildings.files": []}
    scenario = cosim.load_scenario(None, town_keys(0) | road | keys)
    return cosim.plan(scenario, out=folder / "plan", report=False, path_loss=path_loss)


CAR, LORRY = 'id="car" x="0" y="0" type="car"', 'id="big" x="20" y="0" type="lorry"'


@pytest.mark.parametrize(
    ("height_m", "term", "db"),
    [
        (6, "shaded by a vehicle", -5),
        (2.5, "shaded by a vehicle that is taller than both ends", -9),
    ],
)
def test_it_names_the_lorry_in_the_way(height_m, term, db, tmp_path):
    plan = on_one_road(tmp_path, [CAR, LORRY], {"plan.existing_servers": [[100, 0, height_m]]})
    result = cosim.explain(plan.folder, vehicle="car")
    assert [(each["kind"], each["id"]) for each in result["in_the_way"]] == [("vehicle", "big")]
    assert {"term": term, "db": db} in result["terms"]


def test_it_uses_the_tasks_own_class(tmp_path, cli):
    video = {"name": "video", "vehicle_types": ["lorry"], "completion_probability": 0.9}
    video |= {"size_bits": 4e6, "deadline_s": 0.2, "workload_gflop": 2000}
    plan = on_one_road(tmp_path, [CAR, LORRY], {"task.classes": [video]})
    car, lorry = (cosim.explain(plan, vehicle=name) for name in ("car", "big"))
    assert [(each["class"], each["threshold"]) for each in (car, lorry)] == [
        (None, 0.75),
        ("video", 0.9),
    ]
    assert lorry["needed_snr_db"] == pytest.approx(10 * math.log10(3))  # 2 bit/s/Hz for 0.1 s
    assert re.search(r"Class +video", cli("explain", plan.folder, "--vehicle", "big").out)


def test_it_says_that_a_loss_is_the_users(tmp_path):
    result = cosim.explain(on_one_road(tmp_path, [CAR], {}, path_loss=lambda legs: (99, 2)))
    assert {"term": "direct path of 100.1 m, by path_loss", "db": -99} in result["terms"]
    assert result["stays"][0]["sigma_db"] == 2


def behind_a_kiosk(folder, **walls):
    blocks = {"kiosk": "40,-5 60,-5 60,5 40,5"} | walls
    polygons = [f'<poly id="{n}" type="building" shape="{s}"/>' for n, s in blocks.items()]
    (file := folder / "blocks.poly.xml").write_text(f"<additional>{''.join(polygons)}</additional>")
    return on_one_road(folder, [CAR], {"buildings.files": file, "street.reflections": 2})


def test_a_second_bounce_has_a_line_of_its_own(tmp_path, cli):
    north, south = "0,30 30,30 30,40 0,40", "70,-30 100,-30 100,-40 70,-40"
    plan = behind_a_kiosk(tmp_path, north=north, south=south, kiosk="10,-2 14,-2 14,2 10,2")
    lines = [line.strip() for line in cli("explain", plan.folder).out.splitlines()]
    first = next(n for n, line in enumerate(lines) if line.startswith("'north' at 25.0, 30.0, 2.7"))
    assert lines[first + 1] == "then 'south' at 75.0, -30.0, 4.9 m up, 40° off the normal"


def test_it_lists_a_links_bounces(tmp_path, cli):
    plan = behind_a_kiosk(tmp_path, wall="0,30 100,30 100,40 0,40")
    result = cosim.explain(plan)
    [path], length_m = result["reflections"], math.hypot(100, 60, 4.4)
    angle_deg = math.degrees(math.acos(60 / length_m))
    bounce = {"x_m": 50, "y_m": 30, "height_m": 3.8, "building": "wall", "angle_deg": angle_deg}
    assert path["bounces"] == [pytest.approx(bounce)]
    # 89.21 dB in free space, and Γ = (0.5141 − 2.1223) / (0.5141 + 2.1223)
    assert (path["length_m"], path["loss_db"]) == pytest.approx((length_m, 93.50), abs=0.01)
    assert result["stays"][0]["reflected_loss_db"] == pytest.approx(path["loss_db"])
    assert result["snr_db"] == pytest.approx(140 - path["loss_db"])
    assert (result["feasible"], plan["if_wrong"]["walls_absorb"]["assigned"]) == (True, 0)
    text = cli("explain", plan.folder).out
    assert "round a building by 1 mirror path " in text
    assert "'wall' at 50.0, 30.0, 3.8 m up, 59° off the normal" in text


def test_a_panel_is_explained_by_a_task_that_it_carries(town_plan):
    result = cosim.explain(town_plan, panel=2)
    first = next(row for row in table(town_plan / "assignments.csv") if row["panel"] == "2")
    assert (result["vehicle"], result["assigned_panel"]) == (first["vehicle"], 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("explain {} --panel 10", "--panel must be from 0 to 9"),
        ("explain {} --panel 1 --server 0", "panel 1 feeds server 1"),
        ("explain {} --at 6,0", "holds a plan"),
        ("live --from {} --at 6,0", "holds a plan"),
        ("sweep --plan --seeds 1 --at 6,0", "not for a sweep of plans"),
        ("sweep --plan --seeds 1 --compare", "a plan has one method"),
        ("sweep --seeds 1 --panels 3", "with --plan"),
    ],
)
def test_options_of_the_other_model_are_refused(options, words, town_plan, cli):
    assert words in cli(*options.format(town_plan).split()).refusal


def test_a_live_runs_folder_is_refused_as_such(cli):
    assert "holds a live run" in cli("explain", DATA / "released" / "live").refusal
