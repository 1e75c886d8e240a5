"""Where the records of a list are, in the network's metres, and which way they point.

A list may give its positions in several ways at once, and seldom names their coordinate system.
Each set of columns is tried in each likely system. The sets that reach the streets are compared.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from cosim.city.coordinates import (
    extent_text,
    fitting_grids,
    guess_crs,
    in_network_metres,
    near_as_lonlat,
    near_streets,
    to_lonlat,
)
from cosim.city.network import Network
from cosim.city.projection import is_askew, mapped_bearings_deg
from cosim.city.readers.extract import M_PER_DEG
from cosim.city.readers.features import LONLAT, NETWORK_METRES
from cosim.city.records import cells
from cosim.city.records.columns import POSITION_COLUMNS, listed
from cosim.city.records.reading import Field, Records
from cosim.errors import InputError, quoted
from cosim.observer import QuietObserver
from optimizer.arrays import BoolArray, FloatArray

_Columns = tuple[Field, ...]  # that together give a position: two coordinates, or one point

_WEB_MERCATOR = "EPSG:3857"  # in which web maps export
_SAME_AS_LONLAT = (4326, 0)
_SAME_PLACE_M = 3.0  # Two datums, or two roundings to five decimals, differ by less.
_COARSE_M = 50.0  # Three decimals of a degree cannot tell one street from the next.
_LEAST_ROUNDED_ROWS = 5  # Fewer rows may have round coordinates by chance.


class Positions(NamedTuple):
    xy_m: FloatArray  # (rows, 2); NaN for no position, and inf for one that is far away
    is_geographic: bool  # False if the list is in the network's own coordinates
    z: FloatArray | None  # (rows,), the third coordinate of points that have one
    header_of: dict[str, str]  # the columns that they come from, by role; none for a geometry
    step_m: float  # to which lon and lat are rounded; 0 for other coordinates

    @property
    def label(self) -> str:
        return _label(self.header_of)

    @property
    def is_known(self) -> BoolArray:
        return np.asarray(~np.isnan(self.xy_m[:, 0]))


class _Given(NamedTuple):
    """Positions as the file has them."""

    points: FloatArray  # (rows, 2)
    z: FloatArray | None
    header_of: dict[str, str]
    crs: str | None  # that the user or the file names
    is_east_first: bool

    @property
    def is_known(self) -> BoolArray:
        return np.asarray(np.isfinite(self.points).all(axis=1))

    @property
    def is_telling(self) -> BoolArray:
        """Databases write 0, 0 or -1, -1 for no position, and that is a place in many networks."""
        telling = self.is_known & (self.points[:, 0] != self.points[:, 1])
        return np.asarray(telling if telling.any() else self.is_known)


def _label(header_of: dict[str, str]) -> str:
    return " and ".join(map(quoted, header_of.values())) or "the geometry"


def locate(records: Records, network: Network, *, is_exact: bool = False) -> Positions:
    """The best set of positions, completed from the other sets. A warning says if they disagree.

    With `is_exact`, the list is cosim's own: 0, 0 is a position, and none has to be near a street.
    """
    placed, missed = _every_set(records, network, is_exact)
    if not placed:
        raise _far_from_streets(records, missed[0], network) if missed else _no_positions(records)
    best = placed[0]
    for other in placed[1:]:
        best = _combined(best, other, records)
    for given in missed:
        has_only_this = given.is_known & given.points.any(axis=1) & ~best.is_known
        if has_only_this.any() or best.step_m > _SAME_PLACE_M:
            records.observer.warn(
                f"{records.path}: the positions in {best.label} are incomplete or rounded. Those "
                f"in {_label(given.header_of)} are not used, because they do not reach the "
                f"streets; to use them, {records.kind.how_to_name_crs()}"
            )
    if best.step_m > _COARSE_M and best.is_known.sum() >= _LEAST_ROUNDED_ROWS:
        records.observer.warn(
            f"{records.path}: the positions in {best.label} are rounded to about "
            f"{best.step_m:,.0f} m; export them with at least five decimals"
        )
    return best


def position_sets(records: Records, network: Network, *, is_exact: bool = False) -> list[Positions]:
    """Each set of positions on its own, for a caller that compares them itself. It may be empty."""
    placed, missed = _every_set(records, network, is_exact)
    if missed:
        raise _far_from_streets(records, missed[0], network)
    return placed


def _every_set(
    records: Records, network: Network, is_exact: bool
) -> tuple[list[Positions], list[_Given]]:
    """Those that reach the streets, the most reliable first, and those that do not."""
    placed: list[Positions] = []
    missed: list[_Given] = []
    for columns in _column_sets(records, network):
        if placed:  # A further set only serves as a check, so its own faults do not count.
            spare = replace(records, observer=QuietObserver())
            with suppress(InputError):
                _try_set(spare, columns, network, is_exact, placed, missed)
        else:
            _try_set(records, columns, network, is_exact, placed, missed)
    return placed, missed


def _try_set(
    records: Records,
    columns: _Columns,
    network: Network,
    is_exact: bool,
    placed: list[Positions],
    missed: list[_Given],
) -> None:
    more = [records[role] for role in ("height", "bearing") if role in records]
    mark = records.mark_of([*(columns if len(columns) == 2 else ()), *more])
    given = _read(records, columns, mark)
    if not given.is_telling.any():
        return
    positions = _placed(records, given, network, is_exact)
    if placed and "position" in given.header_of and not (positions and positions.is_geographic):
        return  # A cell such as 1.5/2.5 only looks like a point.
    # If lon and lat are elsewhere, other numbers can only fit the network's metres by chance.
    is_elsewhere = not placed and any("lon" in each.header_of for each in missed)
    if positions is None or (is_elsewhere and not positions.is_geographic):
        missed.append(given)
        return
    if is_elsewhere:
        records.observer.warn(
            f"{records.path}: the positions in {_label(missed[0].header_of)} do not reach the "
            f"streets, so those in {positions.label} are used"
        )
    placed.append(positions)
    records.decimal_mark = mark


def _column_sets(records: Records, network: Network) -> list[_Columns]:
    """The most reliable first. If the user names the columns, only those."""

    def sets_of(*roles: str) -> list[_Columns]:
        return list(zip(*(records.fields.get(role, []) for role in roles), strict=False))

    degrees, xy, points = sets_of("lon", "lat"), sets_of("x", "y"), sets_of("position")
    # Beside lon and lat, a GIS program's x and y may be in any grid.
    is_xy_first = records.crs or not network.projection or (xy and xy[0][0].header.lower() == "x_m")
    sets = xy + points + degrees if is_xy_first else degrees + xy + points
    if named := [each for each in sets if any(c.role in records.own_names for c in each)]:
        return named
    if (shapes := records.table.points) is None:
        return sets
    axes = (Field(role, "", [shape[i] for shape in shapes]) for i, role in enumerate("xy"))
    return [tuple(axes), *sets]


def _read(records: Records, columns: _Columns, decimal_mark: str | None) -> _Given:
    rows, z = range(len(records)), None
    header_of = {column.role: column.header for column in columns if column.header}
    if columns[0].role == "position":
        wanted = 'a point such as POINT (10.2 51.3) or "(51.3, 10.2)"'
        points = records.parsed(columns[0], rows, cells.point, wanted, lenient=True)
        table = np.fromiter(chain.from_iterable(points), float).reshape(len(rows), -1)
        z, srid = None if np.isnan(table[:, 2]).all() else table[:, 2], int(table[:, 4].max())
        crs = None if srid in _SAME_AS_LONLAT else f"EPSG:{srid}"
        return _Given(table[:, :2], z, header_of, records.crs or crs, bool(table[:, 3].all()))
    parse = partial(cells.coordinate, decimal_mark=decimal_mark or "point")
    axes = [records.parsed(column, rows, parse, "a number", lenient=True) for column in columns]
    crs = records.crs
    if not header_of and (shapes := records.table.points):
        crs = crs or records.table.crs
        if any(len(shape) > 2 for shape in shapes):
            third = Field("z", "", [shape[2] if len(shape) > 2 else None for shape in shapes])
            z = np.array(records.parsed(third, rows, parse, "a number", lenient=True))
    return _Given(np.column_stack(axes), z, header_of, crs, True)


def _placed(records: Records, given: _Given, network: Network, is_exact: bool) -> Positions | None:
    """None if no system and no order of axes puts a record near the streets."""
    points, is_known, telling = given.points, given.is_known, given.is_telling
    for crs, remark in _systems(given, network):
        is_own_frame = crs == NETWORK_METRES
        lat_first = not given.is_east_first and crs == LONLAT
        for is_swapped in (False,) if is_own_frame else (lat_first, not lat_first):
            xy_m = _in_metres(points[:, ::-1] if is_swapped else points, crs, network, records)
            if not (is_exact or near_streets(xy_m[telling], network).any()):
                continue
            if remark:
                records.observer.warn(
                    f"{records.path}: the positions are read in {remark}, which puts them on the "
                    f"streets. If that is wrong, {records.kind.how_to_name_crs()}"
                )
            if is_swapped and given.is_east_first:
                records.observer.warn(
                    f"{records.path}: the positions reach the streets only with their two "
                    "coordinates swapped, so the first is read as north and the second as east"
                )
            if network.projection and not is_exact:
                is_known &= _is_no_placeholder(points, is_own_frame)
            xy_m[~is_known] = np.nan
            step_m = _step_m(points[is_known]) if crs == LONLAT else 0.0
            return Positions(xy_m, not is_own_frame, given.z, given.header_of, step_m)
    return None


def _is_no_placeholder(points: FloatArray, is_own_frame: bool) -> BoolArray:
    is_same = points[:, 0] == points[:, 1]
    return np.asarray(~(is_same & np.isin(points[:, 0], (0,) if is_own_frame else (0, -1, -9999))))


def _step_m(points_deg: FloatArray) -> float:
    """The last decimal that the coordinates have, as a distance on the ground."""
    for decimals in range(6):
        if np.allclose(points_deg, points_deg.round(decimals), rtol=0, atol=1e-9):
            return float(M_PER_DEG / 10**decimals)
    return 0.0


def _combined(best: Positions, other: Positions, records: Records) -> Positions:
    """If two sets agree, the more precise one counts, and the other one fills its gaps."""
    path, warn = records.path, records.observer.warn
    both = np.flatnonzero(np.isfinite(best.xy_m[:, 0]) & np.isfinite(other.xy_m[:, 0]))
    apart_m = np.hypot(*(best.xy_m[both] - other.xy_m[both]).T)
    differs = apart_m > _SAME_PLACE_M + max(best.step_m, other.step_m)
    mostly_agree = 2 * differs.sum() <= len(both)
    if mostly_agree and len(both) and best.step_m > max(other.step_m, _SAME_PLACE_M):
        warn(
            f"{path}: the positions in {best.label} are rounded to about {best.step_m:,.0f} m, so "
            f"the more precise ones in {other.label} are used"
        )
        best, other = other, best
    # One set may also put a record far away that the other set puts on the streets.
    is_far = np.isinf(best.xy_m[:, 0]) & np.isfinite(other.xy_m[:, 0]) & other.is_geographic
    if len(rows := np.union1d(both[differs], np.flatnonzero(is_far))):
        distance = f", by up to {apart_m.max():,.0f} m" if differs.any() else ""
        advice = records.kind.how_to_name(**other.header_of) or "remove the first ones"
        warn(
            f"{path}: the positions in {best.label} and those in {other.label} disagree in "
            f"{len(rows):,} rows{distance} (first at {records.place_of(rows[0])}). The first ones "
            f"are used; to use the others, {advice}"
        )
    gaps = ~best.is_known & other.is_known
    if mostly_agree and gaps.any():
        warn(
            f"{path}: {gaps.sum():,} rows have no position in {best.label}, so their position in "
            f"{other.label} is used"
        )
        best = best._replace(xy_m=np.where(gaps[:, None], other.xy_m, best.xy_m))
    return best


def _systems(given: _Given, network: Network) -> Iterator[tuple[str, str]]:
    """The coordinate systems to try, each with its name if using it needs a warning."""
    named, points = given.crs, given.points[given.is_telling]
    unit_m = POSITION_COLUMNS["x"].unit_m(given.header_of.get("x", ""))
    if named:
        yield named, ""
    if "lon" in given.header_of or not (named or unit_m or guess_crs(points, network) is None):
        yield LONLAT, ""
    elif not named and unit_m in (None, 1):
        yield NETWORK_METRES, ""
        if network.projection and network.projection.definition.startswith(("+", "EPSG")):
            yield network.projection.definition, "the network's projection, without its offset"
            yield _WEB_MERCATOR, f"Web Mercator ({_WEB_MERCATOR})"


def _in_metres(points: FloatArray, crs: str, network: Network, records: Records) -> FloatArray:
    """A lamp at the other end of the world need not fit the network's projection."""
    frame, path = records.table.frame, records.path
    if crs == NETWORK_METRES:
        if frame is None or network.projection in (None, frame):
            return points.copy()
        points, crs = frame.to_lonlat(points), LONLAT
    if network.projection is None:
        return in_network_metres(points, crs, None, path)  # This raises the error that says so.
    lonlat_deg = to_lonlat(points, crs, path)
    near, xy_m = near_as_lonlat(lonlat_deg, network), np.full(points.shape, np.inf)
    xy_m[near] = in_network_metres(lonlat_deg[near], LONLAT, network.projection, path)
    return xy_m


