"""The map of a plan, driven in a real browser."""

import math
from itertools import combinations, compress

import numpy as np
import pytest

import cosim
from cosim.reports.pages import macro
from cosim.reports.plan.map import plan_map, share_scale
from tests.reports.pages import middle
from tests.support import table

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
RED, BLUE = "#d6493c", "#2673bd"  # the least and the most served
GREEN = "#7ddba3"  # reached only by reflections


@pytest.fixture
def page(opened, mapped_plan):
    with opened(mapped_plan.folder / "report.html") as page:
        page.locator("#map").scroll_into_view_if_needed()
        yield page


def servers_px(page):
    """Where the two servers are in the window."""
    spot = "server => { const {e, f} = server.getScreenCTM(); return [e, f] }"
    return [page.locator(f"#server-{number}").evaluate(spot) for number in (0, 1)]


def apart_px(page):
    return math.dist(*servers_px(page))


def test_places_scale_north_and_facing_are_true(page, mapped_plan):
    first, second = ((each["x_m"], each["y_m"]) for each in mapped_plan["servers"])
    for _ in range(2):
        metres = float(page.inner_text("#scale").removesuffix(" m"))
        px_per_m = page.locator("#scale").bounding_box()["width"] / metres
        (x0, y0), (x1, y1) = servers_px(page)
        drawn_m = (x1 - x0) / px_per_m, (y0 - y1) / px_per_m
        assert drawn_m == pytest.approx((second[0] - first[0], second[1] - first[1]), abs=1)
        page.click("#zoom-in")

    turn = "part => { const {a, b} = part.getScreenCTM(); return Math.atan2(b, a) * 180 / Math.PI }"
    # West of the zone's meridian by 2.05°, at latitude 60.17°: 2.05° × sin 60.17°.
    assert page.locator(".north path").evaluate(turn) == pytest.approx(1.78, abs=0.02)
    facings = [fan.evaluate(turn) % 360 for fan in page.locator("#map .fan").all()]
    assert facings == pytest.approx([p["bearing_deg"] for p in mapped_plan["panels"]], abs=0.01)


def test_the_mouse_and_the_keyboard_move_it(page):
    whole, (x, y) = servers_px(page), middle(page.locator("#map"))
    page.mouse.move(*whole[0])
    page.mouse.wheel(0, -300)
    page.wait_for_function("() => !map.view.isWhole")
    assert apart_px(page) == pytest.approx(2 * math.dist(*whole), rel=0.01)
    assert servers_px(page)[0] == pytest.approx(whole[0], abs=1.5)

    (left, top), _ = servers_px(page)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 40, y - 30, steps=2)
    page.mouse.up()
    assert servers_px(page)[0] == pytest.approx([left + 40, top - 30], abs=1.5)

    page.keyboard.press("ArrowRight")
    assert servers_px(page)[0] == pytest.approx([left - 40, top - 30], abs=1.5)
    page.keyboard.press("+")
    assert apart_px(page) == pytest.approx(4 * math.dist(*whole), rel=0.01)
    page.keyboard.press("0")
    assert servers_px(page)[1] == pytest.approx(whole[1], abs=1)


def test_fingers_move_it(opened, mapped_plan):
    with opened(mapped_plan.folder / "report.html", **PHONE) as page:
        page.locator("#map").scroll_into_view_if_needed()
        (x, y), screen = middle(page.locator("#map")), page.context.new_cdp_session(page)

        def touch(start, end):
            for kind, offsets in (("touchStart", start), ("touchMove", end), ("touchEnd", [])):
                fingers = [{"x": x + dx, "y": y, "id": n} for n, dx in enumerate(offsets)]
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

        before_px = apart_px(page)
        touch([-30, 30], [-90, 90])
        assert apart_px(page) == pytest.approx(3 * before_px, rel=0.02)
        (left, top), _ = servers_px(page)
        touch([0], [50])
        assert servers_px(page)[0] == pytest.approx([left + 50, top], abs=1.5)
        page.click("#show-all")
        page.tap("#panel-1 .badge")
        assert page.inner_text("#card").startswith("Panel 1")


def street_colours_at(page, mapped_plan, rows):
    """The colours of the streets that are shown under each of these tasks."""
    origin = mapped_plan["servers"][0]
    offsets_m = [(float(r["x_m"]) - origin["x_m"], float(r["y_m"]) - origin["y_m"]) for r in rows]
    return page.evaluate(
        """offsets => {
          const {e, f} = document.getElementById("server-0").transform.baseVal[0].matrix;
          const layers = ".streets path, #map .stretch, #map .reflected";
          const shown = [...document.querySelectorAll(layers)]
            .filter(path => path.getClientRects().length);
          return offsets.map(([x, y]) => shown
            .filter(path => path.isPointInStroke(new DOMPoint(e + 10 * x, f - 10 * y)))
            .map(path => path.getAttribute("stroke") ?? "stretch"));
        }""",
        offsets_m,
    )


def test_the_colours_and_the_switch_agree_with_the_assignments(page, mapped_plan):
    rows = table(mapped_plan.folder / "assignments.csv")

    def share_on(colour, chosen):
        colours = street_colours_at(page, mapped_plan, chosen)
        return sum(colour in each for each in colours) / len(colours)

    unlinked = [row for row in rows if row["status"] == "no_link"]
    direct = [row for row in rows if row["status"] == "assigned" and not row["panel"]]
    by_panel = [row for row in rows if row["panel"]]
    assert min(share_on(RED, unlinked), share_on(BLUE, direct)) > 0.8
    red_with_panels = share_on(RED, by_panel)
    page.check("#without")
    assert red_with_panels < 0.1 < 0.3 < share_on(RED, by_panel)
    assert page.locator("#panel-0").is_hidden()
    assert page.locator("#map .rival").is_visible()


