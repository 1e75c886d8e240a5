"""What share of a load a network delivers: Poisson arrivals at snapshots of standing vehicles."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.confidence import student_975
from optimizer.queueing.uplink import (
    DELIVERED,
    NO_SERVER,
    TASK,
    Interference,
    Levels,
    PathLists,
    Records,
    Rules,
    Uplink,
    play_listed,
)

NO_PATH = -1
MAX_SIMULATED_TASKS = 30_000_000  # in one simulation of all snapshots. They take about 2 GB.
MOST_HALF_WIDTH = 0.003  # of the share's 95% interval

COUNTED_TASKS = 400_000  # As a rule they give a half width of 0.001 to 0.002.
# In units of the longest deadline. A queue that is only just overloaded fills slowly.
_LEAST_WARM_UP, _LEAST_DURATION = 5, 15
_WARM_UP_SHARE = 0.15  # of the counted time
_BATCHES = 20  # of equal duration, for the interval
_TASKS_PER_CALL = 20_000  # Small snapshots are played one after another, so that calls are few.


class TooManyTasks(ValueError):
    """The load needs more simulated tasks than the limit. The message says how many."""


@dataclass(frozen=True)
class Demand:
    """Each vehicle raises tasks as a Poisson process, and each task draws its class anew."""

    rate_per_s: float  # of each vehicle
    first_vehicle: IntArray  # (snapshots + 1,)
    vehicle_kind: IntArray  # (vehicles,), a row of `mix`
    mix: FloatArray  # (kinds, classes), the probability of each class
    bits: FloatArray  # (classes,), as are the next two
    deadline_s: FloatArray
    compute_s: FloatArray

    @property
    def vehicle_count(self) -> int:
        return len(self.vehicle_kind)

    @cached_property
    def class_shares(self) -> FloatArray:
        """Of all tasks."""
        vehicles = np.bincount(self.vehicle_kind, minlength=len(self.mix))
        return np.asarray(vehicles @ self.mix / max(1, self.vehicle_count))

    @cached_property
    def longest_deadline_s(self) -> float:
        return float(self.deadline_s[self.class_shares > 0].max(initial=0))

    @property
    def window_s(self) -> FloatArray:
        """The time for the upload, by class."""
        return np.maximum(self.deadline_s - self.compute_s, 0)

    def at_rate(self, rate_per_s: float) -> "Demand":
        return replace(self, rate_per_s=rate_per_s)

    def duration_s(self, tasks: float) -> float:
        """For how long each snapshot is counted, for at least so many tasks."""
        wanted_s = tasks / (self.rate_per_s * max(1, self.vehicle_count))
        return max(wanted_s, _LEAST_DURATION * self.longest_deadline_s)

    def warm_up_s(self, duration_s: float) -> float:
        return max(_LEAST_WARM_UP * self.longest_deadline_s, _WARM_UP_SHARE * duration_s)

    def simulated_tasks(self, counted: float = COUNTED_TASKS) -> float:
        duration_s = self.duration_s(counted)
        whole_s = self.warm_up_s(duration_s) + duration_s + self.longest_deadline_s
        return self.rate_per_s * self.vehicle_count * whole_s

    def is_within_limit(self, counted: float = COUNTED_TASKS) -> bool:
        return self.simulated_tasks(counted) <= MAX_SIMULATED_TASKS

    def check_size(self) -> None:
        if (tasks := self.simulated_tasks()) > MAX_SIMULATED_TASKS:
            raise TooManyTasks(
                f"this load needs about {tasks:,.0f} simulated tasks, and the limit is "
                f"{MAX_SIMULATED_TASKS:,}"
            )


class Network(NamedTuple):
    """Servers and the paths to them. The first paths are the servers' direct ones, in order."""

    rules: Rules
    paths: Interference | PathLists  # a row for each path, or lists for many servers
    path_server: IntArray  # (paths,)
    channel: IntArray  # (servers,)
    key: NDArray[np.uint64]  # (servers,)

    def keeping(self, kept: BoolArray) -> "Network":
        """With only these paths, of shape (paths,). A server's panels go with it."""
        servers = kept[: len(self.channel)]
        rows = kept & servers[self.path_server]
        return Network(
            self.rules,
            self.paths.keeping(rows),
            (np.cumsum(servers) - 1)[self.path_server[rows]],
            self.channel[servers],
            self.key[servers],
        )

    def best_paths(self) -> IntArray:
        """For each vehicle, the path of least mean loss, or `NO_PATH`."""
        if isinstance(paths := self.paths, PathLists):
            best = np.empty(len(paths.first) - 1, np.int64)
            _best_paths(paths, best)
            return best
        none = np.full((1, paths.level.shape[1]), -np.inf, np.float32)
        return np.asarray(np.vstack([none, paths.level]).argmax(axis=0) + NO_PATH)


