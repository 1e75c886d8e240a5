"""`cosim init --osm --bbox`: cutting a district from an extract 50 times its size."""

from collections.abc import Iterator
from itertools import count, product
from pathlib import Path

import osmium

from benchmarks.bench import Bench
from benchmarks.measuring import Row, command_usage

_BLOCKS = 12  # a district's side: 1.4 km, with 2,304 houses, as in a small town's centre
_DISTRICTS = 10, 5
_BLOCK_DEG = 0.0017, 0.0011
_HOUSES = 4  # along a block's side
_CORNERS = (0, 0), (0.3, 0), (0.6, 0), (0.6, 0.3), (0.6, 0.6), (0.3, 0.6), (0, 0.6), (0, 0.3)
_LAST_ID = 13_000_000_000  # Real ids are spread thinly up to here, which can cost memory.


def _lonlat(east: float, north: float) -> tuple[float, float]:
    """Of a place that is counted in blocks."""
    return round(9 + east * _BLOCK_DEG[0], 7), round(50 + north * _BLOCK_DEG[1], 7)


def _write_map(path: Path, columns: int, rows: int) -> None:
    """A grid of streets and houses, as OPL, which osmium turns into any other form."""
    ids = count(1, _LAST_ID // (columns * rows * (_HOUSES**2 * len(_CORNERS) + 4)))
    nodes: list[str] = []
    ways: list[str] = []

    def node(east: float, north: float) -> str:
        nodes.append("n{} x{} y{}\n".format(number := next(ids), *_lonlat(east, north)))
        return f"n{number}"

    def way(refs: list[str], tags: str) -> None:
        ways.append(f"w{len(ways) + 1} T{tags} N{','.join(refs)}\n")

    junction = {at: node(*at) for at in product(range(columns + 1), range(rows + 1))}
    for (x, y), start in junction.items():
        for end in filter(None, (junction.get((x + 1, y)), junction.get((x, y + 1)))):
            way([start, end], "highway=residential")
    for x, y, across, up in product(range(columns), range(rows), range(_HOUSES), range(_HOUSES)):
        ring = [node(x + (across + dx + 0.7) / 5, y + (up + dy + 0.7) / 5) for dx, dy in _CORNERS]
        way([*ring, ring[0]], "building=house,building:levels=3")
    path.write_text("".join(nodes + ways), encoding="ascii")


def _converted(source: Path, ending: str) -> Path:
    target = source.with_suffix(ending)
    with osmium.SimpleWriter(target) as writer:
        osmium.apply(source, writer)
    return target


def cutting(bench: Bench) -> Iterator[Row]:
    district, region = bench.folder / "district.opl", bench.folder / "region.opl"
    _write_map(district, _BLOCKS, _BLOCKS)
    _write_map(region, _BLOCKS * _DISTRICTS[0], _BLOCKS * _DISTRICTS[1])
    corners = *_lonlat(4 * _BLOCKS, 2 * _BLOCKS), *_lonlat(5 * _BLOCKS, 3 * _BLOCKS)
    words = "init", "--overwrite", "--osm"
    alone = command_usage(
        *words, _converted(district, ".osm.pbf"), "alone/city.yaml", folder=bench.folder, repeats=1
    )
    for form, ending in (("PBF", ".osm.pbf"), ("XML", ".osm")):
        extract, box = _converted(region, ending), ",".join(map(str, corners))
        cut = command_usage(
            *words, extract, "--bbox", box, "cut/city.yaml", folder=bench.folder, repeats=1
        )
        alone_lines, cut_lines = (
            (bench.folder / name / "city.buildings.geojson").read_text().count("\n")
            for name in ("alone", "cut")
        )
        assert cut_lines == alone_lines
        yield Row(
            f"`init --osm --bbox` on {form} of 50 times the district",
            cut.peak_mb,
            " MB",
            f"{extract.stat().st_size / 1e6:,.0f} MB in {cut.seconds:.1f} s; the district alone "
            f"takes {alone.peak_mb:.0f} MB and {alone.seconds:.1f} s",
            at_most=1000,
        )
