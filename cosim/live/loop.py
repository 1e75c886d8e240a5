"""A live run in progress. It reads frames of traffic, and returns the tasks that have an outcome.

The future traffic is unknown here, because the caller may control it. So each new frame continues
the uploads, until they have ended or their time has run out.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.task_classes import Tasks, class_warnings, draw_tasks
from cosim.live.feeds import Feed, open_feed
from cosim.live.offloading import Forecast, Offer, Processors, Slots, end_upload
from cosim.live.panel_world import PanelWorld
from cosim.live.policies import CheckedPolicy
from cosim.live.tally import Tally
from cosim.live.tasks import Arrivals, Task, TaskKind, TaskStream, kinds_of, task_seed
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
    return Result(
        format_version=FORMAT_VERSION,
        **world.fields,
        policy=policy,
        **tally.fields(round(duration_s, 6)),
        seed=world.scenario.seed,
        versions={"cosim": __version__, "sumo": sumo_version},
        warnings=list(warnings),
    )


@dataclass
class _Uploads:
    """The uploads that began at one step and have not ended."""

    frames: list[Frame]  # since that step; `arrivals` has this list too
    arrivals: Arrivals
    going: list[tuple[Task, TaskKind, int]]  # each with its path


class Loop:
    def __init__(self, world: World, feed: Feed, policy: CheckedPolicy, observer: Observer) -> None:
        self.world, self.feed, self._policy, self._observer = world, feed, policy, observer
        scenario, clock = world.scenario, feed.clock
        self._seed, self._kinds = task_seed(scenario), kinds_of(scenario)
        self._stream = TaskStream(scenario.live, clock.step_s, self._seed)
        self._slots, self._processors = Slots(world.paths), Processors()
        self._uploads: list[_Uploads] = []
        self._decided: list[Task] = []  # since they were last handed out
        self._raised = 0
        self._types: set[str] = set()  # of the covered vehicles, if there are classes
        self.tally = Tally(world, clock.time_s(feed.first), clock.step_s)
        self.frame = self.covered = Frame.empty(0)  # the last one read, and who raises tasks in it
        self.steps = 0  # at which tasks were raised
        self.done = self.is_closed = False
        warn_of_long_steps(scenario, clock.step_s, observer)

    def step(self) -> list[Task]:
        """The tasks whose outcome has become known."""
        feed = self.feed
        frame = next(feed.frames, None)
        if frame is None:
            return self.finish()
        self.world.meet(frame, feed.sumo)
        self.frame, self.covered = frame, self.world.covered(frame)
        for uploads in self._uploads:
            uploads.frames.append(frame)
            self._play(uploads, round(frame.time_s - uploads.frames[0].time_s, 6))
        self._uploads = [uploads for uploads in self._uploads if uploads.going]
        if feed.first + self.steps != feed.end:
            self._place_new_tasks(feed.first + self.steps)
            self.steps += 1
        self.done = feed.first + self.steps == feed.end and not self._uploads
        return self._count_decided()

    def finish(self) -> list[Task]:
        """With no frames to come, uploads go on at their vehicles' last speed and heading."""
        self.done = True
        while self._uploads:
            self._play(self._uploads.pop(0), math.inf)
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

    def _place_new_tasks(self, step: int) -> None:
        keys = self.world.scenario.task
        if keys.classes:
            self._types.update(self.covered.declared_types())
        rows, seeds = self._stream.raise_tasks(self.covered.ids, step)
        if not rows:
            return
        frames, vehicles = [self.frame], [self.covered.take(np.array(rows))]
        arrivals = Arrivals([frames], vehicles, seeds, draw_tasks(keys, self._seed, vehicles))
        forecast = Forecast(self.world, self._kinds, arrivals, self._raised)
        offer = Offer(self._slots, self._processors, forecast, slice(None))
        sent, going = [], []
        for index, choice in enumerate(self._policy(offer.decision())):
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

    def _count_decided(self) -> list[Task]:
        decided, self._decided = self._decided, []
        for task in decided:
            self.tally.add(task)
        return decided


@contextmanager
def open_loop(
    world: World, policy: CheckedPolicy, launch: Launch, observer: Observer, *, read_ahead: bool
) -> Iterator[Loop]:
    """`read_ahead` is faster, for a caller that leaves SUMO's connection alone."""
    with open_feed(world, launch, observer, read_ahead=read_ahead) as feed:
        loop = Loop(world, feed, policy, observer)
        try:
            yield loop
            loop.close()
        finally:
            loop.done = loop.is_closed = True
