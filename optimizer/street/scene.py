"""What a plan is scored on, and what it is made of. Coordinates are the network's, in metres."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.instances import Instances
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.foliage import Crowns
from optimizer.propagation.vehicle_boxes import Boxes, BoxIndex, index_boxes
from optimizer.street.path_loss import StreetRadio

_CERTAIN_Z = 1e6  # for η = 1, which only a loss with no spread can meet


@dataclass(frozen=True)
class Scene:
    """Each vehicle of `instances` has one task, and the task has the vehicle's number."""

    instances: Instances
    buildings: Buildings
    boxes: Boxes | None  # None: vehicles block nothing
    radio: StreetRadio
    task_bits: float | FloatArray  # for all tasks, or (tasks,)
    min_probability: float | FloatArray  # η, likewise: the least chance of a feasible link
    crowns: Crowns = field(default_factory=Crowns.none)

    @property
    def task_count(self) -> int:
        return self.instances.vehicle_count

    def with_radio(self, **changes: Any) -> Self:
        return replace(self, radio=replace(self.radio, **changes))

    def foliage_db(self, start_m: FloatArray, end_m: FloatArray) -> FloatArray:
        """What trees add to each leg, if no building blocks it. Ends as in `Crowns.depth_m`."""
        return self.radio.foliage_db(self.crowns, start_m, end_m)

    def foliage_gain(self, start_m: FloatArray, end_m: FloatArray) -> FloatArray:
        """The same as a factor of at most 1."""
        return np.exp(self.foliage_db(start_m, end_m) * (-math.log(10) / 10))

    @cached_property
    def bits_per_hz(self) -> FloatArray:
        """What Σ seconds · log₂(1 + SNR) must reach for each task's upload to finish."""
        return np.full(self.task_count, self.task_bits / self.radio.effective_bandwidth_hz)

    @cached_property
    def task_min_probability(self) -> FloatArray:
        return np.full(self.task_count, self.min_probability, dtype=float)

    @cached_property
    def required_z(self) -> FloatArray:
        """Φ⁻¹(η) by task. A link is feasible if it finishes with each loss so many σ too high."""
        levels, level = np.unique(self.task_min_probability, return_inverse=True)
        z = [_CERTAIN_Z if each >= 1 else NormalDist().inv_cdf(each) for each in levels.tolist()]
        return np.array(z)[level]

    @cached_property
    def needed_snr(self) -> FloatArray:
        """The steady SNR at which each task just finishes; infinite if it has no stay.

        A link fails if all its stays are below this, and finishes if none is.
        """
        instances = self.instances
        seconds = np.bincount(instances.stay_vehicle, instances.stay_s, self.task_count)
        return self.radio.needed_sinr(self.bits_per_hz, seconds.astype(float))

    @cached_property
    def longest_path_m(self) -> float:
        """No two stays of one task are further apart."""
        instances = self.instances
        stay_m = instances.cell_uv_m[instances.stay_cell]
        start_m = stay_m[instances.first_stay[instances.stay_vehicle]]
        return 2 * float(np.linalg.norm(stay_m - start_m, axis=1).max(initial=0))

    @cached_property
    def cell_m(self) -> FloatArray:
        """The cells' centres at antenna height, shape (cells, 3)."""
        return self._raised(self.instances.cell_uv_m)

    def box_index(self, ends_m: FloatArray) -> BoxIndex:
        """An index that serves the legs from any antenna to any of these points."""
        if np.all(ends_m[:, 2] >= self.radio.vehicle_antenna_m):
            return self._boxes_above_antennas
        return self._boxes_above(0.0)

    @cached_property
    def _boxes_above_antennas(self) -> BoxIndex:
        return self._boxes_above(self.radio.vehicle_antenna_m)

    def _boxes_above(self, lowest_m: float) -> BoxIndex:
        instances = self.instances
        boxes = self.boxes or Boxes.none(instances.count, self.task_count)
        antenna_m = self._raised(instances.vehicle_uv_m)
        return index_boxes(boxes, antenna_m, instances.vehicle_instance, lowest_m)

    def _raised(self, ground_m: FloatArray) -> FloatArray:
        points_m = np.full((len(ground_m), 3), float(self.radio.vehicle_antenna_m))
        points_m[:, :2] = ground_m
        return points_m


def panel_normals(bearing_deg: FloatArray, tilt_deg: FloatArray) -> FloatArray:
    """(sin b cos t, cos b cos t, −sin t), shape (panels, 3)."""
    bearing, tilt = np.radians(bearing_deg), np.radians(tilt_deg)
    level = np.cos(tilt)
    return np.column_stack([np.sin(bearing) * level, np.cos(bearing) * level, -np.sin(tilt)])


@dataclass(frozen=True)
class Panels:
    position_m: FloatArray  # (panels, 3)
    bearing_deg: FloatArray  # of the normal, clockwise from +y
    tilt_deg: FloatArray  # downward
    server: IntArray  # the one that each panel feeds

    @classmethod
    def none(cls) -> "Panels":
        return cls(np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.server)

    def take(self, rows: IntArray) -> "Panels":
        return Panels(
            self.position_m[rows], self.bearing_deg[rows], self.tilt_deg[rows], self.server[rows]
        )

    def joined(self, other: "Panels") -> "Panels":
        return Panels(
            np.concatenate([self.position_m, other.position_m]),
            np.concatenate([self.bearing_deg, other.bearing_deg]),
            np.concatenate([self.tilt_deg, other.tilt_deg]),
            np.concatenate([self.server, other.server]),
        )


@dataclass(frozen=True)
class Equipment:
    """A path is a way for a task to go. Paths are numbered: first the servers, then the panels."""

    server_m: FloatArray  # (servers, 3)
    panels: Panels
    capacity: int | None  # tasks at a time, of each server; None: no limit

    @property
    def server_count(self) -> int:
        return len(self.server_m)

    @property
    def path_count(self) -> int:
        return self.server_count + len(self.panels)

    @cached_property
    def path_end_m(self) -> FloatArray:
        """Where each path's leg from the vehicle ends, shape (paths, 3)."""
        return np.concatenate([self.server_m, self.panels.position_m], dtype=float)

    @cached_property
    def path_server(self) -> IntArray:
        return np.concatenate([np.arange(self.server_count), self.panels.server])

    def path_keys(self) -> list[tuple[float, ...]]:
        """All that each path depends on: its position, and a panel's angles and server."""
        panels, server_m = self.panels, self.server_m[self.panels.server]
        rows = np.column_stack([panels.position_m, panels.bearing_deg, panels.tilt_deg, server_m])
        return list(map(tuple, self.server_m.tolist() + rows.tolist()))


@dataclass(frozen=True)
class Mounts:
    """Where new things may go, with a row for each height of each place."""

    position_m: FloatArray  # (mounts, 3)
    bearing_deg: FloatArray  # NaN where a panel may face any way
    place: IntArray  # Rows with the same number take one server or panel between them.
    takes_server: BoolArray

    def __len__(self) -> int:
        return len(self.place)
