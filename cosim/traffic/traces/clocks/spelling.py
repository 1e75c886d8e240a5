"""Times and dates, as programs and spreadsheets spell them.

Some spellings can be told apart only by many values together: 03/04/2026 may be in April or in
March, and 081559 or 46095.344 may be a clock, a date or seconds.
"""

import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from cosim.errors import InputError, quoted
from cosim.traffic.traces.reader import Warn

MAX_TIME_S = 1e11  # Above every Unix time in seconds, and below every recent one in milliseconds.
DAY_S = 86_400
SPREADSHEET_1970 = 25_569  # what a spreadsheet calls 1 January 1970
_LONGEST_SIMULATION_S = 1e8  # three years

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_DAY_AND_MONTH = re.compile(rf"(\d\d?)[-/. ]*{_MONTH}[-/, ]*(\d{{4}}|\d\d)", re.ASCII)
_MONTH_AND_DAY = re.compile(rf"{_MONTH}[- ]*(\d\d?)[-, ]+(\d{{4}})", re.ASCII)
_FIRST_SHORT_YEAR = 1970  # 69 is 2069 and 70 is 1970, where a logger's clock starts.

_DURATION = re.compile(
    r"(?:(\d{1,6})(?::| days?,? ))?(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)", re.ASCII
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d[-+.,:\dZ]*")
_MOMENT = re.compile(
    r"(?:(?P<date>.{6,40}?)(?:t|_|,? +))?"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d*)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hours>[01]?\d):?(?P<zone_minutes>[0-5]\d)?)?",
    re.ASCII,
)

_TELLING_STAMPS = 20_000  # Over a minute of them, even at 100 a second.
_LONGEST_USUAL_GAP = 3  # times the median, for fixes that come unevenly
_SPREADSHEET_DAYS = (34_700, 73_000)  # 1995 to 2100
_FASTEST_STEP_S = 0.00099  # SUMO's shortest is a millisecond; as a day's share, this is 86 s.
_DAY_ROUNDING_S = 0.05  # Six decimals of a day are 0.043 s off at most.

_HOW_TO_SAY = "--set trace.date_order=day-first or =month-first"


def _tidy(text: str) -> str:
    return " ".join(text.lower().split())


def date_part(text: str) -> str:
    """The date of a date and time; "" of anything else."""
    moment = _MOMENT.fullmatch(_tidy(text))
    return (moment["date"] or "") if moment else ""


def may_be_either_order(date_text: str) -> bool:
    """As 03/04/2026 is by its form. With dots, the day is first wherever that is the custom."""
    found = _YEAR_LAST.fullmatch(_WEEKDAY.sub("", _tidy(date_text)))
    return bool(found and found[2] != ".")


@lru_cache(maxsize=1024)
def parse_day(text: str, day_first: bool) -> int:
    """Days since 1970. Raises ValueError."""
    text = _WEEKDAY.sub("", _tidy(text))
    if re.fullmatch(r"[0-9]{5}", text):
        return int(text) - SPREADSHEET_1970
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in found.groups() if part)
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if not day_first and found[2] != ".":
            day, month = month, day
    elif found := _DAY_AND_MONTH.fullmatch(text):
        day, month, year = int(found[1]), _MONTHS.index(found[2]) + 1, int(found[3])
    elif found := _MONTH_AND_DAY.fullmatch(text):
        day, month, year = int(found[2]), _MONTHS.index(found[1]) + 1, int(found[3])
    else:
        raise ValueError(text)
    if year < 100:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    return (date(year, month, day) - date(1970, 1, 1)).days


def _parse_moment(text: str, day_first: bool) -> float:
    moment = _MOMENT.fullmatch(_tidy(text))
    # Alone, 15:59 may be hours and minutes, or minutes and seconds.
    if not moment or not (moment["date"] or moment["second"]):
        raise ValueError(text)
    hour, minute = int(moment["hour"]), int(moment["minute"])
    if moment["half"]:
        if hour > 12:
            raise ValueError(text)
        hour = hour % 12 + 12 * (moment["half"] == "p")
    if moment["sign"]:
        ahead = 60 * int(moment["zone_hours"]) + int(moment["zone_minutes"] or 0)
        minute -= ahead if moment["sign"] == "+" else -ahead
    seconds = (hour * 60 + minute) * 60 + float((moment["second"] or "0").replace(",", "."))
    if moment["date"]:
        return parse_day(moment["date"], day_first) * DAY_S + seconds
    return seconds % DAY_S


