"""The layers of Shapefiles and GeoPackages, through pyogrio.

GDAL picks a driver by a file's content, and some drivers open whatever a file names. So it sees
only copies, under names of ours, whose first bytes are those of one of these two formats.
"""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cosim.city.readers.features import KINDS_OF, Box, Feature, GeometryFamily, too_many
from cosim.city.readers.opening import (
    SHAPEFILE_COMPANIONS,
    Form,
    MapFile,
    companions_of,
    ending_of,
    not_read,
)
from cosim.errors import InputError, quoted, suggestion
from cosim.files import guess_code_page, legacy_text
from cosim.limits import MAX_BUILDING_CORNERS
from cosim.observer import Observer

Window = Callable[[str | None], Box | None]  # the area of interest in a coordinate system

_TELLING_NAMES = {
    "areas": r"build|bldg|footprint|house|geb(ä|ae)ude|hausumring|b[aâ]ti|edific|^pand|rakennus|"
    r"bygning|byggnad|budyn",
    "points": r"lamp|light|pole|mast|mount|leucht|lumina|clairage|farol",
}
_MOST_LAYERS = 200
_SAMPLE = 100  # features, by which a layer of no declared type is judged
_BATCH = 50_000
_DBF_SAMPLE_BYTES = 1 << 18
_SPATIAL_INDEX = re.compile(r'(?i)CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree ?\([\w, "]*\)')
# By the type's code in WKB. Triangles, TINs and polyhedral surfaces are the walls and roofs of 3D
# models. They are laid out as polygons are, but Shapely does not read them.
_WKB_KINDS = {1: "Point", 2: "LineString", 3: "Polygon", 17: "Polygon"}


@dataclass(frozen=True)
class _Layer:
    name: str  # for the user
    copy: Path
    number: int  # in that file
    crs: str | None
    count: int
    fields: list[str]
    code_page: str | None = None  # of a Shapefile that does not name its own

    def read(self, **options: Any) -> tuple[list[str], Any, list[Any]]:
        """Field names, geometries as WKB, and a column for each field."""
        from pyogrio.raw import read

        options |= {"layer": self.number, "datetime_as_string": True}
        try:
            about, _, shapes, columns = read(self.copy, encoding=self.code_page, **options)
        except UnicodeError:  # Its .cpg is wrong.
            about, _, shapes, columns = read(self.copy, encoding="ISO-8859-1", **options)
        return [_decoded(name) for name in about["fields"]], shapes, columns

    def holds(self, wanted: GeometryFamily) -> bool:
        shapes = self.read(columns=[], max_features=_SAMPLE)[1]
        kinds = [_geometry(shape)[0] for shape in shapes if shape]
        return any(kind in KINDS_OF[wanted] for kind in kinds) or (self.count > 0 and not kinds)


def layer_features(
    file: MapFile,
    observer: Observer,
    wanted: GeometryFamily,
    most: int,
    named: list[str] | None,
    window: Window | None,
) -> tuple[list[Feature], str | None]:
    """Those of the layers that hold what is wanted, in the coordinate system of the first."""
    features: list[Feature] = []
    with TemporaryDirectory(prefix="cosim-") as scratch, _gdal_errors(file.path):
        layers = [
            layer for name, copy in _copies(file, Path(scratch)) for layer in _layers(copy, name)
        ]
        if len(layers) > _MOST_LAYERS:
            raise InputError(f"{file.path}: it has more than the limit of {_MOST_LAYERS} layers")
        chosen = _chosen(layers, wanted, named, file.path, observer)
        is_large, corners = sum(layer.count for layer in chosen) > most, 0
        for layer in chosen:
            box = window(layer.crs) if window and is_large else None
            if is_large and box is None:
                raise too_many(file.path, wanted, most)
            label, move = layer.name if len(layers) > 1 else "", _mover(layer, chosen[0], file.path)
            for number, shape, fields in _rows(layer, box, file.path):
                corners += len(shape or b"") // 24
                if len(features) >= most or corners > MAX_BUILDING_CORNERS:
                    raise too_many(file.path, wanted, most)
                kind, coordinates = _geometry(shape, move) if shape else ("", None)
                features.append(Feature.of(number, kind, coordinates, fields, layer=label))
    if is_large:
        observer.warn(
            f"{file.path}: of its {sum(layer.count for layer in chosen):,} features, only the "
            f"{len(features):,} around the streets are read"
        )
    return features, chosen[0].crs


@contextmanager
def _gdal_errors(path: Path) -> Iterator[None]:
    from pyogrio import errors

    try:
        with warnings.catch_warnings(action="ignore"):  # Their causes are counted later.
            yield
    except (errors.DataSourceError, errors.DataLayerError, UnicodeError, struct.error) as error:
        cause = re.sub(r"\S*cosim-\w+[/\\]\d+", "its ", str(error).partition(";")[0])
        raise InputError(
            f"{path}: the file is damaged or cut off ({' '.join(cause.split())})"
        ) from None


