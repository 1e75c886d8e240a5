"""Single links: their budgets term by term, and how long their uploads take."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.propagation.reflections import MirrorPath
from optimizer.propagation.vehicle_boxes import NO_BOX
from optimizer.street.links import StayBudgets, chance_of, server_legs, stay_budgets
from optimizer.street.scene import Equipment, Scene


@dataclass(frozen=True)
class ServerLeg:
    """From a panel to its server."""

    distance_m: float
    angle_deg: float  # from the panel's normal; past 90 the server is behind it
    building: int | None  # in the way
    foliage_m: float  # 0 if a building is in the way


@dataclass(frozen=True)
class Budget:
    stays: StayBudgets
    stay_building: list[int | None]  # the first in the way of each stay's leg, from the vehicle
    stay_foliage_m: FloatArray  # on that leg; 0 where a building is in the way
    box: int | None  # the vehicle in the way at the snapshot
    stay_paths: list[list[MirrorPath]]  # off walls, from the vehicle; only of blocked direct stays
    server_leg: ServerLeg | None  # None on the direct path
    largest_z: float  # at which it still finishes
    probability: float
    feasible: bool

    def upload_time_s(self, z: float) -> float | None:
        """With every loss `z` σ over its mean; None if the stays end first."""
        time_s = float(self.stays.upload_times_s(np.array([z]))[0])
        return time_s if math.isfinite(time_s) else None


def link_budget(scene: Scene, equipment: Equipment, task: int, path: int) -> Budget:
    stays = stay_budgets(scene, equipment, np.array([task]), np.array([path]))
    end_m, in_the_way = equipment.path_end_m[path], scene.buildings.in_the_way
    server_leg = None
    if (panel := path - equipment.server_count) >= 0:
        legs, server_m = (
            server_legs(scene, equipment),
            equipment.server_m[equipment.path_server[path]],
        )
        server_leg = ServerLeg(
            float(legs.distance_m[panel]),
            math.degrees(math.acos(np.clip(legs.cosine[panel], -1, 1))),
            in_the_way(end_m, server_m),
            0.0 if legs.blocked[panel] else float(scene.crowns.depth_m(end_m, server_m)[0]),
        )
    reflections = scene.radio.reflections_among(scene.buildings)
    bounces = stays.blocked & (server_leg is None and scene.radio.reflections > 0)
    largest_z = stays.largest_z()
    return Budget(
        stays=stays,
        stay_building=[in_the_way(scene.cell_m[cell], end_m) for cell in stays.cell],
        stay_foliage_m=np.where(
            stays.blocked, 0, scene.crowns.depth_m(end_m, scene.cell_m[stays.cell])
        ),
        box=next((int(box) for box in stays.box if box != NO_BOX), None),
        stay_paths=[
            reflections.paths(end_m, scene.cell_m[cell]) if bounce else []
            for cell, bounce in zip(stays.cell, bounces, strict=True)
        ],
        server_leg=server_leg,
        largest_z=float(largest_z[0]),
        probability=float(chance_of(largest_z)[0]),
        feasible=bool(stays.finish(scene.required_z[stays.task])[0]),
    )


def upload_times_s(
    scene: Scene, equipment: Equipment, task: IntArray, path: IntArray, z: FloatArray
) -> FloatArray:
    """When each upload ends, given its draw of Z; infinite if its stays end first."""
    return stay_budgets(scene, equipment, task, path).upload_times_s(z)
