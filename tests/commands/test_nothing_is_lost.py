"""Every command that writes, beside files that it must not harm."""

import json
import shutil
import signal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.storage.faults import failing_write
from tests.support import TRACE_KEYS, TRACES, as_options, snapshot_of, start, wait_for

KEYS = (*as_options(TRACE_KEYS), "--set", "search.solver=matching")
TRACE = TRACES / "plain.xml"
REPLAY = ("replay", TRACE, *KEYS)
LIVE = ("live", "--trace", TRACE, *KEYS, "--duration", 10, "--no-report")
SWEEP = ("sweep", "--trace", TRACE, *KEYS, "--vary", "servers.count=2", "--workers", 1)
COMMANDS = {"replay": (*REPLAY, "--export-phases"), "live": LIVE, "sweep": SWEEP}


@pytest.mark.parametrize("command", [*COMMANDS, "inspect"])
def test_a_full_disk_at_any_write_leaves_every_earlier_file(command, cli, tmp_path):
    out = tmp_path / ("map.png" if command == "inspect" else "out")
    words = (*COMMANDS.get(command, ("inspect", TRACE)), "--out", out, "--overwrite")
    words += ("--set", "sampling.instances=8")
    assert cli(*words).status == 0
    with failing_write(tmp_path, None) as writes:
        assert cli(*words).status == 0
    before = snapshot_of(tmp_path)

    @settings(max_examples=4)
    @given(st.integers(0, len(writes) - 1))
    def check(number):
        with failing_write(tmp_path, number):
            status, _, message = cli(*words)
        assert status == 1 and f"{out}: cannot be written, as the disk is full" in message
        assert snapshot_of(tmp_path) == before

    check()


def test_a_failure_while_writing_leaves_no_folder(cli, tmp_path):
    with failing_write(tmp_path, 3):
        assert cli(*REPLAY, "--out", tmp_path / "run").status == 1
    assert not list(tmp_path.iterdir())


def test_an_earlier_run_is_replaced_only_when_asked(cli, tmp_path):
    assert cli(*REPLAY, "--out", "run").status == 0
    (tmp_path / "run" / "tasks.csv").write_text("mine")
    before = snapshot_of(tmp_path)
    assert "--overwrite" in cli(*REPLAY, "--out", "run").refusal
    assert "--overwrite" in cli(*SWEEP, "--out", "run").refusal
    assert cli(*REPLAY, "--out", "run", "--overwrite", "--site", "0,900,0").status == 2
    assert snapshot_of(tmp_path) == before
    assert cli(*REPLAY, "--out", "run", "--overwrite", "--no-report").status == 0
    assert not (tmp_path / "run" / "report.html").exists()
    assert (tmp_path / "run" / "tasks.csv").read_text() == "mine"


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_of_the_users_is_never_replaced(command, cli, tmp_path):
    (tmp_path / "scenario.yaml").write_text("# mine\nseed: 3\n")
    before = snapshot_of(tmp_path)
    refusal = cli(*COMMANDS[command], "--out", ".", "--overwrite").refusal
    assert "scenario.yaml: is not cosim's" in refusal and snapshot_of(tmp_path) == before


def test_an_earlier_output_is_not_replaced_while_it_is_an_input(cli, tmp_path):
    assert cli(*REPLAY, "--out", "run", "--no-report").status == 0
    before, into = snapshot_of(tmp_path), ("--out", "run", "--overwrite")
    for words in (
        ("replay", "run/trace.fcd.xml.gz", *KEYS),
        ("run", "--scenario", "run/scenario.yaml"),
        ("live", "--from", "run"),
        ("live", "--trace", "run/trace.fcd.xml.gz", *KEYS),
    ):
        assert "is an input of this command" in cli(*words, *into).refusal
    assert snapshot_of(tmp_path) == before


def test_inspect_replaces_only_a_figure(cli, tmp_path):
    (tmp_path / "photo.png").write_bytes(b"\x89PNG mine")
    assert "is not cosim's" in cli("inspect", TRACE, "--out", "photo.png", "--overwrite").refusal


def test_a_failed_live_run_or_sweep_leaves_the_earlier_one(cli, tmp_path):
    (tmp_path / "faulty.py").write_text(
        "def choose(d):\n    assert d.time_s < 12\n    return [None] * len(d.vehicles)"
    )
    assert cli(*LIVE, "--out", "live").status == cli(*SWEEP, "--out", "sweep").status == 0
    before = snapshot_of(tmp_path)
    assert cli(*LIVE, "--out", "live", "--overwrite", "--policy", "faulty.py:choose").status == 2
    assert snapshot_of(tmp_path) == before
    assert cli(*SWEEP, "--out", "sweep", "--overwrite", "--site", "0,900,0").status == 1
    assert snapshot_of(tmp_path).items() >= before.items()


def test_an_interrupted_live_run_goes_beside_the_earlier_one(cli, tmp_path):
    assert cli(*LIVE, "--out", "live").status == 0
    before = snapshot_of(shutil.copytree(tmp_path / "live", tmp_path / "run"))
    words = "live", "--at", "62,72", "--duration", 50_000, "--no-report", "--json"
    with start(*words, "--out", "run", "--overwrite", cwd=tmp_path) as process:
        wait_for(lambda: list(tmp_path.glob("run/.*/*/tasks.csv")))
        process.send_signal(signal.SIGTERM)
        result = json.loads(process.communicate(timeout=30)[0])
    assert snapshot_of(tmp_path / "run").items() > before.items()
    (beside,) = tmp_path.glob("run/cosim-*/result.json")
    assert json.loads(beside.read_text()) == result