def test_choosing_a_panel(page, mapped_plan):
    rows = table(mapped_plan.folder / "assignments.csv")
    ways = (
        lambda: page.click("#panel-0 .badge"),
        lambda: page.press("#panel-1 .badge", "Enter"),
        lambda: (page.check("#without"), page.click("button:text-is('Panel 2')")),
    )
    for number, (panel, choose) in enumerate(zip(mapped_plan["panels"], ways, strict=True)):
        choose()
        added = 100 * panel["adds"] * mapped_plan["instances"] / len(rows)
        words = f"Panel {number} reflects to server {panel['server']} and adds {added:.2f} points"
        assert page.inner_text("#card").startswith(words)
        chosen = {each.get_attribute("id") for each in page.locator(".marker.chosen").all()}
        assert chosen == {f"panel-{number}", f"server-{panel['server']}"}
        carried = [row for row in rows if row["panel"] == str(number)]
        assert all("stretch" in each for each in street_colours_at(page, mapped_plan, carried))
    assert page.is_checked("#with")
    page.keyboard.press("Escape")
    assert page.locator("#map .chosen").count() == 0


def test_the_streets_that_only_reflections_reach(page, mapped_plan):
    reflecting = cosim.plan(cosim.load_scenario(mapped_plan, {"street.reflections": 2}))
    rows, now = table(mapped_plan.folder / "assignments.csv"), reflecting.assignments["status"]
    gained, still_unlinked = (
        [row for row, new in zip(rows, now, strict=True) if (row["status"], new) == ("no_link", to)]
        for to in ("assigned", "no_link")
    )
    layer, key = page.locator("#map .reflected"), page.locator(".legend .reflected")
    assert layer.is_hidden() and key.is_hidden()
    page.check("#reflections")
    assert key.is_visible()
    marked, others = (
        [GREEN in colours for colours in street_colours_at(page, mapped_plan, chosen)]
        for chosen in (gained, still_unlinked)
    )
    assert sum(marked) / len(marked) > 0.8 > 0.3 > sum(others) / len(others)


def test_the_loss_of_each_server(page, mapped_plan):
    rows, whole = table(mapped_plan.folder / "assignments.csv"), page.inner_html(".streets")
    for lost, kept in ((0, 1), (1, 0)):
        panels = [each | {"server": 0} for each in mapped_plan["panels"] if each["server"] == kept]
        keys = {"plan.existing_servers": [mapped_plan["servers"][kept]]}
        rest = cosim.plan(cosim.load_scenario(mapped_plan, keys | {"plan.existing_panels": panels}))
        page.select_option("#failure", f"server-{lost}")
        assert page.inner_text("#failure :checked").endswith(f"{rest['share']:.1%}")
        assert page.locator("#map .marker.failed").count() == 1 + 3 - len(panels)
        for status, colour in (("no_link", RED), ("assigned", BLUE)):
            chosen = list(compress(rows, rest.assignments["status"] == status))
            shown = [colour in each for each in street_colours_at(page, mapped_plan, chosen)]
            assert sum(shown) / len(shown) > 0.8
    page.select_option("#failure", "")
    assert page.inner_html(".streets") == whole and page.locator("#map .failed").count() == 0


def test_another_page_can_redraw_the_equipment(page, mapped_plan):
    moved = {
        "servers": [mapped_plan["servers"][0] | {"x_m": mapped_plan["servers"][0]["x_m"] + 50}]
    }
    plan, before = mapped_plan.views.plan, page.get_attribute("#server-0", "data-place")
    markers = plan_map(mapped_plan, plan).base.markers(moved | {"panels": []}, plan.score.panel)
    page.evaluate("markup => map.drawEquipment(markup)", macro("map.html", "equipment")(markers))
    assert page.locator("#map .marker").count() == 1
    after = page.get_attribute("#server-0", "data-place")
    assert float(after.split()[0]) - float(before.split()[0]) == 500


@pytest.mark.parametrize("target", [0.02, 0.1, 0.8, 0.955, 1])
def test_only_streets_that_reach_the_target_are_blue(target):
    scale = share_scale({"target_share": target})
    levels = scale.levels(np.array([0, target - 1e-6, target, 1]))
    assert [scale.keys[level].colour == BLUE for level in levels] == [False, False, True, True]
    assert scale.keys[-1].label.startswith(f"{100 * target:g}%")


def test_many_servers_are_dots_until_there_is_room_for_their_numbers(opened, mapped_plan, tmp_path):
    generated = cosim.load_scenario(mapped_plan.folder / "scenario.yaml", {"plan.mounts": None})
    poles = cosim.PlanningProblem(generated).mounts.query("takes_server")
    servers = poles[["x_m", "y_m", "height_m"]].to_numpy()[:: len(poles) // 200].tolist()
    keys = {"existing_servers": servers, "existing_panels": []}
    cosim.plan(cosim.load_scenario(mapped_plan, {"plan": keys}), out=tmp_path / "many")
    boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
    for name in ("brief.html", "report.html"):
        with opened(tmp_path / "many" / name) as page:
            dots = page.locator("#map rect.server").evaluate_all(boxes)
            assert max(box["width"] for box in dots) < 8
            assert page.locator("#server-150 text").is_hidden()
    with opened(tmp_path / "many" / "report.html") as page:
        for _ in range(3):
            page.click("#zoom-in")
        badges = page.locator("#map rect.server").evaluate_all(boxes)
        assert 10 < page.locator("#server-150 text").bounding_box()["width"] <= badges[150]["width"]
        corners = [(box["x"], box["y"]) for box in badges]
        assert min(math.dist(*pair) for pair in combinations(corners, 2)) > badges[0]["width"]
