"""Traffic that is recorded once, and the episodes that are played on it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, islice
from sys import intern

import numpy as np

from cosim.config.effects import value_of
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.task_classes import class_warnings, draw_tasks
from cosim.live.feeds import open_feed
from cosim.live.loop import summary_of, warn_of_long_steps, world_of
from cosim.live.offloading import Forecast, Offer, Processors, Slots, end_upload
from cosim.live.tally import Tally
from cosim.live.tasks import Arrivals, Task, TaskKind, TaskStream, has_load, kinds_of, task_seed
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.input_files import input_files, input_variables
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray
from optimizer.street.path_loss import PathLoss

EPISODE_S = 30.0  # where live.duration_s is not set
MAX_RECORDED_STEPS = 200_000
MAX_RECORDED_STATES = 10_000_000  # of one vehicle at one step; they take about 1 GB
MAX_EPISODE_TASKS = 500_000


class RecordedTraffic:
    """Every step that an episode may need. Episodes only read it, so environments share one."""

    def __init__(
        self, scenario: Scenario, start_range_s: float, launch: Launch, path_loss: PathLoss | None
    ) -> None:
        observer, duration_s = Observer(), scenario.live.duration_s or EPISODE_S
        self.world = world_of(
            scenario.replaced("live", duration_s=duration_s), launch, observer, path_loss
        )
        self.scenario = scenario = self.world.scenario
        under_load = has_load(scenario)
        self.rate_key = f"{'plan' if under_load else 'live'}.task_rate_per_s"
        self.frames: list[Frame] = []
        self.covered: list[Frame] = []  # at the steps that may raise tasks
        self._record(start_range_s, launch, observer)
        if not any(frame.ids for frame in self.covered):
            raise self.world.nothing_covered(self._overviews)
        self.steps = min(self.clock.steps_to_cover(duration_s), len(self.covered))  # of an episode
        self.kinds = kinds_of(scenario)

        seen = np.cumsum([0, *(len(frame.ids) for frame in self.covered)])
        vehicle_steps = seen[self.steps :] - seen[: len(seen) - self.steps]  # of each start
        self.starts = np.flatnonzero(vehicle_steps)  # as places in `frames`
        tasks = vehicle_steps[self.starts] * value_of(scenario, self.rate_key) * self.clock.step_s
        self.tasks_per_step = float(tasks.mean()) / self.steps
        if tasks.max() > MAX_EPISODE_TASKS:
            raise InputError(
                f"an episode would hold about {tasks.max():,.0f} tasks, and the limit is "
                f"{MAX_EPISODE_TASKS:,}; lower live.duration_s or {self.rate_key}"
            )
        view, xy_m = self.world.view, np.concatenate([each.state[:, :2] for each in self.covered])
        shown_m = np.vstack([view.site.to_site(xy_m), self.world.paths.server_uv_m, view.shown_m])
        self.low_m: FloatArray = shown_m.min(axis=0)
        self.extent_m: FloatArray = np.maximum(np.ptp(shown_m, axis=0), 1)

        if not under_load:
            warn_of_long_steps(scenario, self.clock.step_s, observer)
        if scenario.task.classes:
            drawn = draw_tasks(scenario.task, task_seed(scenario), self.covered)
            for text in class_warnings(drawn, self.covered):
                observer.warn(text)
        self.warnings = observer.warnings

    def _record(self, start_range_s: float, launch: Launch, observer: Observer) -> None:
        world, states = self.world, 0
        with open_feed(world, launch, observer, read_ahead=True, spare_s=start_range_s) as feed:
            assert feed.end is not None
            self.clock, self.first, sumo = feed.clock, feed.first, feed.sumo
            self.following = feed.clock.steps_to_cover(self.scenario.task.longest_window_s)
            if has_load(self.scenario):  # A task may arrive at the very end of its step.
                self.following += 1
            raising = feed.end - feed.first
            _check_size(raising + self.following, MAX_RECORDED_STEPS, "steps")
            for frame in islice(feed.frames, raising + self.following):
                _check_size(states := states + len(frame.ids), MAX_RECORDED_STATES, "positions")
                world.meet(frame, sumo)
                # A source makes new strings at every step.
                names = list(map(intern, frame.ids)), list(map(intern, frame.types))
                self.frames.append(Frame(frame.time_s, *names, frame.state))
            self.covered = [world.covered(frame) for frame in self.frames[:raising]]
            self._overviews = [sumo.overview()] if sumo else self.frames[:: 1 + raising // 20]
            self.sumo_version = sumo.version if sumo else None
            for text in sumo.warnings() if sumo else []:
                observer.warn(text)

    def time_s(self, start: int) -> float:
        return self.clock.time_s(self.first + start)

    def step_at(self, time_s: float) -> int:
        """The place in `frames` of the last step at or before this time."""
        nearest = int(self.clock.nearest(time_s)) - self.first
        return nearest - 1 if self.time_s(nearest) > time_s + 1e-6 else nearest

    def scaled_values(self, kinds: Sequence[TaskKind]) -> FloatArray:
        """For each task: its size, workload, deadline and weight over the largest of any class."""
        own, possible = (
            np.array([(k.size_bits, k.workload_gflop, k.deadline_s, k.weight) for k in each])
            for each in (kinds, self.kinds[: len(self.scenario.task.kinds)])
        )
        largest = possible.max(axis=0)
        return np.asarray(own / np.where(largest > 0, largest, 1))

    def arrivals(self, seed: int, start: int) -> Arrivals:
        """The tasks of an episode, as a live run with that seed and start raises them."""
        stream = TaskStream(self.scenario.live, self.clock.step_s, seed)
        snapshots, vehicles, seeds = [], [], []
        for step in range(start, start + self.steps):
            rows, own = stream.raise_tasks(self.covered[step].ids, self.first + step)
            if rows:
                snapshots.append(self.frames[step : step + self.following + 1])
                vehicles.append(self.covered[step].take(np.array(rows)))
                seeds += own
        return Arrivals(snapshots, vehicles, seeds, draw_tasks(self.scenario.task, seed, vehicles))


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"the traffic to record exceeds the limit of {limit:,} {what}; lower "
            "start_range_s or live.duration_s, or lengthen the step"
        )


def recorded(
    scenario: Scenario, start_range_s: float, backend: str, path_loss: PathLoss | None
) -> RecordedTraffic:
    """The last recording is kept, for a vector environment's copies and its forked workers."""
    files = [
        (str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in input_files(scenario)
    ]
    # The recording holds the function, so no other object can get its id while it is kept.
    key = repr((scenario, start_range_s, backend, files, input_variables(scenario), id(path_loss)))
    if not (kept := _place_for(key)):
        kept.append(RecordedTraffic(scenario, start_range_s, Launch(backend), path_loss))
    return kept[0]


@lru_cache(maxsize=1)
def _place_for(key: str) -> list[RecordedTraffic]:
    return []


class Episode:
    """One seed's tasks from one start. They are decided one at a time."""

    def __init__(self, traffic: RecordedTraffic, seed: int, start: int) -> None:
        self.traffic, self.seed, self.start = traffic, seed, start
        self.tasks: list[Task] = []  # at least up to the one to decide
        self.number = 0  # of the task to decide

    @property
    def current(self) -> Task | None:
        """The task to decide, or None if the episode has ended."""
        return self.tasks[self.number] if self.number < len(self.tasks) else None

    def decided(self) -> list[Task]:
        return [task for task in self.tasks[: self.number] if task.outcome]

    def summary(self) -> Result:
        traffic, step_s = self.traffic, self.traffic.clock.step_s
        tally = Tally(traffic.world, traffic.time_s(self.start), step_s)
        for task in self.decided():
            tally.add(task)
        steps = traffic.steps
        if self.current is not None:
            steps = traffic.step_at(self.current.time_s) + 1 - self.start
        sumo, warnings = traffic.sumo_version, traffic.warnings
        return summary_of(
            traffic.world,
            tally,
            steps * step_s,
            policy="agent",
            sumo_version=sumo,
            warnings=warnings,
        )

    def scenario(self) -> Scenario:
        scenario = self.traffic.scenario.replaced("live", seed=self.seed)
        return scenario.replaced("sampling", start_s=self.traffic.time_s(self.start))


class OffloadingEpisode(Episode):
    """Without a load, no decision changes how an upload would go.

    So all uploads are predicted and played at the start, in a few array operations, and a step only
    applies the rules of `cosim.live.offloading`.
    """

    def __init__(self, traffic: RecordedTraffic, seed: int, start: int, arrivals: Arrivals) -> None:
        super().__init__(traffic, seed, start)
        self.forecast = forecast = Forecast(traffic.world, traffic.kinds, arrivals)
        self.tasks = forecast.tasks
        self.first_task = [0, *accumulate(len(frame.ids) for frame in arrivals.vehicles)]
        # A policy may send a task straight to any server, but by a panel only where it is offered.
        possible = forecast.useful.copy()
        possible[:, : traffic.world.paths.server_count] = True
        task, path = np.nonzero(possible)
        self.upload_s = np.full(possible.shape, math.inf)  # (tasks, paths)
        self.upload_s[task, path] = traffic.world.play(arrivals, task, path, math.inf)

        self._slots, self._processors = Slots(traffic.world.paths), Processors()
        self._step = 0  # among those that have tasks
        self.index = 0  # of the task to decide, in its step
        self.offer: Offer | None = self._next_offer()  # None once every task is decided

    def decide(self, choice: int) -> Task:
        """As `Offer.place`. A dropped task gets its outcome once its whole step is decided."""
        offer, index = self.offer, self.index
        assert offer is not None
        task = offer.tasks[index]
        if (path := offer.place(index, choice)) is not None:
            upload_s = self.upload_s.item(self.number, path)
            end_upload(self._slots, task, offer.kinds[index], path, upload_s)
        self.number, self.index = self.number + 1, index + 1
        if self.index == len(offer.tasks):
            offer.close()
            self._step, self.index = self._step + 1, 0
            self.offer = self._next_offer()
        return task

    def _next_offer(self) -> Offer | None:
        if self.number == len(self.forecast.tasks):
            return None
        rows = slice(self.number, self.first_task[self._step + 1])
        return Offer(self._slots, self._processors, self.forecast, rows)
