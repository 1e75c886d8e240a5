"""One link's budget, term by term, and in a sentence why it passes or fails."""

import math
from typing import Any

import numpy as np

from cosim.config.task_keys import TaskKeys
from cosim.instances.case import Case, check_number, pick_vehicle
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of, outcome_of
from cosim.placement.diagnosis import needed_snr_db, no_time_to_upload
from cosim.placement.methods import new_solver, placement_fields
from cosim.placement.searches import goal_of
from cosim.result import Result
from optimizer.arrays import FloatArray
from optimizer.channel.legs import Legs, distance_m, legs_at
from optimizer.instances import UNASSIGNED
from optimizer.links.completion import link_probabilities
from optimizer.links.plain import clear_snr


def verdict(
    result: Result, task: TaskKeys, chance_alone: float, panel_full: bool, *, own_law: bool
) -> str:
    """`chance_alone` is the completion probability that the link has with the whole panel."""
    chance, threshold = result["completion_probability"], result["threshold"]
    if result["feasible"]:
        assigned = result["assigned_server"]
        left_out = "the panel was set for other links" if panel_full else "its servers are full"
        fate = left_out if assigned is None else f"the task goes to server {assigned}"
        return (
            f"Passes: it completes with probability {chance:.4f}, and {threshold:g} is required; "
            f"{fate}."
        )
    if chance_alone >= threshold:
        return (
            "Fails: the shared phases are set for other links; with the whole panel it would "
            f"complete with probability {chance_alone:.4f}."
        )
    if not result["stays"]:
        crossing = "under the whole-cells rule it crosses no whole cell, so it uploads nothing"
        return f"Fails: {crossing if task.window_s else no_time_to_upload(task)}."
    if result["snr_db"] is None:
        cause = "leg_gain gives one leg no gain" if own_law else "one leg is behind the panel"
        return f"Fails: no signal reaches the server, because {cause}."
    if blocked := result.get("blocked_by"):
        causes = (f"{building} blocks the {leg} leg" for leg, building in blocked.items())
        return f"Fails: {' and '.join(causes)}, and the SNR is too low to upload the task in time."
    if chance_alone == 0:
        return "Fails: the SNR is too low to upload the task in time, even in line of sight."
    leg = "server" if result["server_los_probability"] < threshold else "vehicle"
    return (
        f"Fails: the SNR is enough in line of sight, but the {leg} leg is blocked too often; it "
        f"completes with probability {chance:.4f}, and {threshold:g} is required."
    )


def link_budget(
    case: Case, instance: int | None, vehicle: str | None, server: int | None
) -> Result:
    """At the placement `search.at`. The link is chosen as `cosim.explain` says."""
    scenario, at = case.scenario, case.scenario.search.at
    problem, placement = case.problem, np.array(at, dtype=float)
    servers = problem.servers.count
    check_number("--instance", instance, problem.instances.count)
    check_number("--server", server, servers)
    goal = goal_of(links_of(case), scenario, QuietObserver())
    outcome = outcome_of(goal, new_solver(scenario, problem.servers.capacity), placement)
    index = pick_vehicle(case.covered, outcome.server != UNASSIGNED, instance, vehicle)
    legs = legs_at(problem, placement[None])
    shares = goal.shared.sharing(placement).gain_shares(index) if goal.shared else np.ones(servers)
    chances = link_probabilities(problem, legs, np.full(servers, index), np.arange(servers), shares)
    assigned = int(outcome.server[index])
    if server is None:
        strongest = np.lexsort((-legs.gain[0, problem.cell_count :], -chances))[0]
        server = int(strongest) if assigned == UNASSIGNED else assigned
    instance, task = int(problem.instances.vehicle_instance[index]), case.tasks.keys_of(index)
    result = Result(
        placement=placement_fields(placement),
        instance=instance,
        time_s=case.covered[instance].time_s,
        vehicle=case.covered[instance].ids[index - problem.instances.first_vehicle[instance]],
        server=server,
        **_budget(case, legs, placement, index, server, shares[server]),
        server_los_probability=float(legs.los[0, problem.cell_count + server]),
        nlos_gain_db=scenario.radio.nlos_gain_db,
        completion_probability=float(chances[server]),
        threshold=task.completion_probability,
        feasible=bool(chances[server] >= task.completion_probability),
        assigned_server=None if assigned == UNASSIGNED else assigned,
        **{name: column[index] for name, column in case.tasks.class_column().items()},
    )
    if case.layout.shadows:
        result["blocked_by"] = _blocking_buildings(case, float(placement[0]), index, server)
    alone = link_probabilities(problem, legs, np.array([index]), np.array([server]))[0]
    result["verdict"] = verdict(
        result,
        task,
        float(alone),
        bool(outcome.panel_full[index]),
        own_law=case.layout.leg_gain is not None,
    )
    return result