def parse_time(text: str, number: Callable[[str], float], *, day_first: bool = True) -> float:
    """Seconds from a number, [D:]HH:MM:SS.ss, or a date and time. Raises ValueError.

    A date gives Unix time, and is in UTC unless it names its zone.
    """
    if ":" not in text:
        seconds = number(text)
    elif clock := _DURATION.fullmatch(text.strip()):
        days, hours, minutes = (int(part or 0) for part in clock.groups()[:3])
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + float(clock[4].replace(",", "."))
    elif _ISO.fullmatch(text.strip()):
        moment = datetime.fromisoformat(text.strip())
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        seconds = _parse_moment(text, day_first)
    if not (math.isfinite(seconds) and 0 <= seconds <= MAX_TIME_S):
        raise ValueError(text)
    return round(seconds, 6)


def unpack_clock(number: float) -> float:
    """Seconds from HHMMSS.ss. Raises ValueError."""
    hours, minutes, seconds = number // 10_000, number // 100 % 100, number % 100
    if not (0 <= hours < 24 and minutes < 60 and seconds < 60):
        raise ValueError(number)
    return (hours * 60 + minutes) * 60 + seconds


def unpack_moment(number: float) -> float:
    """Unix time from YYYYMMDDHHMMSS. Raises ValueError."""
    day, clock = divmod(number, 1_000_000)
    return parse_day(f"{day:.0f}", True) * DAY_S + unpack_clock(round(clock, 2))


def time_fault(text: str) -> str:
    return (
        f"{text} is not a time; write seconds from 0 up, HH:MM:SS.ss, or a date and time such as "
        "2026-03-14 08:15:59, or give the unit of a number with trace.time_unit_s"
    )


def spoken_time(time_s: float) -> str:
    """Seconds as the sampling keys take them, and the date too where they are a Unix time."""
    if time_s < _LONGEST_SIMULATION_S:
        return f"{time_s:.12g} s"
    return f"{time_s:.13g} s ({datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC)"


def spreadsheet_days(numbers: list[float]) -> Callable[[float], float] | None:
    """What gives their Unix times, if they follow each other too closely to be seconds."""
    days = np.unique(numbers)
    days = days[(_SPREADSHEET_DAYS[0] < days) & (days < _SPREADSHEET_DAYS[1])]
    if len(days) <= max(1, len(numbers) / 2) or np.median(np.diff(days)) > _FASTEST_STEP_S:
        return None
    are_whole = (np.abs(days * DAY_S - (days * DAY_S).round()) < _DAY_ROUNDING_S).all()
    return lambda day: round((day - SPREADSHEET_1970) * DAY_S, 0 if are_whole else 3)


def looks_like_hhmmss(blocks: Iterable[list[float]]) -> bool:
    """Every number is a valid clock time, and minutes turn over as quickly as seconds do.

    Seconds show themselves within a minute, by a 60, so this reads little of most files.
    """
    seconds_of: dict[float, float] = {}
    try:
        for numbers in blocks:
            seconds_of.update((number, unpack_clock(number)) for number in numbers)
            if len(seconds_of) > _TELLING_STAMPS:
                break
    except ValueError:
        return False
    numbers_in_order, clock_s = np.array(sorted(seconds_of.items())).reshape(-1, 2).T
    turns = np.diff(numbers_in_order // 100) > 0
    if turns.all() or not turns.any():
        return False
    usual_s = np.median(np.diff(clock_s)[~turns])
    as_clock = np.median(np.diff(clock_s)[turns]) / usual_s
    as_seconds = np.median(np.diff(numbers_in_order)[turns]) / usual_s
    return bool(as_clock <= _LONGEST_USUAL_GAP and abs(np.log(as_clock)) < abs(np.log(as_seconds)))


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
    why = (
        ("both orders give the same duration")
        if all(in_a_row)
        else "the days then follow each other"
    )
    warn(
        f"{doubt}; it is read with the {order} first, as {why}. To choose the order, use "
        f"{_HOW_TO_SAY}"
    )
    return order == "day"
