"""The phrases that all results share, and a run's result in sentences for terminal and page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.result import Facts as Facts
from cosim.shares import percent, percent_rest

_LONGEST_LABEL = 24  # characters of a user's name; the terminal does not wrap its labels

# A search's `stop_reason`, as the ordinary ending that it is.
_ENDINGS = {
    "the round limit was reached": "finished all its rounds",
    "the particles converged": "settled on one peak",
    "the last generation was reached": "finished all its generations",
    "every grid point was scored": "covered the whole grid",
    "proved optimal": "proved this the best",
    "the gap tolerance was reached": "came as near the best as was asked",
    "the bound could not be tightened further": "narrowed its bound as far as it goes",
    "the time limit was reached": "used the time that it was given",
}


def placement_text(placement: Mapping[str, float]) -> str:
    return f"height {placement['height_m']:.12g} m, tilt {placement['tilt_deg']:.12g}°"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def clause(sentence: str) -> str:
    return f"{sentence[0].lower()}{sentence[1:].removesuffix('.')}"


def with_interval(scored: Mapping[str, Any], digits: int = 3) -> str:
    within = "too few snapshots for an interval"
    if interval := scored["interval_95"]:
        low, high = (f"{end:,.{max(1, digits - 1)}f}" for end in interval)
        within = f"95% interval {low} to {high}"
    return f"{scored['throughput']:,.{digits}f} tasks served per snapshot ({within})"


def served_text(assigned: int, tasks: int, snapshots: int) -> str:
    return (
        f"{percent(assigned / tasks)}: {assigned:,} of {counted(tasks, 'task')}, one for each "
        f"vehicle in {counted(snapshots, 'snapshot')} of the traffic"
    )


def class_facts(result: Mapping[str, Any]) -> Facts:
    """For the terminal. A page has a table of them."""
    return [
        (
            f"Class {name if len(name) <= _LONGEST_LABEL else name[:_LONGEST_LABEL] + '…'}",
            f"{percent(own['share'])}: {own['assigned']:,} of {counted(own['vehicles'], 'task')}"
            if own["vehicles"]
            else "no vehicle has such a task",
        )
        for name, own in result.get("classes", {}).items()
    ]


def headline(result: Mapping[str, Any]) -> str:
    if result["placement"] is None:
        return "No placement serves any task"
    kind = "Placement" if result["search"]["method"] == "at" else "Best placement"
    return f"{kind}: {placement_text(result['placement'])}"


def run_summary(result: Mapping[str, Any]) -> list[str]:
    """The paragraphs that open the page."""
    if result["nothing_served"]:
        return [f"No task is served, because {result['nothing_served']}."]
    tasks, snapshots = result["vehicles"], result["instances"]
    limit = {
        "radio": "The others mainly lack a reliable link, which larger servers would not mend.",
        "capacity": "The others mainly find their servers full, so larger servers would help.",
        "panel": "The others mainly find the panel's power used up by other vehicles.",
    }
    return [
        f"Mounted like this, the panel gets {percent(result['assigned'] / tasks)} of the vehicles' "
        f"computing tasks to a roadside server. At an average moment that is "
        f"{result['throughput']:.1f} of the {tasks / snapshots:.1f} vehicles in front of it. "
        + limit.get(result["bottleneck"]["limit"], "")
    ]


def run_facts(result: Mapping[str, Any], *, with_classes: bool = True) -> Facts:
    if result["nothing_served"]:
        facts = [("Served", f"no task, because {result['nothing_served']}")]
    else:
        facts = _service_facts(result)
    facts[1:1] = class_facts(result) if with_classes else []
    facts += _option_facts(result)
    if region := result["near_best"]:
        (low_m, high_m), (low_deg, high_deg) = region["height_m"], region["tilt_deg"]
        spans = f"heights {low_m:.4g} to {high_m:.4g} m, tilts {low_deg:.4g} to {high_deg:.4g}°"
        facts.append(("Within 1% of the best", spans + _estimated(result)))
        if region["best_throughput"] > result.get("worst_throughput", result["throughput"]):
            there = f"{region['best_throughput']:.3f} per snapshot{_at_worst(result)}"
            facts.append(("Serves more", f"{placement_text(region['best_placement'])}: {there}"))
    if checked := result.get("validation"):
        there = f"on {checked['traffic']}; a search there finds {checked['best_throughput']:.3f}"
        if "worst_throughput" in checked:
            there += f" at worst, and this one keeps {checked['worst_throughput']:.3f}"
        facts.append(("On other traffic", f"{with_interval(checked)} {there}"))
    if (shared := result.get("shared_phases")) and shared["share_of_steered"] is not None:
        share = f"{percent(shared['share_of_steered'])} of what the whole panel for each link gives"
        is_extra = result["search"].get("phases") != "shared"
        facts.append(("Sharing the panel", f"{with_interval(shared)}, " * is_extra + share))
    return [*facts, ("Traffic", _traffic_text(result)), ("Search", _search_text(result))]


def _service_facts(result: Mapping[str, Any]) -> Facts:
    tasks, assigned, limits = result["vehicles"], result["assigned"], result["bottleneck"]
    loss = {name: value / result["throughput"] for name, value in result["mounting_loss"].items()}
    causes = "no_feasible_server", "servers_full", "panel_full"
    no_link, no_room, no_power = percent_rest([limits.get(name, 0) for name in causes], tasks)
    shares = f"{no_link} of tasks have no reliable link, {no_room} find their servers full"
    if limits.get("panel_full"):
        shares += f", {no_power} find the panel's power used up"
    cause = {"radio": "the radio", "capacity": "server capacity", "panel": "the panel"}.get(
        limits["limit"]
    )
    return [
        ("Served", served_text(assigned, tasks, result["instances"])),
        ("Throughput", with_interval(result)),
        ("Finish in time", f"{result['expected_completions']:.3f} of those, on average"),
        ("Limited by", f"{cause}: {shares}" if cause else "nothing: every task is served"),
        (
            "If mounted off",
            f"by 1 m it loses {percent(loss['height_1_m'])}, by 2° {percent(loss['tilt_2_deg'])}, "
            f"by both {percent(loss['both'])}{_estimated(result)}",
        ),
    ]


def _option_facts(result: Mapping[str, Any]) -> Facts:
    """Of the fields that only some runs have."""
    facts = []
    if result["placement"] and (tolerance := result["search"].get("tolerance")):
        worst = f"{result['worst_throughput']:.3f} tasks per snapshot"
        if result["throughput"]:
            worst += f" ({percent(result['worst_throughput'] / result['throughput'])})"
        off = f"{tolerance[0]:g} m and {tolerance[1]:g}° off"
        facts.append(("At worst", f"{worst} when it is mounted {off}"))
    if safer := result.get("safer_placement"):
        facts.append(
            (
                "Safer to build",
                f"height {safer['height_m']:.12g} m, tilt {safer['tilt_deg']:.12g}° serves "
                f"{safer['throughput']:.3f} tasks per snapshot, and at worst "
                f"{safer['worst_throughput']:.3f} when it is 1 m and 2° off; --tolerance 1,2 "
                "searches for the best such placement",
            )
        )
    if buildings := result.get("buildings"):
        facts.append(("Buildings", _buildings_text(buildings)))
    return facts


def _buildings_text(buildings: Mapping[str, Any]) -> str:
    text = f"{buildings['count']:,} on the map, {buildings['assumed_height']:,} of assumed height"
    if hidden := buildings["hidden_servers"]:
        servers = "server" if len(hidden) == 1 else "servers"
        text += f"; they hide {servers} {', '.join(map(str, hidden))} from the panel"
    return text


def _estimated(result: Mapping[str, Any]) -> str:
    """Under shared phases, placements other than the result's own are only estimated."""
    return " (estimated)" if result["search"].get("phases") == "shared" else ""


