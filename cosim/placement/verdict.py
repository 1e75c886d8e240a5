"""Why one link passes or fails, in a sentence."""

from cosim.instances.case import Case
from cosim.placement.diagnosis import why_nothing_is_served
from cosim.result import Result


def verdict(result: Result, case: Case, chance_alone: float, panel_full: bool) -> str:
    """`chance_alone` is the completion probability that the link has with the whole panel."""
    chance, threshold = result["completion_probability"], result["threshold"]
    if result["feasible"]:
        assigned = result["assigned_server"]
        left_out = "the panel was set for other links" if panel_full else "its servers are full"
        fate = left_out if assigned is None else f"the task goes to server {assigned}"
        return (
            f"Passes: it completes with probability {chance:.4f}, at least {threshold:g}; {fate}."
        )
    if chance_alone >= threshold:
        return (
            "Fails: the shared phases are set for other links; with the whole panel it would "
            f"complete with probability {chance_alone:.4f}."
        )
    if not result["stays"]:
        crossing = "under the whole-cells rule it crosses no whole cell, so it uploads nothing"
        return f"Fails: {crossing if case.scenario.task.window_s else why_nothing_is_served(case)}."
    if result["snr_db"] is None:
        return "Fails: no signal reaches the server, as one of the legs is behind the panel."
    if blocked := result.get("blocked_by"):
        causes = (f"{building} blocks the {leg} leg" for leg, building in blocked.items())
        return f"Fails: {' and '.join(causes)}, and the SNR is too low to upload the task in time."
    if chance_alone == 0:
        return "Fails: the SNR is too low to upload the task in time, even in line of sight."
    leg = "server" if result["server_los_probability"] < threshold else "vehicle"
    return (
        f"Fails: the SNR is enough in line of sight, but the {leg} leg is blocked too often; it "
        f"completes with probability {chance:.4f}, below {threshold:g}."
    )
