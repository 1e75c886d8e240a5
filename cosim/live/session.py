"""A live run that the caller steps."""

from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import CosimError, InputError
from cosim.instances.case import check_stays
from cosim.instances.layout import Layout, lay_out
from cosim.live.feeds import Feed, open_feed
from cosim.live.offloading import Offloading
from cosim.live.policies import CheckedPolicy, Policy
from cosim.live.tally import Tally
from cosim.live.tasks import COMPLETED, Task
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Frame
from cosim.traffic.source import Source
from cosim.version import __version__


class LiveSession:
    """Offloading at the placement `search.at`, one simulation step at a time.

    Use it in a `with` block, which starts and ends SUMO. Public are `step`, `done`, `time_s`,
    `connection`, `finish` and `summary`.
    """

    feed: Feed
    offloading: Offloading
    tally: Tally

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        policy: str | Policy = "optimal",
        backend: str = "traci",
        gui: bool = False,
        observer: Observer | None = None,
        _read_ahead: bool = False,  # faster, for a caller that leaves the connection alone
    ) -> None:
        loaded, self._launch = load_scenario(scenario), Launch(backend, gui)
        self._observer, self._read_ahead = observer or Observer(), _read_ahead
        if loaded.search.at is None:
            raise InputError(
                "a live run needs a placement; give --at HEIGHT,TILT (the key search.at) or "
                "--from RUN_DIR"
            )
        self._launch.check_for(loaded)
        check_stays(loaded)
        self._policy = CheckedPolicy(policy)
        self.source = Source(loaded.model_copy(update={"seed": seed_of(loaded)}), self._observer)
        self.layout = _live_layout(self.source)
        self.frame = Frame.empty(0)  # the last one read, with vehicles of every type
        self.steps = 0  # at which tasks were raised
        self.done = False
        self._stack: ExitStack | None = None
        self._is_shared = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.feed = stack.enter_context(
                open_feed(
                    self.source,
                    self.layout,
                    self._launch,
                    self._observer,
                    read_ahead=self._read_ahead,
                )
            )
            scenario, clock = self.layout.scenario, self.feed.clock
            self.offloading = Offloading(self.layout, clock.step_s, self._policy)
            self.tally = Tally(scenario, clock.time_s(self.feed.first), clock.step_s)
            if clock.step_s > scenario.task.deadline_s * (1 + 1e-9):
                self._observer.warn(
                    f"the step of {clock.step_s:g} s is longer than the deadline, so each step's "
                    "tasks arrive at once and servers idle between steps; shorten the step "
                    "(traffic.step_s, or the recording's)"
                )
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        assert self._stack is not None
        self.done = True
        self._stack.__exit__(kind, error, traceback)

    @property
    def time_s(self) -> float:
        """Of the last step, as FCD stamps it; TraCI's own clock is one step ahead."""
        return self.frame.time_s

    @property
    def connection(self) -> Any:
        """SUMO's TraCI connection (or the libsumo module), for anything but stepping it."""
        if self._open_feed().sumo is None:
            raise InputError("this session replays a trace, so it has no TraCI connection")
        self._is_shared = True
        return self.feed.sumo and self.feed.sumo.connection

    def step(self) -> list[Task]:
        """Go one step on, and return the tasks whose outcome became known.

        After the duration no new tasks are raised; `done` is set once the last upload has ended.
        """
        feed = self._open_feed()
        if self.done:
            raise CosimError("the session is done; step it only while `done` is false")
        if self._is_shared and feed.sumo:
            feed.sumo.check_not_stepped()
        frame = next(feed.frames, None)
        if frame is None:
            return self.finish()
        self.frame = frame
        self.offloading.advance(frame.of_types(self.layout.scenario.traffic.vehicle_types))
        if feed.first + self.steps != feed.end:
            self.offloading.assign_new_tasks(feed.first + self.steps)
            self.tally.note_free_slots(self.offloading.free_slots)
            self.steps += 1
        self.done = feed.first + self.steps == feed.end and not self.offloading.is_uploading
        return self._count_decided()

    def finish(self) -> list[Task]:
        """End early. Uploads under way go on at their last speed and heading, and are returned."""
        self._open_feed()
        self.done = True
        self.offloading.finish()
        return self._count_decided()

    def summary(self) -> Result:
        """What `cosim live --json` prints. It ends the session first if that is still going."""
        self.finish()
        tally, scenario, sumo = self.tally, self.layout.scenario, self.feed.sumo
        outcomes, duration_s = tally.outcomes, round(self.steps * self.feed.clock.step_s, 6)
        completed, (assigned, predicted, _) = outcomes[COMPLETED], tally.by_probability.sum(axis=0)
        latency_s = {
            "mean": tally.latency_sum_s / max(1, completed),
            "max": tally.longest_latency_s,
        }
        return Result(
            format_version=FORMAT_VERSION,
            placement=dict(zip(("height_m", "tilt_deg"), scenario.search.at or (), strict=True)),
            policy=self._policy.name,
            tasks=sum(outcomes.values()),
            assigned=int(assigned),
            completed=completed,
            predicted_completed=float(predicted),
            outcomes=outcomes,
            completed_per_s=completed / duration_s if duration_s else 0.0,
            latency_s=latency_s if completed else None,
            duration_s=duration_s,
            seed=scenario.seed,
            versions={"cosim": __version__, "sumo": sumo and sumo.version},
            warnings=list(self._observer.warnings),
        )

    def _open_feed(self) -> Feed:
        if self._stack is None:
            raise CosimError("a LiveSession is used in a `with` block")
        return self.feed

    def _count_decided(self) -> list[Task]:
        decided = self.offloading.take_decided()
        for task in decided:
            self.tally.add(task)
        return decided


def _live_layout(source: Source) -> Layout:
    scenario, frames = source.scenario, []
    if scenario.site.bearing_deg is None and source.network is None:
        traffic = source.collect(source.watch(scenario), Launch())  # as a replay would face
        frames = [snapshot[0] for snapshot in traffic.snapshots]
    return lay_out(source, scenario, frames)
