"""Path loss in the street: the mean and the σ of each kind of leg, in dB.

The direct path's loss comes from `direct_loss`, and from nowhere else. That takes the table of 3GPP
TR 37.885, section 6.2.1, or measured laws or a user's function in its place. It then adds wall
reflections and trees. A panel is an aperture in free space.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation import SPEED_OF_LIGHT_M_PER_S
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.foliage import Crowns, foliage_loss_db
from optimizer.propagation.own_law import Returned, call_own_law
from optimizer.propagation.reflections import Reflections

# A leg's state: in line of sight; behind a vehicle; behind one that is taller than both antennas;
# and behind a building. The first three are the values of `vehicle_boxes.blockage`.
LOS, NLOSV, NLOSV_BELOW, NLOS = range(4)
StateArray = NDArray[np.uint8]

# By state. The 3 dB of LOS and a vehicle's own 4 or 4.5 dB are independent. A path by a panel
# keeps these σ under measured laws too.
_BLOCKAGE_SIGMA_DB = np.array([0.0, 4.0, 4.5, 0.0])
SIGMA_DB = np.hypot([3.0, 3.0, 3.0, 4.0], _BLOCKAGE_SIGMA_DB)
BLOCKAGE_DB = np.array([0.0, 5.0, 9.0, 0.0])
# On a long leg, a vehicle adds max(0, 15 lg d − 41) more.
BLOCKAGE_DB_PER_DECADE, BLOCKAGE_ONSET_DB = 15.0, 41.0
_BEHIND_A_VEHICLE = BLOCKAGE_DB > 0

SHORTEST_DIRECT_M = 1.0  # The laws are not meant for less.
ROUNDING_ROOM = 1 + 1e-9  # A shortcut leaves what is this close to its limit to the full sum.
_ROUNDING_ROOM_DB = 1e-8  # the same for a loss
_LEAST_DB_PER_DECADE = 1e-12  # A flat law then reaches everywhere or nowhere.


class DirectLegs(NamedTuple):
    """Legs between cells and servers. The last four have shape (legs,)."""

    server_m: FloatArray  # (servers, 3)
    cell_m: FloatArray  # (cells, 3)
    server: IntArray
    cell: IntArray
    distance_m: FloatArray
    state: StateArray

    def take(self, rows: BoolArray) -> "DirectLegs":
        by_leg = self.server[rows], self.cell[rows], self.distance_m[rows], self.state[rows]
        return DirectLegs(self.server_m, self.cell_m, *by_leg)


class Legs:
    """What a user's `path_loss` is given: n legs between vehicles and servers.

    None is longer than `street.range_m`. Each array is made when it is first read, and is the
    function's own to change.
    """

    def __init__(self, legs: DirectLegs, frequency_ghz: float) -> None:
        self._legs, self.frequency_ghz = legs, frequency_ghz

    def __len__(self) -> int:
        return len(self._legs.cell)

    @cached_property
    def distance_m(self) -> FloatArray:
        """(n,), in three dimensions, and at least 1."""
        return np.maximum(self._legs.distance_m, SHORTEST_DIRECT_M)

    @cached_property
    def blocked(self) -> BoolArray:
        """(n,), NLOS: a building is in the way."""
        return np.asarray(self._legs.state == NLOS)

    @cached_property
    def shaded(self) -> BoolArray:
        """(n,), NLOSv: another vehicle is in the way, and no building."""
        return np.asarray((self._legs.state != LOS) & (self._legs.state != NLOS))

    @cached_property
    def below_blocker(self) -> BoolArray:
        """(n,), shaded by a vehicle that is taller than both antennas."""
        return np.asarray(self._legs.state == NLOSV_BELOW)

    @cached_property
    def vehicle_m(self) -> FloatArray:
        """(n, 3), the centre of the vehicle's cell, at the height of its antenna."""
        return self._legs.cell_m.take(self._legs.cell, axis=0)

    @cached_property
    def server_m(self) -> FloatArray:
        """(n, 3)."""
        return self._legs.server_m.take(self._legs.server, axis=0)


