"""Which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.delimited import NO_COLUMN
from cosim.errors import InputError, quoted
from cosim.traffic.traces.reader import NO_POSITIONS
from cosim.units import METRES_IN, SECONDS_IN, words_of

REQUIRED = ("time", "id", "x", "y")
_LONGITUDE, _LATITUDE = ("lon", "longitude", "lng", "long"), ("lat", "latitude")
_OTHER_NAMES = {
    "time": ("timestep_time", "timestep", "timestamp", "time_s", "t", "datetime", "date_time"),
    "id": ("vehicle", "veh_id", "track_id"),
    "x": ("x_m", *_LONGITUDE),
    "y": ("y_m", *_LATITUDE),
    "type": ("agent_type", "object_type", "vehicle_class", "vclass", "class"),
    **dict.fromkeys(("z", "speed", "angle", "lane", "edge", "date"), ()),
}
_POSITION_UNITS = (*METRES_IN, "deg")
_UNITS_OF = {"time": tuple(SECONDS_IN), **dict.fromkeys("xyz", _POSITION_UNITS)}
_MAY_REPEAT = ("date", *_OTHER_NAMES["type"])  # as in joined tables; the first is read
_GEOMETRY = ("geometry", "geom", "the_geom", "wkt")
_OUR_UNITS = re.compile(r"[(\[](m|s|m/s|deg|°)[)\]]$")
_POSITION = re.compile(r" *[1-9][0-9]{0,5} *")
_LISTED_CHARACTERS = 200  # of the headers, in a message of one line


@dataclass(frozen=True)
class Columns:
    index_of: dict[str, int]  # by role: time, id, x, y and whichever others there are
    header_of: dict[str, str]

    @property
    def names_persons(self) -> bool:
        """SUMO names all columns after the first row, which was a person."""
        return _plain(self.header_of["id"]).startswith(("person_", "container_"))

    @property
    def names_lonlat(self) -> bool:
        return _names_one_of(self.header_of["x"], _LONGITUDE)

    @property
    def from_sumo(self) -> bool:
        return _plain(self.header_of["time"]) == "timestep_time"

    @property
    def has_points(self) -> bool:
        """One column holds both x and y, as POINT(x y)."""
        return self.index_of["x"] == self.index_of["y"]


def _plain(header: str) -> str:
    return "_".join(re.split(r"[\s_.-]+", _OUR_UNITS.sub("", header.strip().lower()).strip()))


def _names_one_of(header: str, names: Sequence[str]) -> bool:
    return any(word in names for word in words_of(header))


def positions_in(own_names: Mapping[str, str]) -> dict[str, int]:
    """The index of each column that a user gave by its position from 1."""
    return {role: int(name) - 1 for role, name in own_names.items() if _POSITION.fullmatch(name)}


def match_columns(headers: Sequence[str], own_names: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role that a header names, the columns with the best name for it."""
    plain, found = [_plain(header) for header in headers], {}
    # xml2csv gives vehicles and persons their own columns; SUMO itself has one set for both.
    prefix = next((p for p in ("vehicle", "person", "container") if f"{p}_id" in plain), "vehicle")
    split = [("_".join(words[:-1]), "".join(words[-1:])) for words in map(words_of, headers)]
    for role, others in _OTHER_NAMES.items():
        own = own_names.get(role)
        names = [f"{prefix}_{role}", role, *others] if own is None else [_plain(own)]
        if name := next((name for name in names if name in plain), None):
            found[role] = [index for index, header in enumerate(plain) if header == name]
            if own in headers:  # Its letter case or its unit may be what sets it apart.
                found[role] = [index for index in found[role] if headers[index] == own]
        elif own is None:
            units = _UNITS_OF.get(role, ())
            if fitting := [i for i, (a, unit) in enumerate(split) if a in names and unit in units]:
                found[role] = fitting[:1]
    if not {"x", "y"} & {*found, *own_names}:
        for index in [index for index, name in enumerate(plain) if name in _GEOMETRY][:1]:
            found["x"] = found["y"] = [index]
    return found


def find_columns(
    headers: Sequence[str], own_names: Mapping[str, str], place: Path | str
) -> Columns:
    """A table without a header line has "" for each header."""
    found = match_columns(headers, own_names)
    listed = quoted(", ".join(headers), _LISTED_CHARACTERS) if any(headers) else len(headers)
    numbered = positions_in(own_names)
    # Numbers are headers only where all of them are, as in a table whose columns are 0, 1, 2, ...
    if not set(numbered) <= set(found):
        found = {role: indices for role, indices in found.items() if role not in numbered}
        found |= {role: [i] for role, i in numbered.items() if i < len(headers)}
    for role, name in own_names.items():
        if role not in found and (role, name) != ("date", NO_COLUMN):
            raise InputError(f"{place}: no column {quoted(name)} for {role}; there are {listed}")
    if "id" not in own_names:
        _refuse_wide(headers, place)
    if len(headers) == 1 and "time" in found:
        raise InputError(f"{place}: the trace holds no vehicles, only times")
    if missing := [role for role in REQUIRED if role not in found]:
        example = ",".join(f"{role}=NAME" for role in missing)
        from_sumo = f", or {NO_POSITIONS}" if {"x", "y"} & set(missing) else ""
        raise InputError(
            f"{place}: no column for {', '.join(missing)} among {listed}; name them with "
            f"--columns {example}{from_sumo}"
        )
    for indices in found.values():
        if len(indices) > 1 and _plain(headers[indices[0]]) not in _MAY_REPEAT:
            raise InputError(f"{place}: two columns are named {quoted(headers[indices[0]])}")
    index_of = {role: indices[0] for role, indices in found.items()}
    if index_of.get("date") == index_of["time"]:
        del index_of["date"]
    columns = Columns(index_of, {role: headers[index] for role, index in index_of.items()})
    if len({index_of[role] for role in REQUIRED}) < len(REQUIRED) - columns.has_points:
        raise InputError(f"{place}: time, id, x and y must be four different columns")
    x, y = columns.header_of["x"], columns.header_of["y"]
    if not columns.has_points and _names_one_of(x, _LATITUDE) and _names_one_of(y, _LONGITUDE):
        raise InputError(f"{place}: x is the longitude and y the latitude; swap them in --columns")
    return columns


def _refuse_wide(headers: Sequence[str], place: Path | str) -> None:
    """Only its first vehicle of each step would be read."""
    stems = [re.sub(r"_?\d+", "", _plain(header)).strip("_") for header in headers]
    found = match_columns(stems, {})
    repeated = {role: found[role] for role in ("id", "x", "y") if len(found.get(role, ())) > 1}
    # Beside a single id, a second x and y are another point of the same vehicle.
    if {"x", "y"} <= set(repeated) and len(found.get("id", ())) != 1:
        second = ", ".join(headers[indices[1]] for indices in repeated.values())
        raise InputError(
            f"{place}: the columns repeat ({quoted(second)}), as in a wide table with several "
            "vehicles in a row; rewrite it with a row for each vehicle and time, or choose one "
            "group with --columns id=NAME,x=NAME,y=NAME"
        )
