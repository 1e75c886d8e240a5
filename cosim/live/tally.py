"""The statistics of a live run, in memory that does not grow with its length."""

import math

import numpy as np

from cosim.live.tasks import COMPLETED, OUTCOMES, Task
from cosim.live.world import Paths
from optimizer.arrays import FloatArray, IntArray

_TIME_BINS = 120  # at most; they are merged in pairs as the run goes on
_LATENCY_BINS = 400
_PROBABILITY_BINS = 50


class Tally:
    def __init__(self, paths: Paths, deadline_s: float, start_s: float, step_s: float) -> None:
        self.start_s, self.deadline_s = start_s, deadline_s
        self.bin_s = step_s * max(1, round(1 / step_s))
        self.by_time = np.zeros((_TIME_BINS, len(OUTCOMES)), dtype=np.int64)
        self.by_latency = np.zeros(_LATENCY_BINS, dtype=np.int64)  # over 0 to the deadline
        self.by_probability = np.zeros((_PROBABILITY_BINS, 3))  # assigned, predicted, completed
        self.capacity = paths.capacity  # None: no limit
        self.busy_s = np.zeros(paths.server_count)
        self.peak_load = np.zeros(paths.server_count, np.int64)
        self.by_panel = np.zeros(len(paths.panel_server), np.int64)  # completed tasks
        self.latency_sum_s = self.longest_latency_s = 0.0

    @property
    def outcomes(self) -> dict[str, int]:
        return dict(zip(OUTCOMES, self.by_time.sum(axis=0).tolist(), strict=True))

    def mean_load(self, duration_s: float) -> FloatArray:
        return self.busy_s / duration_s

    def rates_per_s(self, duration_s: float) -> tuple[FloatArray, FloatArray]:
        """The edges of the time bins, and the rate of each outcome, shape (outcomes, bins)."""
        bins = min(len(self.by_time), math.ceil(duration_s / self.bin_s - 1e-6))
        edges_s = np.minimum(np.arange(bins + 1) * self.bin_s, duration_s)
        rates = self.by_time[:bins].T / np.diff(edges_s)
        return edges_s, rates

    def calibration(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """By prediction: the predicted and realised shares, and the 95% range of chance alone."""
        count, predicted, completed = self.by_probability[self.by_probability[:, 0] > 0].T
        chance = predicted / count
        spread = 1.96 * np.sqrt(np.maximum(chance * (1 - chance), 0) / count)
        return chance, completed / count, spread

    def note_load(self, load: IntArray) -> None:
        np.maximum(self.peak_load, load, out=self.peak_load)

    def add(self, task: Task) -> None:
        while (row := int((task.time_s - self.start_s) / self.bin_s + 1e-6)) >= _TIME_BINS:
            merged = self.by_time[::2] + self.by_time[1::2]
            self.by_time, self.bin_s = np.vstack([merged, np.zeros_like(merged)]), 2 * self.bin_s
        self.by_time[row, OUTCOMES.index(task.outcome)] += 1
        if task.server is None or task.predicted_probability is None:
            return
        self.busy_s[task.server] += task.latency_s or self.deadline_s
        chance = task.predicted_probability
        counts = self.by_probability[_bin(chance, _PROBABILITY_BINS)]
        counts += 1, chance, task.outcome == COMPLETED
        if task.latency_s is not None:
            self.by_latency[_bin(task.latency_s / self.deadline_s, _LATENCY_BINS)] += 1
            self.latency_sum_s += task.latency_s
            if task.panel is not None:
                self.by_panel[task.panel] += 1
            self.longest_latency_s = max(self.longest_latency_s, task.latency_s)


def _bin(share: float, bins: int) -> int:
    return min(int(share * bins), bins - 1)
