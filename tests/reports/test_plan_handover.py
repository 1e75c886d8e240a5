"""What is handed over with a plan: the terminal's summary, the brief, and the two site lists."""

import re
import shutil
from collections import Counter

import numpy as np
import pytest

import cosim
from cosim.city.network import Network
from cosim.cli import terminal
from cosim.cli.plan import print_plan
from cosim.planning.stretches import task_streets
from cosim.reports.plan.page import write_plan_report
from cosim.result import Result
from tests.planning.town import QUICK, plan_of, problem_of, rows_of
from tests.reports.pages import MARKUP, STREET
from tests.support import table

LOAD = {
    **{"radio.profile": "nr-v2x", "task.size_kbyte": 100, "plan.task_rate_per_s": 2},
    **{"radio.channels": 2, "sampling.instances": 3},
}
EUROS = {"plan.server_price": 12_000, "plan.panel_price": 1500, "plan.currency": "EUR"}


def requirement(name, share, reached, street=None, server=None):
    worst = {"worst_street": street, "worst_server": server}
    met = reached >= share
    return {"name": name, "tasks": 50, "share": share, "reached": reached, "met": met, **worst}


REQUIREMENTS = [
    requirement("all", 0.6, 0.7),
    requirement(MARKUP, 0.95, 0.9499),
    requirement("each street", 0.2, 0.25, "Bulevardi", 1),
]


def changed(result, folder, **fields):
    """With other fields, and its pages written again."""
    other = Result(result | fields)
    other.views, other.folder = result.views, folder
    write_plan_report(folder / "report.html", other, result.views.plan)
    return other


@pytest.fixture(scope="module")
def loaded_plan(mapped_plan, tmp_path_factory):
    keys = rows_of(mapped_plan) | {"plan.existing_channels": [0, 1]}
    return plan_of(QUICK, LOAD, keys, out=tmp_path_factory.mktemp("loaded"))


@pytest.fixture(scope="module")
def large_plan(tmp_path_factory):
    """60 items, of which the first 10 servers exist."""
    weak = {"radio.tx_power_dbm": -15, "street.panel_beams": 1, "plan.mounts": None, "plan.gap": 1}
    existing = plan_of(QUICK, weak, servers=10, panels=0)["servers"]
    keys = {"plan.existing_servers": existing, "plan.servers": 10, "plan.panels": 40}
    result = plan_of(QUICK, EUROS, keys, weak, out=tmp_path_factory.mktemp("large"))
    assert len(result["servers"]) + len(result["panels"]) == 60
    return result


@pytest.fixture(scope="module")
def upright_plan():
    """Its map is higher than wide, so the brief has the text beside it."""
    return plan_of(QUICK, {"plan.area": [200, 0, 400, 400], "plan.mounts": None}, panels=1)


def printed_pages(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True, format="A4")))


