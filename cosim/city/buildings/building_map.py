"""A scenario's buildings.

From outlines to valid polygons.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from cosim.city.buildings.formats import read_outlines
from cosim.city.buildings.outlines import Outline
from cosim.city.network import Network
from cosim.config.building_keys import BuildingsKeys
from cosim.errors import quoted
from cosim.observer import Observer
from optimizer.arrays import BoolArray, FloatArray, IntArray

Shapes = NDArray[Any]  # of Shapely geometries

# Passages and tunnels put a few percent of a city's lanes inside footprints. A shifted map puts
# as many there as it has built-up ground.
_MOST_LANES_INDOORS = 0.15
_WALL_M = 0.1  # Nearer than this, a pole is part of the wall.


def footprints_of(outlines: Sequence[Outline]) -> tuple[Shapes, BoolArray]:
    """A MultiPolygon or Polygon for each, empty if it encloses nothing, and which were repaired."""
    rings: list[FloatArray] = []
    part_of_ring: list[int] = []
    outline_of_part: list[int] = []
    repaired = np.array([outline.is_piece for outline in outlines], bool)
    for number, outline in enumerate(outlines):
        for part in outline.parts:
            usable = [ring for ring in part if len(ring) >= 3] if len(part[0]) >= 3 else []
            repaired[number] |= len(usable) < len(part)
            if usable:
                rings += usable
                part_of_ring += [len(outline_of_part)] * len(usable)
                outline_of_part.append(number)
    shapes = np.full(len(outlines), shapely.MultiPolygon(), object)
    if rings:
        ring_of_corner = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
        closed = shapely.linearrings(np.concatenate(rings), indices=ring_of_corner)
        parts = shapely.polygons(closed, indices=part_of_ring)
        shapely.multipolygons(parts, indices=outline_of_part, out=shapes)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes, (repaired | broken) & ~shapely.is_empty(shapes)


@dataclass(frozen=True)
class BuildingMap:
    """Footprints in network coordinates, raised to their heights."""

    footprints: Shapes  # valid polygons or multipolygons
    height_m: FloatArray  # of the roof, above the ground
    base_m: FloatArray  # of the underside, below the roof; 0 unless the building is raised
    assumed: BoolArray  # has neither a height nor levels, and so the default height
    repaired: BoolArray
    outlines: list[Outline]  # what each was made from, with its id and name
    left_out: list[Outline]

    def __len__(self) -> int:
        return len(self.footprints)

    @cached_property
    def index(self) -> Any:
        return shapely.STRtree(self.footprints)

    def label(self, building: int) -> str:
        """For a sentence: its id, and its name if it has one."""
        outline = self.outlines[building]
        return f"building {quoted(outline.id)}" + (f" ({outline.name})" if outline.name else "")

    def containing(self, points_m: FloatArray) -> IntArray:
        """The building that each point (n, 2 or 3) is in, or -1. Above or under it is outside."""
        point, building = self.index.query(shapely.points(points_m[:, :2]), "within")
        if points_m.shape[1] == 3:
            up_m = points_m[point, 2]
            inside = (self.base_m[building] <= up_m) & (up_m < self.height_m[building])
            point, building = point[inside], building[inside]
        found = np.full(len(points_m), -1)
        found[point] = building
        return found

    def is_clear(self, points_m: FloatArray) -> BoolArray:
        """Whether each point (n, 2) is off every footprint, and off its walls too."""
        clear = np.ones(len(points_m), bool)
        clear[self.index.query(shapely.points(points_m), "dwithin", _WALL_M)[0]] = False
        return clear

    def counts(self) -> dict[str, int]:
        return {
            "count": len(self),
            "assumed_height": int(self.assumed.sum()),
            "repaired": int(self.repaired.sum()),
            "left_out": len(self.left_out),
        }


def load_buildings(
    keys: BuildingsKeys, network: Network | None, polygon_files: Sequence[Path], observer: Observer
) -> BuildingMap:
    """Those of `buildings.files`, or else those among a simulation's own `polygon_files`.

    There may be none. Raises `InputError` if a file's buildings are not where the streets are.
    """
    paths = polygon_files if keys.files is None else [Path(name) for name in keys.files]
    outlines: list[Outline] = []
    shapes, repaired = [np.empty(0, object)], [np.empty(0, bool)]
    for path in dict.fromkeys(paths):
        observer.progress("Reading buildings")
        own = read_outlines(path, network, observer, already=len(outlines))
        if not own and keys.files:
            observer.warn(f"{path}: holds no buildings; in a polygon file their type is 'building'")
        own_shapes, own_repaired = footprints_of(own)
        _warn_of_flaws(path, own, own_repaired, shapely.is_empty(own_shapes), observer)
        outlines += own
        shapes.append(own_shapes)
        repaired.append(own_repaired)
    footprints = np.concatenate(shapes)
    kept = ~shapely.is_empty(footprints)
    standing = list(compress(outlines, kept))
    given_m = np.array([o.height_m or (o.levels or 0) * keys.level_height_m for o in standing])
    buildings = BuildingMap(
        footprints[kept],
        np.where(given_m > 0, given_m, keys.default_height_m),
        np.zeros(len(standing)),
        given_m == 0,
        np.concatenate(repaired)[kept],
        standing,
        list(compress(outlines, ~kept)),
    )
    if network is not None:
        _warn_if_shifted(buildings, network, observer)
    return buildings


def _warn_of_flaws(
    path: Path, outlines: list[Outline], repaired: BoolArray, empty: BoolArray, observer: Observer
) -> None:
    unread = [outline.unread_height is not None for outline in outlines]
    for flawed, fate in (
        (repaired, "outlines that were broken and are repaired"),
        (empty, "outlines that cannot be read or enclose nothing, and are left out"),
        (unread, "buildings whose height cannot be read and is assumed"),
    ):
        if these := list(compress(outlines, flawed)):
            first = f"{quoted(these[0].id)}, {these[0].place}"
            observer.warn(f"{path}: {fate}: {len(these):,} (the first is {first})")


def _warn_if_shifted(buildings: BuildingMap, network: Network, observer: Observer) -> None:
    indoors = buildings.containing(network.segments_m.mean(axis=1)) >= 0
    indoors_m, all_m = network.length_m[indoors].sum(), network.length_m.sum()
    if indoors_m > _MOST_LANES_INDOORS * all_m:
        observer.warn(
            f"{indoors_m / all_m:.0%} of the lanes run inside buildings; check that the buildings "
            "have the network's projection and offset"
        )
