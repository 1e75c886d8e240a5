"""The traffic of a live run: every step of a simulation or a trace, divided by `live.step_s`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from cosim.city.projection import Projection
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.live.world import World
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.sampling import road_sampling
from cosim.traffic.simulation.controller import Controller, Launch, start_sumo
from cosim.traffic.snapshot import (
    ANGLE,
    SPEED,
    TELEPORT_SLACK_M,
    TELEPORT_SPEED_M_PER_S,
    Clock,
    Frame,
)
from cosim.traffic.traces.excerpt import is_own_trace
from cosim.traffic.traces.recording import Recording

_ROAD_DURATION_S = 600.0
_NO_END = 1 << 62
_STEPS_AHEAD = 100


def scenario_to_play(source: ScenarioSource) -> Scenario:
    """A result is played on its original traffic. Any other scenario is played as it is given."""
    scenario = load_scenario(source)
    return with_original_traffic(scenario) if isinstance(source, Result) else scenario


def with_original_traffic(scenario: Scenario) -> Scenario:
    """Replace the trace of a stored folder, which holds only snapshots, by its source.

    The scenario beside that trace names the traffic. It may itself name a stored trace.
    """
    followed: set[Path] = set()
    while (name := scenario.trace.file) and _is_stored_trace(trace := Path(name)):
        beside = trace.with_name("scenario.yaml")
        if trace in followed or not beside.is_file():
            raise InputError(
                f"this result was made from {trace}, which holds only snapshots, and no "
                "scenario.yaml beside it names the traffic between them; give the whole recording "
                "with --trace (the key trace.file)"
            )
        followed.add(trace)
        origin, own = load_scenario(beside), scenario.traffic
        if origin.seed != scenario.seed and scenario.live.seed is None:
            scenario = scenario.replaced("live", seed=scenario.seed)
        traffic = {"traffic": origin.traffic, "trace": origin.trace, "seed": origin.seed}
        scenario = scenario.model_copy(update=traffic).replaced(
            "traffic", net=own.net or origin.traffic.net, vehicle_types=own.vehicle_types
        )
    return scenario


def _is_stored_trace(path: Path) -> bool:
    return path.is_file() and is_own_trace(FileBytes(path).head())


@dataclass
class Feed:
    clock: Clock
    first: int  # the index of the first step
    end: int | None  # of the step at which tasks stop; None: when the traffic has gone
    frames: Iterator[Frame]  # from the first step, for as long as the source has any
    sumo: Controller | None


@contextmanager
def open_feed(
    world: World, launch: Launch, observer: Observer, *, read_ahead: bool, spare_s: float = 0
) -> Iterator[Feed]:
    """With `read_ahead`, SUMO runs ahead of the frames, so the caller must not control it.

    The feed ends up to `spare_s` after the run's duration, as far as the source goes.
    """
    source, scenario = world.source, world.scenario
    start_s, duration_s = scenario.sampling.start_s, scenario.live.duration_s

    def span(clock: Clock, last_s: float | None) -> tuple[int, int | None]:
        first = 0 if start_s is None else max(0, int(clock.nearest(start_s)))
        end = None if duration_s is None else first + clock.steps_to_cover(duration_s)
        spare = round(spare_s / clock.step_s)
        if last_s is None:
            return first, end and end + spare
        source_end, ending = (
            int(clock.nearest(last_s)) + 1,
            f"{source.name} ends at {last_s:.12g} s",
        )
        if first >= source_end:
            raise InputError(f"{ending}, before sampling.start_s")
        if end is not None and end > source_end:
            observer.warn(f"{ending}, so the run is shorter than asked")
        return first, min((end or source_end) + spare, source_end)

    if source.recording:
        recording, projection = source.recording, source.trace_projection()
        if recording.is_cut_off:
            observer.warn(
                f"{recording.path} is cut off; its last whole step is at {recording.last_s:.12g} s"
            )
        if recording.is_own:
            observer.warn(
                f"{recording.path} holds only the steps that its run sampled, so the road is empty "
                "between them; play the scenario or the whole trace that it was cut from"
            )
        clock, parts = _finer(recording.clock, scenario.live.step_s)
        first, end = span(clock, recording.last_s)
        frames = _recorded(recording, projection, first // parts)
        yield Feed(clock, first, end, _in_parts(frames, clock, first, parts), None)
        return
    road_end_s = 0.0
    if scenario.on_built_in_road:
        start_s = road_sampling(scenario.sampling).start_s or 0.0
        duration_s = duration_s or _ROAD_DURATION_S
        road_end_s = start_s + duration_s + spare_s + scenario.task.longest_deadline_s + 60
    with start_sumo(scenario, launch, road_end_s) as sumo:
        clock, parts = _finer(sumo.clock, scenario.live.step_s)
        first, end = span(clock, sumo.last_s)
        sumo.watch(world.watch)
        if launch.gui:
            world.show_in(sumo)
        frames = _simulated(sumo, first // parts, until_empty=end is None, read_ahead=read_ahead)
        yield Feed(clock, first, end, _in_parts(frames, clock, first, parts), sumo)


def _simulated(
    sumo: Controller, first: int, *, until_empty: bool, read_ahead: bool
) -> Iterator[Frame]:
    end = _NO_END if sumo.last_s is None else int(sumo.clock.nearest(sumo.last_s)) + 1
    for start in range(first, end, _STEPS_AHEAD):
        steps = range(start, min(start + _STEPS_AHEAD, end))
        frames = sumo.frames_at(steps) if read_ahead else map(sumo.frame_at, steps)
        for step, frame in zip(steps, frames, strict=True):
            if until_empty and sumo.ended_at is not None and step >= sumo.ended_at:
                return
            yield frame


def _recorded(recording: Recording, projection: Projection | None, first: int) -> Iterator[Frame]:
    """With the empty steps that a file may leave out."""
    clock, step = recording.clock, first
    for frame in recording.frames(lambda times_s: clock.nearest(times_s) >= first, projection):
        own = int(clock.nearest(frame.time_s))
        if own >= first:  # The one before may come too, to tell speeds from.
            yield from (Frame.empty(clock.time_s(empty)) for empty in range(step, own))
            yield frame
            step = own + 1
    last = int(clock.nearest(recording.last_s))
    yield from (Frame.empty(clock.time_s(empty)) for empty in range(step, last + 1))


def _finer(clock: Clock, longest_s: float | None) -> tuple[Clock, int]:
    """The live run's own clock, and how many of its steps make one of the traffic's."""
    parts = max(1, math.ceil(clock.step_s / longest_s - 1e-9)) if longest_s else 1
    return Clock(clock.first_s, clock.step_s / parts), parts


def _in_parts(frames: Iterator[Frame], clock: Clock, first: int, parts: int) -> Iterator[Frame]:
    """From step `first` of the finer clock; `frames` begin with the last one at or before it."""
    return (
        frames if parts == 1 else islice(_interpolated(frames, clock, parts), first % parts, None)
    )


def _interpolated(frames: Iterator[Frame], clock: Clock, parts: int) -> Iterator[Frame]:
    """Vehicles move as uploads have them move: straight to their next position, if they have one.

    One that leaves or teleports goes on at its speed and angle. Speeds and angles stay as recorded.
    """
    frame = next(frames, None)
    while frame is not None:
        yield frame
        if (following := next(frames, None)) is None:
            return
        state, step_s = frame.state, clock.step_s * parts
        moved_m = following.state_of(frame.ids)[:, :2] - state[:, :2]
        drives = np.hypot(*moved_m.T) <= TELEPORT_SPEED_M_PER_S * step_s + TELEPORT_SLACK_M
        angle = np.radians(state[:, ANGLE])
        ahead_m = step_s * state[:, SPEED, None] * np.column_stack([np.sin(angle), np.cos(angle)])
        moved_m, own = np.where(drives[:, None], moved_m, ahead_m), int(clock.nearest(frame.time_s))
        for part in range(1, parts):
            between = state.copy()
            between[:, :2] += moved_m * (part / parts)
            yield Frame(clock.time_s(own + part), frame.ids, frame.types, between)
        frame = following
