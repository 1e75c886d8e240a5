"""Kinds of records, and which column of a list has which role.

Cities name their columns freely: POLE_HT, "Mounting height (ft)", X_COORD, Lichtpunkthöhe. So a
header is recognised by a core word, with optional words around it and an optional unit at its end.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from cosim.city.records.cells import CURRENCY_CODES
from cosim.delimited import NO_COLUMN
from cosim.errors import InputError, quoted
from cosim.units import METRES_IN

LENGTH_UNITS = "m metre metres meter meters ft ftus feet foot cm mm"
_DEGREES = "deg degree degrees dd"
_OF_A_PLACE = (
    "coord coords coordinate koord koordinate point pos position gps geo map utm os osgb bng sp "
    "stateplane wgs84 wgs etrs89 nad83 4326 decimal dec pole lamp asset location loc site station "
    "좌표 座標 坐标"
)
_OF_A_POLE = (
    "mount mounting mnt mtg pole column col post mast lamp light streetlight sl luminaire lum "
    "fixture lantern support structure nominal agl aboveground of lichtpunkt lichtpunt paal de du "
    "mat feu 설치 등주 灯杆 опоры"
)
_LISTED_CHARACTERS = 200  # of the headers, in a message of one line


@lru_cache(maxsize=4096)
def letters_of(header: str) -> str:
    """Its letters and digits, in lower case and without accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header[:100]).lower())


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(map(letters_of, words.split()))})"


@dataclass(frozen=True)
class Column:
    """The usual names of a column. Each text is a list of words with spaces between them."""

    names: str  # the core words, the best first
    around: str = ""  # words that may stand before or after a core word
    units: str = ""  # that may end the header
    similar: str = ""  # a regular expression for headers that are not read, but worth a mention

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        around, unit = _any_of(self.around), f"(?:(?:in|en)?({_any_of(self.units)}))?"
        return re.compile(f"({around}*)({_any_of(self.names)})({around}*?){unit}")

    def rank(self, header: str) -> tuple[bool, int] | None:
        """None if the header is not one of its names. A lower rank is a better match."""
        if not (found := self._pattern.fullmatch(letters_of(header))):
            return None
        return bool(found[1] or found[3]), [*map(letters_of, self.names.split())].index(found[2])

    def unit_m(self, header: str) -> float | None:
        """The unit of length in a header: 0.3048 for "HeightFt" and for "Größe [ft]"."""
        known = self._pattern.fullmatch(letters_of(header))
        last = re.search(rf"[\W_]({_any_of(LENGTH_UNITS)})\W*$", header.lower())
        return METRES_IN.get((known[4] if known else last[1] if last else None) or "")

    def similar_among(self, headers: Sequence[str]) -> list[str]:
        return [h for h in headers if self.similar and re.search(self.similar, letters_of(h))]


POSITION_COLUMNS = {
    "x": Column("x easting eastings east rechtswert ostwert", _OF_A_PLACE, LENGTH_UNITS),
    "y": Column("y northing northings north hochwert nordwert", _OF_A_PLACE, LENGTH_UNITS),
    "lon": Column(
        "lon longitude lng long longitud longitudine langengrad laengengrad "
        "경도 経度 经度 經度 долгота",
        _OF_A_PLACE,
        _DEGREES,
    ),
    "lat": Column(
        "lat latitude latitud latitudine breitengrad 위도 緯度 纬度 широта", _OF_A_PLACE, _DEGREES
    ),
    "position": Column("thegeom geometry geom wkt geopoint2d coordinates latlon latlong location"),
}
HEIGHT = Column(  # A Shapefile cuts a name after ten letters.
    "height h ht hgt heigh heig hei hohe hoehe lph hauteur hoogte altura altezza hojd korkeus "
    "높이 高さ 高度 высота",
    _OF_A_POLE,
    LENGTH_UNITS,
    "^(?!.*(code|cd|class|id)$).*(heig|hgt|(?<![a-z]g)ht$|hohe|hoehe|hauteur|hoogte|altura|"
    "polesize|polelen)",
)
HEIGHT_UNIT = Column("heightunit heightunits heightuom htunit htunits htuom", _OF_A_POLE)
Z = Column("z", units=LENGTH_UNITS)
BEARING = Column("bearing azimuth", units=_DEGREES, similar="^bearing|^azimuth")
TRUE_BEARING = Column("truebearing", units=_DEGREES)
NAME = Column("name ref id assetid poleid polenumber poleno facilityid unitid assetnumber objectid")
PRICE = Column(
    "price",
    "mount",
    f"{CURRENCY_CODES.lower()} euro euros dollars",
    "price|^cost|preis|prix|precio",
)


