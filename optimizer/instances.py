"""Snapshots of traffic as both models take them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimizer.arrays import FloatArray, IntArray

UNASSIGNED = -1  # in place of a server's or a panel's number


@dataclass(frozen=True)
class Instances:
    """The vehicles of all instances, with their paths cut into stays on the road grid.

    Instance n owns vehicles `first_vehicle[n]:first_vehicle[n + 1]`, and vehicle k owns stays
    `first_stay[k]:first_stay[k + 1]`.
    """

    cell_uv_m: FloatArray  # (cells, 2), centres of the cells that hold a stay
    stay_cell: IntArray  # (stays,)
    stay_s: FloatArray  # (stays,)
    first_stay: IntArray  # (vehicles + 1,)
    first_vehicle: IntArray  # (instances + 1,)
    vehicle_uv_m: FloatArray  # (vehicles, 2), at the snapshot

    @property
    def count(self) -> int:
        return len(self.first_vehicle) - 1

    @property
    def vehicle_count(self) -> int:
        return len(self.first_stay) - 1

    @cached_property
    def vehicle_instance(self) -> IntArray:
        """The instance of each vehicle."""
        return np.repeat(np.arange(self.count), np.diff(self.first_vehicle))

    @cached_property
    def stay_vehicle(self) -> IntArray:
        """The vehicle of each stay."""
        return np.repeat(np.arange(self.vehicle_count), np.diff(self.first_stay))

    @cached_property
    def most_stays(self) -> int:
        return int(np.diff(self.first_stay).max(initial=0))

    def vehicles_of(self, instance: int) -> slice:
        return slice(int(self.first_vehicle[instance]), int(self.first_vehicle[instance + 1]))

    def stays_of(self, vehicle: int) -> slice:
        return slice(int(self.first_stay[vehicle]), int(self.first_stay[vehicle + 1]))
