"""What cosim offers to programs, as plain data. Each release's is in its interface.json."""

import dataclasses
import inspect

import typer

import cosim
from cosim.cli.app import app
from tests.support import DATA, TOWN, as_options

STORED = {
    "980471f": DATA / "released",
    "9298443": DATA / "released" / "9298443",
    "7b7ede9": DATA / "released" / "7b7ede9",
}
SMALL_TOWN = {
    "trace.file": str(TOWN / "town.fcd.xml.gz"),
    "traffic.net": str(TOWN / "town.net.xml"),
    "buildings.files": str(TOWN / "town.poly.xml"),
    "plan.mounts": str(TOWN / "mounts.csv"),
    "plan.servers": 2,
    "plan.panels": 3,
    "sampling.start_s": 100,
    "sampling.interval_s": 4,
    "sampling.instances": 3,
}
PRICED_TOWN = {
    **{
        key: value
        for key, value in SMALL_TOWN.items()
        if key not in ("plan.servers", "plan.panels")
    },
    "plan.mounts": str(TOWN / "priced-mounts.csv"),
    "plan.gap": 0,
}
PLAN_SWEEPS = {
    "9298443": (*as_options(SMALL_TOWN), "--vary", "plan.panels=0,3"),
    "7b7ede9": (*as_options(PRICED_TOWN), "--vary", "plan.budget=1.5,2.5"),
}
SESSION_MEMBERS = ("step", "time_s", "connection", "finish", "summary", "__enter__", "__exit__")


def commands():
    """For each command, the default of each flag, and its arguments in order."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [each for each in command.params if each.param_type_name == "option"]
        found[name] = {
            "flags": {
                flag: {"default": each.default, "switch": each.is_flag, "repeats": each.multiple}
                for each in flags
                for flag in each.opts
            },
            "arguments": [
                {"required": each.required, "default": each.default and str(each.default)}
                for each in command.params
                if each not in flags
            ],
        }
    return found


def python_names():
    """For each public name, its parameters in order: name, kind and default."""
    found = {}
    for name in cosim.__all__:
        member, parameters = getattr(cosim, name), []
        if inspect.isfunction(member) or dataclasses.is_dataclass(member) or name == "LiveSession":
            parameters = inspect.signature(member).parameters.values()
        found[name] = _as_lists(parameters)
    return found


def class_members():
    """The same for the public classes' constructors and methods. An attribute has no parameters."""
    from cosim.gym import OffloadingEnv

    classes = cosim.PlacementProblem, cosim.PlanningProblem, cosim.LiveSession, cosim.Result
    return {
        f"{each.__name__}.{name}": _as_lists(
            inspect.signature(member).parameters.values() if inspect.isfunction(member) else []
        )
        for each in (*classes, OffloadingEnv)
        for base in reversed(each.__mro__)
        if base.__module__.startswith("cosim")
        for name, member in vars(base).items()
        if name in ("__init__", "__geo_interface__") or not name.startswith("_")
        if name != "views"
    }


def _as_lists(parameters):
    return [[each.name, each.kind.name, repr(each.default)] for each in parameters]


def keys():
    """Every key with its value, in each built-in scenario."""
    names = "urban", "highway", "town"
    return {name: leaves(cosim.load_scenario(name).model_dump()) for name in names}


def leaves(value, prefix=""):
    if not isinstance(value, dict) or not value:
        return {prefix[:-1]: value}
    return {k: v for name in value for k, v in leaves(value[name], f"{prefix}{name}.").items()}


def fields(value, prefix=""):
    """The dotted names of a result's fields, through its lists too."""
    if isinstance(value, list):
        return {name for item in value for name in fields(item, prefix)}
    if not isinstance(value, dict):
        return set()
    inner = (fields(item, f"{prefix}{name}.") for name, item in value.items())
    return {f"{prefix}{name}" for name in value}.union(*inner)


def results(folder):
    """The fields of each command's result, and the header of each table that it writes."""
    scenario = cosim.load_scenario("highway", {"sampling.instances": 8, "search.method": "exact"})
    fixed = cosim.load_scenario(scenario, {"search.at": [76, 77], "live.duration_s": 5})
    extras = {"compare": True, "validate": True, "export_phases": True, "report": False}
    found = {
        "run": cosim.run(scenario, out=folder / "run", **extras),
        "explain": cosim.explain(folder / "run"),
        "inspect": cosim.inspect(scenario),
        "live": cosim.run_live(fixed, out=folder / "live", report=False),
        "sweep": cosim.sweep(fixed, {"servers.count": [2]}, out=folder / "sweep", workers=1),
    }
    town = cosim.load_scenario(None, SMALL_TOWN)
    found |= {
        "plan": cosim.plan(town, out=folder / "plan", validate=True, report=False),
        "explain plan": cosim.explain(folder / "plan"),
        "sweep plan": cosim.sweep(
            town, {"plan.panels": [1]}, plan=True, out=folder / "sweep-plan", workers=1
        ),
    }
    priced = cosim.load_scenario(None, PRICED_TOWN | {"live.duration_s": 2})
    found |= {
        "budget": cosim.plan(priced, budget=2.5, out=folder / "budget", report=False),
        "target": cosim.plan(priced, target_share=0.6),
    }
    found["live plan"] = cosim.run_live(found["budget"], out=folder / "live-plan", report=False)
    headers = {
        path.relative_to(folder).as_posix(): path.read_text().partition("\n")[0].split(",")
        for path in sorted(folder.glob("*/*.csv"))
    }
    return {name: sorted(fields(result)) for name, result in found.items()}, headers