PathLoss = Callable[[Legs], tuple[ArrayLike, ArrayLike]]  # the mean and σ, in dB


class Law(NamedTuple):
    """A log-distance law with log-normal shadowing."""

    at_1_m_db: float
    db_per_decade: float  # 0 or more
    sigma_db: float

    def mean_db(self, distance_m: FloatArray) -> FloatArray:
        lg_d = np.log10(np.maximum(distance_m, SHORTEST_DIRECT_M))
        return np.asarray(self.at_1_m_db + self.db_per_decade * lg_d)


@dataclass(frozen=True)
class StreetRadio:
    frequency_ghz: float
    bandwidth_hz: float
    tx_power_dbm: float
    noise_dbm: float
    antenna_gain: float  # the vehicle's times the server's, linear
    environment: Literal["urban", "highway"]
    vehicle_antenna_m: float
    range_m: float  # A longer leg carries nothing.
    panel_rows: int
    panel_columns: int
    element_side_wavelengths: float
    panel_efficiency: float
    panel_beams: int  # tasks at a time, each with an equal share of the power
    reflections: int = 0  # the most bounces off walls
    wall_permittivity: float = 5.24  # relative; concrete in ITU-R P.2040
    wall_loss_db: float = 0.0  # more, at each bounce
    path_loss: PathLoss | None = None  # a user's, in place of the direct path's table
    rate_efficiency: float = 1.0  # the rate as a share of Shannon's bound
    sinr_range_db: tuple[float, float] | None = None  # The rate is 0 below it, and constant above.
    blocked_extra_db: float = 0.0  # more loss on blocked direct paths, for the sensitivity analysis
    clear_law: Law | None = None  # measured, in place of the table's
    blocked_law: Law | None = None
    foliage_factor: float = 1.0  # multiplies the loss in trees

    @property
    def effective_bandwidth_hz(self) -> float:
        return self.rate_efficiency * self.bandwidth_hz

    @property
    def sinr_limits(self) -> tuple[float, float]:
        """The least and the most SINR, linear."""
        least_db, most_db = self.sinr_range_db or (-math.inf, math.inf)
        return 10 ** (least_db / 10), 10 ** (most_db / 10)

    @property
    def top_rate_bits_per_s(self) -> float:
        return self.effective_bandwidth_hz * math.log2(1 + self.sinr_limits[1])

    def needed_sinr(self, bits_per_hz: FloatArray, seconds: FloatArray) -> FloatArray:
        """The steady SINR at which an upload just finishes in time; infinite if none does."""
        least, most = self.sinr_limits
        with np.errstate(divide="ignore", over="ignore"):
            needed = np.expm1(math.log(2) * bits_per_hz / seconds)
        return np.where(needed > most, np.inf, np.maximum(needed, least))

    @property
    def lossless_dbm(self) -> float:
        """The level that a path with no loss would deliver."""
        return self.tx_power_dbm + 10 * math.log10(self.antenna_gain)

    @property
    def lossless_snr_db(self) -> float:
        return self.lossless_dbm - self.noise_dbm

    @property
    def laws(self) -> tuple[Law, Law]:
        """Of a clear and of a blocked direct path: the measured ones, or else TR 37.885's."""
        lg_f = math.log10(self.frequency_ghz)
        urban, highway = (38.77 + 18.2 * lg_f, 16.7), (32.4 + 20 * lg_f, 20.0)
        clear = Law(*(highway if self.environment == "highway" else urban), float(SIGMA_DB[LOS]))
        blocked = Law(36.85 + 18.9 * lg_f, 30.0, float(SIGMA_DB[NLOS]))
        return self.clear_law or clear, self.blocked_law or blocked

    @cached_property
    def laws_by_state(self) -> FloatArray:
        """Shape (3, states), in the order of `Law`. Only σ includes a vehicle in the way."""
        clear, blocked = self.laws
        table = np.array([clear, clear, clear, blocked], dtype=float).T.copy()
        table[2] = np.hypot(table[2], _BLOCKAGE_SIGMA_DB)
        return table

    def foliage_db(self, crowns: Crowns, start_m: FloatArray, end_m: FloatArray) -> FloatArray:
        """What trees add to each leg, if no building blocks it. Ends as in `Crowns.depth_m`."""
        depth_m = crowns.depth_m(start_m, end_m)
        return self.foliage_factor * foliage_loss_db(depth_m, self.frequency_ghz)

    def reflections_among(self, buildings: Buildings) -> Reflections:
        return Reflections(
            buildings,
            self.reflections,
            self.vehicle_antenna_m,
            self.range_m,
            SPEED_OF_LIGHT_M_PER_S / (self.frequency_ghz * 1e9),
            self.wall_permittivity,
            self.wall_loss_db,
        )

    @property
    def panel_sides_m(self) -> tuple[float, float]:
        """Height and width."""
        side_m = self.element_side_wavelengths * SPEED_OF_LIGHT_M_PER_S / (self.frequency_ghz * 1e9)
        return self.panel_rows * side_m, self.panel_columns * side_m

    @property
    def aperture_gain_m4(self) -> float:
        """efficiency / beams · A² / (16 π²), which both legs' `panel_leg_gain` multiply."""
        area_m2 = math.prod(self.panel_sides_m)
        return self.panel_efficiency / self.panel_beams * (area_m2 / (4 * math.pi)) ** 2

    def panel_leg_gain(self, distance_m: FloatArray, cosine: FloatArray) -> FloatArray:
        """cos θ / d² in 1/m², with d at least the longer side; 0 behind it or out of range."""
        gain = np.maximum(cosine, 0) / np.maximum(distance_m, max(self.panel_sides_m)) ** 2
        return np.where(distance_m <= self.range_m, gain, 0.0)


