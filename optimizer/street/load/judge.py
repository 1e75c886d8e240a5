"""Compares plans by simulation, on common random numbers.

Many plans are simulated briefly, and only the best of them at length (successive halving). These
samples serve the search alone: reported shares come from other draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import map_on_threads
from optimizer.queueing.delivery import Arrivals, Demand, Network, draw_arrivals, play
from optimizer.queueing.goals import Goal, Tally
from optimizer.queueing.uplink import DELIVERED, Rules
from optimizer.stopping import raise_if_cancelled
from optimizer.street.candidates.offer import Offer
from optimizer.street.load.layout import Layout
from optimizer.street.load.paths import PathStore

SHORT, MEDIUM, LONG = range(3)
PENALTY = 5.0  # A point that a goal lacks counts as much as so many points of the share.

_SHORT_TASKS, _TASKS_PER_SERVER, _GROWTH = 6_000, 500, 4
_LEAST_DEADLINES = 20  # A sample lasts at least so long, or an overload would not show.
_KEPT = {SHORT: 5, MEDIUM: 2}  # plans that go on to the next sample
_BEHIND = {SHORT: 0.004, MEDIUM: 0.0005}  # A plan that is further behind does not go on.
_SPREADING = 1.1  # A failure is taken to lose at most this multiple of what its server delivers.
_CRITICAL_SERVERS = 2  # whose failure the short samples simulate


class Outcome(NamedTuple):
    share: float
    lacking: FloatArray  # by goal: how far it is below its share and margin, or 0
    critical: IntArray  # by goal: the server whose failure is worst, or −1

    @property
    def shortfall(self) -> float:
        return float(self.lacking.sum())

    @property
    def merit(self) -> float:
        return self.share - PENALTY * self.shortfall


@dataclass(frozen=True)
class _Sample:
    arrivals: Arrivals
    cells: IntArray
    raised: FloatArray  # by goal


class Judge:
    def __init__(
        self,
        store: PathStore,
        offer: Offer,
        demand: Demand,
        rules: Rules,
        goals: Sequence[Goal],
        seed: tuple[int, ...],
        expected_servers: int,
    ) -> None:
        self._store, self._offer, self._demand, self._rules = store, offer, demand, rules
        self._tally, self._seed = Tally(goals, demand), seed
        self._robust = np.array([goal.failures for goal in goals], bool)
        tasks = max(_SHORT_TASKS, _TASKS_PER_SERVER * expected_servers)
        self._samples = [self._sample(size, tasks * _GROWTH**size) for size in range(LONG + 1)]
        self._known: dict[tuple[Layout, int, int], FloatArray] = {}
        self._risky: dict[tuple[Layout, int], list[int]] = {}

    def _sample(self, size: int, tasks: int) -> _Sample:
        demand, snapshots = self._demand, len(self._demand.first_vehicle) - 1
        duration_s = max(
            tasks / (demand.rate_per_s * demand.vehicle_count),
            _LEAST_DEADLINES * demand.longest_deadline_s / snapshots,
        )
        seed = *self._seed, size
        arrivals = draw_arrivals(demand, range(snapshots), duration_s, seed, chained=True)
        cells = self._tally.cells(arrivals.sender, arrivals.task_class)
        return _Sample(arrivals, cells, self._tally.counts(cells))

    @property
    def goal_parts(self) -> FloatArray:
        return self._tally.part

    def network(self, layout: Layout) -> Network:
        channels = np.array(layout.channels, np.int64)
        equipment = layout.equipment(self._offer)
        return self._store.network(equipment, channels, self._rules, listed=False)

    def outcome(self, layout: Layout, size: int = LONG) -> Outcome:
        return self.outcomes([layout], size)[0]

    def outcomes(
        self, layouts: Sequence[Layout], size: int, failing: Sequence[int] | None = None
    ) -> list[Outcome]:
        """With the failure of each risky server, or only of those among `failing`."""

        self._run([(layout, size, -1) for layout in layouts])

        def runs_of(layout: Layout) -> list[tuple[Layout, int, int]]:
            lost = [
                each for each in self._risky[layout, size] if failing is None or each in failing
            ]
            return [(layout, size, -1), *((layout, min(size, MEDIUM), each) for each in lost)]

        runs = [runs_of(layout) for layout in layouts]
        self._run([run for own in runs for run in own])
        outcomes = []
        for own in runs:
            shares = np.array([self._known[run] for run in own])
            reached = np.where(self._robust, shares[:, 1:], shares[0, 1:])
            critical = np.array([lost for _, _, lost in own])[reached.argmin(axis=0)]
            lacking = np.maximum(self._tally.wanted - reached.min(axis=0), 0)
            outcomes.append(Outcome(float(shares[0, 0]), lacking, critical))
        return outcomes

    def _run(self, runs: list[tuple[Layout, int, int]]) -> None:
        new = [run for run in dict.fromkeys(runs) if run not in self._known]
        self._known.update(zip(new, map_on_threads(self._simulate, new), strict=True))

    def _risky_servers(self, sample: _Sample, cells: IntArray, server: IntArray) -> list[int]:
        """Those that deliver more than a goal can spare. The delivered tasks are given.

        A failure rarely loses more than that, and the check of a finished plan simulates all.
        """
        if not self._robust.any():
            return []
        spare = self._tally.counts(cells) - self._tally.wanted * sample.raised
        own = self._tally.counts_by(cells, server)
        is_risky = (own > 0) & (_SPREADING * own > spare[:, None])
        return np.flatnonzero(is_risky[self._robust].any(axis=0)).tolist()

    def _simulate(self, run: tuple[Layout, int, int]) -> FloatArray:
        """The delivered share of all tasks, and then that of each goal."""
        raise_if_cancelled()
        layout, size, lost = run
        network, sample = self.network(layout), self._samples[size]
        if lost >= 0:
            network = network.keeping(network.path_server != lost)
        tasks = play(network, self._demand, sample.arrivals)[0]
        delivered = tasks["outcome"] == DELIVERED
        if lost < 0:
            server = tasks["server"][delivered if self._robust.any() else slice(0)]
            self._risky[layout, size] = self._risky_servers(sample, sample.cells[delivered], server)
        share = np.count_nonzero(delivered) / max(1, len(delivered))
        if not len(sample.raised):
            return np.array([share])
        counts = self._tally.counts(sample.cells[delivered])
        return np.append(share, np.where(sample.raised, counts / np.maximum(sample.raised, 1), 1))

    def best(self, base: Layout | None, rivals: Sequence[Layout], size: int) -> Layout | None:
        """The best of the rivals on the sample of this size. None if `base` is at least as good."""
        rivals = [each for each in dict.fromkeys(rivals) if each != base]
        failing = None if base is None else self._critical_servers(base)
        for current in range(size + 1):
            if not rivals or (base is None and len(rivals) == 1):
                break
            if current < size and len(rivals) <= _KEPT[current] // 2:
                continue
            lost = failing if current < size else None
            outcomes = self.outcomes([*rivals, base] if base else rivals, current, lost)
            merit = np.array([each.merit for each in outcomes])
            least = merit[-1] - _BEHIND[current] if base and current < size else -np.inf
            if base and current == size:
                least = merit[-1]
            order = np.argsort(-merit[: len(rivals)], kind="stable")[: _KEPT.get(current, 1)]
            rivals = [rivals[number] for number in order.tolist() if merit[number] > least]
        return rivals[0] if rivals else None

    def _critical_servers(self, layout: Layout) -> list[int]:
        if not self._robust.any():
            return []
        outcome = self.outcome(layout, MEDIUM)
        worst_first = outcome.critical[np.argsort(-outcome.lacking, kind="stable")].tolist()
        return [each for each in dict.fromkeys(worst_first) if each >= 0][:_CRITICAL_SERVERS]
