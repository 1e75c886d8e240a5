"""A user's list of mounts, which may be the street-lamp inventory of a whole city.

Only the mounts near the streets are read beyond their position. Whatever is left out or assumed
is counted in a warning.
"""

from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.area import Area
from cosim.city.buildings.building_map import BuildingMap
from cosim.city.coordinates import NEAR_STREETS_M, near_streets
from cosim.city.mounts import cells
from cosim.city.mounts.columns import looking_like, unit_m
from cosim.city.mounts.listing import Listing, read_listing
from cosim.city.mounts.positions import Positions, locate
from cosim.city.network import Network
from cosim.city.projection import is_askew, mapped_bearings_deg
from cosim.city.readers.opening import plain_name
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.limits import MAX_MOUNTS
from cosim.observer import Observer
from cosim.units import METRES_IN, in_metres
from optimizer.arrays import BoolArray, FloatArray, IntArray

_HIGHEST_M = 1000
_BATCH = 50_000
_TALL_LAMP_M = 15.0  # Few are taller, and few are lower than as many feet.
_LOWEST_ALTITUDE_M = 100.0  # If every z is above this, it is measured from the sea.


class ListedMounts(NamedTuple):
    position_m: FloatArray  # (mounts, 3)
    bearing_deg: FloatArray  # NaN where none is given
    names: list[str]
    price: FloatArray


class _Selection:
    """The rows that are still in the list, and what became of the others."""

    def __init__(self, listing: Listing, count: int) -> None:
        self._listing, self._count = listing, count
        self.rows: IntArray = np.arange(count)
        self.notes: list[str] = []

    def keep(self, is_kept: BoolArray, others: str) -> None:
        if len(lost := self.rows[~is_kept]):
            first = self._listing.place_of(lost[0])
            self.notes.append(f"{len(lost):,} {others} ({'first at ' * (len(lost) > 1)}{first})")
        self.rows = self.rows[is_kept]
        if not len(self.rows):
            raise InputError(f"{self._listing.path}: no mount is left; there are {self._lost}")

    @property
    def _lost(self) -> str:
        return ", ".join(self.notes)

    def report(self, observer: Observer) -> None:
        if self.notes:
            observer.warn(
                f"{self._listing.path}: of {self._count:,} mounts, these are left out: {self._lost}"
            )


@without_cycle_search()
def read_mounts(
    keys: PlanKeys, network: Network, buildings: BuildingMap, range_m: float, observer: Observer
) -> ListedMounts:
    """Of `plan.mounts`. Those more than `range_m` from `plan.area` are left out too."""
    assert keys.mounts is not None
    own_names: dict[str, str] = {str(role): name for role, name in keys.mount_columns.items()}
    listing = read_listing(Path(keys.mounts), own_names, observer)
    key_mark = None if keys.mounts_decimal_mark == "auto" else keys.mounts_decimal_mark
    key_mark = key_mark or ("point" if listing.is_own else None)
    positions = locate(listing, network, own_names, keys.mount_crs, key_mark, observer)
    xy_m, mark = positions.xy_m, positions.decimal_mark or "point"

    kept = _Selection(listing, len(xy_m))
    kept.keep(~np.isnan(xy_m[:, 0]), "with no position")
    if not listing.is_own:
        near, in_range = _within_reach(xy_m, network, Area.of(keys.area), range_m, listing.path)
        kept.keep(near[kept.rows], f"far from the streets, by over {NEAR_STREETS_M:g} m")
        kept.keep(in_range[kept.rows], "too far from plan.area for street.range_m")
    _check_count(len(kept.rows), listing.path)

    rows = kept.rows.tolist()
    table = np.empty((len(xy_m), 5))  # x, y, height, bearing and price
    table[:, :2] = xy_m
    table[rows, 2] = _heights_m(listing, rows, keys, mark, observer)
    table[rows, 3] = _bearings_deg(listing, rows, positions, network)
    table[rows, 4] = _prices(listing, rows, key_mark, positions.decimal_mark)
    if "price" not in (*listing.cells, *own_names):
        for header in looking_like("price", listing.headers)[:1]:
            observer.warn(f"{listing.path}: no prices are read; {_naming('price', header)}")

    building = buildings.containing(table[kept.rows, :3])
    kept.keep(building < 0, "inside a building")
    if not listing.is_own:
        kept.keep(_is_first_on_its_pole(table[kept.rows]), "on the same spot as another")
    kept.report(observer)
    table, named = table[kept.rows], listing.cells.get("name")
    names = [_unescaped(plain_name(named[row])) if named else "" for row in kept.rows.tolist()]
    return ListedMounts(table[:, :3].copy(), table[:, 3].copy(), names, table[:, 4].copy())


