"""The buildings around a site. Shapely is imported only where there are some."""

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from cosim.city.polygon_file import polygon_outlines
from cosim.config.plan_keys import BuildingsKeys
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.observer import QuietObserver
from cosim.traffic.source import Source

if TYPE_CHECKING:
    from cosim.city.buildings import BuildingMap
    from optimizer.channel.shadows import Shadows


class Surroundings(NamedTuple):
    buildings: "BuildingMap | None"  # never empty
    warnings: list[str]


# A source is laid out several times, and once for each point of a sweep.
_READ: WeakKeyDictionary[Source, dict[str, Surroundings]] = WeakKeyDictionary()


def surroundings_of(source: Source, scenario: Scenario) -> Surroundings:
    """Buildings that cannot be read stop only a scenario whose channel depends on them."""
    is_needed = scenario.radio.environment == "map"
    known, key = _READ.setdefault(source, {}), scenario.buildings.model_dump_json()
    if key not in known:
        try:
            known[key] = _read(source, scenario.buildings)
        except InputError as error:
            if is_needed:
                raise
            return Surroundings(None, [f"the buildings are left out: {error}"])
    if is_needed and known[key].buildings is None:
        raise InputError(
            f"radio.environment: map needs buildings, and {source.name} has none; name a SUMO "
            "polygon file or GeoJSON in buildings.files"
        )
    return known[key] if is_needed else known[key]._replace(warnings=[])


def _read(source: Source, keys: BuildingsKeys) -> Surroundings:
    own = source.polygon_files if keys.files is None else []
    if not keys.files and not any(any(polygon_outlines(path, None)) for path in own):
        return Surroundings(None, [])
    from cosim.city.buildings import load_buildings

    observer = QuietObserver()
    buildings = load_buildings(keys, source.network, own, observer)
    return Surroundings(buildings if len(buildings) else None, observer.warnings)


def shadows_of(buildings: "BuildingMap", site: Site) -> "Shadows":
    import shapely

    from optimizer.channel.shadows import Shadows
    from optimizer.street.buildings import Buildings

    footprints = shapely.transform(buildings.footprints, site.to_site)
    return Shadows(Buildings.of(footprints, buildings.height_m))
