"""Whether 03/04/2026 is in April or in March."""

from collections.abc import Iterable
from pathlib import Path

from cosim.errors import InputError, quoted
from cosim.traffic.traces.reader import Warn
from cosim.traffic.traces.time_text import may_be_either_order, parse_day

_HOW_TO_SAY = "--set trace.date_order=day-first or =month-first"


def day_or_none(text: str, day_first: bool) -> int | None:
    try:
        return parse_day(text, day_first)
    except ValueError:
        return None


def is_day_first(dates: Iterable[str], stated: str, path: Path, warn: Warn) -> bool:
    """By the key, by a day above 12, or by the order in which the days follow each other."""
    if stated != "auto":
        return stated == "day-first"
    days_of: dict[str, tuple[int, int]] = {}  # read with the day first, and with the month first
    for text in dates:
        if not may_be_either_order(text):
            if not days_of:
                return True
            continue
        by_day, by_month = day_or_none(text, True), day_or_none(text, False)
        if by_day is None or by_month is None:
            return by_month is None
        days_of[text] = by_day, by_month
    doubtful = [text for text, (by_day, by_month) in days_of.items() if by_day != by_month]
    if not doubtful:
        return True
    in_a_row = [max(days) - min(days) < len(days) for days in zip(*days_of.values(), strict=True)]
    doubt = f"{path}: {quoted(doubtful[0])} may have the day or the month first"
    if not any(in_a_row):
        raise InputError(f"{doubt}; say which with {_HOW_TO_SAY}")
    order = "day" if in_a_row[0] else "month"
    why = "the same time passes either way" if all(in_a_row) else "the days then follow each other"
    warn(f"{doubt}; it is read with the {order} first, as {why}. To settle it, use {_HOW_TO_SAY}")
    return order == "day"
