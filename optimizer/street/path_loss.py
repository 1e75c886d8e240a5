"""Path loss in the street: the mean and the σ of each kind of leg, in dB.

The direct path's loss comes from `direct_loss`, and from nowhere else. That takes the table of 3GPP
TR 37.885, section 6.2.1, or a user's function in its place, and then adds wall reflections. A panel
is an aperture in free space.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from threading import RLock
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation import SPEED_OF_LIGHT_M_PER_S
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.reflections import Reflections

# A leg's state: in line of sight; behind a vehicle; behind one that is taller than both antennas;
# and behind a building. The first three are the values of `vehicle_boxes.blockage`.
LOS, NLOSV, NLOSV_BELOW, NLOS = range(4)
StateArray = NDArray[np.uint8]

# By state. The 3 dB of LOS and a vehicle's own 4 or 4.5 dB are independent.
SIGMA_DB = np.array([3.0, 5.0, math.hypot(3, 4.5), 4.0])
BLOCKAGE_DB = np.array([0.0, 5.0, 9.0, 0.0])
# On a long leg, a vehicle adds max(0, 15 lg d − 41) more.
BLOCKAGE_DB_PER_DECADE, BLOCKAGE_ONSET_DB = 15.0, 41.0
_BEHIND_A_VEHICLE = BLOCKAGE_DB > 0

SHORTEST_DIRECT_M = 1.0  # The laws are not meant for less.
ROUNDING_ROOM = 1 + 1e-9  # A shortcut leaves what is this close to its limit to the full sum.

_one_call_at_a_time = RLock()  # A user's function need not be safe on threads.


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


class PathLossError(ValueError):
    """A user's `path_loss` failed, or its answer cannot be used."""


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
    def lossless_snr_db(self) -> float:
        return self.tx_power_dbm + 10 * math.log10(self.antenna_gain) - self.noise_dbm

    @cached_property
    def log_distance_laws(self) -> tuple[FloatArray, FloatArray]:
        """By state: the loss at 1 m and in each decade, without what a vehicle adds."""
        lg_f = math.log10(self.frequency_ghz)
        urban, highway = (38.77 + 18.2 * lg_f, 16.7), (32.4 + 20 * lg_f, 20.0)
        los, nlos = highway if self.environment == "highway" else urban, (36.85 + 18.9 * lg_f, 30.0)
        at_1_m_db, db_per_decade = np.array([los, los, los, nlos]).T
        return at_1_m_db, db_per_decade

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


def blockage_db(lg_distance_m: FloatArray, state: StateArray) -> FloatArray:
    """What a vehicle in the way adds to a leg: 5 or 9, and max(0, 15 lg d − 41)."""
    further_db = np.maximum(0, BLOCKAGE_DB_PER_DECADE * lg_distance_m - BLOCKAGE_ONSET_DB)
    return np.asarray(BLOCKAGE_DB.take(state) + further_db * _BEHIND_A_VEHICLE.take(state))


def direct_loss(radio: StreetRadio, buildings: Buildings, legs: DirectLegs) -> Loss:
    """The loss of each leg of a direct path, for choosing, bounds, scores and live runs alike."""
    in_range = legs.distance_m <= radio.range_m
    if not in_range.all():
        loss = Loss(np.full(len(in_range), np.inf), np.zeros(len(in_range)), SIGMA_DB[legs.state])
        for whole, part in zip(
            loss, direct_loss(radio, buildings, legs.take(in_range)), strict=True
        ):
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
    return loss


class Reach(NamedTuple):
    """What a shortcut may assume of `direct_loss`. Both have the shape (tasks, states)."""

    sure_m: FloatArray  # A leg that is no longer has the SNR that its task needs.
    furthest_m: FloatArray  # One that is longer lacks it.


