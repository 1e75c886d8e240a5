"""The keys of a live run."""

from typing import Literal

from cosim.config.fields import (
    Number,
    Section,
    key,
)

DEFAULT_SEED = 1
# The keys that name a file, or a list of files.
FILE_KEYS = (
    ("traffic", "sumo_config"),
    ("traffic", "net"),
    ("trace", "file"),
    ("buildings", "files"),
    ("plan", "mounts"),
)


class LiveKeys(Section):
    """The task stream of `cosim live`."""

    duration_s: Number | None = key(
        None, "as --duration; null: 600, or all of a trace or .sumocfg", gt=0, le=1e7
    )
    arrivals: Literal["poisson", "periodic"] = key("poisson", "of each covered vehicle's tasks")
    task_rate_per_s: Number = key(2, "tasks a second from each covered vehicle", ge=1e-6, le=1000)
