"""What the closed loop needs of a model: who has tasks, and how their uploads would go.

A path is a way for a task to go. Paths are numbered: first the servers, then the panels that a
task may choose. The paper's one panel is no choice, so there the paths are the servers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from cosim.city.network import Network
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.traffic.simulation.controller import Controller
from cosim.traffic.snapshot import Frame, Watch
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray, IntArray


class Upload(NamedTuple):
    vehicle: str
    path: int
    seed: str  # of its draws


@dataclass(frozen=True)
class Paths:
    capacity: IntArray | None  # (servers,), tasks at a time; None: no limit
    server_uv_m: FloatArray  # (servers, 2)
    panel_server: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    beams: int = 0  # of each panel

    @property
    def server_count(self) -> int:
        return len(self.server_uv_m)


@dataclass(frozen=True)
class TopView:
    """What stands still. All but the streets is in the frame of `site`."""

    site: Site
    shown_m: FloatArray  # (points, 2), that are always in view
    panels: FloatArray  # (panels, 3): u m, v m, bearing °
    streets: Network | None
    buildings: Sequence[Any] = ()  # Shapely footprints


class World(Protocol):
    source: Source
    scenario: Scenario  # resolved
    paths: Paths
    view: TopView
    watch: Watch
    fields: dict[str, Any]  # that say in the result what was played

    def show_in(self, sumo: Controller) -> None:
        """Mark the servers and panels in sumo-gui."""

    def covered(self, frame: Frame) -> Frame:
        """The vehicles that raise tasks, in the order of their ids."""

    def predict(self, frame: Frame, vehicles: Sequence[str]) -> FloatArray:
        """Completion probabilities (vehicles, paths), if each keeps its speed and heading."""

    def play(
        self, frames: Sequence[Frame], uploads: Sequence[Upload], elapsed_s: float
    ) -> list[float | None]:
        """How long each upload that began at the first frame took; None if over `elapsed_s`.

        Asked again with more frames, an upload meets the same draws.
        """

    def meet(self, frame: Frame, sumo: Controller | None) -> None:
        """Take note of a new frame, before anything is asked about it."""

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        """The error for a run in which no vehicle was covered."""
