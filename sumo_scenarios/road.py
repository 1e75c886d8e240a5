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


def write_network(road: Road, path: Path) -> None:
    path.write_text(network_text(road))


def network_text(road: Road) -> str:
    """A SUMO network of two edges between dead ends: too plain to be worth starting netconvert."""
    half_m, lanes = road.length_m / 2, road.lanes_per_direction
    width_m = lanes * road.lane_width_m
    boundary = f"{-half_m},{-width_m},{half_m},{width_m}"
    edges, junctions = [], []
    for edge, origin, destination, sign in (
        (EDGES[0], "west", "east", 1),
        (EDGES[1], "east", "west", -1),
    ):
        end_m = sign * half_m
        edges.append(f'<edge id="{edge}" from="{origin}" to="{destination}">')
        for index, y_m in enumerate(road.lane_centres_y_m()[:lanes]):  # 0 is the rightmost
            edges.append(
                f'    <lane id="{edge}_{index}" index="{index}" width="{road.lane_width_m}" '
                f'speed="{road.speed_limit_m_per_s}" length="{road.length_m}" '
                f'shape="{-end_m},{sign * y_m} {end_m},{sign * y_m}"/>'
            )
        edges.append("</edge>")
        incoming = " ".join(f"{edge}_{index}" for index in range(lanes))
        junctions.append(
            f'<junction id="{destination}" type="dead_end" x="{end_m}" y="0" '
            f'incLanes="{incoming}" intLanes="" shape="{end_m},{-width_m} {end_m},{width_m}"/>'
        )
    location = (
        f'<location netOffset="0,0" convBoundary="{boundary}" origBoundary="{boundary}" '
        'projParameter="!"/>'
    )
    return "\n".join(['<net version="1.9">', location, *edges, *junctions, "</net>\n"])
