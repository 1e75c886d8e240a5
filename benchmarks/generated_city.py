"""A square city of any size, drawn as an OpenStreetMap file for `cosim init --osm`."""

import random
from itertools import pairwise, product
from pathlib import Path

import cosim

_BLOCK_M = 125
_CROOKEDNESS_M = 15
_PLOTS = 4  # along each side of a block, whose middle stays open
_BUILT_SHARE = 0.8  # of a block's width
_M_PER_DEG = 111_200  # in both directions, at the equator


def generate_city(side_m: float, folder: Path) -> Path:
    """Returns the scenario file."""
    draw, blocks = random.Random(0), round(side_m / _BLOCK_M)
    nodes: dict[complex, int] = {}
    ways: list[str] = []

    def add_way(points_m: list[complex], **tags: object) -> None:
        refs = (f'<nd ref="{nodes.setdefault(point, len(nodes) + 1)}"/>' for point in points_m)
        pairs = (f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        ways.append(f'<way id="{len(ways) + 1}">{"".join([*refs, *pairs])}</way>')

    def junction_m(column: int, row: int) -> complex:
        stray_m = complex(*(draw.uniform(-_CROOKEDNESS_M, _CROOKEDNESS_M) for _ in "xy"))
        return complex(column, row) * _BLOCK_M + stray_m

    at = [[junction_m(column, row) for row in range(blocks + 1)] for column in range(blocks + 1)]
    for lines in (at, [list(row) for row in zip(*at, strict=True)]):
        for number, line in enumerate(lines):
            add_way(line, highway="residential" if number % 4 else "secondary")
    for west, east in pairwise(at):
        for corners_m in zip(west, east, east[1:], west[1:], strict=False):
            for plot in product(range(_PLOTS), repeat=2):
                if {0, _PLOTS - 1} & set(plot):
                    add_way(_house_m(corners_m, *plot), building="yes", height=draw.randint(4, 30))

    lines_of_nodes = (
        f'<node id="{number}" lon="{9 + m.real / _M_PER_DEG:.7f}" '
        f'lat="{1 + m.imag / _M_PER_DEG:.7f}"/>'
        for m, number in nodes.items()
    )
    folder.mkdir()
    (folder / "map.osm").write_text("\n".join(["<osm>", *lines_of_nodes, *ways, "</osm>"]))
    return cosim.init(folder / "scenario.yaml", osm=folder / "map.osm")


def _house_m(block_m: tuple[complex, ...], column: int, row: int) -> list[complex]:
    south_west, south_east, north_east, north_west = block_m
    ring = []
    for right, up in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0)):
        u, v = (0.5 + _BUILT_SHARE * (step / _PLOTS - 0.5) for step in (column + right, row + up))
        south, north = (
            south_west + u * (south_east - south_west),
            north_west + u * (north_east - north_west),
        )
        ring.append(south + v * (north - south))
    return ring
