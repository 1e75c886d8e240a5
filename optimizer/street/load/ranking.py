"""Estimates what each mount would add to a plan, so that only the best few are simulated.

The estimate is a mean-field model. A server hears each other vehicle for the share of the time in
which that vehicle sends, and loses tasks to waiting like an M/M/1/K queue. No result rests on it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.queueing.delivery import Demand, Network
from optimizer.queueing.goals import Goal
from optimizer.queueing.uplink import NEPERS_PER_DB, Rules
from optimizer.street.load.reach import HIDDEN, Reach, needed_snr_db
from optimizer.street.scene import Scene

# SNRs are counted in bins of 2 dB. Bin 0 starts 14 dB below the SNR that the easiest class needs.
_BIN_DB, _BINS, _BELOW_DB = 2, 40, 14
_SIGMA_DB = 4.0  # of a typical path
_QUANTILES = 16  # of Z, over which the model averages
_MOUNTS_PER_CALL = 512
_RANKED_VEHICLES = 4_000  # The ranking reads a sample of about so many,
_RANKED_PER_GOAL = 500  # and at least so many of each goal's.


class Model(NamedTuple):
    """By bin of the mean SNR, for the average task."""

    lowest_db: float  # where bin 0 starts
    success: FloatArray  # (bins,), the chance of an upload alone
    activity: FloatArray  # (bins,), the share of the time in which such a vehicle sends
    work: FloatArray  # (bins,), its part of its server's utilisation, averaged over the snapshots
    harm: FloatArray  # (interferer's bin, bins), the part of `success` lost while that one sends
    room: float  # K, about how many uploads fit into one deadline


def model_of(scene: Scene, demand: Demand, rules: Rules) -> Model:
    from scipy.special import ndtr, ndtri

    needed_db = needed_snr_db(scene.radio, demand)
    lowest_db = float(min(needed_db.min(), 100) - _BELOW_DB)
    snr_db = lowest_db + _BIN_DB * (np.arange(_BINS) + 0.5)
    faded = 10 ** ((snr_db[:, None] + _SIGMA_DB * ndtri(_midpoints(_QUANTILES))) / 10)
    rate = rules.bandwidth_hz * np.log2(1 + np.minimum(faded, rules.most_sinr))
    noise_rise_db = 10 * np.log10(1 + rules.rejection * faded)  # (bins, quantiles)
    success, sending_s, beside = np.zeros(_BINS), np.zeros(_BINS), np.zeros((_BINS, _BINS))
    for share, bits, own_db in zip(demand.class_shares, demand.bits, needed_db, strict=True):
        success += share * ndtr((snr_db - own_db) / _SIGMA_DB)
        sending_s += share * (bits / rate * (faded >= 10 ** (own_db / 10))).mean(axis=1)
        spare_db = snr_db - own_db - noise_rise_db[..., None]
        beside += share * ndtr(spare_db / _SIGMA_DB).mean(axis=1)
    compute_s = float(demand.class_shares @ demand.compute_s)
    service_s = sending_s
    if rules.processors > 0:
        service_s = np.maximum(sending_s, success * compute_s / rules.processors)
    per_snapshot = demand.rate_per_s / (len(demand.first_vehicle) - 1)
    window_s = float(demand.class_shares @ demand.window_s)
    return Model(
        lowest_db,
        success,
        np.minimum(1, demand.rate_per_s * sending_s),
        per_snapshot * service_s,
        np.clip(1 - beside / np.maximum(success, 1e-12), 0, 1),
        float(np.clip(window_s / max(1.5 * service_s[-1], 1e-12), 1, 50)),
    )


def _midpoints(count: int) -> FloatArray:
    return (np.arange(count) + 0.5) / count


class State(NamedTuple):
    """What the model says of a plan. The first five arrays are by vehicle."""

    snr_db: FloatArray  # of the best path; −∞ without one
    server: IntArray  # −1 without a path
    value: FloatArray  # the share of its tasks that is delivered
    sending: FloatArray  # its share of the time, averaged over the snapshots
    harm_at_own: (
        FloatArray  # the vehicles' worth of tasks it would cost its server as an interferer
    )
    value_at: FloatArray  # (servers, bins), `value` of one more vehicle
    congestion_at: FloatArray  # (servers, bins), what that vehicle costs the others by waiting


class AimedPanels(NamedTuple):
    """Panels that reach their server, sorted by mount."""

    mount: IntArray
    position_m: FloatArray
    bearing_deg: FloatArray
    tilt_deg: FloatArray
    aim: FloatArray  # (panels, 3). Its dot product with a leg's direction, over d², is the SNR.
    server: IntArray

    def take(self, rows: IntArray) -> "AimedPanels":
        return AimedPanels._make(column[rows] for column in self)


def ranked_sample(scene: Scene, goals: Sequence[Goal], seed: tuple[int, ...]) -> FloatArray:
    """For how many vehicles each one stands in the ranking; 0 if it is left out."""
    count, snapshots = scene.task_count, scene.instances.count
    # However large the city, the sample is as dense as about ten snapshots.
    chance = np.full(count, max(_RANKED_VEHICLES / count, 10 / snapshots))
    for goal in goals:
        chance = np.maximum(chance, goal.vehicles * _RANKED_PER_GOAL / max(1, goal.vehicles.sum()))
    drawn = np.random.default_rng(seed).random(count) < chance
    return np.asarray(drawn / np.minimum(chance, 1))


class Ranking:
    """`reach` may hold only a sample of the vehicles. Each stands for `multiple` vehicles."""

    def __init__(
        self, scene: Scene, demand: Demand, rules: Rules, reach: Reach, multiple: FloatArray
    ) -> None:
        self._scene, self._reach, self._multiple = scene, reach, multiple
        self._model, self._snapshots = model_of(scene, demand, rules), scene.instances.count
        self._sample, instances = np.flatnonzero(multiple), scene.instances
        self._antenna_m = np.zeros((scene.task_count, 3))
        self._antenna_m[instances.stay_vehicle] = scene.cell_m[instances.stay_cell]

    def state(self, network: Network) -> State:
        model, servers, count = self._model, len(network.channel), self._scene.task_count
        state = State(
            np.full(count, -np.inf),
            np.full(count, -1),
            *np.zeros((3, count)),
            *np.zeros((2, servers, _BINS)),
        )
        if not servers:
            return state
        sample, multiple = self._sample, self._multiple[self._sample]
        level_db = network.paths.level[:, sample] / NEPERS_PER_DB
        best_db = level_db.max(axis=0)
        server, own_bin = network.path_server[level_db.argmax(axis=0)], self._bins(best_db)
        has_path = best_db > -np.inf
        sending = has_path * model.activity[own_bin] / self._snapshots
        for number in range(servers):
            is_own, bins = (server == number) & has_path, self._bins(level_db[number])
            on_channel = ~is_own & (network.channel[server] == network.channel[number])
            heard = np.bincount(bins, multiple * sending * on_channel, _BINS)
            own = np.bincount(own_bin, multiple * is_own, _BINS)
            success, utilisation = model.success * np.exp(-heard @ model.harm), own @ model.work
            lost = _lost_to_waiting.py_func(utilisation, model.room)  # type: ignore[attr-defined]
            more = _lost_to_waiting.py_func(utilisation + 0.01, model.room)  # type: ignore[attr-defined]
            state.value_at[number] = success * (1 - lost)
            state.congestion_at[number] = (more - lost) / 0.01 * (own @ success) * model.work
            harm = model.harm @ (own * state.value_at[number])
            state.harm_at_own[sample[is_own]] = (sending * harm[bins])[is_own]
        state.snr_db[sample], state.sending[sample] = best_db, sending
        state.server[sample] = np.where(has_path, server, -1)
        state.value[sample] = has_path * state.value_at[server, own_bin]
        return state

    def _bins(self, snr_db: Any) -> IntArray:
        bins = np.clip((snr_db - self._model.lowest_db) / _BIN_DB, 0, _BINS - 1)
        return np.asarray(bins, np.int64)

    def server_gains(
        self, state: State, rows: IntArray, on_channel: NDArray[np.bool_], weight: FloatArray
    ) -> FloatArray:
        """For a new server on each of these mounts, in vehicles.

        `on_channel` marks the servers that share its channel. `weight` is by vehicle.
        """
        reach, model, multiple = self._reach, self._model, self._multiple
        shares_channel = np.append(on_channel, False)[state.server]
        by_vehicle = np.column_stack(
            [
                state.snr_db,
                multiple,
                multiple * weight,
                multiple * (weight * state.value + shares_channel * state.harm_at_own),
                multiple * shares_channel * state.sending,
            ]
        ).astype(np.float32)
        gains, bin_of = np.empty(len(rows)), self._bins(np.arange(-128, 128)).astype(np.uint8)

        def rank(first: int) -> None:
            part = slice(first, first + _MOUNTS_PER_CALL)
            entries = reach.first, reach.vehicle, reach.snr_db
            sums = np.empty((4, _BINS))
            _server_gains(model, *entries, bin_of, by_vehicle, rows[part], sums, gains[part])

        map_on_threads(rank, range(0, len(rows), _MOUNTS_PER_CALL))
        return gains

    def panel_gains(self, state: State, aimed: AimedPanels, weight: FloatArray) -> FloatArray:
        """For each of these panels, in vehicles."""
        reach, server = self._reach, np.maximum(state.server, 0)
        own_congestion = state.congestion_at[server, self._bins(state.snr_db)] * (state.server >= 0)
        by_vehicle = np.column_stack(
            [
                self._antenna_m,
                10 ** (state.snr_db / 10),
                self._multiple,
                weight,
                weight * state.value - own_congestion,
                state.harm_at_own,
                state.server,
            ]
        )
        gains, first_panel = (
            np.zeros(len(aimed.mount)),
            np.flatnonzero(np.diff(aimed.mount, prepend=-1, append=-1)),
        )

        def rank(first: int) -> None:
            entries = reach.first, reach.vehicle, reach.leg_loss_db, by_vehicle
            values = state.value_at, state.congestion_at, max(self._scene.radio.panel_sides_m)
            groups = first_panel[first : first + _MOUNTS_PER_CALL // 4 + 1]
            panels = groups, aimed.mount, aimed.position_m, aimed.server, aimed.aim, gains
            _panel_gains(*(self._model.lowest_db, *entries, *values, *panels))

        map_on_threads(rank, range(0, len(first_panel) - 1, _MOUNTS_PER_CALL // 4))
        return gains


_SNR_DB, _MULTIPLE, _WEIGHT, _BEFORE, _SENDING = range(5)


@lean_kernel
def _server_gains(
    model: Model,
    first: IntArray,
    vehicles: IndexArray,
    snr_db: NDArray[np.int8],
    bin_of: NDArray[np.uint8],
    by_vehicle: NDArray[np.float32],
    rows: IntArray,
    sums: FloatArray,
    gains: FloatArray,
) -> None:
    for number in range(len(rows)):
        own, weighted, heard, harm = sums[0], sums[1], sums[2], sums[3]
        for bin_ in range(_BINS):
            own[bin_] = weighted[bin_] = heard[bin_] = harm[bin_] = 0.0
        before = 0.0
        for entry in range(np.uint64(first[rows[number]]), np.uint64(first[rows[number] + 1])):
            vehicle, slot = vehicles[entry], bin_of[np.uint8(snr_db[entry] + 128)]
            if snr_db[entry] > by_vehicle[vehicle, _SNR_DB]:
                own[slot] += by_vehicle[vehicle, _MULTIPLE]
                weighted[slot] += by_vehicle[vehicle, _WEIGHT]
                before += by_vehicle[vehicle, _BEFORE]
            else:
                heard[slot] += by_vehicle[vehicle, _SENDING]
        for interferer in range(_BINS):
            if heard[interferer] > 0:
                for bin_ in range(_BINS):
                    harm[bin_] += heard[interferer] * model.harm[interferer, bin_]
        after = utilisation = 0.0
        for bin_ in range(_BINS):
            if own[bin_] > 0:
                after += weighted[bin_] * model.success[bin_] * math.exp(-harm[bin_])
                utilisation += own[bin_] * model.work[bin_]
        gains[number] = after * (1 - _lost_to_waiting(utilisation, model.room)) - before


@helper
def _lost_to_waiting(utilisation: float, room: float) -> float:
    """The blocking probability of an M/M/1/K queue."""
    if abs(utilisation - 1) < 1e-6:
        return 1 / (room + 1)
    power = min(utilisation, 1e3) ** room
    return float((1 - utilisation) * power / (1 - utilisation * power))


@lean_kernel
def _panel_gains(
    lowest_db: float,
    first: IntArray,
    vehicles: IndexArray,
    leg_loss_db: NDArray[np.uint8],
    by_vehicle: FloatArray,
    value_at: FloatArray,
    congestion_at: FloatArray,
    side_m: float,
    first_panel: IntArray,
    mount: IntArray,
    position_m: FloatArray,
    panel_server: IntArray,
    aim: FloatArray,
    gains: FloatArray,
) -> None:
    """The panels from `first_panel[n]` up to `first_panel[n + 1]` are on one mount."""
    for group in range(len(first_panel) - 1):
        low, high = first_panel[group], first_panel[group + 1]
        for entry in range(first[mount[low]], first[mount[low] + 1]):
            if leg_loss_db[entry] == HIDDEN:
                continue
            x, y, z, snr, multiple, weight, before, harm, old_server = by_vehicle[vehicles[entry]]
            east, north, up = x - position_m[low, 0], y - position_m[low, 1], z - position_m[low, 2]
            length_m = max(side_m, math.sqrt(east * east + north * north + up * up))
            scale = 1 / length_m**3
            if leg_loss_db[entry]:
                scale *= math.exp(-NEPERS_PER_DB * leg_loss_db[entry])
            for panel in range(low, high):
                new = scale * (east * aim[panel, 0] + north * aim[panel, 1] + up * aim[panel, 2])
                if new > snr:
                    slot = (math.log(new) / NEPERS_PER_DB - lowest_db) / _BIN_DB
                    bin_, server = int(min(max(slot, 0), _BINS - 1)), panel_server[panel]
                    after = weight * value_at[server, bin_] - congestion_at[server, bin_]
                    gains[panel] += multiple * (after - before - harm * (server != old_server))
