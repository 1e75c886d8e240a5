"""Speeds and angles from positions, for traces that lack them."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cosim.traffic.snapshot import ANGLE, SPEED, TELEPORT_SLACK_M, TELEPORT_SPEED_M_PER_S, Frame
from cosim.traffic.traces.reader import LEFT_OUT_STEPS
from optimizer.arrays import FloatArray


def with_motion(frames: Iterable[Frame], step_s: float) -> Iterator[Frame]:
    """Fill each gap from the move into the step, as SUMO defines speed, or else the move out."""
    before = current = None
    for after in chain(frames, [None]):
        if current is not None:
            yield _filled(current, (before, after), step_s)
        before, current = current, after


def _filled(frame: Frame, neighbours: Iterable[Frame | None], step_s: float) -> Frame:
    if not np.isnan(frame.state[:, [SPEED, ANGLE]]).any():
        return frame
    state = frame.state.copy()
    for other in neighbours:
        if other is not None and abs(other.time_s - frame.time_s) < LEFT_OUT_STEPS * step_s:
            _fill(state, _motion(frame, other))
    _fill(state, np.zeros((len(state), 2)))
    return Frame(frame.time_s, frame.ids, frame.types, state)


def _motion(frame: Frame, other: Frame) -> FloatArray:
    """(speed, angle) between the two frames, NaN for a vehicle that is missing or teleports."""
    gap_s = other.time_s - frame.time_s
    velocity = (other.state_of(frame.ids)[:, :2] - frame.state[:, :2]) / gap_s
    speed = np.hypot(*velocity.T)
    motion = np.column_stack([speed, np.degrees(np.arctan2(*velocity.T)) % 360])
    motion[speed > TELEPORT_SPEED_M_PER_S + TELEPORT_SLACK_M / abs(gap_s)] = np.nan
    motion[speed == 0, 1] = np.nan
    return motion.round(6)


def _fill(state: FloatArray, motion: FloatArray) -> None:
    known = state[:, [SPEED, ANGLE]]
    state[:, [SPEED, ANGLE]] = np.where(np.isnan(known), motion, known)
