"""Lists whose records name their own fields: map features, JSON records and SUMO's POIs."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from cosim.city.map_files import read_features
from cosim.city.network import projection_of
from cosim.city.readers.features import ABOVE_GROUND, LONLAT, Feature, too_many
from cosim.city.readers.geojson import warn_if_one_page
from cosim.city.readers.json_text import JsonText
from cosim.city.readers.opening import GIS_FORMS, Form, MapFile
from cosim.city.readers.sumo_shapes import shape_elements
from cosim.city.records.tables import Table
from cosim.errors import InputError, quoted
from cosim.limits import MAX_LISTED_POINTS
from cosim.observer import Observer

_GEOJSON_MARK = re.compile(rb'"type"\s*:\s*"Feature')
_GEOMETRY_MEMBERS = {"type", "coordinates", "geometries", "bbox", "crs", "properties", "id"}
_MOST_DEPTH = 5  # of the objects around the records, and of those inside one record
_MOST_FIELDS = 1000
_TOTALS = "total", "total_count", "totalCount", "nhits", "count"  # of a portal's paged answer
_CRS_OF_WKID = {4326: LONLAT, 102100: "EPSG:3857"}
_FIRST_ESRI_WKID = 32768  # Smaller numbers are EPSG codes.
# The other attributes of a POI, such as `height` and `angle`, only say how its icon is drawn.
_POI_ATTRIBUTES = "id", "name", "type", "x", "y", "z", "lon", "lat"


def _table_of(
    path: Path, records: Sequence[Mapping[str, Any]], place_of: Callable[[int], str]
) -> Table:
    if len(records) > MAX_LISTED_POINTS:
        raise too_many(path, "points", MAX_LISTED_POINTS)
    headers = list(dict.fromkeys(chain.from_iterable(records)))
    if len(headers) > _MOST_FIELDS:
        raise InputError(f"{path}: the records have more than the limit of {_MOST_FIELDS:,} fields")
    rows = enumerate(list(map(record.get, headers)) for record in records)
    return Table(str(path), headers, rows, place_of, is_sparse=True)


def feature_table(path: Path, form: Form, noun: str, observer: Observer) -> Table:
    """The points of GeoJSON, Esri JSON or a GIS file."""
    if form is Form.ESRI_JSON:
        every, crs = _esri_features(path, observer)
    else:
        every, crs = read_features(path, observer, wanted="points", most=MAX_LISTED_POINTS)
    features: list[Feature] = []
    points: list[Sequence[Any]] = []
    others = []
    for feature in every:
        if (own := _points_of(feature, path, noun)) is None:
            others.append(feature)
        else:
            features += [feature] * len(own)
            points += own
    if others:
        cause = f"a {noun} is a Point [x, y], but this geometry is {quoted(others[0].kind)}"
        if not features:
            raise InputError(f"{path}, {others[0].place}: {cause}")
        observer.warn(
            f"{path}: lines and areas are left out: {len(others):,} (first at {others[0].place})"
        )
    table = _table_of(path, [each.properties for each in features], lambda n: features[n].place)
    table.points, table.crs = points, crs
    if any(feature.first("altitudemode") == ABOVE_GROUND for feature in features):
        table.z_meaning = "height"
    elif form in GIS_FORMS:
        table.z_meaning = "altitude"
    return table


def _points_of(feature: Feature, path: Path, noun: str) -> list[Sequence[Any]] | None:
    """None for a line or an area. A feature with no geometry is a record with no position."""
    if feature.kind not in ("", "Point", "MultiPoint"):
        return None
    if not feature.coordinates:
        return [(None, None)]
    points = feature.coordinates if feature.kind == "MultiPoint" else [feature.coordinates]
    if isinstance(points, list) and all(isinstance(p, list | tuple) and len(p) > 1 for p in points):
        return points
    raise InputError(
        f"{path}, {feature.place}: a {noun} is a Point [x, y], not {quoted(feature.coordinates)}"
    )


def _esri_features(path: Path, observer: Observer) -> tuple[list[Feature], str | None]:
    """The answer of an ArcGIS server to a query with f=json."""
    text, features = JsonText(path, observer), list[Feature]()
    try:
        for number, item in enumerate(islice(text.items("features"), MAX_LISTED_POINTS + 1), 1):
            shape = item.get("geometry") or {}
            kind = "Point" if "x" in shape else "line or area" if shape else ""
            point = [shape[axis] for axis in "xyz" if axis in shape]
            features.append(Feature.of(number, kind, point, item.get("attributes") or {}))
        system = text.members.get("spatialReference") or {}
        crs = system.get("wkt")
        if wkid := system.get("latestWkid") or system.get("wkid"):
            crs = _CRS_OF_WKID.get(wkid, f"{'EPSG' if wkid < _FIRST_ESRI_WKID else 'ESRI'}:{wkid}")
    except (AttributeError, TypeError):
        raise InputError(
            f"{path}: this is not valid Esri JSON; ask the server for f=geojson, or for CSV"
        ) from None
    warn_if_one_page(path, text.members, len(features), observer)
    return features, crs


def json_table(path: Path, noun: str, observer: Observer) -> Table:
    """GeoJSON, or records as open-data portals and pandas write them."""
    items: list[Any] = []
    if not _GEOJSON_MARK.search(MapFile(path).head()):
        items = list(islice(JsonText(path, observer).items("features"), MAX_LISTED_POINTS + 1))
    if not items or _is_geojson(items[0]):
        return feature_table(path, Form.GEOJSON, noun, observer)
    records, total = _records_in(items[0] if len(items) == 1 else items)
    if not records and len(items) == 1 and isinstance(items[0], dict):
        records = items
    if not records:
        raise InputError(
            f"{path}: this JSON is not GeoJSON, and has no list of records such as "
            '[{"lon": 10.2, "lat": 51.3}]; convert it to that form, or to CSV with a header line'
        )
    if total > len(records):
        observer.warn(
            f"{path}: the file is incomplete, as it has {len(records):,} of the server's {total:,} "
            "records; download the whole data set"
        )
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(f"{path}, record {number}: {quoted(record)} is not a JSON object")
    flat = [dict(_fields_of(record)) for record in records]
    table = _table_of(path, flat, lambda index: f"record {index + 1}")
    table.headers = _short_names(table.headers)
    return table


def _is_geojson(item: Any) -> bool:
    if not isinstance(item, dict):
        return False
    is_geometry = "type" in item and item.keys() <= _GEOMETRY_MEMBERS
    return is_geometry or {"geometry", "properties"} <= item.keys()


def _records_in(value: Any, depth: int = 0) -> tuple[list[Any], int]:
    """The longest list of records in a JSON value, and how many the server has, or 0."""
    if isinstance(value, list) and value:
        if isinstance(value[0], list) and all(isinstance(name, str) for name in value[0]):
            return _named_rows(value[0], value[1:]), 0
        return (value if isinstance(value[0], dict) else []), 0
    if not isinstance(value, dict) or not value or depth > _MOST_DEPTH:
        return [], 0
    members = list(value.values())
    total = max((n for name in _TOTALS if type(n := value.get(name)) is int), default=0)
    if records := _records_beside_names(value):
        return records, total
    inner = max((_records_in(member, depth + 1) for member in members), key=lambda r: len(r[0]))
    if inner[0] or len(members) < 2:
        return inner[0], max(total, inner[1])
    if all(isinstance(each, list) and len(each) == len(members[0]) for each in members):
        return _named_rows(list(value), [list(row) for row in zip(*members, strict=True)]), 0
    if all(isinstance(each, dict) for each in members):
        if all(key.isdigit() for key in members[0]):  # pandas writes a column under each name.
            return [{name: value[name].get(key) for name in value} for key in members[0]], 0
        if members[0].keys() & members[1].keys():
            return [{"id": name} | each for name, each in value.items()], 0
    return [], 0


def _records_beside_names(value: dict[str, Any]) -> list[Any]:
    """Rows beside a list of the columns, as pandas, CKAN and Socrata write them."""
    described = value
    with suppress(KeyError, TypeError):
        described = value["meta"]["view"]
    columns = described.get("columns", described.get("fields")) if type(described) is dict else None
    rows = value.get("data", value.get("records", value.get("rows")))
    if not (isinstance(columns, list) and isinstance(rows, list)):
        return []
    names = [c.get("name", c.get("id")) if isinstance(c, dict) else c for c in columns]
    return _named_rows(names, rows)


def _named_rows(names: list[Any], rows: list[Any]) -> list[Any]:
    return [
        dict(zip_longest(map(str, names), row[: len(names)])) if isinstance(row, list) else row
        for row in rows
    ]


def _fields_of(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A nested field is named by its path, such as location.lat. A geometry stays one cell."""
    for name, value in record.items():
        is_object = isinstance(value, dict) and not {"type", "coordinates"} <= value.keys()
        if is_object and prefix.count(".") < _MOST_DEPTH:
            yield from _fields_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(value) if isinstance(value, dict | list) else value


