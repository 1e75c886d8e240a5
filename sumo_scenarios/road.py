"""A straight two-way road along the x axis, centred on the origin."""

from dataclasses import dataclass
from pathlib import Path

EDGES = ("eastbound", "westbound")


@dataclass(frozen=True)
class Road:
    length_m: float
    lanes_per_direction: int
    lane_width_m: float
    speed_limit_m_per_s: float

    def lane_centres_y_m(self) -> list[float]:
        lanes = self.lanes_per_direction
        return [(lane + 0.5) * self.lane_width_m for lane in range(-lanes, lanes)]


def write_plain_network(road: Road, folder: Path, network_file: Path) -> list[str]:
    """Write node and edge files, and return the netconvert options that build the network."""
    nodes, edges = folder / "road.nod.xml", folder / "road.edg.xml"
    nodes.write_text(
        "<nodes>\n"
        f'    <node id="west" x="{-road.length_m / 2}" y="0"/>\n'
        f'    <node id="east" x="{road.length_m / 2}" y="0"/>\n'
        "</nodes>\n"
    )
    lanes = (
        f'numLanes="{road.lanes_per_direction}" width="{road.lane_width_m}" '
        f'speed="{road.speed_limit_m_per_s}"'
    )
    edges.write_text(
        "<edges>\n"
        f'    <edge id="{EDGES[0]}" from="west" to="east" {lanes}/>\n'
        f'    <edge id="{EDGES[1]}" from="east" to="west" {lanes}/>\n'
        "</edges>\n"
    )
    return [
        *("--node-files", str(nodes), "--edge-files", str(edges)),
        *("--output-file", str(network_file), "--no-turnarounds", "--precision", "4"),
        "--offset.disable-normalization",  # or the road would no longer be centred on the origin
    ]
