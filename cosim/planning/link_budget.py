"""`cosim explain` for a plan: one link's budget, what is in its way, and whether it passes.

The budget is a list of named terms in dB that add up to the SNR of the link's longest stay.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.city.buildings.building_map import BuildingMap
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.instances.case import check_number, pick_vehicle
from cosim.planning.case import StreetCase
from cosim.planning.keys import existing_of
from cosim.planning.load import LOSS_WORDS, as_score, channels_of, vehicle_fields
from cosim.result import Result
from optimizer.instances import UNASSIGNED
from optimizer.propagation.foliage import foliage_loss_db
from optimizer.propagation.reflections import MirrorPath
from optimizer.street.assignment import Score, score
from optimizer.street.link_budget import Budget, link_budget
from optimizer.street.load.problem import LoadProblem
from optimizer.street.path_loss import NLOSV_BELOW, StreetRadio
from optimizer.street.scene import Equipment

Term = tuple[str, float]


def terms_of(budget: Budget, stay: int, radio: StreetRadio) -> list[Term]:
    """Of one stay. A term is −∞ where it lets nothing through."""
    stays = budget.stays
    distance_m, blocked = float(stays.distance_m[stay]), bool(stays.blocked[stay])
    terms = [
        ("transmit power (dBm)", radio.tx_power_dbm),
        ("antenna gains", 10 * math.log10(radio.antenna_gain)),
    ]
    if (onward := budget.server_leg) is None:
        name = f"direct path of {distance_m:.1f} m, {_law_of(budget, stay, radio)}"
        terms.append((name, stays.foliage_db[stay] - stays.path_loss_db[stay]))
        terms += _foliage_terms("", budget.stay_foliage_m[stay], radio)
    else:
        height_m, width_m = radio.panel_sides_m
        panel = (
            f"panel of {height_m:.2f} × {width_m:.2f} m, efficiency {radio.panel_efficiency:g}, "
            f"one of {radio.panel_beams} beams"
        )
        terms.append((panel, 10 * math.log10(radio.aperture_gain_m4)))
        terms += _leg_terms("vehicle", distance_m, float(stays.cosine[stay]), blocked, radio)
        terms += _foliage_terms("vehicle leg: ", budget.stay_foliage_m[stay], radio)
        cosine = math.cos(math.radians(onward.angle_deg))
        terms += _leg_terms("server", onward.distance_m, cosine, onward.building is not None, radio)
        terms += _foliage_terms("server leg: ", onward.foliage_m, radio)
    if stays.blockage_db[stay]:
        taller = " that is taller than both ends" * bool(stays.state[stay] == NLOSV_BELOW)
        terms.append((f"shaded by a vehicle{taller}", -stays.blockage_db[stay]))
    return [*terms, (f"noise of {round(radio.noise_dbm, 2):g} dBm", -radio.noise_dbm)]


def _law_of(budget: Budget, stay: int, radio: StreetRadio) -> str:
    """What a direct stay's loss comes from."""
    stays, paths = budget.stays, budget.stay_paths[stay]
    if stays.distance_m[stay] > radio.range_m:
        return "out of range"
    if paths and math.isclose(_reflected_loss_db(paths), stays.path_loss_db[stay]):
        return f"reflected around a building by {len(paths)} mirror path{'s' * (len(paths) > 1)}"
    if radio.path_loss is not None:
        return "by path_loss"
    if stays.blocked[stay]:
        return "behind a building" + (" (street.blocked_law)" if radio.blocked_law else "")
    return f"in line of sight ({'street.clear_law' if radio.clear_law else radio.environment})"


def _foliage_terms(leg: str, depth_m: float, radio: StreetRadio) -> list[Term]:
    if not depth_m:
        return []
    loss_db = radio.foliage_factor * foliage_loss_db(np.array([depth_m]), radio.frequency_ghz)[0]
    return [(f"{leg}{depth_m:.1f} m of foliage", -loss_db)]


def _reflected_loss_db(paths: list[MirrorPath]) -> float:
    return -_db(sum(path.gain for path in paths))


def _path_off_walls(path: MirrorPath, buildings: BuildingMap) -> dict[str, Any]:
    bounces = [
        {
            **dict(zip(("x_m", "y_m", "height_m"), bounce.point_m, strict=True)),
            "building": buildings.outlines[bounce.building].id,
            "angle_deg": bounce.angle_deg,
        }
        for bounce in path.bounces
    ]
    return {"bounces": bounces, "length_m": path.length_m, "loss_db": _finite(-_db(path.gain))}