def _copies(file: MapFile, scratch: Path) -> Iterator[tuple[str, Path]]:
    """The name of each Shapefile or GeoPackage, and its copy with the files that belong to it."""
    size_of = file.members()
    groups = [
        [MapFile(file.path, member) for member in (name, *_companions_among(name, size_of))]
        for name in size_of
        if ending_of(name) in (".shp", ".gpkg")
    ] or [[file, *map(MapFile, companions_of(file.path))]]
    file.check_size(sum(size_of.get(each.member or "", 0) for group in groups for each in group))
    for number, (main, *companions) in enumerate(groups[: _MOST_LAYERS + 1]):
        name, form = PurePosixPath(main.member or main.path.name).stem, main.form()
        if form not in (Form.SHAPEFILE, Form.GEOPACKAGE):
            raise InputError(f"{file.path}: {quoted(main.member)} is {form.value}, not a GIS layer")
        copy = scratch / f"{number}{'.shp' if form is Form.SHAPEFILE else '.gpkg'}"
        _write(main, copy)
        for each in companions:
            ending = ending_of(each.member or each.path.name)
            _write(each, copy.with_suffix(ending if form is Form.SHAPEFILE else ".gpkg-wal"))
        (_prepare_shapefile if form is Form.SHAPEFILE else _prepare_geopackage)(copy, file.path)
        yield name, copy


def _companions_among(name: str, members: dict[str, int]) -> list[str]:
    names = {f"{name[:-4]}{ending}".lower() for ending in SHAPEFILE_COMPANIONS}
    return [member for member in members if member.lower() in names]


def _write(file: MapFile, copy: Path) -> None:
    with copy.open("wb") as target:
        target.writelines(file.raw())


def _prepare_shapefile(copy: Path, path: Path) -> None:
    """Refuses one that is cut off, and rebuilds a missing index."""
    from pyogrio import get_gdal_config_option, list_layers, set_gdal_config_options

    with copy.open("rb") as file:
        (stated_words,) = struct.unpack_from(">i", file.read(28), 24)
    if 2 * stated_words > copy.stat().st_size:
        raise InputError(f"{path}: the .shp is cut off; it should have {2 * stated_words:,} bytes")
    if not copy.with_suffix(".shx").exists():
        before = get_gdal_config_option("SHAPE_RESTORE_SHX")
        set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            list_layers(copy)
        finally:
            set_gdal_config_options({"SHAPE_RESTORE_SHX": before})


def _prepare_geopackage(copy: Path, path: Path) -> None:
    """pyogrio opens no layer that is declared to hold solids, so the copy declares no type."""
    import sqlite3

    try:
        with closing(sqlite3.connect(copy)) as database, database:
            query = "SELECT name, rootpage, sql FROM sqlite_master WHERE type = 'table'"
            _check_tables(database.execute(query).fetchall(), path)
            database.execute(
                "UPDATE gpkg_geometry_columns SET geometry_type_name = 'GEOMETRY', z = 0, m = 0"
            )
    except sqlite3.Error as error:
        raise InputError(f"{path}: the file is damaged or cut off ({error})") from None


def _check_tables(tables: list[tuple[str, int, str]], path: Path) -> None:
    """A virtual table can stand for any other file."""
    if not any(name == "gpkg_geometry_columns" for name, _, _ in tables):
        advice = "convert it with `ogr2ogr -f GPKG map.gpkg FILE`"
        raise not_read(
            path, f"SpatiaLite, tiles or other SQLite, with no GeoPackage layer; {advice}"
        )
    for name, page, definition in tables:
        if not page and not _SPATIAL_INDEX.fullmatch(str(definition)):
            raise InputError(
                f"{path}: its table {quoted(name)} is virtual, and may refer to other data; "
                "export the layer to a GeoPackage of its own"
            )


def _layers(copy: Path, name: str) -> Iterator[_Layer]:
    from pyogrio import list_layers, read_info

    for number, (own_name, kind) in enumerate(list_layers(copy)[: _MOST_LAYERS + 1]):
        if kind is not None:  # Otherwise it is a plain table, such as QGIS's styles.
            about = read_info(copy, layer=number, force_feature_count=True)
            # A GeoPackage names its lack of a coordinate system.
            crs = None if "undefined" in str(about["crs"])[:60].lower() else about["crs"]
            label = name if copy.suffix == ".shp" else own_name
            layer = _Layer(label, copy, number, crs, about["features"], list(about["fields"]))
            yield replace(layer, code_page=_code_page_of(copy))


def _code_page_of(copy: Path) -> str | None:
    """For a Shapefile with no .cpg whose text is not UTF-8 or Western, as is usual in East Asia."""
    table = copy.with_suffix(".dbf")
    if copy.with_suffix(".cpg").exists() or not table.exists():
        return None
    with table.open("rb") as file:
        head = file.read(_DBF_SAMPLE_BYTES)
    rows_start = int.from_bytes(head[8:10], "little")
    names = [head[at : at + 11] for at in range(32, rows_start - 32, 32)]
    text = b" ".join([*names, head[rows_start:].rpartition(b" ")[0]])
    return None if text.decode(errors="ignore").encode() == text else guess_code_page(text)


