"""Scenarios and policies that the tests of live runs and of the environment share."""

import numpy as np

import cosim
from tests.support import REFERENCE, town_keys

CLASSES = [
    {"name": "alert", "share": 2, "size_bits": 4e6, "workload_gflop": 30, "deadline_s": 0.05},
    {"name": "map", "size_bits": 9e7, "deadline_s": 0.45, "completion_probability": 0.5},
    {"name": "video", "size_bits": 3e7, "workload_gflop": 900, "deadline_s": 0.2},
]


def on_the_road(keys=()):
    """The recorded urban road, with one panel."""
    trace = {"trace.file": REFERENCE / "urban.fcd.xml.gz", "sampling.start_s": 60}
    return cosim.load_scenario(None, {**trace, "search.at": [62, 72], **dict(keys)})


def in_the_town(keys=()):
    """The recorded town, with three servers and ten panels."""
    return cosim.load_scenario(None, town_keys(1) | dict(keys))


def all_tasks(scenario, policy="optimal"):
    with cosim.LiveSession(scenario, policy=policy) as session:
        tasks = []
        while not session.done:
            tasks += session.step()
        return sorted(tasks, key=lambda task: task.task), session.summary()


def careless(decision):
    """Fills the slots in order, feasible or not, and passes over the first task."""
    slots = np.repeat(range(len(decision.free_slots)), decision.free_slots).tolist()
    return [None, *slots, *[None] * len(decision.vehicles)][: len(decision.vehicles)]