def _leg_terms(
    end: str, distance_m: float, cosine: float, blocked: bool, radio: StreetRadio
) -> list[Term]:
    spreading = float(radio.panel_leg_gain(np.array([distance_m]), np.ones(1))[0])
    reach = "" if spreading else ", out of range"
    angle = f"{math.degrees(math.acos(min(1, cosine))):.1f}° off the normal"
    return [
        (f"{end} leg: path of {distance_m:.1f} m{reach}", _db(spreading)),
        (f"{end} leg: {angle if cosine > 0 else 'behind the panel'}", _db(cosine)),
        *[(f"{end} leg: behind a building", -math.inf)] * blocked,
    ]


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def plan_link_budget(
    scenario: Scenario,
    case: StreetCase,
    buildings: BuildingMap,
    *,
    instance: int | None,
    vehicle: str | None,
    server: int | None,
    panel: int | None,
    problem: LoadProblem | None = None,
) -> Result:
    """Among `plan.existing_*`. The link is chosen as `cosim.explain` says.

    With the `problem` of a load, the vehicle stands still, and the result gains `load`.
    """
    scene, equipment = case.scene, existing_of(scenario)
    asked = _asked_path(equipment, server, panel)
    if problem is None:
        load, scored = None, score(scene, equipment, scenario.search.solver)
    else:
        load = problem.score(equipment, channels_of(scenario))
        window_s = case.tasks.window_s[problem.scene.instances.stay_vehicle]
        scene = replace(problem.scene, instances=replace(problem.scene.instances, stay_s=window_s))
        scored = as_score(load)
    own_path = np.where(
        scored.panel == UNASSIGNED, scored.server, equipment.server_count + scored.panel
    )
    preferred = own_path != UNASSIGNED if asked is None else own_path == asked
    task = pick_vehicle(case.covered, preferred, instance, vehicle)
    budgets = [link_budget(scene, equipment, task, path) for path in range(equipment.path_count)]
    path = int(own_path[task]) if asked is None else asked
    if path == UNASSIGNED:
        path = max(range(len(budgets)), key=lambda each: _strength(budgets[each]))
    budget, stays = budgets[path], budgets[path].stays
    instance = int(scene.instances.vehicle_instance[task])
    longest = int(stays.seconds.argmax()) if len(stays.seconds) else None
    terms = [] if longest is None else terms_of(budget, longest, scene.radio)
    off_walls = [] if longest is None else budget.stay_paths[longest]
    result = Result(
        instance=instance,
        time_s=case.covered[instance].time_s,
        vehicle=case.covered[instance].ids[task - scene.instances.first_vehicle[instance]],
        **_path_fields(equipment, path),
        terms=[{"term": name, "db": _finite(db)} for name, db in terms],
        snr_db=None if longest is None else _finite(stays.snr_db[longest]),
        needed_snr_db=_finite(10 * np.log10(scene.needed_snr[task])),
        stays=[
            {
                "x_m": float(scene.cell_m[cell, 0]),
                "y_m": float(scene.cell_m[cell, 1]),
                "seconds": float(stays.seconds[stay]),
                "snr_db": _finite(stays.snr_db[stay]),
                "sigma_db": float(stays.sigma_db[stay]),
                "blocked": bool(stays.blocked[stay]),
                "reflected_loss_db": _finite(_reflected_loss_db(budget.stay_paths[stay])),
                "foliage_m": _foliage_m(budget, stay),
            }
            for stay, cell in enumerate(stays.cell)
        ],
        in_the_way=_obstacles(budget, case, buildings) + _foliage(budget, longest),
        reflections=[_path_off_walls(each, buildings) for each in off_walls],
        completion_probability=budget.probability,
        threshold=float(scene.task_min_probability[task]),
        feasible=budget.feasible,
        assigned_server=_number(scored.server[task]),
        assigned_panel=_number(scored.panel[task]),
        paths=[
            {**_path_fields(equipment, each), "completion_probability": other.probability}
            for each, other in enumerate(budgets)
        ],
        foliage_m=None if longest is None else _foliage_m(budget, longest),
        **{name: column[task] for name, column in case.task_columns().items()},
    )
    if load is None:
        result["verdict"] = _verdict(result, scored, task)
    else:
        result.update(threshold=None, feasible=None, load=vehicle_fields(load, task))
        result["verdict"] = _verdict_under_load(result)
    return result


def _asked_path(equipment: Equipment, server: int | None, panel: int | None) -> int | None:
    check_number("--server", server, equipment.server_count)
    check_number("--panel", panel, len(equipment.panels))
    if panel is None:
        return server
    if server not in (None, fed := int(equipment.panels.server[panel])):
        raise InputError(f"--server is {server}, but panel {panel} feeds server {fed}")
    return equipment.server_count + panel


