"""A running SUMO, stepped in FCD time and read by a context subscription.

Such a subscription finds vehicles by their lanes, so it is widened for parking spaces that lie far
from theirs.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.files import xml_elements
from cosim.signals import exit_on_termination
from cosim.traffic.simulation.backends import SumoLog, libsumo_connection, traci_connection
from cosim.traffic.simulation.configuration import SumoConfig
from cosim.traffic.simulation.inputs import Stage, config_of, write_inputs
from cosim.traffic.simulation.pipelining import (
    VARIABLES,
    VEHICLE_DOMAIN,
    VEHICLES_EXPECTED,
    Reading,
    asked_one_by_one,
    count_through,
    socket_of,
    step_through,
    subscribed,
)
from cosim.traffic.simulation.programs import scratch_folder
from cosim.traffic.snapshot import Clock, Frame, Size, Watch, everywhere

_SLACK_M = 1.0

# A polygon of one point. A POI would do, but a newer traci cannot add one to an older SUMO.
_ANCHOR = "cosim.watch"
_LONGEST_LEAP_S = 60.0  # so that Ctrl-C is noticed also inside libsumo
MAX_VEHICLES_IN_OVERVIEW = 300


def reach_m(
    files: Iterable[Path], lane: Any, centre_m: tuple[float, float], radius_m: float
) -> float:
    """How far to search for all that is parked in the circle. `lane` is TraCI's domain."""
    nearest_m = [
        min(math.dist(point_m, centre_m) for point_m in lane.getShape(name))
        for name in _lanes_parked_from(files, centre_m, radius_m)
    ]
    return max(radius_m, max(nearest_m, default=0) + _SLACK_M)


