"""Rays, foliage and mirror paths by Shapely and NumPy: the slow twins of the kernels, for tests."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation.reflections import ASIDE_M, OFF_WALL_M, ON_WALL_M, Reflections
from optimizer.propagation.vehicle_boxes import Boxes
from optimizer.propagation.wedges import IN_FRONT_M


class PlainPrisms:
    """Footprints from their bases to their heights, in an STRtree."""

    def __init__(
        self, footprints: Sequence[Any], height_m: FloatArray, base_m: FloatArray | None = None
    ) -> None:
        self.tree, self.height_m = shapely.STRtree(footprints), height_m
        base_m = np.zeros(len(height_m)) if base_m is None else base_m
        self.base_m = np.where(base_m > 0, base_m, -np.inf)

    def hits(self, start_m: FloatArray, end_m: FloatArray) -> tuple[IntArray, IntArray]:
        """Each pair of a leg and a prism that holds a part of it. Ends have shape (legs, 3)."""
        rising = (start_m[:, 2] <= end_m[:, 2])[:, None]
        low_m, high_m = np.where(rising, start_m, end_m), np.where(rising, end_m, start_m)
        leg, prism = self.tree.query(_ground_lines(low_m, high_m), predicate="intersects")
        base_m, top_m = self.base_m[prism], self.height_m[prism]
        reached = (low_m[leg, 2] < top_m) & (high_m[leg, 2] > base_m) & (base_m < top_m)
        leg, prism = leg[reached], prism[reached]
        low_m, along_m = low_m[leg], high_m[leg] - low_m[leg]

        def at_height(z_m: FloatArray) -> FloatArray:
            with np.errstate(divide="ignore"):
                share = np.clip((z_m - low_m[:, 2]) / along_m[:, 2], 0, 1)
            return np.asarray(low_m + share[:, None] * along_m)

        between = _ground_lines(at_height(base_m[reached]), at_height(top_m[reached]))
        inside = shapely.intersects(between, self.tree.geometries[prism])
        return leg[inside], prism[inside]

    def blocked(self, start_m: FloatArray, end_m: FloatArray) -> BoolArray:
        return np.bincount(self.hits(start_m, end_m)[0], minlength=len(start_m)) > 0


def box_prisms(boxes: Boxes) -> PlainPrisms:
    heading = np.radians(boxes.heading_deg)
    back_m = -np.column_stack([np.sin(heading), np.cos(heading)]) * boxes.size_m[:, :1]
    right_m = np.column_stack([np.cos(heading), -np.sin(heading)]) * boxes.size_m[:, 1:2] / 2
    corners_m = np.stack([right_m, right_m + back_m, back_m - right_m, -right_m], axis=1)
    return PlainPrisms(shapely.polygons(boxes.front_m[:, None] + corners_m), boxes.size_m[:, 2])


def sampled_foliage_m(
    crown_m: FloatArray, base_m: float, start_m: FloatArray, end_m: FloatArray, samples: int
) -> float:
    """The twin of `Crowns.depth_m`, for one leg. A crown's row is x, y, diameter and top."""
    point_m = start_m + (np.arange(samples)[:, None] + 0.5) / samples * (end_m - start_m)
    inside = np.zeros(samples, dtype=bool)
    for x_m, y_m, diameter_m, top_m in crown_m:
        in_circle = np.hypot(point_m[:, 0] - x_m, point_m[:, 1] - y_m) < diameter_m / 2
        inside |= in_circle & (base_m <= point_m[:, 2]) & (point_m[:, 2] <= top_m)
    return float(inside.mean() * np.linalg.norm(end_m - start_m))


def _ground_lines(start_m: FloatArray, end_m: FloatArray) -> Any:
    """An upright leg is a point on the ground."""
    lines = shapely.linestrings(np.stack([start_m[:, :2], end_m[:, :2]], axis=1))
    upright = np.all(start_m[:, :2] == end_m[:, :2], axis=1)
    lines[upright] = shapely.points(start_m[upright, :2])
    return lines


def mirror_gain(
    prisms: PlainPrisms, like: Reflections, source_m: FloatArray, end_m: FloatArray
) -> float:
    """The twin of `like.gains`, for one end. It takes the walls from `prisms`."""
    gain = 0.0
    for bounces in range(1, like.bounces + 1):
        for length_m, cosine in _mirror_paths(prisms, source_m, end_m, bounces, like.range_m):
            root = np.sqrt(like.permittivity - (1 - cosine**2))
            bounce_gain = ((cosine - root) / (cosine + root)) ** 2 / 10 ** (like.wall_loss_db / 10)
            gain += (like.wavelength_m / (4 * np.pi * length_m)) ** 2 * float(bounce_gain.prod())
    return gain


