"""The files that make an extract a scenario."""

import re
from pathlib import Path

from cosim.city.buildings.building_map import load_buildings
from cosim.city.buildings.formats import buildings_geojson
from cosim.city.buildings.openstreetmap import osm_outlines
from cosim.city.readers.extract import Extract
from cosim.city.readers.opening import plain_name
from cosim.city.readers.openstreetmap import CUT_ADVICE
from cosim.city.roads import bridges_over_buildings
from cosim.config.building_keys import BuildingsKeys
from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.errors import InputError
from cosim.limits import MAX_BUILDINGS
from cosim.observer import Observer, QuietObserver
from cosim.osm.demand import write_demand
from cosim.osm.file_names import LAMP_COLUMNS, MADE_BY, FileNames
from cosim.osm.street_lamps import lamp_rows
from cosim.osm.streets import build_network
from cosim.storage.writers import write_table

CREDIT = "© OpenStreetMap contributors, ODbL"
_ENDINGS = re.compile(r"(?i)(\.(osm|xml|json|pbf|gz|bz2|zip|txt|dat))+$")
_WARM_UP_S = 300.0  # by when the streets have filled
_INTERVAL_S = 12.0  # A plan's 100 instances then leave as many again for --validate.


def write_map_files(
    folder: Path,
    names: FileNames,
    extract: Extract,
    base: Scenario,
    observer: Observer,
    *,
    left_hand: bool,
) -> tuple[Scenario, list[str]]:
    """Returns `base` set to read them from beside it, and what its user should know."""
    observer.progress("Building the network")
    network = build_network(extract, folder, names.network, observer, left_hand=left_hand)
    observer.progress("Making up traffic")
    seed = DEFAULT_SEED if base.seed is None else base.seed
    try:
        write_demand(network, folder, names, seed, observer)
    except InputError as error:
        raise InputError(f"{extract.path}: {error}") from None

    observer.progress("Tracing buildings")
    outlines = osm_outlines(extract, observer)
    if len(outlines) > MAX_BUILDINGS:
        raise InputError(
            f"{extract.path}: more than the limit of {MAX_BUILDINGS:,} buildings; {CUT_ADVICE}"
        )
    if not outlines:
        observer.warn(f"{extract.path} has no buildings, so nothing will block a link")
    gaps = ", and ".join(extract.gaps)
    if bridges := bridges_over_buildings(extract, outlines, network):
        observer.warn(f"{extract.path}: {bridges}")
    text = buildings_geojson(
        outlines, attribution=CREDIT, generator=MADE_BY, incomplete=gaps, bridges=bridges
    )
    (folder / names.buildings).write_text(text, encoding="utf-8")
    keys = BuildingsKeys(files=[str(folder / names.buildings)])
    buildings = load_buildings(keys, network, [], QuietObserver())
    assert network.projection is not None
    lamps = lamp_rows(extract, network.projection, buildings)
    write_table(folder / names.lamps, LAMP_COLUMNS, lamps)

    notes = [
        f"Streets and {buildings.counts()['count']:,} buildings: {CREDIT}.",
        "The traffic is made up. For more or less of it, change traffic.scale.",
    ]
    if lamps:
        notes.append(
            f"To use only the map's {len(lamps):,} street lamps, set plan.mounts to {names.lamps}."
        )
    return _on_the_map(base, names, plain_name(_ENDINGS.sub("", extract.path.name))), notes


def _on_the_map(base: Scenario, names: FileNames, place: str) -> Scenario:
    fresh = Scenario()
    scenario = base.model_copy(update={"traffic": fresh.traffic, "trace": fresh.trace})
    scenario = scenario.replaced("traffic", sumo_config=names.config)
    scenario = scenario.replaced("sampling", start_s=_WARM_UP_S, interval_s=_INTERVAL_S)
    scenario = scenario.replaced("site", bearing_deg=None)
    as_written = {"height_field": None, "height_unit": "m", "crs": None, "layers": None}
    as_written["ground_field"] = None
    scenario = scenario.replaced("buildings", files=[names.buildings], **as_written)
    return scenario.replaced("origin", name=place or None, map_credit=CREDIT, made_up_traffic=True)
