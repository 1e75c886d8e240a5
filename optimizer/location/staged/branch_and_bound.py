"""The best selection of one stage and a bound on all others, by Lagrangian branch and bound.

The search is best-first (Land and Doig, 1960), and fixes candidates by their reduced costs.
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

_ROUND = 20  # steps between looks at all candidates. The steps see only a shortlist.
_SHORTLIST, _SHORTLIST_PER_PLACE = 20, 3
_ROUNDS_TO_JUDGE = 3
_LEAST_PROGRESS = 0.2  # A branch is split when those rounds close less of what is left.
# The fixed amount of work: a step costs about as much as it has multipliers, plus a constant. A
# large problem gets the least number of steps all the same.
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


class _Branch(NamedTuple):
    """The selections that hold all of `forced`, and otherwise only some of `allowed`."""

    forced: Selection
    allowed: IntArray
    share: FloatArray  # of each that is allowed
    multipliers: FloatArray
    bound: int

    def keeping(self, rows: BoolArray) -> "_Branch":
        return self._replace(allowed=self.allowed[rows], share=self.share[rows])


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
    def _good_enough(self) -> int:
        """Selections with no higher bound than this need no closer look."""
        return self._assigned + math.floor(self._rule.gap * (self._assigned - self._before))

    def run(self, log: IterationLog) -> Found:
        stage, order = self._stage, itertools.count()
        self._try(greedy(stage, (), stage.candidates, self._count))
        share = np.isin(stage.candidates, self._best).astype(float)
        without, within = (cut_multipliers(stage.flow(selection)) for selection in ((), self._best))
        root = _Branch((), stage.candidates, share, without, stage.settled + len(within))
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
        while queue and -queue[0][0] > max(self._good_enough, rival) and not self._exhausted():
            first = heapq.heappop(queue)[2]
            for branch in self._explore(first, -1 if queue else rival):
                heapq.heappush(queue, (-branch.bound, next(order), branch))
            record()
        if not queue or -queue[0][0] > rival:
            self._improve(self._best, stage.candidates)

        bound = record()
        stopped: Stopped = "proven" if bound == self._assigned else "gap"
        if bound > self._good_enough:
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

    def _bounded(self, branch: _Branch) -> tuple[_Branch, FloatArray, float]:
        """The branch at its multipliers, the values of its candidates, and the Lagrangian bound.

        Reduced-cost fixing: a candidate that is not among the best would have to push out the last
        of those. It is dropped if a selection with it then cannot beat the incumbent.
        """
        stage, free = self._stage, self._count - len(branch.forced)
        value = lagrangian_values(stage.network, branch.allowed, branch.multipliers)
        top = value[stage.top(branch.allowed, value, free)]
        bound = self._relaxation.cost(stage.opened(branch.forced), branch.multipliers) + top.sum()
        last = top[-1] if len(top) == free else 0.0
        kept = bound - np.maximum(last - value, 0) + TASK_TOLERANCE >= self._assigned + 1
        branch = branch._replace(bound=min(branch.bound, math.floor(bound + TASK_TOLERANCE)))
        return branch.keeping(kept), value[kept], bound

    def _explore(self, branch: _Branch, rival: int) -> list[_Branch]:
        """Lower the branch's bound while that goes well. Returns what is left of the branch."""
        stage, forced = self._stage, branch.forced
        free, bounds = self._count - len(forced), list[float]()
        self._steps += 1
        self._try(forced)
        while free:
            branch, value, bound = self._bounded(branch)
            allowed, share = branch.allowed, branch.share.copy()
            if not len(allowed):
                break
            rounded = (*forced, *allowed[stage.top(allowed, share, free)].tolist())
            self._try(rounded)
            if branch.bound <= max(self._good_enough, rival) or self._exhausted():
                return [branch]
            bounds.append(bound)
            if self._stalled(bounds):
                self._improve(rounded, allowed[share > 0])
                self._steps += self._count
                return self._split(branch, value)
            listed = share > 0
            listed[
                np.argsort(-value, kind="stable")[: _SHORTLIST_PER_PLACE * free + _SHORTLIST]
            ] = 1
            share[listed], multipliers = self._relaxation.descend(
                stage.opened(forced),
                allowed[listed],
                free,
                share[listed],
                branch.multipliers,
                _ROUND,
            )
            branch = branch._replace(share=share, multipliers=multipliers)
            self._steps += _ROUND
        return []

    def _stalled(self, bounds: list[float]) -> bool:
        """The first bound is no measure: it is the parent's, and the steps first climb from it."""
        earlier = min(bounds[1:-_ROUNDS_TO_JUDGE], default=math.inf)
        now = min(bounds[1:], default=0.0)
        return earlier - now < _LEAST_PROGRESS * (now - self._good_enough)

    def _split(self, branch: _Branch, value: FloatArray) -> list[_Branch]:
        """With and without the candidate on which the relaxation is most torn."""
        allowed, place = branch.allowed, self._stage.place
        torn = int(allowed[np.lexsort((value, branch.share * (1 - branch.share) * value))[-1]])
        with_it = branch.keeping(place[allowed] != place[torn])
        return [with_it._replace(forced=(*branch.forced, torn)), branch.keeping(allowed != torn)]
