"""A table of hourly traffic counts, and the roads that they were taken on."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from cosim.city.network import Network
from cosim.city.records import cells, columns
from cosim.city.records.columns import Column, RecordKind, letters_of, match_columns
from cosim.city.records.positions import bearings_deg, locate
from cosim.city.records.reading import Records, read_records
from cosim.city.records.selection import Selection
from cosim.errors import InputError, quoted
from cosim.observer import Observer

_RATE = "vehicles_per_hour"
COUNTS = RecordKind(
    "count",
    {
        _RATE: Column(
            "vehiclesperhour vph vehicles veh volume vol flow count counts traffic kfz anzahl "
            "verkehrsstarke debit intensidad intensiteit 교통량 交通量 流量",
            around="hourly peak peakhour am pm total all motor vehicle vehicles traffic avg mean",
            units="h hr hour perh perhr perhour anhour vph vehh vehhr vehiclesh kfzh prostunde",
        ),
        "hour": Column(
            "hour hr hourofday stunde heure hora uur time timeofday uhrzeit period interval "
            "timestamp datetime",
            around="start starting begin beginning from local",
        ),
        "bearing": replace(
            columns.BEARING,
            names=f"{columns.BEARING.names} heading direction dir richtung",
            around="travel of traffic fahrt",
        ),
        "true_bearing": columns.TRUE_BEARING,
        "name": Column("name ref id station site detector counter countpoint", "id name no number"),
    },
    columns_option="--count-columns",
    crs_option="--count-crs",
)
_MAX_COUNTS = 20_000  # on the map, over all hours
MATCH_M = 30.0  # from a count to the nearest lane of its road
_MATCH_DEG = 60.0  # A count "northbound" may be on a street that runs north-east and bends.
_M_PER_DEG = 0.2  # the cost of a wrong direction, against that of distance
_MEDIAN_M = 40.0  # the widest space between the two carriageways of one road
_MOST_VEHICLES_PER_HOUR = 30_000  # No road carries more.
LANE_VEHICLES_PER_HOUR = 2400  # the most that one lane carries
_NOT_HOURLY = re.compile(r"aa[dw]+t|^a[dw]+t|dtv|daily|day$|24h|protag|tmja|\d+min")
_CLOCK = re.compile(
    r"(?:\d+[-/.]\d+[-/.]\d+,?[ t])?(\d\d?)(?:[:.h]?(\d\d)(?::00(?:\.0+)?)?|[.,]0)? ?(am|pm|h|uhr)?"
    r"(?:z|(?<=:\d\d)[-+]\d\d:?\d\d)?"
)
_WITH_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")


@dataclass(frozen=True)
class Count:
    name: str
    place: str  # in its file, such as "line 3"
    hour: int | None  # at which it starts; None if the table names no hours
    vehicles_per_hour: float
    edges: tuple[str, ...]  # one for each direction that it covers; none if it matches no road
    street: str = ""
    lanes: int = 0

    @property
    def label(self) -> str:
        return f"{quoted(self.name)} ({self.place})" if self.name else self.place


def read_counts(
    path: Path, own_names: Mapping[str, str], crs: str | None, observer: Observer
) -> Records:
    """The table, before there is a network to put it on."""
    records = read_records(path, COUNTS, observer, own_names=own_names, crs=crs)
    headers = records.table.headers
    used = [records[_RATE].header] if _RATE in records else headers
    for header in (each for each in used if _NOT_HOURLY.search(letters_of(each))):
        raise InputError(
            f"{records.table.where}: the column {quoted(header)} does not seem to hold vehicles "
            f"per hour; convert its numbers, and name the new column {_RATE}"
        )
    records.require(_RATE)
    for index in match_columns(headers, COUNTS, own_names)[_RATE][1:2]:
        observer.warn(
            f"{path}: the counts are those of {quoted(records[_RATE].header)}. To use "
            f"{quoted(headers[index])} instead, {COUNTS.how_to_name(**{_RATE: headers[index]})}"
        )
    return records


def matched_counts(records: Records, network: Network, net_file: Path) -> list[Count]:
    """One for each road, direction and hour, and one for each row that matches no road."""
    positions, kept = locate(records, network), Selection(records)
    kept.keep(positions.is_known, "with no position")
    rates = np.full(len(records), np.nan)
    rates[kept.rows] = _rates(records, kept.rows.tolist())
    kept.keep(~np.isnan(rates[kept.rows]), "with no number of vehicles")
    kept.report()
    rows = kept.rows.tolist()
    hours: list[int | None] = [None] * len(rows)
    if "hour" in records:
        wanted = "the start of a whole hour from 0 to 23, such as 8, 08:00 or 08:00-09:00"
        hours = records.parsed(records["hour"], rows, hour_of, wanted)
    bearings = bearings_deg(records, rows, positions, network).tolist()
    roads, counts = _Roads(net_file), []
    for row, name, hour, bearing in zip(
        rows, records.texts("name", rows), hours, bearings, strict=True
    ):
        x_m, y_m = positions.xy_m[row].tolist()
        edges = roads.at(x_m, y_m, bearing)
        counts.append(
            Count(
                name,
                records.place_of(row),
                hour,
                float(rates[row]),
                tuple(sorted(edge.getID() for edge in edges)),
                edges[0].getName() if edges else "",
                sum(edge.getLaneNumber() for edge in edges),
            )
        )
    if not any(count.edges for count in counts):
        raise InputError(
            f"{records.path}: no count matches a road of the map. A count must be within "
            f"{MATCH_M:g} m of a road, and its bearing must be the direction of travel"
        )
    counts = _for_every_hour(_averaged(counts, records))
    if sum(bool(count.edges) for count in counts) > _MAX_COUNTS:
        raise InputError(
            f"{records.path}: more than the limit of {_MAX_COUNTS:,} hourly counts are on "
            "the map; keep fewer hours, or cut the map with --bbox"
        )
    return counts


def _rates(records: Records, rows: Sequence[int]) -> list[float]:
    """Counts are usually whole numbers, so 1,200 and 1.200 are both above a thousand."""
    column = records[_RATE]
    texts = (cells.text_of(cell) for cell in column.cells if isinstance(cell, str))
    marked = [text for text in texts if "." in text or "," in text]
    if marked and all(map(_WITH_THOUSANDS.fullmatch, marked)):
        mark = "point" if "," in marked[0] else "comma"
        if records.decimal_mark not in (None, mark):
            records.observer.warn(
                f"{records.path}: {quoted(marked[0])} is read as {re.sub('[.,]', '', marked[0])} "
                "vehicles per hour, with a separator of thousands"
            )
        records = replace(records, decimal_mark=mark)
    return list(records.numbers(column, rows, 0, _MOST_VEHICLES_PER_HOUR, lenient=True))


def hour_of(cell: Any) -> int | None:
    """Of 8, "08:00", "8 AM", "07-08" or a date with a time. None for an empty cell."""
    if not (text := cells.text_of(cell).lower()):
        return None
    ends = re.split(r" ?(?:[-–]|to) ?", text)
    if len(ends) != 2 or not all(map(_CLOCK.fullmatch, ends)):
        ends = [text]
    hours: list[int] = []
    for end in ends:
        found = _CLOCK.fullmatch(end)
        if not found or int(found[2] or 0) not in (0, 59 if hours else 0):
            raise ValueError(text)
        hour = int(found[1]) + bool(int(found[2] or 0))
        hours.append(hour % 12 + 12 * (found[3] == "pm") if found[3] in ("am", "pm") else hour)
    if len(hours) == 2 and text.endswith("m") and not ends[0].endswith("m"):  # as in "4-5 pm"
        hours[0] += 12 if (hours[1] - hours[0]) % 24 == 13 and hours[0] < 12 else 0
    if hours[0] > 23 or (len(hours) == 2 and (hours[1] - hours[0]) % 24 != 1):
        raise ValueError(text)
    return hours[0]


def _averaged(counts: list[Count], records: Records) -> list[Count]:
    """Rows for the same road, direction and hour are usually those of different days."""
    groups: dict[Any, list[Count]] = defaultdict(list)
    for count in counts:
        groups[count.edges or count.place, count.hour].append(count)
    if repeated := [group for group in groups.values() if len(group) > 1]:
        records.observer.warn(
            f"{records.path}: {sum(map(len, repeated)):,} rows share their road, direction and "
            f"hour with another row (first {repeated[0][0].place} and {repeated[0][1].place}), so "
            "their mean is used. If they count single lanes or types of vehicle, add them up first"
        )
    return [
        replace(group[0], vehicles_per_hour=float(np.mean([c.vehicles_per_hour for c in group])))
        for group in groups.values()
    ]


def _for_every_hour(counts: list[Count]) -> list[Count]:
    """Beside rows with an hour, a row without one holds in each hour that its road has no row."""
    hours = sorted({count.hour for count in counts if count.edges and count.hour is not None})
    given = {(count.edges, count.hour) for count in counts}
    return [
        replace(count, hour=hour)
        for count in counts
        for hour in (hours if hours and count.edges and count.hour is None else [count.hour])
        if hour == count.hour or (count.edges, hour) not in given
    ]


class _Nearby(NamedTuple):
    edge: Any  # sumolib's
    apart_m: float
    heading_deg: float


class _Roads:
    """The edges of a network, found by position and direction."""

    def __init__(self, net_file: Path) -> None:
        import sumolib

        edges = sumolib.net.readNet(str(net_file)).getEdges()
        self._lanes = [lane for edge in edges for lane in edge.getLanes()]
        self._lines = [shapely.LineString(lane.getShape()) for lane in self._lanes]
        self._index = shapely.STRtree(self._lines)
        self._found: dict[str, list[Any]] = {}

    def at(self, x_m: float, y_m: float, bearing_deg: float) -> list[Any]:
        """The edge in that direction. With no bearing, the nearest edge and its opposite."""
        if (key := f"{x_m} {y_m} {bearing_deg}") not in self._found:
            is_on_map = math.isfinite(x_m)
            self._found[key] = (
                self._match(shapely.Point(x_m, y_m), bearing_deg) if is_on_map else []
            )
        return self._found[key]

    def _match(self, point: Any, bearing_deg: float) -> list[Any]:
        nearby = self._nearby(point)
        if not nearby or nearby[0].apart_m > MATCH_M:
            return []
        nearest = nearby[0]
        if not math.isnan(bearing_deg):
            costs = [
                (each.apart_m + _M_PER_DEG * turn_deg, number)
                for number, each in enumerate(nearby)
                if (turn_deg := _turn_deg(each.heading_deg, bearing_deg)) <= _MATCH_DEG
                if each.apart_m <= MATCH_M or _is_opposite(each, nearest)
            ]
            return [nearby[min(costs)[1]].edge] if costs else []
        return [nearest.edge, *[each.edge for each in nearby if _is_opposite(each, nearest)][:1]]

    def _nearby(self, point: Any) -> list[_Nearby]:
        """An entry for each lane, the nearest first."""
        found = []
        for number in sorted(self._index.query(point, "dwithin", MATCH_M + _MEDIAN_M).tolist()):
            line = self._lines[number]
            along_m = line.project(point)
            start, end = (line.interpolate(max(0, along_m + step_m)) for step_m in (-5, 5))
            heading_deg = math.degrees(math.atan2(end.x - start.x, end.y - start.y))
            found.append(_Nearby(self._lanes[number].getEdge(), line.distance(point), heading_deg))
        return sorted(found, key=lambda each: each.apart_m)


def _turn_deg(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180) % 360 - 180)


def _reverses(edge: Any) -> list[Any]:
    outgoing = edge.getToNode().getOutgoing()
    return [other for other in outgoing if other.getToNode() is edge.getFromNode()]


def _is_opposite(other: _Nearby, own: _Nearby) -> bool:
    """Whether it is the other direction of a two-way road, or the other carriageway."""
    if (
        _turn_deg(other.heading_deg, own.heading_deg) < 135
        or other.apart_m > own.apart_m + _MEDIAN_M
    ):
        return False
    if reverses := _reverses(own.edge):
        return other.edge in reverses
    names = [each.edge.getName() or each.edge.getType() for each in (own, other)]
    return names[0] == names[1] and not _reverses(other.edge)
