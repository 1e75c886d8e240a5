import csv
import json
import shutil
from contextlib import ExitStack
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from cosim.editor.serving import listening, open_session, running
from cosim.observer import QuietObserver
from tests.planning.town import QUICK, TOWN, plan_of
from tests.reports.conftest import mapped_plan  # noqa: F401
from tests.support import table, wait_for

LOAD = {"radio.profile": "nr-v2x", "plan.task_rate_per_s": 2, "task.size_kbyte": 100}


@pytest.fixture(scope="session")
def named_keys(mapped_plan, tmp_path_factory):  # noqa: F811
    """The town in Helsinki, with 40 mounts that have prices and names: 0000, -1, 0002, -3, …"""
    path = tmp_path_factory.mktemp("named") / "mounts.csv"
    rows = [
        [*row.values(), f"-{number}" if number % 2 else f"{number:04}"]
        for number, row in enumerate(table(TOWN / "priced-mounts.csv"))
    ]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["x", "y", "height", "price", "name"], *rows])
    return QUICK | {"traffic.net": mapped_plan.folder.parent / "town.net.xml", "plan.mounts": path}


@pytest.fixture(scope="session")
def named_plan(named_keys, tmp_path_factory):
    return plan_of(named_keys, out=tmp_path_factory.mktemp("plans") / "plan", report=False)


@pytest.fixture(scope="session")
def load_plan(named_keys, tmp_path_factory):
    keys = {"radio.channels": 2, "plan.panels": 0, "plan.requirements": [{"share": "30%"}]}
    out = tmp_path_factory.mktemp("plans") / "plan"
    return plan_of(named_keys, LOAD, keys, servers=2, out=out, report=False)


class Served:
    """An editor that the test has started on 127.0.0.1, and a plain client for it."""

    def __init__(self, session, address):
        self.session, self.address, self.folder = session, address, session and session.folder
        self.port, self.query = urlsplit(address).port, urlsplit(address).query

    def send(self, path, body=None, *, headers=(), query=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        content = json.dumps(body) if isinstance(body, dict) else body
        target = f"{path}?{self.query if query is None else query}"
        connection.request("GET" if body is None else "POST", target, content, dict(headers))
        answer = connection.getresponse()
        text = answer.read().decode()
        connection.close()
        self.headers = answer.headers
        return answer.status, json.loads(text) if text.startswith("{") else text

    def state(self):
        wait_for(lambda: self.send("/progress")[1]["job"] is None)
        return self.send("/state")[1]

    def edit(self, action, **more):
        """The new state, or a dictionary with the `error`."""
        return self.send("/edit", {"revision": self.state()["revision"], "action": action} | more)[
            1
        ]

    def job(self, path, **body):
        status, answer = self.send(path, body)
        return self.state() if status == 200 else answer

    def free_places(self):
        taken = {item["place"] for item in self.state()["items"]}
        return [place for place in range(40) if place not in taken]


@pytest.fixture
def editor(tmp_path):
    """Starts an editor on a copy of a result's folder, or on a folder itself."""
    with ExitStack() as stack:

        def start(plan):
            folder = plan
            if isinstance(plan, dict):
                folder = shutil.copytree(plan.folder, tmp_path / "plans" / "plan")
            session = open_session(folder, None, QuietObserver())
            listener = stack.enter_context(listening(0))
            return Served(session, stack.enter_context(running(session, listener))[0])

        yield start
