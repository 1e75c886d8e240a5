import csv
import re
import shutil
from contextlib import contextmanager
from xml.sax.saxutils import quoteattr

import pytest
from playwright.sync_api import sync_playwright

from tests.planning.town import QUICK, TOWN, plan_of
from tests.reports.pages import CREDIT, EAST_M, MOUNT, NORTH_M, STREET
from tests.support import table

PHONE = {"width": 360, "height": 740}
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def opened():
    """Opens a page, and then checks what every page must keep to."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium on the PATH")

    @contextmanager
    def open_page(path, **device):
        page, faults, requests = browser.new_page(**device), [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        page.set_viewport_size(PHONE)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert page.locator("figure:not(:has(.legend li, img))").count() == 0
        assert faults == []
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        page.close()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield open_page
        browser.close()


@pytest.fixture(scope="session")
def mapped_plan(tmp_path_factory):
    """The reference town, moved to Helsinki, with names that look like code."""
    folder = tmp_path_factory.mktemp("mapped")
    network = (TOWN / "town.net.xml").read_text()
    network = re.sub(r'netOffset="[^"]*"', f'netOffset="{-EAST_M},{-NORTH_M}"', network)
    network = network.replace(
        'projParameter="!"', 'projParameter="+proj=utm +zone=35 +datum=WGS84"'
    )
    network = network.replace(' priority="-1"', f" name={quoteattr(STREET)}")
    (folder / "town.net.xml").write_text(network, encoding="utf-8")
    with (folder / "mounts.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [[*row.values(), MOUNT] for row in table(TOWN / "mounts.csv")]
        csv.writer(file).writerows([["x", "y", "height", "name"], *rows])
    keys = {
        "traffic.net": folder / "town.net.xml",
        "plan.mounts": folder / "mounts.csv",
        "origin": {"map_credit": CREDIT, "made_up_traffic": True},
    }
    return plan_of(QUICK, keys, out=folder / "plan")
