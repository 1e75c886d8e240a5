"""A gridded radio map as the channel, for a plan and for its live run.

A ray tracer gives one grid of path losses for each server. The grids here are made up: a law of
distance with smooth random shadowing. Load your own arrays in their place.

python examples/radio_map.py [SCENARIO]
"""

import sys
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

import cosim


class RadioMap:
    """A `path_loss` that interpolates `loss_db`, which has the shape (servers, x, y)."""

    def __init__(self, servers_m: Any, loss_db: Any, origin_m: Any, cell_m: float) -> None:
        self.servers, self.loss_db = KDTree(servers_m), loss_db
        self.origin_m, self.cell_m = origin_m, cell_m

    def __call__(self, legs: Any) -> tuple[Any, float]:
        offset_m, server = self.servers.query(legs.server_m[:, :2])
        x, y = ((legs.vehicle_m[:, :2] - self.origin_m) / self.cell_m).T
        mean_db = map_coordinates(self.loss_db, [server, x, y], order=1, cval=np.nan)
        # There is no signal outside the grid, or at a place that has no map.
        mean_db[np.isnan(mean_db) | (offset_m > self.cell_m)] = np.inf
        # A map does not know the other vehicles, so add their loss here. σ is 3 dB.
        return mean_db + 5 * legs.shaded, 3.0


def made_up_map(servers_m: Any, reach_m: float = 600, cell_m: float = 5) -> RadioMap:
    low_m, high_m = servers_m.min(axis=0) - reach_m, servers_m.max(axis=0) + reach_m
    grid_m = np.mgrid[low_m[0] : high_m[0] : cell_m, low_m[1] : high_m[1] : cell_m]
    distance_m = np.linalg.norm(grid_m - servers_m[:, :, None, None], axis=1)
    noise = gaussian_filter(np.random.default_rng(0).normal(size=distance_m.shape), (0, 6, 6))
    loss_db = 48 + 22 * np.log10(np.maximum(distance_m, 5)) + 6 * noise / noise.std()
    return RadioMap(servers_m, loss_db, low_m, cell_m)


scenario = sys.argv[1] if len(sys.argv) > 1 else "town"
standard = cosim.plan(scenario, servers=3, panels=0)
radio_map = made_up_map(standard.equipment[["x_m", "y_m"]].to_numpy())
mapped = cosim.PlanningProblem(scenario, path_loss=radio_map).evaluate(standard["servers"])
keys = {"live.duration_s": 20, "live.step_s": 0.1}
live = cosim.run_live(cosim.load_scenario(standard, keys), path_loss=radio_map)

print("The share of the tasks")
print(f"served in the snapshots, with TR 37.885: {standard['share']:.3f}")
print(f"served in the snapshots, with the map:   {mapped['share']:.3f}")
print(f"sent in the live run, with the map:      {live['assigned'] / live['tasks']:.3f}")
