"""The closed loop: tasks arrive, a policy assigns them, and their uploads hold server slots.

The servers' slots and the panels' beams: which are free, and which a new task is offered.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from cosim.live import tasks
from cosim.live.policies import CheckedPolicy, Decision
from cosim.live.tasks import Task, TaskStream
from cosim.live.world import Paths, Upload, World
from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray, IntArray
from optimizer.instances import UNASSIGNED
from optimizer.street.assignment import Subproblem, match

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
            server_limit = self.free_slots(tasks)[hub]
            links = np.arange(len(task))
            contest = Subproblem(links, task, path, hub, tasks + chance, path_limit, server_limit)
            order = np.concatenate([match(contest), order])
        for link in order[path[order] >= servers].tolist():
            cell = task[link], self._path_server[path[link]]
            if offered[cell] < servers and free_beams[path[link]]:
                offered[cell] = path[link]
                free_beams[path[link]] -= 1
        return offered

    def panel_of(self, path: int) -> int | None:
        return path - self._servers if path >= self._servers else None


@dataclass
class _Batch:
    """The uploads that began at one step and are still going, with the frames since."""

    frames: list[Frame]
    going: list[tuple[Task, Upload]]


class Offloading:
    def __init__(self, world: World, step_s: float, policy: CheckedPolicy) -> None:
        scenario = world.scenario
        assert scenario.seed is not None
        self._world, self._task, self._policy = world, scenario.task, policy
        self._stream = TaskStream(scenario.live, step_s, scenario.seed)
        self._batches: list[_Batch] = []
        self._decided: list[Task] = []
        self._raised = 0
        self.room = Room(world.paths)

    @property
    def is_uploading(self) -> bool:
        return bool(self._batches)

    def take_decided(self) -> list[Task]:
        """The tasks whose outcome has become known since the last call."""
        decided, self._decided = self._decided, []
        return decided

    def advance(self, frame: Frame) -> None:
        """Play the uploads on to this frame, and free the slots whose time is up."""
        for batch in self._batches:
            batch.frames.append(frame)
            self._play(batch, round(frame.time_s - batch.frames[0].time_s, 6))
        self._batches = [batch for batch in self._batches if batch.going]
        self.room.advance(frame.time_s)

    def finish(self) -> None:
        """With no frames to come, uploads go on at their vehicles' last speed and heading."""
        while self._batches:
            self._play(self._batches.pop(0), self._task.window_s)

    def assign_new_tasks(self, frame: Frame, covered: Frame, step: int) -> None:
        """At the frame that was last advanced to, of which the `covered` vehicles raise tasks."""
        raised, room = self._stream.raise_tasks(covered.ids, step), self.room
        if not raised:
            return
        rows, threshold = [row for row, _ in raised], self._task.completion_probability
        vehicles = [covered.ids[row] for row in rows]
        uv_m = self._world.view.site.to_site(covered.state[rows, :2])
        by_path = self._world.predict(frame, vehicles)
        offered = room.offered_paths(by_path, threshold)
        probability = np.take_along_axis(by_path, offered, axis=1)
        feasible, free_slots = probability >= threshold, room.free_slots(len(rows))
        distance_m = np.hypot(*(uv_m[:, None] - self._world.paths.server_uv_m).transpose(2, 0, 1))
        servers = self._policy(
            Decision(frame.time_s, vehicles, probability, feasible, distance_m, free_slots)
        )
        for server in servers:
            free_slots[server] -= server != UNASSIGNED
        batch = _Batch([frame], [])
        for index, (server, (u_m, v_m)) in enumerate(zip(servers, uv_m.tolist(), strict=True)):
            task = Task(self._raised + index, frame.time_s, vehicles[index], u_m, v_m)
            if server != UNASSIGNED:
                room.take(path := int(offered[index, server]))
                task.server, task.panel = server, room.panel_of(path)
                task.predicted_probability = float(probability[index, server])
                batch.going.append((task, Upload(task.vehicle, path, raised[index][1])))
                continue
            task.outcome = tasks.NO_FEASIBLE_SERVER
            if by_path[index].max() >= threshold:
                has_room = free_slots[feasible[index]].any()
                task.outcome = tasks.DECLINED if has_room else tasks.SERVERS_FULL
            self._decided.append(task)
        self._raised += len(raised)
        self._batches += [batch] if batch.going else []

    def _play(self, batch: _Batch, elapsed_s: float) -> None:
        window_s, still_going = self._task.window_s, []
        uploads = [upload for _, upload in batch.going]
        times_s = self._world.play(batch.frames, uploads, min(elapsed_s, window_s))
        for (task, upload), upload_s in zip(batch.going, times_s, strict=True):
            if upload_s is None and elapsed_s < window_s:
                still_going.append((task, upload))
                continue
            task.outcome = tasks.MISSED_DEADLINE
            if upload_s is not None:
                task.outcome, task.latency_s = tasks.COMPLETED, upload_s + self._task.compute_s
            held_s = task.latency_s or self._task.deadline_s
            self.room.release_at(task.time_s + held_s, upload.path)
            self._decided.append(task)
        batch.going = still_going