def _no_positions(records: Records) -> InputError:
    noun, roles = records.kind.noun, records.fields.keys()
    if records.table.points or any(s <= roles for s in ({"x", "y"}, {"lon", "lat"}, {"position"})):
        return InputError(f"{records.path}: none of its {len(records):,} {noun}s has a position")
    return InputError(
        f"{records.table.where}: there are no columns for a position among "
        f"{listed(records.table.headers)}. A {noun} needs x and y, lon and lat, or a column of "
        f"points. If they have other names, {records.kind.how_to_name(x='EASTING', y='NORTHING')}"
    )


def _far_from_streets(records: Records, given: _Given, network: Network) -> InputError:
    points, named = given.points[given.is_telling], given.crs
    lie, streets = extent_text(points), extent_text(network.bounds_m)
    advice = records.kind.how_to_name_crs()
    if network.projection is None:
        advice = "the network has no map projection, so they must be in its metres"
    elif any(_systems(given, network)) and (np.abs(np.median(points, axis=0)) <= 180).all():
        middles = np.median(points, axis=0), network.projection.to_lonlat(network.bounds_m).mean(0)
        lie, streets = (f"about {lon:.3f}, {lat:.3f}" for lon, lat in middles)
        advice = "they may belong to another place, or a minus sign may be missing"
    elif grids := fitting_grids(points, network):
        advice += f"; they would fit {' or '.join(grids)}"
    taken = f", read as {quoted(named)}," if named else ""
    return InputError(
        f"{records.path}: the {records.kind.noun}s{taken} do not overlap the streets: they lie at "
        f"{lie}, and the streets at {streets}; {advice}"
    )


def bearings_deg(
    records: Records, rows: Sequence[int], positions: Positions, network: Network
) -> FloatArray:
    """Clockwise from the network's +y, from the roles "bearing" and "true_bearing". NaN for none.

    Beside a lon/lat, a bearing is taken from north if the network is mirrored or turned.
    """
    roles = [role for role in ("bearing", "true_bearing") if role in records]
    if not roles:
        return np.full(len(rows), np.nan)
    role, compass = roles[0], None
    if network.projection and (positions.is_geographic or role == "true_bearing"):
        compass = network.projection.compass_at(*network.bounds_m.mean(axis=0))
        if is_askew(compass):
            role = roles[-1]
        elif role == "bearing":
            compass = None
    parse = partial(cells.bearing_deg, decimal_mark=records.decimal_mark or "point")
    wanted = "a number from -360 to 360, or a direction such as NE"
    given_deg = np.array(records.parsed(records[role], rows, parse, wanted)) % 360
    return given_deg if compass is None else mapped_bearings_deg(given_deg, compass).round(1) % 360
