"""Tasks, and the arrival process by which covered vehicles raise them.

Every random number is seeded by the run's seed, the vehicle and the step. So it does not depend on
what a policy did, or on any other vehicle, and policies are compared on common random numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from cosim.config.live_keys import LiveKeys
from cosim.config.schema import Scenario
from cosim.instances.task_classes import Tasks
from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray

COMPLETED, NO_FEASIBLE_SERVER, SERVERS_FULL, MISSED_DEADLINE, DECLINED = OUTCOMES = (
    "completed",
    "no_feasible_server",
    "servers_full",
    "missed_deadline",
    "declined",  # by a user's policy, although a feasible server had room
)
# Under a load, each lost task has one of these causes. A plan has the first four too.
WEAK_LINK, ON_BOARD = "weak_link", "on_board"
CAUSES = (WEAK_LINK, "waiting", "interference", "processors", DECLINED, ON_BOARD)
COLOURS = {
    COMPLETED: "#009E73",
    NO_FEASIBLE_SERVER: "#9CA3AF",
    SERVERS_FULL: "#E69F00",
    MISSED_DEADLINE: "#C1121F",
    DECLINED: "#CC79A7",
    WEAK_LINK: "#9CA3AF",
    "waiting": "#E69F00",
    "interference": "#C1121F",
    "processors": "#56B4E9",
    ON_BOARD: "#7A5230",
}


@dataclass
class Task:
    """A task of a live run and what became of it, as in a row of tasks.csv.

    Attributes:
        task: Its number, in the order of arrival.
        time_s: When it arose, in simulated time.
        vehicle: Its vehicle's id.
        u_m, v_m: Where it arose, in the site's frame; for a plan, the network's x and y.
        outcome: "completed", "no_feasible_server", "servers_full", "missed_deadline" or "declined".
        server: The server that it was sent to, if any.
        predicted_probability: Of completing on that server.
        latency_s: From its arrival to its result, if it completed.
        panel: In a plan, the panel that carried it, if any.
        task_class: Its name in `task.classes`, if it has one.
        deadline_s: The longest latency that it may have.
        local: Whether its vehicle computed it.
        cause: Under a load, why it was lost: "weak_link", "waiting", "interference",
            "processors", "declined" or "on_board". This and the next four are None without a load.
        power_db: Its transmit power relative to `radio.tx_power_dbm`, if it was sent.
        upload_s: For how long it was transmitted, if it was sent.
        energy_j: What its vehicle used to transmit it or to compute it.
        reward: Its class's weight if it completed, less the price of its energy.

    >>> latencies_s = [task.latency_s for task in session.step() if task.outcome == "completed"]
    """

    task: int
    time_s: float
    vehicle: str
    u_m: float
    v_m: float
    outcome: str = ""
    server: int | None = None
    predicted_probability: float | None = None
    latency_s: float | None = None
    panel: int | None = None
    task_class: str | None = None
    deadline_s: float = 0.0
    local: bool = False
    cause: str | None = None
    power_db: float | None = None
    upload_s: float | None = None
    energy_j: float | None = None
    reward: float | None = None


def has_load(scenario: Scenario) -> bool:
    """Whether uploads queue and interfere. The paper's model of one panel has no such rules."""
    return scenario.search.at is None and scenario.plan.task_rate_per_s is not None


def categories_of(scenario: Scenario) -> tuple[str, ...]:
    """What `category_of` can give in a run of this scenario."""
    return (COMPLETED, *CAUSES) if has_load(scenario) else OUTCOMES


def category_of(task: Task) -> str:
    """What charts and maps show of a task. It is a key of `COLOURS`."""
    return task.cause or task.outcome


def held_s(task: Task) -> float:
    """How long a task that was sent keeps its slot: until its result, or else its deadline."""
    return task.deadline_s if task.latency_s is None else task.latency_s


class TaskKind(NamedTuple):
    """What the tasks of one class share."""

    name: str | None
    size_bits: float
    workload_gflop: float
    deadline_s: float
    min_probability: float  # η
    compute_s: float  # on a server
    window_s: float  # for the upload
    local_s: float  # on the vehicle; infinite if it has no processor
    weight: float


def kinds_of(scenario: Scenario) -> list[TaskKind]:
    """Indexed by a class's number. `NO_CLASS` picks the last."""
    kinds, tflops = [], scenario.live.local_tflops
    for task_class in (*scenario.task.classes, None):
        keys = scenario.task.of_class(task_class)
        kinds.append(
            TaskKind(
                None if task_class is None else task_class.name,
                keys.upload_bits,
                keys.workload_gflop,
                keys.deadline_s,
                keys.completion_probability,
                keys.compute_s,
                keys.window_s,
                np.inf if tflops is None else keys.workload_gflop / (1000 * tflops),
                1.0 if task_class is None or task_class.weight is None else task_class.weight,
            )
        )
    return kinds


def task_seed(scenario: Scenario) -> int:
    """Of a scenario whose own seed is resolved."""
    seed = scenario.seed if scenario.live.seed is None else scenario.live.seed
    assert seed is not None
    return seed


class Arrivals(NamedTuple):
    """The tasks of one step, as a live run takes them, or of a whole episode at once."""

    snapshots: Sequence[Sequence[Frame]]  # of each step: its frame, and those known to follow
    vehicles: Sequence[Frame]  # of each step: a row for each task, a vehicle's tasks together
    seeds: Sequence[str]  # of each task's fading
    tasks: Tasks

    @property
    def window_s(self) -> float | FloatArray:
        keys = self.tasks.keys
        return self.tasks.window_s if keys.classes else keys.window_s

    def take(self, rows: Sequence[int]) -> "Arrivals":
        """Some tasks of a single step."""
        if len(rows) == len(self.seeds):
            return self
        (vehicles,), index = self.vehicles, np.array(rows)
        tasks = Tasks(self.tasks.keys, self.tasks.class_number[index])
        return Arrivals(
            self.snapshots, [vehicles.take(index)], [self.seeds[r] for r in rows], tasks
        )


class TaskStream:
    """For each covered vehicle a Poisson process, or a periodic one with a random phase."""

    def __init__(self, keys: LiveKeys, step_s: float, seed: int) -> None:
        self._is_periodic, self._seed = keys.arrivals == "periodic", seed
        self._tasks_per_step = keys.task_rate_per_s * step_s
        self._waiting: dict[str, tuple[Random, float]] = {}  # the mean periods until its next task

    def raise_tasks(self, covered: Sequence[str], step: int) -> tuple[list[int], list[str]]:
        """For each task of this step: its vehicle's index, and the seed of its fading."""
        rows, seeds, waiting, per_step = [], [], {}, self._tasks_per_step
        for row, name in enumerate(covered):
            rng, wait = self._waiting.get(name) or self._enter(name, step)
            count = 0
            while wait < per_step:
                rows.append(row)
                seeds.append(f"{self._seed} {step} {count} {name}")
                wait, count = wait + (1 if self._is_periodic else rng.expovariate(1)), count + 1
            waiting[name] = rng, wait - per_step
        self._waiting = waiting
        return rows, seeds

    def _enter(self, name: str, step: int) -> tuple[Random, float]:
        rng = Random(f"{self._seed} {step} enters {name}")
        return rng, rng.random() if self._is_periodic else rng.expovariate(1)
