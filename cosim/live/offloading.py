"""The rules without a load: what a new task is offered, and what follows from a choice.

A server is a loss system. A task holds one of its slots, and a beam if it goes by a panel, until it
has been computed or its deadline has passed; nothing waits for a slot. A vehicle's own processor is
a first-in, first-out queue. A live run and `cosim.gym` both use these classes.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from cosim.live.policies import LOCAL, Decision
from cosim.live.tasks import (
    COMPLETED,
    DECLINED,
    MISSED_DEADLINE,
    NO_FEASIBLE_SERVER,
    SERVERS_FULL,
    Arrivals,
    Task,
    TaskKind,
    held_s,
)
from cosim.live.world import Paths, World
from optimizer.arrays import BoolArray, FloatArray
from optimizer.instances import UNASSIGNED
from optimizer.street.assignment import Subproblem, match

TIME_SLACK_S = 1e-7  # Frame times are rounded to a microsecond.
_LOCAL_DECIMALS = 9  # so that rounding does not make a task late that ends just at its deadline


class Slots:
    """The servers' slots and the panels' beams: which are free, and which a new task is offered."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self._servers = paths, paths.server_count
        self._path_server: list[int] = paths.path_server.tolist()
        self._capacity = None if paths.capacity is None else paths.capacity.tolist()
        self._path_load = [0] * len(self._path_server)
        self._releases: list[tuple[float, int]] = []  # a heap of (time, path)
        self.load = [0] * self._servers

    def take(self, path: int) -> None:
        self._path_load[path] += 1
        self.load[self._path_server[path]] += 1

    def release_at(self, time_s: float, path: int) -> None:
        heapq.heappush(self._releases, (time_s, path))

    def advance(self, time_s: float) -> None:
        while self._releases and self._releases[0][0] <= time_s + TIME_SLACK_S:
            path = heapq.heappop(self._releases)[1]
            self._path_load[path] -= 1
            self.load[self._path_server[path]] -= 1

    def free(self, new_tasks: int) -> list[int]:
        """With no limit, each server has room for all new tasks, and the idlest has the most."""
        capacity = self._capacity or [max(self.load) + new_tasks] * self._servers
        return [slots - load for slots, load in zip(capacity, self.load, strict=True)]

    def offered_paths(self, probability: FloatArray, useful: BoolArray) -> list[Sequence[int]]:
        """For each task and server, one path, from the arrays (tasks, paths) of a `Forecast`.

        It is the direct one, unless only a panel is feasible. No panel is offered to more tasks
        than it has free beams, so whichever servers a policy chooses can be had.
        """
        tasks, servers = len(probability), self._servers
        offered: list[Sequence[int]] = [range(servers)] * tasks
        if len(self._path_server) == servers or not useful[:, servers:].any():
            return offered
        free_beams = self._paths.beams - np.array(self._path_load)
        task, path = np.nonzero(useful)
        chance = probability[task, path]
        order = np.argsort(-chance, kind="stable")
        if (useful.sum(axis=0) > free_beams)[servers:].any():
            # Beams go first where the largest assignment needs them.
            links, server = np.arange(len(task)), self._paths.path_server[path]
            limits = (
                np.where(path < servers, tasks, free_beams[path]),
                np.take(self.free(tasks), server),
            )
            largest = match(Subproblem(links, task, path, server, tasks + chance, *limits))
            order = np.concatenate([largest, order])
        order, beams = order[path[order] >= servers], free_beams.tolist()
        for row, panel_path in zip(task[order].tolist(), path[order].tolist(), strict=True):
            server = self._path_server[panel_path]
            if beams[panel_path] and offered[row][server] == server:
                offered[row] = own = list(offered[row])
                own[server] = panel_path
                beams[panel_path] -= 1
        return offered


class Processors:
    """The vehicles' processors. Each computes one whole task at a time, in the order of arrival."""

    def __init__(self) -> None:
        self._busy_until_s: dict[str, float] = {}

    def latency_s(self, task: Task, work_s: float) -> float:
        """If its vehicle were given `work_s` more to do now."""
        waiting_s = max(0.0, self._busy_until_s.get(task.vehicle, task.time_s) - task.time_s)
        return round(waiting_s + work_s, _LOCAL_DECIMALS)

    def compute(self, task: Task, work_s: float) -> None:
        latency_s = self.latency_s(task, work_s)
        self._busy_until_s[task.vehicle] = task.time_s + latency_s
        task.local, task.outcome = True, MISSED_DEADLINE
        if latency_s <= task.deadline_s:
            task.outcome, task.latency_s = COMPLETED, latency_s

    def advance(self, time_s: float) -> None:
        if busy := self._busy_until_s:
            self._busy_until_s = {name: end_s for name, end_s in busy.items() if end_s > time_s}


