"""`--equipment`: reading a plan.csv, and pricing, keeping and extending what it lists."""

import csv
import json
import random

import openpyxl
import pytest

import cosim
from cosim.config.plan_keys import PANEL_FIELDS, SERVER_FIELDS
from cosim.errors import InputError
from cosim.observer import QuietObserver
from cosim.planning.equipment_file import read_equipment
from cosim.planning.given import items_of_result
from tests.planning.town import NO_MOUNTS, QUICK, SCORES, plan_of, problem_of, scenario_of
from tests.support import table

METRES, DEGREES = ("x_m", "y_m"), ("lon_deg", "lat_deg")


def write(path, rows, delimiter=","):
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return path


def without(rows, *names):
    return [{name: cell for name, cell in row.items() if name not in names} for row in rows]


def rounded(rows, **decimals):
    return [
        row | {name: f"{float(row[name]):.{n}f}" for name, n in decimals.items() if row[name]}
        for row in rows
    ]


@pytest.fixture(scope="module")
def problem(named_keys):
    return problem_of(named_keys)


@pytest.fixture
def rows(named_plan):
    return table(named_plan.folder / "plan.csv")


@pytest.fixture
def read(problem, tmp_path):
    def items(rows, of=problem, **options):
        path = write(tmp_path / "edited.csv", rows, **options) if isinstance(rows, list) else rows
        items.observer = QuietObserver()
        found = read_equipment(path, of._scenario, of._city, items.observer)
        return [item._replace(name="") for item in found]

    return items


def unnamed(result):
    return [item._replace(name="") for item in items_of_result(result)]


@pytest.mark.parametrize(
    "line", [line for line in SCORES if line["set"]["plan.existing_panels"]][:2]
)
def test_a_list_scores_as_the_reference_says(line, tmp_path):
    keys = dict(line["set"])
    servers, panels = keys.pop("plan.existing_servers"), keys.pop("plan.existing_panels")
    rows = [
        {"kind": kind} | dict.fromkeys(PANEL_FIELDS) | dict(zip(PANEL_FIELDS, row, strict=False))
        for kind, own in (("server", servers), ("panel", panels))
        for row in own
    ]
    path = write(tmp_path / "list.csv", rows)
    result = plan_of(keys, NO_MOUNTS, {"plan.target_share": 0.99}, equipment=path)
    assert (result["mode"], result["assigned"]) == ("score", line["assigned"])
    assert result["cost"] == pytest.approx(len(servers) + 0.1 * len(panels))


def test_the_command_gives_the_plan_back_whatever_the_scenario_asks(named_plan, cli):
    folder = named_plan.folder
    assert {item["name"][0] for item in named_plan["servers"] + named_plan["panels"]} == {"-", "0"}
    words = "--scenario", folder / "scenario.yaml", "--trace", folder / "trace.fcd.xml.gz"
    outcome = cli("plan", *words, "--equipment", folder / "plan.csv", "--out", "again", "--json")
    result = json.loads(outcome.out)
    for name in ("share", "cost", "servers", "panels"):
        assert result[name] == named_plan[name]
    assert cosim.load_result("again").equipment.equals(named_plan.equipment)

    more = cli("plan", *words, "--equipment", "again/plan.csv", "--servers", 1, "--no-report")
    assert "3 servers and 3 panels" in more.out
    assert "if the given equipment is kept" in more.out
    same = "--equipment", "again/plan.csv", "--out", "again", "--overwrite"
    assert "again/plan.csv" in cli("plan", *words, *same).refusal


def german(rows):
    rows = [{name: cell.replace(".", ",") for name, cell in row.items()} for row in rows]
    return [row | {"existing": "FALSCH"} for row in rows]


