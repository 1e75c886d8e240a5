"""How soon the editor shows new numbers, in Chromium, on the city of `planning.city_of`.

The page itself measures the time from the release of the mouse button to the frame that shows the
numbers. Each drop moves a server, with its panels, to a mount that has not been scored before.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.big_city import big_city
from benchmarks.measuring import Row
from benchmarks.planning import SAMPLING, city_of
from cosim.editor.serving import listening, open_session, running
from cosim.observer import QuietObserver

_DROPS = 20
_DRAG_PX = 60
_LOAD = {"radio.profile": "nr-v2x", "plan.task_rate_per_s": 2, "task.size_kbyte": 100}
_STOPWATCH = """() => {
  window.waitedMs = [];
  let droppedAt;
  addEventListener("pointerup", (event) => (droppedAt = event.timeStamp), true);
  const note = () => waitedMs.push(performance.now() - droppedAt);
  const shown = () => requestAnimationFrame(() => setTimeout(note));
  new MutationObserver(shown).observe(document.getElementById("numbers"), { childList: true });
}"""


def dropped_item(bench: Bench) -> Iterator[Row]:
    cases: list[tuple[str, dict[str, Any], int, float]] = [
        ("for coverage", {}, 4, 0.1),
        ("under a load", _LOAD, 8, 0.25),
    ]
    for name, keys, servers, most in cases:
        scenario = cosim.load_scenario(city_of(bench), {"sampling": SAMPLING, **keys})
        folder = bench.folder / f"editor-{servers}"
        result = cosim.plan(
            scenario, servers=servers, panels=8, out=folder, report=False, observer=QuietObserver()
        )
        seconds = drop_seconds(folder, servers)
        detail = (
            f"median {median(seconds):.3f} s and at most {max(seconds):.3f} s in {_DROPS} drops; "
            f"{servers} servers, {len(result['panels'])} panels, {result['vehicles']:,} vehicles"
        )
        measure = f"From a dropped server to its numbers, {name}"
        yield Row(measure, median(seconds) / bench.literal_s, " literal", detail, at_most=most)


def in_a_whole_city(bench: Bench) -> Iterator[Row]:
    """25 km² with 20 instances, and a greedy plan."""
    file, folder = big_city(25, 20, bench.folder / "city-25-20"), bench.folder / "editor-city"
    scenario = cosim.load_scenario(file, {"plan.time_limit_s": 1, "street.range_m": 200})
    asked: dict[str, Any] = {"servers": 500, "panels": 500, "joint": True}
    result = cosim.plan(scenario, **asked, out=folder, report=False, observer=QuietObserver())
    seconds = drop_seconds(folder, len(result["servers"]))
    items = f"{len(result['servers'])} servers and {len(result['panels'])} panels"
    row = bench.in_literals(f"From a dropped server to its numbers, with {items}", median(seconds))
    yield row._replace(detail=f"median {row.detail} and at most {max(seconds):.2f} s")


def drop_seconds(folder: Path, servers: int) -> list[float]:
    from playwright.sync_api import sync_playwright

    session, rng = open_session(folder, None, QuietObserver()), np.random.default_rng(0)
    with listening(0) as listener, running(session, listener) as (address, _):  # noqa: SIM117
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1400, "height": 860})
            page.goto(address)
            page.wait_for_selector("#share")
            page.evaluate(_STOPWATCH)
            seen, seconds = {item.xy_m for item in session.draft.items}, list[float]()
            while len(seconds) < _DROPS:
                server, angle = rng.integers(servers), rng.uniform(0, 2 * np.pi)
                box = page.locator(f"#server-{server} .badge").bounding_box()
                assert box is not None
                x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
                page.mouse.move(x, y)
                page.mouse.down()
                page.mouse.move(x + _DRAG_PX * np.cos(angle), y + _DRAG_PX * np.sin(angle), steps=3)
                page.wait_for_timeout(100)  # The drag has been drawn before the drop.
                page.mouse.up()
                page.wait_for_selector("body:not(.waiting)")
                page.wait_for_timeout(200)
                waited_ms = page.evaluate("waitedMs.splice(0)")
                if (spot := session.draft.items[server].xy_m) not in seen:
                    seen.add(spot)
                    seconds.append(waited_ms[0] / 1000)
    return seconds
