"""Scores points on a pool: each traffic is collected once, and each result kept as it comes."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cosim.errors import CosimError, message_of
from cosim.observer import Observer
from cosim.signals import exit_on_termination
from cosim.sweeps import jobs
from cosim.sweeps.jobs import Collected
from cosim.sweeps.points import Point
from cosim.sweeps.store import PointStore
from cosim.sweeps.workers import WorkerPool, open_pool, run_here


@dataclass
class Scores:
    """By the points' keys."""

    finished: dict[str, dict[str, Any]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    resumed: int = 0
    collections: int = 0  # simulations run and traces read


def score_points(
    points: Sequence[Point],
    store: PointStore,
    workers: int | None,
    scheduler: str | None,
    observer: Observer,
) -> Scores:
    scores, distinct = Scores(), {point.key: point for point in points}
    groups: dict[str, list[Point]] = {}
    for point in distinct.values():
        if stored := store.load(point):
            scores.finished[point.key] = stored
        else:
            groups.setdefault(point.traffic_key, []).append(point)
    scores.resumed = len(scores.finished)
    with (
        exit_on_termination(),
        open_pool(workers, scheduler, len(distinct) - scores.resumed) as pool,
    ):
        queue = _JobQueue(pool, store, scores, list(groups.values()))
        while queue.fill():
            done = len(scores.finished) + len(scores.errors)
            observer.progress("Scoring points", done, len(distinct))
            queue.take_results()
    for point in distinct.values():
        if point.key in scores.errors:
            observer.warn(f"{point.label} failed: {scores.errors[point.key]}")
    _pass_on_warnings(distinct, scores, observer)
    return scores


def _pass_on_warnings(points: dict[str, Point], scores: Scores, observer: Observer) -> None:
    """Each once. One that does not hold for every point names the first for which it does."""
    labels: dict[str, list[str]] = {}
    for key, point in points.items():
        for warning in dict.fromkeys(scores.finished.get(key, {}).get("warnings", [])):
            labels.setdefault(warning, []).append(point.label)
    for warning, (first, *others) in labels.items():
        where = f"{first} and {len(others)} more: " if others else f"{first}: "
        observer.warn(warning if 1 + len(others) == len(scores.finished) else where + warning)


class _JobQueue:
    """Points go before new collections, so that only a few traffics are in memory at once."""

    def __init__(
        self, pool: WorkerPool, store: PointStore, scores: Scores, groups: list[list[Point]]
    ) -> None:
        self._pool, self._store, self._scores = pool, store, scores
        self._groups = deque(groups)
        self._ready: deque[tuple[Point, tuple[Any, ...]]] = deque()
        self._running: dict[Future[Any], list[Point]] = {}

    def fill(self) -> bool:
        """Start jobs while there is room. False when all are done."""
        room = self._pool.room()
        while len(self._running) < room and (self._ready or self._groups):
            if self._ready:
                point, arguments = self._ready.popleft()
                self._running[self._pool.submit(jobs.score, *arguments)] = [point]
            else:
                group = self._groups.popleft()
                there = self._pool.sees_our_files or not any(each.inputs.files for each in group)
                submit = self._pool.submit if there else run_here
                collect = partial(jobs.collect_for, plan=group[0].is_plan)
                self._running[submit(collect, [each.scenario for each in group])] = group
                self._scores.collections += 1
                if not there:
                    break  # Its points are ready, and the workers are waiting for them.
        return bool(self._running)

    def take_results(self) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            points = self._running.pop(future)
            try:
                outcome = future.result()
                if isinstance(outcome, Collected):
                    for inputs in {point.inputs for point in points}:
                        inputs.check_unchanged()
            except Exception as error:
                self._fail(points, error)
                continue
            if isinstance(outcome, Collected):
                self._queue_points(points, outcome)
            else:
                self._store.save(points[0], outcome)
                self._scores.finished[points[0].key] = outcome

    def _queue_points(self, points: list[Point], collected: Collected) -> None:
        for point, scorer in zip(points, collected.scorers, strict=True):
            if isinstance(scorer, CosimError):
                self._fail([point], scorer)
            else:
                arguments = scorer, collected.traffic, point.methods, collected.warnings
                self._ready.append((point, arguments))

    def _fail(self, points: list[Point], error: Exception) -> None:
        died = isinstance(error, BrokenExecutor)
        message = "its worker process died, perhaps out of memory" if died else message_of(error)
        self._scores.errors.update(dict.fromkeys((point.key for point in points), message))
