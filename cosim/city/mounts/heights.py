"""The heights of listed mounts, and warnings about numbers that are probably not heights.

Inventories also hold codes and altitudes, often in a column that is named like a height.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cosim.city.records.columns import HEIGHT
from cosim.city.records.positions import Positions
from cosim.city.records.reading import Field, Records
from cosim.config.plan_keys import PlanKeys
from cosim.delimited import NO_COLUMN
from cosim.errors import InputError, quoted
from cosim.observer import QuietObserver
from cosim.units import METRES_IN, in_metres
from optimizer.arrays import BoolArray, FloatArray

_HIGHEST_M = 1000
_LOW_LAMP_M = 2.5  # A lower one is a bollard or a light in the ground.
_TALL_LAMP_M = 15.0  # Few lamps are taller than this, and few are lower than 15 feet.
_TALL_MAST_M = 40.0
_LOWEST_ALTITUDE_M = 100.0  # If every z is above this, it is measured from sea level.
_SAME_HEIGHT_M = 0.2


def heights_m(
    records: Records, rows: list[int], positions: Positions, keys: PlanKeys, *, is_own: bool
) -> FloatArray:
    """Above the ground. `is_own` is for the copy in a plan's folder, which needs no checks."""
    height_m = np.full(len(rows), np.nan)
    if "height" in records and is_own:
        height_m = records.lengths_m(records["height"], rows, _HIGHEST_M)[0]
    elif "height" in records:
        height_m = _from_columns(records, rows, keys)
    lacks = np.isnan(height_m) if is_own else ~(height_m > 0)
    if lacks.any() and "height" not in records.own_names:
        height_m[lacks] = _from_z(records, rows, lacks, positions, keys)[lacks]
        lacks &= ~(height_m > 0)
    if lacks.any():
        first = "" if lacks.all() else f" (first at {records.place_of(rows[lacks.argmax()])})"
        records.observer.warn(
            f"{records.path}: {lacks.sum():,} of the {len(rows):,} mounts near the streets have no "
            f"height{first}, and are taken as {keys.mount_height_m:g} m high (plan.mount_height_m)"
            f"{_other_column_advice(records)}"
        )
    return np.where(lacks, keys.mount_height_m, height_m)


def _similar_headers(records: Records) -> list[str]:
    if "height" in records.own_names:
        return []
    read = [
        column.header for r in ("height", "height_unit") for column in records.fields.get(r, [])
    ]
    return [h for h in HEIGHT.similar_among(records.table.headers) if h.strip() not in read]


def _other_column_advice(records: Records) -> str:
    return "".join(
        f". If the column {quoted(header)} holds them, {records.kind.how_to_name(height=header)}"
        for header in _similar_headers(records)[:1]
    )


def _unit_m(records: Records, column: Field, keys: PlanKeys) -> float | None:
    of_header = records.kind.columns[column.role].unit_m(column.header)
    of_key = METRES_IN.get(keys.mount_height_unit or "")
    if of_header and of_key and of_header != of_key:
        raise InputError(
            f"{records.table.where}: plan.mount_height_unit is {keys.mount_height_unit}, but the "
            f"column {quoted(column.header)} names another unit"
        )
    return of_header or of_key


def _from_columns(records: Records, rows: list[int], keys: PlanKeys) -> FloatArray:
    """Of several columns, the best named one counts, unless only another fits street lamps."""
    first, *rest = records.fields["height"]
    read = [(first, *records.lengths_m(first, rows, _HIGHEST_M, _unit_m(records, first, keys)))]
    quiet = replace(records, observer=QuietObserver())
    for column in rest:
        with suppress(InputError):  # Then it does not hold heights.
            unit_m = _unit_m(records, column, keys)
            read.append((column, *quiet.lengths_m(column, rows, _HIGHEST_M, unit_m)))
    read.sort(key=lambda each: not _fits_lamps(each[1]))
    column, height_m, lacks_unit = read[0]
    for other, other_m, _ in read[1:]:
        both = (height_m > 0) & (other_m > 0)
        differs = both & (np.abs(height_m - other_m) > _SAME_HEIGHT_M)
        if differs.any():
            records.observer.warn(
                f"{records.path}: the heights are those of {quoted(column.header)}, but "
                f"{quoted(other.header)} differs from it in {differs.sum():,} rows (first at "
                f"{records.place_of(rows[differs.argmax()])}). To use that column instead, "
                f"{records.kind.how_to_name(height=other.header)}"
            )
        if 2 * differs.sum() <= both.sum():
            height_m = np.where(height_m > 0, height_m, other_m)
    _warn_if_unlikely(records, rows, column, height_m, lacks_unit, keys)
    return height_m


