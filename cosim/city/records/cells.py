"""What the cells of a list say: points, coordinates, bearings, lengths and money.

A cell is text, or a number where the format has numbers. Each function raises ValueError for a
cell that it cannot read.
"""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from cosim.city.buildings.outlines import length_m
from cosim.delimited import NO_VALUE
from cosim.numbers import guess_decimal_mark, parse_number
from cosim.units import METRES_IN

_UNKNOWN = {
    *(*NO_VALUE, "<null>", "(null)", "\\n", "<na>", "--", "?", "unknown", "unk", "tbd", "k.a."),
    *("not available", "not known", "not recorded", "unbekannt", "inconnu", "onbekend"),
    *("not applicable", "n/k", "no data", "nodata", "missing", "tbc", "other", "varies", "various"),
    *("point empty", "(, )", "(,)", "#value!", "#ref!", "#div/0!", "#num!", "#nv", "#wert!"),
}
_NO_LENGTH = re.compile(r"(-1|-9+|9{3,})([.,]0*)?")  # as databases write "unknown"
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_WITH_UNIT = re.compile(r"(.*?[\d.,])[ -]*([a-z]+)\.?")

_LONGEST_POINT = 1000  # characters, with an address before it
_REAL = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_PLAIN_POINT = re.compile(r"(POINT ?)?\((-?\d+\.\d+),? (-?\d+\.\d+)\)")  # the fast path
_WKT = re.compile(
    rf"(?:SRID=(\d+);)?(?:MULTI)?POINT ?(Z?M?) ?\(+ ?({_REAL}) +({_REAL})(?: +({_REAL}))?[^(,]*\)",
    re.IGNORECASE,
)
_GEOJSON = re.compile(rf"""coordinates['"]: ?\[ ?({_REAL}), ?({_REAL})(?:, ?({_REAL}))? ?\]""")
_NAMED = [  # as Socrata and Opendatasoft write a location
    re.compile(rf"""['"]{name}['"]: ?['"]?({_REAL})""")
    for name in ("(?:lon|lng|longitude)", "(?:lat|latitude)")
]
_WKB = re.compile(r"01010000(?:00|20([0-9a-f]{8}))([0-9a-f]{32})", re.IGNORECASE)  # as PostGIS
_BRACKETED = re.compile(
    rf"[(\[] ?({_REAL})°?(?:[,;] ?| )({_REAL})°? ?[)\]]$"
)  # An address may lead.
_PAIR = re.compile(r"([-+]?\d+[.,]\d+)°?(?:[,;/] ?| +)([-+]?\d+[.,]\d+)°?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-NSEW]?) ?{_PART}(?:[°º: ]+{_PART}(?:['′’: ]+{_PART})?)?[°º'′’\"″” ]*([NSEW]?)"
)
_ANGLE_PAIR = re.compile(r"(\d[^NS]{0,30}[NS])[,; ]*(\d[^EW]{0,30}[EW])")
_LIKE_A_POINT = re.compile(r"(?i)\d[.,]\d|^(SRID=\d+;)?[a-z]* ?[zm]* ?\([-(\d]|^[0-9a-f]{16}")

_COMPASS = (
    *("n", "nne", "ne", "ene", "e", "ese", "se", "sse"),
    *("s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw"),
)
_NO_DIRECTION = "both", "bothdirections", "bothways", "twoway", "2way", "all", "any", "combined"

CURRENCY_CODES = (
    "EUR USD GBP CHF JPY CNY RMB INR KRW CAD AUD NZD SGD HKD TWD SEK NOK DKK PLN CZK HUF RON TRY "
    "BRL MXN ZAR AED SAR ILS THB MYR IDR"
)
_CURRENCY = "|".join(
    ["[$€£¥￥₹₩₺₪₽元円]", *CURRENCY_CODES.split(), r"euros?|dollars?|zł|kč|(?:kr|s?fr|rs)\.?"]
)
_MONEY = re.compile(
    rf"(-?)((?:US|CA?|AU?|NZ|HK|S|R)\$|{_CURRENCY})? ?(.*?)(?:(?<=\d)[.,]-+)? ?({_CURRENCY})?",
    re.IGNORECASE,
)
_CODE_OF = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp", "$": "usd", "us$": "usd"}
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def text_of(cell: Any) -> str:
    """Empty for a cell that says, in one of many ways, that it has no value."""
    text = "" if cell is None else " ".join(str(cell).split()).replace("\N{MINUS SIGN}", "-")
    return "" if text.lower() in _UNKNOWN else text


