"""A live run in progress. It reads frames of traffic, and returns the tasks that have an outcome.

The future traffic is unknown here, because the caller may control it.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cosim.config.effects import warn_of_unused_keys
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.task_classes import Tasks, class_warnings, draw_tasks
from cosim.live.feeds import Feed, open_feed
from cosim.live.offloading import Forecast, Offer, Processors, Slots, end_upload
from cosim.live.panel_world import PanelWorld
from cosim.live.policies import CheckedPolicy, strongest, strongest_server
from cosim.live.tally import Tally
from cosim.live.tasks import Arrivals, Task, TaskKind, TaskStream, has_load, kinds_of, task_seed
from cosim.live.world import World
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Frame
from cosim.version import __version__
from optimizer.street.path_loss import PathLoss


def world_of(
    scenario: Scenario, launch: Launch, observer: Observer, path_loss: PathLoss | None
) -> World:
    """One panel at `search.at`, or else the servers and panels of `plan.existing_*`."""
    if scenario.search.at is None and not scenario.plan.existing_servers:
        raise InputError(
            "a live run needs a placement; give --at HEIGHT,TILT (the key search.at), or --from "
            "with the folder of a run or a plan (in Python, its result as the scenario)"
        )
    if scenario.search.at is not None and path_loss is not None:
        raise InputError(
            "path_loss replaces the loss of a plan's direct paths, but this scenario has one panel "
            "at search.at, and that model has no direct path; give a plan as the scenario"
        )
    launch.check_for(scenario)
    warn_of_unused_keys(scenario, "live", observer)
    for warning in scenario.radio.physics_warnings():
        observer.warn(warning)
    seeded = scenario.model_copy(update={"seed": seed_of(scenario)})
    if scenario.search.at is not None:
        return PanelWorld(seeded, scenario.search.at, observer)
    from cosim.live.street_world import StreetWorld

    return StreetWorld(seeded, path_loss, observer)


def warn_of_long_steps(scenario: Scenario, step_s: float, observer: Observer) -> None:
    shortest_s = min(kind.deadline_s for kind in scenario.task.kinds)
    if step_s > shortest_s * (1 + 1e-9):
        observer.warn(
            f"the step of {step_s:g} s is longer than the deadline, so each step's tasks arrive "
            "at once and servers idle between steps; shorten the step (traffic.step_s, or the "
            "recording's)"
        )
        observer.warn(f"live.step_s={shortest_s:g} shortens the step and keeps the same traffic")


def summary_of(
    world: World,
    tally: Tally,
    duration_s: float,
    *,
    policy: str,
    sumo_version: str | None,
    warnings: list[str],
) -> Result:
    fields, duration_s = dict(world.fields), round(duration_s, 6)
    if has_load(world.scenario):
        busy = tally.busy_shares(duration_s)
        fields["servers"] = [
            server | {"busy": share} for server, share in zip(fields["servers"], busy, strict=True)
        ]
    return Result(
        format_version=FORMAT_VERSION,
        **fields,
        policy=policy,
        **tally.fields(duration_s),
        seed=world.scenario.seed,
        versions={"cosim": __version__, "sumo": sumo_version},
        warnings=list(warnings),
    )


class Loop(ABC):
    """What a run has with and without a load: the traffic, the statistics and the warnings."""

    def __init__(self, world: World, feed: Feed, policy: CheckedPolicy, observer: Observer) -> None:
        self.world, self.feed, self._policy, self._observer = world, feed, policy, observer
        self._seed = task_seed(world.scenario)
        self._decided: list[Task] = []  # since they were last returned
        self._types: set[str] = set()  # of the covered vehicles, if there are classes
        self.tally = Tally(world, feed.clock.time_s(feed.first), feed.clock.step_s)
        self.frame = self.covered = Frame.empty(0)  # the last one read, and who raises tasks in it
        self.steps = 0  # at which tasks were raised
        self.done = self.is_closed = False

    @abstractmethod
    def _continue(self, step: int | None) -> bool:
        """Use the new frame, and raise the tasks of `step`. Returns whether any task is open."""

    @abstractmethod
    def _end(self) -> None:
        """Give all open tasks their outcomes. Vehicles keep their last speed and heading."""

    def step(self) -> list[Task]:
        """The tasks whose outcome has become known."""
        feed = self.feed
        frame = next(feed.frames, None)
        if frame is None:
            return self.finish()
        self.world.meet(frame, feed.sumo)
        self.frame, self.covered = frame, self.world.covered(frame)
        is_raising = feed.first + self.steps != feed.end
        if is_raising and self.world.scenario.task.classes:
            self._types.update(self.covered.declared_types())
        is_open = self._continue(feed.first + self.steps if is_raising else None)
        self.steps += is_raising
        if feed.first + self.steps == feed.end and not is_open:
            return self.finish()
        return self._count_decided()

    def finish(self) -> list[Task]:
        self.done = True
        self._end()
        return self._count_decided()

    def close(self) -> None:
        """Give the warnings that need the whole run. SUMO's are counted, so this is done once."""
        if self.is_closed:
            return
        self.is_closed = True
        seen = [number for number, own in enumerate(self.tally.by_class.values()) if own.tasks]
        tasks = Tasks(self.world.scenario.task, np.array(seen, np.int64))
        seen_types = Frame(0, [""] * len(self._types), list(self._types), self.frame.state[:0])
        sumo = self.feed.sumo
        for text in [*class_warnings(tasks, [seen_types]), *(sumo.warnings() if sumo else [])]:
            self._observer.warn(text)

    def summary(self) -> Result:
        self.finish()
        self.close()
        return summary_of(
            self.world,
            self.tally,
            self.steps * self.feed.clock.step_s,
            policy=self._policy.name,
            sumo_version=self.feed.sumo.version if self.feed.sumo else None,
            warnings=self._observer.warnings,
        )

    def _count_decided(self) -> list[Task]:
        decided, self._decided = self._decided, []
        for task in decided:
            self.tally.add(task)
        return decided


