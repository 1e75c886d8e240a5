"""One stage of the choice: outlets that exist, and candidates of which some may be opened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.street.flow import Flow, max_flow
from optimizer.street.outlets import Outlets
from optimizer.street.ragged import IndexArray, firsts

Pick = tuple[int, ...]  # candidates, by their numbers as outlets


@dataclass(frozen=True)
class Pool:
    outlets: Outlets  # Those that exist come first.
    existing: int
    place: IntArray  # (outlets,). Candidates with the same number exclude each other.
    settled: int  # tasks that are served whatever is chosen, and are not in `outlets`

    @property
    def candidates(self) -> IntArray:
        return np.arange(self.existing, len(self.place))

    def opened(self, pick: Iterable[int]) -> IntArray:
        return np.array([*range(self.existing), *pick], dtype=np.int64)

    def flow(self, pick: Pick) -> Flow:
        return max_flow(self.outlets, self.opened(pick))

    def assigned(self, pick: Pick) -> int:
        return self.settled + int(self.flow(pick).assigned.sum())

    def beside(self, pick: Pick, among: IntArray) -> IntArray:
        """Those of `among` whose places the pick leaves free."""
        return among[~np.isin(self.place[among], self.place[list(pick)])]

    def top(self, among: IntArray, worth: FloatArray, count: int) -> list[int]:
        """The positions in `among` of the worthiest candidates on `count` different places."""
        best: dict[int, int] = {}
        for row in np.argsort(-worth, kind="stable"):
            if len(best) == count or worth[row] <= 0:
                break
            best.setdefault(self.place[among[row]], row)
        return list(best.values())


def add_candidates(
    existing: Outlets,
    settled: BoolArray,
    tasks: Sequence[IndexArray],
    limit: int,
    hub: IntArray,
    place: IntArray,
) -> Pool:
    """Tasks are numbered anew, without the settled ones and those that no outlet reaches."""
    built = np.split(existing.link_task, existing.first_link[1:])[:-1]
    lists = [*(links[~settled[links]] for links in built), *tasks]
    reached = np.zeros(len(settled), dtype=bool)
    for links in lists:
        reached[links] = True
    number = firsts(reached.astype(np.int64))
    first_link = firsts(np.array([len(links) for links in lists], dtype=np.int64))
    link_task = np.empty(first_link[-1], dtype=np.uint32)
    for first, links in zip(first_link.tolist(), lists, strict=False):
        link_task[first : first + len(links)] = number[links]
    outlets = Outlets(
        first_link,
        link_task,
        np.concatenate([existing.limit, np.full(len(tasks), limit)]),
        np.concatenate([existing.hub, hub]),
        existing.hub_limit,
        number[existing.first_task],
    )
    places = np.concatenate([np.full(len(built), -1), place])
    return Pool(outlets, len(built), places, int(settled.sum()))
