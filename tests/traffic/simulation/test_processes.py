"""No SUMO is left behind, and runs do not collide."""

import json
import os
import signal

import pytest

import cosim
from cosim.observer import Observer
from tests.support import is_gone, start, sumo_children, wait_for

LONG_RUN = ("run", "--set", "sampling.instances=20000")


@pytest.fixture
def running(tmp_path):
    (tmp_path / "tmp").mkdir()
    with start(*LONG_RUN, cwd=tmp_path, env={"TMPDIR": tmp_path / "tmp"}) as process:
        (sumo,) = wait_for(lambda: sumo_children(process.pid))
        yield process, sumo
        process.kill()


@pytest.mark.parametrize("connected", [False, True])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_sumo_too(running, number, connected, tmp_path):
    process, sumo = running
    wait_for(lambda: not connected or sumo.cpu_times().user > 0.3)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 128 + number and is_gone(sumo)
    assert list(tmp_path.rglob("*")) == [tmp_path / "tmp"]


def test_sumo_ends_when_we_are_killed_before_it_has_a_client(running):
    process, sumo = running
    process.kill()
    assert wait_for(lambda: is_gone(sumo))


def test_a_crash_of_sumo_is_reported(running):
    process, sumo = running
    sumo.kill()
    assert process.communicate(timeout=30)[1].startswith("error: sumo stopped with status -9")
    assert process.returncode == 1


def test_an_error_ends_sumo():
    class Failing(Observer):
        def progress(self, stage, done=0, total=None):
            if done:
                raise RuntimeError(sumo_children(os.getpid()))

    with pytest.raises(RuntimeError) as failure:
        cosim.run("urban", observer=Failing())
    (sumo,) = failure.value.args[0]
    assert is_gone(sumo)


def test_runs_at_once_do_not_collide(tmp_path):
    words = "run", "--set", "sampling.instances=30", "--at", "62,72", "--json", "--no-report"
    runs = [start(*words, "--seed", seed, cwd=tmp_path) for seed in (1, 2, 1, 2)]
    results = [json.loads(run.communicate()[0]) for run in runs]
    assert results[:2] == results[2:] and results[0]["vehicles"] != results[1]["vehicles"]
    assert len(list((tmp_path / "runs").iterdir())) == 4


def test_a_stale_sumo_home_is_ignored(tmp_path, monkeypatch):
    (old := tmp_path / "bin" / "sumo").parent.mkdir()
    old.write_text("#!/bin/sh\necho 'Error: an old SUMO'; exit 1")
    old.chmod(0o755)
    monkeypatch.setenv("SUMO_HOME", str(tmp_path))
    scenario = cosim.load_scenario("urban", {"sampling.instances": 2, "search.at": [62, 72]})
    assert cosim.run(scenario)["instances"] == 2
    monkeypatch.setenv("SUMO_BINARY", str(old))
    with pytest.raises(cosim.CosimError, match="an old SUMO"):
        cosim.run(scenario)
