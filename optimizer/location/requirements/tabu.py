"""Tabu search (Glover, 1986) for sets of servers, among the columns that the LP has generated.

It ignores beams and capacities, so one pass over a column scores an exchange for every requirement
and every failure. That is far quicker than flows, and finds plans whose servers back each other up.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import lean_kernel
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.joint.tuning import CALL_WORK
from optimizer.location.problem import CoverageProblem, Selection, packed
from optimizer.location.requirements.relaxation import Column, Relaxation, columns_of, tasks_of

_MOVES = 120
_REMOVALS = 4  # columns that are tried for one move
_TENURE = 5  # moves for which a server that has left stays out
_HEAVIER, _LIGHTER, _LIGHTEST = 1.3, 1.1, 0.3  # for the weight of a missed and a met requirement
_MOST_CELLS = 2_000_000  # columns, times kinds of tasks, times servers
_KEPT = 4  # plans


class TabuSearch:
    """Without a budget, it minimises a plan's cost plus the weighted tasks that it lacks."""

    def __init__(
        self, problem: CoverageProblem, lp: Relaxation, needed: IntArray, work: WorkLimit
    ) -> None:
        self._problem, self._lp, self._work = problem, lp, work
        self._needed = needed - lp.settled
        self._tasks: dict[Column, IndexArray] = {}
        self._seen: set[frozenset[int]] = set()

    @cached_property
    def _covers_kind(self) -> FloatArray:
        return np.ascontiguousarray(self._lp.covers_kind.toarray())

    def add(self, columns: Iterable[Column]) -> None:
        for column in columns:
            if column not in self._tasks:
                self._tasks[column] = tasks_of(self._problem, column)

    def run(
        self,
        start: Selection,
        weight: FloatArray,
        budget: float | None,
        random: np.random.Generator,
    ) -> list[Selection]:
        """The best plans on its way whose servers no earlier run has returned."""
        problem = self._problem
        self.add(own := columns_of(problem, start))
        pool = list(self._tasks)
        if len(pool) * self._lp.covers_kind.shape[1] * len(own) > _MOST_CELLS:
            return []
        # The last column is empty. To add it is to drop a server.
        links = packed([*self._tasks.values(), np.empty(0, np.uint32)])
        server = np.array([*(each.server for each in pool), -1])
        place, is_new = (
            np.append(problem.place, -1)[server],
            np.append(problem.is_new_server, True)[server],
        )
        cost = np.array([*(problem.cost[[each.server, *each.panels]].sum() for each in pool), 0])
        plan, factor = [pool.index(each) for each in own], np.ones(len(weight))
        back_at = np.zeros(problem.server_count + 1, np.int64)
        found: dict[frozenset[int], tuple[float, list[int]]] = {}
        for move in range(_MOVES):
            best = None
            for old in random.permutation([*plan, len(pool)])[:_REMOVALS].tolist():
                rest = [each for each in plan if each != old]
                lacking, total = self._lacking(links, rest), cost + cost[rest].sum()
                paid = total if budget is None else np.where(total <= budget, 0, np.inf)
                is_free = is_new & ~np.isin(place, place[rest]) & (back_at[server] <= move)
                is_allowed = is_free if is_new[old] else server == server[old]
                is_allowed[old] = False
                value = np.where(is_allowed, paid + (lacking * weight * factor).sum(axis=1), np.inf)
                new = int(value.argmin())
                if np.isfinite(value[new]) and (best is None or value[new] < best[0]):
                    best = value[new], old, new, rest, paid[new], lacking[new]
            if best is None or self._work.is_spent():
                break
            _, old, new, rest, price, lacks = best
            plan = [*rest, new] if new < len(pool) else rest
            back_at[server[old]] = move + _TENURE + random.integers(_TENURE)
            factor = np.maximum(factor * np.where(lacks > 0, _HEAVIER, 1 / _LIGHTER), _LIGHTEST)
            factor[-1] = 1  # With a budget, the last requirement is never met.
            if (key := frozenset(server[plan].tolist())) not in self._seen:
                entry = price + float((lacks * weight).sum()), plan
                found[key] = min(found.get(key, entry), entry)
        kept = sorted(found, key=found.__getitem__)[:_KEPT]
        self._seen.update(kept)
        return [self._selection([pool[at] for at in found[key][1]]) for key in kept]

    def _lacking(self, links: tuple[IntArray, IndexArray], rest: list[int]) -> FloatArray:
        """Shape (columns, requirements), with each column added. Failures add to it."""
        lp, (first, task), servers = self._lp, links, len(rest)
        # Each task's state: the only server that reaches it, or none, or several.
        state = np.full(self._problem.task_count, servers)
        for at, column in enumerate(rest):
            own = task[first[column] : first[column + 1]].astype(np.intp)
            state[own] = np.where(state[own] == servers, at, servers + 1)
        shape = lp.covers_kind.shape[1], servers + 2
        label = (lp.kind * shape[1] + state).astype(np.uint32)
        counts = np.zeros((len(first), shape[0] * shape[1]))
        _count_labels(first, task, label, counts)
        counts[-1] = np.bincount(label, minlength=counts.shape[1])
        # These are whole numbers, so the sums are exact.
        counts = self._covers_kind @ counts.reshape(-1, *shape)
        added, before = counts[:-1], counts[-1]
        gain = added[:, :, servers]
        whole = self._needed - (before.sum(axis=1) - before[:, servers]) - gain
        lost = np.concatenate([before[:, :servers] - added[:, :, :servers], gain[:, :, None]], 2)
        lacking = np.maximum(whole, 0)
        more = np.maximum(whole[:, :, None] + lost, 0) - lacking[:, :, None]
        self._work.done += (3 + servers / 8) * CALL_WORK + 2 * len(task) + 15 * counts.size
        return np.asarray(2 * lacking + more.sum(axis=2) * lp.has_failure)

    def _selection(self, columns: list[Column]) -> Selection:
        """Of several paths on one place, the first is taken."""
        problem = self._problem
        paths = [*(each.server for each in columns), *(p for each in columns for p in each.panels)]
        paths = [*problem.existing, *paths]
        first = np.unique(problem.place[paths], return_index=True)[1]
        return tuple(paths[at] for at in first.tolist() if at >= len(problem.existing))


@lean_kernel
def _count_labels(first: IntArray, task: IndexArray, label: IndexArray, counts: FloatArray) -> None:
    for column in range(len(first) - 1):
        own = counts[column]
        for link in range(np.uint64(first[column]), np.uint64(first[column + 1])):
            own[label[task[link]]] += 1
