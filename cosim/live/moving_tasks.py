"""Tasks under a load: they arrive in continuous time, and their signals change as vehicles move.

Each random number is a hash of the seed, the vehicle and the absolute time. So a vehicle has the
same tasks and the same fading with any step length, and under any policy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.instances.road_grid import cut_instances
from cosim.instances.task_classes import draw_tasks
from cosim.live.street_world import StreetWorld
from cosim.live.tasks import Task, TaskKind, kinds_of
from cosim.planning.keys import as_input_errors
from cosim.traffic.snapshot import (
    ANGLE,
    SPEED,
    TELEPORT_SLACK_M,
    TELEPORT_SPEED_M_PER_S,
    Frame,
)
from optimizer.arrays import FloatArray, IntArray, splitmix, spread
from optimizer.compiled import map_on_threads
from optimizer.queueing.uplink import NEPERS_PER_DB, Levels, normal_draws, server_keys
from optimizer.street.links import STAYS_PER_BATCH, stay_budgets
from optimizer.street.scene import Equipment, Scene

MAX_STEP_TASKS = 100_000

Hashes = NDArray[np.uint64]

# The distribution function of the Poisson law with mean 1.
_POISSON = np.cumsum([math.exp(-1) / math.factorial(number) for number in range(18)])


# A step's vehicles that have tasks, and all vehicles at that step and at those that uploads reach.
Step = tuple[Frame, Sequence[Frame]]


@dataclass(frozen=True)
class MovingTasks:
    """The tasks of some steps in the order of arrival, with one path to each server.

    Task n has the stays `first_stay[n]:first_stay[n + 1]`, and none if it is in a tunnel.
    All signals are at the full transmit power.
    """

    tasks: list[Task]
    kinds: list[TaskKind]
    key: list[int]  # from which the kernel draws each task's fading
    distance_m: FloatArray  # (tasks, servers), horizontal
    path: IntArray  # (tasks, servers), the one with the least mean loss at the task's arrival
    snr_db: FloatArray  # (tasks, servers), the mean on that path, at the arrival
    sigma_db: FloatArray  # (tasks, servers)
    first_stay: list[int]
    stay_s: list[float]
    signal: FloatArray  # (stays, servers), the linear SNR on that path, with the fading
    direct_level: Levels  # (stays, servers). These two are the kernel's `Interference`.
    direct_spread: Levels


def moving_tasks(
    world: StreetWorld,
    seed: int,
    steps: Sequence[Step],
    step_s: float,
    first_number: int,
) -> MovingTasks | None:
    """None if no task arrives in these steps."""
    step, row, time_s, key = _arrivals(world, seed, steps, step_s)
    if not len(step):
        return None
    used, first = np.unique(step, return_index=True)
    steps = [steps[number] for number in used.tolist()]
    vehicles = [
        covered.take(own) for (covered, _), own in zip(steps, np.split(row, first[1:]), strict=True)
    ]
    drawn = draw_tasks(world.scenario.task, seed, vehicles, time_s)
    case = world.case_at([frames[0] for _, frames in steps], vehicles, drawn)

    names = [name for frame in vehicles for name in frame.ids]
    delay_s = time_s - np.repeat([f.time_s for f in vehicles], [len(f.ids) for f in vehicles])
    window_s = np.where(case.in_tunnel, 0.0, drawn.window_s)
    longest_s = world.scenario.task.longest_window_s
    track = _track(_corners_m(steps, vehicles, step_s), names, delay_s, step_s, longest_s)
    grid = world.scenario.road_grid.model_copy(update={"rule": "trajectory"})
    stays = cut_instances([track], track[:1], world.view.site, window_s, grid)
    # Other vehicles block a task's paths as they did at its step.
    at_steps = case.scene.instances
    stays = replace(stays, first_vehicle=at_steps.first_vehicle, vehicle_uv_m=at_steps.vehicle_uv_m)
    # A panel carries one upload at a time, so that upload has its whole gain.
    scene = replace(case.scene, instances=stays).with_radio(panel_beams=1)
    z = normal_draws(key, server_keys(world.equipment.server_m))
    with as_input_errors():
        signals = _signals(scene, world.equipment, z)

    kinds = kinds_of(world.scenario)
    own_kinds = [kinds[number] for number in drawn.class_number.tolist()]
    places_m = track[0].state[:, :2].T.tolist()
    tasks = list(map(Task, count(first_number), time_s.tolist(), names, *places_m))
    for task, kind in zip(tasks, own_kinds, strict=True):
        task.task_class, task.deadline_s = kind.name, kind.deadline_s
    offset_m = track[0].state[:, None, :2] - world.paths.server_uv_m
    return MovingTasks(
        tasks=tasks,
        kinds=own_kinds,
        key=key.tolist(),
        distance_m=np.hypot(offset_m[..., 0], offset_m[..., 1]),
        first_stay=stays.first_stay.tolist(),
        stay_s=stays.stay_s.tolist(),
        **signals,
    )


def _arrivals(
    world: StreetWorld, seed: int, steps: Sequence[Step], step_s: float
) -> tuple[IntArray, IntArray, FloatArray, Hashes]:
    """For each task in the order of time: its step, its vehicle's row there, its time and a hash.

    Time is divided into periods in which a vehicle has one task on average. A Poisson number of
    tasks at uniform times in each period makes a Poisson process.
    """
    rate_per_s = world.scenario.plan.task_rate_per_s
    assert rate_per_s is not None
    counts = np.array([len(covered.ids) for covered, _ in steps], np.int64)
    if (expected := counts.max(initial=0) * rate_per_s * step_s) > MAX_STEP_TASKS:
        raise InputError(
            f"one step would hold about {expected:,.0f} tasks, and the limit is "
            f"{MAX_STEP_TASKS:,}; lower plan.task_rate_per_s or live.step_s"
        )
    step, row = spread(counts)
    names = (name.encode(errors="replace") for covered, _ in steps for name in covered.ids)
    vehicle = splitmix(np.fromiter(map(crc32, names), np.uint64) << np.uint64(32) | np.uint64(seed))
    from_s = np.array([covered.time_s for covered, _ in steps])[step]
    until_s = (from_s + step_s).round(6)  # as the time of the next frame is rounded

    first, last = (np.floor(time_s * rate_per_s).astype(np.int64) for time_s in (from_s, until_s))
    owner, later = spread(last - first + 1)
    period = first[owner] + later
    hashes = splitmix(vehicle[owner] ^ period.view(np.uint64))
    if world.scenario.live.arrivals == "periodic":
        phase = _uniform(vehicle[owner])
    else:
        of_period, number = spread(np.searchsorted(_POISSON, _uniform(hashes)))
        owner, period = owner[of_period], period[of_period]
        hashes = splitmix(hashes[of_period] + number.view(np.uint64))
        phase = _uniform(hashes)
    time_s = (period + phase) / rate_per_s
    kept = np.flatnonzero((from_s[owner] <= time_s) & (time_s < until_s[owner]))
    kept = kept[np.argsort(time_s[kept], kind="stable")]
    return step[owner[kept]], row[owner[kept]], time_s[kept], splitmix(hashes[kept])


def _uniform(hashes: Hashes) -> FloatArray:
    """In [0, 1)."""
    return (hashes >> np.uint64(11)) / 2.0**53


def _corners_m(steps: Sequence[Step], vehicles: Sequence[Frame], step_s: float) -> FloatArray:
    """Where each task's vehicle is at its step and at later ones, shape (frames, tasks, 2).

    A vehicle that leaves or teleports continues at its last speed and heading. So does every
    vehicle after the last frame, for which one more corner is added.
    """
    state = np.concatenate([frame.state for frame in vehicles])
    corners_m, drives = [state[:, :2]], np.ones(len(state), bool)
    for later in range(1, max(len(frames) for _, frames in steps) + 1):
        recorded = np.concatenate(
            [
                (frames[later] if later < len(frames) else Frame.empty(0)).state_of(own.ids)
                for (_, frames), own in zip(steps, vehicles, strict=True)
            ]
        )
        moved_m = np.hypot(*(recorded[:, :2] - state[:, :2]).T)
        drives &= moved_m <= TELEPORT_SPEED_M_PER_S * step_s + TELEPORT_SLACK_M
        angle, ahead = np.radians(state[:, ANGLE]), state.copy()
        heading = np.column_stack([np.sin(angle), np.cos(angle)])
        ahead[:, :2] += step_s * state[:, SPEED, None] * heading
        state = np.where(drives[:, None], recorded, ahead)
        corners_m.append(state[:, :2])
    return np.stack(corners_m)


def _track(
    corners_m: FloatArray, names: Sequence[str], delay_s: FloatArray, step_s: float, window_s: float
) -> tuple[Frame, ...]:
    """The tasks' positions from their own arrivals on, as frames whose time starts at 0."""
    pieces = max(1, math.ceil(window_s / step_s - 1e-9))
    piece_s, task = max(window_s / pieces, 1e-6), np.arange(len(names))
    unique_names = [f"{name} (task {number})" for number, name in enumerate(names)]
    frames = []
    for elapsed_s in np.arange(pieces + 1) * piece_s:
        steps = (delay_s + elapsed_s) / step_s
        corner = np.minimum(steps.astype(np.int64), len(corners_m) - 2)
        from_m, to_m = corners_m[corner, task], corners_m[corner + 1, task]
        state = np.zeros((len(names), 5))
        state[:, :2] = from_m + (steps - corner)[:, None] * (to_m - from_m)
        frames.append(Frame(float(elapsed_s), unique_names, [], state))
    return tuple(frames)