def _mirror_paths(
    prisms: PlainPrisms, source_m: FloatArray, end_m: FloatArray, bounces: int, range_m: float
) -> list[tuple[float, FloatArray]]:
    """The image method as it is written: every sequence of walls, from either side.

    For each path of exactly so many bounces, its length and the cosine of each angle of incidence.
    """
    ends_m, prism = _walls_in_reach(prisms, source_m, end_m, range_m)
    along_m = ends_m[:, 1] - ends_m[:, 0]
    wall_m = np.linalg.norm(along_m, axis=1)
    along = along_m / wall_m[:, None]
    normal = along[:, [1, 0, 2]] * [1, -1, 0]

    def across(points_m: FloatArray, wall: IntArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", points_m - ends_m[wall, 0], normal[wall]))

    walls = np.indices([len(prism)] * bounces).reshape(bounces, -1)
    images_m = [np.tile(source_m, (walls.shape[1], 1))]
    for wall in walls:
        images_m.append(images_m[-1] - 2 * across(images_m[-1], wall)[:, None] * normal[wall])
    length_m = np.linalg.norm(end_m - images_m[-1], axis=1)

    path = np.flatnonzero(length_m <= range_m)
    point_m = np.tile(end_m, (len(path), 1))
    corners_m, cosines = [point_m], list[FloatArray]()
    for wall, image_m in zip(walls[::-1], images_m[:0:-1], strict=True):
        wall, image_m = wall[path], image_m[path]
        behind_m, front_m = across(image_m, wall), across(point_m, wall)
        opposite = (behind_m * front_m < 0) & (np.minimum(abs(behind_m), abs(front_m)) > IN_FRONT_M)
        share = behind_m / np.where(opposite, behind_m - front_m, 1)
        ray_m = point_m - image_m
        point_m = image_m + share[:, None] * ray_m
        at_m = np.einsum("ij,ij->i", point_m - ends_m[wall, 0], along[wall])
        kept = opposite & (at_m >= -ON_WALL_M) & (at_m <= wall_m[wall] + ON_WALL_M)
        kept &= prisms.base_m[prism[wall]] < point_m[:, 2]
        kept &= point_m[:, 2] < prisms.height_m[prism[wall]]
        off_m = OFF_WALL_M * normal[wall] + ASIDE_M * along[wall]
        corners_m.append(point_m + np.sign(front_m)[:, None] * off_m)
        corners_m = [corner_m[kept] for corner_m in corners_m]
        cosines = [cosine[kept] for cosine in cosines]
        cosines.append(abs(front_m - behind_m)[kept] / np.linalg.norm(ray_m[kept], axis=1))
        path, point_m = path[kept], point_m[kept]

    corners_m.append(np.tile(source_m, (len(path), 1)))
    blocked = np.any([prisms.blocked(*piece) for piece in pairwise(corners_m)], axis=0)
    routes_m, distinct = np.hstack(corners_m), list[int]()
    for row in np.flatnonzero(~blocked).tolist():
        if not any(abs(routes_m[row] - routes_m[other]).max() < OFF_WALL_M for other in distinct):
            distinct.append(row)
    return [(float(length_m[path[row]]), np.column_stack(cosines)[row]) for row in distinct]


def _walls_in_reach(
    prisms: PlainPrisms, source_m: FloatArray, end_m: FloatArray, range_m: float
) -> tuple[FloatArray, IntArray]:
    """Their ends on the ground, of shape (walls, 2, 3), and their prisms."""
    ends_m, prism = walls_of(prisms)
    lines = shapely.linestrings(ends_m)
    by_m = sum(shapely.distance(lines, shapely.Point(at_m[:2])) for at_m in (source_m, end_m))
    near = by_m <= range_m
    return np.pad(ends_m[near], [(0, 0), (0, 0), (0, 1)]), prism[near]


def walls_of(prisms: PlainPrisms) -> tuple[FloatArray, IntArray]:
    """The ends of every edge, of shape (walls, 2, 2), and each one's prism."""
    rings, prism = shapely.get_parts(shapely.boundary(prisms.tree.geometries), return_index=True)
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    start = np.flatnonzero((np.diff(ring) == 0) & np.diff(corners_m, axis=0).any(axis=1))
    return np.stack([corners_m[start], corners_m[start + 1]], axis=1), prism[ring[start]]