FORMS = {
    "only metres": lambda rows: without(rows, *DEGREES, "name"),
    "only degrees": lambda rows: without(rows, *METRES, "name"),
    "only five decimals": lambda rows: rounded(
        without(rows, *METRES, "name"), lon_deg=5, lat_deg=5
    ),
    "only names": lambda rows: without(rows, *METRES, *DEGREES, "height_m"),
    "only true bearings": lambda rows: without(rows, "bearing_deg"),
    "two decimals": lambda rows: rounded(rows, lon_deg=2, lat_deg=2),
    "whole metres": lambda rows: rounded(
        rows, x_m=0, y_m=0, lon_deg=4, lat_deg=4, true_bearing_deg=0
    ),
    "names as numbers": lambda rows: [r | {"name": int(r["name"].lstrip("'"))} for r in rows],
    "capitals": lambda rows: [r | {"existing": "FALSE", "kind": r["kind"].title()} for r in rows],
    "sorted otherwise": lambda rows: random.Random(1).sample(rows, len(rows)),
    "decimal commas": german,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_list_that_a_spreadsheet_saved_is_the_same_equipment(form, named_plan, rows, read):
    delimiter = ";" if form == "decimal commas" else ","
    assert read(FORMS[form](rows), delimiter=delimiter) == unnamed(named_plan)


def test_so_is_a_workbook(named_plan, read, tmp_path):
    book, frame = openpyxl.Workbook(), named_plan.equipment
    book.active.append(list(frame.columns))
    for row in json.loads(frame.to_json(orient="values")):
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    assert read(tmp_path / "plan.xlsx") == unnamed(named_plan)


def test_rounded_panels_return_to_their_facades(read, tmp_path):
    problem = problem_of(QUICK, {"plan.mounts": None, "plan.pole_heights_m": [6.25]})
    mounts = problem.mounts
    facades = mounts[(mounts["kind"] == "facade") & (mounts["bearing_deg"] % 1 > 0)].head(5)
    pole = mounts[mounts["kind"] == "pole"].iloc[0]
    rows = [{"kind": "server", **pole[[*SERVER_FIELDS]].astype(float).round(1), "bearing_deg": ""}]
    for row in facades[[*SERVER_FIELDS, "bearing_deg"]].round(0).to_dict("records"):
        rows.append({"kind": "panel", **row})
    server, *panels = read(rows, problem)
    assert server.position_m == tuple(pole[[*SERVER_FIELDS]])
    expected = facades[[*SERVER_FIELDS, "bearing_deg"]].to_numpy().tolist()
    assert [[*panel.position_m, panel.bearing_deg] for panel in panels] == expected != []


@pytest.mark.parametrize(
    ("row", "change", "cause"),
    [
        (1, lambda r: {"x_m": float(r["x_m"]) + 12}, "lon_deg and lat_deg are 12.0 m apart"),
        (1, lambda r: {"lat_deg": float(r["lat_deg"]) + 1e-5}, "are 1.1 m apart"),
        (1, lambda r: {n: round(float(r[n]), 3) for n in DEGREES}, "m apart"),
        (1, lambda r: {"name": "0038"}, "from the mount '0038'"),
        (1, lambda r: {"x_m": 5, "y_m": 5, "lon_deg": "", "lat_deg": ""}, "from the mount"),
        (1, lambda r: {"name": "typo"}, "the mount at this position is named"),
        (1, lambda r: dict.fromkeys((*METRES, *DEGREES)) | {"name": "x"}, "no mount is named"),
        (1, lambda r: dict.fromkeys((*METRES, *DEGREES, "name")), "it has no position"),
        (1, lambda r: {"lon_deg": ""}, "only one of lon_deg and lat_deg"),
        (1, lambda r: {"lon_deg": "east"}, "must be a number"),
        (1, lambda r: {"lon_deg": r["lat_deg"], "lat_deg": r["lon_deg"]}, "far from the streets"),
        (1, lambda r: {"kind": "mast"}, "must be server or panel"),
        (1, lambda r: {"existing": "perhaps"}, "must be True or False"),
        (1, lambda r: {"height_m": "high"}, "height must be a number"),
        (2, lambda r: {"bearing_deg": (float(r["bearing_deg"]) + 30) % 360}, "° apart"),
        (2, lambda r: {"bearing_deg": "", "true_bearing_deg": ""}, "needs a bearing"),
        (2, lambda r: {"server": 7}, "no server has that number"),
        (2, lambda r: {"server": ""}, "needs its server's number"),
    ],
)
def test_a_faulty_row_is_named(row, change, cause, rows, read):
    rows[row] |= change(rows[row])
    with pytest.raises(InputError) as refusal:
        read(rows)
    assert f"edited.csv, line {row + 2}: " in str(refusal.value)
    assert cause in str(refusal.value)


def test_panels_follow_their_server_when_rows_are_removed_and_added(named_plan, rows, read):
    left = [row for row in rows[1:] if row["server"] != "0"]
    new = dict.fromkeys(rows[0]) | {"kind": "server", "name": "0038"}
    first, second, *panels = read([new, *left])
    assert first == unnamed(named_plan)[1]
    assert second.position_m != first.position_m
    assert {panel.server for panel in panels} == {0}
    with pytest.raises(InputError, match="both have that number"):
        read([*rows, new | {"number": 1}])


def test_a_new_site_keeps_its_name_and_existing_items_are_free(problem, rows, tmp_path):
    site = dict.fromkeys(rows[0]) | {"kind": "server", "x_m": 2, "y_m": 3, "name": "Town hall"}
    rows[1]["existing"] = "TRUE"
    result = problem.solve(equipment=write(tmp_path / "list.csv", [*rows, site]))
    shown = [(each["existing"], each["cost"], each["mount"]) for each in result["servers"]]
    assert shown == [(False, float(rows[0]["cost"]), "listed"), (True, 0, None), (False, 1, None)]
    assert result["servers"][2]["name"] == "Town hall"
    assert any("plan.mount_height_m" in warning for warning in result["warnings"])


def test_a_budget_includes_what_is_kept(problem, named_plan, tmp_path):
    path, cost = named_plan.folder / "plan.csv", named_plan["cost"]
    result = problem.solve(equipment=path, budget=cost + 1.5, out=tmp_path / "more")
    as_existing = cosim.plan(named_plan, budget=1.5, observer=QuietObserver())
    assert result["share"] == as_existing["share"] > named_plan["share"]
    assert result["cost"] == pytest.approx(cost + as_existing["cost"])
    assert result["budget"] == cost + 1.5
    assert result["kept"] == {"servers": 2, "panels": 3, "cost": cost}
    assert min(option["cost"] for option in result["frontier"]) >= cost
    assert set(items_of_result(named_plan)) < set(items_of_result(result))
    stored = table(tmp_path / "more" / "plan.csv")
    assert float(stored[-1]["cost_so_far"]) == result["cost"]

    assert "buys nothing" in problem.solve(equipment=path, budget=cost)["warnings"][-1]
    with pytest.raises(InputError, match="The budget is for the whole plan"):
        problem.solve(equipment=path, budget=1)


def test_the_bound_of_a_target_includes_it_too(problem, named_plan):
    target = named_plan["share"] + 0.05
    result = problem.solve(equipment=named_plan.folder / "plan.csv", target_share=target)
    assert result["share"] >= target
    assert named_plan["cost"] < result["cost_bound"] <= result["cost"]


def test_the_scenarios_existing_equipment(named_keys, named_plan, rows, tmp_path):
    first, second = (item.position_m for item in items_of_result(named_plan)[:2])
    scenario = scenario_of(named_keys, {"plan.existing_servers": [first, [2, 3, 6]]})
    path = write(tmp_path / "list.csv", without(rows[:2], "existing"))
    result = cosim.plan(scenario, equipment=path, observer=QuietObserver())
    found = [(item.position_m, item.existing) for item in items_of_result(result)]
    assert found == [(first, True), (second, False)]
    assert any("are left out (1)" in warning for warning in result["warnings"])


def test_channels_are_kept_under_a_load(load_plan, read):
    problem = cosim.PlanningProblem(load_plan.folder / "scenario.yaml", observer=QuietObserver())
    rows = table(load_plan.folder / "plan.csv")
    result = problem.solve(equipment=load_plan.folder / "plan.csv")
    for name in ("share", "cost", "servers", "requirements"):
        assert result[name] == load_plan[name]
    assert [item.channel for item in read([row | {"channel": 1} for row in rows], problem)] == [
        1,
        1,
    ]
    with pytest.raises(InputError, match="line 2: there is no channel 2"):
        read([row | {"channel": 2} for row in rows], problem)