def _lanes_parked_from(
    files: Iterable[Path], centre_m: tuple[float, float], radius_m: float
) -> set[str]:
    """The lanes of the parking areas that have a space within the circle."""
    lanes, lane = set(), ""
    for file in files:
        for tag, attributes, _ in xml_elements(file):
            if tag == "parkingArea":
                lane = attributes.get("lane", "")
            elif tag == "space" and lane:
                place_m = float(attributes["x"]), float(attributes["y"])
                if math.dist(place_m, centre_m) <= radius_m:
                    lanes.add(lane)
    return lanes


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
    def __init__(self, connection: Any, config: SumoConfig | None, log: SumoLog) -> None:
        self.connection, self._config, self._log = connection, config, log
        self.version: str = connection.getVersion()[1].removeprefix("SUMO ").strip()
        simulation = connection.simulation
        self.clock = Clock(simulation.getTime(), simulation.getDeltaT())
        end_s = simulation.getEndTime()
        # Under TraCI, SUMO would step past its end.
        self.last_s: float | None = None if end_s < 0 else round(end_s - self.clock.step_s, 6)
        self.ended_at: int | None = None  # the first step read after all traffic had gone
        self._next_step, self._subscribed = 0, False
        # Mesoscopic vehicles are on no lane, and a subscription finds vehicles by their lanes.
        self._is_mesoscopic = config is not None and config.is_on("mesosim")
        self._centre_m = 0.0, 0.0
        self._kept_m = self._searched_m = everywhere(0).radius_m
        self.inserted_before = self._inserted()  # A loaded state brings its own count.
        connection.polygon.add(_ANCHOR, [self._centre_m], (0, 0, 0, 0))

    def watch(self, watch: Watch) -> None:
        """Narrow the frames to the vehicles of a circle. Call it before the first frame."""
        self._centre_m = watch.x_m, watch.y_m
        self._kept_m = self._searched_m = watch.kept_radius_m(self.clock)
        self.connection.polygon.setShape(_ANCHOR, [self._centre_m])
        if self._config and self.connection.parkingarea.getIDCount():
            files = self._config.files_read(["additional-files"])
            self._searched_m = reach_m(files, self.connection.lane, self._centre_m, self._kept_m)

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
        """The watched vehicles at a step that is not yet past, by TraCI's public calls."""
        self.step_to(index)
        polygon, simulation = self.connection.polygon, self.connection.simulation
        if not self._subscribed:
            polygon.subscribeContext(_ANCHOR, VEHICLE_DOMAIN, self._searched_m, VARIABLES)
            simulation.subscribe([VEHICLES_EXPECTED])
            self._subscribed = True
        if self._is_mesoscopic:
            vehicle = self.connection.vehicle
            near = [
                name
                for name in vehicle.getIDList()
                if math.dist(vehicle.getPosition(name), self._centre_m) <= self._kept_m
            ]
            reading = asked_one_by_one(vehicle, near)
        else:
            reading = subscribed(polygon.getContextSubscriptionResults(_ANCHOR) or {})
        expected = (simulation.getSubscriptionResults() or {}).get(VEHICLES_EXPECTED)
        return self._watched_frame(reading, expected)

    def frames_at(self, indices: Sequence[int]) -> list[Frame]:
        """`frame_at` of each of a few rising steps, without waiting for SUMO in between."""
        link = socket_of(self.connection)
        if link is None or self._is_mesoscopic:
            return [self.frame_at(index) for index in indices]
        frames = []
        times_s = [self.clock.time_s(index + 1) for index in indices]
        answers = step_through(link, times_s, _ANCHOR, self._searched_m)
        for index, (reading, expected) in zip(indices, answers, strict=True):
            self._next_step = index + 1
            frames.append(self._watched_frame(reading, expected))
        return frames

    def counts_at(self, indices: Sequence[int]) -> list[tuple[int, int]]:
        """At a few rising steps: the vehicles that drive, and with those still to come."""
        if (link := socket_of(self.connection)) is not None:
            self._next_step = indices[-1] + 1
            return count_through(link, [self.clock.time_s(index + 1) for index in indices])
        counts, vehicle, simulation = [], self.connection.vehicle, self.connection.simulation
        for index in indices:
            self.step_to(index)
            counts.append((vehicle.getIDCount(), simulation.getMinExpectedNumber()))
        return counts

    def _watched_frame(self, reading: Reading, expected: int | None) -> Frame:
        if expected == 0 and self.last_s is None and self.ended_at is None:
            self.ended_at = self._next_step - 1
        frame = reading.frame(self.clock.time_s(self._next_step - 1))
        is_wider = self._searched_m > self._kept_m
        return frame.within(self._centre_m, self._kept_m) if is_wider else frame

    def overview(self) -> Frame:
        """Some vehicles from the whole network, at the present step."""
        ids = self.connection.vehicle.getIDList()
        some = ids[:: 1 + len(ids) // MAX_VEHICLES_IN_OVERVIEW]
        reading = asked_one_by_one(self.connection.vehicle, some)
        return reading.frame(self.clock.time_s(self._next_step - 1))

    def sizes_m(self, types: Iterable[str]) -> dict[str, Size]:
        of = self.connection.vehicletype
        known = set(of.getIDList()).intersection(types)
        return {t: (of.getLength(t), of.getWidth(t), of.getHeight(t)) for t in sorted(known)}

    def arrival_rate_per_s(self) -> float | None:
        """Vehicles inserted a second so far. An older SUMO does not tell."""
        inserted, before = self._inserted(), self.inserted_before
        if inserted is None or before is None:
            return None
        return (inserted - before) / (self._next_step * self.clock.step_s)

    def _inserted(self) -> int | None:
        try:
            text = self.connection.simulation.getParameter("", "stats.vehicles.inserted")
        except Exception as error:
            if type(error).__name__ != "TraCIException":  # each backend has its own class
                raise
            return None
        return int(text) if text else None

    def warnings(self) -> list[str]:
        """What a user should know of the simulation up to now."""
        return self._log.warnings(self.connection.simulation.writeMessage)


@contextmanager
def start_sumo(
    scenario: Scenario, launch: Launch, road_end_s: float, options: Mapping[str, str] = {}
) -> Iterator[Controller]:
    """SUMO on the scenario, ended on leaving. Built-in traffic lasts until `road_end_s`."""
    in_process = launch.backend == "libsumo"
    with exit_on_termination(), scratch_folder(plain_path=in_process) as folder:
        stage = Stage(folder)
        write_inputs(scenario, stage, road_end_s, options, gui=launch.gui)
        log = SumoLog(stage)
        with (
            libsumo_connection(log) if in_process else traci_connection(log, gui=launch.gui)
        ) as connection:
            yield Controller(connection, config_of(scenario), log)
