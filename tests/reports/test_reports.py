"""The pages of a run and a live run in a real browser, and users' text in them."""

import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import pytest

import cosim
from tests.planning.town import QUICK, scenario_of
from tests.reports.pages import MARKUP, fact, middle
from tests.support import ROOT, TRACES, replay, table


def test_the_run_report(opened, highway_run):
    with opened(highway_run.folder / "report.html") as page:
        assert f"height {highway_run['placement']['height_m']:g} m" in page.inner_text("h1")
        assert page.locator(".chart").count() == 5
        assert f"of {highway_run['vehicles']} tasks" in fact(page, "Served")
        assert "limit was reached" not in page.inner_text("body")
        assert "Buildings are not modelled" in page.inner_text("header")
        assert "instance" in fact(page, "Snapshot")


def test_the_star_stands_at_the_placement(opened, highway_run):
    with opened(highway_run.folder / "report.html") as page:
        plot = page.get_by_label("Other heights and tilts")
        frame, (x, y) = plot.bounding_box(), middle(plot.locator("> svg").last)
        tilt_deg = 90 * (x - frame["x"]) / frame["width"]
        height_m = 90 - 90 * (y - frame["y"]) / frame["height"]
        shown = {"height_m": height_m, "tilt_deg": tilt_deg}
        assert shown == pytest.approx(highway_run["placement"], abs=0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"servers.capacity": 0}, "No task is served, because every server has capacity 0"),
        ({"task.classes": [{"name": MARKUP}]}, f"{MARKUP}\t2.5\xa0MB\t100\xa0ms\t128\t63.3%"),
        ({"search.at": [0, 0]}, "No task is served"),
        ({"search.at": [95, 90], "ris.height_m": [60, 60]}, "95 m up, tilted 90°"),
        ({"ris.phases": "uniform", "search.at": [20, 45]}, "The panel is a plain mirror"),
        ({"ris.phases": "shared", "search.at": [62, 72]}, "The vehicles share an ideal panel"),
        ({"search.tolerance": [1, 2], "search.at": [62, 72]}, "worst case of a 1 m and 2° error"),
    ],
)
def test_unusual_runs(keys, words, opened, tmp_path):
    replay(TRACES / "plain.csv", keys | {"search.solver": "matching"}, out=tmp_path / "run")
    with opened(tmp_path / "run" / "report.html") as page:
        assert words in page.inner_text("body")


_WRITE_A_PAGE = """
import sys
from tests.support import TRACES, replay
replay(TRACES / "plain.xml", out=sys.argv[1])
print(*{"matplotlib", "pandas"}.intersection(sys.modules))
"""


def test_a_run_writes_its_page_without_matplotlib_or_pandas(tmp_path):
    command = [sys.executable, "-c", _WRITE_A_PAGE, tmp_path]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == ""
    assert "Other heights and tilts" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_live_report_plays(opened, tmp_path):
    scenario = cosim.load_scenario("urban", {"search.at": [62, 72], "live.duration_s": 30})
    result = cosim.run_live(scenario, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.inner_text("h1").startswith(f"{result['completed']} of {result['tasks']} tasks")
        assert page.locator(".chart").count() == 4
        picture = "document.getElementById('view').toDataURL()"
        first = page.evaluate(picture)
        page.click("#play")
        page.wait_for_function(f"first => {picture} !== first", arg=first)


def test_a_run_among_buildings(opened, tmp_path):
    keys = {
        "site.x_m": 125.96,
        "site.y_m": 238.6,
        "search.at": [30, 45],
        "radio.environment": "map",
    }
    cosim.run(scenario_of(QUICK, keys), out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert "Only the map's buildings block signals" in page.inner_text("header")
        assert page.locator(".legend li:text-is('building')").count() == 1


@pytest.fixture
def odd_trace(tmp_path):
    text = (TRACES / "plain.csv").read_text().replace(";e.0;", ";=1+1;")
    (path := tmp_path / f"{MARKUP}.csv").write_text(text.replace(";e.1;", f";</script>{MARKUP};"))
    return path


def test_ids_and_file_names_stay_text_in_pages(opened, odd_trace, tmp_path):
    replay(odd_trace, out=tmp_path / "run")
    cosim.run_live(cosim.load_scenario(tmp_path / "run" / "scenario.yaml"), out=tmp_path / "live")
    for folder in ("run", "live"):
        with opened(tmp_path / folder / "report.html") as page:
            assert MARKUP in page.inner_text("p.quiet")


def test_ids_stay_text_in_tables_traces_and_figures(odd_trace, tmp_path, cli):
    replay(odd_trace, out=tmp_path / "run", report=False)
    names = {row["vehicle"] for row in table(tmp_path / "run" / "assignments.csv")}
    assert names >= {"'=1+1", f"</script>{MARKUP}"}
    assert cosim.explain(tmp_path / "run", vehicle=f"</script>{MARKUP}")["stays"]
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # which keeps text as text
        assert cli("inspect", odd_trace, "--out", "map.svg").status == 0
    texts = [
        "".join(each.itertext()) for each in ElementTree.parse("map.svg").findall(".//{*}text")
    ]
    assert f"{MARKUP}.csv: traffic and proposed sites" in texts
