"""A running SUMO, stepped in FCD time and read by subscription."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.signals import exit_on_termination
from cosim.traffic.simulation.backends import libsumo_connection, traci_connection
from cosim.traffic.simulation.inputs import sumo_options
from cosim.traffic.simulation.pipelining import Context, step_through
from cosim.traffic.snapshot import Clock, Frame, Watch

# TraCI's variable numbers, which are the same for libsumo.
_VEHICLE_DOMAIN, _POSITION_3D, _SPEED, _ANGLE, _TYPE = 0xA4, 0x39, 0x40, 0x43, 0x4F
_VEHICLES_EXPECTED = 0x7D
_ANCHOR = "cosim.watch"
_FCD_DECIMALS = 2  # Rounding as SUMO's FCD output does makes a run and its FCD agree exactly.
_LONGEST_LEAP_S = 60.0  # so that Ctrl-C is noticed also inside libsumo
_MAX_VEHICLES_IN_OVERVIEW = 300


@dataclass(frozen=True)
class Launch:
    """How SUMO is run. It changes no result."""

    backend: str = "traci"
    gui: bool = False

    def __post_init__(self) -> None:
        if self.backend not in ("traci", "libsumo"):
            raise InputError(f"--backend must be traci or libsumo, but is {quoted(self.backend)}")
        if self.gui and self.backend == "libsumo":
            raise InputError("--gui works with --backend traci only")

    def check_for(self, scenario: Scenario) -> None:
        if self.gui and scenario.trace.file:
            raise InputError("--gui shows a running SUMO, and this scenario replays a trace")


class Controller:
    def __init__(self, connection: Any, *, over_socket: bool) -> None:
        self.connection, self._over_socket = connection, over_socket
        self.version: str = connection.getVersion()[1].removeprefix("SUMO ").strip()
        simulation = connection.simulation
        self.clock = Clock(simulation.getTime(), simulation.getDeltaT())
        end_s = simulation.getEndTime()
        # Under TraCI, SUMO would step past its end.
        self.last_s: float | None = None if end_s < 0 else round(end_s - self.clock.step_s, 6)
        self._next_step, self._subscribed = 0, False
        self.ended_at: int | None = None  # the first step read after all traffic had gone

    def watch(self, watch: Watch) -> None:
        """Name the circle whose vehicles the frames hold."""
        self.connection.poi.add(_ANCHOR, watch.x_m, watch.y_m, (0, 0, 0, 0))
        variables = [_POSITION_3D, _SPEED, _ANGLE, _TYPE]
        radius_m = watch.kept_radius_m(self.clock)
        self._context = Context(_ANCHOR, _VEHICLE_DOMAIN, radius_m, variables)
        if self.last_s is None:
            self.connection.simulation.subscribe([_VEHICLES_EXPECTED])

    def step_to(self, index: int) -> None:
        """The state that FCD stamps t is read when TraCI's clock is one step past t."""
        leap = max(1, int(_LONGEST_LEAP_S / self.clock.step_s))
        while self._next_step <= index:
            self._next_step = min(index + 1, self._next_step + leap)
            self.connection.simulationStep(self.clock.time_s(self._next_step))

    def check_not_stepped(self) -> None:
        """Steps by a caller who holds the connection would put every later frame out of time."""
        if self.clock.nearest(self.connection.simulation.getTime()) != self._next_step:
            raise InputError("SUMO was stepped through the connection; use the session's step()")

    def frame_at(self, index: int) -> Frame:
        """The watched vehicles at a step that is not yet past, by a standing subscription."""
        if not self._subscribed:
            self.step_to(index)
            self.connection.poi.subscribeContext(*self._context)
            self._subscribed = True
        self.step_to(index)
        return self._watched_frame()

    def frames_at(self, indices: Sequence[int]) -> list[Frame]:
        """`frame_at` of each of a few rising steps, without waiting for SUMO in between."""
        if not self._over_socket:
            return [self.frame_at(index) for index in indices]
        frames = []
        times_s = [self.clock.time_s(index + 1) for index in indices]
        answers = step_through(self.connection, times_s, self._context)
        for index, _ in zip(indices, answers, strict=True):
            self._next_step = index + 1
            frames.append(self._watched_frame())
        return frames

    def _watched_frame(self) -> Frame:
        vehicles = self.connection.poi.getContextSubscriptionResults(_ANCHOR) or {}
        if self.last_s is None and self.ended_at is None:
            results = self.connection.simulation.getSubscriptionResults() or {}
            if results.get(_VEHICLES_EXPECTED) == 0:
                self.ended_at = self._next_step - 1
        return self._frame(vehicles)

    def overview(self) -> Frame:
        """Some vehicles from the whole network, at the present step."""
        vehicle = self.connection.vehicle
        ids = vehicle.getIDList()
        return self._frame(
            {
                name: {
                    _POSITION_3D: vehicle.getPosition3D(name),
                    _SPEED: vehicle.getSpeed(name),
                    _ANGLE: vehicle.getAngle(name),
                    _TYPE: vehicle.getTypeID(name),
                }
                for name in ids[:: 1 + len(ids) // _MAX_VEHICLES_IN_OVERVIEW]
            }
        )

    def _frame(self, vehicles: dict[str, dict[int, Any]]) -> Frame:
        numbers = []
        for values in vehicles.values():
            x_m, y_m, z_m = values[_POSITION_3D]
            numbers += [x_m, y_m, values[_SPEED], values[_ANGLE], z_m]
        exact = np.array(numbers, dtype=float)
        state = exact.round(_FCD_DECIMALS)
        # NumPy can round a near tie the other way from printf; Python's round does not.
        for index in np.flatnonzero(np.abs(exact - state) > 0.499 * 10.0**-_FCD_DECIMALS):
            state[index] = round(numbers[index], _FCD_DECIMALS)
        types = [values[_TYPE] for values in vehicles.values()]
        time_s = self.clock.time_s(self._next_step - 1)
        return Frame(time_s, list(vehicles), types, state.reshape(-1, 5))

    def sizes_m(self, types: Iterable[str]) -> dict[str, tuple[float, float, float]]:
        """The length, width and height of each vehicle type."""
        of = self.connection.vehicletype
        known = set(of.getIDList()).intersection(types)
        return {t: (of.getLength(t), of.getWidth(t), of.getHeight(t)) for t in sorted(known)}

    def is_over(self) -> bool:
        """Whether no vehicle is left, or still to come."""
        return bool(self.connection.simulation.getMinExpectedNumber() == 0)

    def arrival_rate_per_s(self) -> float | None:
        """Vehicles inserted a second so far. An older SUMO does not tell."""
        try:
            inserted = int(self.connection.simulation.getParameter("", "stats.vehicles.inserted"))
        except Exception as error:
            if type(error).__name__ != "TraCIException":  # each backend has its own class
                raise
            return None
        return inserted / (self._next_step * self.clock.step_s)


@contextmanager
def start_sumo(scenario: Scenario, launch: Launch, road_end_s: float) -> Iterator[Controller]:
    """SUMO on the scenario, ended on leaving. The built-in road has traffic until `road_end_s`."""
    with exit_on_termination(), TemporaryDirectory(prefix="cosim-") as name:
        folder = Path(name)
        options = sumo_options(scenario, folder, road_end_s)
        with (
            libsumo_connection(options, folder)
            if launch.backend == "libsumo"
            else traci_connection(options, folder, gui=launch.gui)
        ) as connection:
            yield Controller(connection, over_socket=launch.backend == "traci")
