"""Trees, from inventories in the formats of lamp lists and from OpenStreetMap."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.buildings.outlines import length_m
from cosim.city.coordinates import NEAR_STREETS_M, in_network_metres, near_streets
from cosim.city.network import Network
from cosim.city.readers.extract import M_PER_DEG, Extract, read_extract
from cosim.city.readers.features import LONLAT
from cosim.city.readers.opening import OSM_FORMS, Form, MapFile
from cosim.city.records import cells
from cosim.city.records.columns import LENGTH_UNITS, Column, RecordKind
from cosim.city.records.positions import locate
from cosim.city.records.reading import Records, read_records
from cosim.city.records.selection import Selection
from cosim.config.tree_keys import TALLEST_TREE_M, WIDEST_CROWN_M, TreesKeys
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.observer import Observer
from cosim.units import METRES_IN
from optimizer.arrays import FloatArray
from optimizer.propagation.foliage import Crowns

MAX_TREES = 500_000  # near the streets, over all files
OSM_COLUMNS = ("lon", "lat", "height", "crown", "osm_element")  # of the list that `init` writes
COPY_COLUMNS = ("x_m", "y_m", "tree_height_m", "crown_diameter_m")  # of a plan folder's copy

_OF_A_TREE = "tree total est estimated avg average mean of baum boom arbre de du la totale puun"
TREES = RecordKind(
    "tree",
    {
        "height": Column(
            "height h ht hgt heigh heig hohe hoehe hauteur hoogte altura altezza hojd korkeus "
            "높이 수고 高さ 樹高 高度 树高 высота",
            f"{_OF_A_TREE} range class",
            LENGTH_UNITS,
            "heig|hgt|hohe|hoehe|hauteur|hoogte|altura",
        ),
        "crown": Column(  # A Shapefile cuts a name after ten letters.
            "crown canopy spread kronendurchmesser kronendurch kronendurc kronedurch kronendm "
            "kronenbreite krone kroon couronne houppier copa chioma latvus 수관폭 冠幅 крона",
            f"{_OF_A_TREE} diameter diamete diamet diame diam dia d width widt wid size spread "
            "sprea spre durchmesser diametre diametro",
            LENGTH_UNITS,
            "crown|canopy|spread|krone|kroon|couronne|houppier",
        ),
        "crown_radius": Column(
            "crownradius canopyradius kronenradius radiuscrown crownradiu crownrad",
            _OF_A_TREE,
            LENGTH_UNITS,
        ),
    },
    columns_option="trees.columns",
    crs_option="trees.crs",
)
_CLASS = re.compile(r"(\d+(?:[.,]\d+)?) ?[a-z']* ?(?:-|–|to|bis|tot|à) ?(\d+(?:[.,]\d+)?)(.*)")
_OPEN_CLASS = re.compile(r"^[<>≤≥~]=? ?|\+(?= ?[a-z]*$)")
_USUAL_MOST_M = {"height": 30.0, "crown": 20.0}  # A median above this suggests feet.


@dataclass(frozen=True)
class TreeMap:
    """Trees in network coordinates. There may be none."""

    as_read: FloatArray  # (trees, 4): x, y, height and crown diameter; NaN where a file has none
    keys: TreesKeys

    def __len__(self) -> int:
        return len(self.as_read)

    @property
    def xy_m(self) -> FloatArray:
        return self.as_read[:, :2]

    @property
    def height_m(self) -> FloatArray:
        return np.nan_to_num(self.as_read[:, 2], nan=self.keys.default_height_m)

    @property
    def crown_m(self) -> FloatArray:
        """The diameters."""
        return np.nan_to_num(self.as_read[:, 3], nan=self.keys.default_crown_m)

    @cached_property
    def crowns(self) -> Crowns:
        """As the optimizer takes them."""
        return Crowns.of(self.xy_m, self.crown_m, self.height_m, self.keys.crown_base_m)

    def counts(self) -> dict[str, int]:
        heights, crowns = np.isnan(self.as_read[:, 2:]).sum(axis=0).tolist()
        return {"count": len(self), "assumed_height": heights, "assumed_crown": crowns}

    def copy_rows(self) -> list[list[float | None]]:
        """For a table with `COPY_COLUMNS`, which is read back as exactly these trees."""
        return [[None if math.isnan(v) else v for v in row] for row in self.as_read.tolist()]


def load_trees(keys: TreesKeys, network: Network, observer: Observer) -> TreeMap:
    """Those of `trees.files` that are near the streets."""
    parts = [np.empty((0, 4))]
    for path in map(Path, dict.fromkeys(keys.files or ())):
        observer.progress("Reading trees")
        room = MAX_TREES - sum(map(len, parts))
        if MapFile(path).form(also=(Form.WORKBOOK, Form.ESRI_JSON)) in OSM_FORMS:
            parts.append(_mapped_trees(path, keys, network, room, observer))
        else:
            parts.append(_listed_trees(path, keys, network, room, observer))
    trees = TreeMap(np.concatenate(parts), keys)
    if len(trees) and not len(trees.crowns):
        observer.warn(
            f"no tree is higher than trees.crown_base_m, which is {keys.crown_base_m:g} m, so "
            "there are no crowns"
        )
    return trees


def _check_count(count: int, room: int, path: Path) -> None:
    if count > room:
        raise InputError(
            f"{path}: more than the limit of {MAX_TREES:,} trees are near the streets; cut "
            "trees.files down to the planning area"
        )


@without_cycle_search()
def _listed_trees(
    path: Path, keys: TreesKeys, network: Network, room: int, observer: Observer
) -> FloatArray:
    own_names = {str(role): name for role, name in keys.columns.items()}
    records = read_records(path, TREES, observer, own_names=own_names, crs=keys.crs)
    headers = tuple(records.table.headers)
    if headers == COPY_COLUMNS:
        records.decimal_mark = "point"
    positions = locate(records, network, is_exact=headers == COPY_COLUMNS)
    kept = Selection(records)
    kept.keep(positions.is_known, "with no position")
    kept.report()
    # An inventory covers a whole city, so it is normal that most of it is elsewhere.
    rows = kept.rows[near_streets(positions.xy_m[kept.rows], network)].tolist()
    _check_count(len(rows), room, path)

    unit_m = 1.0 if headers == OSM_COLUMNS else METRES_IN[keys.length_unit]
    height_m = _sizes_m(records, "height", rows, unit_m, TALLEST_TREE_M)
    if "crown_radius" in records and ("crown" not in records or "crown_radius" in own_names):
        crown_m = 2 * _sizes_m(records, "crown_radius", rows, unit_m, WIDEST_CROWN_M / 2)
    else:
        crown_m = _sizes_m(records, "crown", rows, unit_m, WIDEST_CROWN_M)
    return np.column_stack([positions.xy_m[rows], height_m, crown_m])


def _sizes_m(
    records: Records, role: str, rows: list[int], unit_m: float, most_m: float
) -> FloatArray:
    """NaN where the list has none, or 0. A class such as "10-15 m" counts as its middle."""
    column = TREES.columns[role]
    if role not in records:
        used = {fields[0].header for fields in records.fields.values()}
        unused = [header for header in records.table.headers if header.strip() not in used]
        for header in column.similar_among(unused)[:1] if role not in records.own_names else ():
            records.observer.warn(
                f"{records.path}: no {role}s are read, so all trees have trees.default_{role}_m; "
                f"if the column {quoted(header)} holds them, {TREES.how_to_name(**{role: header})}"
            )
        return np.full(len(rows), np.nan)
    field = records[role]
    header_unit_m, mark = column.unit_m(field.header), records.mark_of([field]) or "point"

    def one_length_m(cell: Any) -> float:
        value, is_in_metres = cells.length(cell, mark)
        return value if is_in_metres else value * (header_unit_m or unit_m)

    def parse(cell: Any) -> float:
        if isinstance(cell, str) and (ends := _CLASS.fullmatch(cells.text_of(cell).lower())):
            size_m = (one_length_m(ends[1] + ends[3]) + one_length_m(ends[2] + ends[3])) / 2
        else:
            size_m = one_length_m(_OPEN_CLASS.sub("", cell) if isinstance(cell, str) else cell)
        if size_m < 0 or size_m > most_m:
            raise ValueError(cell)
        return size_m or math.nan

    wanted = f"a length from 0 to {most_m:g} m (see trees.length_unit and trees.columns)"
    sizes_m = np.array(records.parsed(field, rows, parse, wanted, lenient=True), dtype=float)
    known_m = sizes_m[~np.isnan(sizes_m)]
    is_unit_assumed = header_unit_m is None and unit_m == 1 and len(known_m)
    if is_unit_assumed and (median_m := np.median(known_m)) > _USUAL_MOST_M.get(role, math.inf):
        records.observer.warn(
            f"{records.path}: the median of the column {quoted(field.header)} is {median_m:g} m, "
            "which is very large for street trees; if it is in feet, set trees.length_unit to ft"
        )
    return sizes_m


def _mapped_trees(
    path: Path, keys: TreesKeys, network: Network, room: int, observer: Observer
) -> FloatArray:
    if network.projection is None:
        raise InputError(
            f"{path}: its coordinates are lon/lat, but the network has no map projection; list the "
            "trees in a table, in the network's metres"
        )
    x_m, y_m = (network.bounds_m + np.array([[-NEAR_STREETS_M], [NEAR_STREETS_M]])).T
    corners_deg = network.projection.to_lonlat(np.column_stack([x_m.repeat(2), np.tile(y_m, 2)]))
    (west, south), (east, north) = corners_deg.min(axis=0), corners_deg.max(axis=0)
    extract, rows = read_extract(path, observer, (west, south, east, north)), []
    for row in osm_tree_rows(extract, keys.default_crown_m):
        rows.append(row[:4])
        _check_count(len(rows), room, path)
    table = np.array(rows, dtype=float).reshape(-1, 4)
    table[:, :2] = in_network_metres(table[:, :2], LONLAT, network.projection, path)
    table = table[near_streets(table[:, :2], network)]
    if not len(table):
        observer.warn(f"{path}: has no natural=tree or natural=tree_row near the streets")
    return table


def osm_tree_rows(
    extract: Extract, default_crown_m: float
) -> Iterator[tuple[float, float, float | None, float | None, str]]:
    """The single trees and the rows of trees, for a table with `OSM_COLUMNS`.

    A row becomes trees that stand at most half a crown apart, so that it has no gaps.
    """
    for node, tags in extract.tags_of.items():
        place = extract.lonlat_of.get(node)
        if tags.get("natural") == "tree" and place and extract.meets_cut([place]):
            yield *place, *_tagged_sizes_m(tags), f"node {node}"
    for way in extract.ways.values():
        if way.tags.get("natural") != "tree_row":
            continue
        height_m, crown_m = _tagged_sizes_m(way.tags)
        spacing_m = max((crown_m or default_crown_m) / 2, 1.0)
        corners = [extract.lonlat_of.get(node) for node in way.nodes]
        for corner, following in zip(corners, [*corners[1:], None], strict=False):
            if corner is None:  # The file has cut it off.
                continue
            east, north = (b - a for a, b in zip(corner, following or corner, strict=True))
            span_m = M_PER_DEG * math.hypot(east * math.cos(math.radians(corner[1])), north)
            count = max(math.ceil(span_m / spacing_m), 1)
            for step in range(count):
                lon, lat = corner[0] + east * step / count, corner[1] + north * step / count
                if extract.meets_cut([(lon, lat)]):
                    yield round(lon, 7), round(lat, 7), height_m, crown_m, f"way {way.id}"


def _tagged_sizes_m(tags: Mapping[str, str]) -> tuple[float | None, float | None]:
    """The height and the crown's diameter. A value that no tree can have counts as none."""

    def first(names: tuple[str, ...], most_m: float) -> float | None:
        sizes_m = (length_m(tags.get(name, "")) for name in names)
        return next((size_m for size_m in sizes_m if size_m and size_m <= most_m), None)

    return (
        first(("height", "est_height"), TALLEST_TREE_M),
        first(("diameter_crown", "crown_diameter"), WIDEST_CROWN_M),
    )
