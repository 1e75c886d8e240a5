"""The box of each vehicle type, with which it blocks the links of others (NLOSv)."""

import re
from collections.abc import Iterable, Mapping

from cosim.config.street_keys import StreetKeys
from cosim.errors import quoted, suggestion
from cosim.observer import Observer
from cosim.traffic.snapshot import Size

_CAR: Size = 5.0, 1.8, 1.5
# SUMO's default for each vehicle class that is not a car's, by the words that a type's id may have
# for it. The first that fits counts, so "container truck" is a truck and "rail urban" no train.
_SIZE_OF_WORDS: dict[str, Size] = {
    "trailer|semitrailer": (16.5, 2.55, 4.0),
    "coach": (14.0, 2.6, 4.0),
    "bus|trolleybus|public transport": (12.0, 2.5, 3.4),
    "truck|lorry|hgv": (7.1, 2.4, 2.4),
    "delivery|van|emergency|ambulance": (6.5, 2.16, 2.86),
    "tram|streetcar|lightrail": (22.0, 2.4, 3.2),
    "rail urban|urban rail|light rail|cityrail|subway": (109.5, 3.0, 3.6),
    "rail electric|rail fast": (200.0, 2.95, 3.89),
    "rail|train|railtype": (135.0, 2.84, 3.75),
    "motorcycle|motorbike|motor cycle|motor bike": (2.2, 0.9, 1.5),
    "moped": (2.1, 0.78, 1.7),
    "bicycle|bike|ebike|biketype": (1.6, 0.65, 1.7),
    "scooter|escooter": (1.2, 0.5, 1.7),
    "wheelchair": (1.2, 0.72, 1.2),
    "pedestrian|pedtype": (0.215, 0.478, 1.719),
    "ship|ferry": (17.0, 4.0, 4.0),
    "container|containertype": (6.096, 2.438, 2.591),
    "aircraft": (72.7, 79.8, 1.5),
    "drone": (0.5, 0.5, 1.5),
}
_PATTERNS = [(re.compile(rf"\b({words})\b"), size) for words, size in _SIZE_OF_WORDS.items()]
_MOST_NAMED = 6  # types in one warning
_MOST_STORED = 1000  # types, which take some 40 KB of a scenario file


def sizes_of(
    types: Iterable[str], keys: StreetKeys, from_sumo: Mapping[str, Size], observer: Observer
) -> dict[str, Size]:
    """For these types: the key's size, or else SUMO's, or else one assumed with a warning."""
    known, present = {**from_sumo, **keys.vehicle_sizes_m}, sorted(types)
    assumed = {kind: assumed_size(kind) for kind in present if kind not in known}
    if assumed and keys.vehicle_shading:
        named = [
            f"{quoted(kind) if kind else 'vehicles with no type'} as {length:g} × {width:g} × "
            f"{height:g} m"
            for kind, (length, width, height) in list(assumed.items())[:_MOST_NAMED]
        ]
        more = f" and {len(assumed) - len(named):,} more types" if len(assumed) > len(named) else ""
        observer.warn(
            f"vehicle types with no known size are taken: {', '.join(named)}{more}; set "
            "street.vehicle_sizes_m, as in {lorry: [16.5, 2.55, 4]}"
        )
        for kind in keys.vehicle_sizes_m:
            if kind not in present and (nearest := suggestion(kind, assumed)):
                observer.warn(
                    f"street.vehicle_sizes_m: no vehicle has the type {quoted(kind)}{nearest}"
                )
    return {kind: known.get(kind) or assumed[kind] for kind in present}


def sizes_to_store(sizes_m: Mapping[str, Size]) -> Mapping[str, Size]:
    """Of very many, as where each vehicle has its own type, only those that cannot be assumed."""
    if len(sizes_m) <= _MOST_STORED:
        return sizes_m
    return {kind: size for kind, size in sizes_m.items() if size != assumed_size(kind)}


def assumed_size(kind: str) -> Size:
    """By the words in a type's id, as in `bus_7` or `CityBus`; a car's if none names a class."""
    kind = kind.partition("@")[0]  # After it comes the id of a vehicle that TraCI has changed.
    for spelling in (kind, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind)):
        words = " ".join(re.findall(r"[a-z]+", spelling.lower()))
        for pattern, size in _PATTERNS:
            if pattern.search(words):
                return size
    return _CAR
