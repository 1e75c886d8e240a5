"""Plans of the reference town."""

import cosim
from cosim.observer import QuietObserver
from tests.support import DATA, json_lines

TOWN = DATA / "town"
SCORES, BEST = json_lines(TOWN / "scores.jsonl"), json_lines(TOWN / "best.jsonl")
FILES = {
    "trace.file": TOWN / "town.fcd.xml.gz",
    "traffic.net": TOWN / "town.net.xml",
    "buildings.files": TOWN / "town.poly.xml",
}
NO_MOUNTS = {"plan.pole_heights_m": [], "plan.facade_heights_m": []}
LISTED = {"plan.mounts": TOWN / "mounts.csv"}
QUICK = {
    **BEST[0]["set"],
    **LISTED,
    **{"sampling.instances": 6, "plan.panels": 3, "search.solver": "matching"},
}


def scenario_of(*settings):
    return cosim.load_scenario(None, FILES | {k: v for each in settings for k, v in each.items()})


def plan_of(*settings, **options):
    return cosim.plan(scenario_of(*settings), observer=QuietObserver(), **options)


def rows_of(result):
    """A result's servers and panels, as the keys of existing ones."""
    place = "x_m", "y_m", "height_m"
    panel = *place, "bearing_deg", "tilt_deg", "server"
    return {
        "plan.existing_servers": [[item[name] for name in place] for item in result["servers"]],
        "plan.existing_panels": [[item[name] for name in panel] for item in result["panels"]],
        **{"plan.servers": 0, "plan.panels": 0},
    }
