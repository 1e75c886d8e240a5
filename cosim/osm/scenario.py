"""The files that make an extract a scenario."""

import math
import re
from pathlib import Path

from cosim.city.buildings.building_map import load_buildings
from cosim.city.buildings.formats import buildings_geojson
from cosim.city.buildings.openstreetmap import osm_outlines
from cosim.city.readers.extract import Extract
from cosim.city.readers.opening import plain_name
from cosim.city.readers.openstreetmap import CUT_ADVICE
from cosim.city.records.reading import Records
from cosim.city.roads import bridges_over_buildings
from cosim.city.trees import OSM_COLUMNS, osm_tree_rows
from cosim.config.building_keys import BuildingsKeys
from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.errors import InputError
from cosim.limits import MAX_BUILDINGS
from cosim.observer import Observer, QuietObserver
from cosim.osm.counts import matched_counts
from cosim.osm.demand import HOUR_S, write_demand
from cosim.osm.file_names import LAMP_COLUMNS, MADE_BY, FileNames
from cosim.osm.fitting import Fit, warn_of_fit, write_fit_table, write_fitted_demand
from cosim.osm.street_lamps import lamp_rows
from cosim.osm.streets import build_network
from cosim.storage.writers import write_table

CREDIT = "© OpenStreetMap contributors, ODbL"
_ENDINGS = re.compile(r"(?i)(\.(osm|xml|json|pbf|gz|bz2|zip|txt|dat))+$")
_WARM_UP_S = 300.0  # by when the streets have filled
_INSTANCES = 100  # of a plan
_INTERVAL_S = 12.0  # A plan's 100 instances then leave as many again for --validate.


def write_map_files(
    folder: Path,
    names: FileNames,
    extract: Extract,
    base: Scenario,
    observer: Observer,
    *,
    left_hand: bool,
    counts: Records | None,
) -> tuple[Scenario, list[str]]:
    """Returns `base` set to read them from beside it, and what its user should know."""
    observer.progress("Building the network")
    network = build_network(
        extract,
        folder,
        names.network,
        observer,
        left_hand=left_hand,
        is_actuated=counts is not None,
    )
    seed = DEFAULT_SEED if base.seed is None else base.seed
    matched = [] if counts is None else matched_counts(counts, network, folder / names.network)
    fit = None
    observer.progress("Making up traffic")
    try:
        if matched:
            fit = write_fitted_demand(network, matched, folder, names, seed, observer)
        else:
            write_demand(network, folder, names, seed, observer)
    except InputError as error:
        raise InputError(f"{extract.path}: {error}") from None
    if fit and counts:
        write_fit_table(folder / names.fit, matched, fit)
        warn_of_fit(counts.path, matched, fit, observer)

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
    trees = list(osm_tree_rows(extract, base.trees.default_crown_m))
    write_table(folder / names.trees, OSM_COLUMNS, trees)

    notes = [
        f"Streets and {buildings.counts()['count']:,} buildings: {CREDIT}.",
        *_traffic_notes(fit, names),
    ]
    if lamps:
        notes.append(
            f"To use only the map's {len(lamps):,} street lamps, set plan.mounts to {names.lamps}."
        )
    if trees:
        notes.append(
            f"To let the map's {len(trees):,} trees attenuate the links, set trees.files to "
            f"{names.trees}."
        )
    scenario = _on_the_map(base, names, plain_name(_ENDINGS.sub("", extract.path.name)))
    return _with_fit(scenario, fit), notes


def _traffic_notes(fit: Fit | None, names: FileNames) -> list[str]:
    if fit is None:
        return ["The traffic is made up. For more or less of it, change traffic.scale."]
    notes = [
        f"The traffic is fitted to {len(fit.counts):,} hourly counts; see {names.fit}.",
        "On streets far from every count, it is made up.",
    ]
    if fit.counts[0].hour is not None:
        hours = ", ".join(f"{hour}:00" for hour in fit.hours)
        notes.append(f"Times are seconds after midnight. The hours with traffic start at {hours}.")
    return notes


def _with_fit(scenario: Scenario, fit: Fit | None) -> Scenario:
    """Records the fit, and spreads a plan's snapshots over the hours that have counts."""
    counts, met = (len(fit.counts), fit.met) if fit else (0, 0)
    scenario = scenario.replaced("origin", traffic_counts=counts, traffic_counts_met=met)
    if fit is None:
        return scenario
    start_s = fit.hours[0] * HOUR_S + _WARM_UP_S
    if len(fit.hours) == 1:
        return scenario.replaced("sampling", start_s=start_s)
    interval_s = float(len(fit.hours) * HOUR_S // (scenario.sampling.instances or _INSTANCES) or 1)
    instances = math.ceil(((fit.hours[-1] + 1) * HOUR_S - start_s) / interval_s)
    return scenario.replaced(
        "sampling", start_s=start_s, interval_s=interval_s, instances=instances
    )


def _on_the_map(base: Scenario, names: FileNames, place: str) -> Scenario:
    fresh = Scenario()
    scenario = base.model_copy(update={"traffic": fresh.traffic, "trace": fresh.trace})
    scenario = scenario.replaced("traffic", sumo_config=names.config)
    scenario = scenario.replaced("sampling", start_s=_WARM_UP_S, interval_s=_INTERVAL_S)
    scenario = scenario.replaced("site", bearing_deg=None)
    scenario = scenario.replaced("trees", files=None, columns={}, crs=None)
    as_written = {"height_field": None, "height_unit": "m", "crs": None, "layers": None}
    as_written["ground_field"] = None
    scenario = scenario.replaced("buildings", files=[names.buildings], **as_written)
    return scenario.replaced("origin", name=place or None, map_credit=CREDIT, made_up_traffic=True)
