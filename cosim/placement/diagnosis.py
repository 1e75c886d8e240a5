"""Why nothing can be served."""

import math

import numpy as np

from cosim.config.task_keys import TaskKeys
from cosim.instances.case import Case
from cosim.placement.searches import bounds_of
from optimizer.channel.legs import legs_at
from optimizer.links.plain import clear_snr

_PROBES_PER_AXIS = 16


def needed_snr_db(bits_per_hz: float, seconds: float) -> float:
    """The steady SNR that uploads the task in that time."""
    efficiency = bits_per_hz / seconds
    return 10 * (efficiency * math.log10(2) + math.log10(-math.expm1(-efficiency * math.log(2))))


def no_time_to_upload(task: TaskKeys) -> str:
    return (
        f"computing takes {task.compute_s:g} s and the deadline is {task.deadline_s:g} s, which "
        "leaves no time for the upload; raise task.deadline_s or "
        "task.compute_tflops"
    )


def why_nothing_is_served(case: Case) -> str:
    """The first cause that holds. With classes of tasks, the figures are the easiest task's."""
    scenario, problem = case.scenario, case.problem
    if not case.tasks.window_s.any():
        return no_time_to_upload(case.tasks.keys_of(0))
    usable = problem.servers.capacity > 0
    if not usable.any():
        return "every server has capacity 0; raise servers.capacity"
    if not problem.cell_count:
        return (
            "under the whole-cells rule no vehicle crosses a whole cell during its upload; "
            "lower road_grid.cell_m or use road_grid.rule: trajectory"
        )
    bounds = bounds_of(scenario)
    heights_m, tilts_deg = np.linspace(bounds.low, bounds.high, _PROBES_PER_AXIS).T
    probes = (
        [scenario.search.at]
        if scenario.search.at
        else [(h, t) for h in heights_m for t in tilts_deg]
    )
    best = max(
        clear_snr(problem, legs_at(problem, np.array([p])))[..., usable].max() for p in probes
    )
    if best == 0 and case.layout.leg_gain:
        return "leg_gain gives a gain of 0 to the legs of the servers or of the vehicles"
    if best == 0:
        return "the servers or the vehicles are behind the panel; check the bearing and the tilt"
    best_db = 10 * math.log10(best)
    instances, bits_per_hz = problem.instances, problem.vehicle_bits_per_hz
    seconds = np.bincount(instances.stay_vehicle, instances.stay_s, instances.vehicle_count)
    easiest = int((seconds / bits_per_hz).argmax())
    needed_db = needed_snr_db(bits_per_hz[easiest], seconds[easiest])
    if best_db < needed_db:
        return (
            f"even in line of sight the best link has an SNR of about {best_db:.1f} dB, and the "
            f"upload needs {needed_db:.1f} dB; raise radio.tx_power_dbm, the panel's size or "
            "task.deadline_s"
        )
    if case.layout.shadows:
        return (
            f"some cells would reach the {needed_db:.1f} dB that the upload needs in line of "
            "sight, but the buildings block those links; mount the panel higher, move the site or "
            "the servers, or raise radio.tx_power_dbm"
        )
    return (
        f"some cells reach the {needed_db:.1f} dB that the upload needs in line of sight, but no "
        f"link completes with probability {problem.vehicle_threshold[easiest]:g}; lower "
        "task.completion_probability, mount the panel higher or raise radio.tx_power_dbm"
    )
