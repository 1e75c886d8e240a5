"""The reference town, and small random scenes."""

import gzip
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from cosim.instances.road_grid import cut_tracks
from optimizer.arrays import offsets
from optimizer.instances import Instances
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.foliage import Crowns
from optimizer.propagation.vehicle_boxes import Boxes
from optimizer.street.path_loss import Law, StreetRadio
from optimizer.street.scene import Equipment, Mounts, Panels, Scene
from tests.support import DATA

TOWN = DATA / "town"
RADIO = StreetRadio(5.9, 20e6, 20, -100, 100, "urban", 1.6, 1000, 200, 200, 0.2, 0.5, 8)
TASK_BITS, COMPUTE_S = 2 * 640 * 640 * 24, 179.4 / 20_000
RADIO_FIELDS = {
    "radio.frequency_ghz": "frequency_ghz",
    "radio.tx_power_dbm": "tx_power_dbm",
    "ris.rows": "panel_rows",
    "ris.columns": "panel_columns",
    "street.environment": "environment",
    "street.vehicle_antenna_m": "vehicle_antenna_m",
    "street.range_m": "range_m",
    "street.panel_efficiency": "panel_efficiency",
    "street.panel_beams": "panel_beams",
}


def instances_of(tracks, counts, window_s, cell_m=1.0):
    """From tracks (seconds, vehicles, x/y/speed/heading in radians)."""
    times_s = np.arange(float(len(tracks)))
    stays, cells, seconds = cut_tracks(tracks, times_s, window_s, float(cell_m))
    cells, stay_cell = np.unique(cells, axis=0, return_inverse=True)
    position_m = tracks[0, :, :2].copy()
    return Instances(
        cells * float(cell_m), stay_cell, seconds, offsets(stays), offsets(counts), position_m
    )


@cache
def town_steps():
    with gzip.open(TOWN / "town.fcd.xml.gz") as file:
        steps = ElementTree.parse(file).getroot()
    return {float(step.get("time")): {car.get("id"): car.attrib for car in step} for step in steps}


@cache
def town_buildings():
    outlines = [
        poly
        for poly in ElementTree.parse(TOWN / "town.poly.xml").getroot()
        if poly.get("type") == "building"
    ]
    corners = [[point.split(",") for point in poly.get("shape").split()] for poly in outlines]
    footprints = [shapely.Polygon(np.array(points, dtype=float)) for points in corners]
    return Buildings.of(footprints, [float(poly.get("height", 12)) for poly in outlines])


@cache
def town_traffic(window_s, cell_m):
    steps, names = town_steps(), ("x", "y", "speed", "angle")
    cars = [(time_s, name) for time_s in range(100, 220, 4) for name in sorted(steps[time_s])]
    absent = dict.fromkeys(names, "nan")
    tracks = np.array(
        [
            [
                [float(steps.get(time_s + later, {}).get(car, absent)[name]) for name in names]
                for time_s, car in cars
            ]
            for later in range(int(window_s) + 2)
        ]
    )
    heading_deg = tracks[0, :, 3].copy()
    tracks[..., 3] = np.radians(tracks[..., 3])
    counts = np.array([len(steps[time_s]) for time_s in range(100, 220, 4)])
    types = [steps[time_s][car]["type"] for time_s, car in cars]
    return instances_of(tracks, counts, window_s, cell_m), heading_deg, types


def town(keys):
    """The scene and the existing equipment of a line of the reference."""
    window_s = keys.get("task.deadline_s", 0.1) - COMPUTE_S
    instances, heading_deg, types = town_traffic(window_s, keys.get("road_grid.cell_m", 1))
    size_m = np.array([keys["street.vehicle_sizes_m"][name] for name in types])
    own = np.arange(len(types))
    boxes = Boxes(instances.vehicle_uv_m, heading_deg, size_m, instances.first_vehicle, own)
    scene = Scene(
        instances,
        town_buildings(),
        boxes if keys.get("street.vehicle_shading", True) else None,
        replace(RADIO, **{name: keys[key] for key, name in RADIO_FIELDS.items() if key in keys}),
        keys.get("task.size_bits", TASK_BITS),
        keys.get("task.completion_probability", 0.75),
    )
    return scene, equipment_of(
        keys.get("plan.existing_servers", []),
        keys.get("plan.existing_panels", []),
        keys.get("plan.server_capacity"),
    )


def town_mounts():
    position_m = np.loadtxt(TOWN / "mounts.csv", delimiter=",", skiprows=1)
    count = len(position_m)
    return Mounts(position_m, np.full(count, np.nan), np.arange(count), np.ones(count, bool))