def _short_names(paths: list[str]) -> list[str]:
    """The last part of each path, unless a less deeply nested field has that name."""
    owner: dict[str, str] = {}
    for path in sorted(paths, key=lambda path: path.count(".")):
        owner.setdefault(re.split(r"\.(?=[^\W\d])", path)[-1].lower(), path)
    short = {path: path[-len(name) :] for name, path in owner.items()}
    return [short.get(path, path) for path in paths]


def poi_table(path: Path, noun: str, observer: Observer) -> Table:
    """The <poi> elements of a SUMO additional file. Their <param>s are columns too."""
    records, lines, on_lanes, drawn, frame = list[dict[str, str]](), [], [], 0, None
    for name, attributes, parameters, line in shape_elements(path):
        if name == "location":
            with suppress(KeyError, ValueError):  # SUMO does without it too.
                frame = projection_of(attributes)
        elif name == "poi":
            own = {key: attributes[key] for key in _POI_ATTRIBUTES if key in attributes}
            records.append(parameters | own)
            lines.append(line)
            on_lanes += [line] if "lane" in attributes and not {"x", "lon"} & own.keys() else []
            drawn += "height" in attributes and "height" not in parameters
            if len(records) > MAX_LISTED_POINTS:
                break
    if not records:
        raise InputError(
            f"{path}: this XML file has no SUMO <poi> elements, so it lists no {noun}s; convert it "
            "to a CSV table with lon and lat"
        )
    if on_lanes:
        message = (
            f"{path}, line {on_lanes[0]}: a POI that is placed by lane and pos cannot be read "
            f"({len(on_lanes):,} in the file); give it x and y, or lon and lat, here or in a "
            "CSV table"
        )
        if len(on_lanes) == len(records):
            raise InputError(message)
        observer.warn(message)
    if drawn:
        observer.warn(
            f"{path}: the attribute height of a POI is the size of its image, so it is not read; "
            'give a height above the ground as <param key="height" value="6"/>'
        )
    table = _table_of(path, records, lambda index: f"line {lines[index]}")
    table.frame, table.class_headers = frame, ["type"]
    return table
