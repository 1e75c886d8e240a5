"""What the traffic holds, and where a RIS might stand: at the roadside, facing much traffic."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.config.placement_keys import SiteKeys
from cosim.errors import InputError
from cosim.instances.site import Site, moving_states, road_heading_deg
from cosim.instances.surroundings import surroundings_of
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.snapshot import SPEED, Frame, Traffic
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray

if TYPE_CHECKING:
    from cosim.city.buildings.building_map import BuildingMap

_BIN_M = 20.0
_MAX_CANDIDATES = 150
_MAX_SAMPLES = 60_000
_SETBACKS_M = (6.0, 9.0, 12.0, 16.0, 22.0, 30.0)  # from the busy spot; the first clear one is used
_CLEARANCE_M = 5.0  # from any lane centre or vehicle
_LANE_REACH_M = 15.0  # Without a network, a vehicle stands for this much lane on either side.
_IN_THE_WAY_M = _SETBACKS_M[-1] + _LANE_REACH_M + _CLEARANCE_M + 1  # the 1 is for rounding
_CORE_M = (60.0, 40.0)  # half length and depth of the part that a panel usually serves
_SEPARATION_M = 150.0

_SITES = 5


@dataclass(frozen=True)
class Proposal:
    site: Site
    mean_vehicles: float  # covered in a snapshot

    def option(self, projection: Projection | None = None) -> str:
        """The command-line option that selects it, in lon/lat if a projection is given."""
        site = self.site
        if projection is None:
            return f"--site={site.x_m:.12g},{site.y_m:.12g},{site.bearing_deg:g}"
        lon_deg, lat_deg = projection.to_lonlat(np.array([[site.x_m, site.y_m]]))[0]
        return f"--site-lonlat={lon_deg:.6f},{lat_deg:.6f},{site.bearing_deg:g}"


def propose_sites(
    frames: Sequence[Frame],
    network: Network | None,
    keys: SiteKeys,
    most: int,
    buildings: "BuildingMap | None" = None,
) -> list[Proposal]:
    """The busiest first, each well away from the others. No two cover the same ground."""
    everyone = np.concatenate([np.empty((0, 2)), *(frame.state[:, :2] for frame in frames)])
    if not len(everyone):
        return []
    xy_m, moving = _thinned(everyone), _thinned(moving_states(frames))
    _, bin_of, counts = np.unique(_bin_numbers(xy_m), return_inverse=True, return_counts=True)
    scored = []
    for busy in np.argsort(-counts, kind="stable")[:_MAX_CANDIDATES]:
        spot_m = np.median(xy_m[np.flatnonzero(bin_of == busy)], axis=0)
        near_m = _in_square(xy_m, spot_m, 2 * _CORE_M[0])
        in_the_way_m = _in_square(near_m, spot_m, _IN_THE_WAY_M)
        streets = network.around(spot_m, _IN_THE_WAY_M) if network else None
        heading_deg = round(road_heading_deg(spot_m, moving)[0])
        for bearing_deg in ((heading_deg + 270) % 360, (heading_deg + 90) % 360):
            if core := _roadside(spot_m, bearing_deg, in_the_way_m, streets, buildings):
                uv_m = core.to_site(near_m)
                # Central traffic weighs more, which centres the site on an evenly busy road.
                scored.append((float((1 - np.abs(uv_m[core.covers(uv_m), 0]) / 200).sum()), core))
    proposals: list[Proposal] = []
    for _, core in sorted(scored, key=lambda pair: -pair[0]):
        site = Site(core.x_m, core.y_m, core.bearing_deg, keys.half_length_m, keys.depth_m)
        if len(proposals) < most and all(_are_apart(site, taken.site) for taken in proposals):
            proposals.append(
                Proposal(site, site.covers(site.to_site(everyone)).sum() / len(frames))
            )
    return sorted(proposals, key=lambda proposal: -proposal.mean_vehicles)


def _are_apart(one: Site, other: Site) -> bool:
    distance_m = np.hypot(one.x_m - other.x_m, one.y_m - other.y_m)
    return bool(distance_m >= _SEPARATION_M) and not one.overlaps(other)


def _thinned(rows: FloatArray) -> FloatArray:
    """Stored by columns, which are scanned for every candidate."""
    return np.asfortranarray(rows[:: 1 + len(rows) // _MAX_SAMPLES])


def _bin_numbers(xy_m: FloatArray) -> FloatArray:
    column, row = (xy_m // _BIN_M).T
    return np.asarray(column * (np.ptp(row) + 1) + row)


def _in_square(xy_m: FloatArray, centre_m: FloatArray, half_side_m: float) -> FloatArray:
    x_apart_m, y_apart_m = np.abs(xy_m - centre_m).T
    return xy_m[np.flatnonzero((x_apart_m < half_side_m) & (y_apart_m < half_side_m))]


def _roadside(
    spot_m: FloatArray,
    bearing_deg: float,
    vehicles_m: FloatArray,
    streets: Network | None,
    buildings: "BuildingMap | None",
) -> Site | None:
    """The nearest place off the road that faces the spot at that bearing, before any building."""
    facing = np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])
    for setback_m in _SETBACKS_M:
        place_m = (spot_m - setback_m * facing).round(1) + 0.0
        way_m = np.linspace(spot_m, place_m, int(setback_m) + 1)
        if buildings and not buildings.is_clear(way_m).all():
            return None
        site = Site(float(place_m[0]), float(place_m[1]), bearing_deg, *_CORE_M)
        others_m = np.abs(site.to_site(vehicles_m))
        if streets:
            others_m = np.vstack([others_m, streets.offsets_from(place_m)])
        else:
            others_m[:, 0] = np.maximum(others_m[:, 0] - _LANE_REACH_M, 0)
        if np.hypot(*others_m.T).min(initial=np.inf) >= _CLEARANCE_M:
            return site
    return None


@dataclass(frozen=True)
class Survey:
    fields: Result
    xy_m: FloatArray  # (sightings, 2), of all snapshots
    network: Network | None
    proposals: list[Proposal]


def survey_of(source: Source, traffic: Traffic, observer: Observer) -> Survey:
    loaded, recording = source.scenario, source.recording
    in_lonlat = (
        source.projection if recording and recording.is_lonlat and not source.network else None
    )
    frames = [snapshot[0] for snapshot in traffic.snapshots]
    state = np.concatenate([frame.state for frame in frames])
    if not len(state):
        of_types = " of those types" if loaded.traffic.vehicle_types else ""
        raise InputError(f"{source.name}: no vehicle{of_types} at any of {len(frames)} snapshots")
    observer.progress("Looking for sites")
    buildings, warnings = surroundings_of(source, loaded)
    for warning in warnings:
        observer.warn(warning)
    proposals = propose_sites(frames, source.network, loaded.site, _SITES, buildings)
    type_of = {
        name: kind for frame in frames for name, kind in zip(frame.ids, frame.types, strict=True)
    }
    counts = [len(frame.ids) for frame in frames]
    extent = in_lonlat.to_lonlat(state[:, :2]) if in_lonlat else state[:, :2]
    result = Result(
        source=source.name,
        time_s=[traffic.clock.first_s, traffic.last_s],
        step_s=traffic.clock.step_s,
        coordinates="lonlat" if in_lonlat else "metres",
        extent={
            name: [float(v.min()), float(v.max())] for name, v in zip("xy", extent.T, strict=True)
        },
        snapshots=len(frames),
        vehicles={"seen": len(type_of), "mean": float(np.mean(counts)), "peak": max(counts)},
        vehicle_types=dict(Counter(filter(None, type_of.values())).most_common()),
        mean_speed_kmh=float(state[:, SPEED].mean() * 3.6),
        sites=[
            {"option": each.option(in_lonlat), "mean_vehicles": float(each.mean_vehicles)}
            for each in proposals
        ],
    )
    return Survey(result, state[:, :2], source.network, proposals)
