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
    assert f"Fails: in the way is building {name!r}" in text.out


def test_it_names_the_lorry_in_the_way(tmp_path):
    rows = ['id="car" x="0" y="0" type="car"', 'id="big" x="20" y="0" type="lorry"']
    step = "".join(f'<vehicle {row} angle="90" speed="0"/>' for row in rows)
    steps = "".join(f'<timestep time="{time}">{step}</timestep>' for time in range(3))
    (trace := tmp_path / "two.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    keys = {"trace.file": trace, "sampling.start_s": 0, "sampling.instances": 1}
    keys |= {"plan.existing_servers": [[100, 0, 6]], "buildings.files": []}
    cosim.plan(cosim.load_scenario(None, town_keys(0) | keys), out=tmp_path / "p", report=False)
    result = cosim.explain(tmp_path / "p", vehicle="car")
    assert [(each["kind"], each["id"]) for each in result["in_the_way"]] == [("vehicle", "big")]
    assert {"term": "shaded by a vehicle", "db": -5} in result["terms"]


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
        ("sweep --plan --seeds 1 --at 6,0", "not for --plan"),
        ("sweep --plan --seeds 1 --compare", "a plan has one method"),
        ("sweep --seeds 1 --panels 3", "with --plan"),
    ],
)
def test_options_of_the_other_model_are_refused(options, words, town_plan, cli):
    assert words in cli(*options.format(town_plan).split()).refusal


def test_a_live_runs_folder_is_refused_as_such(cli):
    assert "holds a live run" in cli("explain", DATA / "released" / "live").refusal
