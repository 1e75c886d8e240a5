"""A scenario's buildings: loading them, looking them up, and warning of their faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cosim.city.buildings.formats import read_outlines
from cosim.city.buildings.outlines import Outline
from cosim.city.buildings.prisms import Shapes, footprints_of, prisms_of
from cosim.city.network import Network
from cosim.config.building_keys import BuildingsKeys
from cosim.errors import quoted
from cosim.observer import Observer
from cosim.shares import percent
from optimizer.arrays import BoolArray, FloatArray, IntArray

# Passages put a few percent of a city's lanes inside footprints. A shifted map puts as many there
# as it has built-up ground.
_MOST_LANES_INDOORS = 0.15
_WALL_M = 0.1  # Nearer than this, a pole is part of the wall.


@dataclass(frozen=True)
class BuildingMap:
    """Prisms in network coordinates. A building is one, or several if it has parts."""

    footprints: Shapes  # valid polygons or multipolygons
    height_m: FloatArray  # of the roof, above the ground
    base_m: FloatArray  # of the underside, below the roof; 0 unless the prism is raised
    assumed: BoolArray  # has neither a height nor levels, and so the default height
    repaired: BoolArray
    building: IntArray  # the place of its building in `as_read`
    as_read: list[Outline]  # all outlines, from which the same map can be made again
    left_out: list[Outline]

    def __len__(self) -> int:
        return len(self.footprints)

    @cached_property
    def outlines(self) -> list[Outline]:
        """That of each prism's building, with its id and name."""
        return [self.as_read[number] for number in self.building.tolist()]

    @cached_property
    def index(self) -> Any:
        return shapely.STRtree(self.footprints)

    def label(self, prism: int) -> str:
        """For a sentence: its building's id, and its name if it has one."""
        outline = self.outlines[prism]
        return f"building {quoted(outline.id)}" + (f" ({outline.name})" if outline.name else "")

    def containing(self, points_m: FloatArray) -> IntArray:
        """The prism that each point (n, 2 or 3) is in, or -1. Above or under it is outside."""
        point, prism = self.index.query(shapely.points(points_m[:, :2]), "within")
        if points_m.shape[1] == 3:
            up_m = points_m[point, 2]
            inside = (self.base_m[prism] <= up_m) & (up_m < self.height_m[prism])
            point, prism = point[inside], prism[inside]
        found = np.full(len(points_m), -1)
        found[point] = prism
        return found

    def is_clear(self, points_m: FloatArray) -> BoolArray:
        """Whether each point (n, 2) is off every footprint, and off its walls too."""
        clear = np.ones(len(points_m), bool)
        clear[self.index.query(shapely.points(points_m), "dwithin", _WALL_M)[0]] = False
        return clear

    def counts(self) -> dict[str, int]:
        """Of buildings, however many parts each has."""
        return {
            "count": len(set(self.building.tolist())),
            "assumed_height": len(set(self.building[self.assumed].tolist())),
            "repaired": len(set(self.building[self.repaired].tolist())),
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
    without_heights: list[tuple[Path, range, str]] = []
    for path in dict.fromkeys(paths):
        observer.progress("Reading buildings")
        own, advice = read_outlines(path, keys, network, observer, already=len(outlines))
        if not own and keys.files:
            observer.warn(
                f"{path}: the file holds no buildings with walls above the ground. In a SUMO "
                "polygon file their type must be 'building', and an OpenStreetMap file must "
                "contain their nodes"
            )
        if not any(outline.has_height for outline in own):
            without_heights.append((path, range(len(outlines), len(outlines) + len(own)), advice))
        own_shapes, own_repaired = footprints_of(own)
        _warn_of_flaws(path, own, own_repaired, shapely.is_empty(own_shapes), observer)
        outlines += own
        shapes.append(own_shapes)
        repaired.append(own_repaired)
    prisms = list(prisms_of(outlines, np.concatenate(shapes), keys))
    building = np.array([prism.building for prism in prisms], np.int64)
    buildings = BuildingMap(
        np.fromiter((prism.footprint for prism in prisms), object, len(prisms)),
        np.array([prism.height_m for prism in prisms], np.float64),
        np.array([prism.base_m for prism in prisms], np.float64),
        np.array([prism.assumed for prism in prisms], bool),
        np.concatenate(repaired)[building],
        building,
        outlines,
        list(compress(outlines, shapely.is_empty(np.concatenate(shapes)))),
    )
    for path, numbers, advice in without_heights:
        if np.isin(building[buildings.assumed], numbers).any():  # Another file may have its parts.
            observer.warn(
                f"{path}: no building has a height or levels, so all are taken as "
                f"{keys.default_height_m:g} m high (buildings.default_height_m)"
                + (f"; {advice}" if advice else "")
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
            own_id, place = these[0].id, these[0].place
            first = place if own_id == place else f"{quoted(own_id)}, {place}"
            observer.warn(f"{path}: {fate}: {len(these):,} (the first is {first})")


def _warn_if_shifted(buildings: BuildingMap, network: Network, observer: Observer) -> None:
    on_the_ground_m = np.pad(network.segments_m.mean(axis=1), ((0, 0), (0, 1)))
    indoors = buildings.containing(on_the_ground_m) >= 0
    if network.underground is not None:
        indoors &= ~network.underground
    indoors_m, all_m = network.length_m[indoors].sum(), network.length_m.sum()
    if indoors_m > _MOST_LANES_INDOORS * all_m:
        observer.warn(
            f"{percent(indoors_m / all_m, 0)} of the lanes run inside buildings; check that the "
            "buildings have the network's projection and offset"
        )