class Arrivals(NamedTuple):
    """Tasks in the order of their arrival, with all their draws."""

    arrival_s: FloatArray
    sender: NDArray[np.int32]
    task_class: NDArray[np.int8]
    z: Levels  # on its own path
    key: NDArray[np.uint64]
    batch: NDArray[np.int8]  # its part of the counted time; −1 if it is not counted


def draw_arrivals(
    demand: Demand, snapshots: range, duration_s: float, seed: tuple[int, ...], *, chained: bool
) -> Arrivals:
    """The snapshots one after another, each counted for `duration_s`.

    Each one has a warm-up before that and one deadline after it, and the queues run empty before
    the next. If `chained`, each snapshot is instead the warm-up of the next one. That estimate is
    slightly biased, but wastes no task, so a search uses it.
    """
    rng, tail_s = np.random.default_rng([*seed, snapshots.start]), demand.longest_deadline_s
    warm_up_s = 0.0 if chained else demand.warm_up_s(duration_s)
    active_s = duration_s if chained else warm_up_s + duration_s + tail_s
    period_s = active_s if chained else active_s + tail_s
    first = demand.first_vehicle[snapshots.start : snapshots.stop + 1]
    counts = rng.poisson(demand.rate_per_s * active_s * np.diff(first))
    snapshot = np.repeat(np.arange(len(counts)), counts)
    arrival_s = np.sort(snapshot * period_s + rng.random(len(snapshot)) * active_s)
    batch = np.floor((arrival_s - snapshot * period_s - warm_up_s) * (_BATCHES / duration_s))
    batch[(batch < 0) | (batch >= _BATCHES)] = -1
    # Idle time is cut short, so that the clock keeps its precision at very low rates.
    gaps_s = np.minimum(np.diff(arrival_s, prepend=0), 2 * tail_s)
    sender = rng.integers(first[snapshot], first[snapshot + 1], dtype=np.int32)
    task_class = np.zeros(len(sender), np.int8)
    if demand.mix.shape[1] > 1:
        drawn, kind = rng.random(len(sender)), demand.vehicle_kind[sender]
        running = np.cumsum(demand.mix, axis=1)
        for column in (running / running[:, -1:]).T[:-1]:
            task_class += column[kind] <= drawn
    z = rng.standard_normal(len(sender), np.float32)
    key = rng.integers(0, 2**64, len(sender), np.uint64)
    return Arrivals(gaps_s.cumsum(), sender, task_class, z, key, batch.astype(np.int8))


def play(network: Network, demand: Demand, arrivals: Arrivals) -> tuple[Records, NDArray[np.int32]]:
    """The settled tasks, and the path of each: the one of least mean loss, or `NO_PATH`."""
    tasks, path = np.empty(len(arrivals.z), TASK), np.empty(len(arrivals.z), np.int32)
    classes = demand.bits, demand.deadline_s, demand.compute_s
    rules = network.rules._replace(processors=min(network.rules.processors, len(tasks)))
    if isinstance(paths := network.paths, PathLists):
        _fill_listed(tasks, path, arrivals, classes, paths, network.path_server)
        play_listed(rules, network.channel, network.key, tasks, paths)
    else:
        _fill(tasks, path, arrivals, classes, *paths, network.path_server)
        Uplink(rules, network.channel, network.key).play(tasks, paths, 0, len(tasks), np.inf)
    return tasks, path


_Classes = tuple[FloatArray, FloatArray, FloatArray]  # bits, deadline and computing time


@lean_kernel
def _fill(
    tasks: Records,
    path: NDArray[np.int32],
    arrivals: Arrivals,
    classes: _Classes,
    level: Levels,
    spread: Levels,
    path_server: IntArray,
) -> None:
    for number in range(len(tasks)):
        task, vehicle = tasks[number], np.uint32(arrivals.sender[number])
        _raise(task, number, arrivals, classes)
        best, best_level = NO_PATH, -np.inf
        for row in range(len(path_server)):
            if level[row, vehicle] > best_level:
                best, best_level = row, level[row, vehicle]
        path[number] = best
        if best != NO_PATH:
            task.server = path_server[best]
            task.signal = math.exp(best_level - spread[best, vehicle] * arrivals.z[number])


@lean_kernel
def _fill_listed(
    tasks: Records,
    path: NDArray[np.int32],
    arrivals: Arrivals,
    classes: _Classes,
    paths: PathLists,
    path_server: IntArray,
) -> None:
    for number in range(len(tasks)):
        task, path[number] = tasks[number], NO_PATH
        _raise(task, number, arrivals, classes)
        best, best_level = _best_entry(paths, task.sender)
        if best != NO_PATH:
            path[number], task.server = paths.path[best], path_server[paths.path[best]]
            task.signal = math.exp(best_level - paths.spread[best] * arrivals.z[number])


