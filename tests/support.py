"""Data and helpers that several test files share."""

import csv
import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import psutil

import cosim
from cosim.traffic.simulation.programs import find_program

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE, TRACES, TOWN = DATA / "reference", DATA / "traces", DATA / "town"
WHEEL_SCENARIOS = Path(find_spec("sumo").origin).parent / "tools" / "game"

REFERENCE_SAMPLING = {"sampling.start_s": 20, "sampling.interval_s": 2, "sampling.instances": 60}
# Under these keys, the simulation in TRACES has 128 vehicles, of which 81 are assigned.
TRACE_KEYS = {
    "search.at": [62, 72],
    "sampling.start_s": 5,
    "sampling.interval_s": 1,
    "sampling.instances": 45,
}
SAME = (128, 81)
QUICK_KEYS = {"search.solver": "matching", "search.height_step_m": 45, "search.tilt_step_deg": 45}


def replay(path, settings=(), **options):
    scenario = cosim.load_scenario(None, {**TRACE_KEYS, **QUICK_KEYS, **dict(settings)})
    return cosim.replay(path, scenario, **options)


def totals(result):
    return result["vehicles"], result["assigned"]


def as_options(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def start(*words, cwd, env=(), **options):
    """The command in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "cosim", *map(str, words)],
        cwd=cwd,
        env={**os.environ, **dict(env)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def wait_for(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def sumo_children(pid):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        try:
            found += [child] if child.name().startswith("sumo") else []
        except psutil.NoSuchProcess:
            continue
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_sumo(*words, cwd, program="sumo"):
    found = find_program(program)
    command = [found.path, *map(str, words)]
    subprocess.run(command, env=found.environment, cwd=cwd, check=True, capture_output=True)


def snapshot_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def town_keys(line):
    """The reference town with the servers and panels of that line of scores.jsonl, from 0."""
    files = {"trace.file": "town.fcd.xml.gz", "traffic.net": "town.net.xml"}
    files["buildings.files"] = "town.poly.xml"
    keys = json_lines(TOWN / "scores.jsonl")[line]["set"]
    return {key: str(TOWN / name) for key, name in files.items()} | keys
