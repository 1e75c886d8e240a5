"""Which column, or property, of a list of mounts holds what.

Cities name them freely: POLE_HT, "Mounting height (ft)", X_COORD, Lichtpunkthöhe. So a header is
known by a core word, with words around it that add nothing, and a unit at its end.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from cosim.city.mounts.cells import CURRENCY_CODES
from cosim.delimited import NO_COLUMN
from cosim.errors import InputError, quoted
from cosim.units import METRES_IN

_LENGTH_UNITS = "m metre metres meter meters ft ftus feet foot cm mm"
_DEGREES = "deg degree degrees dd"
_OF_A_PLACE = (
    "coord coords coordinate koord koordinate point pos position gps geo map utm os osgb bng sp "
    "stateplane wgs84 wgs etrs89 nad83 4326 decimal dec pole lamp asset location loc"
)
_OF_A_POLE = (
    "mount mounting mnt mtg pole column col post mast lamp light streetlight sl luminaire lum "
    "fixture lantern support structure nominal agl aboveground of lichtpunkt lichtpunt paal de du "
    "mat feu"
)
# For each role: its core words, the best first; the words that may go with them; and its units.
_WORDS = {
    "x": ("x easting eastings east rechtswert ostwert", _OF_A_PLACE, _LENGTH_UNITS),
    "y": ("y northing northings north hochwert nordwert", _OF_A_PLACE, _LENGTH_UNITS),
    "lon": (
        "lon longitude lng long longitud longitudine langengrad laengengrad",
        _OF_A_PLACE,
        _DEGREES,
    ),
    "lat": ("lat latitude latitud latitudine breitengrad", _OF_A_PLACE, _DEGREES),
    "position": (
        "thegeom geometry geom wkt geopoint2d coordinates latlon latlong location",
        "",
        "",
    ),
    "height": (  # A shapefile cuts a name after ten letters.
        "height h ht hgt heigh heig hei hohe hoehe lph hauteur hoogte altura altezza hojd korkeus",
        _OF_A_POLE,
        _LENGTH_UNITS,
    ),
    "height_unit": ("heightunit heightunits heightuom htunit htunits htuom", _OF_A_POLE, ""),
    "z": ("z", "", _LENGTH_UNITS),
    "bearing": ("bearing azimuth", "", _DEGREES),
    "true_bearing": ("truebearing", "", _DEGREES),
    "name": (
        "name ref id assetid poleid polenumber poleno facilityid unitid assetnumber objectid",
        "",
        "",
    ),
    "price": ("price", "mount", f"{CURRENCY_CODES.lower()} euro euros dollars"),
}
_LOOKS_LIKE = {
    "height": re.compile(
        "heig|hgt|(?<![a-z]g)ht$|hohe|hoehe|hauteur|hoogte|altura|polesize|polelen"
    ),
    "bearing": re.compile("^bearing|^azimuth"),
    "price": re.compile("price|^cost|preis|prix|precio"),
}
_LISTED_CHARACTERS = 200  # of the headers, in a message of one line


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_PATTERNS = {
    role: re.compile(
        f"({_any_of(around)}*)({_any_of(cores)})({_any_of(around)}*?)(?:(?:in|en)?({_any_of(units)}))?"
    )
    for role, (cores, around, units) in _WORDS.items()
}


def _letters(header: str) -> str:
    """Its letters and digits, in lower case and without accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header[:100].lower()))


@lru_cache(maxsize=4096)
def _ranks(header: str) -> dict[str, tuple[bool, int]]:
    """The roles that a header may have. The lower the rank, the surer."""
    letters = _letters(header)
    return {
        role: (bool(found[1] or found[3]), _WORDS[role][0].split().index(found[2]))
        for role, pattern in _PATTERNS.items()
        if (found := pattern.fullmatch(letters))
    }


def unit_m(header: str) -> float | None:
    """The length that a header gives as its unit: 0.3048 of "HeightFt" or of "Größe [ft]"."""
    patterns = (_PATTERNS[role] for role in ("height", "x", "y", "z"))
    known = next(filter(None, (each.fullmatch(_letters(header)) for each in patterns)), None)
    last = re.search(rf"[\W_]({_any_of(_LENGTH_UNITS)})\W*$", header.lower())
    return METRES_IN.get((known[4] if known else last[1] if last else None) or "")


def match_columns(headers: Sequence[str], own_names: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role, the columns that may have it, the best first, or the user's own."""
    own = {}
    for role, name in own_names.items():
        same = [i for i, header in enumerate(headers) if header.strip() == name]
        letters = _letters(name) if name != NO_COLUMN else ""
        own[role] = same or [i for i, each in enumerate(headers) if letters == _letters(each) != ""]
    taken, ranked = {index for indices in own.values() for index in indices}, []
    for index, header in enumerate(headers):
        if index not in taken:
            ranked += [(rank, index, role) for role, rank in _ranks(header).items()]
    found: dict[str, list[int]] = {}
    for _, index, role in sorted(ranked):
        found.setdefault(role, []).append(index)
    if "height" in own_names:
        found.pop("z", None)
    return {role: indices for role, indices in (found | own).items() if indices}


def find_columns(
    headers: Sequence[str], own_names: Mapping[str, str], where: str
) -> dict[str, list[int]]:
    """`match_columns`, unless a column that the user names is missing or one is doubtful."""
    found = match_columns(headers, own_names)
    for role, name in own_names.items():
        if role not in found and name != NO_COLUMN:
            raise InputError(
                f"{where}: no column {quoted(name)} for the {role} of plan.mount_columns; there "
                f"are {listed(headers)}"
            )
    for role, (first, *others) in found.items():
        if role not in ("position", "name") and any(
            _letters(headers[i]) == _letters(headers[first]) for i in others
        ):
            raise InputError(f"{where}: two columns are named {quoted(headers[first].strip())}")
    if "bearing" not in (*found, *own_names) and (doubtful := looking_like("bearing", headers)):
        raise InputError(
            f"{where}: name the column {quoted(doubtful[0])} bearing, in degrees, or leave it "
            f"out with --set 'plan.mount_columns={{bearing: {NO_COLUMN}}}'"
        )
    return found


def looking_like(role: str, headers: Sequence[str]) -> list[str]:
    """Headers that are too unsure to be read as that, but worth a mention."""
    return [header for header in headers if _LOOKS_LIKE[role].search(_letters(header))]


def listed(headers: Sequence[str]) -> str:
    return quoted(", ".join(headers), _LISTED_CHARACTERS)
