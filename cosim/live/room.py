"""The servers' slots and the panels' beams: which are free, and which a new task is offered."""

import heapq

import numpy as np

from cosim.live.world import Paths
from optimizer.arrays import FloatArray, IntArray
from optimizer.street.contest import Contest
from optimizer.street.matching import match

_TIME_SLACK_S = 1e-7  # Frame times are rounded to a microsecond.


class Room:
    def __init__(self, paths: Paths) -> None:
        self._paths, self._servers = paths, paths.server_count
        self._path_server = np.concatenate([np.arange(self._servers), paths.panel_server])
        self._path_load = np.zeros(len(self._path_server), np.int64)
        self._releases: list[tuple[float, int]] = []  # a heap of (time, path)
        self.load = np.zeros(self._servers, np.int64)

    def take(self, path: int) -> None:
        self._path_load[path] += 1
        self.load[self._path_server[path]] += 1

    def release_at(self, time_s: float, path: int) -> None:
        heapq.heappush(self._releases, (time_s, path))

    def advance(self, time_s: float) -> None:
        while self._releases and self._releases[0][0] <= time_s + _TIME_SLACK_S:
            path = heapq.heappop(self._releases)[1]
            self._path_load[path] -= 1
            self.load[self._path_server[path]] -= 1

    def free_slots(self, new_tasks: int) -> IntArray:
        """With no limit, each server has room for all new tasks, and the idlest has the most."""
        capacity = self._paths.capacity
        return (self.load.max() + new_tasks if capacity is None else capacity) - self.load

    def offered_paths(self, probability: FloatArray, threshold: float) -> IntArray:
        """For each task and server, one path, from the probabilities (tasks, paths).

        It is the direct one, unless only a panel is feasible. No panel is offered to more tasks
        than it has free beams, so whichever servers a policy chooses can be had.
        """
        tasks, servers = len(probability), self._servers
        offered = np.tile(np.arange(servers), (tasks, 1))
        feasible = probability >= threshold
        feasible[:, servers:] &= ~feasible[:, self._paths.panel_server]
        free_beams = self._paths.beams - self._path_load
        task, path = np.nonzero(feasible)
        order = np.argsort(-probability[task, path], kind="stable")
        if (feasible.sum(axis=0) > free_beams)[servers:].any():
            # Beams go first where the largest assignment needs them.
            chance, hub = probability[task, path], self._path_server[path]
            path_limit = np.where(path < servers, tasks, free_beams[path])
            hub_limit = self.free_slots(tasks)[hub]
            links = np.arange(len(task))
            contest = Contest(links, task, path, hub, tasks + chance, path_limit, hub_limit)
            order = np.concatenate([match(contest), order])
        for link in order[path[order] >= servers].tolist():
            cell = task[link], self._path_server[path[link]]
            if offered[cell] < servers and free_beams[path[link]]:
                offered[cell] = path[link]
                free_beams[path[link]] -= 1
        return offered

    def panel_of(self, path: int) -> int | None:
        return path - self._servers if path >= self._servers else None
