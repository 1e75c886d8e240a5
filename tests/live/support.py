"""Scenarios and policies that the tests of live runs and of the environment share."""

import gzip
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import cosim
from tests.support import REFERENCE, town_keys

WEIGHTED = [
    {"name": "alert", "size_kbyte": 20, "workload_gflop": 30, "deadline_s": 0.05, "weight": 3},
    {"name": "map", "size_kbyte": 400, "deadline_s": 1.2, "weight": 0.5},
    {"name": "video"},
]
CLASSES = [
    {"name": "alert", "share": 2, "size_bits": 4e6, "workload_gflop": 30, "deadline_s": 0.05},
    {"name": "map", "size_bits": 9e7, "deadline_s": 0.45, "completion_probability": 0.5},
    {"name": "video", "size_bits": 3e7, "workload_gflop": 900, "deadline_s": 0.2},
]


@cache
def _short_road():
    """From 60 s to 75 s, as opening the whole trace would take longer than most tests do."""
    text = gzip.decompress((REFERENCE / "urban.fcd.xml.gz").read_bytes()).decode()
    first, end = (text.index(f'<timestep time="{time_s}.00"') for time_s in (60, 75))
    folder = TemporaryDirectory()  # It lasts as long as the cache holds it.
    path = Path(folder.name) / "road.fcd.xml"
    path.write_text(f"<fcd-export>{text[first:end]}</fcd-export>")
    return path, folder


def on_the_road(keys=()):
    """The recorded urban road, with one panel."""
    trace = {"trace.file": _short_road()[0], "search.at": [62, 72]}
    return cosim.load_scenario(None, trace | dict(keys))


def in_the_town(keys=()):
    """The recorded town, with three servers and ten panels."""
    return cosim.load_scenario(None, town_keys(1) | dict(keys))


def under_load(keys=()):
    """The same town with a standard radio, and 100 kB twice a second from each vehicle."""
    load = {"radio.profile": "nr-v2x", "plan.task_rate_per_s": 2, "task.size_kbyte": 100}
    return in_the_town(load | {"live.duration_s": 3} | dict(keys))


def highway_law(legs):
    """3GPP TR 37.885 for a highway."""
    decades, frequency = np.log10(legs.distance_m), np.log10(legs.frequency_ghz)
    vehicle_db = 5 + 4 * legs.below_blocker + np.maximum(0, 15 * decades - 41)
    clear_db = 32.4 + 20 * decades + 20 * frequency + legs.shaded * vehicle_db
    mean_db = np.where(legs.blocked, 36.85 + 30 * decades + 18.9 * frequency, clear_db)
    states = [legs.blocked, legs.below_blocker, legs.shaded]
    return mean_db, np.select(states, [4, np.hypot(3, 4.5), 5], 3)


def all_tasks(scenario, policy="optimal", **keywords):
    with cosim.LiveSession(scenario, policy=policy, **keywords) as session:
        tasks = []
        while not session.done:
            tasks += session.step()
        return sorted(tasks, key=lambda task: task.task), session.summary()


def careless(decision):
    """Fills the slots in order, feasible or not, and passes over the first task."""
    slots = np.repeat(range(len(decision.free_slots)), decision.free_slots).tolist()
    return [None, *slots, *[None] * len(decision.vehicles)][: len(decision.vehicles)]
