"""cosim/Contention-v0: a plan under a load, with a server and a power to choose for each task."""

import math
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cosim.config.loading import ScenarioSource
from cosim.errors import InputError, quoted
from cosim.gym.base import Observation, RecordedEnv
from cosim.gym.episodes import Episode, RecordedTraffic
from cosim.live.contention import Contention
from cosim.live.feeds import scenario_to_play
from cosim.live.moving_tasks import MovingTasks
from cosim.live.policies import LOCAL
from cosim.live.street_world import StreetWorld
from cosim.live.tasks import has_load
from optimizer.instances import UNASSIGNED
from optimizer.street.path_loss import PathLoss

_OF_A_SERVER, _OF_THE_TASK = 4, 8  # numbers in an observation
_LOWEST_SNR_DB, _SPAN_DB = -20, 100  # which an observation shows as 0 to 1
_TASKS_PER_BATCH = 4000  # Their signals are computed together, which limits the memory.


class ContentionEpisode(Episode):
    """Its signals depend on no decision, so they are computed for many steps at once."""

    batch: MovingTasks
    features: Observation  # of the batch, with zeros where earlier decisions matter

    def __init__(self, traffic: RecordedTraffic, seed: int, start: int) -> None:
        super().__init__(traffic, seed, start)
        assert isinstance(traffic.world, StreetWorld)
        self.rules = Contention(traffic.world, traffic.time_s(start), traffic.clock.step_s, seed)
        self._next_step, self.row = start, 0  # `row` is the current task's place in the batch.
        self._advance()

    def decide(self, choice: int, power_db: float) -> float:
        """Returns the reward of the tasks whose outcome is known before the next task arrives."""
        self.rules.place(self.batch, self.row, choice, power_db)
        self.number, self.row = self.number + 1, self.row + 1
        self._advance()
        return sum([task.reward or 0.0 for task in self.rules.take_decided()], 0.0)

    def _advance(self) -> None:
        traffic = self.traffic
        while self.number == len(self.tasks) and self._next_step < self.start + traffic.steps:
            first, count = self._next_step, math.ceil(_TASKS_PER_BATCH / traffic.tasks_per_step)
            self._next_step = min(first + count, self.start + traffic.steps)
            steps = [
                (traffic.covered[step], traffic.frames[step : step + traffic.following + 1])
                for step in range(first, self._next_step)
            ]
            if batch := self.rules.arrivals(steps):
                self.batch, self.row, self.features = batch, 0, self._fixed_features(batch)
                self.tasks += batch.tasks
        task = self.current
        self.rules.advance(math.inf if task is None else task.time_s)

    def _fixed_features(self, batch: MovingTasks) -> Observation:
        traffic, (tasks, servers) = self.traffic, batch.snr_db.shape
        time_and_place = np.array([(task.time_s, task.u_m, task.v_m) for task in batch.tasks])
        elapsed_s = time_and_place[:, 0] - traffic.time_s(self.start)
        columns = (
            (batch.snr_db - _LOWEST_SNR_DB) / _SPAN_DB,
            np.zeros((tasks, (_OF_A_SERVER - 1) * servers + 1)),
            traffic.scaled_values(batch.kinds),
            (time_and_place[:, 1:] - traffic.low_m) / traffic.extent_m,
            1 - elapsed_s / (traffic.steps * traffic.clock.step_s),
        )
        return np.column_stack(columns).clip(0, 1).astype(np.float32)


class ContentionEnv(RecordedEnv[ContentionEpisode, NDArray[np.int64]]):
    """A step decides one arriving task of a plan under a load. Uploads queue and interfere.

    With S servers, an action is `[target, power_level]`. The target is a server's number, S for the
    task's own vehicle, or S + 1 to drop it. The level is an index into `live.power_levels_db`. A
    task's reward comes in the step in which its outcome becomes known. It is its class's `weight`
    if it is delivered, less `live.energy_price` times its energy in joules. An observation is
    4 S + 8 numbers from 0 to 1, which docs/gym.md lists.

    Args:
        scenario: A plan's result, or a scenario with `plan.existing_servers`. It must have
            `plan.task_rate_per_s`. An episode lasts `live.duration_s`, by default 30 s.
        start_range_s, backend, render_mode, path_loss: As for `OffloadingEnv`.

    >>> env = gymnasium.make("cosim.gym:cosim/Contention-v0", scenario=plan)
    >>> observation, info = env.reset(seed=1)
    >>> observation, reward, terminated, truncated, info = env.step([0, 0])
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        start_range_s: float = 300,
        backend: str = "traci",
        render_mode: str | None = None,
        path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
    ) -> None:
        loaded = scenario_to_play(scenario)
        if not (has_load(loaded) and loaded.plan.existing_servers):
            raise InputError(
                "cosim/Contention-v0 needs a plan under a load: give the result of a plan that has "
                "plan.task_rate_per_s, or set that key and plan.existing_servers. For one panel at "
                "search.at, or for a coverage plan, use cosim/Offloading-v0"
            )
        super().__init__(loaded, start_range_s, backend, render_mode, path_loss)
        self._servers, self._levels_db = (
            len(loaded.plan.existing_servers),
            loaded.live.power_levels_db,
        )
        size = _OF_A_SERVER * self._servers + _OF_THE_TASK
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,), np.float32)
        self.action_space = gymnasium.spaces.MultiDiscrete(
            [self._servers + 2, len(self._levels_db)]
        )

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decide the task that was observed, and continue until the next task arrives.

        The last step waits for all outcomes. A vehicle with no processor drops the task.

        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        """
        episode, (target, level) = self._running(), self._checked(action)
        if target >= self._servers:
            target = LOCAL if target == self._servers and self._has_processors else UNASSIGNED
        reward = episode.decide(target, self._levels_db[level])
        observation, info = self._observe(episode)
        return observation, reward, episode.current is None, False, info

    def _start(self, seed: int, start: int) -> ContentionEpisode | None:
        episode = ContentionEpisode(self._traffic, seed, start)
        return episode if episode.tasks else None

    def _observe(self, episode: ContentionEpisode) -> tuple[Observation, dict[str, Any]]:
        if (task := episode.current) is None:
            return np.zeros_like(episode.features[0]), {}
        rules, kind, servers = episode.rules, episode.batch.kinds[episode.row], self._servers
        observation, queued = episode.features[episode.row].copy(), rules.queued()
        observation[servers : 2 * servers] = rules.interference_db() / _SPAN_DB
        observation[2 * servers : 3 * servers] = queued / (queued + 1)
        if self._traffic.world.paths.capacity is not None:
            observation[3 * servers : 4 * servers] = rules.processor_wait_s() / kind.deadline_s
        observation[4 * servers] = rules.local_latency_s(task, kind) / (2 * kind.deadline_s)
        return np.minimum(observation, 1, out=observation), {}

    def _checked(self, action: Any) -> tuple[int, int]:
        servers, levels = self._servers, len(self._levels_db)
        try:
            target, level = action
            target, level = target.__index__(), level.__index__()
        except (AttributeError, TypeError, ValueError):
            target = level = -1
        if not (0 <= target <= servers + 1 and 0 <= level < levels):
            raise InputError(
                f"an action is [target, power level]. The target is a server from 0 to "
                f"{servers - 1}, {servers} for local or {servers + 1} for drop, and the level is "
                f"from 0 to {levels - 1}; but this action is {quoted(action)}"
            )
        return target, level
