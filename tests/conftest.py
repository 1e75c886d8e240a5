import os
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import cosim
from cosim.cli.main import main
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver
from tests.support import REFERENCE, REFERENCE_SAMPLING, run_sumo, town_keys

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every command that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def refusal(self):
        """The one line with which bad input was refused."""
        lines = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert (self.status, self.out, len(lines)) == (2, "", 1), self
        return lines[0]


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COSIM_DEBUG", raising=False)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["cosim", *map(str, words)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def recorded_case():
    """The instances of the reference urban trace, under the given settings."""

    def build(settings=()):
        keys = {
            "trace.file": REFERENCE / "urban.fcd.xml.gz",
            **REFERENCE_SAMPLING,
            **dict(settings),
        }
        return prepare(cosim.load_scenario(None, keys), QuietObserver())[0]

    return build


@pytest.fixture(scope="session")
def road_traffic():
    """The default run's case and traffic on a built-in road, simulated once."""
    prepared = {}

    def of(name):
        if name not in prepared:
            prepared[name] = prepare(cosim.load_scenario(name), QuietObserver())
        return prepared[name]

    return of


@pytest.fixture(scope="session")
def highway_run(tmp_path_factory):
    """A short run with every option, and its folder."""
    scenario = cosim.load_scenario("highway", {"sampling.instances": 40})
    out = tmp_path_factory.mktemp("highway") / "run"
    return cosim.run(scenario, out=out, compare=True, validate=True, export_phases=True)


@pytest.fixture
def bologna():
    if not (folder := os.environ.get("COSIM_BOLOGNA")):
        pytest.skip("COSIM_BOLOGNA does not name the scenario's folder")
    return folder


@pytest.fixture
def sumo_fcd(tmp_path):
    """SUMO's own recording of a configuration. Its other outputs go to the same folder."""

    def record(config, *options, name="fcd.xml"):
        prefix = "../" * 40 + f"{tmp_path.relative_to(tmp_path.anchor)}/"
        words = "-c", config, "--fcd-output", name, "--output-prefix", prefix
        run_sumo(*words, *options, cwd=tmp_path)
        return tmp_path / name

    return record


@pytest.fixture(scope="session")
def town_plan(tmp_path_factory):
    """The folder of the reference town's three servers and ten panels."""
    out = tmp_path_factory.mktemp("town") / "plan"
    return cosim.plan(cosim.load_scenario(None, town_keys(1)), out=out, report=False).folder
