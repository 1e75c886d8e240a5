"""A signal ends the command cleanly, wherever it falls."""

import signal
import subprocess
import sys
import textwrap

import psutil
import pytest

from tests.support import is_gone

PROGRAM = """
import functools, os, signal, subprocess, sys, threading
from pathlib import Path
import cosim.cli.app
from cosim.cli.main import main

send = functools.partial(signal.raise_signal, {number})

def work():
    threading.Event().wait(20)
    print("went on")

def command(**_):
{body}

real, cosim.cli.app.app = cosim.cli.app.app, command
main()
"""
PLACES = {
    "plain code": "send(); work()",
    "code made from a string, as a dataclass's is": "exec('send()'); work()",
    "a bare except": """
        try: send()
        except: pass
        work()
    """,
    "bare excepts, again and again": """
        try: send()
        except: pass
        for _ in range(3):
            try: work()
            except: pass
        work()
    """,
    "a bare except at the very end": """
        try: send()
        except: pass
    """,
    "a finaliser": """
        type("Dying", (), {"__del__": lambda _: send()})()
        work()
    """,
    "an import that fails from it": """
        try: send()
        except BaseException as error: raise ImportError("no module") from error
    """,
    "an optional import that fails from it": """
        try:
            try: send()
            except BaseException as error: raise ImportError("no module") from error
        except ImportError: pass
        work()
    """,
}
each_signal = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])


def ending_of(body, number, folder):
    lines = textwrap.indent(textwrap.dedent(body), "    ")
    (folder / "program.py").write_text(PROGRAM.format(number=int(number), body=lines))
    done = subprocess.run(
        [sys.executable, "-m", "program"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    return done.returncode, done.stdout, done.stderr


@each_signal
@pytest.mark.parametrize("place", PLACES)
def test_it_ends_the_command_from(place, number, tmp_path):
    assert ending_of(PLACES[place], number, tmp_path) == (128 + number, "", "")


@each_signal
def test_a_slow_clean_up_is_not_cut_short(number, tmp_path):
    body = """
        try: send()
        finally:
            threading.Event().wait(0.3)
            print("cleaned")
    """
    assert ending_of(body, number, tmp_path) == (128 + number, "cleaned\n", "")


@each_signal
def test_the_import_lock_is_not_left_held(number, tmp_path):
    """Any other thread would wait for it for ever, and the process for that thread."""
    body = """
        import _imp, itertools, operator
        # Without a frame of its own, so that the signal falls in importlib's.
        first = map(list, [map(operator.call, [_imp.acquire_lock, send])])
        calls = itertools.chain(first, iter(_imp.acquire_lock, 0))
        _imp.acquire_lock = functools.partial(next, calls)
        try:
            import tabnanny
            work()
        finally: print(_imp.lock_held())
    """
    assert ending_of(body, number, tmp_path) == (128 + number, "False\n", "")


@each_signal
def test_a_sumo_that_is_just_starting_is_ended(number, tmp_path):
    body = """
        import psutil
        class Signalling(subprocess.Popen):
            def __init__(self, words, **options):
                super().__init__(words, **options)
                if "--remote-port" in words:
                    Path("pid").write_text(str(self.pid))
                    while not psutil.Process(self.pid).net_connections():  # until it waits for us
                        threading.Event().wait(0.02)
                    send()
        subprocess.Popen = Signalling
        real(["run"])
    """
    ending, pid = ending_of(body, number, tmp_path), int((tmp_path / "pid").read_text())
    left = [each for each in psutil.process_iter() if each.pid == pid and not is_gone(each)]
    for sumo in left:
        sumo.kill()
    assert ending == (128 + number, "", "") and not left


@each_signal
def test_a_scratch_folder_that_is_being_removed_goes_whole(number, tmp_path):
    body = """
        from cosim.traffic.simulation.programs import scratch_folder
        with scratch_folder() as folder:
            print(folder)
            (folder / "a").touch(), (folder / "b").touch()
            unlink = os.unlink
            def signalling(*words, **options):
                os.unlink = unlink
                send()
                unlink(*words, **options)
            os.unlink = signalling
    """
    status, folder, error = ending_of(body, number, tmp_path)
    assert (status, error) == (128 + number, "")
    assert folder and not (tmp_path / folder.strip()).exists()
