"""The closed loop: tasks arrive, a policy assigns them, and their uploads hold server slots."""

import heapq
from dataclasses import dataclass

import numpy as np

from cosim.instances.case import covered_vehicles
from cosim.instances.layout import Layout
from cosim.live import tasks
from cosim.live.links import LiveLinks, Upload
from cosim.live.policies import CheckedPolicy, Decision
from cosim.live.tasks import Task, TaskStream
from cosim.traffic.snapshot import Frame
from optimizer.assignment.base import UNASSIGNED

_TIME_SLACK_S = 1e-7  # Frame times are rounded to a microsecond.


@dataclass
class _Batch:
    """The uploads that began at one step and are still going, with the frames since."""

    frames: list[Frame]
    going: list[tuple[Task, Upload]]


class Offloading:
    def __init__(self, layout: Layout, step_s: float, policy: CheckedPolicy) -> None:
        scenario = layout.scenario
        assert scenario.search.at is not None and scenario.seed is not None
        self._layout, self._task, self._policy = layout, scenario.task, policy
        self._links = LiveLinks(layout, scenario.search.at)
        self._stream = TaskStream(scenario.live, step_s, scenario.seed)
        self._batches: list[_Batch] = []
        self._releases: list[tuple[float, int]] = []  # a heap of (time, server)
        self._decided: list[Task] = []
        self._raised = 0
        self.free_slots = layout.servers.capacity.copy()
        self.covered = Frame.empty(0)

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
        while self._releases and self._releases[0][0] <= frame.time_s + _TIME_SLACK_S:
            self.free_slots[heapq.heappop(self._releases)[1]] += 1
        self.covered = covered_vehicles(frame, self._layout.site)

    def finish(self) -> None:
        """With no frames to come, uploads go on at their vehicles' last speed and heading."""
        while self._batches:
            self._play(self._batches.pop(0), self._task.window_s)

    def assign_new_tasks(self, step: int) -> None:
        """At the frame that was last advanced to."""
        frame = self.covered
        raised = self._stream.raise_tasks(frame.ids, step)
        if not raised:
            return
        rows = [row for row, _ in raised]
        vehicles = [frame.ids[row] for row in rows]
        uv_m = self._layout.site.to_site(frame.state[rows, :2])
        probability = self._links.predict(frame, vehicles)
        feasible = probability >= self._task.completion_probability
        distance_m = self._layout.servers.distance_m(uv_m)
        servers = self._policy(
            Decision(frame.time_s, vehicles, probability, feasible, distance_m, self.free_slots)
        )
        for server in servers:
            self.free_slots[server] -= server != UNASSIGNED
        batch = _Batch([frame], [])
        for index, (server, (u_m, v_m)) in enumerate(zip(servers, uv_m.tolist(), strict=True)):
            task = Task(self._raised + index, frame.time_s, vehicles[index], u_m, v_m)
            if server == UNASSIGNED:
                task.outcome = self._why_unassigned(feasible[index].nonzero()[0].tolist())
                self._decided.append(task)
            else:
                task.server, task.predicted_probability = server, float(probability[index, server])
                batch.going.append((task, Upload(task.vehicle, server, raised[index][1])))
        self._raised += len(raised)
        self._batches += [batch] if batch.going else []

    def _why_unassigned(self, feasible_servers: list[int]) -> str:
        if not feasible_servers:
            return tasks.NO_FEASIBLE_SERVER
        has_room = np.any(self.free_slots[feasible_servers])
        return tasks.DECLINED if has_room else tasks.SERVERS_FULL

    def _play(self, batch: _Batch, elapsed_s: float) -> None:
        window_s, still_going = self._task.window_s, []
        uploads = [upload for _, upload in batch.going]
        times_s = self._links.play(batch.frames, uploads, min(elapsed_s, window_s))
        for (task, upload), upload_s in zip(batch.going, times_s, strict=True):
            if upload_s is None and elapsed_s < window_s:
                still_going.append((task, upload))
                continue
            task.outcome = tasks.MISSED_DEADLINE
            if upload_s is not None:
                task.outcome, task.latency_s = tasks.COMPLETED, upload_s + self._task.compute_s
            held_s = task.latency_s or self._task.deadline_s
            heapq.heappush(self._releases, (task.time_s + held_s, upload.server))
            self._decided.append(task)
        batch.going = still_going
