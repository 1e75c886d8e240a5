"""The Gymnasium environment: spaces, observations, masks and seeds around an `Episode`."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from cosim.config.live_keys import MAX_SEED
from cosim.config.loading import ScenarioSource
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.gym.episodes import Episode, recorded
from cosim.live.feeds import scenario_to_play
from cosim.live.policies import LOCAL
from cosim.live.tasks import COMPLETED, Task
from cosim.reports.views import LiveViews
from cosim.result import Result
from optimizer.arrays import BoolArray
from optimizer.instances import UNASSIGNED
from optimizer.street.path_loss import PathLoss

if TYPE_CHECKING:
    from cosim.gym.drawing import Drawing

Observation = NDArray[np.float32]

_OF_A_SERVER, _OF_THE_TASK = 4, 8  # numbers in an observation
_MOST_EMPTY_EPISODES = 100  # that are drawn before giving up


class OffloadingEnv(gymnasium.Env[Observation, np.int64]):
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

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 20}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        start_range_s: float = 300,
        backend: str = "traci",
        render_mode: str | None = None,
        path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode must be rgb_array or None, not {quoted(render_mode)}")
        if not _is_number(start_range_s) or start_range_s < 0:
            raise InputError(
                f"start_range_s must be 0 or more seconds, not {quoted(start_range_s)}"
            )
        self.render_mode = render_mode
        self._traffic = recorded(
            scenario_to_play(scenario), float(start_range_s), backend, path_loss
        )
        paths = self._traffic.world.paths
        self._servers = paths.server_count
        self._capacity = None if paths.capacity is None else np.maximum(paths.capacity, 1).tolist()
        self._has_processors = self._traffic.scenario.live.local_tflops is not None
        size = _OF_A_SERVER * self._servers + _OF_THE_TASK
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,), np.float32)
        self.action_space = gymnasium.spaces.Discrete(self._servers + 2)
        self._episode: Episode | None = None
        self._drawing: Drawing | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Matplotlib's buffers cannot be copied, so a copy draws its background again."""
        return self.__dict__ | {"_drawing": None}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. The seed chooses its tasks, their fading and its start.

        `options={"start_s": 60}` sets the start, in simulated seconds.

        >>> observation, info = env.reset(seed=1)
        """
        super().reset(seed=seed)
        traffic, start = self._traffic, self._asked_start(options or {})
        if seed is None or seed > MAX_SEED:
            seed = int(self.np_random.integers(MAX_SEED + 1))
        for _ in range(_MOST_EMPTY_EPISODES if start is None else 1):
            own = int(self.np_random.choice(traffic.starts)) if start is None else start
            if (arrivals := traffic.arrivals(seed, own)).seeds:
                self._episode = Episode(traffic, seed, own, arrivals)
                self._features = _fixed_features(self._episode)
                return self._observe(self._episode)
        raise InputError(
            f"with the seed {seed}, no vehicle raises a task in an episode; raise "
            "live.task_rate_per_s or live.duration_s"
        )

    def step(self, action: int | np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decide the task that was observed. The episode terminates with its last task.

        A masked action is carried out where it can be: a link below η is tried, and a vehicle
        computes a task that will be late. One for a full server or no processor is dropped.

        >>> action = env.action_space.sample(info["action_mask"])
        >>> observation, reward, terminated, truncated, info = env.step(action)
        """
        episode, servers = self._begun(), self._servers
        if (offer := episode.offer) is None:
            raise ResetNeeded("the episode has ended; call reset() before the next step()")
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

    def tasks(self) -> list[Task]:
        """The episode's tasks whose outcome is known, in order: all of them once it has ended.

        >>> [task.latency_s for task in env.unwrapped.tasks()]
        """
        return self._begun().decided()

    def summary(self) -> Result:
        """Of the episode so far, as from `cosim.run_live`. Its rewards add up to `completed`.

        >>> env.unwrapped.summary()["completed"]
        """
        result = self._begun().summary()
        result.views = LiveViews(self.episode_scenario(), None)
        return result

    def hindsight_bound(self) -> int:
        """No policy completes more tasks in this episode, even one that knows all that will come.

        >>> env.unwrapped.summary()["completed"] / env.unwrapped.hindsight_bound()
        """
        from cosim.gym.hindsight import hindsight_bound

        return hindsight_bound(self._begun())

    def episode_scenario(self) -> Scenario:
        """The scenario in which a live run meets this episode's traffic, tasks and fading.

        >>> cosim.run_live(env.unwrapped.episode_scenario(), policy="optimal")["completed"]
        """
        return self._begun().scenario()

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, the view from above, shape (height, width, 3) of uint8.

        >>> image = env.render()
        """
        if self.render_mode is None:
            return None
        from cosim.gym.drawing import Drawing

        self._drawing = self._drawing or Drawing(self._traffic)
        return self._drawing.image(self._begun())

    def _begun(self) -> Episode:
        if self._episode is None:
            raise ResetNeeded("there is no episode yet; call reset() first")
        return self._episode

    def _asked_start(self, options: dict[str, Any]) -> int | None:
        if unknown := [name for name in options if name != "start_s"]:
            raise InputError(f"the only option of reset is start_s, not {quoted(unknown[0])}")
        if (start_s := options.get("start_s")) is None:
            return None
        traffic = self._traffic
        first_s, last_s = traffic.time_s(0), traffic.time_s(len(traffic.covered) - traffic.steps)
        if not (_is_number(start_s) and first_s <= round(start_s, 6) <= last_s):
            raise InputError(
                f"start_s must be from {first_s:.12g} to {last_s:.12g}, but is {quoted(start_s)}"
            )
        return int(traffic.clock.nearest(float(start_s))) - traffic.first

    def _observe(self, episode: Episode) -> tuple[Observation, dict[str, Any]]:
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


def _fixed_features(episode: Episode) -> Observation:
    """A row for each task, with zeros where `_observe` puts what depends on earlier decisions."""
    traffic, forecast = episode.traffic, episode.forecast
    paths, tasks = traffic.world.paths, len(forecast.tasks)
    # The tasks of its own step that come after each: those that can reach each server, and all.
    reaches = forecast.useful @ (paths.path_server[:, None] == np.arange(paths.server_count))
    so_far = np.column_stack([reaches, np.ones(tasks)]).cumsum(axis=0)
    first = np.array(episode.first_task)
    waiting = so_far[np.repeat(first[1:] - 1, np.diff(first))] - so_far
    waiting /= waiting + max(1, traffic.tasks_per_step)

    own, possible = (
        np.array([(kind.size_bits, kind.workload_gflop, kind.deadline_s) for kind in kinds])
        for kinds in (forecast.kinds, traffic.scenario.task.kinds)
    )
    largest = possible.max(axis=0)
    elapsed_s = np.array([task.time_s for task in forecast.tasks]) - traffic.time_s(episode.start)
    columns = (
        np.zeros((tasks, 2 * paths.server_count)),
        forecast.distance_m / np.hypot(*traffic.extent_m),
        waiting[:, :-1],
        np.zeros(tasks),
        own / np.where(largest > 0, largest, 1),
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


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
