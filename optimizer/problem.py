"""What a placement is scored on. Coordinates are in the site frame (u, v, z), in metres."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.radio import Radio
from optimizer.instances import Instances

MAX_SERVERS = 64  # A vehicle's feasible servers are the bits of one machine word.


@dataclass(frozen=True)
class Servers:
    position_m: FloatArray  # (servers, 3)
    capacity: IntArray  # (servers,), tasks at a time

    def __post_init__(self) -> None:
        if not 1 <= self.count <= MAX_SERVERS:
            raise ValueError(f"there must be 1 to {MAX_SERVERS} servers, not {self.count}")

    @property
    def count(self) -> int:
        return len(self.capacity)

    def distance_m(self, vehicle_uv_m: FloatArray) -> FloatArray:
        """Ground distance from each vehicle to each server, shape (vehicles, servers)."""
        return np.hypot(
            vehicle_uv_m[:, :1] - self.position_m[:, 0], vehicle_uv_m[:, 1:] - self.position_m[:, 1]
        )


@dataclass(frozen=True)
class Problem:
    instances: Instances
    servers: Servers
    radio: Radio
    task_bits: float | FloatArray  # one for all vehicles, or (vehicles,)
    min_probability: float | FloatArray  # η, likewise: a link is feasible from this chance up

    @property
    def bits_per_hz(self) -> Any:
        """What Σ seconds · log₂(1 + SNR) must reach for an upload to finish; as `task_bits`."""
        return self.task_bits / self.radio.bandwidth_hz

    @cached_property
    def vehicle_bits_per_hz(self) -> FloatArray:
        """`bits_per_hz` of each vehicle."""
        return np.full(self.instances.vehicle_count, self.bits_per_hz, np.float64)

    @cached_property
    def vehicle_threshold(self) -> FloatArray:
        """η of each vehicle."""
        return np.full(self.instances.vehicle_count, self.min_probability, np.float64)

    @property
    def cell_count(self) -> int:
        return len(self.instances.cell_uv_m)

    @cached_property
    def points_m(self) -> FloatArray:
        """The far ends of all legs, shape (cells + servers, 3): cells first, then servers."""
        points = np.empty((self.cell_count + self.servers.count, 3))
        points[:, 2] = self.radio.vehicle_antenna_m
        points[: self.cell_count, :2] = self.instances.cell_uv_m
        points[self.cell_count :] = self.servers.position_m
        return points
