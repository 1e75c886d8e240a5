"""Offloading policies: the built-in ones, a user's own, and the check of their answers."""

import importlib
import runpy
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, Final

import numpy as np

from cosim.errors import InputError, quoted, suggestion
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.assignment.greedy import greedy_matching
from optimizer.assignment.matching import best_matching
from optimizer.instances import UNASSIGNED

LOCAL: Final = -2
"""A policy's answer for a task that its vehicle is to compute. It needs `live.local_tflops`."""

_TIE_BREAK = 1e-9


def _no_tasks() -> FloatArray:
    return np.empty(0)


@dataclass(frozen=True)
class Decision:
    """What a policy knows at one step. The policy may change the arrays.

    Attributes:
        time_s: The step's simulated time.
        vehicles: Each new task's vehicle id. A vehicle with two new tasks is there twice.
        probability: (tasks, servers). The probability of completing in time, predicted from the
            vehicle's speed and heading.
        feasible: (tasks, servers). Whether that reaches the task's `completion_probability`.
        distance_m: (tasks, servers). The horizontal distance.
        free_slots: (servers,). How many of these tasks each server can take.
        task_class: Each task's name in `task.classes`, or None.
        size_bits, workload_gflop, deadline_s: (tasks,). The deadline counts from `time_s`.
        local_latency_s: (tasks,). How long after `time_s` its vehicle would finish it, behind
            its queue and its earlier new tasks; infinite without `live.local_tflops`.
        weight: (tasks,). The `weight` of each task's class.
        snr_db: (tasks, servers). The mean SNR at full power. This and the next three are empty
            without a load. Under a load, a decision has exactly one task.
        interference_db: (servers,). The present SINR at a server is `snr_db` less this.
        queued: (servers,). The tasks that are waiting at a server or are being received.
        power_levels_db: `live.power_levels_db`. The answer `(server, n)` sends at level n.

    >>> def local_first(decision):
    ...     in_time = decision.local_latency_s <= decision.deadline_s
    ...     return [cosim.LOCAL if fits else None for fits in in_time]
    """

    time_s: float
    vehicles: list[str]
    probability: FloatArray
    feasible: BoolArray
    distance_m: FloatArray
    free_slots: IntArray
    task_class: list[str | None] = field(default_factory=list)
    size_bits: FloatArray = field(default_factory=_no_tasks)
    workload_gflop: FloatArray = field(default_factory=_no_tasks)
    deadline_s: FloatArray = field(default_factory=_no_tasks)
    local_latency_s: FloatArray = field(default_factory=_no_tasks)
    weight: FloatArray = field(default_factory=_no_tasks)
    snr_db: FloatArray = field(default_factory=_no_tasks)
    interference_db: FloatArray = field(default_factory=_no_tasks)
    queued: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    power_levels_db: FloatArray = field(default_factory=_no_tasks)


# It gives each task's server, `LOCAL` or None. Under a load, it may give (server, power level).
Policy = Callable[[Decision], Iterable[int | tuple[int | None, int] | None]]


def optimal(decision: Decision) -> Iterable[int]:
    """The most tasks of this step; then the most expected completions; then the nearest servers.

    A vehicle that can finish its task in time keeps it, as that is certain and takes nothing from
    the others. The rest is a maximum-weight bipartite matching of tasks to free slots.
    """
    local = _in_time_locally(decision)
    weight = decision.probability * (1 + _TIE_BREAK / (1 + decision.distance_m)) * decision.feasible
    weight[local] = 0
    servers = np.full(len(weight), UNASSIGNED)
    if weight.any():
        servers = best_matching(weight, decision.free_slots)
    servers[local] = LOCAL
    return list(servers.tolist())


def greedy(decision: Decision) -> Iterable[int]:
    """Each task in turn takes the nearest feasible server with room, or else its own vehicle."""
    servers = greedy_matching(decision.feasible, decision.free_slots, decision.distance_m)
    # A vehicle's tasks of one step are alike, so it does not matter which of them it keeps.
    spare = Counter(decision.vehicles[row] for row in _in_time_locally(decision))
    for row, vehicle in enumerate(decision.vehicles if spare else ()):
        if servers[row] == UNASSIGNED and spare[vehicle]:
            servers[row] = LOCAL
            spare[vehicle] -= 1
    return list(servers.tolist())


def strongest(decision: Decision) -> Iterable[int]:
    """The rule of a plan under a load: the server with the strongest mean signal, at full power."""
    return [strongest_server(snr_db) for snr_db in decision.snr_db]


def strongest_server(snr_db: FloatArray) -> int:
    server = int(snr_db.argmax())
    return server if snr_db[server] > -np.inf else UNASSIGNED


