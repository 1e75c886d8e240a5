"""cosim/Offloading-v0: its spaces, observations and masks."""

from typing import Any

import gymnasium
import numpy as np

from cosim.config.loading import ScenarioSource
from cosim.errors import InputError, quoted
from cosim.gym.base import Observation, RecordedEnv
from cosim.gym.episodes import OffloadingEpisode
from cosim.live.feeds import scenario_to_play
from cosim.live.policies import LOCAL
from cosim.live.tasks import COMPLETED, has_load
from cosim.observer import Observer
from optimizer.arrays import BoolArray
from optimizer.instances import UNASSIGNED
from optimizer.street.path_loss import PathLoss

_OF_A_SERVER, _OF_THE_TASK = 4, 8  # numbers in an observation


class OffloadingEnv(RecordedEnv[OffloadingEpisode, np.int64]):
    """A step decides one task, and its reward is 1 if that task completes, else 0.

    With S servers, an action is a server's number, S for the task's own vehicle, or S + 1 to drop
    it. An observation is 4 S + 8 numbers from 0 to 1, which docs/gym.md lists. The rules are those
    of `cosim.LiveSession`.

    Args:
        scenario: As for `cosim.LiveSession`: with `search.at` or a plan's equipment, or the result
            of a run or a plan. An episode lasts `live.duration_s`, by default 30 s.
        start_range_s: An episode starts up to this long after `sampling.start_s`.
        backend: "traci" or "libsumo", for the one run of SUMO that records the traffic.
        render_mode: None or "rgb_array".
        path_loss: For a plan, a function for the direct path's loss, as for `PlanningProblem`.

    >>> env = gymnasium.make("cosim.gym:cosim/Offloading-v0", scenario=scenario)
    >>> observation, info = env.reset(seed=1)
    >>> observation, reward, terminated, truncated, info = env.step(0)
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
        ignores_load = has_load(loaded)
        if ignores_load:
            loaded = loaded.replaced("plan", task_rate_per_s=None)
        super().__init__(loaded, start_range_s, backend, render_mode, path_loss)
        if ignores_load:
            Observer().warn(
                "cosim/Offloading-v0 has no queues and no interference, and its rate is "
                "live.task_rate_per_s; cosim/Contention-v0 plays this plan under its load"
            )
        paths = self._traffic.world.paths
        self._servers = paths.server_count
        self._capacity = None if paths.capacity is None else np.maximum(paths.capacity, 1).tolist()
        size = _OF_A_SERVER * self._servers + _OF_THE_TASK
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(self._servers + 2)

    def _start(self, seed: int, start: int) -> OffloadingEpisode | None:
        if not (arrivals := self._traffic.arrivals(seed, start)).seeds:
            return None
        episode = OffloadingEpisode(self._traffic, seed, start, arrivals)
        self._features = _fixed_features(episode)
        return episode

    def step(self, action: int | np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decide the task that was observed. The episode terminates with its last task.

        A masked action is carried out where it can be: a link below η is tried, and a vehicle
        computes a task that will be late. A task for a full server, or for a vehicle with no
        processor, is dropped.

        >>> action = env.action_space.sample(info["action_mask"])
        >>> observation, reward, terminated, truncated, info = env.step(action)
        """
        episode, servers = self._running(), self._servers
        offer = episode.offer
        assert offer is not None
        number, choice = _action_number(action, servers), UNASSIGNED
        if number < servers and offer.free_slots[number]:
            choice = number
        elif number == servers and self._has_processors:
            choice = LOCAL
        reward = float(episode.decide(choice).outcome == COMPLETED)
        observation, info = self._observe(episode)
        return observation, reward, episode.offer is None, False, info

    def action_masks(self) -> BoolArray:
        """Shape (S + 2,): the feasible servers with a free slot, the vehicle if in time, and drop.

        >>> env.unwrapped.action_masks()
        """
        self._begun()
        return np.array(self._mask)

    def hindsight_bound(self) -> int:
        """No policy completes more tasks in this episode, even one that knows the future.

        >>> env.unwrapped.summary()["completed"] / env.unwrapped.hindsight_bound()
        """
        from cosim.gym.hindsight import hindsight_bound

        return hindsight_bound(self._begun())

    def _observe(self, episode: OffloadingEpisode) -> tuple[Observation, dict[str, Any]]:
        """In plain Python, which is faster than NumPy on so few numbers."""
        offer, index, servers = episode.offer, episode.index, self._servers
        if offer is None:
            self._mask = [False] * (servers + 1) + [True]
            observation = np.zeros_like(self._features[0])
        else:
            kind, chances, free = offer.kinds[index], offer.chances(index), offer.free_slots
            least, local_s = kind.min_probability, offer.local_latency_s(index)
            self._mask = [p >= least and n > 0 for p, n in zip(chances, free, strict=True)]
            self._mask += local_s <= kind.deadline_s, True
            room = [1.0] * servers
            if self._capacity:
                room = [n / slots for n, slots in zip(free, self._capacity, strict=True)]
            observation = self._features[episode.number].copy()
            observation[: 2 * servers] = chances + room
            observation[_OF_A_SERVER * servers] = min(local_s / (2 * kind.deadline_s), 1)
        return observation, {"action_mask": np.array(self._mask, np.int8)}


def _fixed_features(episode: OffloadingEpisode) -> Observation:
    """A row for each task, with zeros where `_observe` puts what depends on earlier decisions."""
    traffic, forecast = episode.traffic, episode.forecast
    paths, tasks = traffic.world.paths, len(forecast.tasks)
    # The tasks of its own step that come after each: those that can reach each server, and all.
    reaches = forecast.useful @ (paths.path_server[:, None] == np.arange(paths.server_count))
    so_far = np.column_stack([reaches, np.ones(tasks)]).cumsum(axis=0)
    first = np.array(episode.first_task)
    waiting = so_far[np.repeat(first[1:] - 1, np.diff(first))] - so_far
    waiting /= waiting + max(1, traffic.tasks_per_step)

    elapsed_s = np.array([task.time_s for task in forecast.tasks]) - traffic.time_s(episode.start)
    columns = (
        np.zeros((tasks, 2 * paths.server_count)),
        forecast.distance_m / np.hypot(*traffic.extent_m),
        waiting[:, :-1],
        np.zeros(tasks),
        traffic.scaled_values(forecast.kinds)[:, :3],
        (forecast.uv_m - traffic.low_m) / traffic.extent_m,
        waiting[:, -1],
        1 - elapsed_s / (traffic.steps * traffic.clock.step_s),
    )
    return np.column_stack(columns).clip(0, 1).astype(np.float32)


def _action_number(action: Any, servers: int) -> int:
    try:
        number: int = action.__index__()
    except (AttributeError, TypeError):
        number = -1
    if not 0 <= number <= servers + 1:
        raise InputError(
            f"an action is a server from 0 to {servers - 1}, {servers} for local or {servers + 1} "
            f"for drop, but this one is {quoted(action)}"
        )
    return number