def _strength(budget: Budget) -> tuple[float, float]:
    return budget.largest_z, float(budget.stays.snr_db.max(initial=-math.inf))


def _path_fields(equipment: Equipment, path: int) -> dict[str, int | None]:
    panel = path - equipment.server_count
    return {"server": int(equipment.path_server[path]), "panel": panel if panel >= 0 else None}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _number(value: int) -> int | None:
    return None if value == UNASSIGNED else int(value)


def _obstacles(budget: Budget, case: StreetCase, buildings: BuildingMap) -> list[dict[str, Any]]:
    blockers = [("vehicle", each) for each in dict.fromkeys(budget.stay_building)]
    blockers += [("server", budget.server_leg.building)] if budget.server_leg else []
    found = [
        {
            "leg": leg,
            "kind": "building",
            "id": buildings.outlines[number].id,
            "text": f"{buildings.label(number)}, {buildings.height_m[number]:g} m high"
            + (" (assumed)" if buildings.assumed[number] else "")
            + (f", from {buildings.base_m[number]:g} m up" if buildings.base_m[number] else ""),
        }
        for leg, number in blockers
        if number is not None
    ]
    if budget.box is not None and not budget.stays.blocked.all():
        boxes = [
            each for frame in case.everyone for each in zip(frame.ids, frame.types, strict=True)
        ]
        name, kind = boxes[budget.box]
        text = f"vehicle {quoted(name)}" + (f" of type {quoted(kind)}" if kind else "")
        found.append({"leg": "vehicle", "kind": "vehicle", "id": name, "text": text})
    return found


def _foliage_m(budget: Budget, stay: int) -> float:
    """Over both legs, if the path has a panel."""
    onward_m = budget.server_leg.foliage_m if budget.server_leg else 0.0
    return float(budget.stay_foliage_m[stay]) + onward_m


def _foliage(budget: Budget, stay: int | None) -> list[dict[str, Any]]:
    depth_m = {
        "vehicle": 0 if stay is None else budget.stay_foliage_m[stay],
        "server": budget.server_leg.foliage_m if budget.server_leg else 0,
    }
    return [
        {"leg": leg, "kind": "foliage", "id": None, "text": f"{metres:.1f} m of foliage"}
        for leg, metres in depth_m.items()
        if metres
    ]


def _verdict(result: Result, scored: Score, task: int) -> str:
    chance, threshold = result["completion_probability"], result["threshold"]
    fate = "its servers or panels are full" if scored.linked[task] else "no path serves the task"
    if (server := result["assigned_server"]) is not None:
        panel = result["assigned_panel"]
        way = "directly" if panel is None else f"by panel {panel}"
        fate = f"the task goes to server {server} {way}"
    if result["feasible"]:
        return (
            f"Passes: it completes with probability {chance:.4f}, at least {threshold:g}; {fate}."
        )
    if result.get("in_tunnel"):
        return "Fails: the vehicle is in a tunnel."
    if not result["stays"]:
        return "Fails: the deadline leaves no time for the upload."
    cause = "the signal is too weak at that distance"
    if solid := [each for each in result["in_the_way"] if each["kind"] != "foliage"]:
        cause = f"the path is blocked by {solid[0]['text']}"
    elif result["snr_db"] is None:
        cause = next(term["term"] for term in result["terms"] if term["db"] is None)
    elif result["foliage_m"]:
        cause = f"the signal is too weak after {result['foliage_m']:.1f} m of foliage"
    return (
        f"Fails: {cause}. It completes with probability {chance:.4f}, below {threshold:g}; {fate}."
    )


def _verdict_under_load(result: Result) -> str:
    if result.get("in_tunnel"):
        return "The vehicle is in a tunnel, so none of its tasks is delivered."
    load = result["load"]
    chance = result["completion_probability"]
    alone = f"Alone on this path, an upload finishes with probability {chance:.4f}."
    lost = [f"{count:,} to {LOSS_WORDS[cause]}" for cause, count in load["lost"].items() if count]
    where = ""
    if (server := result["assigned_server"]) is not None:
        panel = result["assigned_panel"]
        way = "directly" if panel is None else f"by panel {panel}"
        where = f" It sends to server {server} {way}, which is its path of least loss."
    return (
        f"{alone} Under the load, {load['delivered']:,} of the vehicle's {load['tasks']:,} "
        f"simulated tasks were delivered{'; it lost ' if lost else ''}{', '.join(lost)}.{where}"
    )
