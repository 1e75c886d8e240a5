"""A live run that the caller steps."""

from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

from cosim.config.loading import ScenarioSource
from cosim.errors import CosimError, InputError
from cosim.live.feeds import scenario_to_play
from cosim.live.loop import Loop, open_loop, world_of
from cosim.live.policies import CheckedPolicy, Policy
from cosim.live.tasks import Task, has_load
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.simulation.controller import Launch
from optimizer.street.path_loss import PathLoss


class LiveSession:
    """Offloading, one simulation step at a time. Use it in a `with` block, which runs SUMO.

    Args:
        scenario: As for `run_live`: with a placement or equipment, or a run's or a plan's result.
        policy: As for `run_live`: a name, "module:function", or a function that takes a `Decision`.
        backend: "traci" or "libsumo".
        gui: Show the run in sumo-gui.
        observer: Takes progress and warnings.
        path_loss: For a plan, a function for the direct path's loss, as for `PlanningProblem`.

    >>> scenario = cosim.load_scenario("urban", {"search.at": [62, 72], "live.duration_s": 60})
    >>> with cosim.LiveSession(scenario) as session:
    ...     while not session.done:
    ...         tasks = session.step()
    ...     print(session.summary()["completed"])
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        policy: str | Policy = "optimal",
        backend: str = "traci",
        gui: bool = False,
        observer: Observer | None = None,
        path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
    ) -> None:
        self._launch, self._observer = Launch(backend, gui), observer or Observer()
        loaded = scenario_to_play(scenario)
        self._policy = CheckedPolicy(policy, under_load=has_load(loaded))
        self._world = world_of(loaded, self._launch, self._observer, path_loss)
        self._stack, self._is_shared = ExitStack(), False
        self._loop: Loop | None = None

    def __enter__(self) -> Self:
        self._loop = self._stack.enter_context(
            open_loop(self._world, self._policy, self._launch, self._observer, read_ahead=False)
        )
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(kind, error, traceback)

    @property
    def done(self) -> bool:
        """Whether the duration has passed and the last upload has ended."""
        return self._loop is not None and self._loop.done

    @property
    def time_s(self) -> float:
        """The time of the last step, as in FCD output. TraCI's own clock is one step ahead."""
        return self._loop.frame.time_s if self._loop else 0

    @property
    def connection(self) -> Any:
        """SUMO's TraCI connection (or the libsumo module), for anything except stepping SUMO.

        >>> session.connection.vehicle.setMaxSpeed(task.vehicle, 8)
        """
        sumo = self._entered().feed.sumo
        if sumo is None:
            raise InputError("this session replays a trace, so it has no TraCI connection")
        self._is_shared = True
        return sumo.connection

    def step(self) -> list[Task]:
        """Advance by one step, and return the tasks whose outcome became known.

        After the duration no new tasks are raised; `done` is set once the last upload has ended.

        >>> completed = sum(task.outcome == "completed" for task in session.step())
        """
        loop = self._entered()
        if loop.done:
            raise CosimError("the session is done; step it only while `done` is false")
        if self._is_shared and loop.feed.sumo:
            loop.feed.sumo.check_not_stepped()
        return loop.step()

    def finish(self) -> list[Task]:
        """End early, and return the remaining tasks. Vehicles keep their last speed and heading.

        >>> last_tasks = session.finish()
        """
        return self._entered().finish()

    def summary(self) -> Result:
        """What `cosim live --json` prints. It ends the session first if it is still running.

        >>> session.summary()["latency_s"]["mean"]
        """
        return self._entered().summary()

    def _entered(self) -> Loop:
        if self._loop is None:
            raise CosimError("a LiveSession must be used in a `with` block")
        return self._loop