def _in_time_locally(decision: Decision) -> IntArray:
    return (decision.local_latency_s <= decision.deadline_s).nonzero()[0]


_BUILT_IN: dict[str, Policy] = {"optimal": optimal, "greedy": greedy, "strongest": strongest}


class CheckedPolicy:
    """A policy by name or as a callable. Its faults become errors that say what it did."""

    def __init__(self, policy: str | Policy, *, under_load: bool) -> None:
        if isinstance(policy, str):
            self.name = "strongest" if under_load and policy == "optimal" else policy
            self.function = _BUILT_IN.get(self.name) or _imported(policy)
        else:
            self.name, self.function = getattr(policy, "__name__", type(policy).__name__), policy
        if self.function is strongest and not under_load:
            raise InputError(
                "the policy strongest is for a plan under a load; give a plan and --task-rate (the "
                "key plan.task_rate_per_s)"
            )

    def __call__(self, decision: Decision) -> list[tuple[int, float]]:
        """For each task: a server with a free slot, `LOCAL` or `UNASSIGNED`, and a power in dB."""
        who = f"the policy {self.name}, at {decision.time_s:.12g} s,"
        tasks, free_slots = len(decision.vehicles), decision.free_slots.tolist()
        has_processors = bool(decision.local_latency_s[0] < np.inf)
        levels_db = decision.power_levels_db.tolist()
        try:
            answer = self.function(decision)
            chosen = list(answer) if isinstance(answer, Iterable) else None
        except Exception as error:
            raise InputError(f"{who} raised {_described(error)}") from error
        if chosen is None or len(chosen) != tasks or isinstance(answer, dict | set):
            raise InputError(
                f"{who} must return a list with a server or None for each of the {tasks} new "
                f"tasks, but returned {quoted(answer)}"
            )
        choices = [_choice(entry, len(free_slots), levels_db, who) for entry in chosen]
        for server, count in Counter(server for server, _ in choices).items():
            if server == LOCAL and not has_processors:
                raise InputError(
                    f"{who} chose cosim.LOCAL, but the vehicles have no processor; set "
                    "live.local_tflops"
                )
            if server >= 0 and count > free_slots[server]:
                raise InputError(
                    f"{who} exceeded a capacity: it sent {count} new tasks to server {server}, "
                    f"which had {free_slots[server]} free slots"
                )
        return choices


def _choice(entry: Any, servers: int, levels_db: list[float], who: str) -> tuple[int, float]:
    if not (isinstance(entry, tuple | list) and len(entry) == 2):
        return _server_number(entry, servers, who), 0.0
    server, level = entry
    if not levels_db:
        raise InputError(
            f"{who} chose {quoted(entry)}, but a power level can be chosen only for a plan under a "
            "load; set plan.task_rate_per_s"
        )
    if not _is_whole(level) or not 0 <= level < len(levels_db):
        raise InputError(
            f"{who} chose the power level {quoted(level)}, but the levels of live.power_levels_db "
            f"are numbered 0 to {len(levels_db) - 1}"
        )
    return _server_number(server, servers, who), levels_db[level]


def _is_whole(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _server_number(entry: Any, servers: int, who: str) -> int:
    if entry is None:
        return UNASSIGNED
    if not _is_whole(entry) or not LOCAL <= int(entry) < servers:
        raise InputError(
            f"{who} chose {quoted(entry)}, but the servers are numbered 0 to {servers - 1}"
        )
    return int(entry)


def _described(error: Exception) -> str:
    """With the innermost place that is in the user's own code."""
    libraries = (
        "<",
        str(Path(__file__).parent),
        sys.base_prefix,
        str(Path(np.__file__).parents[1]),
    )
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _imported(name: str) -> Policy:
    where, _, function = name.rpartition(":")
    if not where or not function:
        raise InputError(
            f"--policy must be optimal, greedy, strongest or module:function, but is {quoted(name)}"
            f"{suggestion(name, _BUILT_IN)}"
        )
    if str(Path.cwd()) not in sys.path:  # An installed command does not look there by itself.
        sys.path.insert(0, str(Path.cwd()))
    try:
        is_file = where.endswith(".py")
        names = runpy.run_path(where) if is_file else vars(importlib.import_module(where))
    except Exception as error:
        raise InputError(f"--policy: {where} cannot be loaded: {_described(error)}") from error
    if not callable(names.get(function)):
        functions = [each for each, value in names.items() if callable(value)]
        raise InputError(
            f"--policy: {where} has no function {quoted(function)}{suggestion(function, functions)}"
        )
    policy: Policy = names[function]
    return policy