def equipment_of(servers, panels=(), capacity=None):
    rows = np.array(panels, dtype=float).reshape(-1, 6)
    return Equipment(
        np.array(servers, dtype=float).reshape(-1, 3),
        Panels(rows[:, :3], rows[:, 3], rows[:, 4], rows[:, 5].astype(np.int64)),
        capacity,
    )


def random_footprints(rng, count, side_m):
    """Stars, some with a courtyard and some in two parts. They may overlap."""
    footprints = []
    for _ in range(count):
        centre_m, corners = rng.uniform(0, side_m, 2), rng.integers(4, 9)
        angle = (np.arange(corners) + rng.uniform(0, 0.8, corners)) * 2 * np.pi / corners
        offset_m = np.column_stack([np.sin(angle), np.cos(angle)])
        offset_m *= rng.uniform(0.04, 0.2, (corners, 1)) * side_m
        holes = [centre_m + offset_m / 2] if rng.random() < 0.4 else []
        footprint = shapely.Polygon(centre_m + offset_m, holes)
        if rng.random() < 0.2:
            annex = shapely.box(*(centre_m + 0.21 * side_m), *(centre_m + 0.3 * side_m))
            footprint = shapely.MultiPolygon([footprint, annex])
        footprints.append(footprint)
    return footprints


def random_boxes(rng, front_m, counts):
    size_m = np.array([[5, 1.8, 1.5], [6.5, 2.2, 2.9], [16.5, 2.5, 4]])
    count = len(front_m)
    heading_deg = rng.uniform(0, 360, count)
    return Boxes(
        front_m, heading_deg, size_m[rng.integers(0, 3, count)], offsets(counts), np.arange(count)
    )


def random_scene(rng, tasks=40, side_m=200, raised=False, **radio):
    counts = rng.multinomial(tasks, [0.5, 0, 0.3, 0.2])
    tracks = rng.uniform(0, [side_m, side_m, 40, 2 * np.pi], (1, tasks, 4))
    instances = instances_of(tracks, counts, 0.091)
    footprints, height_m = random_footprints(rng, 6, side_m), rng.uniform(2, 20, 6)
    buildings = Buildings.of(footprints, height_m, rng.random(6) * height_m if raised else None)
    boxes = random_boxes(rng, instances.vehicle_uv_m, counts)
    return Scene(instances, buildings, boxes, replace(RADIO, **radio), TASK_BITS, 0.75)


def with_trees_and_laws(rng, scene, side_m=200):
    """Overlapping crowns, and laws of any slope that are near the table's at half the side."""
    diameter_m, top_m = rng.uniform([side_m / 50, 2], [side_m / 10, 16], (40, 2)).T
    crowns = Crowns.of(rng.uniform(0, side_m, (40, 2)), diameter_m, top_m, 3.0)
    laws, middle_m = [], np.array(side_m / 2)
    for table, less_db in zip(scene.radio.laws, (2, rng.uniform(0, 25)), strict=True):
        slope = rng.choice([0.0, 8, 22, 45])
        at_1_m_db = table.mean_db(middle_m) - less_db - slope * np.log10(middle_m)
        laws.append(Law(float(at_1_m_db), slope, rng.choice([0.0, 2, 7])))
    changes = {"clear_law": laws[0], "blocked_law": laws[1], "foliage_factor": rng.uniform(0.1, 1)}
    return replace(scene, crowns=crowns).with_radio(**changes)


def most_assigned(feasible, first_task, path_server, servers, beams, capacity):
    """SciPy's maximum flow through all instances, from links of shape (tasks, paths)."""
    tasks, paths = feasible.shape
    source, sink = 0, 1
    edges = [(source, 2 + task, 1) for task in range(tasks)]
    for instance in range(len(first_task) - 1):
        node = 2 + tasks + instance * paths
        for task in range(first_task[instance], first_task[instance + 1]):
            edges += [(2 + task, node + path, 1) for path in np.flatnonzero(feasible[task])]
        edges += [(node + path, node + path_server[path], beams) for path in range(servers, paths)]
        room = tasks if capacity is None else capacity
        edges += [(node + server, sink, room) for server in range(servers)]
    start, end, room = np.array(edges, dtype=np.int32).T
    size = 2 + tasks + (len(first_task) - 1) * paths
    return maximum_flow(csr_array((room, (start, end)), (size, size)), source, sink).flow_value