def _within_reach(
    xy_m: FloatArray, network: Network, area: Area, range_m: float, path: Path
) -> tuple[BoolArray, BoolArray]:
    """Which are near a street, and which of those near the area. It stops at the limit."""
    near, in_range = near_streets(xy_m, network), np.zeros(len(xy_m), bool)
    likely = np.flatnonzero(near)
    for rows in np.array_split(likely, 1 + len(likely) // _BATCH):
        near[rows] = network.is_within(xy_m[rows], NEAR_STREETS_M)
        in_range[rows] = near[rows] & area.is_within(xy_m[rows], range_m)
        _check_count(int(in_range.sum()), path)
    return near, in_range


def _check_count(count: int, path: Path) -> None:
    if count > MAX_MOUNTS:
        raise InputError(
            f"{path}: more than the limit of {MAX_MOUNTS:,} mounts are near the streets; "
            "shorten plan.mounts, or set a smaller plan.area"
        )


def _naming(role: str, header: str) -> str:
    option = f"plan.mount_columns={{{role}: NAME}}"
    return f"if the column {quoted(header)} holds them, name it with --set '{option}'"


def _is_first_on_its_pole(table: FloatArray) -> BoolArray:
    """Inventories list each lamp of a pole. Of equal mounts, the first of the cheapest is kept."""
    by_price = np.argsort(table[:, 4], kind="stable")
    _, first = np.unique(np.nan_to_num(table[by_price, :4], nan=-1), axis=0, return_index=True)
    return np.isin(np.arange(len(table)), by_price[first])


def _heights_m(
    listing: Listing, rows: list[int], keys: PlanKeys, mark: str, observer: Observer
) -> FloatArray:
    path, height_m = listing.path, np.full(len(rows), np.nan)
    doubtful = [] if "height" in keys.mount_columns else looking_like("height", listing.headers)
    if "height" in listing.cells:
        height_m = _column_of_heights_m(listing, rows, keys, mark, observer)
        if listing.rivals:
            observer.warn(
                f"{path}: the heights are those of {quoted(listing.header_of['height'])}; "
                f"{_naming('height', listing.rivals[0])} instead"
            )
    lacks = np.isnan(height_m) if listing.is_own else ~(height_m > 0)
    if lacks.any() and "z" in listing.cells and _may_be_heights(listing, rows, lacks, doubtful):
        z_rows = np.array(rows)[lacks].tolist()
        height_m[lacks] = _z_as_heights_m(listing, z_rows, keys, mark, observer)
        lacks = ~(height_m > 0)
    if lacks.any():
        first = f" (first at {listing.place_of(rows[lacks.argmax()])})" * (not lacks.all())
        hint = (
            f"; {_naming('height', doubtful[0])}"
            if doubtful and "height" not in listing.cells
            else ""
        )
        observer.warn(
            f"{path}: {lacks.sum():,} of the {len(rows):,} mounts near the streets have no height"
            f"{first}, and are taken as {keys.mount_height_m:g} m high (plan.mount_height_m){hint}"
        )
    return np.where(lacks, keys.mount_height_m, height_m)


def _may_be_heights(
    listing: Listing, rows: list[int], lacks: BoolArray, doubtful: list[str]
) -> bool:
    """Beside a mount's height, its z is an altitude, and then so are the others."""
    if listing.z_is_mostly == "height":
        return True
    if "height" not in listing.cells:
        return not doubtful
    return not any(cells.text_of(listing.cells["z"][row]) for row in compress(rows, ~lacks))


def _unit_m(listing: Listing, role: str, keys: PlanKeys) -> float | None:
    header = listing.header_of[role]
    of_header, of_key = unit_m(header), METRES_IN.get(keys.mount_height_unit or "")
    if of_header and of_key and of_header != of_key:
        raise InputError(
            f"{listing.where}: plan.mount_height_unit is {keys.mount_height_unit}, but the column "
            f"{quoted(header)} names another unit"
        )
    return of_header or of_key


def _column_of_heights_m(
    listing: Listing, rows: list[int], keys: PlanKeys, mark: str, observer: Observer
) -> FloatArray:
    """The unit is the cell's own, or that of a column of units, or the header's, or the key's."""
    wanted = f"a number from 0 to {_HIGHEST_M} m"

    def parse(cell: Any) -> tuple[float, bool]:
        if (height := cells.height(cell, mark))[0] < 0:
            raise ValueError(cell)
        return height

    read = listing.parsed("height", rows, parse, wanted, observer)
    values, is_in_metres = np.array(read).T
    unit = _unit_m(listing, "height", keys)
    units_m = np.full(len(rows), np.nan)
    if "height_unit" in listing.cells:
        units_m[:] = listing.parsed("height_unit", rows, _length_unit_m, "m or ft")
    units_m[is_in_metres > 0] = 1
    is_bare = np.isnan(units_m)
    height_m = values * np.where(is_bare, unit or 1, units_m)
    height_m = height_m if listing.is_own else height_m.round(6)
    for index in np.flatnonzero(height_m > _HIGHEST_M)[:1]:
        cell = listing.cells["height"][rows[index]]
        raise listing.fault(rows[index], f"height must be {wanted}, but is {quoted(cell)}")
    bare_m = height_m[is_bare & (height_m > 0)]
    if unit is None and len(bare_m) and np.median(bare_m) > _TALL_LAMP_M:
        observer.warn(
            f"{listing.path}: its heights are about {np.median(bare_m):g}, which is taken as "
            "metres above the ground, and is high for a lamp; if they are in feet, --set "
            "plan.mount_height_unit=ft, and if they are altitudes, --set "
            "'plan.mount_columns={height: none}'"
        )
    return np.asarray(height_m)


def _length_unit_m(cell: Any) -> float:
    if (text := cells.text_of(cell).lower().rstrip(".")) and text not in METRES_IN:
        raise ValueError(text)
    return METRES_IN.get(text, np.nan)


def _z_as_heights_m(
    listing: Listing, rows: list[int], keys: PlanKeys, mark: str, observer: Observer
) -> FloatArray:
    """GIS programs write 0 there, or the altitude above the sea, and people a height."""
    z_m = np.array(listing.parsed("z", rows, partial(cells.number, decimal_mark=mark), "a number"))
    if listing.z_is_mostly != "height":  # Only KML says so, and it has metres only.
        z_m = in_metres(z_m, _unit_m(listing, "z", keys) or 1)
    if not len(given_m := z_m[z_m > 0]):
        return z_m
    is_altitude = {
        "height": False,
        "either": given_m.min() > _LOWEST_ALTITUDE_M,
        "altitude": np.median(given_m) > _TALL_LAMP_M,
    }[listing.z_is_mostly]
    if is_altitude or given_m.max() > _HIGHEST_M:
        observer.warn(
            f"{listing.path}: z is {given_m.min():g} to {given_m.max():g} m, so it is taken for "
            "an altitude above the sea, and not for a height"
        )
        return np.full(len(rows), np.nan)
    if listing.z_is_mostly != "height":
        observer.warn(
            f"{listing.path}: where a mount has no height, z is taken as the height above the "
            "ground; if it is an altitude, --set 'plan.mount_columns={height: none}'"
        )
    return z_m


def _bearings_deg(
    listing: Listing, rows: list[int], positions: Positions, network: Network
) -> FloatArray:
    """Clockwise from +y. Beside a lon/lat, a bearing is a compass's, if that is something else."""
    roles = [role for role in ("bearing", "true_bearing") if role in listing.cells]
    if not roles:
        return np.full(len(rows), np.nan)
    role, compass = roles[0], None
    if network.projection and (positions.is_geographic or role == "true_bearing"):
        compass = network.projection.compass_at(*network.bounds_m.mean(axis=0))
        if is_askew(compass):
            role = roles[-1]
        elif role == "bearing":
            compass = None

    def parse(cell: Any) -> float:
        if abs(value := cells.number(cell, positions.decimal_mark or "point")) > 360:
            raise ValueError(cell)
        return value

    bearing_deg = np.array(listing.parsed(role, rows, parse, "a number from -360 to 360")) % 360
    return (
        bearing_deg if compass is None else mapped_bearings_deg(bearing_deg, compass).round(1) % 360
    )


def _prices(
    listing: Listing, rows: list[int], key_mark: str | None, table_mark: str | None
) -> list[float]:
    if "price" not in listing.cells:
        return [0.0] * len(rows)
    column = cells.PriceColumn(listing.cells["price"], key_mark, table_mark)
    return listing.parsed("price", rows, column.price, "")


def _unescaped(name: str) -> str:
    """Without the apostrophe with which our own tables keep a name from being a formula."""
    return name[1:] if name.startswith(("'=", "'+", "'-", "'@")) else name
