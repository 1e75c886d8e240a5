"""The best selection of one stage and a bound on all others, by Lagrangian branch and bound.

The search is best-first, and fixes candidates by their reduced costs.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.location.problem import Selection
from optimizer.location.solution import TASK_TOLERANCE, Iteration, IterationLog, StageBound, Stopped
from optimizer.location.staged.lagrangian import (
    Relaxation,
    cut_multipliers,
    lagrangian_values,
)
from optimizer.location.staged.local_search import greedy, swap_search
from optimizer.location.staged.stage import Stage
from optimizer.stopping import Deadline

_ROUND = 20  # steps on a shortlist, between two pricings of all candidates
_SHORTLIST, _SHORTLIST_PER_PLACE = 20, 3
_ROUNDS_TO_JUDGE = 3
_LEAST_PROGRESS = 0.2  # Branch when those rounds close less than this share of the gap.
# The fixed amount of work: a step costs about as much as it has multipliers, plus a constant. A
# large problem gets the least number of steps in any case.
_WORK, _STEP_OVERHEAD, _LEAST_STEPS = 60e6, 4_000, 1_500


class Found(NamedTuple):
    selection: Selection
    bound: StageBound
    log: tuple[Iteration, ...]


class StoppingRule(NamedTuple):
    gap: float  # Stop once the bound is within this share of what the selection adds.
    deadline: Deadline
    tick: Callable[[int, int], None]  # steps done, and the most that there will be
    rival: int = -1  # Give up once no selection can assign more than this.


class _Node(NamedTuple):
    """The selections that hold all of `forced`, and otherwise only some of `allowed`."""

    forced: Selection
    allowed: IntArray
    y: FloatArray  # of each that is allowed
    multipliers: FloatArray
    bound: int

    def keeping(self, rows: BoolArray) -> "_Node":
        return self._replace(allowed=self.allowed[rows], y=self.y[rows])


def solve(stage: Stage, count: int, rule: StoppingRule, name: str = "") -> Found:
    """Selects up to `count` candidates. The name is for the log."""
    return _Search(stage, count, rule).run(IterationLog(name))


class _Search:
    def __init__(self, stage: Stage, count: int, rule: StoppingRule) -> None:
        self._stage, self._count, self._rule = stage, count, rule
        self._relaxation = Relaxation(stage)
        step_cost = int(stage.network.first_task[-1]) + _STEP_OVERHEAD
        self._steps, self._most_steps = 0, max(_LEAST_STEPS, int(_WORK // step_cost))
        self._best: Selection = ()
        self._before = self._assigned = stage.assigned(())
        self._swapped_from: set[frozenset[int]] = set()

    @property
    def _prune_level(self) -> int:
        """A node is pruned if its bound is no higher than this."""
        return self._assigned + math.floor(self._rule.gap * (self._assigned - self._before))

    def run(self, log: IterationLog) -> Found:
        stage, order = self._stage, itertools.count()
        self._try(greedy(stage, (), stage.candidates, self._count))
        y = np.isin(stage.candidates, self._best).astype(float)
        without, within = (cut_multipliers(stage.flow(selection)) for selection in ((), self._best))
        root = _Node((), stage.candidates, y, without, stage.settled + len(within))
        for multipliers in (without, within):
            root, _, _ = self._bounded(root._replace(multipliers=multipliers))
        queue = [(-root.bound, next(order), root._replace(multipliers=(without + within) / 2))]
        rival = self._rule.rival

        def record() -> int:
            """A node is pruned only if it cannot beat the incumbent, so this bounds all plans."""
            bound = max(self._assigned, -queue[0][0] if queue else 0)
            log.add(len(queue), self._steps, self._assigned, bound)
            return bound

        record()
        while queue and -queue[0][0] > max(self._prune_level, rival) and not self._exhausted():
            first = heapq.heappop(queue)[2]
            for node in self._explore(first, -1 if queue else rival):
                heapq.heappush(queue, (-node.bound, next(order), node))
            record()
        if not queue or -queue[0][0] > rival:
            self._improve(self._best, stage.candidates)

        bound = record()
        stopped: Stopped = "proven" if bound == self._assigned else "gap"
        if bound > self._prune_level:
            stopped = "work" if self._steps >= self._most_steps else "time"
        achieved = StageBound(self._before, self._assigned, bound, stopped)
        return Found(self._best, achieved, tuple(log.iterations))

    def _exhausted(self) -> bool:
        self._rule.tick(min(self._steps, self._most_steps), self._most_steps)
        return self._steps >= self._most_steps or self._rule.deadline.has_passed()

    def _try(self, selection: Selection) -> None:
        if (assigned := self._stage.assigned(selection)) > self._assigned:
            self._best, self._assigned = selection, assigned

    def _improve(self, selection: Selection, among: IntArray) -> None:
        if frozenset(selection) not in self._swapped_from and not self._rule.deadline.has_passed():
            self._swapped_from.add(frozenset(selection))
            self._try(swap_search(self._stage, selection, among, self._count))

    def _bounded(self, node: _Node) -> tuple[_Node, FloatArray, float]:
        """The node at its multipliers, the values of its candidates, and the Lagrangian bound.

        Reduced-cost fixing: a candidate that is not among the best would have to replace the last
        of those. It is removed if a selection with it then cannot beat the incumbent.
        """
        stage, free = self._stage, self._count - len(node.forced)
        value = lagrangian_values(stage.network, node.allowed, node.multipliers)
        top = value[stage.top(node.allowed, value, free)]
        bound = self._relaxation.cost(stage.opened(node.forced), node.multipliers) + top.sum()
        last = top[-1] if len(top) == free else 0.0
        kept = bound - np.maximum(last - value, 0) + TASK_TOLERANCE >= self._assigned + 1
        node = node._replace(bound=min(node.bound, math.floor(bound + TASK_TOLERANCE)))
        return node.keeping(kept), value[kept], bound

    def _explore(self, node: _Node, rival: int) -> list[_Node]:
        """Lowers the node's bound until it stalls. Returns the node or its children, if open."""
        stage, forced = self._stage, node.forced
        free, bounds = self._count - len(forced), list[float]()
        self._steps += 1
        self._try(forced)
        while free:
            node, value, bound = self._bounded(node)
            allowed, y = node.allowed, node.y.copy()
            if not len(allowed):
                break
            rounded = (*forced, *allowed[stage.top(allowed, y, free)].tolist())
            self._try(rounded)
            if node.bound <= max(self._prune_level, rival) or self._exhausted():
                return [node]
            bounds.append(bound)
            if self._stalled(bounds):
                self._improve(rounded, allowed[y > 0])
                self._steps += self._count
                return self._split(node, value)
            listed = y > 0
            listed[
                np.argsort(-value, kind="stable")[: _SHORTLIST_PER_PLACE * free + _SHORTLIST]
            ] = 1
            y[listed], multipliers = self._relaxation.iterate(
                stage.opened(forced),
                allowed[listed],
                free,
                y[listed],
                node.multipliers,
                _ROUND,
            )
            node = node._replace(y=y, multipliers=multipliers)
            self._steps += _ROUND
        return []

    def _stalled(self, bounds: list[float]) -> bool:
        """The first bound is ignored: it is the parent's, and the first steps raise it."""
        earlier = min(bounds[1:-_ROUNDS_TO_JUDGE], default=math.inf)
        now = min(bounds[1:], default=0.0)
        return earlier - now < _LEAST_PROGRESS * (now - self._prune_level)

    def _split(self, node: _Node, value: FloatArray) -> list[_Node]:
        """The children with and without one candidate, which has a fractional y and high value."""
        allowed, place = node.allowed, self._stage.place
        chosen = int(allowed[np.lexsort((value, node.y * (1 - node.y) * value))[-1]])
        with_it = node.keeping(place[allowed] != place[chosen])
        return [with_it._replace(forced=(*node.forced, chosen)), node.keeping(allowed != chosen)]
