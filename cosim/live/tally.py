"""The statistics of a live run, in memory that does not grow with its length."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from cosim.live.tasks import (
    CAUSES,
    COMPLETED,
    OUTCOMES,
    Task,
    categories_of,
    category_of,
    has_load,
    held_s,
)
from cosim.live.world import World
from optimizer.arrays import FloatArray

_TIME_BINS = 120  # at most; they are merged in pairs as the run goes on
_PROBABILITY_BINS = 50
_LOG_BIN = math.log(1.001)  # A bin's middle is within 0.05% of all that it holds.
_SHORTEST_S = 1e-9  # With deadlines of at most a minute, that leaves 25,000 bins.


class Latencies:
    """A histogram with logarithmic bins, as in DDSketch (Masson, Rim and Lee, 2019)."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self.count, self._sum_s, self._longest_s = 0, 0.0, 0.0

    def add(self, latency_s: float) -> None:
        self._bins[math.floor(math.log(max(latency_s, _SHORTEST_S)) / _LOG_BIN)] += 1
        self.count += 1
        self._sum_s += latency_s
        self._longest_s = max(self._longest_s, latency_s)

    def histogram(self) -> tuple[FloatArray, FloatArray]:
        """The latency that stands for each bin in use, ascending, and the bin's count."""
        bins, counts = np.reshape(sorted(self._bins.items()), (-1, 2)).T
        return np.minimum(np.exp((bins + 0.5) * _LOG_BIN), self._longest_s), counts

    def fields(self) -> dict[str, float] | None:
        """`p95` is the least latency that 95% of the tasks do not exceed."""
        if not self.count:
            return None
        latencies_s, counts = self.histogram()
        p95_s = float(latencies_s[np.searchsorted(100 * counts.cumsum(), 95 * self.count)])
        return {"mean": self._sum_s / self.count, "max": self._longest_s, "p95": p95_s}


class ClassTally:
    def __init__(self) -> None:
        self.tasks = self.assigned = 0
        self.latencies = Latencies()

    def fields(self) -> dict[str, Any]:
        """As in a snapshot's result, where a vehicle is one task, and what became of them."""
        return {
            "vehicles": self.tasks,
            "assigned": self.assigned,
            "share": self.assigned / self.tasks if self.tasks else None,
            "completed": self.latencies.count,
            "latency_s": self.latencies.fields(),
        }


