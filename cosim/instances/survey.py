"""What the traffic holds, and where a RIS might stand."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cosim.city.network import Network
from cosim.errors import InputError
from cosim.instances.proposals import Proposal, propose_sites
from cosim.instances.surroundings import surroundings_of
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.snapshot import SPEED, Traffic
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray

_SITES = 5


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
