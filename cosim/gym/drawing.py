"""An episode from above, as an RGB image."""

import numpy as np
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from cosim.gym.episodes import Episode, RecordedTraffic
from cosim.live.playback import panel_of
from cosim.live.tasks import COLOURS, category_of, held_s
from cosim.reports import palette

_DPI = 72  # A point is then a pixel.
_WIDTH_PX, _MARGIN_PX = 640, 32
_BLOCK_PX = 16  # Video encoders want both sides to be multiples of this.
_ARROW = Path([(0, 10), (5, -5), (-5, -5), (0, 10)], closed=True)


class Drawing:
    """The background is drawn once. Each image adds the vehicles and their links to it."""

    def __init__(self, traffic: RecordedTraffic) -> None:
        self._traffic, view, extent_m = traffic, traffic.world.view, traffic.extent_m
        px_per_m = (_WIDTH_PX - 2 * _MARGIN_PX) / extent_m.max()
        height_px = _BLOCK_PX * np.ceil((extent_m[1] * px_per_m + 2 * _MARGIN_PX) / _BLOCK_PX)
        size_px = np.array([_WIDTH_PX, round(height_px)])
        self._canvas = FigureCanvasAgg(Figure(figsize=tuple((size_px + 0.01) / _DPI), dpi=_DPI))
        self._axes = axes = self._canvas.figure.add_axes((0, 0, 1, 1))
        low_m = traffic.low_m + (extent_m - size_px / px_per_m) / 2
        high_m = low_m + size_px / px_per_m
        axes.set(xlim=(low_m[0], high_m[0]), ylim=(low_m[1], high_m[1]))
        axes.set_axis_off()
        if len(view.buildings):
            parts = shapely.orient_polygons(shapely.get_parts(view.buildings))
            rings = (
                Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(parts)
            )
            outline = Path.make_compound_path(*rings)
            axes.add_artist(PathPatch(outline, fc=palette.BUILDING, ec=palette.WALL, lw=0.4))
        if streets := view.streets:
            lanes, widths = view.site.to_site(streets.segments_m), streets.width_m * px_per_m
            look = {"colors": palette.STREET, "linewidths": np.maximum(widths, 1)}
            axes.add_artist(LineCollection(list(lanes), capstyle="round", **look))
        for u_m, v_m, bearing_deg in view.panels:
            arrow = _ARROW.transformed(Affine2D().rotate_deg(-bearing_deg))
            axes.plot(u_m, v_m, marker=arrow, color=palette.PANEL, ms=20)
        self._canvas.draw()  # type: ignore[no-untyped-call]
        self._ground = self._canvas.copy_from_bbox(self._canvas.figure.bbox)  # type: ignore[no-untyped-call]

        self._links = LineCollection([], linewidths=1)
        axes.add_artist(self._links)
        self._vehicles = axes.scatter([], [], 22, palette.WHITE, ec=palette.INK, lw=0.6)
        self._deciding = axes.scatter([], [], 170, "none", ec=palette.INK, lw=1.8)
        box = {"facecolor": palette.BLUE, "linewidth": 0, "pad": 3}
        self._servers = [
            axes.text(
                u_m, v_m, str(number), color=palette.WHITE, ha="center", va="center", bbox=box
            )
            for number, (u_m, v_m) in enumerate(traffic.world.paths.server_uv_m)
        ]
        self._caption = axes.text(0.01, 0.99, "", transform=axes.transAxes, va="top", size=12)

    def image(self, episode: Episode) -> NDArray[np.uint8]:
        """A vehicle has its last task's colour, and a ring if it is the one to decide for.

        Lines are the tasks in progress at a server. They are blue while the outcome is unknown.
        """
        traffic, tasks, decided = self._traffic, episode.tasks, episode.decided()
        world, now = traffic.world, tasks[min(episode.number, len(tasks) - 1)]
        frame = traffic.covered[min(traffic.step_at(now.time_s), len(traffic.covered) - 1)]
        uv_m = world.view.site.to_site(frame.state[:, :2])
        place, colours = dict(zip(frame.ids, uv_m, strict=True)), {}
        lines, line_colours = [], []
        for task in tasks[: episode.number]:
            if task.outcome:
                colours[task.vehicle] = COLOURS[category_of(task)]
            is_held = now.time_s < task.time_s + held_s(task) - 1e-6
            if task.server is not None and is_held and task.vehicle in place:
                via = (
                    []
                    if (panel := panel_of(task, world)) is None
                    else [world.view.panels[panel, :2]]
                )
                lines.append([place[task.vehicle], *via, world.paths.server_uv_m[task.server]])
                line_colours.append(colours[task.vehicle] if task.outcome else palette.BLUE)
        self._links.set(segments=lines, color=line_colours)
        self._vehicles.set(
            offsets=uv_m, facecolor=[colours.get(n, palette.WHITE) for n in frame.ids]
        )
        self._deciding.set(
            offsets=[place.get(now.vehicle, (now.u_m, now.v_m))],
            visible=episode.current is not None,
        )
        completed = sum(task.latency_s is not None for task in decided)
        self._caption.set_text(
            f"{now.time_s:.1f} s: {completed} of {episode.number} tasks completed"
        )

        self._canvas.restore_region(self._ground)  # type: ignore[no-untyped-call]
        for artist in (self._links, self._vehicles, *self._servers, self._deciding, self._caption):
            self._axes.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