class Loss(NamedTuple):
    """By leg. The mean loss is the sum of the first two."""

    path_db: FloatArray  # infinite where the leg carries nothing
    blockage_db: FloatArray  # what a vehicle in the way adds
    sigma_db: FloatArray
    foliage_db: FloatArray  # the part of `path_db` that trees add


def blockage_db(lg_distance_m: FloatArray, state: StateArray) -> FloatArray:
    """What a vehicle in the way adds to a leg: 5 or 9, and max(0, 15 lg d − 41)."""
    further_db = np.maximum(0, BLOCKAGE_DB_PER_DECADE * lg_distance_m - BLOCKAGE_ONSET_DB)
    return np.asarray(BLOCKAGE_DB.take(state) + further_db * _BEHIND_A_VEHICLE.take(state))


def direct_loss(radio: StreetRadio, buildings: Buildings, crowns: Crowns, legs: DirectLegs) -> Loss:
    """The loss of each leg of a direct path, for choosing, bounds, scores and live runs alike."""
    in_range = legs.distance_m <= radio.range_m
    if not in_range.all():
        zero_db, sigma_db = np.zeros(len(in_range)), radio.laws_by_state[2].take(legs.state)
        loss = Loss(zero_db + np.inf, zero_db, sigma_db, zero_db.copy())
        within = direct_loss(radio, buildings, crowns, legs.take(in_range))
        for whole, part in zip(loss, within, strict=True):
            whole[in_range] = part
        return loss

    if radio.path_loss is None or not len(in_range):
        loss = _table_loss(radio, legs)
    else:
        loss = _users_loss(radio.path_loss, Legs(legs, radio.frequency_ghz))
    if radio.reflections:
        reflections, blocked = radio.reflections_among(buildings), legs.state == NLOS
        for server in np.flatnonzero(np.bincount(legs.server[blocked])):
            rows = np.flatnonzero(blocked & (legs.server == server))
            cell, gain = legs.cell[rows], np.zeros(len(legs.cell_m))
            cells = np.flatnonzero(np.bincount(cell))
            gain[cells] = reflections.gains(legs.server_m[server], legs.cell_m.take(cells, axis=0))
            rows = rows[gain[cell] > 0]
            reflected_db = -10 * np.log10(gain[legs.cell[rows]])
            loss.path_db[rows] = np.minimum(loss.path_db[rows], reflected_db)
    if radio.blocked_extra_db:
        loss.path_db[legs.state == NLOS] += radio.blocked_extra_db
    if len(crowns):
        clear = np.flatnonzero(legs.state != NLOS)
        server_m = legs.server_m.take(legs.server.take(clear), axis=0)
        cell_m = legs.cell_m.take(legs.cell.take(clear), axis=0)
        loss.foliage_db[clear] = radio.foliage_db(crowns, server_m, cell_m)
        loss.path_db[:] += loss.foliage_db
    return loss


