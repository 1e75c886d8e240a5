"""Offloading policies: the built-in two, a user's own, and the check of what they answer."""

import importlib
import runpy
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, quoted, suggestion
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.assignment.greedy import greedy_matching
from optimizer.assignment.matching import best_matching
from optimizer.instances import UNASSIGNED

_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Decision:
    """What a policy knows at one step. Rows are the new tasks, and columns the servers."""

    time_s: float
    vehicles: list[str]  # a vehicle with two new tasks is there twice
    probability: FloatArray  # of completing in time, on the path predicted from speed and heading
    feasible: BoolArray  # where that is at least task.completion_probability
    distance_m: FloatArray  # on the ground
    free_slots: IntArray  # (servers,)


Policy = Callable[[Decision], Iterable[int | None]]  # each task's server, or None


def optimal(decision: Decision) -> Iterable[int]:
    """The most tasks; then the most expected completions; then the nearest servers."""
    weight = decision.probability * (1 + _TIE_BREAK / (1 + decision.distance_m))
    return list(best_matching(weight * decision.feasible, decision.free_slots))


def greedy(decision: Decision) -> Iterable[int]:
    return list(greedy_matching(decision.feasible, decision.free_slots, decision.distance_m))


_BUILT_IN: dict[str, Policy] = {"optimal": optimal, "greedy": greedy}


class CheckedPolicy:
    def __init__(self, policy: str | Policy) -> None:
        if isinstance(policy, str):
            self.name, self._policy = policy, _BUILT_IN.get(policy) or _imported(policy)
        else:
            self.name, self._policy = getattr(policy, "__name__", type(policy).__name__), policy

    def __call__(self, decision: Decision) -> list[int]:
        """Each task's server or `UNASSIGNED`, within the free slots."""
        who = f"the policy {self.name}, at {decision.time_s:.12g} s,"
        # The policy gets copies, which it may use for its own bookkeeping.
        copies = {k: v.copy() for k, v in vars(decision).items() if hasattr(v, "copy")}
        try:
            answer = self._policy(replace(decision, **copies))
            chosen = list(answer) if isinstance(answer, Iterable) else None
        except Exception as error:
            raise InputError(f"{who} raised {_described(error)}") from error
        tasks, free_slots = len(decision.vehicles), decision.free_slots.tolist()
        if chosen is None or len(chosen) != tasks or isinstance(answer, dict | set):
            raise InputError(
                f"{who} must return a list with a server or None for each of the {tasks} new "
                f"tasks, but returned {quoted(answer)}"
            )
        servers = [_server_number(entry, len(free_slots), who) for entry in chosen]
        for server, count in Counter(servers).items():
            if server != UNASSIGNED and count > free_slots[server]:
                raise InputError(
                    f"{who} broke a capacity: it gave server {server} {count} new tasks, and "
                    f"that server had {free_slots[server]} free slots"
                )
        return servers


def _server_number(entry: Any, servers: int, who: str) -> int:
    if entry is None:
        return UNASSIGNED
    is_whole = isinstance(entry, Integral) and not isinstance(entry, bool | np.bool_)
    if not is_whole or not UNASSIGNED <= int(entry) < servers:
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
