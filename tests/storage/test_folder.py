import json
import os
import shutil
import subprocess
import sys

import pytest

from cosim import CosimError, InputError
from cosim.observer import QuietObserver
from cosim.storage.outputs import OutputFolder
from tests.storage.faults import disk_full, failing_write
from tests.support import DATA, ROOT, snapshot_of

FIRST = {"result.json": "1", "a.csv": "1", "maps/only-first.csv": "1"}
SECOND = {"result.json": "2", "a.csv": "2", "only-second.csv": "2"}


def write(path, files, observer=None, **options):
    folder = OutputFolder(path, list(files), overwrite=True, **options)
    with folder.staging(observer or QuietObserver()) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


def visible(path):
    names = (file.relative_to(path).as_posix() for file in snapshot_of(path))
    return {name: (path / name).read_text() for name in names if not name.startswith(".")}


@pytest.fixture
def earlier(tmp_path):
    write(tmp_path / "out", FIRST)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    return tmp_path / "out"


def writes_of_a_replacement(earlier):
    copy = shutil.copytree(earlier, earlier.with_name("copy"))
    with failing_write(copy, None) as writes:
        write(copy, SECOND)
    assert visible(copy) == {**SECOND, "notes.txt": "mine"}
    return range(len(writes))


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("fail", "error"), [(disk_full, CosimError), (interrupt, KeyboardInterrupt)]
)
def test_a_failure_at_any_write_changes_nothing(earlier, fail, error):
    before = snapshot_of(earlier)
    for number in writes_of_a_replacement(earlier):
        with failing_write(earlier, number, fail), pytest.raises(error):
            write(earlier, SECOND)
        assert snapshot_of(earlier) == before and not list(earlier.glob(".cosim-stage-*"))


_KILLED = """
import os, sys
from pathlib import Path
from tests.storage.test_folder import SECOND, failing_write, write
for number, name in enumerate(sys.argv[1:]):
    if not os.fork():
        with failing_write(name, number, lambda: os._exit(9)):
            write(Path(name), SECOND)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == 9
"""


def test_after_a_kill_at_any_write_the_earlier_result_comes_back(earlier):
    numbers = writes_of_a_replacement(earlier)
    copies = [shutil.copytree(earlier, earlier.with_name(f"{n}-killed")) for n in numbers]
    subprocess.run([sys.executable, "-c", _KILLED, *copies], cwd=ROOT, check=True)
    for copy in copies:
        if (copy / "result.json").exists():  # A mixture never looks whole.
            assert visible(copy) == visible(earlier)
        with pytest.raises(InputError, match="--overwrite"):
            OutputFolder(copy, ["result.json"], overwrite=False)
        assert visible(copy) == visible(earlier) and not list(copy.glob(".cosim-stage-*/*"))


def test_a_file_that_was_edited_is_the_users(earlier):
    (earlier / "a.csv").write_text("with my notes")
    with pytest.raises(InputError, match=r"a\.csv: has changed since cosim wrote it"):
        write(earlier, SECOND)
    write(earlier, {"result.json": "3"})
    assert visible(earlier) == {"result.json": "3", "a.csv": "with my notes", "notes.txt": "mine"}


def test_an_input_is_known_under_any_name(earlier, tmp_path):
    (tmp_path / "link.csv").symlink_to(earlier / "maps" / "only-first.csv")
    with pytest.raises(InputError, match=r"only-first\.csv: is an input"):
        write(earlier, SECOND, inputs=[tmp_path / "link.csv"])


def test_a_ledger_cannot_reach_out_of_its_folder(earlier, tmp_path):
    (victim := tmp_path / "victim").write_text("mine")
    (earlier / "up").symlink_to(tmp_path)
    claims = dict.fromkeys(["../victim", str(victim), "up/victim"])
    (earlier / ".cosim-files.json").write_text(json.dumps({"sha256": claims}))
    write(earlier, {"other.csv": "3"})
    assert victim.read_text() == "mine"


@pytest.mark.parametrize("exists", [True, False])
def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_result(exists, tmp_path):
    out, observer = tmp_path / "out", QuietObserver()
    if exists:
        out.mkdir()
    folder = OutputFolder(out, ["a.csv"], overwrite=True)
    with folder.staging(observer) as staging:
        (staging / "a.csv").write_text("ours")
        out.mkdir(exist_ok=True)
        (out / "a.csv").write_text("mine")
    assert ((out / "a.csv").read_text(), (folder.path / "a.csv").read_text()) == ("mine", "ours")
    assert str(folder.path) in observer.warnings[0]


@pytest.mark.parametrize("stored", ["format-1", "released/live"])
def test_a_released_folder_is_known_as_ours_but_not_what_was_added(stored, tmp_path):
    out = shutil.copytree(DATA / stored, tmp_path / "out")
    mine = {name: "mine" for name in ("report.html", "tasks.csv") if not (out / name).exists()}
    for name, text in mine.items():
        (out / name).write_text(text)
    write(out, {"result.json": "2"})
    assert visible(out) == {"result.json": "2", **mine}


def test_a_stage_in_use_is_left_alone(earlier):
    with OutputFolder(earlier, ["b.csv"], overwrite=True).staging(QuietObserver()) as staging:
        (staging / "b.csv").write_text("slow")
        OutputFolder(earlier, ["b.csv"], overwrite=True)
        assert os.listdir(staging) == ["b.csv"]  # noqa: PTH208
