"""The places that can take a server or a panel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.city.area import Area
from cosim.city.buildings.building_map import BuildingMap
from cosim.city.carriageway import Carriageway
from cosim.city.mounts.generated import facade_places, pole_places_m, too_many_mounts
from cosim.city.mounts.listed import read_mounts
from cosim.city.network import Network
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError
from cosim.limits import MAX_MOUNTS
from cosim.observer import Observer
from optimizer.arrays import BoolArray, FloatArray, IntArray

POLE, FACADE, LISTED = "pole", "facade", "listed"


@dataclass(frozen=True)
class MountList:
    """A row for each place and height."""

    position_m: FloatArray  # (mounts, 3)
    bearing_deg: FloatArray  # NaN: every bearing
    kinds: list[str]
    names: list[str]  # a listed mount's own, or that of a facade's building
    price: FloatArray  # added to that of what goes on the mount; 0 unless a list gives one

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def takes_server(self) -> BoolArray:
        return np.array([kind != FACADE for kind in self.kinds], bool)

    @property
    def place(self) -> IntArray:
        """The same number for the mounts above one spot, of which only one can be used."""
        spots = self.position_m[:, 0] + 1j * self.position_m[:, 1]
        return np.unique(spots, return_inverse=True)[1].astype(np.int64)

    def rows_beside_x(self, x_m: float, within_m: float) -> IntArray:
        """The ascending rows in a strip from south to north, found without a pass over all."""
        order, sorted_m = self._by_x
        first, last = np.searchsorted(sorted_m, [x_m - within_m, x_m + within_m])
        return np.sort(order[first:last])

    @cached_property
    def _by_x(self) -> tuple[IntArray, FloatArray]:
        order = np.argsort(self.position_m[:, 0])
        return order, self.position_m[order, 0]


def load_mounts(
    keys: PlanKeys,
    network: Network,
    buildings: BuildingMap,
    panel_sides_m: tuple[float, float],
    observer: Observer,
    *,
    range_m: float = math.inf,
) -> MountList:
    """The user's list, or else poles and facades for a panel of this height and width.

    Listed mounts that are more than `range_m` from the planning area are left out.
    """
    observer.progress("Finding mounts")
    if keys.mounts is None:
        return _generated(keys, network, buildings, panel_sides_m)
    position_m, bearing_deg, names, price = read_mounts(keys, network, buildings, range_m, observer)
    return MountList(position_m, bearing_deg, [LISTED] * len(names), names, price)


def check_outdoors(position_m: FloatArray, places: Sequence[str], buildings: BuildingMap) -> None:
    """Refuses a position inside a building, by its place in the input. A roof is outdoors."""
    building = buildings.containing(position_m)
    if len(indoors := np.flatnonzero(building >= 0)):
        row, (x_m, y_m, height_m) = indoors[0], position_m[indoors[0]]
        others = f" (and so are {len(indoors) - 1:,} more)" if len(indoors) > 1 else ""
        raise InputError(
            f"{places[row]}: x {x_m:.2f}, y {y_m:.2f} at {height_m:g} m is inside "
            f"{buildings.label(building[row])}, which is {buildings.height_m[building[row]]:g} m "
            f"high{others}; move it out of the wall, or above the roof"
        )


def _generated(
    keys: PlanKeys, network: Network, buildings: BuildingMap, panel_sides_m: tuple[float, float]
) -> MountList:
    ground, area = Carriageway(network.on_the_ground), Area.of(keys.area)
    spacing_m = keys.mount_spacing_m
    rows, kinds, names = [np.empty((0, 4))], [], []
    if keys.pole_heights_m:
        poles_m = pole_places_m(ground, buildings, area, spacing_m)
        for height_m in dict.fromkeys(keys.pole_heights_m):
            rows.append(np.column_stack([poles_m, np.tile([height_m, np.nan], (len(poles_m), 1))]))
            kinds += [POLE] * len(poles_m)
            names += [""] * len(poles_m)
    if keys.facade_heights_m and len(buildings):
        above_m, width_m = panel_sides_m[0] / 2, panel_sides_m[1]
        least_wall_m = min(keys.facade_heights_m) + above_m, width_m
        facades = facade_places(ground, buildings, area, spacing_m, least_wall_m)
        for height_m in dict.fromkeys(keys.facade_heights_m):
            base_m, roof_m = (
                buildings.base_m[facades.building],
                buildings.height_m[facades.building],
            )
            on_wall = (base_m <= max(0, height_m - above_m)) & (height_m + above_m <= roof_m)
            fitting = facades.take(np.flatnonzero(on_wall))
            heights_m = np.full(len(fitting.building), height_m)
            rows.append(np.column_stack([fitting.places_m, heights_m, fitting.bearing_deg]))
            kinds += [FACADE] * len(heights_m)
            names += [buildings.outlines[each].name for each in fitting.building.tolist()]
    if len(kinds) > MAX_MOUNTS:
        raise too_many_mounts()
    table = np.concatenate(rows)
    return MountList(table[:, :3].copy(), table[:, 3].copy(), kinds, names, np.zeros(len(kinds)))
