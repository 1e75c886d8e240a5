"""Snapshots from a simulation."""

from collections.abc import Callable

from cosim.config.schema import Scenario
from cosim.observer import Observer, QuietObserver
from cosim.signals import exit_on_termination
from cosim.traffic.sampling import end_of, plan_snapshots, road_sampling
from cosim.traffic.simulation.controller import Controller, Launch, start_sumo
from cosim.traffic.simulation.inputs import config_of
from cosim.traffic.simulation.open_end import StepDump, run_to_the_end
from cosim.traffic.simulation.programs import scratch_folder
from cosim.traffic.snapshot import Frame, Traffic, Watch, assemble, steps_used

_BATCHES = 8  # Between two, progress is shown and other commands can be sent, but SUMO waits.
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
    road_end_s, last_s = 0.0, None
    if scenario.on_built_in_road:
        # past the end of the longest step
        road_end_s = end_of(road_sampling(scenario.sampling)) + watch.window_s + 60
    observer.progress("Starting SUMO")
    config = config_of(scenario)
    if config and not config.files("route-files"):
        config.check_demand()
    if config and not config.has_end and scenario.sampling.interval_s is None:
        with exit_on_termination(), scratch_folder(plain_path=True) as folder:
            last_s, dump = run_to_the_end(scenario, launch, watch, folder, observer)
            if dump:
                return _collect(dump, scenario, watch, last_s, observer)
    with start_sumo(scenario, launch, road_end_s) as sumo:
        if prepare:
            prepare(sumo)
        return _collect(sumo, scenario, watch, sumo.last_s if last_s is None else last_s, observer)


def _collect(
    sumo: Controller | StepDump,
    scenario: Scenario,
    watch: Watch,
    last_s: float | None,
    observer: Observer,
) -> Traffic:
    name = scenario.traffic.sumo_config or "the simulation"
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
    if not seen_any and (config := config_of(scenario)):
        config.check_demand()
    sampling, indices = plan_snapshots(asked, clock, bound_s, name, observer)
    for warning in sumo.warnings():
        observer.warn(warning)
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
