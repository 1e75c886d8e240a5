"""Offloading policies: the built-in two, a user's own, and the check of what they answer."""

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


Policy = Callable[[Decision], Iterable[int | None]]  # each task's server, `LOCAL` or None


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


def _in_time_locally(decision: Decision) -> IntArray:
    return (decision.local_latency_s <= decision.deadline_s).nonzero()[0]


_BUILT_IN: dict[str, Policy] = {"optimal": optimal, "greedy": greedy}


class CheckedPolicy:
    """A policy by name or as a callable, whose faults become errors that say what it did."""

    def __init__(self, policy: str | Policy) -> None:
        if isinstance(policy, str):
            self.name, self._policy = policy, _BUILT_IN.get(policy) or _imported(policy)
        else:
            self.name, self._policy = getattr(policy, "__name__", type(policy).__name__), policy

    def __call__(self, decision: Decision) -> list[int]:
        """Each task's server, `LOCAL` or `UNASSIGNED`, within the free slots."""
        who = f"the policy {self.name}, at {decision.time_s:.12g} s,"
        tasks, free_slots = len(decision.vehicles), decision.free_slots.tolist()
        has_processors = bool(decision.local_latency_s[0] < np.inf)
        try:
            answer = self._policy(decision)
            chosen = list(answer) if isinstance(answer, Iterable) else None
        except Exception as error:
            raise InputError(f"{who} raised {_described(error)}") from error
        if chosen is None or len(chosen) != tasks or isinstance(answer, dict | set):
            raise InputError(
                f"{who} must return a list with a server or None for each of the {tasks} new "
                f"tasks, but returned {quoted(answer)}"
            )
        servers = [_server_number(entry, len(free_slots), who) for entry in chosen]
        for server, count in Counter(servers).items():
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
        return servers


def _server_number(entry: Any, servers: int, who: str) -> int:
    if entry is None:
        return UNASSIGNED
    is_whole = type(entry) is int or (isinstance(entry, Integral) and not isinstance(entry, bool))
    if not is_whole or not LOCAL <= int(entry) < servers:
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
            f"--policy must be optimal, greedy or module:function, but is {quoted(name)}"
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
