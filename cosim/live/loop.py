"""A live run under way: frames in, decided tasks out."""

from collections.abc import Iterator
from contextlib import contextmanager

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.live.feeds import Feed, open_feed
from cosim.live.offloading import Offloading
from cosim.live.panel_world import PanelWorld
from cosim.live.policies import CheckedPolicy
from cosim.live.tally import Tally
from cosim.live.tasks import COMPLETED, Task
from cosim.live.world import World
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Frame
from cosim.version import __version__


def world_of(scenario: Scenario, launch: Launch, observer: Observer) -> World:
    """One panel at `search.at`, or else the servers and panels of `plan.existing_*`."""
    if scenario.search.at is None and not scenario.plan.existing_servers:
        raise InputError(
            "a live run needs a placement; give --at HEIGHT,TILT (the key search.at), or --from "
            "with the folder of a run or a plan"
        )
    launch.check_for(scenario)
    seeded = scenario.model_copy(update={"seed": seed_of(scenario)})
    if scenario.search.at is not None:
        return PanelWorld(seeded, scenario.search.at, observer)
    from cosim.live.street_world import StreetWorld

    return StreetWorld(seeded, observer)


class Loop:
    def __init__(self, world: World, feed: Feed, policy: CheckedPolicy, observer: Observer) -> None:
        self.world, self.feed, self._policy, self._observer = world, feed, policy, observer
        clock, deadline_s = feed.clock, world.scenario.task.deadline_s
        self._offloading = Offloading(world, clock.step_s, policy)
        self.tally = Tally(world.paths, deadline_s, clock.time_s(feed.first), clock.step_s)
        self.frame = self.covered = Frame.empty(0)  # the last one read, and who raises tasks in it
        self.steps = 0  # at which tasks were raised
        self.done = self.is_closed = False
        if clock.step_s > deadline_s * (1 + 1e-9):
            observer.warn(
                f"the step of {clock.step_s:g} s is longer than the deadline, so each step's "
                "tasks arrive at once and servers idle between steps; shorten the step "
                "(traffic.step_s, or the recording's)"
            )

    def step(self) -> list[Task]:
        feed, offloading = self.feed, self._offloading
        frame = next(feed.frames, None)
        if frame is None:
            return self.finish()
        self.world.meet(frame, feed.sumo)
        self.frame, self.covered = frame, self.world.covered(frame)
        offloading.advance(frame)
        if feed.first + self.steps != feed.end:
            offloading.assign_new_tasks(frame, self.covered, feed.first + self.steps)
            self.tally.note_load(offloading.room.load)
            self.steps += 1
        self.done = feed.first + self.steps == feed.end and not offloading.is_uploading
        return self._count_decided()

    def finish(self) -> list[Task]:
        self.done = True
        self._offloading.finish()
        return self._count_decided()

    def take_sumos_warnings(self) -> None:
        """They are counted, so this is done once, and it closes the run."""
        if self.feed.sumo and not self.is_closed:
            self.is_closed = True
            for text in self.feed.sumo.warnings():
                self._observer.warn(text)

    def summary(self) -> Result:
        self.finish()
        self.take_sumos_warnings()
        tally, scenario, sumo = self.tally, self.world.scenario, self.feed.sumo
        outcomes, duration_s = tally.outcomes, round(self.steps * self.feed.clock.step_s, 6)
        completed, (assigned, predicted, _) = outcomes[COMPLETED], tally.by_probability.sum(axis=0)
        latency_s = {
            "mean": tally.latency_sum_s / max(1, completed),
            "max": tally.longest_latency_s,
        }
        return Result(
            format_version=FORMAT_VERSION,
            **self.world.fields,
            policy=self._policy.name,
            tasks=sum(outcomes.values()),
            assigned=int(assigned),
            completed=completed,
            predicted_completed=float(predicted),
            outcomes=outcomes,
            **(
                {"completed_by_panel": tally.by_panel.tolist()}
                if scenario.search.at is None
                else {}
            ),
            completed_per_s=completed / duration_s if duration_s else 0.0,
            latency_s=latency_s if completed else None,
            duration_s=duration_s,
            seed=scenario.seed,
            versions={"cosim": __version__, "sumo": sumo and sumo.version},
            warnings=list(self._observer.warnings),
        )

    def _count_decided(self) -> list[Task]:
        decided = self._offloading.take_decided()
        for task in decided:
            self.tally.add(task)
        return decided


@contextmanager
def open_loop(
    world: World, policy: CheckedPolicy, launch: Launch, observer: Observer, *, read_ahead: bool
) -> Iterator[Loop]:
    """`read_ahead` is faster, for a caller that leaves SUMO's connection alone."""
    with open_feed(world, launch, observer, read_ahead=read_ahead) as feed:
        loop = Loop(world, feed, policy, observer)
        try:
            yield loop
            loop.take_sumos_warnings()
        finally:
            loop.done = loop.is_closed = True
