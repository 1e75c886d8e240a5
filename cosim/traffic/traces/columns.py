"""Which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, quoted
from cosim.traffic.traces.reader import NO_POSITIONS

REQUIRED = ("time", "id", "x", "y")
_OTHER_NAMES = {
    "time": ("timestep_time", "timestep", "timestamp", "time_s", "t"),
    "id": ("vehicle", "veh_id", "track_id"),
    "x": ("x_m", "lon", "longitude", "lng"),
    "y": ("y_m", "lat", "latitude"),
    **dict.fromkeys(("z", "speed", "angle", "type", "lane", "edge"), ()),
}
_OUR_UNITS = re.compile(r"[(\[](m|s|m/s|deg|°)[)\]]$")


@dataclass(frozen=True)
class Columns:
    index_of: dict[str, int]  # by role: time, id, x, y and whichever others there are
    names_persons: bool  # SUMO names all columns after the first row, which was a person
    names_lonlat: bool


def _plain(header: str) -> str:
    return "_".join(re.split(r"[\s_.-]+", _OUR_UNITS.sub("", header.strip().lower()).strip()))


def match_columns(headers: Sequence[str], own_names: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role that is found, the columns with the best name for it."""
    plain, found = [_plain(header) for header in headers], {}
    # xml2csv gives vehicles and persons their own columns; SUMO itself has one set for both.
    prefix = next((p for p in ("vehicle", "person", "container") if f"{p}_id" in plain), "vehicle")
    for role, others in _OTHER_NAMES.items():
        names = (
            [_plain(own_names[role])] if role in own_names else [f"{prefix}_{role}", role, *others]
        )
        for name in names:
            if name in plain:
                found[role] = [index for index, header in enumerate(plain) if header == name]
                break
    return found


def find_columns(
    headers: Sequence[str], own_names: Mapping[str, str], place: Path | str
) -> Columns:
    found = match_columns(headers, own_names)
    listed = quoted(", ".join(headers), 200)
    for role, name in own_names.items():
        if role not in found:
            raise InputError(f"{place}: no column {quoted(name)} for {role}; there are {listed}")
    missing = [role for role in REQUIRED if role not in found]
    if len(headers) == 1 and "time" in found:
        raise InputError(f"{place}: the trace holds no vehicles, only times")
    if missing:
        example = ",".join(f"{role}=NAME" for role in missing)
        from_sumo = f", or {NO_POSITIONS}" if {"x", "y"} & set(missing) else ""
        raise InputError(
            f"{place}: no column for {', '.join(missing)} among {listed}; name them with "
            f"--columns {example}{from_sumo}"
        )
    for indices in found.values():
        if len(indices) > 1:
            raise InputError(f"{place}: two columns are named {quoted(headers[indices[0]])}")
    index_of = {role: indices[0] for role, indices in found.items()}
    if len({index_of[role] for role in REQUIRED}) < len(REQUIRED):
        raise InputError(f"{place}: time, id, x and y must be four different columns")
    return Columns(
        index_of,
        _plain(headers[index_of["id"]]).startswith(("person_", "container_")),
        _plain(headers[index_of["x"]]) in ("lon", "longitude", "lng"),
    )
