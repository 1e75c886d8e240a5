"""Reports in a real browser, and users' text in them."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

import cosim
from tests.support import TRACES, replay, table

MARKUP = "<img src=x onerror=console.error(1)>$^$"


@pytest.fixture(scope="module")
def opened():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the PATH")
    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]

    @contextmanager
    def open_page(path):
        page, faults, requests = browser.new_page(), [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert faults == []
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield open_page
        browser.close()


def test_the_run_report(opened, highway_run):
    with opened(highway_run.folder / "report.html") as page:
        assert f"height {highway_run['placement']['height_m']:g} m" in page.inner_text("h1")
        assert page.locator("img").count() == 4


def test_the_live_report_plays(opened, tmp_path):
    scenario = cosim.load_scenario("urban", {"search.at": [62, 72], "live.duration_s": 30})
    result = cosim.run_live(scenario, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.inner_text("h1").startswith(f"{result['completed']} of {result['tasks']} tasks")
        assert page.locator("img").count() == 4
        picture = "document.getElementById('view').toDataURL()"
        first = page.evaluate(picture)
        page.click("#play")
        page.wait_for_function(f"first => {picture} !== first", arg=first)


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
    assert cli("inspect", odd_trace).status == 0