class Tally:
    """Counts tasks once their outcome is known."""

    def __init__(self, world: World, start_s: float, step_s: float) -> None:
        paths, self._world = world.paths, world
        self.start_s, self.bin_s = start_s, step_s * max(1, round(1 / step_s))
        self.categories = categories_of(world.scenario)
        self._column_of = {name: column for column, name in enumerate(self.categories)}
        self._outcomes = dict.fromkeys(OUTCOMES, 0)
        self._energy_j = self._reward = 0.0
        self._by_time = [[0] * len(self.categories) for _ in range(_TIME_BINS)]
        # Of the tasks sent to servers: how many, their predicted completions, and the real ones.
        self._by_probability = [[0.0] * 3 for _ in range(_PROBABILITY_BINS)]
        self._busy_s = [0.0] * paths.server_count
        self._by_panel = [0] * len(paths.panel_server)  # completed tasks
        self._local = {"tasks": 0, "completed": 0}
        self.capacity = paths.capacity  # None: no limit
        self.peak_load = [0] * paths.server_count
        self.latencies = Latencies()
        self.by_class = {each.name: ClassTally() for each in world.scenario.task.classes}

    def note_load(self, load: Iterable[int]) -> None:
        self.peak_load = list(map(max, self.peak_load, load))

    def add(self, task: Task) -> None:
        while (row := int((task.time_s - self.start_s) / self.bin_s + 1e-6)) >= _TIME_BINS:
            merged = np.add(self._by_time[::2], self._by_time[1::2])
            self._by_time = np.vstack([merged, np.zeros_like(merged)]).tolist()
            self.bin_s *= 2
        self._by_time[row][self._column_of[category_of(task)]] += 1
        self._outcomes[task.outcome] += 1
        self._energy_j += task.energy_j or 0.0
        self._reward += task.reward or 0.0
        is_done = task.outcome == COMPLETED
        if task.latency_s is not None:
            self.latencies.add(task.latency_s)
        if task.task_class is not None:
            own = self.by_class[task.task_class]
            own.tasks += 1
            own.assigned += task.local or task.server is not None
            if task.latency_s is not None:
                own.latencies.add(task.latency_s)
        if task.local:
            self._local["tasks"] += 1
            self._local["completed"] += is_done
        if task.server is None or (chance := task.predicted_probability) is None:
            return
        self._busy_s[task.server] += held_s(task) if task.upload_s is None else task.upload_s
        counts = self._by_probability[min(int(chance * _PROBABILITY_BINS), _PROBABILITY_BINS - 1)]
        counts[:] = counts[0] + 1, counts[1] + chance, counts[2] + is_done
        if task.panel is not None:
            self._by_panel[task.panel] += is_done

    def fields(self, duration_s: float) -> dict[str, Any]:
        """Its part of the result. A vehicle knows for sure whether it will finish a task."""
        scenario, local, completed = self._world.scenario, self._local, self.latencies.count
        outcomes = dict(self._outcomes)
        sent, predicted, _ = np.sum(self._by_probability, axis=0).tolist()
        classes = {name: own.fields() for name, own in self.by_class.items()}
        return {
            "tasks": sum(outcomes.values()),
            "assigned": int(sent) + local["tasks"],
            "completed": completed,
            "predicted_completed": predicted + local["completed"],
            "outcomes": outcomes,
            **({"completed_by_panel": list(self._by_panel)} if scenario.search.at is None else {}),
            "local": None if scenario.live.local_tflops is None else dict(local),
            **({"classes": classes} if classes else {}),
            "completed_per_s": completed / duration_s if duration_s else 0.0,
            "latency_s": self.latencies.fields(),
            "start_s": self.start_s,
            "duration_s": duration_s,
            **self._load_fields(),
        }

    def _load_fields(self) -> dict[str, Any]:
        scenario = self._world.scenario
        if not has_load(scenario):
            return dict.fromkeys(("load", "energy_j", "reward"))
        counts = dict(zip(self.categories, np.sum(self._by_time, axis=0).tolist(), strict=True))
        lost = {cause: counts[cause] for cause in CAUSES}
        return {
            "load": {"task_rate_per_s": scenario.plan.task_rate_per_s, "lost": lost},
            "energy_j": self._energy_j,
            "reward": self._reward,
        }

    def busy_shares(self, duration_s: float) -> list[float]:
        """Under a load, the share of the time in which each server receives."""
        return [min(1.0, busy_s / duration_s) if duration_s else 0.0 for busy_s in self._busy_s]

    def mean_load(self, duration_s: float) -> FloatArray:
        return np.array([busy_s / duration_s for busy_s in self._busy_s])

    def rates_per_s(self, duration_s: float) -> tuple[FloatArray, FloatArray]:
        """The edges of the time bins, and each category's rate, shape (categories, bins)."""
        bins = min(_TIME_BINS, math.ceil(duration_s / self.bin_s - 1e-6))
        edges_s = np.minimum(np.arange(bins + 1) * self.bin_s, duration_s)
        return edges_s, np.array(self._by_time[:bins]).T / np.diff(edges_s)

    def calibration(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """By prediction: the predicted and realised shares, and the 95% range of chance alone."""
        count, predicted, completed = np.array([row for row in self._by_probability if row[0]]).T
        chance = predicted / count
        spread = 1.96 * np.sqrt(np.maximum(chance * (1 - chance), 0) / count)
        return chance, completed / count, spread
