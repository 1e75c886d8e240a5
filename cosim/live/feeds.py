"""Every step of a simulation or a trace, one after the other."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cosim.city.projection import Projection
from cosim.errors import InputError
from cosim.live.world import World
from cosim.observer import Observer
from cosim.traffic.sampling import road_sampling
from cosim.traffic.simulation.controller import Controller, Launch, start_sumo
from cosim.traffic.snapshot import Clock, Frame
from cosim.traffic.traces.recording import Recording

_ROAD_DURATION_S = 600.0
_NO_END = 1 << 62
_STEPS_AHEAD = 100


@dataclass
class Feed:
    clock: Clock
    first: int  # the index of the first step
    end: int | None  # of the step at which tasks stop; None: when the traffic has gone
    frames: Iterator[Frame]  # from the first step, for as long as the source has any
    sumo: Controller | None


@contextmanager
def open_feed(
    world: World, launch: Launch, observer: Observer, *, read_ahead: bool
) -> Iterator[Feed]:
    """With `read_ahead`, SUMO runs some steps ahead of the frames, so nobody may steer it."""
    source, scenario = world.source, world.scenario
    start_s, duration_s = scenario.sampling.start_s, scenario.live.duration_s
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
        clock, last_s = recording.clock, recording.last_s
        first, end = _span(clock, start_s, duration_s, last_s, source.name, observer)
        yield Feed(clock, first, end, _recorded(recording, projection, first), None)
        return
    road_end_s = 0.0
    if scenario.on_built_in_road:
        start_s = road_sampling(scenario.sampling).start_s or 0.0
        duration_s = duration_s or _ROAD_DURATION_S
        road_end_s = start_s + duration_s + scenario.task.deadline_s + 60
    with start_sumo(scenario, launch, road_end_s) as sumo:
        first, end = _span(sumo.clock, start_s, duration_s, sumo.last_s, source.name, observer)
        sumo.watch(world.watch)
        if launch.gui:
            world.show_in(sumo)
        frames = _simulated(sumo, first, until_empty=end is None, read_ahead=read_ahead)
        yield Feed(sumo.clock, first, end, frames, sumo)


def _span(
    clock: Clock,
    start_s: float | None,
    duration_s: float | None,
    last_s: float | None,
    name: str,
    observer: Observer,
) -> tuple[int, int | None]:
    first = 0 if start_s is None else max(0, int(clock.nearest(start_s)))
    end = None if duration_s is None else first + clock.steps_to_cover(duration_s)
    if last_s is None:
        return first, end
    source_end = int(clock.nearest(last_s)) + 1
    if first >= source_end:
        raise InputError(f"{name} ends at {last_s:.12g} s, before sampling.start_s")
    if end is not None and end > source_end:
        observer.warn(f"{name} ends at {last_s:.12g} s, so the run is shorter than asked")
    return first, min(end or source_end, source_end)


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
