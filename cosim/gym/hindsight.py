"""The most tasks that any policy could complete in an episode: a linear relaxation, in hindsight.

A variable stands for a task on a path, or on its own vehicle, where it would complete. Take any
policy's run, and strike out the tasks that failed: slots only become free and queues only shorter.
What is left sets these variables to 0 or 1 and meets every row below, so the optimum bounds it.
"""

import math
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cosim.errors import CosimError, InputError
from cosim.gym.episodes import OffloadingEpisode
from cosim.live.offloading import TIME_SLACK_S
from optimizer.arrays import FloatArray, IntArray

_ROUNDING_S = 1e-9  # that a vehicle's queue may gain with each task
MAX_ENTRIES = 20_000_000  # in the rows of one server, panel or vehicle


class _LinearProgram:
    """Maximise Σ reward · x, for 0 ≤ x ≤ upper, under rows of the form Σ a · x ≤ limit."""

    def __init__(self) -> None:
        self._rewards: list[float] = []
        self._upper: list[float] = []
        self._limits: list[float] = []
        self._entries: list[tuple[IntArray, IntArray, FloatArray]] = []

    def variables(self, upper: FloatArray, reward: float) -> IntArray:
        self._rewards += [reward] * len(upper)
        self._upper += upper.tolist()
        return np.arange(len(self._upper) - len(upper), len(self._upper))

    def rows(self, limits: FloatArray) -> IntArray:
        self._limits += limits.tolist()
        return np.arange(len(self._limits) - len(limits), len(self._limits))

    def add(self, row: IntArray, variable: IntArray, factor: FloatArray | float = 1.0) -> None:
        self._entries.append((row, variable, np.broadcast_to(factor, len(row))))

    def bound(self) -> float:
        """By weak duality from HiGHS's multipliers, so that it holds whatever their accuracy."""
        if not self._rewards:
            return 0.0
        row, variable, factor = map(np.concatenate, zip(*self._entries, strict=True))
        reward, upper, limits = map(np.array, (self._rewards, self._upper, self._limits))
        matrix = sparse.csr_array((factor, (row, variable)), (len(limits), len(reward)))
        solved = linprog(-reward, matrix, limits, bounds=np.column_stack([0 * upper, upper]))
        if not solved.success:
            raise CosimError(f"HiGHS did not solve the hindsight bound's LP: {solved.message}")
        multipliers = np.maximum(-solved.ineqlin.marginals, 0)
        return float(multipliers @ limits + np.maximum(reward - multipliers @ matrix, 0) @ upper)


def hindsight_bound(episode: OffloadingEpisode) -> int:
    program, forecast, paths = _LinearProgram(), episode.forecast, episode.traffic.world.paths
    time_s = np.array([task.time_s for task in forecast.tasks])
    compute_s, local_s, deadline_s = np.array(
        [(kind.compute_s, kind.local_s, kind.deadline_s) for kind in forecast.kinds]
    ).T
    once = program.rows(np.ones(len(time_s)))  # A task completes at most once.

    task, path = np.nonzero(np.isfinite(episode.upload_s))
    upload = program.variables(np.ones(len(task)), reward=1)
    program.add(once[task], upload)
    end_s = time_s[task] + (episode.upload_s[task, path] + compute_s[task])
    holders = [(path == p, paths.beams) for p in range(paths.server_count, len(paths.path_server))]
    if paths.capacity is not None:
        holders += [(paths.path_server[path] == s, n) for s, n in enumerate(paths.capacity)]
    for own, limit in holders:
        _at_most_at_once(program, upload[own], time_s[task[own]], end_s[own], limit)

    of_vehicle = defaultdict(list)
    for number in np.flatnonzero(local_s <= deadline_s + _ROUNDING_S).tolist():
        of_vehicle[forecast.tasks[number].vehicle].append(number)
    for own in of_vehicle.values():
        local = program.variables(np.ones(len(own)), reward=1)
        program.add(once[own], local)
        slack_s = TIME_SLACK_S + len(own) * _ROUNDING_S
        _one_queue(program, local, time_s[own], local_s[own], deadline_s[own] + slack_s)
    return math.floor(program.bound() + 1e-6)


def _at_most_at_once(
    program: _LinearProgram, variable: IntArray, start_s: FloatArray, end_s: FloatArray, limit: int
) -> None:
    """A row for each start: those that hold a place then, as `Slots.advance` frees them."""
    moments_s, first = np.unique(start_s, return_inverse=True)
    counts = np.maximum(np.searchsorted(moments_s + TIME_SLACK_S, end_s) - first, 1)
    if counts.sum() > MAX_ENTRIES:
        raise InputError(
            f"the hindsight bound's LP would pass the limit of {MAX_ENTRIES:,} entries for one "
            "server, panel or vehicle; lower live.duration_s, or lengthen the step"
        )
    holder = np.repeat(np.arange(len(counts)), counts)
    moment = np.arange(len(holder)) + (first + counts - counts.cumsum())[holder]
    crowded = np.bincount(moment, minlength=len(moments_s)) > limit
    rows, kept = program.rows(np.full(crowded.sum(), float(limit))), crowded[moment]
    program.add(rows[crowded.cumsum()[moment[kept]] - 1], variable[holder[kept]])


def _one_queue(
    program: _LinearProgram,
    local: IntArray,
    time_s: FloatArray,
    work_s: FloatArray,
    deadline_s: FloatArray,
) -> None:
    """One vehicle's tasks, in order. Its backlog after each follows Lindley's recursion (1952).

    The backlog is at least the task's own work, plus what is left of the one before. It ends with
    a task that completes, and so by the latest deadline yet, or by this task's if that is local.
    """
    latest_s = np.maximum.accumulate(time_s + deadline_s) - time_s
    backlog = program.variables(latest_s, reward=0)
    own, behind = program.rows(0 * time_s), program.rows(np.diff(time_s))
    program.add(own, local, work_s)
    program.add(own, backlog, -1.0)
    program.add(behind, local[1:], work_s[1:])
    program.add(behind, backlog[:-1])
    program.add(behind, backlog[1:], -1.0)
    in_time = program.rows(latest_s)
    program.add(in_time, backlog)
    program.add(in_time, local, latest_s - deadline_s)

    # The recursion alone lets parts of tasks fill every gap. Of tasks that are alike, only so many
    # fit into one deadline, and one more fits only if it arrives late enough.
    for work, deadline in sorted(set(zip(work_s.tolist(), deadline_s.tolist(), strict=True))):
        if work > TIME_SLACK_S:
            alike, fitting = (work_s == work) & (deadline_s == deadline), int(deadline / work)
            end_s = time_s[alike] + (fitting + 1) * work - deadline
            _at_most_at_once(program, local[alike], time_s[alike], end_s, fitting)
