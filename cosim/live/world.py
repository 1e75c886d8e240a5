"""What the closed loop needs of a model: who has tasks, and how their uploads would go.

A path is a way for a task to go. Paths are numbered: first the servers, then the panels that a
task may choose. The paper's one panel is no choice, so there the paths are the servers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cosim.city.network import Network
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.live.tasks import Arrivals
from cosim.traffic.simulation.controller import Controller
from cosim.traffic.snapshot import Frame, Watch
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Paths:
    capacity: IntArray | None  # (servers,), tasks at a time; None: no limit
    server_uv_m: FloatArray  # (servers, 2)
    panel_server: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    beams: int = 0  # of each panel

    @property
    def server_count(self) -> int:
        return len(self.server_uv_m)

    @cached_property
    def path_server(self) -> IntArray:
        return np.concatenate([np.arange(self.server_count), self.panel_server])


@dataclass(frozen=True)
class TopView:
    """The fixed parts of the map. All except the streets are in the frame of `site`."""

    site: Site
    shown_m: FloatArray  # (points, 2), that are always in view
    panels: FloatArray  # (panels, 3): u m, v m, bearing °
    streets: Network | None
    buildings: Sequence[Any] = ()  # Shapely footprints


class World(Protocol):
    """`PanelWorld` or `StreetWorld`."""

    source: Source
    scenario: Scenario  # resolved
    paths: Paths
    view: TopView
    watch: Watch
    fields: dict[str, Any]  # the result's fields that describe the equipment

    def show_in(self, sumo: Controller) -> None:
        """Mark the servers and panels in sumo-gui."""

    def covered(self, frame: Frame) -> Frame:
        """The vehicles that raise tasks, in the order of their ids."""

    def predict(self, arrivals: Arrivals) -> FloatArray:
        """Completion probabilities (tasks, paths), if each vehicle keeps its speed and heading."""

    def play(
        self, arrivals: Arrivals, task: IntArray, path: IntArray, elapsed_s: float
    ) -> list[float]:
        """How long each upload takes on the real path; infinite if it has not ended.

        It has until `elapsed_s` after its step, or to the end of its window. `task` ascends. A task
        meets the same draws on every path, and when it is asked about again with more frames.
        """

    def meet(self, frame: Frame, sumo: Controller | None) -> None:
        """Take note of a new frame, before anything is asked about it."""

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        """The error for a run in which no vehicle was covered."""
