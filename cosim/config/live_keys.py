"""The keys of a live run, which `cosim.gym` reads too."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cosim.config.fields import Number, Section, Whole, key

MAX_SEED = 2**31 - 1

_MOST_POWER_LEVELS = 1000

_PowerLevels = Annotated[
    list[Annotated[Number, Field(ge=-200, le=0)]],
    Field(min_length=1, max_length=_MOST_POWER_LEVELS),
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]


class LiveKeys(Section):
    """The task stream of `cosim live`."""

    duration_s: Number | None = key(
        None, "simulated time (--duration); null: 600, or all of a trace or .sumocfg", gt=0, le=1e7
    )
    arrivals: Literal["poisson", "periodic"] = key("poisson", "how each vehicle's tasks arrive")
    task_rate_per_s: Number = key(
        2, "tasks per second from each vehicle; a load uses plan.task_rate_per_s", ge=1e-6, le=1000
    )
    local_tflops: Number | None = key(
        None, "speed of a vehicle's own processor; null: it has none", ge=1e-6, le=1e12
    )
    step_s: Number | None = key(
        None, "divide the traffic's steps into parts of at most this length", ge=0.001, le=1e7
    )
    seed: Whole | None = key(
        None,
        "seed of the tasks and the fading, but not of the traffic; null: seed",
        ge=0,
        le=MAX_SEED,
    )
    power_levels_db: _PowerLevels = key(
        [0, -5, -10, -15], "under a load: a policy's choices, relative to radio.tx_power_dbm"
    )
    energy_price: Number = key(
        0, "under a load: what one joule subtracts from the reward", ge=0, le=1e12
    )
    local_power_w: Number = key(
        30, "under a load: what a vehicle's processor uses while it computes", ge=0, le=1e6
    )