def direct_reach(radio: StreetRadio, needed_snr: FloatArray, z: FloatArray) -> Reach:
    """With each task's loss `z` σ over the mean.

    Of a user's function nothing is known but the range, and reflections may carry any NLOS leg.
    """
    if radio.path_loss is not None:
        shape = len(z), len(SIGMA_DB)
        return Reach(np.full(shape, -1.0), np.full(shape, float(radio.range_m)))
    at_1_m_db, db_per_decade = radio.log_distance_laws
    allowed_db = radio.lossless_snr_db - 10 * np.log10(needed_snr)
    spare_db = allowed_db[:, None] - z[:, None] * SIGMA_DB - at_1_m_db - BLOCKAGE_DB
    decades = np.minimum(
        spare_db / db_per_decade,
        (spare_db + BLOCKAGE_ONSET_DB * _BEHIND_A_VEHICLE)
        / (db_per_decade + BLOCKAGE_DB_PER_DECADE * _BEHIND_A_VEHICLE),
    )
    reach_m = 10 ** np.minimum(decades, math.log10(radio.range_m) + 1)
    sure_m = np.minimum(reach_m / ROUNDING_ROOM, radio.range_m)
    furthest_m = np.minimum(reach_m * ROUNDING_ROOM, radio.range_m)
    if radio.blocked_extra_db:
        sure_m[:, NLOS] = -1.0
    if radio.reflections:
        furthest_m[:, NLOS] = radio.range_m
    return Reach(np.where(sure_m >= SHORTEST_DIRECT_M, sure_m, -1.0), furthest_m)


def _table_loss(radio: StreetRadio, legs: DirectLegs) -> Loss:
    at_1_m_db, db_per_decade = radio.log_distance_laws
    lg_d, state = np.log10(np.maximum(legs.distance_m, SHORTEST_DIRECT_M)), legs.state
    path_db = at_1_m_db.take(state) + db_per_decade.take(state) * lg_d
    return Loss(path_db, blockage_db(lg_d, state), SIGMA_DB.take(state))


def _users_loss(path_loss: PathLoss, legs: Legs) -> Loss:
    with _one_call_at_a_time:
        try:
            answer: Any = path_loss(legs)
        except Exception as error:
            raise PathLossError(f"path_loss raised {type(error).__name__}: {error}") from error
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            kind = type(answer).__name__
            given = f"a {kind} of {len(answer)}" if isinstance(answer, tuple | list) else kind
            raise PathLossError(f"path_loss must return (mean_db, sigma_db), and returned {given}")
        mean_db, sigma_db = (
            _by_leg("mean_db", answer[0], legs),
            _by_leg("sigma_db", answer[1], legs),
        )
    for name, value, valid, rule in (
        ("mean_db", mean_db, mean_db >= 0, "a loss is 0 or more, or inf if nothing arrives"),
        ("sigma_db", sigma_db, (sigma_db >= 0) & (sigma_db < np.inf), "σ is finite, and 0 or more"),
    ):
        if not valid.all():
            leg = int(valid.argmin())
            ends = (
                ", ".join(f"{at:g}" for at in end[leg]) for end in (legs.vehicle_m, legs.server_m)
            )
            raise PathLossError(
                f"path_loss returned {'NaN' if np.isnan(value[leg]) else f'{value[leg]:g}'} as "
                f"{name} for the leg from the vehicle at ({next(ends)}) to the server at "
                f"({next(ends)}); {rule}"
            )
    return Loss(mean_db, np.zeros(len(legs)), sigma_db)


def _by_leg(name: str, value: Any, legs: Legs) -> FloatArray:
    """A copy, as the function may keep its array and fill it again."""
    try:
        numbers = np.asanyarray(value)
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "fiu":
        raise PathLossError(f"path_loss must return real numbers as {name}, not {value!r:.60}")
    if numbers.shape not in ((), (len(legs),)):
        raise PathLossError(
            f"path_loss returned {name} of shape {numbers.shape} for {len(legs)} legs; it must be "
            f"a number, or have the shape ({len(legs)},)"
        )
    by_leg = np.full(len(legs), numbers, dtype=float)
    if np.ma.is_masked(numbers):
        by_leg[np.ma.getmask(numbers)] = np.nan
    return by_leg
