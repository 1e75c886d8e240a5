"""A user's list of mounts, which may be the street-lamp inventory of a whole city.

Only the mounts near the streets are read beyond their position. Whatever is left out or assumed
is counted in a warning.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.city.area import Area
from cosim.city.buildings.building_map import BuildingMap
from cosim.city.coordinates import NEAR_STREETS_M, near_streets
from cosim.city.mounts.heights import heights_m
from cosim.city.network import Network
from cosim.city.records import columns
from cosim.city.records.cells import PriceColumn
from cosim.city.records.positions import bearings_deg, locate
from cosim.city.records.reading import Records, read_records
from cosim.city.records.selection import RowFilter, Selection
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.limits import MAX_MOUNTS
from cosim.observer import Observer
from optimizer.arrays import BoolArray, FloatArray

MOUNTS = columns.RecordKind(
    "mount",
    {
        "height": columns.HEIGHT,
        "height_unit": columns.HEIGHT_UNIT,
        "z": columns.Z,
        "bearing": columns.BEARING,
        "true_bearing": columns.TRUE_BEARING,
        "name": columns.NAME,
        "price": columns.PRICE,
    },
    columns_option="plan.mount_columns",
    crs_option="plan.mount_crs",
    decimal_mark_option="plan.mounts_decimal_mark",
)
# These start the copy in a plan's folder, which must be read back exactly as it is.
_OWN_HEADERS = ["x_m", "y_m", "height_m", "bearing_deg", "kind", "name"]
_BATCH = 50_000


class ListedMounts(NamedTuple):
    position_m: FloatArray  # (mounts, 3)
    bearing_deg: FloatArray  # NaN where none is given
    names: list[str]
    price: FloatArray


@without_cycle_search()
def read_mounts(
    keys: PlanKeys, network: Network, buildings: BuildingMap, range_m: float, observer: Observer
) -> ListedMounts:
    """Of `plan.mounts`. Those more than `range_m` from `plan.area` are left out too."""
    assert keys.mounts is not None
    key_mark = None if keys.mounts_decimal_mark == "auto" else keys.mounts_decimal_mark
    row_filter = RowFilter(keys.mount_filter, "plan.mount_filter")
    records = read_records(
        Path(keys.mounts),
        MOUNTS,
        observer,
        own_names={str(role): name for role, name in keys.mount_columns.items()},
        crs=keys.mount_crs,
        decimal_mark=key_mark,
        also=row_filter.columns,
        own_words=row_filter.words,
    )
    if is_own := records.table.headers[: len(_OWN_HEADERS)] == _OWN_HEADERS:
        records.decimal_mark = key_mark = key_mark or "point"
    positions = locate(records, network, is_exact=is_own)

    kept = Selection(records)
    row_filter.apply(records, kept)
    kept.keep(positions.is_known[kept.rows], "with no position")
    if not is_own:
        area, xy_m = Area.of(keys.area), positions.xy_m[kept.rows]
        near, in_range = _within_reach(xy_m, network, area, range_m, records.path)
        kept.keep(near, f"more than {NEAR_STREETS_M:g} m from the streets")
        kept.keep(in_range[near], "too far from plan.area for street.range_m")
    _check_count(len(kept.rows), records.path)

    rows = kept.rows.tolist()
    table = np.empty((len(records), 5))  # x, y, height, bearing and price
    table[:, :2] = positions.xy_m
    table[rows, 2] = heights_m(records, rows, positions, keys, is_own=is_own)
    table[rows, 3] = bearings_deg(records, rows, positions, network)
    table[rows, 4] = _prices(records, rows, key_mark)
    row_filter.warn_of_unused(records, rows)

    building = buildings.containing(table[kept.rows, :3])
    kept.keep(building < 0, "inside a building")
    if not is_own:
        kept.keep(_is_first_on_its_pole(table[kept.rows]), "on the same spot as another")
    kept.report()
    table, names = table[kept.rows], records.texts("name", kept.rows.tolist())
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


def _is_first_on_its_pole(table: FloatArray) -> BoolArray:
    """Inventories list each lamp of a pole. Of equal mounts, the first of the cheapest is kept."""
    by_price = np.argsort(table[:, 4], kind="stable")
    _, first = np.unique(np.nan_to_num(table[by_price, :4], nan=-1), axis=0, return_index=True)
    return np.isin(np.arange(len(table)), by_price[first])


def _prices(records: Records, rows: list[int], key_mark: str | None) -> list[float]:
    if "price" in records:
        advice = MOUNTS.how_to_name_decimal_mark()
        column = PriceColumn(records["price"].cells, key_mark, records.decimal_mark, advice)
        return records.parsed(records["price"], rows, column.price, "")
    if "price" not in records.own_names:
        for header in columns.PRICE.similar_among(records.table.headers)[:1]:
            records.observer.warn(
                f"{records.path}: no prices are read; if the column {quoted(header)} holds them, "
                f"{MOUNTS.how_to_name(price=header)}"
            )
    return [0.0] * len(rows)
