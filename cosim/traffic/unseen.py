"""Traffic that a choice was not made on, to validate it with."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer, QuietObserver
from cosim.traffic.sampling import end_of
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Size, Snapshot, Traffic
from cosim.traffic.source import Source

_HELD_OUT_SHARE = 0.3
_LEAST_LATER_SHARE = 0.25  # of the instances, for later traffic to be worth validating on
_VALIDATION_SEED_OFFSET = 1_000_003  # far from the seeds 1, 2, 3 that people sweep


@dataclass(frozen=True)
class Unseen:
    description: str
    snapshots: list[Snapshot]
    vehicle_sizes_m: dict[str, Size]


def hold_back(
    scenario: Scenario, traffic: Traffic, collect: Callable[[Source], Traffic], observer: Observer
) -> tuple[Traffic, Unseen]:
    """The traffic to search on, and other traffic to validate on.

    A user's own routes are the same under every seed, so there it is other times that are unseen.
    """
    observer.progress("Collecting traffic for validation")
    quiet = QuietObserver()
    if scenario.on_built_in_road:
        seed = (seed_of(scenario) + _VALIDATION_SEED_OFFSET) % 2**31
        other = collect(Source(scenario.model_copy(update={"seed": seed}), quiet))
        return traffic, Unseen(
            f"new traffic from seed {seed}", other.snapshots, other.vehicle_sizes_m
        )

    sampling, count = traffic.sampling, len(traffic.snapshots)
    if scenario.sampling.interval_s is not None:
        after_s = end_of(sampling) + scenario.sampling.interval_s
        later = scenario.replaced("sampling", start_s=after_s, instances=count)
        with suppress(InputError):  # The traffic ends with the sampled time.
            other = collect(Source(later, quiet))
            if len(other.snapshots) >= _LEAST_LATER_SHARE * count:
                description = f"the traffic after {end_of(sampling):.12g} s"
                return traffic, Unseen(description, other.snapshots, other.vehicle_sizes_m)

    kept = count - round(_HELD_OUT_SHARE * count)
    if kept == count:
        raise InputError(
            "--validate needs more than one instance, because some are kept for the validation"
        )
    observer.warn(
        f"there is no later traffic to validate on, so the last {count - kept} of {count} "
        "instances are held back from the search"
    )
    searched = replace(
        traffic,
        snapshots=traffic.snapshots[:kept],
        sampling=sampling.model_copy(update={"instances": kept}),
    )
    return searched, Unseen(
        "the last instances, held back", traffic.snapshots[kept:], traffic.vehicle_sizes_m
    )