def _chosen(
    layers: list[_Layer],
    wanted: GeometryFamily,
    named: list[str] | None,
    path: Path,
    observer: Observer,
) -> list[_Layer]:
    """Of several layers, those that are named, or whose names or fields tell what they hold."""

    def listed(some: list[_Layer]) -> str:
        return quoted(", ".join(layer.name for layer in some), 300)

    if named and len(layers) > 1:
        names = [layer.name.lower() for layer in layers]
        if unknown := [name for name in named if name.lower() not in names]:
            raise InputError(
                f"{path}: buildings.layers names {quoted(unknown[0])}, but its layers are "
                f"{listed(layers)}{suggestion(unknown[0], names)}"
            )
        return [layer for layer in layers if layer.name.lower() in map(str.lower, named)]
    fitting = [layer for layer in layers if layer.holds(wanted)]
    if not fitting:
        what = "points" if wanted == "points" else "polygons"
        raise InputError(f"{path}: there is no layer of {what} among {listed(layers)}")
    if len(fitting) == 1:
        return fitting
    by_name = [each for each in fitting if re.search(_TELLING_NAMES[wanted], each.name, re.I)]
    by_field = [each for each in fitting if "height" in " ".join(each.fields).lower()]
    advice = "name those to read in buildings.layers"
    if wanted == "points":
        advice = "save the layer to read as a file of its own"
    if not (chosen := by_name or by_field):
        raise InputError(f"{path}: it has several layers, {listed(fitting)}; {advice}")
    others = [layer for layer in fitting if layer not in chosen]
    rest = f", and not {listed(others)}" if others else ""
    observer.warn(
        f"{path}: of its layers, cosim reads {listed(chosen)}{rest}. If that is wrong, {advice}"
    )
    return chosen


def _rows(
    layer: _Layer, box: Box | None, path: Path
) -> Iterator[tuple[int, bytes | None, dict[str, Any]]]:
    """Each feature's number, geometry and fields, read in batches."""
    number = 0
    while True:
        names, shapes, columns = layer.read(bbox=box, skip_features=number, max_features=_BATCH)
        values = [
            list(map(_decoded, column)) if column.dtype == object else _numbers(column)
            for column in columns
        ]
        for shape, *row in zip(shapes, *values, strict=True):
            number += 1
            yield number, shape, dict(zip(names, row, strict=True))
        if len(shapes) < _BATCH:
            break
    if box is None and number < layer.count and layer.copy.suffix != ".shp":
        raise InputError(
            f"{path}: the file is damaged: only {number:,} of {layer.count:,} features can be read"
        )


def _numbers(column: Any) -> list[Any]:
    """A 32-bit 12.3 stays 12.3."""
    return list((column.astype(str).astype(float) if column.dtype == "f4" else column).tolist())


def _decoded(value: Any) -> Any:
    """A Shapefile with no .cpg is read as Latin-1, though most are UTF-8 or Windows-1252."""
    if not isinstance(value, str) or value.isascii() or max(value) > "\xff":
        return value
    return legacy_text(value.encode("latin-1"))


def _mover(layer: _Layer, first: _Layer, path: Path) -> Any:
    """From a layer's coordinates to those of the first one, if they differ."""
    if layer.crs == first.crs:
        return None
    import pyproj

    try:
        return pyproj.Transformer.from_crs(layer.crs, first.crs, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{path}: of its layers {quoted(first.name)} and {quoted(layer.name)}, one has no "
            "known coordinate system, as when a .prj is missing; read them from separate files"
        ) from None


def _geometry(wkb: bytes, move: Any = None) -> tuple[str, Any]:
    """As in GeoJSON. Of a collection, the members of the kind that has the most dimensions."""
    members: dict[str, list[Any]] = {"Polygon": [], "LineString": [], "Point": []}
    at = 0
    while at < len(wkb):
        order = "<" if wkb[at] else ">"
        code, count = struct.unpack_from(f"{order}II", wkb, at + 1)
        width = 3 if code >> 31 or code > 1000 else 2
        kind = _WKB_KINDS.get((code & 0xFFFF) % 1000)
        at += 5 if kind in ("Point", "LineString") else 9  # A collection's members just follow it.
        if kind == "Point":
            point = list(struct.unpack_from(f"{order}{width}d", wkb, at))
            at += 8 * width
            if point[0] == point[0]:  # An empty one has NaN.
                members[kind].append([*move(*point[:2]), *point[2:]] if move else point)
        elif kind:
            rings = []
            for _ in range(count if kind == "Polygon" else 1):
                (size,) = struct.unpack_from(f"{order}I", wkb, at)
                ring = np.frombuffer(wkb, f"{order}f8", size * width, at + 4).reshape(size, width)
                rings.append(np.c_[*move(*ring.T[:2]), ring[:, 2:]] if move else ring)
                at += 4 + ring.nbytes
            members[kind].append(rings if kind == "Polygon" else rings[0])
    for kind, own in members.items():
        if own:
            return (kind, own[0]) if len(own) == 1 else (f"Multi{kind}", own)
    return "", None
