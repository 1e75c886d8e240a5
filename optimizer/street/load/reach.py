"""What a server or a panel on each mount would reach: the table that ranking and bounds read."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, items_of, offsets
from optimizer.compiled import map_on_threads
from optimizer.queueing.delivery import Demand
from optimizer.street.load.paths import PathStore
from optimizer.street.path_loss import NLOS, StreetRadio, blockage_db, direct_reach
from optimizer.street.scene import Mounts
from optimizer.street.visibility import Tick, TooLarge

LEAST_CHANCE = 0.02  # A blocked path with a lower chance is left out of the table.
CERTAIN = 255  # a chance of 1, as it is stored
HIDDEN = 255  # in place of a leg's loss, where a building is in the way
MAX_ENTRIES = 600_000_000  # of 7 bytes each, and twice that while they are gathered

_LEAST_Z = -2.06  # Φ of this is just below `LEAST_CHANCE`.
_MOUNTS_PER_BATCH, _BATCHES_PER_TICK = 32, 16


@dataclass(frozen=True)
class Reach:
    """Mount m has the entries `first[m]:first[m + 1]`, one for each vehicle that it may reach."""

    first: IntArray  # (mounts + 1,)
    vehicle: IndexArray
    snr_db: NDArray[np.int8]  # of the direct path, rounded
    chance: NDArray[np.uint8]  # that an upload alone finishes on that path, rounded up
    leg_loss_db: NDArray[np.uint8]  # on a panel's leg beyond free space, or `HIDDEN`

    def of_vehicles(self, kept: BoolArray) -> "Reach":
        """Only the entries of these vehicles, which keep their numbers."""
        if kept.all():
            return self
        entries = np.flatnonzero(kept[self.vehicle])
        return self._of_entries(
            entries, np.searchsorted(entries, self.first), self.vehicle[entries]
        )

    def part(self, rows: IntArray, vehicles: IntArray, vehicle_count: int) -> "Reach":
        """Only these mounts and these rising vehicles, both numbered anew."""
        number = np.full(vehicle_count, -1, np.int32)
        number[vehicles] = np.arange(len(vehicles))
        _, entries = items_of(self.first, rows)
        vehicle = number.take(self.vehicle.take(entries))
        kept = np.flatnonzero(vehicle >= 0)
        first = np.searchsorted(kept, offsets(self.first[rows + 1] - self.first[rows]))
        return self._of_entries(entries[kept], first, vehicle[kept].astype(np.uint32))

    def _of_entries(self, entries: IntArray, first: IntArray, vehicle: IndexArray) -> "Reach":
        snr_db, chance = self.snr_db[entries], self.chance[entries]
        return Reach(first, vehicle, snr_db, chance, self.leg_loss_db[entries])


def needed_snr_db(radio: StreetRadio, demand: Demand) -> FloatArray:
    """By class: the SINR at which an upload that starts at once just finishes."""
    bits_per_hz = demand.bits / radio.effective_bandwidth_hz
    return np.asarray(10 * np.log10(radio.needed_sinr(bits_per_hz, demand.window_s)))


def chance_alone(
    demand: Demand, needed_db: FloatArray, vehicle: IntArray, snr_db: Any, sigma_db: Any
) -> FloatArray:
    """That a task of each vehicle finishes its upload, with no waiting and no interference."""
    from scipy.special import ndtr

    chance, sigma_db = np.zeros(len(vehicle)), np.maximum(sigma_db, 1e-12)
    for own_db, shares in zip(needed_db.tolist(), demand.mix.T, strict=True):
        if own_db < np.inf:
            share = (
                shares[0] if len(shares) == 1 else shares.take(demand.vehicle_kind.take(vehicle))
            )
            # The margin keeps a path with no spread that is exactly strong enough.
            chance += share * ndtr((snr_db - (own_db - 1e-9)) / sigma_db)
    return chance


def find_reach(
    store: PathStore, demand: Demand, mounts: Mounts, rows: IntArray, tick: Tick
) -> Reach:
    """For these rising rows of `mounts`. The other mounts have no entries."""
    radio = store.scene.radio
    needed_db = needed_snr_db(radio, demand)
    easiest = 10 ** (needed_db.min(keepdims=True) / 10)
    blocked_m = float(direct_reach(radio, easiest, np.array([_LEAST_Z])).furthest_m[0, NLOS])
    if radio.reflections:
        servers_m = mounts.position_m[rows[mounts.takes_server[rows]]]
        radio.reflections_among(store.scene.buildings).check_work(servers_m, store.scene.cell_m)
    store.scene.box_index(mounts.position_m)  # made once, before the threads need it

    def entries_of(some: IntArray) -> list[list[NDArray[Any]]]:
        look, found = partial(store.direct, store.viewpoint()), []
        for row in some.tolist():
            paths = look(mounts.position_m[row], blocked_m if mounts.takes_server[row] else -1)
            chance = chance_alone(demand, needed_db, paths.vehicle, paths.snr_db, paths.sigma_db)
            kept = np.flatnonzero((chance >= LEAST_CHANCE) | (paths.state != NLOS))
            state, lg_m = paths.state[kept], np.log10(np.maximum(paths.distance_m[kept], 1))
            leg_db = np.minimum(blockage_db(lg_m, state) + paths.foliage_db[kept], HIDDEN - 1)
            found.append(
                [
                    paths.vehicle[kept].astype(np.uint32),
                    np.rint(paths.snr_db[kept].clip(-127, 127)).astype(np.int8),
                    np.ceil(chance[kept].clip(0, 1) * CERTAIN).astype(np.uint8),
                    np.where(state == NLOS, HIDDEN, leg_db).astype(np.uint8),
                ]
            )
        return found

    # Between two ticks it visits rows from all over the list, so that the total shows early.
    by_row: dict[int, list[NDArray[Any]]] = {}
    ticks, entries = -(-len(rows) // (_MOUNTS_PER_BATCH * _BATCHES_PER_TICK)), 0
    for sample in (rows[offset::ticks] for offset in range(ticks)):
        tick(len(by_row), len(rows))
        batches = np.split(sample, range(_MOUNTS_PER_BATCH, len(sample), _MOUNTS_PER_BATCH))
        found = [each for batch in map_on_threads(entries_of, batches) for each in batch]
        by_row.update(zip(sample.tolist(), found, strict=True))
        entries += sum(len(each[0]) for each in found)
        if (expected := entries * len(rows) // len(by_row)) > MAX_ENTRIES:
            raise TooLarge(
                f"the mounts have about {expected:,} paths to vehicles, and the limit under a "
                f"load is {MAX_ENTRIES:,}"
            )
    counts = np.zeros(len(mounts), np.int64)
    counts[rows] = [len(by_row[row][0]) for row in rows.tolist()]
    columns = (
        np.concatenate([np.empty(0, kind), *(by_row[row][column] for row in rows.tolist())])
        for column, kind in enumerate((np.uint32, np.int8, np.uint8, np.uint8))
    )
    return Reach(offsets(counts), *columns)