@helper
def _raise(task: Any, number: int, arrivals: Arrivals, classes: _Classes) -> None:
    """Sets the task's fields as if it had no path."""
    (bits, deadline_s, compute_s), own = classes, arrivals.task_class[number]
    task.arrival_s = arrivals.arrival_s[number]
    task.deadline_s = task.arrival_s + deadline_s[own]
    task.compute_s, task.bits, task.power = compute_s[own], bits[own], 1.0
    task.key, task.sender, task.done_s = arrivals.key[number], arrivals.sender[number], np.nan
    task.server, task.signal = NO_SERVER, 0.0


@lean_kernel
def _best_paths(paths: PathLists, path: IntArray) -> None:
    for vehicle in range(len(path)):
        best, _ = _best_entry(paths, vehicle)
        path[vehicle] = NO_PATH if best == NO_PATH else paths.path[best]


@helper
def _best_entry(paths: PathLists, vehicle: int) -> tuple[int, float]:
    best, best_level = NO_PATH, -np.inf
    for entry in range(paths.first[vehicle], paths.first[vehicle + 1]):
        if paths.level[entry] > best_level:
            best, best_level = entry, paths.level[entry]
    return best, best_level


def half_width_95(batch: NDArray[np.int8], delivered: BoolArray) -> float:
    """Of the delivered share, for these snapshots, by the method of batch means."""
    tasks, raised = max(1, len(batch)), np.bincount(batch, minlength=_BATCHES)
    counts = np.bincount(batch[delivered], minlength=_BATCHES)
    residual = counts - raised * counts.sum() / tasks
    return student_975(_BATCHES - 1) * math.sqrt(_BATCHES * residual.var(ddof=1)) / tasks


@dataclass(frozen=True)
class Delivery:
    """The counted tasks of a simulation. Each array has the shape (tasks,)."""

    sender: NDArray[np.int32]
    task_class: NDArray[np.int8]
    batch: NDArray[np.int8]
    path: NDArray[np.int32]
    outcome: NDArray[np.int8]
    latency_s: Levels  # NaN if it is lost
    air_time_s: Levels
    counted_s: float  # in all snapshots together

    @cached_property
    def delivered(self) -> BoolArray:
        return np.asarray(self.outcome == DELIVERED)

    @property
    def share(self) -> float:
        return int(np.count_nonzero(self.delivered)) / max(1, len(self.outcome))

    @cached_property
    def half_width_95(self) -> float:
        return half_width_95(self.batch, self.delivered)

    def by_vehicle(self, vehicles: int) -> tuple[IntArray, IntArray]:
        """How many tasks each vehicle raised, and how many of them were delivered."""
        delivered = self.sender[self.delivered]
        return np.bincount(self.sender, None, vehicles), np.bincount(delivered, None, vehicles)


class Trial:
    """One set of random draws, on which any number of networks can be simulated."""

    def __init__(self, demand: Demand, seed: tuple[int, ...], tasks: float = COUNTED_TASKS) -> None:
        demand.check_size()
        self.demand, self._seed, self._tasks = demand, seed, tasks
        self._duration_s = demand.duration_s(tasks)
        count = len(demand.first_vehicle) - 1
        step = max(1, int(count * _TASKS_PER_CALL / max(1, demand.simulated_tasks(tasks))))
        self._parts = map_on_threads(
            lambda part: draw_arrivals(demand, part, self._duration_s, seed, chained=False),
            [range(first, min(first + step, count)) for first in range(0, count, step)],
        )

    def simulate(self, network: Network) -> Delivery:
        def of_part(arrivals: Arrivals) -> list[NDArray[Any]]:
            tasks, path = play(network, self.demand, arrivals)
            latency_s = (tasks["done_s"] - arrivals.arrival_s).astype(np.float32)
            air_time_s = (tasks["end_s"] - tasks["start_s"]).astype(np.float32)
            drawn = arrivals.sender, arrivals.task_class, arrivals.batch
            columns = *drawn, path, tasks["outcome"].astype(np.int8), latency_s, air_time_s
            counted = arrivals.batch >= 0
            return [column[counted] for column in columns]

        parts = map_on_threads(of_part, self._parts)
        fields: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
        fields.append(self._duration_s * (len(self.demand.first_vehicle) - 1))
        return Delivery(*fields)

    def precise_for(self, network: Network) -> tuple["Trial", Delivery]:
        """This trial, or a longer one if the interval of this network's share is too wide."""
        trial = self
        while (delivery := trial.simulate(network)).half_width_95 > MOST_HALF_WIDTH:
            tasks = 4 * max(trial._tasks, len(delivery.outcome))
            if not self.demand.is_within_limit(tasks):
                break
            trial = Trial(self.demand, self._seed, tasks)
        return trial, delivery
