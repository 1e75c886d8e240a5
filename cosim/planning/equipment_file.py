"""Reads a list of servers and panels: a plan.csv, also after it was edited in a spreadsheet.

A row may give its position in up to three ways: in metres, as lon/lat, and as a mount's name. All
that it gives must agree, within their rounding. Rounded values are then restored to those of the
mount, so that a spreadsheet's number format does not change the result.
"""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.coordinates import extent_text, near_as_lonlat, near_streets
from cosim.city.mounts.mount_list import check_outdoors
from cosim.city.projection import mapped_bearings_deg
from cosim.city.readers.extract import M_PER_DEG
from cosim.city.readers.opening import plain_name
from cosim.city.records import cells, columns
from cosim.city.records.columns import Column, RecordKind
from cosim.city.records.reading import Records, read_records
from cosim.config.plan_keys import MOST_EXISTING
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.given import Item, Kind
from cosim.planning.keys import existing_of
from cosim.planning.prices import SAME_SPOT_M
from cosim.storage.outputs import OutputFolder
from cosim.storage.staging import check_not_inputs
from optimizer.arrays import BoolArray, FloatArray, IntArray

EQUIPMENT = RecordKind(
    "item",
    {
        "kind": Column("kind type"),
        "number": Column("number no nr"),
        "height": columns.HEIGHT,
        "bearing": columns.BEARING,
        "true_bearing": columns.TRUE_BEARING,
        "tilt": Column("tilt", units="deg degree degrees"),
        "server": Column("server"),
        "existing": Column("existing"),
        "name": Column("name", "mount"),
        "channel": Column("channel"),
    },
)

_KINDS: dict[str, Kind] = {"server": "server", "panel": "panel", "ris": "panel"}
# A spreadsheet writes TRUE and FALSE in its own language.
_TRUE = "true yes y x 1 1.0 existing wahr vrai verdadero vero verdadeiro waar tosi sant prawda"
_FALSE = "false no n 0 0.0 new falsch faux falso onwaar epätosi falskt fałsz"
_FLAGS = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(["", *_FALSE.split()], False)
_MOST_DECIMALS = 9
_AGREEMENT_M = 0.1  # between metres and lon/lat, beyond their rounding
_AGREEMENT_DEG = 0.1  # between the two bearings, beyond their rounding
_PROJECTED_M = 0.002  # Converted positions are rounded to a millimetre.
_EXACT = 1e-6  # of a metre or a degree of angle
_COARSE_M = 3.0  # A position that is rounded more than this may fit several mounts.
_HIGHEST_M = 1000


class _Form(NamedTuple):
    """One way of giving the positions."""

    label: str
    xy_m: FloatArray  # (rows, 2); NaN where it is not given
    error_m: FloatArray  # (rows, 2), the most by which rounding may have moved x and y

    def is_given(self, row: int) -> bool:
        return not math.isnan(self.xy_m[row, 0])

    def fits(self, row: int, xy_m: FloatArray, slack_m: float | FloatArray) -> BoolArray:
        apart_m = np.abs(xy_m - self.xy_m[row])
        return np.asarray((apart_m <= self.error_m[row] + slack_m).all(axis=-1))


def read_equipment(path: Path, scenario: Scenario, city: City, observer: Observer) -> list[Item]:
    """The servers and then the panels, each in the order of their numbers."""
    records = read_records(path, EQUIPMENT, observer)
    if len(records) > 2 * MOST_EXISTING:
        raise _too_many(path)
    items = _Reader(records, scenario, city).items()
    places = [f"{path}, {records.place_of(row)}" for row in range(len(items))]
    check_outdoors(np.array([item.position_m for item in items]), places, city.buildings)
    _warn_of_shared_spots(records, items)
    if "existing" not in records:
        _warn_of_missing(path, items, scenario, observer)
    return _in_order(records, items)


def check_not_replaced(path: Path, folder: OutputFolder | None) -> None:
    """The file may be the plan.csv of the folder that is about to be written."""
    if folder is not None:
        check_not_inputs([folder.path / "plan.csv"], [path])


def _too_many(path: Path) -> InputError:
    return InputError(f"{path}: the limit is {MOST_EXISTING:,} servers and as many panels")