def number(cell: Any, decimal_mark: str) -> float:
    """NaN for no value."""
    if not (text := text_of(cell)):
        return math.nan
    return parse_number(text.removesuffix("°"), decimal_mark if isinstance(cell, str) else "point")


def coordinate(cell: Any, decimal_mark: str) -> float:
    """A number, or an angle such as 72.9 W or 51°18'02.5"N. NaN for no value."""
    if type(cell) is float or (
        type(cell) is str and decimal_mark == "point" and _PLAIN.fullmatch(cell)
    ):
        return float(cell)
    try:
        return number(cell, decimal_mark)
    except ValueError:
        return _angle_deg(text_of(cell))


def is_coordinate(text: str) -> bool:
    """Whether it is a number or an angle, with either decimal mark."""
    for mark in ("point", "comma"):
        with suppress(ValueError):
            return not math.isnan(coordinate(text, mark))
    return False


def bearing_deg(cell: Any, decimal_mark: str) -> float:
    """A number of degrees, or a direction such as NE, "north" or "NB". NaN for no value."""
    word = re.sub(r"[ -]", "", text_of(cell).lower())
    if word in _NO_DIRECTION:
        return math.nan
    word = re.sub(r"(north|east|south|west)", lambda name: name[0][0], word)
    if (word := re.sub("(bound|/?b)$", "", word)) in _COMPASS:
        return 22.5 * _COMPASS.index(word)
    if abs(value := number(cell, decimal_mark)) > 360:
        raise ValueError(cell)
    return value


def _angle_deg(text: str) -> float:
    found = _ANGLE.fullmatch(text.upper())
    if not found or not re.search("[°ºNSEW:]", text.upper()):
        raise ValueError(text)
    degrees, minutes, seconds = (float((found[n] or "0").replace(",", ".")) for n in (2, 3, 4))
    if degrees > 180 or minutes >= 60 or seconds > 60:
        raise ValueError(text)
    sign = -1 if {found[1], found[5]} & set("-SW") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


# Its two coordinates and its z; whether east comes first, which a bare pair does not say; and its
# EPSG code, or 0. An inventory has so many that a named tuple would take twice the time.
Point = tuple[float, float, float, bool, int]
_NO_POINT: Point = math.nan, math.nan, math.nan, True, 0


def point(cell: Any) -> Point:
    """Of WKT, hexadecimal WKB, a GeoJSON geometry or a pair of numbers. NaN for no value."""
    if type(cell) is str and (found := _PLAIN_POINT.fullmatch(cell)):
        return float(found[2]), float(found[3]), math.nan, bool(found[1]), 0
    if not (text := text_of(cell)):
        return _NO_POINT
    if len(text) > _LONGEST_POINT:
        raise ValueError(text)
    if found := _WKT.fullmatch(text):
        z = found[5] if found[5] and found[2].upper() != "M" else "nan"
        return float(found[3]), float(found[4]), float(z), True, int(found[1] or 0)
    if found := _GEOJSON.search(text):
        return float(found[1]), float(found[2]), float(found[3] or "nan"), True, 0
    if (east := _NAMED[0].search(text)) and (north := _NAMED[1].search(text)):
        return float(east[1]), float(north[1]), math.nan, True, 0
    if found := _WKB.fullmatch(text):
        x, y = struct.unpack("<2d", bytes.fromhex(found[2]))
        return x, y, math.nan, True, int.from_bytes(bytes.fromhex(found[1] or ""), "little")
    if found := _BRACKETED.search(text) or _PAIR.fullmatch(text):
        first, second = (float(each.replace(",", ".")) for each in found.groups())
        return first, second, math.nan, False, 0
    if found := _ANGLE_PAIR.fullmatch(text):
        return _angle_deg(found[2]), _angle_deg(found[1]), math.nan, True, 0
    if not _LIKE_A_POINT.search(text):  # Open-data portals leave an address that they cannot find.
        return _NO_POINT
    raise ValueError(text)


