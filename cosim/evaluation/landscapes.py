"""The data of the figures over height and tilt: available servers, and throughput."""

from typing import NamedTuple

import numpy as np

from cosim.evaluation.protocol import SURFACE_PATH_LOSS_EXPONENT, SURFACES, Protocol, Surface
from cosim.instances.case import Case, build_case
from cosim.instances.site_traffic import collect, layout_for
from cosim.observer import Observer
from cosim.placement.answer import links_of
from cosim.placement.methods import run_method
from cosim.placement.surface import ThroughputMap, throughput_map
from cosim.sweeps.table import Row
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray

_FIXED_TILTS_DEG = (45, 60, 75)
_FIXED_HEIGHTS_M = (40, 55, 70)
# Past the 90 m that may be mounted, to show the whole of the decline.
_HEIGHTS_M, _TILTS_DEG = range(0, 121), range(0, 91)


class MeasuredSurface(NamedTuple):
    setting: Surface
    map: ThroughputMap
    best: FloatArray  # height m, tilt °
    at_paper_optimum: float  # throughput


class Landscapes(NamedTuple):
    by_height: list[Row]
    by_tilt: list[Row]
    surfaces: list[MeasuredSurface]


def measure_landscapes(protocol: Protocol, observer: Observer) -> Landscapes:
    """All on the same urban traffic."""
    source = Source(protocol.scenario("urban", {}), observer)
    traffic = collect(source, Launch())

    def case_with(keys: dict[str, float]) -> Case:
        layout = layout_for(source, protocol.scenario("urban", keys), traffic)
        return build_case(layout, traffic.snapshots)

    surfaces = []
    for setting in SURFACES:
        servers = {"servers.count": setting.servers, "servers.capacity": setting.capacity}
        case = case_with({"radio.path_loss_exponent": SURFACE_PATH_LOSS_EXPONENT, **servers})
        links = links_of(case)
        found = run_method("grid", links, case.scenario, observer)
        at_paper = float(links(np.array([setting.paper_optimum], dtype=float))[0])
        surface = throughput_map(links, case.scenario, found)
        surfaces.append(MeasuredSurface(setting, surface, found.search.placement, at_paper))
    default = case_with({})
    return Landscapes(
        _availability(default, [(h, t) for t in _FIXED_TILTS_DEG for h in _HEIGHTS_M]),
        _availability(default, [(h, t) for h in _FIXED_HEIGHTS_M for t in _TILTS_DEG]),
        surfaces,
    )


def _availability(case: Case, placements: list[tuple[int, int]]) -> list[Row]:
    """The mean number of servers to which a vehicle has a feasible link."""
    masks = links_of(case).masks(np.array(placements, dtype=float))
    means = np.bitwise_count(masks).mean(axis=1).tolist()
    return [
        {"height_m": height_m, "tilt_deg": tilt_deg, "available_servers": mean}
        for (height_m, tilt_deg), mean in zip(placements, means, strict=True)
    ]
