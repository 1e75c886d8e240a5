"""Where the mounts of a list stand, in the network's metres.

A list may give its positions in several ways at once, and seldom names their coordinate system.
Each way is tried in turn, and the first that puts a mount near the streets is taken.
"""

from collections.abc import Iterator, Mapping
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
from cosim.city.mounts import cells
from cosim.city.mounts.columns import listed, unit_m
from cosim.city.mounts.listing import GEOMETRY, Listing
from cosim.city.network import Network
from cosim.city.readers.features import LONLAT, NETWORK_METRES
from cosim.errors import InputError, quoted
from cosim.numbers import guess_decimal_mark
from cosim.observer import Observer
from optimizer.arrays import BoolArray, FloatArray

_XY, _DEGREES, _POINTS = ("x", "y"), ("lon", "lat"), ("position",)
_WEB_MERCATOR = "EPSG:3857"  # in which web maps export
_SAME_AS_LONLAT = (4326, 0)


class Positions(NamedTuple):
    xy_m: FloatArray  # (rows, 2); NaN for no position, and inf for one that is far away
    is_geographic: bool  # False if the list is in the network's own coordinates
    decimal_mark: str | None  # that its numbers show


class _Given(NamedTuple):
    points: FloatArray  # (rows, 2), as in the file
    crs: str | None  # that the user or the file names
    is_east_first: bool
    decimal_mark: str | None

    @property
    def is_known(self) -> BoolArray:
        return np.asarray(np.isfinite(self.points).all(axis=1))

    @property
    def is_telling(self) -> BoolArray:
        """Databases write 0, 0 or -1, -1 for no position, and that is a place in many networks."""
        telling = self.is_known & (self.points[:, 0] != self.points[:, 1])
        return np.asarray(telling if telling.any() else self.is_known)


def locate(
    listing: Listing,
    network: Network,
    own_names: Mapping[str, str],
    crs: str | None,
    decimal_mark: str | None,
    observer: Observer,
) -> Positions:
    """`crs` and `decimal_mark` are the user's, and count before what the file says."""
    missed = []
    for roles in _ways(listing, network, own_names, has_crs=crs is not None):
        given = _read(listing, roles, decimal_mark, observer)
        given = given._replace(crs=crs or given.crs)
        if not given.is_telling.any():
            continue
        if positions := _placed(listing, roles, given, network, observer):
            return positions
        missed.append((roles, given))
        if roles == _DEGREES:  # They leave no doubt, so any other way could only fit by chance.
            break
    if missed:
        raise _astray(listing, *missed[0], network)
    if _ways(listing, network, own_names, has_crs=False):
        count = max(map(len, listing.cells.values()))
        raise InputError(f"{listing.path}: none of its {count:,} mounts has a position")
    raise InputError(
        f"{listing.where}: no columns for a position among {listed(listing.headers)}; mounts need "
        "x and y, lon and lat, or a column of points, which you can name as in "
        "--set 'plan.mount_columns={x: EASTING, y: NORTHING}'"
    )


def _ways(
    listing: Listing, network: Network, own_names: Mapping[str, str], *, has_crs: bool
) -> list[tuple[str, ...]]:
    """The roles that together give a position, the surest first."""
    ways: list[tuple[str, ...]] = [GEOMETRY, _DEGREES, _XY, _POINTS]
    # Beside lon and lat, a GIS program's x and y may be of any grid.
    if has_crs or network.projection is None or listing.header_of.get("x", "").lower() == "x_m":
        ways = [GEOMETRY, _XY, _POINTS, _DEGREES]
    ways = [roles for roles in ways if set(roles) <= set(listing.cells)]
    return [roles for roles in ways if set(roles) & set(own_names)] or ways


def _read(
    listing: Listing, roles: tuple[str, ...], decimal_mark: str | None, observer: Observer
) -> _Given:
    rows = range(len(listing.cells[roles[0]]))
    decimal_mark = decimal_mark or _decimal_mark(listing, () if roles == _POINTS else roles)
    if roles == _POINTS:
        wanted = 'a point such as POINT (10.2 51.3) or "(51.3, 10.2)"'
        points = listing.parsed("position", rows, cells.point, wanted, observer)
        table = np.fromiter(chain.from_iterable(points), float).reshape(len(rows), -1)
        if "z" not in listing.cells and not np.isnan(table[:, 2]).all():
            listing.header_of["z"], listing.cells["z"] = "z", table[:, 2].tolist()
            listing.z_is_mostly = "altitude"
        srid = int(table[:, 4].max())
        crs = None if srid in _SAME_AS_LONLAT else f"EPSG:{srid}"
        return _Given(table[:, :2], crs, bool(table[:, 3].all()), decimal_mark)
    parse = partial(cells.coordinate, decimal_mark=decimal_mark or "point")
    columns = [listing.parsed(role, rows, parse, "a number", observer) for role in roles]
    return _Given(
        np.column_stack(columns), listing.crs if roles == GEOMETRY else None, True, decimal_mark
    )