class Forecast:
    """What is known of new tasks independently of any decision, with a row for each task."""

    def __init__(
        self, world: World, kinds: Sequence[TaskKind], arrivals: Arrivals, first_number: int = 0
    ) -> None:
        paths, frames = world.paths, arrivals.vehicles
        self.kinds = [kinds[number] for number in arrivals.tasks.class_number.tolist()]
        self.probability = world.predict(arrivals)  # (tasks, paths)
        # The paths that may be offered as feasible: a panel's only where the direct one is not.
        self.useful = (
            self.probability >= np.array([kind.min_probability for kind in self.kinds])[:, None]
        )
        if len(paths.panel_server):
            self.useful[:, paths.server_count :] &= ~self.useful[:, paths.panel_server]
        self.uv_m = world.view.site.to_site(np.concatenate([f.state[:, :2] for f in frames]))
        self.distance_m = np.hypot(*(self.uv_m[:, None] - paths.server_uv_m).transpose(2, 0, 1))
        times_s = [frame.time_s for frame in frames for _ in frame.ids]
        names = [name for frame in frames for name in frame.ids]
        self.tasks = list(map(Task, count(first_number), times_s, names, *self.uv_m.T.tolist()))
        for task, kind in zip(self.tasks, self.kinds, strict=True):
            task.task_class, task.deadline_s = kind.name, kind.deadline_s


class Offer:
    """The new tasks of one step with their options. Each is given to `place`, then all to `close`.

    `slots` and `processors` are moved on to the time of that step.
    """

    def __init__(
        self, slots: Slots, processors: Processors, forecast: Forecast, rows: slice
    ) -> None:
        self._slots, self._processors = slots, processors
        self._forecast, self._rows = forecast, rows
        self.tasks, self.kinds = forecast.tasks[rows], forecast.kinds[rows]
        self._chances: list[list[float]] = forecast.probability[rows].tolist()
        slots.advance(self.tasks[0].time_s)
        processors.advance(self.tasks[0].time_s)
        self.free_slots = slots.free(len(self.tasks))
        self._paths = slots.offered_paths(forecast.probability[rows], forecast.useful[rows])

    def chances(self, index: int) -> list[float]:
        """A task's predicted completion probability at each server."""
        by_path = self._chances[index]
        return [by_path[path] for path in self._paths[index]]

    def local_latency_s(self, index: int) -> float:
        return self._processors.latency_s(self.tasks[index], self.kinds[index].local_s)

    def decision(self) -> Decision:
        """Before any task is placed. Its arrays are new, so a policy may change them."""
        probability = np.array([self.chances(index) for index in range(len(self.tasks))])
        size_bits, workload_gflop, deadline_s, min_probability = np.array(
            [(k.size_bits, k.workload_gflop, k.deadline_s, k.min_probability) for k in self.kinds],
            np.float64,
        ).T.copy()
        return Decision(
            time_s=self.tasks[0].time_s,
            vehicles=[task.vehicle for task in self.tasks],
            probability=probability,
            feasible=probability >= min_probability[:, None],
            distance_m=self._forecast.distance_m[self._rows].copy(),
            free_slots=np.array(self.free_slots),
            task_class=[kind.name for kind in self.kinds],
            size_bits=size_bits,
            workload_gflop=workload_gflop,
            deadline_s=deadline_s,
            local_latency_s=np.array(self._local_latencies_s()),
            weight=np.array([kind.weight for kind in self.kinds], np.float64),
        )

    def place(self, index: int, choice: int) -> int | None:
        """On a server with a free slot, on `LOCAL`, or nowhere. Gives the path of an upload."""
        task = self.tasks[index]
        if choice == LOCAL:
            self._processors.compute(task, self.kinds[index].local_s)
        if choice in (LOCAL, UNASSIGNED):
            return None
        path, servers = self._paths[index][choice], len(self.free_slots)
        self._slots.take(path)
        self.free_slots[choice] -= 1
        task.server, task.panel = choice, path - servers if path >= servers else None
        task.predicted_probability = self._chances[index][path]
        return path

    def close(self) -> list[Task]:
        """The tasks that are not being uploaded, with the reason for each that was dropped."""
        for index, task in enumerate(self.tasks):
            if task.server is None and not task.local:
                task.outcome = self._why_dropped(index)
        return [task for task in self.tasks if task.server is None]

    def _why_dropped(self, index: int) -> str:
        least = self.kinds[index].min_probability
        if max(self._chances[index]) < least:
            return NO_FEASIBLE_SERVER
        options = zip(self.chances(index), self.free_slots, strict=True)
        return DECLINED if any(p >= least and free for p, free in options) else SERVERS_FULL

    def _local_latencies_s(self) -> list[float]:
        """Each behind its vehicle's earlier new tasks, so that no answer can make it longer."""
        if math.isinf(self.kinds[0].local_s):
            return [math.inf] * len(self.tasks)
        work_s: dict[str, float] = {}
        latencies_s = []
        for task, kind in zip(self.tasks, self.kinds, strict=True):
            work_s[task.vehicle] = work_s.get(task.vehicle, 0) + kind.local_s
            latencies_s.append(self._processors.latency_s(task, work_s[task.vehicle]))
        return latencies_s


def end_upload(slots: Slots, task: Task, kind: TaskKind, path: int, upload_s: float) -> None:
    """Give a task its outcome, and free its slot later. A failed upload has an infinite time."""
    task.outcome = MISSED_DEADLINE
    if upload_s < math.inf:
        task.outcome, task.latency_s = COMPLETED, upload_s + kind.compute_s
    slots.release_at(task.time_s + held_s(task), path)
