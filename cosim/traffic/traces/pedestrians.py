"""Persons in a table whose rows do not say what they are, told by how they move."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import quoted
from cosim.traffic.snapshot import SPEED, Frame
from cosim.traffic.traces.reader import PERSON_WORD, Warn

_WALKING_M_PER_S = (0.5, 2.0)  # around SUMO's 1.39
_DRIVING_M_PER_S = 2.5  # Even in a queue a car passes this each time that it moves up.
_LOOK_EVERY_S = 2.0
_WALKING_LOOKS = 5  # A car that pulls away is at walking pace for one look, or two.
_LEAST_SHARE = 0.005  # of all sightings; among very many cars, one is bound to crawl


class _Record(NamedTuple):
    looks: int = 0
    walking: int = 0


def watch_for_walkers(
    first_steps: Iterable[Frame], frames: Iterable[Frame], path: Path, warn: Warn
) -> Iterator[Frame]:
    """`frames` as they are, with a warning if they or the trace's `first_steps` show a person."""
    detector = _WalkerDetector()
    walker = next(filter(None, map(detector.walker_in, first_steps)), None)
    detector, frames = _WalkerDetector(), iter(frames)
    while walker is None:
        if (frame := next(frames, None)) is None:
            return
        walker = detector.walker_in(frame)
        if walker:
            frames = chain([frame], frames)
        else:
            yield frame
    warn(
        f"{path} seems to hold persons, which count as vehicles: {quoted(walker)} never moves "
        "faster than a walk, or is inside another vehicle; record with SUMO's "
        "--fcd-output.attributes x,y,speed,angle,type,lane,edge, or add a type column and use "
        "--vehicle-types"
    )
    yield from frames


class _WalkerDetector:
    """It remembers only who was there at its last look, so its memory does not grow."""

    def __init__(self) -> None:
        self._records: dict[str, _Record] = {}
        self._looks_together: dict[tuple[str, str], int] = {}
        self._have_driven: set[str] = set()
        self._looked_s, self._sightings, self._of_walkers = -math.inf, 0, 0

    def walker_in(self, frame: Frame) -> str | None:
        if frame.time_s - self._looked_s < _LOOK_EVERY_S:
            return None
        speeds = frame.state[:, SPEED]
        self._have_driven.intersection_update(frame.ids)
        self._have_driven.update(compress(frame.ids, (speeds > _DRIVING_M_PER_S).tolist()))
        self._records = {
            name: _seen(self._records.get(name, _Record()), speed)
            for name, speed in zip(frame.ids, speeds.tolist(), strict=True)
            if name not in self._have_driven
        }
        walkers = [name for name, record in self._records.items() if _is_walker(name, record)]
        walkers += self._riders_in(frame)
        self._looked_s = frame.time_s
        self._sightings += len(frame.ids)
        self._of_walkers += len(walkers)
        is_no_chance = self._of_walkers >= _LEAST_SHARE * self._sightings
        return walkers[0] if walkers and is_no_chance else None

    def _riders_in(self, frame: Frame) -> list[str]:
        """SUMO gives a passenger the position of the vehicle, and lists it after that."""
        driving = np.flatnonzero(frame.state[:, SPEED] > _DRIVING_M_PER_S)
        rows = driving[np.lexsort(frame.state[driving, :2].T)]
        shares = np.flatnonzero(~np.diff(frame.state[rows, :2], axis=0).any(axis=1)).tolist()
        pairs = [(frame.ids[rows[at]], frame.ids[rows[at + 1]]) for at in shares]
        self._looks_together = {pair: self._looks_together.get(pair, 0) + 1 for pair in pairs}
        return [pair[1] for pair, looks in self._looks_together.items() if looks >= _WALKING_LOOKS]


def _seen(record: _Record, speed: float) -> _Record:
    walks = _WALKING_M_PER_S[0] <= speed <= _WALKING_M_PER_S[1]
    return _Record(record.looks + 1, record.walking + walks)


def _is_walker(name: str, record: _Record) -> bool:
    if 2 * record.walking < record.looks:
        return False
    return record.walking >= _WALKING_LOOKS or bool(PERSON_WORD.search(name))