class Reach(NamedTuple):
    """What a shortcut may assume of `direct_loss`. Both have the shape (tasks, states)."""

    sure_m: FloatArray  # A leg that is no longer has the SNR that its task needs.
    furthest_m: FloatArray  # One that is longer lacks it.


def direct_reach(
    radio: StreetRadio, needed_snr: FloatArray, z: FloatArray, *, among_trees: bool = False
) -> Reach:
    """With each task's loss `z` σ over the mean.

    Of a user's function nothing is known but the range, and reflections may carry any NLOS leg.
    Trees only add loss, so they leave `furthest_m` valid.
    """
    if radio.path_loss is not None:
        shape = len(z), len(SIGMA_DB)
        return Reach(np.full(shape, -1.0), np.full(shape, float(radio.range_m)))
    at_1_m_db, db_per_decade, sigma_db = radio.laws_by_state
    db_per_decade = np.maximum(db_per_decade, _LEAST_DB_PER_DECADE)
    allowed_db = radio.lossless_snr_db - 10 * np.log10(needed_snr)
    spare_db = allowed_db[:, None] - z[:, None] * sigma_db - at_1_m_db - BLOCKAGE_DB

    def reach_m(spare_db: FloatArray) -> FloatArray:
        decades = np.minimum(
            spare_db / db_per_decade,
            (spare_db + BLOCKAGE_ONSET_DB * _BEHIND_A_VEHICLE)
            / (db_per_decade + BLOCKAGE_DB_PER_DECADE * _BEHIND_A_VEHICLE),
        )
        distance_m = 10 ** np.minimum(decades, math.log10(radio.range_m) + 1)
        return np.asarray(np.minimum(distance_m, radio.range_m))

    sure_m = reach_m(spare_db - _ROUNDING_ROOM_DB)
    furthest_m = reach_m(spare_db + _ROUNDING_ROOM_DB)
    if among_trees:
        sure_m[:, :NLOS] = -1.0
    if radio.blocked_extra_db:
        sure_m[:, NLOS] = -1.0
    if radio.reflections:
        furthest_m[:, NLOS] = radio.range_m
    return Reach(np.where(sure_m >= SHORTEST_DIRECT_M, sure_m, -1.0), furthest_m)


def _table_loss(radio: StreetRadio, legs: DirectLegs) -> Loss:
    at_1_m_db, db_per_decade, sigma_db = radio.laws_by_state
    lg_d, state = np.log10(np.maximum(legs.distance_m, SHORTEST_DIRECT_M)), legs.state
    path_db = at_1_m_db.take(state) + db_per_decade.take(state) * lg_d
    return Loss(path_db, blockage_db(lg_d, state), sigma_db.take(state), np.zeros(len(state)))


_RETURNED = (
    Returned("mean_db", lambda db: db >= 0, "a loss is 0 or more, or inf if nothing arrives"),
    Returned("sigma_db", lambda db: (db >= 0) & (db < np.inf), "σ is finite, and 0 or more"),
)


def _users_loss(path_loss: PathLoss, legs: Legs) -> Loss:
    def describe(leg: int) -> str:
        ends_m = legs.vehicle_m[leg], legs.server_m[leg]
        vehicle, server = (", ".join(f"{at:g}" for at in end_m) for end_m in ends_m)
        return f"the leg from the vehicle at ({vehicle}) to the server at ({server})"

    mean_db, sigma_db = call_own_law("path_loss", path_loss, legs, _RETURNED, describe)
    return Loss(mean_db, np.zeros(len(legs)), sigma_db, np.zeros(len(legs)))
