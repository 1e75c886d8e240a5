"""The built-in town's SUMO files."""

from dataclasses import dataclass
from pathlib import Path

from sumo_scenarios.town_houses import houses
from sumo_scenarios.town_streets import (
    AVENUE_ROW,
    HIGH_STREET_COLUMN,
    LANE_WIDTH_M,
    edge_id,
    junction_id,
    junctions,
    streets,
)

_MAIN_M_PER_S, _SIDE_M_PER_S = 13.89, 11.11
_SIGNALS = ((1, AVENUE_ROW), (HIGH_STREET_COLUMN, AVENUE_ROW), (6, AVENUE_ROW))


@dataclass(frozen=True)
class TownFiles:
    netconvert_options: list[str]
    network: Path  # which netconvert writes, given those options
    buildings: Path


def write_town(folder: Path) -> TownFiles:
    nodes, edges, network, buildings = (
        folder / f"town.{kind}.xml" for kind in ("nod", "edg", "net", "poly")
    )
    for path, root, lines in (
        (nodes, "nodes", _nodes()),
        (edges, "edges", _edges()),
        (buildings, "additional", _polygons()),
    ):
        path.write_text("\n".join([f"<{root}>", *lines, f"</{root}>\n"]))
    options = {
        "node-files": nodes,
        "edge-files": edges,
        "output-file": network,
        "offset.disable-normalization": "true",
        "no-turnarounds": "true",
        "tls.cycle.time": 60,
        "xml-validation": "never",
    }
    words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    return TownFiles(words, network, buildings)


def _nodes() -> list[str]:
    return [
        f'<node id="{junction_id(junction)}" x="{x_m:.1f}" y="{y_m:.1f}" '
        f'type="{"traffic_light" if junction in _SIGNALS else "priority"}"/>'
        for junction, (x_m, y_m) in junctions().items()
    ]


def _edges() -> list[str]:
    return [
        f'<edge id="{edge_id(start, end)}" from="{junction_id(start)}" to="{junction_id(end)}" '
        f'name="{street.name}" numLanes="{street.lanes_per_direction}" width="{LANE_WIDTH_M}" '
        f'speed="{_MAIN_M_PER_S if street.is_main else _SIDE_M_PER_S}" '
        f'priority="{1 + street.is_main + street.on_avenue}"/>'
        for street in streets()
        for start, end in ((street.start, street.end), (street.end, street.start))
    ]


def _polygons() -> list[str]:
    lines = []
    for number, house in enumerate(houses()):
        ring = [*house.corners_m, house.corners_m[0]]
        shape = " ".join(f"{corner.real:.2f},{corner.imag:.2f}" for corner in ring)
        name = f'<param key="name" value="{house.name}"/>' if house.name else ""
        lines.append(
            f'<poly id="house{number}" type="building" color="214,200,186" fill="1" '
            f'shape="{shape}"><param key="height" value="{house.height_m}"/>{name}</poly>'
        )
    return lines