def _decimal_mark(listing: Listing, roles: tuple[str, ...]) -> str | None:
    every = chain.from_iterable(listing.cells.get(r, ()) for r in (*roles, "height", "bearing"))
    telling = (cell for cell in every if isinstance(cell, str) and ("." in cell or "," in cell))
    mark, sample = guess_decimal_mark(telling)
    if mark is None:
        raise InputError(
            f"{listing.path}: the comma in {quoted(sample)} may mark decimals or thousands; "
            "say which with --set plan.mounts_decimal_mark=comma or =point"
        )
    return mark if sample else None


def _placed(
    listing: Listing,
    roles: tuple[str, ...],
    given: _Given,
    network: Network,
    observer: Observer,
) -> Positions | None:
    """None if no system and no order of axes puts a mount near the streets."""
    points, is_known, telling = given.points, given.is_known, given.is_telling
    for crs, remark in _systems(listing, roles, given.crs, points[telling], network):
        is_own_frame = crs == NETWORK_METRES
        lat_first = not given.is_east_first and crs == LONLAT
        for is_swapped in (False,) if is_own_frame else (lat_first, not lat_first):
            xy_m = _in_metres(points[:, ::-1] if is_swapped else points, crs, network, listing)
            if not (listing.is_own or near_streets(xy_m[telling], network).any()):
                continue
            if remark:
                observer.warn(
                    f"{listing.path}: its positions are taken to be in {remark}, which puts them "
                    "on the streets; if they are in another system, name it in plan.mount_crs"
                )
            if is_swapped and given.is_east_first:
                observer.warn(
                    f"{listing.path}: its positions reach the streets only with their two "
                    "coordinates swapped, so the first is taken as north and the second as east"
                )
            if network.projection and not listing.is_own:
                is_known &= _is_no_placeholder(points, is_own_frame)
            xy_m[~is_known] = np.nan
            return Positions(xy_m, not is_own_frame, given.decimal_mark)
    return None


def _is_no_placeholder(points: FloatArray, is_own_frame: bool) -> BoolArray:
    is_same = points[:, 0] == points[:, 1]
    return np.asarray(~(is_same & np.isin(points[:, 0], (0,) if is_own_frame else (0, -1, -9999))))


def _systems(
    listing: Listing,
    roles: tuple[str, ...],
    named: str | None,
    points: FloatArray,
    network: Network,
) -> Iterator[tuple[str, str]]:
    """The coordinate systems to try, each with its name if taking it is worth a warning."""
    header = listing.header_of[roles[0]]
    unit = unit_m(header) if roles == _XY else None
    if named:
        yield named, ""
    if roles == _DEGREES or not (named or unit or guess_crs(points, network) is None):
        yield LONLAT, ""
    elif not named and unit in (None, 1):
        yield NETWORK_METRES, ""
        if network.projection and network.projection.definition.startswith(("+", "EPSG")):
            yield network.projection.definition, "the network's projection, without its offset"
            yield _WEB_MERCATOR, f"Web Mercator ({_WEB_MERCATOR})"


def _in_metres(points: FloatArray, crs: str, network: Network, listing: Listing) -> FloatArray:
    """A lamp at the other end of the world need not fit the network's projection."""
    if crs == NETWORK_METRES:
        return points.copy()
    if network.projection is None:
        return in_network_metres(points, crs, None, listing.path)  # which says what is lacking
    lonlat_deg = to_lonlat(points, crs, listing.path)
    near, xy_m = near_as_lonlat(lonlat_deg, network), np.full(points.shape, np.inf)
    xy_m[near] = in_network_metres(lonlat_deg[near], LONLAT, network.projection, listing.path)
    return xy_m


def _astray(
    listing: Listing, roles: tuple[str, ...], given: _Given, network: Network
) -> InputError:
    points, named = given.points[given.is_telling], given.crs
    systems = [crs for crs, _ in _systems(listing, roles, named, points, network)]
    lie, streets = extent_text(points), extent_text(network.bounds_m)
    advice = "name their coordinate system in plan.mount_crs"
    if network.projection is None:
        advice = "the network has no map projection, so they have to be in its metres"
    elif systems and (np.abs(np.median(points, axis=0)) <= 180).all():
        middles = np.median(points, axis=0), network.projection.to_lonlat(network.bounds_m).mean(0)
        lie, streets = (f"about {lon:.3f}, {lat:.3f}" for lon, lat in middles)
        advice = "they may be of another place, or have lost a minus sign"
    elif grids := fitting_grids(points, network):
        advice += f"; they would fit {' or '.join(grids)}"
    taken = f", taken as {quoted(named)}," if named else ""
    return InputError(
        f"{listing.path}: the mounts{taken} do not overlap the streets: they lie at {lie}, and "
        f"the streets at {streets}; {advice}"
    )