def _rounding(values: FloatArray) -> FloatArray:
    """For each row of (rows, n), half of the last decimal place that its values were written with.

    A value may end in zeros by chance, so a row counts as at least as precise as the usual row.
    """
    decimals = np.full(len(values), _MOST_DECIMALS)
    for count in reversed(range(_MOST_DECIMALS)):
        decimals[(np.abs(values - values.round(count)) < 1e-11).all(axis=1)] = count
    given = decimals[~np.isnan(values[:, 0])]
    usual = np.sort(given)[len(given) // 2] if len(given) else 0
    return np.asarray(0.5 / 10.0 ** np.maximum(decimals, usual))


def _name_key(name: str) -> str:
    """A spreadsheet reads 0042 as the number 42."""
    return name.casefold().removesuffix(".0").lstrip("0") or name


class _Reader:
    """Its spots are the mounts, and after them the places of the scenario's existing equipment."""

    def __init__(self, records: Records, scenario: Scenario, city: City) -> None:
        self._records, self._scenario, self._city = records, scenario, city
        self._rows = rows = range(len(records))
        numeric = "x", "y", "lon", "lat", "height", "bearing", "true_bearing", "tilt"
        records.decimal_mark = records.mark_of(records[role] for role in numeric if role in records)
        self._kinds = records.parsed(records.require("kind"), rows, _kind, "server or panel")
        self._forms, self._names = list(self._read_forms()), records.texts("name", rows)

        mounts, old = city.mounts, existing_of(scenario)
        self._spot_m = np.vstack([mounts.position_m, old.path_end_m])
        no_bearings = np.full(old.server_count, np.nan)
        self._spot_deg = np.concatenate([mounts.bearing_deg, no_bearings, old.panels.bearing_deg])
        self._spot_names = [*map(plain_name, mounts.names), *[""] * old.path_count]
        self._named: dict[str, list[int]] = {}
        for mount, name in enumerate(self._spot_names):
            if name:
                self._named.setdefault(_name_key(name), []).append(mount)

        self._height_m = np.full(len(rows), np.nan)
        if "height" in records:
            self._height_m = records.lengths_m(records["height"], rows, _HIGHEST_M)[0]
        self._height_error_m = _rounding(self._height_m[:, None])
        self._bearing_deg, self._true_deg = map(self._bearings, ("bearing", "true_bearing"))
        self._bearing_error, self._true_error = (
            _rounding(each[:, None]) for each in (self._bearing_deg, self._true_deg)
        )

    def items(self) -> list[Item]:
        records, keys = self._records, self._scenario.plan
        tilt_deg = np.zeros(len(records))
        if "tilt" in records:
            tilt_deg = np.nan_to_num(records.numbers(records["tilt"], self._rows, -90, 90))
        flags = []
        if "existing" in records:
            flags = records.parsed(records["existing"], self._rows, _flag, "True or False")
        old = {
            "server": {tuple(row[:3]) for row in keys.existing_servers},
            "panel": {tuple(row[:3]) for row in keys.existing_panels},
        }
        items, channels = [], self._channels()
        for row, kind in enumerate(self._kinds):
            (x_m, y_m), spots = self._place(row)
            height_m, spots = self._height(row, spots)
            item = Item(kind, x_m, y_m, height_m, name=self._names[row])
            item = item._replace(existing=flags[row] if flags else item.position_m in old[kind])
            if kind == "panel":
                bearing_deg = self._bearing(row, item, spots)
                items.append(item._replace(bearing_deg=bearing_deg, tilt_deg=float(tilt_deg[row])))
            else:
                items.append(item._replace(channel=channels[row]))
        return items

    def _channels(self) -> list[int | None]:
        if self._scenario.plan.task_rate_per_s is None:
            return [None for _ in self._rows]
        channels, count = _whole_numbers(self._records, "channel"), self._scenario.radio.channels
        for row, channel in enumerate(channels):
            if self._kinds[row] == "server" and (channel or 0) >= count:
                raise self._records.fault(
                    row,
                    f"there is no channel {channel}; radio.channels is {count}, and they are "
                    "numbered from 0",
                )
        return channels

    def _read_forms(self) -> Iterator[_Form]:
        records, network = self._records, self._city.network
        if (metres := self._pair("x", "y")) is not None:
            label, points = metres
            unit_m = columns.POSITION_COLUMNS["x"].unit_m(records["x"].header) or 1
            yield _Form(label, points * unit_m, _rounding(points)[:, None].repeat(2, 1) * unit_m)
            self._check_near(label, points, near_streets(np.nan_to_num(points * unit_m), network))
        if (degrees := self._pair("lon", "lat")) is None:
            return
        label, points = degrees
        if network.projection is None:
            raise InputError(
                f"{records.path}: the network has no map projection, so {label} cannot be used; "
                "remove them, and give x_m and y_m in the network's metres"
            )
        self._check_near(label, points, near_as_lonlat(points, network))
        is_given, xy_m = ~np.isnan(points[:, 0]), np.full(points.shape, np.nan)
        xy_m[is_given] = network.projection.to_metres(points[is_given])
        # How far a degree east and a degree north lead along the network's x and y.
        compass = network.projection.compass_at(*network.bounds_m.mean(axis=0))
        ground_m = M_PER_DEG * np.array([math.cos(math.radians(points[is_given, 1].mean())), 1])
        yield _Form(label, xy_m, 1.01 * _rounding(points)[:, None] * (ground_m @ np.abs(compass)))

    def _pair(self, *roles: str) -> tuple[str, FloatArray] | None:
        """None if no row gives these two coordinates."""
        records = self._records
        if not any(role in records for role in roles):
            return None
        fields = [records.require(role) for role in roles]
        parse = partial(cells.coordinate, decimal_mark=records.decimal_mark or "point")
        points = np.column_stack([records.parsed(f, self._rows, parse, "a number") for f in fields])
        label, is_empty = " and ".join(field.header for field in fields), np.isnan(points)
        for row in np.flatnonzero(is_empty[:, 0] != is_empty[:, 1]).tolist():
            raise records.fault(row, f"only one of {label} is given; give both, or neither")
        return None if is_empty.all() else (label, points)

    def _check_near(self, label: str, points: FloatArray, is_near: BoolArray) -> None:
        streets = extent_text(self._city.network.bounds_m)
        for row in np.flatnonzero(~np.isnan(points[:, 0]) & ~is_near).tolist():
            first, second = points[row].tolist()
            raise self._records.fault(
                row,
                f"{label} are {first:.10g} and {second:.10g}, which is far from the streets; those "
                f"are at {streets} in the network's metres",
            )

    def _place(self, row: int) -> tuple[list[float], IntArray]:
        """Its x and y, and the spots that are there."""
        forms = sorted((f for f in self._forms if f.is_given(row)), key=lambda f: f.error_m[row, 1])
        if len(forms) == 2:
            best, other = forms
            if not other.fits(row, best.xy_m[row], best.error_m[row] + _AGREEMENT_M):
                apart_m = math.dist(best.xy_m[row], other.xy_m[row])
                first, second = (form.label for form in self._forms)
                raise self._records.fault(
                    row,
                    f"the position in {first} and that in {second} are {apart_m:,.1f} m apart; "
                    "empty the two cells that are out of date",
                )
        spots = self._named_spots(row, forms)
        if not len(spots):
            spots = np.arange(len(self._spot_m))
            for form in forms:
                spots = spots[form.fits(row, self._spot_m[spots, :2], _PROJECTED_M)]
            self._check_unknown_name(row, forms, spots)
            if (error_m := forms[0].error_m[row].max()) > _COARSE_M:
                self._records.observer.warn(
                    f"{self._records.path}: {forms[0].label} are rounded to about "
                    f"{2 * error_m:,.0f} m, so the nearest mount within that distance is used, if "
                    "there is one; give at least five decimals"
                )
        if not len(spots):
            return forms[0].xy_m[row].round(6).tolist(), spots
        xy_m = self._spot_m[spots, :2]
        nearest = np.hypot(*(xy_m - forms[0].xy_m[row]).T).argmin() if forms else 0
        return xy_m[nearest].tolist(), spots[(xy_m == xy_m[nearest]).all(axis=1)]

    def _named_spots(self, row: int, forms: list[_Form]) -> IntArray:
        """The mounts that have the row's name and fit its position. None if no mount has it."""
        name = self._names[row]
        alike = self._named.get(_name_key(name), [])
        spots = np.array([m for m in alike if self._spot_names[m] == name] or alike, np.int64)
        if not len(spots):
            return spots
        if not forms and (count := len(np.unique(self._spot_m[spots, :2], axis=0))) > 1:
            raise self._records.fault(
                row, f"{count:,} mounts are named {quoted(name)}; give the position too"
            )
        for form in forms:
            xy_m = self._spot_m[spots, :2]
            spots = spots[form.fits(row, xy_m, SAME_SPOT_M)]
            if not len(spots):
                apart_m = np.hypot(*(xy_m - form.xy_m[row]).T).min()
                raise self._records.fault(
                    row,
                    f"the position in {form.label} is {apart_m:,.1f} m from the mount "
                    f"{quoted(name)}; empty either the name or the position, whichever is out of "
                    "date",
                )
        return spots

    def _check_unknown_name(self, row: int, forms: list[_Form], spots: IntArray) -> None:
        """A name that no mount has is the user's own name for a new site."""
        name, fault = self._names[row], partial(self._records.fault, row)
        if not forms and name:
            raise fault(f"no mount is named {quoted(name)}, and the row has no other position")
        if not forms:
            raise fault("it has no position; give x_m and y_m, lon_deg and lat_deg, or a name")
        there = [self._spot_names[spot] for spot in spots.tolist()]
        if name and there and all(there):
            raise fault(
                f"no mount is named {quoted(name)}, and the mount at this position is named "
                f"{quoted(there[0])}; correct the name, or empty it"
            )

    def _height(self, row: int, spots: IntArray) -> tuple[float, IntArray]:
        """Its height, and those of the spots that have this height."""
        records, height_m = self._records, float(self._height_m[row])
        heights_m = self._spot_m[spots, 2]
        if math.isnan(height_m):
            if "height" in records and cells.text_of(cell := records["height"].cells[row]):
                raise records.fault(row, f"height must be a number, but is {quoted(cell)}")
            if len(np.unique(heights_m)) > 1:
                raise records.fault(row, "its mount has several heights; give one in height_m")
            if len(spots):
                return float(heights_m[0]), spots
            height_m = self._scenario.plan.mount_height_m
            records.observer.warn(
                f"{records.path}: items with no height and no mount are put at "
                f"plan.mount_height_m, which is {height_m:g} m"
            )
        if not height_m:
            raise records.fault(row, "height must be above 0 m")
        apart_m = np.abs(heights_m - height_m)
        if apart_m.min(initial=np.inf) <= self._height_error_m[row] + _EXACT:
            height_m = float(heights_m[apart_m.argmin()])
        elif len(spots):
            records.observer.warn(
                f"{records.path}, {records.place_of(row)}: the height of {height_m:g} m is used, "
                f"but the mount there is at {heights_m[apart_m.argmin()]:g} m"
            )
        return height_m, spots[heights_m == height_m]

    def _bearings(self, role: str) -> FloatArray:
        records = self._records
        if role not in records:
            return np.full(len(records), np.nan)
        parse = partial(cells.bearing_deg, decimal_mark=records.decimal_mark or "point")
        wanted = "a number from -360 to 360, or a direction such as NE"
        return np.array(records.parsed(records[role], self._rows, parse, wanted))

    def _bearing(self, row: int, item: Item, spots: IntArray) -> float:
        """From the network's +y."""
        records, projection = self._records, self._city.network.projection
        bearing_deg, error_deg = float(self._bearing_deg[row]), self._bearing_error[row]
        if not math.isnan(true_deg := self._true_deg[row]):
            compass = projection.compass_at(*item.xy_m) if projection else np.eye(2)
            turned_deg = float(mapped_bearings_deg(np.array([true_deg]), compass)[0])
            if math.isnan(bearing_deg):
                bearing_deg, error_deg = round(turned_deg, 1), self._true_error[row] + 0.05
            apart_deg = _apart_deg(np.array(bearing_deg), turned_deg)
            if apart_deg > error_deg + self._true_error[row] + _AGREEMENT_DEG:
                raise records.fault(
                    row,
                    f"{records['bearing'].header} and {records['true_bearing'].header} point "
                    f"{apart_deg:.1f}° apart; empty the one that is out of date",
                )
        fixed_deg = np.unique(self._spot_deg[spots][~np.isnan(self._spot_deg[spots])])
        if math.isnan(bearing_deg):
            if len(fixed_deg) != 1:
                raise records.fault(row, "a panel needs a bearing_deg or a true_bearing_deg")
            return float(fixed_deg[0])
        apart = _apart_deg(fixed_deg, bearing_deg)
        if apart.min(initial=np.inf) <= error_deg + _EXACT:
            return float(fixed_deg[apart.argmin()])
        return bearing_deg % 360


def _apart_deg(first_deg: FloatArray, second_deg: float) -> FloatArray:
    return np.asarray(np.abs((first_deg - second_deg + 180) % 360 - 180))


def _kind(cell: Any) -> Kind:
    if (word := cells.text_of(cell).lower()) not in _KINDS:
        raise ValueError(cell)
    return _KINDS[word]


def _flag(cell: Any) -> bool:
    if (word := cells.text_of(cell).lower()) not in _FLAGS:
        raise ValueError(cell)
    return _FLAGS[word]


def _whole_numbers(records: Records, role: str) -> list[int | None]:
    """None for an empty cell."""
    if role not in records:
        return [None] * len(records)
    mark = records.mark_of([records[role]]) or "point"

    def parse(cell: Any) -> int | None:
        if math.isnan(value := cells.number(cell, mark)):
            return None
        if value < 0 or value != int(value):
            raise ValueError(cell)
        return int(value)

    return records.parsed(records[role], range(len(records)), parse, "a whole number from 0")


def _in_order(records: Records, items: list[Item]) -> list[Item]:
    """Rows may have been sorted, removed or added. Each panel stays with its server."""
    numbers, fed = _whole_numbers(records, "number"), _whole_numbers(records, "server")
    rows = sorted(range(len(items)), key=lambda row: (numbers[row] is None, numbers[row] or 0))
    servers = [row for row in rows if items[row].kind == "server"]
    panels = [row for row in rows if items[row].kind == "panel"]
    if not servers:
        raise InputError(f"{records.path}: the file lists no server")
    if max(len(servers), len(panels)) > MOST_EXISTING:
        raise _too_many(records.path)
    with_number: dict[int | None, list[int]] = {}
    for server, row in enumerate(servers):
        with_number.setdefault(numbers[row] if "number" in records else server, []).append(server)

    def server_of(row: int) -> int:
        if (number := fed[row]) is None:
            if len(servers) > 1:
                raise records.fault(row, "a panel needs its server's number, in the column server")
            return 0
        if not (found := with_number.get(number)):
            raise records.fault(
                row,
                f"this panel reflects to server {number}, but no server has that number; remove "
                "the panel, or give it another server",
            )
        if len(found) > 1:
            first, second = (records.place_of(servers[each]) for each in found[:2])
            raise records.fault(
                row,
                f"this panel reflects to server {number}, but {first} and {second} both have that "
                "number; give each server its own",
            )
        return found[0]

    ordered = [items[row] for row in servers]
    return ordered + [items[row]._replace(server=server_of(row)) for row in panels]


def _warn_of_shared_spots(records: Records, items: list[Item]) -> None:
    first: dict[tuple[float, float], int] = {}
    shared = [
        (first[item.xy_m], row)
        for row, item in enumerate(items)
        if first.setdefault(item.xy_m, row) != row and not item.existing
    ]
    if shared:
        one, other = map(records.place_of, shared[0])
        more = f" (and so are {len(shared) - 1:,} more pairs)" if len(shared) > 1 else ""
        records.observer.warn(
            f"{records.path}: the items of {one} and {other} are on the same spot{more}; each is "
            "counted and paid for"
        )


def _warn_of_missing(path: Path, items: list[Item], scenario: Scenario, observer: Observer) -> None:
    if (missing := existing_of(scenario).path_count - sum(item.existing for item in items)) > 0:
        observer.warn(
            f"{path} is taken as all of the equipment, so the scenario's existing servers and "
            f"panels that it does not list are left out ({missing:,}); add a row for each to keep "
            "them"
        )
