"""Checks of what a site sees: an error if it sees no vehicle, and warnings about its traffic."""

from collections.abc import Sequence

import numpy as np

from cosim.errors import InputError, quoted
from cosim.instances.case import Case
from cosim.instances.layout import Layout
from cosim.instances.survey import propose_sites
from cosim.instances.task_classes import class_warnings
from cosim.observer import Observer
from cosim.traffic.sampling import warn_if_mostly_empty
from cosim.traffic.snapshot import Frame, Traffic, Z

_LEVEL_TOLERANCE_M = 1.0
_FLOW_SHORTFALL = 0.9
_SAME_CITY_DEG = 0.5  # about 50 km


def check_coverage(case: Case, traffic: Traffic, observer: Observer) -> None:
    """Raise if the site sees no vehicle, and warn where the traffic strains the model."""
    scenario, state = case.scenario, case.vehicle_states()
    if not len(state):
        near = [snapshot[0] for snapshot in traffic.snapshots if snapshot[0].ids]
        overview = [frame for frame in traffic.elsewhere if frame.ids]
        raise nothing_covered(case.layout, near or overview)
    if not scenario.on_built_in_road:  # whose traffic is as steady, and as light, as was asked
        warn_if_mostly_empty(case.covered, "at the site", observer)
    z_m = state[~np.isnan(state[:, Z]), Z]
    if len(z_m) and np.ptp(z_m) > _LEVEL_TOLERANCE_M:
        observer.warn(
            f"the road is not level: covered vehicles are at z = {z_m.min():g} to {z_m.max():g} "
            "m, but the model assumes a level road and measures heights from it"
        )
    seen = {kind for frame in case.covered for kind in (*frame.types, *frame.declared_types())}
    for kind in scenario.traffic.vehicle_types or []:
        if kind not in seen:
            observer.warn(f"traffic.vehicle_types: the site sees no vehicle of type {quoted(kind)}")
    for warning in class_warnings(case.tasks, case.covered):
        observer.warn(warning)
    asked, achieved = scenario.traffic.arrival_rate_per_s, traffic.arrival_rate_per_s
    if scenario.on_built_in_road and achieved is not None:
        noise = 3 * np.sqrt(asked / max(traffic.last_s, 1))  # of a Poisson count
        if achieved < min(_FLOW_SHORTFALL * asked, asked - noise):
            observer.warn(
                f"the road is full: SUMO inserted {achieved:.2f} vehicles per second, not {asked:g}"
            )


def nothing_covered(layout: Layout, frames: Sequence[Frame]) -> InputError:
    """The error for a site that sees no vehicle. It says where those of `frames` are."""
    site, scenario = layout.site, layout.scenario
    place = f"({site.x_m:.12g}, {site.y_m:.12g}) facing {site.bearing_deg:g}°"
    opening = f"the site at {place} sees no vehicle"
    types = sorted({kind for frame in frames for kind in frame.types})
    if not types:
        return InputError(f"{opening}, and there is none anywhere at the sampled times")
    wanted = scenario.traffic.vehicle_types
    if wanted and not set(wanted) & set(types):
        present = f"the types are {quoted(types, 200)}" if any(types) else "no type is recorded"
        return InputError(
            f"traffic.vehicle_types: no vehicle has one of {quoted(wanted)}; {present}"
        )
    frames = [frame.of_types(wanted) for frame in frames]
    xy_m = np.concatenate([frame.state[:, :2] for frame in frames])
    (west, south), (east, north) = xy_m.min(axis=0), xy_m.max(axis=0)
    in_lonlat = layout.projection if scenario.site.lon_deg is not None else None
    if in_lonlat:
        seen_deg, site_deg = in_lonlat.to_lonlat(np.array([xy_m[0], [site.x_m, site.y_m]]))
        if abs(seen_deg[::-1] - site_deg).max() < _SAME_CITY_DEG < abs(seen_deg - site_deg).max():
            lon_deg, lat_deg = seen_deg
            return InputError(
                f"{opening}; the traffic is at longitude {lon_deg:.4f}, latitude {lat_deg:.4f}, "
                "so the two are swapped in the site or in the trace; in a trace, x must be the "
                "longitude"
            )
    advice = "".join(
        f"; try {proposal.option(in_lonlat)}"
        for proposal in propose_sites(frames, None, scenario.site, most=1)
    )
    return InputError(
        f"{opening}; there is traffic at x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"
        f"{advice}; `cosim inspect` proposes more sites"
    )
