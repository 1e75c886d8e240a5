"""Snapshots from a simulation."""

from collections.abc import Callable

from cosim.config.schema import Scenario
from cosim.observer import Observer, QuietObserver
from cosim.traffic.sampling import end_of, plan_snapshots, road_sampling
from cosim.traffic.simulation.controller import Controller, Launch, start_sumo
from cosim.traffic.snapshot import Frame, Traffic, Watch, assemble, steps_used

_SCOUTING_STEP_S = 5.0
_LONGEST_OPEN_RUN_S = 86_400.0
_BATCHES = 20  # Between two, progress is shown and other commands can be sent.
_MAX_STEPS_PER_BATCH = 200
_NO_END_S = 1e11


def simulate(
    scenario: Scenario,
    watch: Watch,
    launch: Launch,
    observer: Observer,
    prepare: Callable[[Controller], None] | None = None,
) -> Traffic:
    """Step SUMO from snapshot to snapshot. `prepare` is called once, before the first step."""
    asked, name = scenario.sampling, scenario.traffic.sumo_config or "the simulation"
    road_end_s = 0.0
    if scenario.on_built_in_road:
        asked = road_sampling(asked)
        road_end_s = end_of(asked) + watch.window_s + 60  # past the end of the longest step
    observer.progress("Starting SUMO")
    with start_sumo(scenario, launch, road_end_s) as sumo:
        if sumo.last_s is not None or asked.interval_s is not None:
            return _collect(sumo, scenario, watch, sumo.last_s, name, observer, prepare)
        last_s = _run_to_the_end(sumo, name, observer)
    with start_sumo(scenario, launch, road_end_s) as sumo:
        return _collect(sumo, scenario, watch, last_s, name, observer, prepare)


def _run_to_the_end(sumo: Controller, name: str, observer: Observer) -> float:
    """The last time with traffic, to a few seconds, of a configuration that has no end."""
    stride = sumo.clock.steps_to_cover(_SCOUTING_STEP_S)
    last = 0
    while last * sumo.clock.step_s < _LONGEST_OPEN_RUN_S:
        observer.progress("Finding the end of the simulation", sumo.clock.time_s(last))
        sumo.step_to(last + stride)
        if sumo.is_over():
            return sumo.clock.time_s(last)
        last += stride
    observer.warn(f"{name} has no end and its traffic goes on; the first 24 hours are sampled")
    return sumo.clock.time_s(last)


def _collect(
    sumo: Controller,
    scenario: Scenario,
    watch: Watch,
    last_s: float | None,
    name: str,
    observer: Observer,
    prepare: Callable[[Controller], None] | None,
) -> Traffic:
    clock, types = sumo.clock, scenario.traffic.vehicle_types
    asked = road_sampling(scenario.sampling) if scenario.on_built_in_road else scenario.sampling
    bound_s = _NO_END_S if last_s is None else last_s
    _, indices = plan_snapshots(asked, clock, bound_s, name, QuietObserver())
    following = clock.steps_to_cover(watch.window_s)
    steps = steps_used(indices, following)
    if sumo.last_s is not None:
        steps = steps[steps <= clock.nearest(sumo.last_s)]
    batch = min(1 + len(steps) // _BATCHES, _MAX_STEPS_PER_BATCH)
    may_end = last_s is None and not scenario.on_built_in_road

    sumo.watch(watch)
    if prepare:
        prepare(sumo)
    frames: dict[int, Frame] = {}
    elsewhere: list[Frame] = []
    seen_any = False
    for done in range(0, len(steps), batch):
        observer.progress("Simulating traffic", done, len(steps))
        chosen = steps[done : done + batch].tolist()
        for step, frame in zip(chosen, sumo.frames_at(chosen), strict=True):
            frames[step] = frame.of_types(types)
            seen_any = seen_any or bool(frames[step].ids)
        if may_end and sumo.ended_at is not None:
            before = [step for step in frames if step < sumo.ended_at]
            bound_s = clock.time_s(max(before, default=sumo.ended_at - 1))
            break
        if not seen_any:
            elsewhere.append(sumo.overview())
    sampling, indices = plan_snapshots(asked, clock, bound_s, name, observer)
    return Traffic(
        assemble(frames, indices, clock, following),
        clock,
        sampling,
        min(bound_s, clock.time_s(int(steps[-1]))) if last_s is None else last_s,
        sumo_version=sumo.version,
        arrival_rate_per_s=sumo.arrival_rate_per_s(),
        elsewhere=elsewhere,
        vehicle_sizes_m=sumo.sizes_m(kind for frame in frames.values() for kind in frame.types),
    )
