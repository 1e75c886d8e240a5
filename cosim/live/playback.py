"""The first steps of a live run, kept for the report's view from above."""

from typing import Any

import numpy as np

from cosim.live.tasks import Task, categories_of, category_of, held_s
from cosim.live.world import World
from cosim.traffic.snapshot import Frame

_MAX_FRAMES = 600
_MAX_VEHICLES = 60_000  # over all frames, which keeps the page near 2 MB
_MAX_TASKS = 60_000
_NO_TASK_YET = -1


class Playback:
    """It stops recording when a page would get too large."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._frames: list[Frame] = []
        self._tasks: list[Task] = []
        self._vehicles = 0

    @property
    def is_empty(self) -> bool:
        return not self._frames

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        has_room = len(self._frames) < _MAX_FRAMES and len(self._tasks) < _MAX_TASKS
        if covered and covered.ids and has_room and self._vehicles < _MAX_VEHICLES:
            self._frames.append(covered)
            self._vehicles += len(covered.ids)
        self._tasks += [task for task in decided if task.time_s <= self._frames[-1].time_s]

    def scene(self) -> dict[str, Any]:
        """In the site frame. A task's category is an index into `categories_of`."""
        view, servers_m = self._world.view, self._world.paths.server_uv_m
        site, streets = view.site, view.streets
        positions_m = [site.to_site(frame.state[:, :2]).round(1) for frame in self._frames]
        shown_m = np.vstack([view.shown_m, servers_m, *positions_m])
        margin_m = 0.04 * np.ptp(shown_m, axis=0).max()
        lanes = np.empty((0, 5))
        if streets:
            lanes = np.column_stack(
                [site.to_site(streets.segments_m).reshape(-1, 4), streets.width_m]
            )
        return {
            "extent_m": [*(shown_m.min(axis=0) - margin_m), *(shown_m.max(axis=0) + margin_m)],
            "streets": lanes.round(1).tolist(),
            "servers": servers_m.tolist(),
            "panels": view.panels.tolist(),
            "buildings": [
                np.round(part.exterior.coords, 1).tolist()
                for footprint in view.buildings
                for part in getattr(footprint, "geoms", [footprint])
            ],
            "frames": self._drawn_frames([uv_m.tolist() for uv_m in positions_m]),
        }

    def _drawn_frames(self, positions_m: list[list[list[float]]]) -> list[dict[str, Any]]:
        waiting = sorted(self._tasks, key=lambda task: -task.task)
        world, drawn = self._world, []
        categories = categories_of(world.scenario)
        last_outcome: dict[str, int] = {}
        held: list[Task] = []
        for frame, uv_m in zip(self._frames, positions_m, strict=True):
            while waiting and waiting[-1].time_s <= frame.time_s:
                held.append(task := waiting.pop())
                last_outcome[task.vehicle] = categories.index(category_of(task))
            held = [
                task
                for task in held
                if task.server is not None and frame.time_s < task.time_s + held_s(task) - 1e-6
            ]
            place = dict(zip(frame.ids, uv_m, strict=True))
            vehicles = [[*uv, last_outcome.get(name, _NO_TASK_YET)] for name, uv in place.items()]
            links = [
                [
                    *place[task.vehicle],
                    task.server,
                    categories.index(category_of(task)),
                    panel_of(task, world),
                ]
                for task in held
                if task.vehicle in place
            ]
            drawn.append({"time_s": frame.time_s, "vehicles": vehicles, "links": links})
        return drawn


def panel_of(task: Task, world: World) -> int | None:
    """The one in `world.view` that carried a task. The paper's one panel carries them all."""
    return task.panel if world.scenario.search.at is None else 0
