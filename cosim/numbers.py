"""Numbers as SUMO and spreadsheets write them."""

import re
from collections.abc import Iterable

_GROUPING = str.maketrans("", "", " '\u2019\u00a0\u202f")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group} '\u2019\u00a0\u202f]\d{{3}})+)"
    return re.compile(rf"[-+]?(?=[{mark}]?\d){whole}([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII)


_NUMBER_WITH = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def _cleaned(text: str) -> str:
    return text.strip().replace("\N{MINUS SIGN}", "-")


def parse_number(text: str, decimal_mark: str) -> float:
    """With "point" or "comma" as the mark, and the other for thousands. Raises ValueError."""
    text = _cleaned(text)
    if not _NUMBER_WITH[decimal_mark].fullmatch(text):
        raise ValueError(text)
    digits = text.translate(_GROUPING)
    if decimal_mark == "comma":
        return float(digits.replace(".", "").replace(",", "."))
    return float(digits.replace(",", ""))


def guess_decimal_mark(samples: Iterable[str]) -> tuple[str | None, str]:
    """The mark that the first telling sample has, or None and a sample that could be either."""
    doubtful = ""
    for sample in map(_cleaned, samples):
        fitting = [mark for mark, pattern in _NUMBER_WITH.items() if pattern.fullmatch(sample)]
        if len(fitting) == 1:
            return fitting[0], sample
        if fitting and "," in sample:
            doubtful = sample
    return (None, doubtful) if doubtful else ("point", "")