def _fits_lamps(height_m: FloatArray) -> bool:
    given_m = height_m[height_m > 0]
    if not len(given_m):
        return False
    return bool(np.quantile(given_m, 0.1) >= _LOW_LAMP_M and np.median(given_m) <= _TALL_LAMP_M)


def _warn_if_unlikely(
    records: Records,
    rows: list[int],
    column: Field,
    height_m: FloatArray,
    lacks_unit: BoolArray,
    keys: PlanKeys,
) -> None:
    if not (is_given := height_m > 0).any():
        return
    opening = f"{records.path}: in the column {quoted(column.header)},"
    advice = (
        f"If they are codes or altitudes, replace them with heights above the ground, or "
        f"{records.kind.how_to_name(height=NO_COLUMN)}{_other_column_advice(records)}"
    )

    def some(is_odd: BoolArray) -> str:
        first = records.place_of(rows[is_odd.argmax()])
        return f"{is_odd.sum():,} of {is_given.sum():,} heights (first at {first})"

    if (is_low := is_given & (height_m < _LOW_LAMP_M)).any():
        records.observer.warn(
            f"{opening} {some(is_low)} are below {_LOW_LAMP_M:g} m, which is too low for a street "
            f"lamp. They are used as they are. {advice}"
        )
    median_m = np.median(height_m[is_given])
    if median_m > (_TALL_MAST_M if keys.mount_height_unit else _TALL_LAMP_M):
        in_feet = "If they are in feet, pass --set plan.mount_height_unit=ft. "
        records.observer.warn(
            f"{opening} the heights are about {median_m:g} m, which is high for a street lamp. "
            f"They are used as they are. {in_feet if lacks_unit[is_given].any() else ''}{advice}"
        )
    elif median_m <= _TALL_LAMP_M and (is_high := height_m > _TALL_MAST_M).any():
        records.observer.warn(
            f"{opening} {some(is_high)} are above {_TALL_MAST_M:g} m, which is far more than the "
            f"others. They are used as they are. {advice}"
        )


def _from_z(
    records: Records, rows: list[int], lacks: BoolArray, positions: Positions, keys: PlanKeys
) -> FloatArray:
    """NaN unless z is a height. GIS programs write 0 or an altitude there, and people a height."""
    nothing, meaning = np.full(len(rows), np.nan), records.table.z_meaning
    is_in_point = positions.z is not None and not (positions.header_of and "z" in records)
    if meaning != "height" and "height" not in records and _similar_headers(records):
        return nothing
    if positions.z is not None and is_in_point:
        z, unit_m = positions.z[rows], METRES_IN.get(keys.mount_height_unit or "")
        meaning = "altitude" if positions.header_of else meaning
    elif "z" in records:
        z, unit_m = records.numbers(records["z"], rows), _unit_m(records, records["z"], keys)
    else:
        return nothing
    if meaning != "height" and not np.isnan(z[~lacks]).all():
        return nothing  # Beside a mount's height, z is an altitude, and then so are the others.
    z_m = z if meaning == "height" else in_metres(z, unit_m or 1)  # KML has only metres.
    if not len(given_m := z_m[lacks & (z_m > 0)]):
        return nothing
    # Poles come in a few round sizes, whereas each surveyed point has an altitude of its own.
    uneven = np.unique(z[lacks & (z % 0.5 > 0)])
    is_surveyed = len(uneven) > max(2, len(given_m) / 2) or bool((z[lacks] < 0).any())
    is_from_map = meaning == "altitude" or positions.is_geographic
    is_altitude = meaning != "height" and (
        given_m.min() > _LOWEST_ALTITUDE_M
        or (np.median(given_m) > _TALL_LAMP_M and (is_from_map or is_surveyed))
        or (is_in_point and is_from_map and is_surveyed)
    )
    if is_altitude or given_m.max() > _HIGHEST_M:
        records.observer.warn(
            f"{records.path}: z is {given_m.min():g} to {given_m.max():g} m, so it is taken as an "
            "altitude above the sea and is not used. If these are heights above the ground, put "
            "them in a column named height"
        )
        return nothing
    if meaning != "height":
        records.observer.warn(
            f"{records.path}: where a mount has no height, z is taken as the height above the "
            f"ground. If it is an altitude, {records.kind.how_to_name(height=NO_COLUMN)}"
        )
    return z_m
