"""The editor's page in Chromium."""

import json
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

import cosim
from cosim.editor import problem
from cosim.observer import QuietObserver
from cosim.shares import percent
from optimizer.stopping import NEVER
from tests.reports.conftest import QUIET
from tests.reports.pages import MARKUP, middle
from tests.support import snapshot_of

TABLET = {"viewport": {"width": 820, "height": 1180}, "has_touch": True, "is_mobile": True}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens an editor's page. No page may log an error, or ask any other server."""
    pages, faults = [], []

    def open_page(served, **device):
        page, own = browser.new_page(**device), (f"http://127.0.0.1:{served.port}/", "data:")
        page.on("console", lambda line: "status of 4" in line.text or faults.append(line.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(served.address)
        page.wait_for_selector("#share")
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def settled(page):
    """The share that the page shows once the server has answered."""
    page.wait_for_selector("body:not(.waiting) #job[hidden]", state="attached")
    return page.inner_text("#share b")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        share = settled(page)
    return share


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()
    return settled(page)


def on_screen(page, xy_m):
    script = """([x, y]) => {
      const map = document.getElementById("map");
      const [left, top] = map.dataset.originM.split(" ");
      const scale = map.dataset.unitsPerM;
      const point = new DOMPoint((x - left) * scale, (top - y) * scale);
      return point.matrixTransform(map.getScreenCTM()).toJSON();
    }"""
    point = page.evaluate(script, list(xy_m))
    return point["x"], point["y"]


def lonely_mount(served):
    """The free mount that is furthest from all others."""
    xy_m = served.session._editing.places.xy_m
    nearest_m = lambda at: sorted(abs(xy_m - xy_m[at]).max(axis=1))[1]  # noqa: E731
    return tuple(xy_m[max(served.free_places(), key=nearest_m)])


def colours(page):
    return page.eval_on_selector_all(
        ".streets path:not([d=''])", "paths => paths.map((path) => path.getAttribute('stroke'))"
    )


def test_move_undo_lock_optimise_save_and_reopen(editor, visit, named_plan, cli):
    served = editor(named_plan)
    page, before = visit(served), snapshot_of(served.folder)
    original, goal_m = percent(named_plan["share"]), lonely_mount(served)
    assert settled(page) == original

    x, y = on_screen(page, goal_m)
    moved = drag(page, middle(page.locator("#server-0 .badge")), (x + 4, y - 3))
    assert served.session.draft.items[0].xy_m == goal_m
    planning = cosim.PlanningProblem(served.folder / "scenario.yaml", observer=QuietObserver())
    expected = planning.evaluate([[*goal_m, 6], named_plan["servers"][1]], named_plan["panels"])
    assert moved == percent(expected["share"]) != original
    assert f"Original: {original}" in page.inner_text("#share")
    assert "#c0281b" in colours(page)  # Some streets have lost much.

    page.click("#undo")
    assert settled(page) == original
    assert "#c0281b" not in colours(page)
    page.click("#redo")
    assert settled(page) == moved
    page.click("#lock")
    settled(page)
    page.reload()
    expect(page.locator(".marker.locked")).to_have_id("server-0")
    assert drag(page, (x, y), (x + 60, y + 60)) == moved

    page.click("#optimise")
    expect(page.locator("#message")).to_contain_text("optimised: 1 kept")
    optimised = settled(page)
    assert float(optimised[:-1]) > float(moved[:-1])

    page.click("#save")
    page.fill("#saving input", "plan")
    page.click("#save-now")
    expect(page.locator("#saving-fault")).to_contain_text("is the original plan")
    page.fill("#saving input", "second try")
    expect(page.locator("#replace")).to_be_hidden()
    page.keyboard.press("Enter")
    expect(page.locator("#message")).to_contain_text("Saved in")
    assert snapshot_of(served.folder) == before

    folder = served.folder.with_name("second try")
    saved = cosim.load_result(folder)
    assert percent(saved["share"]) == optimised
    assert (saved["servers"][0]["x_m"], saved["servers"][0]["y_m"]) == goal_m
    assert (folder / "brief.html").exists()
    words_only = {"warnings": None, "origin": None}
    for source in (served.folder, folder):
        words = "--scenario", source / "scenario.yaml", "--trace", source / "trace.fcd.xml.gz"
        outcome = cli("plan", *words, "--equipment", folder / "plan.csv", "--json", "--no-report")
        assert json.loads(outcome.out) | words_only == saved | words_only

    shutil.rmtree(served.folder)
    reopened = visit(editor(folder))
    assert settled(reopened) == optimised
    expect(reopened.locator(".marker.locked")).to_have_id("server-0")
    expect(reopened.locator("#unsaved")).to_be_hidden()


def test_the_keyboard_does_all_of_it(editor, visit, named_plan):
    served = editor(named_plan)
    page, first = visit(served), served.session.draft.items
    original = settled(page)
    press(page, "n", "ArrowUp")
    assert served.session.draft.items[0].y_m > first[0].y_m
    assert press(page, "Control+z") == original
    press(page, "Escape", "Shift+N", "r", "r", "Shift+R")
    assert served.session.draft.items[-1].bearing_deg == (first[-1].bearing_deg + 30) % 360
    press(page, "Delete", "s", "ArrowDown", "Enter", "l", "p", "Enter", "f", "Enter")
    state = served.state()
    assert [item["kind"] for item in state["items"]][:4] == ["server"] * 3 + ["panel"]
    assert [item["is_locked"] for item in state["items"]][:3] == [False, False, True]
    assert len(state["forbidden"]) == page.locator("#forbidden use").count() == 1
    press(page, "Control+s", "Enter")
    expect(page.locator("#message")).to_contain_text("plan-edited")


def test_a_drag_that_begins_before_the_last_answer_moves_its_own_item(editor, visit, named_plan):
    served = editor(named_plan)
    page, first, goal_m = visit(served), served.session.draft.items, lonely_mount(served)
    press(page, "Shift+N")
    with served.session._lock:  # The server cannot answer yet.
        page.keyboard.press("r")
        page.mouse.move(*middle(page.locator("#server-1 .badge")))
        page.mouse.down()
        page.mouse.move(*on_screen(page, goal_m), steps=3)
    settled(page)
    page.mouse.up()
    settled(page)
    items = served.session.draft.items
    assert (items[1].xy_m, items[-1].xy_m) == (goal_m, first[-1].xy_m)
    assert items[-1].bearing_deg != first[-1].bearing_deg


def test_a_finger_drags_and_adds_on_a_tablet_under_a_load(editor, visit, load_plan):
    served = editor(load_plan)
    page, goal_m = visit(served, **TABLET), lonely_mount(served)
    assert "delivered" in page.inner_text("#share")
    assert "met" in page.inner_text("#goals")
    touch = page.context.new_cdp_session(page)
    start, end = middle(page.locator("#server-1 .badge")), on_screen(page, goal_m)
    for kind, points in (("touchStart", [start]), ("touchMove", [end]), ("touchEnd", [])):
        fingers = [{"x": x, "y": y} for x, y in points]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        # A finger that lifts at speed starts a fling, and Chromium uses the next tap to stop that.
        page.wait_for_timeout(200)
    expect(page.locator("#message")).to_contain_text("Server 1 is moved")
    assert served.session.draft.items[1].xy_m == goal_m

    page.tap("[data-tool=add-server]")
    expect(page.locator("[data-tool=add-server]")).to_have_attribute("aria-pressed", "true")
    page.touchscreen.tap(*start)
    expect(page.locator("#counts")).to_contain_text("3 servers")
    assert served.session.draft.items[2].x_m == load_plan["servers"][1]["x_m"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 820


def test_a_search_shows_progress_and_can_be_cancelled(editor, visit, named_plan, monkeypatch):
    def endless_search(*inputs):
        inputs[4].progress("Trying mounts", 1, 4)
        while not NEVER.has_passed():
            time.sleep(0.01)

    monkeypatch.setattr(problem, "plan_case", endless_search)
    served = editor(named_plan)
    page = visit(served)
    page.click("#optimise")
    expect(page.locator("#job progress")).to_have_attribute("value", "0.25")
    page.reload()
    expect(page.locator("#job")).to_contain_text("Trying mounts")
    assert served.send("/save", {"name": "meanwhile"})[0] == 409
    page.click("#cancel")
    expect(page.locator("#message")).to_contain_text("cancelled")
    assert settled(page) == percent(named_plan["share"])


def test_names_stay_text(editor, visit, mapped_plan, tmp_path):
    keys = {"plan.currency": "<img src=x>", "plan.requirements": [{"name": MARKUP, "share": 0.1}]}
    scenario = cosim.load_scenario(mapped_plan.folder / "scenario.yaml", keys)
    out = tmp_path / "<img src=x>"
    cosim.plan(scenario, servers=2, out=out, report=False, observer=QuietObserver())
    page = visit(editor(out))
    press(page, "n")
    for part in ("#about", "#items", "#goals"):
        assert MARKUP in page.text_content(part)
    press(page, "Delete")
    assert MARKUP in page.text_content("#streets")
    assert page.locator("img").count() == 0
