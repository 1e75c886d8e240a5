"""A drive test: where each reading was taken, of which server, and the loss that it shows."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim.calibration.servers import ServerFinder
from cosim.city.coordinates import NEAR_STREETS_M, near_streets
from cosim.city.network import Network
from cosim.city.records import cells
from cosim.city.records.columns import Column, RecordKind, listed
from cosim.city.records.positions import locate
from cosim.city.records.reading import Records, read_records
from cosim.city.records.selection import Selection
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.observer import Observer
from optimizer.arrays import BoolArray, FloatArray, IntArray

_OF_A_LEVEL = "mean avg average median measured rx received value"
READINGS = RecordKind(
    "reading",
    {
        "server": Column(
            "server rsu accesspoint ap sender transmitter basestation gateway",
            "id name number no",
        ),
        "rssi_dbm": Column(
            "rssi rss rxpower receivedpower rxlevel rxlev signalstrength signallevel signal dbm",
            _OF_A_LEVEL,
            "dbm db",
        ),
        "path_loss_db": Column("pathloss pl loss", _OF_A_LEVEL, "db"),
    },
    columns_option="--columns",
    crs_option="--crs",
)
_ROLE_OF = {"rssi": "rssi_dbm", "path_loss": "path_loss_db"}  # short names for --columns

_UNIT = re.compile(r"(?i)\s*dbm?$")
_NOT_HEARD = re.compile(r"(?i)[<>≤≥].*|[-+]?(inf|infinity|∞)|no signal|not heard|unheard|lost")
_WEAKEST_DBM, _STRONGEST_DBM, _MOST_LOSS_DB = -200.0, 30.0, 300.0
_NO_LEVEL_CODES = 99, 127, 255, 999, 9999, 2**31 - 1  # that drivers write for "not available"
_GAP_DB = 5.0  # Real levels have no gap of this size at their weak end.
_LEAST_PILE = 5  # rows with one value, before it can be a code for "not heard"
_PILE_FACTOR = 4  # times as many rows as in the decibel next to it


@dataclass(frozen=True)
class DriveTest:
    """The arrays have a row for each reading."""

    path: Path
    xy_m: FloatArray
    server: IntArray  # a row of `server_m`
    loss_db: FloatArray  # of a reading that was not heard: the loss at the floor, which it exceeds
    heard: BoolArray
    server_m: FloatArray  # (servers, 3)
    server_names: list[str]  # as the file calls them
    column: str  # "rssi_dbm" or "path_loss_db"
    floor_dbm: float | None  # None if it is unknown, because every reading was heard
    left_out: int


@without_cycle_search()
def read_drive_test(
    path: Path,
    lossless_dbm: float,
    network: Network,
    servers: ServerFinder,
    is_indoors: Callable[[FloatArray], BoolArray],
    observer: Observer,
    *,
    floor_dbm: float | None,
    columns: Mapping[str, str],
    crs: str | None,
) -> DriveTest:
    """`lossless_dbm` is the level that would be received over a path with no loss."""
    own_names = {_ROLE_OF.get(role, role): header for role, header in columns.items()}
    records = read_records(path, READINGS, observer, own_names=own_names, crs=crs)
    role = _level_role(records, floor_dbm)
    positions, kept = locate(records, network), Selection(records)
    kept.keep(positions.is_known, "with no position")
    near = near_streets(positions.xy_m[kept.rows], network)
    kept.keep(near, f"more than {NEAR_STREETS_M:g} m outside the map")
    kept.keep(~is_indoors(positions.xy_m[kept.rows]), "inside a building")
    names = np.array(
        [re.sub(r"^(\d+)[.,]0$", r"\1", n) for n in records.texts("server", range(len(records)))]
    )
    if "server" in records:
        kept.keep(np.array([bool(cells.text_of(n)) for n in names[kept.rows]]), "with no server")
    elif len(servers.keys.existing_servers) != 1:
        records.require("server")

    level_dbm = np.empty(len(records))
    level_dbm[kept.rows] = _levels_dbm(records, role, kept.rows.tolist(), lossless_dbm)
    floor_dbm, floor_heard = _floor(level_dbm[kept.rows], floor_dbm, records, role, lossless_dbm)
    heard = np.zeros(len(records), dtype=bool)
    heard[kept.rows] = floor_heard
    loss_db = lossless_dbm - np.where(heard, level_dbm, floor_dbm or 0)

    rows = kept.rows
    server_m = servers.find(names[rows].tolist(), positions.xy_m[rows], loss_db[rows])
    kept.keep(np.isin(names[rows], list(server_m)), "of servers that --servers does not name")
    kept.report()
    rows, number_of = kept.rows, {name: number for number, name in enumerate(server_m)}
    return DriveTest(
        path,
        positions.xy_m[rows],
        np.array([number_of[name] for name in names[rows].tolist()]),
        loss_db[rows],
        heard[rows],
        np.array(list(server_m.values())),
        [name or "0" for name in server_m],
        role,
        floor_dbm,
        len(records) - len(rows),
    )


def _level_role(records: Records, floor_dbm: float | None) -> str:
    """Of two columns, the one that the user names counts, or else the one that fits the floor."""
    roles = ["rssi_dbm", "path_loss_db"] if floor_dbm is not None else ["path_loss_db", "rssi_dbm"]
    for role in sorted(roles, key=lambda role: role not in records.own_names):
        if role in records:
            return role
    raise InputError(
        f"{records.table.where}: there is no column for rssi_dbm or path_loss_db among "
        f"{listed(records.table.headers)}; {READINGS.how_to_name(rssi_dbm='HEADER')}"
    )


def _levels_dbm(records: Records, role: str, rows: list[int], lossless_dbm: float) -> FloatArray:
    """NaN where a cell says that nothing was heard."""
    column, is_loss = records[role], role == "path_loss_db"
    mark = records.mark_of([column]) or "point"

    def parse(cell: Any) -> float:
        if _NOT_HEARD.fullmatch(text := cells.text_of(cell)):
            return math.nan
        value = cells.number(_UNIT.sub("", text) if isinstance(cell, str) else cell, mark)
        if is_loss:
            if value >= _MOST_LOSS_DB or value in (0, -1, -999, -9999):
                return math.nan
            if value < 0:
                raise ValueError(cell)
            return lossless_dbm - value
        if value <= _WEAKEST_DBM or value in _NO_LEVEL_CODES:
            return math.nan
        if value > _STRONGEST_DBM:
            raise ValueError(cell)
        return value

    wanted = "a positive loss in dB" if is_loss else "a level in dBm, such as -72"
    levels_dbm = np.array(records.parsed(column, rows, parse, f"{wanted}, or empty if not heard"))
    others = levels_dbm[(levels_dbm != 0) & ~np.isnan(levels_dbm)]
    if not is_loss and (levels_dbm == 0).any() and others.max(initial=-np.inf) < -2 * _GAP_DB:
        records.observer.warn(
            f"{records.path}: {(levels_dbm == 0).sum():,} readings are exactly 0 dBm, far above "
            "all others, so they count as not heard"
        )
        levels_dbm[levels_dbm == 0] = np.nan
    return levels_dbm


def _floor(
    level_dbm: FloatArray,
    given_dbm: float | None,
    records: Records,
    role: str,
    lossless_dbm: float,
) -> tuple[float | None, BoolArray]:
    """The floor, and which readings were heard. A floor that is not given is estimated."""
    path, warn = records.path, records.observer.warn

    def text(dbm: float) -> str:
        return f"{dbm:g} dBm" if role == "rssi_dbm" else f"a loss of {lossless_dbm - dbm:g} dB"

    heard = level_dbm > (-np.inf if given_dbm is None else given_dbm)
    if not heard.any():
        cause = "is empty" if given_dbm is None else f"has nothing above {text(given_dbm)}"
        raise InputError(
            f"{path}: no reading was heard, as the column {quoted(records[role].header)} {cause}"
        )
    weakest_dbm = float(level_dbm[heard].min())
    if given_dbm is not None:
        if (~heard).sum() >= _LEAST_PILE and weakest_dbm > given_dbm + _GAP_DB:
            warn(
                f"{path}: the weakest reading that was heard is {text(weakest_dbm)}, far above "
                f"--floor-dbm {given_dbm:g}. The floor is the weakest level that the receiver "
                "hears, and not the code for a missing reading; a floor that is too low makes the "
                f"laws too steep. Try --floor-dbm {weakest_dbm:g}"
            )
        return given_dbm, heard

    floor_dbm, code = weakest_dbm, ""
    pile, above = level_dbm == weakest_dbm, level_dbm[level_dbm > weakest_dbm]
    if pile.sum() >= _LEAST_PILE and len(above):
        has_gap = above.min() - weakest_dbm >= _GAP_DB
        if has_gap or pile.sum() > _PILE_FACTOR * (above < above.min() + 1).sum() + _LEAST_PILE:
            heard, code = heard & ~pile, f" (among them {pile.sum():,} at {text(weakest_dbm)})"
            floor_dbm = float(above.min()) if has_gap else weakest_dbm
    if heard.all():
        return None, heard
    warn(
        f"{path}: {(~heard).sum():,} readings count as not heard{code}. The receiver's floor is "
        f"taken as {text(floor_dbm)}, from the weakest readings; to set it, pass --floor-dbm"
    )
    return floor_dbm, heard