def is_point(cell: Any) -> bool:
    try:
        return not math.isnan(point(cell)[0])
    except ValueError:
        return False


def length(cell: Any, decimal_mark: str) -> tuple[float, bool]:
    """Its value, NaN for none, and whether the cell names a unit. If so, the value is in metres."""
    text = text_of(cell).lower()
    if not text or _NO_LENGTH.fullmatch(text):
        return math.nan, False
    found = _WITH_UNIT.fullmatch(text)
    digits, unit_m = (found[1], METRES_IN.get(found[2])) if found else (text, None)
    if unit_m or not found:
        for mark in (decimal_mark if isinstance(cell, str) else "point", "point", "comma"):
            try:
                return parse_number(digits, mark) * (unit_m or 1), bool(unit_m)
            except ValueError:
                continue
    if (metres := length_m(re.sub("['’] ?-?", "'", text).replace("”", '"'))) is None:
        raise ValueError(text)
    return metres, ";" not in text  # "9;12" are two lamps, and the first is taken.


class PriceColumn:
    """Money as spreadsheets show it: $1,200.50, 1.200,50 €, CHF 1'200.-

    `key_mark` is the user's decimal mark, and `table_mark` the one that the other columns show.
    Either may be None. The ValueError of `price` gives the cause, and `mark_advice` ends it if the
    mark is unclear.
    """

    def __init__(
        self,
        cells: Sequence[Any],
        key_mark: str | None,
        table_mark: str | None,
        mark_advice: str = "name the decimal mark",
    ) -> None:
        amounts = (self._split(cell)[0] for cell in cells if isinstance(cell, str))
        mark, sample = guess_decimal_mark(amounts)
        self._mark = key_mark or (mark if sample else None)
        self._table_mark, self._mark_advice, self._currency = table_mark, mark_advice, ""

    @staticmethod
    def _split(cell: Any) -> tuple[str, str]:
        """The amount and the currency."""
        found = _MONEY.fullmatch(re.sub("[−–—]", "-", " ".join(str(cell).split())))
        assert found is not None
        return found[1] + found[3], (found[4] or found[2] or "").lower()

    def price(self, cell: Any) -> float:
        """0 for an empty cell, and for the dash that accounts write."""
        amount, currency = self._split("" if cell is None else cell)
        if amount == "-" or not (amount or currency):
            return 0.0
        if code := _CODE_OF.get(currency, currency.rstrip(".")):
            self._currency = self._currency or code
            if code != self._currency:
                raise ValueError("in another currency than the prices above it")
        mark = self._mark_of(amount, currency) if isinstance(cell, str) else "point"
        try:
            value = (
                -1.0 if re.fullmatch(r"\(.*\d.*\)|.*\d-", amount) else parse_number(amount, mark)
            )
        except ValueError:
            raise ValueError(f"not a number (read with a decimal {mark})") from None
        if not 0 <= value < math.inf:
            raise ValueError("negative" if value < 0 else "too large")
        return value + 0.0

    def _mark_of(self, amount: str, currency: str) -> str:
        """It is never guessed whether 1.200 or 1,200 is above a thousand."""
        if self._mark or not (found := _ONE_GROUP.fullmatch(amount)):
            return self._mark or "point"
        own, other = ("point", "comma") if found[1] == "." else ("comma", "point")
        if self._table_mark == other or (currency and own == "comma" and not self._table_mark):
            return other
        raise ValueError(
            f"unclear, as its {own} may mark decimals or thousands; write it without a thousands "
            f"separator, or {self._mark_advice}"
        )
