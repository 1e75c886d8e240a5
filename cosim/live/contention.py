"""The rules under a load: what a policy sees of a new task, and what follows from its choice.

Queues, interference and processors are simulated by `optimizer.queueing`, as in a plan. This adds
moving vehicles, computing on board, energy and rewards. Live runs and `cosim.gym` both use it.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.live.moving_tasks import MovingTasks, Step, moving_tasks
from cosim.live.offloading import Processors
from cosim.live.policies import LOCAL, Decision
from cosim.live.street_world import StreetWorld
from cosim.live.tasks import (
    COMPLETED,
    DECLINED,
    MISSED_DEADLINE,
    NO_FEASIBLE_SERVER,
    ON_BOARD,
    WEAK_LINK,
    Task,
    TaskKind,
    kinds_of,
)
from cosim.planning.keys import radio_of
from cosim.planning.load import channels_of, rules_of
from optimizer.arrays import FloatArray, IntArray
from optimizer.instances import UNASSIGNED
from optimizer.queueing.uplink import (
    DELIVERED,
    LOSS_CAUSES,
    NO_TASK,
    PENDING,
    TASK,
    Interference,
    Uplink,
    server_keys,
)

_CAUSE_OF = {number: name for name, number in LOSS_CAUSES.items()}
_FIRST_SLOTS = 64


@dataclass
class _Upload:
    """A task that is waiting at a server or is being received."""

    batch: MovingTasks
    row: int
    slot: int  # in the kernel's arrays
    server: int
    power: float  # as a share of the full power


class Contention:
    """Take the `arrivals` of the next steps. For each task, `advance` to it and then `place` it."""

    def __init__(self, world: StreetWorld, start_s: float, step_s: float, seed: int) -> None:
        self._world, self._step_s, self._seed, self._raised = world, step_s, seed, 0
        scenario, equipment, radio = world.scenario, world.equipment, radio_of(world.scenario)
        self._keys, self._servers = scenario.live, equipment.server_count
        self._full_power_w = 10 ** (radio.tx_power_dbm / 10) / 1000
        self._needed_db: dict[str | None, float] = {}  # the SINR at which an upload just ends
        for kind in kinds_of(scenario):
            bits_per_hz = np.array(kind.size_bits / radio.effective_bandwidth_hz)
            needed = radio.needed_sinr(bits_per_hz, np.array(kind.window_s))
            self._needed_db[kind.name] = 10 * math.log10(needed)
        rules, channels = rules_of(scenario), channels_of(scenario)
        self._has_processors = rules.processors != 0
        self._uplink = Uplink(rules, channels, server_keys(equipment.server_m))
        self._on_board = Processors()

        self._start_s, self._now_s = start_s, 0.0  # The kernel's clock starts at 0.
        self._records = np.zeros(0, TASK)
        self._paths = Interference(*np.zeros((2, self._servers, 0), np.float32))
        self._uploads: dict[int, _Upload] = {}  # by slot
        self._free_slots: list[int] = []
        # A heap of the times at which vehicles enter their next cells, with task, stay and upload.
        self._moves: list[tuple[float, int, int, _Upload]] = []
        self._decided: list[Task] = []

    def arrivals(self, steps: Sequence[Step]) -> MovingTasks | None:
        """None if no task arrives in these steps."""
        batch = moving_tasks(self._world, self._seed, steps, self._step_s, self._raised)
        self._raised += len(batch.tasks) if batch else 0
        return batch

    def advance(self, time_s: float) -> None:
        """With an infinite time, every task gets its outcome."""
        until_s, moves = time_s - self._start_s, self._moves
        while moves and moves[0][0] <= until_s:
            now_s, _, stay, upload = heapq.heappop(moves)
            if self._uploads.get(upload.slot) is upload:
                self._play(now_s)
            if self._uploads.get(upload.slot) is upload:
                self._enter(upload, stay, now_s)
                self._records["signal"][upload.slot] = self._signal(upload, stay)
                self._uplink.move(self._records, self._paths, now_s)
        self._play(until_s)
        self._now_s = until_s

    def place(self, batch: MovingTasks, row: int, choice: int, power_db: float) -> None:
        """Send the task to a server, compute it on board (`LOCAL`), or drop it (`UNASSIGNED`)."""
        task, kind = batch.tasks[row], batch.kinds[row]
        if choice == LOCAL:
            self._on_board.advance(task.time_s)
            self._on_board.compute(task, kind.local_s)
            task.cause = None if task.outcome == COMPLETED else ON_BOARD
            self._settle(task, kind, self._keys.local_power_w * kind.local_s)
        elif choice == UNASSIGNED:
            has_link = batch.snr_db[row].max() > -math.inf
            task.outcome = DECLINED if has_link else NO_FEASIBLE_SERVER
            task.cause = DECLINED if has_link else WEAK_LINK
            self._settle(task, kind, 0.0)
        else:
            self._send(batch, row, choice, power_db)

    def take_decided(self) -> list[Task]:
        """The tasks whose outcome has become known since the last call."""
        decided, self._decided = self._decided, []
        return decided

    def queued(self) -> IntArray:
        """For each server, the tasks that are waiting or are being received."""
        servers = self._uplink.servers
        return np.asarray(servers["waiting"] + (servers["receiving"] != NO_TASK), np.int64)

    def interference_db(self) -> FloatArray:
        """For each server, how far the present interference raises the noise."""
        return np.asarray(10 * np.log10(1 + self._uplink.servers["interference"]))

    def processor_wait_s(self) -> FloatArray:
        """For each server, the time until one of its processors is free."""
        if not (free_s := self._uplink.free_s).size:
            return np.full(self._servers, 0.0 if self._has_processors else np.inf)
        return np.asarray(np.maximum(free_s[:, 0] - self._now_s, 0))

    def local_latency_s(self, task: Task, kind: TaskKind) -> float:
        return self._on_board.latency_s(task, kind.local_s)

    def decision(self, batch: MovingTasks, row: int) -> Decision:
        """Its arrays are new, so a policy may change them."""
        task, kind, queued = batch.tasks[row], batch.kinds[row], self.queued()
        links = zip(batch.snr_db[row].tolist(), batch.sigma_db[row].tolist(), strict=True)
        probability = np.array([[self._probability(kind, *link) for link in links]])
        return Decision(
            time_s=task.time_s,
            vehicles=[task.vehicle],
            probability=probability,
            feasible=probability >= kind.min_probability,
            distance_m=batch.distance_m[row : row + 1].copy(),
            free_slots=queued.max() + 1 - queued,  # as for servers with no limit
            task_class=[kind.name],
            size_bits=np.array([kind.size_bits], float),
            workload_gflop=np.array([kind.workload_gflop], float),
            deadline_s=np.array([kind.deadline_s], float),
            local_latency_s=np.array([self.local_latency_s(task, kind)]),
            weight=np.array([kind.weight], float),
            snr_db=batch.snr_db[row : row + 1].copy(),
            interference_db=self.interference_db(),
            queued=queued,
            power_levels_db=np.array(self._keys.power_levels_db, float),
        )

    def _probability(self, kind: TaskKind, snr_db: float, sigma_db: float) -> float:
        """Of completing on an idle channel, if the vehicle stays where it is."""
        margin_db = snr_db - self._needed_db[kind.name]
        if not sigma_db:
            return float(margin_db >= 0)
        return math.erfc(-margin_db / sigma_db / math.sqrt(2)) / 2

    def _send(self, batch: MovingTasks, row: int, server: int, power_db: float) -> None:
        task, kind, stay = batch.tasks[row], batch.kinds[row], batch.first_stay[row]
        panel = batch.path.item(row, server) - self._servers
        task.server, task.panel, task.power_db = server, panel if panel >= 0 else None, power_db
        snr_db, sigma_db = batch.snr_db.item(row, server), batch.sigma_db.item(row, server)
        task.predicted_probability = self._probability(kind, snr_db + power_db, sigma_db)
        if stay == batch.first_stay[row + 1]:  # It is in a tunnel, or has no time to upload.
            task.outcome, task.cause, task.upload_s = MISSED_DEADLINE, WEAK_LINK, 0.0
            self._settle(task, kind, 0.0)
            return
        if not self._free_slots:
            self._grow()
        slot, now_s = self._free_slots.pop(), self._now_s
        self._uploads[slot] = upload = _Upload(batch, row, slot, server, 10 ** (power_db / 10))
        self._enter(upload, stay, now_s)
        times_s = now_s, now_s + kind.deadline_s, kind.compute_s
        link = self._signal(upload, stay), upload.power, batch.key[row], slot, server
        self._records[slot] = *times_s, kind.size_bits, *link, 0, 0, 0, NO_TASK, PENDING
        self._uplink.play(self._records, self._paths, slot, slot + 1, now_s)

    def _signal(self, upload: _Upload, stay: int) -> float:
        return upload.power * upload.batch.signal.item(stay, upload.server)

    def _enter(self, upload: _Upload, stay: int, now_s: float) -> None:
        """Give the kernel this stay's paths to the other servers, and schedule the next stay."""
        batch, slot = upload.batch, upload.slot
        self._paths.level[:, slot] = batch.direct_level[stay]
        self._paths.spread[:, slot] = batch.direct_spread[stay]
        if stay + 1 < batch.first_stay[upload.row + 1]:
            number = batch.tasks[upload.row].task
            heapq.heappush(self._moves, (now_s + batch.stay_s[stay], number, stay + 1, upload))

    def _play(self, until_s: float) -> None:
        if not self._uploads:
            return
        self._uplink.play(self._records, self._paths, 0, 0, until_s)
        outcomes = self._records["outcome"]
        for slot in outcomes.nonzero()[0].tolist():
            upload = self._uploads.pop(slot)
            task, kind = upload.batch.tasks[upload.row], upload.batch.kinds[upload.row]
            arrival_s, *_, start_s, end_s, done_s, _, outcome = self._records.item(slot)
            task.upload_s = upload_s = end_s - start_s
            if outcome == DELIVERED:
                task.outcome, task.latency_s = COMPLETED, done_s - arrival_s
            else:
                task.outcome, task.cause = MISSED_DEADLINE, _CAUSE_OF[outcome]
            self._settle(task, kind, upload.power * self._full_power_w * upload_s)
            outcomes[slot] = PENDING
            self._free_slots.append(slot)

    def _settle(self, task: Task, kind: TaskKind, energy_j: float) -> None:
        value = kind.weight if task.outcome == COMPLETED else 0.0
        task.energy_j, task.reward = energy_j, value - self._keys.energy_price * energy_j
        self._decided.append(task)

    def _grow(self) -> None:
        size = len(self._records)
        more = max(size, _FIRST_SLOTS)
        self._records = np.concatenate([self._records, np.zeros(more, TASK)], dtype=TASK)
        self._paths = Interference(*(np.pad(each, ((0, 0), (0, more))) for each in self._paths))
        self._free_slots += range(size, size + more)
