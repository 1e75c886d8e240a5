"""Shares that a network must deliver, and how a simulation is judged against them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.queueing.delivery import (
    COUNTED_TASKS,
    Delivery,
    Demand,
    Network,
    Trial,
    half_width_95,
)

# A goal holds if it is met with this many half widths to spare. The share of a second, independent
# simulation is then below the goal with a probability of less than 0.5%.
MARGIN_HALF_WIDTHS = 1.9

_TASKS_PER_GOAL = 4_000  # A simulation is made longer so that a small group has as many,
_MOST_LONGER = 4  # but by no more than this factor.


class Goal(NamedTuple):
    """At least `share` of the tasks of these vehicles and classes are delivered."""

    vehicles: BoolArray
    classes: BoolArray
    share: float
    failures: bool = False  # also without any one server and its panels

    def part(self, demand: Demand) -> float:
        """The share of all tasks that the goal covers."""
        of_kind = demand.mix @ self.classes
        return float(of_kind[demand.vehicle_kind[self.vehicles]].sum() / demand.vehicle_count)

    def reached(self, delivery: Delivery, instead: BoolArray | None = None) -> tuple[float, float]:
        """The delivered share of its tasks, and the half width of its 95% interval.

        `instead` marks the delivered tasks of another simulation on the same draws.
        """
        own = self.vehicles[delivery.sender] & self.classes[delivery.task_class]
        delivered = (delivery.delivered if instead is None else instead)[own]
        if not len(delivered):
            return 0.0, 0.0
        return float(delivered.mean()), half_width_95(delivery.batch[own], delivered)


def tasks_for(goals: Sequence[Goal], demand: Demand) -> float:
    """How many tasks a simulation should count to judge these goals."""
    smallest = min((goal.part(demand) for goal in goals), default=1.0)
    tasks = float(
        np.clip(_TASKS_PER_GOAL / max(smallest, 1e-9), COUNTED_TASKS, _MOST_LONGER * COUNTED_TASKS)
    )
    return tasks if demand.is_within_limit(tasks) else COUNTED_TASKS


def all_hold(goals: Sequence[Goal], trial: Trial, failing: Trial, network: Network) -> bool:
    """Whether each goal is met with a margin for the error of the simulation.

    Failures are simulated on the trial `failing`, which may be shorter.
    """
    everything = np.ones(len(network.path_server), bool)
    cases = [(trial, everything, goals)]
    if robust := [goal for goal in goals if goal.failures]:
        cases += [
            (failing, network.path_server != lost, robust) for lost in range(len(network.channel))
        ]
    for draws, kept, judged in cases:
        delivery = draws.simulate(network.keeping(kept))
        for goal in judged:
            share, half_width = goal.reached(delivery)
            if share - MARGIN_HALF_WIDTHS * half_width < goal.share:
                return False
    return True


class Tally:
    """Counts tasks for many goals at once. Tasks that belong to the same goals share a cell."""

    def __init__(self, goals: Sequence[Goal], demand: Demand) -> None:
        self._classes = demand.mix.shape[1]
        member = np.array([goal.vehicles for goal in goals], bool).reshape(-1, demand.vehicle_count)
        packed = np.packbits(np.vstack([member, np.ones(demand.vehicle_count, bool)]).T, axis=1)
        _, example, self._pattern = np.unique(
            packed, axis=0, return_index=True, return_inverse=True
        )
        self._cells = len(example) * self._classes
        rows = [np.outer(goal.vehicles[example], goal.classes).ravel() for goal in goals]
        self._goal_cells = np.array(rows, float).reshape(-1, self._cells)
        self.part = np.array([goal.part(demand) for goal in goals])
        # What `all_hold` will ask for, if outcomes vary three times as much as independent ones.
        share, robust = np.array([goal.share for goal in goals]), [g for g in goals if g.failures]
        counts = tasks_for(goals, demand), tasks_for(robust, demand)
        tasks = np.array([counts[goal.failures] for goal in goals]) * self.part
        half_width = 2.1 * np.sqrt(3 * share * (1 - share) / np.maximum(tasks, 1))
        self.wanted: FloatArray = np.minimum(share + MARGIN_HALF_WIDTHS * half_width, 1)

    def cells(self, sender: NDArray[np.int32], task_class: NDArray[np.int8]) -> IntArray:
        return np.asarray(self._pattern.ravel()[sender] * self._classes + task_class)

    def counts(self, cells: IntArray) -> FloatArray:
        """By goal."""
        return np.asarray(self._goal_cells @ np.bincount(cells, minlength=self._cells))

    def counts_by(self, cells: IntArray, label: IntArray) -> FloatArray:
        """Shape (goals, labels), for a label from 0 on each task."""
        labels = int(label.max(initial=-1)) + 1
        counts = np.bincount(cells * labels + label, minlength=self._cells * labels)
        return np.asarray(self._goal_cells @ counts.reshape(self._cells, labels))
