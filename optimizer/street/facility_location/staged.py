"""Chooses servers for the direct paths, and then panels for those servers.

Each stage is a capacitated maximal covering problem (Church and ReVelle, 1974), with its own bound.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from optimizer.arrays import IntArray
from optimizer.street.facility_location.branch_and_bound import Stopped, StoppingRule, solve
from optimizer.street.facility_location.candidate_set import (
    CandidateSet,
    Selection,
    free_mounts,
    panel_set,
    server_set,
)
from optimizer.street.facility_location.candidates import Facings
from optimizer.street.facility_location.local_search import (
    best_addition,
    by_usefulness,
    greedy,
    without_idle,
)
from optimizer.street.scene import Equipment, Mounts, Panels, Scene

Progress = Callable[[str, int, int], None]  # the stage in words, done, total

_SERVERS_BEYOND = 3  # The curve goes this far past the plan, to show what more would bring.


@dataclass(frozen=True)
class Counts:
    servers: int  # to add
    panels: int
    bearing_step_deg: float = 30
    tilts_deg: tuple[float, ...] = (0,)
    gap: float = 0.01  # A stage stops once its `gap` is no more than this.
    time_limit_s: float | None = None  # Each stage still makes its greedy choice and first bound.


@dataclass(frozen=True)
class Stage:
    """Counts are of the tasks of all instances."""

    before: int
    assigned: int
    upper_bound: int  # for any choice of as many candidates as were wanted
    candidates: int
    stopped: Stopped

    @property
    def gap(self) -> float:
        """How much more the best choice might add, as a share of what this one adds."""
        return (self.upper_bound - self.assigned) / max(self.assigned - self.before, 1)


@dataclass(frozen=True)
class Choice:
    equipment: Equipment  # what existed, and then the new, the most useful first
    server_mount: IntArray  # the row of the mounts for each new server
    panel_mount: IntArray
    servers: Stage  # with no panel at all
    panels: Stage
    one_more_server: int  # assigned with no panel, and the best one server more
    one_more_mount: int | None  # None if no server adds anything
    server_curve: IntArray  # assigned with no panel and the first 0, 1, … new servers, and beyond
    panel_curve: IntArray  # assigned with the first 0, 1, … new panels


def silent(stage: str, done: int, total: int) -> None:
    pass


def choose(
    scene: Scene, mounts: Mounts, existing: Equipment, wanted: Counts, progress: Progress = silent
) -> Choice:
    """What adds nothing is left out. Only a time limit makes the result depend on the machine."""
    return StagedSearch(scene, mounts, existing, progress).choose(wanted)


class StagedSearch:
    """Finds the servers' links once, for any number of choices."""

    def __init__(
        self, scene: Scene, mounts: Mounts, existing: Equipment, progress: Progress
    ) -> None:
        self._scene, self._mounts, self._existing = scene, mounts, existing
        self._progress, self._free = progress, free_mounts(mounts, existing)
        self._server_rows = self._free[mounts.takes_server[self._free]]
        self._server_stages: dict[tuple[int, float], tuple[Selection, Stage]] = {}

    @cached_property
    def _servers(self) -> CandidateSet:
        direct = replace(self._existing, panels=Panels.none())
        tick = partial(self._progress, "Finding what servers would reach")
        return server_set(self._scene, self._mounts, self._server_rows, direct, tick)

    def server_curve(self, server_mount: IntArray) -> tuple[IntArray, int | None]:
        """What these servers assign without panels, one by one and beyond; and the next's mount."""
        candidates, rows = self._servers, self._server_rows
        selection = tuple((candidates.existing + np.searchsorted(rows, server_mount)).tolist())
        beyond = _extended(candidates, selection)
        one_more_mount = int(rows[_positions(candidates, beyond)[0]]) if beyond else None
        return _curve(candidates, (*selection, *beyond)), one_more_mount

    def choose(self, wanted: Counts, rival: int = -1) -> Choice:
        """The choice of panels is given up once it cannot assign more tasks than `rival`."""
        scene, mounts, existing, progress = (
            self._scene,
            self._mounts,
            self._existing,
            self._progress,
        )
        limit_s = math.inf if wanted.time_limit_s is None else wanted.time_limit_s
        started_s = time.monotonic()

        deadline_s = started_s + (limit_s / 2 if wanted.panels else limit_s)
        if (key := (wanted.servers, wanted.gap)) not in self._server_stages:
            rule = StoppingRule(wanted.gap, deadline_s, partial(progress, "Choosing servers"))
            offered = len(self._server_rows)
            self._server_stages[key] = _run_stage(self._servers, wanted.servers, offered, rule)
        selection, servers = self._server_stages[key]
        server_mount = self._server_rows[_positions(self._servers, selection)]
        server_curve, one_more_mount = self.server_curve(server_mount)

        server_m = np.concatenate([existing.server_m, mounts.position_m[server_mount]])
        equipment = replace(existing, server_m=server_m)
        rows = self._free[~np.isin(mounts.place[self._free], mounts.place[server_mount])]
        facings = Facings(wanted.bearing_step_deg, tuple(wanted.tilts_deg))
        offered = int(facings.counts(mounts.bearing_deg[rows]).sum()) * len(server_m)
        tick = partial(progress, "Finding what panels would reach")
        rows = rows if wanted.panels else rows[:0]
        candidates, mount, options = panel_set(scene, mounts, rows, facings, equipment, tick)
        tick = partial(progress, "Choosing panels")
        rule = StoppingRule(wanted.gap, started_s + limit_s, tick, rival)
        selection, panels = _run_stage(candidates, wanted.panels, offered, rule)
        chosen = _positions(candidates, selection)
        return Choice(
            equipment=replace(equipment, panels=existing.panels.joined(options.take(chosen))),
            server_mount=server_mount,
            panel_mount=mount[chosen],
            servers=servers,
            panels=panels,
            one_more_server=int(server_curve[len(server_mount) + (one_more_mount is not None)]),
            one_more_mount=one_more_mount,
            server_curve=server_curve,
            panel_curve=_curve(candidates, selection),
        )


def _run_stage(
    candidate_set: CandidateSet, count: int, candidates: int, rule: StoppingRule
) -> tuple[Selection, Stage]:
    before = candidate_set.assigned(())
    if not count:
        return (), Stage(before, before, before, candidates, "proven")
    found = solve(candidate_set, count, rule)
    rule.tick(1, 1)
    selection = by_usefulness(candidate_set, without_idle(candidate_set, found.selection))
    return selection, Stage(before, found.assigned, found.upper_bound, candidates, found.stopped)


def _extended(candidate_set: CandidateSet, selection: Selection) -> Selection:
    """The best one more, and then a greedy few."""
    addition, _ = best_addition(candidate_set, selection, candidate_set.candidates)
    if addition is None:
        return ()
    longer = greedy(
        candidate_set,
        (*selection, addition),
        candidate_set.candidates,
        len(selection) + _SERVERS_BEYOND,
    )
    return longer[len(selection) :]


def _positions(candidate_set: CandidateSet, selection: Selection) -> IntArray:
    return np.array(selection, dtype=np.int64) - candidate_set.existing


def _curve(candidate_set: CandidateSet, selection: Selection) -> IntArray:
    return np.array(
        [candidate_set.assigned(selection[:count]) for count in range(len(selection) + 1)]
    )
