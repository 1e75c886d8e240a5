"""`cosim inspect`: what the traffic holds, and where a RIS might stand."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import InputError
from cosim.instances.proposals import propose_sites
from cosim.limits import MAX_COORDINATE_M
from cosim.observer import Observer
from cosim.studies.result import Result
from cosim.traffic.network import Projection
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import SPEED, Watch
from cosim.traffic.source import Source

_SITES = 5
_EVERYWHERE = Watch(0, 0, 2 * MAX_COORDINATE_M, 0)


def inspect(
    scenario: ScenarioSource,
    *,
    figure: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Survey a scenario's traffic at its snapshots, up to 500 by default, and propose sites.

    For a trace, pass `load_scenario(None, {"trace.file": path})`. `figure` names a PNG, PDF or SVG
    file for the density map.
    """
    loaded, observer = load_scenario(scenario), observer or Observer()
    target = None if figure is None else _checked_figure(Path(figure), overwrite)
    source = Source(loaded, observer)
    recording, in_lonlat = source.recording, None
    if recording and recording.is_lonlat and source.network is None:
        in_lonlat = source.projection = Projection.utm_around(recording.first_position[0])
    traffic = source.collect(_EVERYWHERE, Launch())
    frames = [snapshot[0] for snapshot in traffic.snapshots]
    state = np.concatenate([frame.state for frame in frames])
    if not len(state):
        of_types = " of those types" if loaded.traffic.vehicle_types else ""
        raise InputError(f"{source.name}: no vehicle{of_types} at any of {len(frames)} snapshots")
    observer.progress("Looking for sites")
    proposals = propose_sites(frames, source.network, loaded.site, _SITES)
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
        figure=None if target is None else str(target),
        warnings=list(observer.warnings),
    )
    if target:
        from cosim.reports.density_figure import density_figure
        from cosim.reports.style import save_figure

        drawn = density_figure(state[:, :2], len(frames), source.network, proposals, source.name)
        save_figure(drawn, target)
    return result


def _checked_figure(path: Path, overwrite: bool) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the figure's name must end in .png, .pdf or .svg")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists already; pass --overwrite to replace it")
    return path
