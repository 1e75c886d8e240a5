"""What the job that collects traffic hands to the jobs that score its points."""

from dataclasses import dataclass
from typing import Any

from cosim.traffic.snapshot import Traffic


@dataclass(frozen=True)
class Collected:
    traffic: Traffic | None  # None if no scenario could be laid out
    layouts: list[Any]  # for each scenario, what its `score` job takes, or a `CosimError`
    warnings: list[str]