def _signals(scene: Scene, equipment: Equipment, z: Levels) -> dict[str, Any]:
    """The arrays of `MovingTasks` that come from link budgets. `z` is by task and server."""
    servers, paths, instances = equipment.server_count, equipment.path_count, scene.instances
    size = math.ceil(STAYS_PER_BATCH / paths / max(1, len(instances.stay_s) / scene.task_count))

    def batch(first: int) -> dict[str, Any]:
        tasks = np.arange(first, min(first + size, scene.task_count))
        rows, stays = tasks - first, np.diff(instances.first_stay[first : tasks[-1] + 2])
        links = np.tile(tasks, paths), np.arange(paths).repeat(len(tasks))
        budgets = stay_budgets(scene, equipment, *links)
        snr_db, sigma_db = (
            budgets.snr_db.reshape(paths, -1).T,
            budgets.sigma_db.reshape(paths, -1).T,
        )

        arrival = np.where(stays > 0, np.cumsum(stays) - stays, -1)
        first_snr_db = np.vstack([snr_db, np.full(paths, -np.inf)])[arrival]
        first_sigma_db = np.vstack([sigma_db, np.zeros(paths)])[arrival]
        path = np.tile(np.arange(servers), (len(tasks), 1))
        for by_panel, server in enumerate(equipment.panels.server.tolist(), servers):
            is_better = first_snr_db[:, by_panel] > first_snr_db[rows, path[:, server]]
            path[is_better, server] = by_panel

        task = rows.repeat(stays)
        own = np.arange(len(task))[:, None], path[task]
        return {
            "path": path,
            "snr_db": first_snr_db[rows[:, None], path],
            "sigma_db": first_sigma_db[rows[:, None], path],
            "signal": np.exp(NEPERS_PER_DB * (snr_db[own] - sigma_db[own] * z[first + task])),
            "direct_level": (NEPERS_PER_DB * snr_db[:, :servers]).astype(np.float32),
            "direct_spread": (NEPERS_PER_DB * sigma_db[:, :servers]).astype(np.float32),
        }

    batches = map_on_threads(batch, range(0, scene.task_count, size))
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