def _blocking_buildings(case: Case, height_m: float, index: int, server: int) -> dict[str, str]:
    """By leg. For the vehicle's, the one that blocks its first blocked stay."""
    problem, shadows, buildings = case.problem, case.layout.shadows, case.layout.buildings
    assert shadows and buildings
    cells = problem.instances.stay_cell[problem.instances.stays_of(index)]
    blocking: dict[str, str] = {}
    for leg, point in (*(("vehicle", c) for c in cells), ("server", problem.cell_count + server)):
        if (building := shadows.in_the_way(problem.points_m[point], height_m)) is not None:
            blocking.setdefault(leg, buildings.label(building))
    return blocking


def _db(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if ratio > 0 else None


def _budget(
    case: Case, legs: Legs, placement: FloatArray, index: int, server: int, gain_share: float
) -> dict[str, Any]:
    """The terms of the vehicle's longest stay, and the SNR and LoS chance of all its stays."""
    problem, radio, keys = case.problem, case.problem.radio, case.scenario.radio
    stays = problem.instances.stays_of(index)
    cells, seconds = problem.instances.stay_cell[stays], problem.instances.stay_s[stays]
    if not len(cells):
        return {"terms": [], "snr_db": None, "needed_snr_db": None, "stays": []}
    snr = clear_snr(problem, legs)[0, :, server] * gain_share
    cell = int(cells[seconds.argmax()])
    terms = [
        ("transmit power (dBm)", radio.tx_power_w * 1000),
        (
            "antenna gains and other losses" if keys.other_loss_db else "antenna gains",
            radio.antenna_gain,
        ),
        (f"panel of {radio.panel.rows} × {radio.panel.columns} elements", radio.aperture_gain),
    ]
    for leg, point in (("vehicle", cell), ("server", problem.cell_count + server)):
        end_m = problem.points_m[point : point + 1]
        length_m = float(distance_m(end_m, placement[0] - end_m[:, 2])[0])
        if radio.leg_gain is not None:
            terms.append((f"{leg} leg: leg_gain at {length_m:.1f} m", float(legs.gain[0, point])))
            continue
        path = length_m**-radio.path_loss_exponent
        pattern = float(legs.gain[0, point]) / path
        angle = f"{math.degrees(math.acos(min(1, pattern ** (1 / 3)))):.1f}° off the normal"
        terms.append((f"{leg} leg: path of {length_m:.1f} m", path))
        terms.append((f"{leg} leg: {angle if pattern else 'behind the panel'}", pattern))
    array_power = gain_share if radio.panel.steered else legs.array_power[0, cell, server]
    terms.append((f"array factor ({case.scenario.ris.phases})", array_power))
    terms.append((f"noise of {keys.effective_noise_dbm:g} dBm", 1 / (radio.noise_w * 1000)))
    return {
        "terms": [{"term": name, "db": _db(ratio)} for name, ratio in terms],
        "snr_db": _db(snr[cell]),
        "needed_snr_db": needed_snr_db(float(problem.vehicle_bits_per_hz[index]), seconds.sum()),
        "stays": [
            {
                "u_m": float(problem.points_m[each, 0]),
                "v_m": float(problem.points_m[each, 1]),
                "seconds": float(time_s),
                "snr_db": _db(snr[each]),
                "los_probability": float(legs.los[0, each]),
            }
            for each, time_s in zip(cells, seconds, strict=True)
        ],
    }
