"""Plans of the reference town."""

import json

import cosim
from cosim.observer import QuietObserver
from tests.support import DATA, as_options, json_lines

TOWN = DATA / "town"
SCORES, BEST = json_lines(TOWN / "scores.jsonl"), json_lines(TOWN / "best.jsonl")
JOINT = json_lines(TOWN / "joint.jsonl")
FILES = {
    "trace.file": TOWN / "town.fcd.xml.gz",
    "traffic.net": TOWN / "town.net.xml",
    "buildings.files": TOWN / "town.poly.xml",
}
NO_MOUNTS = {"plan.pole_heights_m": [], "plan.facade_heights_m": []}
LISTED = {"plan.mounts": TOWN / "mounts.csv"}
PRICED = {"plan.mounts": TOWN / "priced-mounts.csv"}
QUICK = {
    **BEST[0]["set"],
    **LISTED,
    **{"sampling.instances": 6, "plan.panels": 3, "search.solver": "matching"},
}
SETTINGS = {key: value for key, value in QUICK.items() if key != "plan.mounts"}
INPUTS = {"--trace": "town.fcd.xml.gz", "--net": "town.net.xml", "--buildings": "town.poly.xml"}


def scenario_of(*settings):
    return cosim.load_scenario(None, FILES | {k: v for each in settings for k, v in each.items()})


def plan_of(*settings, **options):
    return cosim.plan(scenario_of(*settings), observer=QuietObserver(), **options)


def problem_of(*settings, **options):
    return cosim.PlanningProblem(scenario_of(*settings), observer=QuietObserver(), **options)


def rows_of(result):
    """A result's servers and panels, as the keys of existing ones."""
    place = "x_m", "y_m", "height_m"
    panel = *place, "bearing_deg", "tilt_deg", "server"
    return {
        "plan.existing_servers": [[item[name] for name in place] for item in result["servers"]],
        "plan.existing_panels": [[item[name] for name in panel] for item in result["panels"]],
        **{"plan.servers": 0, "plan.panels": 0},
    }


def words(folder=TOWN, settings=(), without=()):
    """The command for a quick plan on generated mounts."""
    files = [
        w for flag, name in INPUTS.items() if flag not in without for w in (flag, folder / name)
    ]
    keys = {key: json.dumps(value) for key, value in (SETTINGS | dict(settings)).items()}
    return "plan", *files, *as_options(keys), "--no-report"
