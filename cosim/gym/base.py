"""What both environments share: recorded traffic, seeds, starts, summaries and images."""

import math
from abc import abstractmethod
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from cosim.config.live_keys import MAX_SEED
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.gym.episodes import Episode, recorded
from cosim.live.tasks import Task
from cosim.reports.views import LiveViews
from cosim.result import Result
from optimizer.street.path_loss import PathLoss

if TYPE_CHECKING:
    from cosim.gym.drawing import Drawing

Observation = NDArray[np.float32]
EpisodeType = TypeVar("EpisodeType", bound=Episode)
Action = TypeVar("Action")

_MOST_EMPTY_EPISODES = 100  # that are drawn before `reset` fails


class RecordedEnv(gymnasium.Env[Observation, Action], Generic[EpisodeType, Action]):
    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 20}  # type: ignore[misc]

    def __init__(
        self,
        scenario: Scenario,
        start_range_s: float,
        backend: str,
        render_mode: str | None,
        path_loss: PathLoss | None,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode must be rgb_array or None, not {quoted(render_mode)}")
        if not _is_number(start_range_s) or start_range_s < 0:
            raise InputError(
                f"start_range_s must be 0 or more seconds, not {quoted(start_range_s)}"
            )
        self.render_mode = render_mode
        self._traffic = recorded(scenario, float(start_range_s), backend, path_loss)
        self._has_processors = scenario.live.local_tflops is not None
        self._episode: EpisodeType | None = None
        self._drawing: Drawing | None = None

    @abstractmethod
    def _start(self, seed: int, start: int) -> EpisodeType | None:
        """None if the episode would have no task."""

    @abstractmethod
    def _observe(self, episode: EpisodeType) -> tuple[Observation, dict[str, Any]]:
        """The observation and the info."""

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
            if episode := self._start(seed, own):
                self._episode = episode
                return self._observe(episode)
        raise InputError(
            f"with the seed {seed}, no vehicle raises a task in an episode; increase "
            f"{traffic.rate_key} or live.duration_s"
        )

    def tasks(self) -> list[Task]:
        """The episode's tasks whose outcome is known, in order: all of them once it has ended.

        >>> [task.latency_s for task in env.unwrapped.tasks()]
        """
        return self._begun().decided()

    def summary(self) -> Result:
        """The episode so far, with the fields of `cosim.run_live`.

        The rewards add up to its `reward` under a load, and to its `completed` without one.

        >>> env.unwrapped.summary()["completed"]
        """
        result = self._begun().summary()
        result.views = LiveViews(self.episode_scenario(), None)
        return result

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

    def _begun(self) -> EpisodeType:
        if self._episode is None:
            raise ResetNeeded("there is no episode yet; call reset() first")
        return self._episode

    def _running(self) -> EpisodeType:
        if (episode := self._begun()).current is None:
            raise ResetNeeded("the episode has ended; call reset() before the next step()")
        return episode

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


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
