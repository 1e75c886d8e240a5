"""The completion probability of one link, from the rates of its stays.

`sent[level, stay]` is what a stay carries, in bit/Hz, with 0, 1 or 2 of its legs blocked.
"""

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.lean import allocating_kernel, helper
from optimizer.links.tail import (
    MAX_EXACT_STAYS,
    TOLERANCE,
    binned_tail,
    exact_tail,
    merged_tail,
    moment_bracket,
)

Workspace = tuple[FloatArray, FloatArray, FloatArray, FloatArray]

_BIN_LADDER = (0, 64, 512, 4096, 32768, 262144)  # 0 stands for the moment bracket


def new_workspace(stays: int) -> Workspace:
    """`sent`, `clear`, `loss` and `scratch` for links of up to that many stays."""
    patterns = 1 << min(stays, MAX_EXACT_STAYS)
    return np.empty((3, stays)), np.empty(stays), np.empty(stays), np.empty((2, patterns))


@helper
def _fill_losses(
    sent: FloatArray, level: int, count: int, needed: float, loss: FloatArray
) -> tuple[float, float]:
    """The slack with the vehicle leg always clear, and the loss with it always blocked."""
    slack, total = -needed, 0.0
    for stay in range(count):
        loss[stay] = sent[level, stay] - sent[level + 1, stay]
        slack += sent[level, stay]
        total += loss[stay]
    return slack, total


@helper
def exact_completion(
    sent: FloatArray,
    clear: FloatArray,
    count: int,
    server_los: float,
    needed: float,
    loss: FloatArray,
    scratch: FloatArray,
) -> float:
    """For up to `MAX_EXACT_STAYS` stays."""
    if_clear = if_blocked = 0.0
    for level in range(2):
        slack, total = _fill_losses(sent, level, count, needed, loss)
        if slack < 0:
            break
        chance = 1.0 if total <= slack else exact_tail(loss, clear, count, slack, scratch)
        if level == 0:
            if_clear = chance
        else:
            if_blocked = chance
    return if_blocked + server_los * (if_clear - if_blocked)


@allocating_kernel
def _state_bracket(
    sent: FloatArray, level: int, clear: FloatArray, count: int, needed: float, rung: int
) -> tuple[float, float]:
    loss = np.empty(count)
    slack, total = _fill_losses(sent, level, count, needed, loss)
    if slack < 0:
        return 0.0, 0.0
    if total <= slack:
        return 1.0, 1.0
    if rung == len(_BIN_LADDER):
        low = merged_tail(loss, clear, count, slack)
        return low, min(low + TOLERANCE, 1.0)
    bins = _BIN_LADDER[rung]
    if bins == 0:
        return moment_bracket(loss, clear, count, slack)
    return (
        binned_tail(loss, clear, count, slack, bins, True),
        binned_tail(loss, clear, count, slack, bins, False),
    )


@allocating_kernel
def bracket_completion(
    sent: FloatArray,
    clear: FloatArray,
    count: int,
    server_los: float,
    needed: float,
    threshold: float,
    width: float,
) -> tuple[float, float]:
    """Proven bounds on the probability, for any number of stays.

    They are tightened until they lie on one side of `threshold` and within `width` of each other.
    Where they cannot leave the threshold, they end within `TOLERANCE`.
    """
    low, high = 0.0, 1.0
    for rung in range(len(_BIN_LADDER) + 1):
        if rung == len(_BIN_LADDER) and high - low <= TOLERANCE:
            break
        clear_low, clear_high = _state_bracket(sent, 0, clear, count, needed, rung)
        blocked_low, blocked_high = _state_bracket(sent, 1, clear, count, needed, rung)
        low = max(low, blocked_low + server_los * (clear_low - blocked_low))
        high = min(high, blocked_high + server_los * (clear_high - blocked_high))
        if high - low <= width and (low >= threshold or high < threshold):
            break
    return low, high
