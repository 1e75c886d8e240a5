"""The spectrum that a plan's servers need, and the rate of tasks that a given spectrum sustains.

A snapshot is the worst case, in which every vehicle sends at once. Tasks that arrive at random
share a few channels instead, and Erlang's loss formula says how many of them find none free.
"""

import math

import numpy as np

from cosim.config.schema import Scenario
from cosim.planning.plan import Plan
from optimizer.arrays import FloatArray, IntArray
from optimizer.instances import UNASSIGNED
from optimizer.solvers.max_flow import limit_of
from optimizer.street.links import Links, find_links, largest_z

MOST_TURNED_AWAY = 0.01
_HALVINGS = 40  # They leave 1e-12 of the rate.


def spectrum_mhz(scenario: Scenario, capacity_needed: int) -> float:
    """Each task that a server takes at one time has a channel of its own."""
    return float(capacity_needed * scenario.radio.bandwidth_mhz)


def erlang_b(channels: int, load_erlang: FloatArray) -> FloatArray:
    """The share of Poisson arrivals that find every channel busy (A. K. Erlang, 1917)."""
    from scipy.special import gammaincc, xlogy

    exactly = np.exp(xlogy(channels, load_erlang) - load_erlang - math.lgamma(channels + 1))
    at_most = gammaincc(channels + 1, load_erlang)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Under a load so heavy that both chances underflow, the channels are always full.
        return np.where(at_most > 1e-290, exactly / at_most, 1 - channels / load_erlang)


def sustainable_task_rate_per_s(plan: Plan) -> float | None:
    """How often each vehicle can raise a task before some server turns more than 1% away.

    A task holds a channel until its deadline, and one that is turned away tries no other server.
    None if no task has a link.
    """
    scenario, scene, equipment = plan.scenario, plan.case.scene, plan.equipment
    task, path = _offered(plan)
    if not len(task):
        return None
    whole = math.floor(scenario.plan.spectrum_mhz / scenario.radio.bandwidth_mhz + 1e-9)
    if not (channels := min(whole, limit_of(equipment.capacity))):
        return 0.0

    # A queue is one server or one panel in one snapshot, as the load changes with the traffic.
    instance, server = scene.instances.vehicle_instance[task], equipment.path_server[path]
    hold_s, beams = plan.case.tasks.deadline_s[task], scene.radio.panel_beams
    limits = [(channels, instance * equipment.server_count + server, hold_s)]
    if beams < channels:
        by_panel = path >= equipment.server_count
        limits.append((beams, instance * equipment.path_count + path, hold_s * by_panel))
    queues = []
    for slots, name, seconds in limits:
        _, first, queue, tasks = np.unique(
            name, return_index=True, return_inverse=True, return_counts=True
        )
        queues.append((slots, np.bincount(queue, seconds).astype(float), tasks, server[first]))
    allowed = MOST_TURNED_AWAY * np.bincount(server, minlength=equipment.server_count)

    def is_sustained(rate_per_s: float) -> bool:
        turned_away = np.zeros(len(allowed))
        for slots, seconds, tasks, owner in queues:
            np.add.at(turned_away, owner, tasks * erlang_b(slots, rate_per_s * seconds))
        return bool(np.all(turned_away <= allowed))

    high = 1.0
    while is_sustained(high):
        high *= 2
    while not is_sustained(low := high / 2):
        high = low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_sustained(middle) else (low, middle)
    return float(f"{low:.6g}")


def _offered(plan: Plan) -> tuple[IntArray, IntArray]:
    """Each task with a link, and its path: the assigned one, or its best if it found no room."""
    scene, equipment, score = plan.case.scene, plan.equipment, plan.score
    path = np.where(score.panel == UNASSIGNED, score.server, equipment.server_count + score.panel)
    if (no_room := score.linked & (path == UNASSIGNED)).any():
        links = find_links(scene, equipment)
        links = Links(*(column[no_room[links.task]] for column in links))
        best_first = np.argsort(-largest_z(scene, equipment, links), kind="stable")
        task, first = np.unique(links.task[best_first], return_index=True)
        path[task] = links.path[best_first[first]]
    return np.flatnonzero(score.linked), path[score.linked]
