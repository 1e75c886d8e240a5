"""The closed loop: tasks arrive, a policy assigns them, and their uploads hold server slots."""

from dataclasses import dataclass

import numpy as np

from cosim.live import tasks
from cosim.live.policies import CheckedPolicy, Decision
from cosim.live.room import Room
from cosim.live.tasks import Task, TaskStream
from cosim.live.world import Upload, World
from cosim.traffic.snapshot import Frame
from optimizer.assignment.base import UNASSIGNED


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
