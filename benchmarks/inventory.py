"""A plan from a whole city's street lamps, against the same plan from the district's alone."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.generated_city import generate_city
from benchmarks.measuring import Row, Usage, command_usage
from cosim.observer import QuietObserver
from cosim.planning.city import load_city
from cosim.storage.stored import read_result
from cosim.traffic.source import Source

_LAMPS, _IN_DISTRICT = 300_000, 3_000
_DISTRICT_M, _CITY_M, _BETWEEN_M = 1500, 30_000, 500
_ROUNDS = 3
_OTHER_COLUMNS = {
    "OWNER": "Department of Transportation",
    "STREET": "North Example Street, east side",
    "MATERIAL": "Steel",
    "LAMP_TYPE": "LED",
    "WATTAGE": 70,
    "INSTALLED": "2019-04-12T00:00:00.000Z",
    "STATUS": "Active",
}


def _lamps_deg(scenario_file: Path) -> np.ndarray:
    """The district's come first, and stand where poles can."""
    scenario, observer = cosim.load_scenario(scenario_file), QuietObserver()
    city, draw = load_city(Source(scenario, observer), scenario, observer), np.random.default_rng(0)
    own_m = draw.permutation(city.mounts.position_m[city.mounts.takes_server, :2])[:_IN_DISTRICT]
    assert len(own_m) == _IN_DISTRICT and city.network.projection
    apart_m = draw.uniform(-_CITY_M / 2, _CITY_M / 2, (2 * _LAMPS, 2))
    apart_m = apart_m[np.abs(apart_m).max(axis=1) > _DISTRICT_M / 2 + _BETWEEN_M]
    others_m = city.network.bounds_m.mean(axis=0) + apart_m[: _LAMPS - _IN_DISTRICT]
    return city.network.projection.to_lonlat(np.concatenate([own_m, others_m])).round(8)


def _write(path: Path, lamps_deg: np.ndarray, *, as_wkt: bool) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        position = ["the_geom"] if as_wkt else ["LONGITUDE", "LATITUDE"]
        table.writerow(["ASSET_ID", *position, "POLE_HT_FT", *_OTHER_COLUMNS])
        for number, (lon, lat) in enumerate(lamps_deg.tolist()):
            place = [f"POINT ({lon} {lat})"] if as_wkt else [lon, lat]
            table.writerow([f"SL-{number}", *place, 20 + number % 3 * 5, *_OTHER_COLUMNS.values()])


def inventory(bench: Bench) -> Iterator[Row]:
    """The lists take turns, so that all meet the same machine."""
    scenario = generate_city(_DISTRICT_M, bench.folder / "district")
    lamps_deg = _lamps_deg(scenario)
    _write(bench.folder / "district.csv", lamps_deg[:_IN_DISTRICT], as_wkt=False)
    _write(bench.folder / "lon and lat.csv", lamps_deg, as_wkt=False)
    _write(bench.folder / "WKT.csv", lamps_deg, as_wkt=True)
    usages: dict[str, list[Usage]] = {"district": [], "lon and lat": [], "WKT": []}
    answers = set()
    for _ in range(_ROUNDS):
        for name, own in usages.items():
            words = "plan", "--scenario", scenario, "--mounts", f"{name}.csv", "--overwrite"
            few = "--set", "sampling.instances=10", "--no-report", "--out", "plan"
            own.append(command_usage(*words, *few, folder=bench.folder, repeats=1))
            result = read_result(bench.folder / "plan")
            answers.add((result["candidates"]["mounts"], result["assigned"]))
    assert [mounts for mounts, _ in answers] == [_IN_DISTRICT]
    alone = min(usages.pop("district"))
    for name, own in usages.items():
        best = min(own)
        measure = f"{_LAMPS:,} lamps in {name}, {_IN_DISTRICT:,} in the district, add to a plan"
        detail = f"{best.seconds:.1f} against {alone.seconds:.1f} s; {best.peak_mb:.0f} MB"
        added = (best.seconds - alone.seconds) / bench.literal_s
        yield Row(measure, added, " literal", detail, at_most=2)