@pytest.mark.parametrize("plan", ["mapped_plan", "loaded_plan", "large_plan"])
@pytest.mark.parametrize("copies", [0, 1, 10])
def test_the_summary_fits_one_screen(plan, copies, request, monkeypatch, capsys):
    result = request.getfixturevalue(plan)
    other = Result(result | {"requirements": REQUIREMENTS * copies})
    other.folder = result.folder
    monkeypatch.setattr(terminal, "_console", lambda: terminal.Console(width=100, markup=False))
    print_plan(other, result.views.plan.scenario)
    lines = capsys.readouterr().out.splitlines()
    assert sum(max(1, -(-len(line) // 100)) for line in lines[:-2]) + 2 <= 24
    assert any(line.startswith("  Radio ") for line in lines)
    if copies:
        assert lines[0].startswith(f"{copies} of {3 * copies} requirements")
        assert any(re.search(r"Missed .*94\.99% \(needs 95%\)", line) for line in lines)
    if copies == 1:
        assert "25.0% on Bulevardi if server 1 fails (needs 20%)" in lines[3]


@pytest.mark.parametrize(
    ("plan", "copies"),
    [("mapped_plan", 0), ("loaded_plan", 1), ("large_plan", 10), ("upright_plan", 4)],
)
def test_the_brief_is_one_sheet(plan, copies, request, opened, tmp_path):
    result = changed(request.getfixturevalue(plan), tmp_path, requirements=REQUIREMENTS * copies)
    with opened(tmp_path / "brief.html") as page:
        assert printed_pages(page) == 1
        text, footer = (page.locator(name).bounding_box() for name in ("#risks", "footer"))
        assert text["y"] + text["height"] <= footer["y"]
        assert page.locator("#map").bounding_box()["height"] > 250
        assert page.locator("#map .marker").count() == len(result.equipment)
        for word in ("Radio", "5.9 GHz", "Spectrum", "Load", "Traffic"):
            assert word in page.inner_text("#assumptions")
        assert "the most critical one, fails" in page.inner_text("#risks")
        assert page.locator(".requirements .met, .requirements .missed").count() == (
            11 if copies > 4 else 3 * copies
        )


def test_new_equipment_is_priced_and_told_from_existing(large_plan, opened):
    with opened(large_plan.folder / "brief.html") as page:
        assert page.locator("#purchase tr").all_inner_texts() == [
            "10 new servers (RSU)\t120,000 EUR",
            "40 new panels (RIS)\t60,000 EUR",
            "Total\t180,000 EUR",
        ]
    with opened(large_plan.folder / "report.html") as page:
        status = page.locator("td[data-column=Status]").all_inner_texts()
        assert status == ["existing"] * 10 + ["new"] * 50
        fill = "shape => getComputedStyle(shape).fill"
        old, new = (page.locator(f"#server-{n} rect").evaluate(fill) for n in (0, 10))
        assert old == "rgb(255, 255, 255)" != new


def test_the_report_prints_with_a_large_map(mapped_plan, opened):
    with opened(mapped_plan.folder / "report.html", viewport={"width": 400, "height": 500}) as page:
        page.evaluate("addEventListener('beforeprint', () => { window.printedPx = map.view.px })")
        assert printed_pages(page) <= 5
        width_px = page.evaluate("map.view.whole.width / printedPx")
        assert width_px / 96 * 25.4 > 170  # mm


def test_the_requirements_lead_the_report(mapped_plan, opened, tmp_path):
    unseen = {"share": 0.5, "traffic": "a later hour", "requirements": [REQUIREMENTS[1]] * 3}
    changed(mapped_plan, tmp_path, requirements=REQUIREMENTS, validation=unseen)
    with opened(tmp_path / "report.html") as page:
        heading = "1 of 3 requirements is missed; on unseen traffic, 3 are missed"
        assert page.inner_text("h1 + aside h2") == heading
        rows = [row.split("\t") for row in page.locator(".requirements tr").all_inner_texts()]
        assert rows[2] == ["Missed", MARKUP, "95%", "94.99%", "94.99% (missed)", "–"]
        assert rows[3][-1].startswith("on Bulevardi if server 1 fails")
        page.click(".requirements button")
        assert page.input_value("#failure") == "server-1"


def test_the_report_of_a_plan_under_a_load(loaded_plan, opened):
    load = loaded_plan["load"]
    with opened(loaded_plan.folder / "report.html") as page:
        assert page.inner_text("h1").endswith("(2 tasks a second per vehicle, 2 × 40 MHz)")
        assert "overage plan" not in page.inner_text("header")
        lost = page.locator("td[data-column='Tasks lost']").all_inner_texts()
        expected = sorted(100 * count / load["tasks"] for count in load["lost"].values() if count)
        assert sorted(float(text[:-1]) for text in lost) == pytest.approx(expected, abs=0.1)
        assert page.locator("#load + div .chart").count() == 2
        for number, server in enumerate(loaded_plan["servers"]):
            row = page.locator(".items tr", has_text=f"Server {number}").first.inner_text()
            assert f"busy {server['busy']:.0%}" in row and f"on channel {number}" in row
        cases = page.inner_text("#sensitivity ~ div")
        assert "load is twice as high" in cases and "Blocked paths are 10 dB weaker" in cases


def test_each_row_of_the_site_list_has_the_share_of_the_rows_up_to_it(mapped_plan):
    keys = {"plan.existing_servers": rows_of(mapped_plan)["plan.existing_servers"][:1]}
    keys["plan.existing_panels"] = [
        row for row in rows_of(mapped_plan)["plan.existing_panels"] if row[-1] == 0
    ][:1]
    problem = problem_of(QUICK, EUROS, keys, {"plan.server_capacity": 25})
    result = problem.solve(out=mapped_plan.folder.with_name("extended"), report=False)
    rows = table(result.folder / "plan.csv")
    assert Counter(row["existing"] for row in rows) == {"True": 2, "False": 5}
    for last, row in enumerate(rows):
        built = [
            (each["kind"], result[f"{each['kind']}s"][int(each["number"])])
            for at, each in enumerate(rows)
            if each["existing"] == "True" or (at <= last and row["existing"] == "False")
        ]
        scored = problem.evaluate(
            *([i for k, i in built if k == kind] for kind in ("server", "panel"))
        )
        assert float(row["share_so_far"]) == scored["share"]
        assert float(row["cost_so_far"]) == scored["cost"]


def test_the_site_list_has_true_bearings_and_channels(mapped_plan, loaded_plan):
    for row in table(mapped_plan.folder / "plan.csv")[2:]:
        # Grid north is 1.78° west of true north there; see test_plan_map.py.
        true_deg = (float(row["bearing_deg"]) - 1.78) % 360
        assert float(row["true_bearing_deg"]) == pytest.approx(true_deg, abs=0.1)
    rows = table(loaded_plan.folder / "plan.csv")
    assert [row["channel"] for row in rows] == ["0", "1", "", "", ""]
    assert float(rows[-1]["share_so_far"]) == loaded_plan["share"]


def test_the_streets_add_up_to_the_plan(mapped_plan, loaded_plan):
    for result, name, totals in (
        (mapped_plan, STREET, [mapped_plan["vehicles"], mapped_plan["assigned"]]),
        (loaded_plan, "(unnamed)", [loaded_plan["load"][key] for key in ("tasks", "delivered")]),
    ):
        rows = table(result.folder / "streets.csv")
        assert Counter(row["street"] for row in rows)[name] == 1
        assert [sum(int(row[key]) for row in rows) for key in ("tasks", "served")] == totals
        assert all(float(row["share"]) == int(row["served"]) / int(row["tasks"]) for row in rows)


def test_a_task_is_on_the_street_of_the_nearest_lane_outside_a_junction():
    lanes = [[0, 0], [90, 0]], [[100, 10], [100, 90]], [[90, 0], [100, 10]], [[0, 50], [50, 50]]
    in_junction = np.array([False, False, True, False])
    network = Network(np.array(lanes, float), np.ones(4), in_junction, names=("B", "A", "", ""))
    names, street = task_streets(network, np.array([[5, 1], [98, 8], [92, 2], [9, 45], [5, 1]]))
    assert [names[each] for each in street] == ["B", "A", "B", "", "B"]


def test_a_plan_from_a_stored_folder_keeps_the_name_of_its_place(tmp_path):
    earlier = plan_of(QUICK, out=tmp_path / "0", report=False).folder
    for generation in "12":
        keys = {"trace.file": earlier / "trace.fcd.xml.gz"}
        scenario = cosim.load_scenario(earlier / "scenario.yaml", keys)
        later = cosim.plan(scenario, out=tmp_path / generation).folder
        for name in ("report.html", "brief.html"):
            assert "for town.fcd.xml.gz," in (later / name).read_text()
        shutil.rmtree(earlier)
        earlier = later


@pytest.mark.parametrize("capacity", [None, 8])
def test_a_failure_serves_what_the_remaining_equipment_serves(capacity):
    problem = problem_of(QUICK, {"plan.server_capacity": capacity, "street.panel_beams": 1})
    result = problem.solve(servers=3, panels=4)
    for lost, server in enumerate(result["servers"]):
        panels = [
            panel | {"server": panel["server"] - (panel["server"] > lost)}
            for panel in result["panels"]
            if panel["server"] != lost
        ]
        rest = problem.evaluate([each for each in result["servers"] if each is not server], panels)
        shown = result.views.plan.service.without_server(lost)
        assert shown.share == server["share_without"] == rest["share"]


def test_trees_are_drawn_and_stored(opened, tmp_path):
    (tmp_path / "trees.csv").write_text("x,y,height,crown\n260,240,15,10\n300,120,2,4\n")
    result = plan_of(QUICK, {"trees.files": tmp_path / "trees.csv"}, out=tmp_path / "plan")
    with opened(result.folder / "report.html") as page:
        (crown,) = page.locator("#map .crowns path").all()  # The low tree has no crown.
        assert crown.get_attribute("stroke-width") == "100"
        assert "trees, hills" not in page.inner_text(".caveats")
    (tmp_path / "trees.csv").unlink()
    assert cosim.plan(result.folder / "scenario.yaml")["if_wrong"] == result["if_wrong"]