@dataclass(frozen=True)
class RecordKind:
    """What a list holds, and the keys or flags that messages about it can point to.

    An option is a key such as "plan.mount_crs", a flag such as "--crs", or None if there is none.
    """

    noun: str  # for one record, such as "mount"; its plural ends in s
    columns: Mapping[str, Column]  # by role; those of a position are added
    columns_option: str | None = None
    crs_option: str | None = None
    decimal_mark_option: str | None = None

    @property
    def every_column(self) -> dict[str, Column]:
        return {**POSITION_COLUMNS, **self.columns}

    def how_to_name(self, **header_of: str) -> str:
        """A clause that tells the user how to give these roles to these columns."""
        option, pairs = self.columns_option, header_of.items()
        if option is None:
            return " and ".join(
                f"remove the column of the {role}"
                if header == NO_COLUMN
                else f"rename {quoted(header)} to {role}"
                for role, header in pairs
            )
        if option.startswith("--"):
            return f"pass {option} '{','.join(f'{role}={_safe(h)}' for role, h in pairs)}'"
        return f"pass --set '{option}={{{', '.join(f'{role}: {_safe(h)}' for role, h in pairs)}}}'"

    def how_to_name_crs(self) -> str:
        if self.crs_option is None:
            return "give them as lon and lat"
        return f"name their coordinate system in {self.crs_option}"

    def how_to_name_decimal_mark(self) -> str:
        if (option := self.decimal_mark_option) is None:
            return "write the numbers with a decimal point and no thousands separator"
        setting = f"{option} comma or " if option.startswith("--") else f"--set {option}=comma or ="
        return f"say which with {setting}point"


def _safe(header: str) -> str:
    """For a command that the user may paste. A header is matched by its letters and digits."""
    return re.sub(r"\W+", " ", header[:100]).strip()


def named_columns(headers: Sequence[str], name: str) -> list[int]:
    """Those with exactly this header, or else with the same letters and digits."""
    same = [i for i, header in enumerate(headers) if header.strip() == name]
    return same or [
        i for i, each in enumerate(headers) if letters_of(name) == letters_of(each) != ""
    ]


def match_columns(
    headers: Sequence[str], kind: RecordKind, own_names: Mapping[str, str]
) -> dict[str, list[int]]:
    """For each role, the columns that may have it, the best first, or those that the user names."""
    own = {
        role: [] if name == NO_COLUMN else named_columns(headers, name)
        for role, name in own_names.items()
    }
    taken = {index for indices in own.values() for index in indices}
    ranked = [
        (rank, index, role)
        for role, column in kind.every_column.items()
        for index, header in enumerate(headers)
        if index not in taken and (rank := column.rank(header))
    ]
    found: dict[str, list[int]] = {}
    for _, index, role in sorted(ranked):
        found.setdefault(role, []).append(index)
    return {role: indices for role, indices in (found | own).items() if indices}


def find_columns(
    headers: Sequence[str], kind: RecordKind, own_names: Mapping[str, str], where: str
) -> dict[str, list[int]]:
    """As `match_columns`, but a missing, repeated or unclear column is an `InputError`."""
    if unknown := [role for role in own_names if role not in kind.every_column]:
        raise InputError(
            f"{kind.columns_option}: {quoted(unknown[0])} is not the role of a column; the roles "
            f"are {', '.join(kind.every_column)}"
        )
    found = match_columns(headers, kind, own_names)
    for role, name in own_names.items():
        if role not in found and name != NO_COLUMN:
            raise no_such_column(name, f"the {role} of {kind.columns_option}", headers, where)
    for role, (first, *others) in found.items():
        if role not in ("position", "name") and any(
            letters_of(headers[i]) == letters_of(headers[first]) for i in others
        ):
            raise InputError(f"{where}: two columns are named {quoted(headers[first].strip())}")
    if "bearing" in kind.columns and "bearing" not in (*found, *own_names):
        for header in kind.columns["bearing"].similar_among(headers)[:1]:
            raise InputError(
                f"{where}: the unit of the column {quoted(header)} is unclear. If it is a bearing, "
                f"in degrees, {kind.how_to_name(bearing=header)}. To ignore it, "
                f"{kind.how_to_name(bearing=NO_COLUMN)}"
            )
    return found


def no_such_column(name: str, purpose: str, headers: Sequence[str], where: str) -> InputError:
    hint = "" if name.isascii() else ". If these names look wrong, save the file in UTF-8 encoding"
    return InputError(
        f"{where}: there is no column {quoted(name)} for {purpose}; the columns are "
        f"{listed(headers)}{hint}"
    )


def listed(headers: Sequence[str]) -> str:
    return quoted(", ".join(headers), _LISTED_CHARACTERS)