@dataclass
class _Uploads:
    """The uploads that began at one step and have not ended."""

    frames: list[Frame]  # since that step; `arrivals` has this list too
    arrivals: Arrivals
    going: list[tuple[Task, TaskKind, int]]  # each with its path


class _SlotLoop(Loop):
    """Without a load. Each new frame continues the uploads, until they end or are out of time."""

    def __init__(self, world: World, feed: Feed, policy: CheckedPolicy, observer: Observer) -> None:
        super().__init__(world, feed, policy, observer)
        self._kinds = kinds_of(world.scenario)
        self._stream = TaskStream(world.scenario.live, feed.clock.step_s, self._seed)
        self._slots, self._processors = Slots(world.paths), Processors()
        self._uploads: list[_Uploads] = []
        self._raised = 0
        warn_of_long_steps(world.scenario, feed.clock.step_s, observer)

    def _continue(self, step: int | None) -> bool:
        for uploads in self._uploads:
            uploads.frames.append(self.frame)
            self._play(uploads, round(self.frame.time_s - uploads.frames[0].time_s, 6))
        self._uploads = [uploads for uploads in self._uploads if uploads.going]
        if step is not None:
            self._place_new_tasks(step)
        return bool(self._uploads)

    def _end(self) -> None:
        while self._uploads:
            self._play(self._uploads.pop(0), math.inf)

    def _place_new_tasks(self, step: int) -> None:
        keys = self.world.scenario.task
        rows, seeds = self._stream.raise_tasks(self.covered.ids, step)
        if not rows:
            return
        frames, vehicles = [self.frame], [self.covered.take(np.array(rows))]
        arrivals = Arrivals([frames], vehicles, seeds, draw_tasks(keys, self._seed, vehicles))
        forecast = Forecast(self.world, self._kinds, arrivals, self._raised)
        offer = Offer(self._slots, self._processors, forecast, slice(None))
        sent, going = [], []
        for index, (choice, _) in enumerate(self._policy(offer.decision())):
            if (path := offer.place(index, choice)) is not None:
                sent.append(index)
                going.append((offer.tasks[index], offer.kinds[index], path))
        self._decided += offer.close()
        self._raised += len(rows)
        self.tally.note_load(self._slots.load)
        if going:
            self._uploads.append(_Uploads(frames, arrivals.take(sent), going))

    def _play(self, uploads: _Uploads, elapsed_s: float) -> None:
        paths = np.array([path for _, _, path in uploads.going])
        times_s = self.world.play(uploads.arrivals, np.arange(len(paths)), paths, elapsed_s)
        left = []
        for index, (task, kind, path) in enumerate(uploads.going):
            if times_s[index] == math.inf and elapsed_s < kind.window_s:
                left.append(index)
            else:
                end_upload(self._slots, task, kind, path, times_s[index])
                self._decided.append(task)
        uploads.going = [uploads.going[index] for index in left]
        if left:
            uploads.arrivals = uploads.arrivals.take(left)


class _QueueLoop(Loop):
    """Under a load. A step's tasks are played once all frames of their uploads are known."""

    def __init__(self, world: World, feed: Feed, policy: CheckedPolicy, observer: Observer) -> None:
        from cosim.live.contention import Contention
        from cosim.live.street_world import StreetWorld

        assert isinstance(world, StreetWorld)
        super().__init__(world, feed, policy, observer)
        self._contention = Contention(world, self.tally.start_s, feed.clock.step_s, self._seed)
        self._following = 1 + feed.clock.steps_to_cover(world.scenario.task.longest_window_s)
        self._waiting: deque[tuple[Frame, list[Frame]]] = deque()  # as `moving_tasks.Step`

    def _continue(self, step: int | None) -> bool:
        if step is not None:
            self._waiting.append((self.covered, []))
        for _, frames in self._waiting:
            frames.append(self.frame)
        if self._waiting and len(self._waiting[0][1]) > self._following:
            self._play_next_step()
        return bool(self._waiting)

    def _end(self) -> None:
        while self._waiting:
            self._play_next_step()
        self._contention.advance(math.inf)
        self._decided += self._contention.take_decided()

    def _play_next_step(self) -> None:
        # If the policy fails, no step is left to wait, so ending the run does not call it again.
        step, later, self._waiting = self._waiting.popleft(), self._waiting, deque()
        contention = self._contention
        if batch := contention.arrivals([step]):
            for row, task in enumerate(batch.tasks):
                contention.advance(task.time_s)
                if self._policy.function is strongest:  # It needs no `Decision`, which takes time.
                    choice, power_db = strongest_server(batch.snr_db[row]), 0.0
                else:
                    ((choice, power_db),) = self._policy(contention.decision(batch, row))
                contention.place(batch, row, choice, power_db)
        self._decided += contention.take_decided()
        self._waiting = later


@contextmanager
def open_loop(
    world: World, policy: CheckedPolicy, launch: Launch, observer: Observer, *, read_ahead: bool
) -> Iterator[Loop]:
    """`read_ahead` is faster, for a caller that leaves SUMO's connection alone."""
    with open_feed(world, launch, observer, read_ahead=read_ahead) as feed:
        loop = (_QueueLoop if has_load(world.scenario) else _SlotLoop)(
            world, feed, policy, observer
        )
        try:
            yield loop
            loop.close()
        finally:
            loop.done = loop.is_closed = True
