"""Tasks, and the stream in which covered vehicles raise them.

Every random number is seeded by the run's seed, the vehicle and the step. So it does not depend on
what a policy did, or on any other vehicle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from cosim.config.live_keys import LiveKeys

COMPLETED, NO_FEASIBLE_SERVER, SERVERS_FULL, MISSED_DEADLINE, DECLINED = OUTCOMES = (
    "completed",
    "no_feasible_server",
    "servers_full",
    "missed_deadline",
    "declined",  # by a user's policy, although a feasible server had room
)
OUTCOME_COLOURS = {
    COMPLETED: "#009E73",
    NO_FEASIBLE_SERVER: "#9CA3AF",
    SERVERS_FULL: "#E69F00",
    MISSED_DEADLINE: "#C1121F",
    DECLINED: "#CC79A7",
}


@dataclass
class Task:
    """A row of tasks.csv."""

    task: int
    time_s: float
    vehicle: str
    u_m: float
    v_m: float
    outcome: str = ""
    server: int | None = None
    predicted_probability: float | None = None
    latency_s: float | None = None
    panel: int | None = None  # in a plan, the one that carried it


class TaskStream:
    def __init__(self, keys: LiveKeys, step_s: float, seed: int) -> None:
        self._is_periodic, self._seed = keys.arrivals == "periodic", seed
        self._tasks_per_step = keys.task_rate_per_s * step_s
        self._waiting: dict[str, tuple[Random, float]] = {}  # the mean periods until its next task

    def raise_tasks(self, covered: Sequence[str], step: int) -> list[tuple[int, str]]:
        """For each task of this step: its vehicle's index, and the seed of its LoS draws."""
        raised, waiting = [], {}
        for index, name in enumerate(covered):
            rng, wait = self._waiting.get(name) or self._enter(name, step)
            count = 0
            while wait < self._tasks_per_step:
                raised.append((index, f"{self._seed} {step} {count} {name}"))
                wait, count = wait + (1 if self._is_periodic else rng.expovariate(1)), count + 1
            waiting[name] = rng, wait - self._tasks_per_step
        self._waiting = waiting
        return raised

    def _enter(self, name: str, step: int) -> tuple[Random, float]:
        rng = Random(f"{self._seed} {step} enters {name}")
        return rng, rng.random() if self._is_periodic else rng.expovariate(1)