def _at_worst(result: Mapping[str, Any]) -> str:
    return " at worst" if "worst_throughput" in result else ""


def _traffic_text(result: Mapping[str, Any]) -> str:
    speed, rate = result["traffic"]["speed_kmh"], result["traffic"]["arrival_rate_per_s"]
    arrivals = "" if rate is None else f"{rate:.3f} vehicles arrive a second; "
    return f"{arrivals}{speed['min']:.0f} to {speed['max']:.0f} km/h (mean {speed['mean']:.0f})"


def _search_text(result: Mapping[str, Any]) -> str:
    method, reason = result["search"]["method"], result["search"]["stop_reason"]
    if method == "at":
        return "none; the placement was given"
    ending = _ENDINGS.get(reason, f"ended: {reason}")
    proof = "the best found, not a proven best"
    if "upper_bound" in result:
        most = math.ceil(1000 * result["upper_bound"] - 1e-9) / 1000  # up, to stay a bound
        proof = f"no placement serves over {most:.3f} per snapshot{_at_worst(result)}"
        if result["upper_bound"] <= result.get("worst_throughput", result["throughput"]):
            proof = f"no placement serves more{_at_worst(result)}"
    return f"{method} made {counted(result['evaluations'], 'trial')} and {ending}; {proof}"


METHOD_COLUMNS = ("Method", "Height (m)", "Tilt (°)", "Throughput", "Trials", "Seconds")


def method_rows(methods: Mapping[str, Any]) -> list[Sequence[str]]:
    return [
        (
            name,
            *(
                [f"{value:.6g}" for value in row["placement"].values()]
                if row["placement"]
                else "––"
            ),
            f"{row['throughput']:.3f}"
            + (f" ({row['worst_throughput']:.3f} at worst)" if "worst_throughput" in row else ""),
            f"{row['evaluations']:,}",
            f"{row['seconds']:.2f}",
        )
        for name, row in methods.items()
    ]


CLAIM_COLUMNS = ("The paper claims", "We measure", "Holds")


def claims_headline(claims: Sequence[Mapping[str, Any]]) -> str:
    holding = sum(each["holds"] for each in claims)
    return f"The RAISE evaluation: {holding} of {len(claims)} claims hold"


def claim_rows(claims: Sequence[Mapping[str, Any]]) -> list[Sequence[str]]:
    return [(each["claim"], each["measured"], "yes" if each["holds"] else "no") for each in claims]
