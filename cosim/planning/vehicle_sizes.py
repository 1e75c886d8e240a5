"""The box of each vehicle type."""

import re
from collections.abc import Iterable, Mapping

from cosim.config.plan_keys import StreetKeys
from cosim.errors import quoted, suggestion
from cosim.observer import Observer

Size = tuple[float, float, float]  # length, width and height in m

_CAR: Size = 5.0, 1.8, 1.5
# SUMO's defaults for its vehicle classes, by the words that a type's id may have for them.
_SIZE_OF_WORD: dict[str, Size] = {
    **dict.fromkeys(("trailer", "semitrailer"), (16.5, 2.55, 4.0)),
    **dict.fromkeys(("bus", "coach"), (12.0, 2.5, 3.4)),
    **dict.fromkeys(("truck", "lorry", "hgv"), (7.1, 2.4, 2.4)),
    **dict.fromkeys(("delivery", "van"), (6.5, 2.16, 2.86)),
}
_MOST_NAMED = 6  # types in one warning
_MOST_STORED = 1000  # types, which take some 40 KB of a scenario file


def sizes_of(
    types: Iterable[str], keys: StreetKeys, from_sumo: Mapping[str, Size], observer: Observer
) -> dict[str, Size]:
    """For these types: the key's size, or else SUMO's, or else one assumed with a warning."""
    known, present = {**from_sumo, **keys.vehicle_sizes_m}, sorted(types)
    assumed = {kind: _assumed(kind) for kind in present if kind not in known}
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
    return {kind: size for kind, size in sizes_m.items() if size != _assumed(kind)}


def _assumed(kind: str) -> Size:
    words = re.findall(r"[a-z]+", kind.lower())
    return next((size for word, size in _SIZE_OF_WORD.items() if word in words), _CAR)
