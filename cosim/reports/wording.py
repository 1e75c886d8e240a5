"""The phrases that all results share, and a run's result in sentences for terminal and page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.result import Facts as Facts
from cosim.shares import percent, percent_rest

_LONGEST_LABEL = 24  # characters of a user's name; the terminal does not wrap its labels
_MOST_SERVERS_NAMED = 8

# Each `stop_reason` of a search, worded so that a normal ending does not read as a failure.
_ENDINGS = {
    "the round limit was reached": "finished all its rounds",
    "the particles converged": "converged",
    "the last generation was reached": "finished all its generations",
    "every grid point was scored": "covered the whole grid",
    "proved optimal": "finished",
    "the gap tolerance was reached": "reached the requested gap",
    "the bound could not be tightened further": "made its bound as tight as its method allows",
    "the time limit was reached": "used all of the time that it was given",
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
        f"vehicle in {counted(snapshots, 'snapshot')}"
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
        kind = (
            "No placement serves"
            if "upper_bound" in result
            else "No placement was found that serves"
        )
        return f"{kind} any task"
    kind = "Best placement (proven)" if _is_proven(result) else "Best found"
    if result["search"]["method"] == "at":
        kind = "Placement"
    return f"{kind}: {placement_text(result['placement'])}"


def _is_proven(result: Mapping[str, Any]) -> bool:
    """Whether the result reaches the upper bound on what its search maximises."""
    reached = result.get("worst_throughput", result["throughput"])
    return bool(result.get("upper_bound", math.inf) <= reached)


def run_summary(result: Mapping[str, Any]) -> list[str]:
    """The paragraphs that open the page."""
    if result["nothing_served"]:
        return [f"No task is served, because {result['nothing_served']}."]
    tasks, snapshots = result["vehicles"], result["instances"]
    limit = {
        "radio": "have no reliable link, so more server capacity would not help them",
        "capacity": "reach only servers that are full, so more server capacity would help",
        "panel": "are not served because other vehicles use all of the panel's power",
    }.get(result["bottleneck"]["limit"])
    paragraphs = [
        f"With this placement, {_share_text(result)} of the vehicles' computing tasks reach a "
        f"roadside server. On average, that is {result['throughput']:.1f} of the "
        f"{tasks / snapshots:.1f} vehicles in front of the panel."
        + (f" Most of the other tasks {limit}." if limit else "")
    ]
    if result["unreachable_servers"]:
        paragraphs.append(f"At this placement, {_out_of_reach_text(result)}.")
    return paragraphs


def _share_text(result: Mapping[str, Any]) -> str:
    """Results of earlier releases have no interval."""
    share, interval = (
        percent(result["assigned"] / result["vehicles"]),
        result.get("share_interval_95"),
    )
    return f"{share} (95% interval {' to '.join(map(percent, interval))})" if interval else share


def _out_of_reach_text(result: Mapping[str, Any]) -> str:
    numbers = result["unreachable_servers"]
    verb = "is" if len(numbers) == 1 else "are"
    return (
        f"{len(numbers)} of {result['server_count']} servers {verb} "
        f"out of every vehicle's reach ({_servers_text(numbers)})"
    )


def _servers_text(numbers: Sequence[int]) -> str:
    named = [str(number) for number in numbers[:_MOST_SERVERS_NAMED]]
    more = [f"{len(numbers) - len(named)} more"] if len(numbers) > len(named) else []
    return f"{'server' if len(numbers) == 1 else 'servers'} {listed(named + more)}"


# The facts that a terminal leaves to the page if they do not fit on one screen, first to last.
RUN_DETAILS = ("Traffic", "Near the best", "Finish in time", "Buildings", "Mounting error")


def run_facts(result: Mapping[str, Any], *, with_classes: bool = True) -> Facts:
    if result["nothing_served"]:
        facts = [("Served", f"no task, because {result['nothing_served']}")]
    else:
        facts = _service_facts(result)
    facts[1:1] = class_facts(result) if with_classes else []
    facts += _option_facts(result)
    if region := result["near_best"]:
        (low_m, high_m), (low_deg, high_deg) = region["height_m"], region["tilt_deg"]
        spans = f"heights {low_m:.4g} to {high_m:.4g} m and tilts {low_deg:.4g} to {high_deg:.4g}°"
        facts.append(("Near the best", f"within 1% at {spans}{_estimated(result)}"))
        if region["best_throughput"] > result.get("worst_throughput", result["throughput"]):
            there = f"{region['best_throughput']:.3f} tasks per snapshot{_in_worst_case(result)}"
            facts.append(
                ("Better placement", f"{placement_text(region['best_placement'])}: {there}")
            )
    if checked := result.get("validation"):
        there = (
            f"on {checked['traffic']}; a new search there finds {checked['best_throughput']:.3f}"
        )
        if "worst_throughput" in checked:
            there += (
                f" in the worst case, where this placement has {checked['worst_throughput']:.3f}"
            )
        facts.append(("On other traffic", f"{with_interval(checked)} {there}"))
    if (shared := result.get("shared_phases")) and shared["share_of_steered"] is not None:
        share = (
            f"{percent(shared['share_of_steered'])} of the throughput with a whole panel per link"
        )
        is_extra = result["search"].get("phases") != "shared"
        facts.append(("Shared phases", f"{with_interval(shared)}, {share}" if is_extra else share))
    return [*facts, ("Traffic", _traffic_text(result)), *_search_facts(result)]


def _service_facts(result: Mapping[str, Any]) -> Facts:
    tasks, assigned, limits = result["vehicles"], result["assigned"], result["bottleneck"]
    loss = {name: value / result["throughput"] for name, value in result["mounting_loss"].items()}
    causes = "no_feasible_server", "servers_full", "panel_full"
    no_link, no_room, no_power = percent_rest([limits.get(name, 0) for name in causes], tasks)
    shares = f"{no_link} of the tasks have no reliable link, {no_room} reach only full servers"
    if limits.get("panel_full"):
        shares += f", {no_power} get too little of the panel's power"
    cause = None if limits["limit"] == "none" else limits["limit"]
    counts = (
        f"{assigned:,} of {counted(tasks, 'task')} in {counted(result['instances'], 'snapshot')}"
    )
    facts = [
        ("Served", f"{_share_text(result)}: {counts}"),
        ("Throughput", with_interval(result)),
        ("Finish in time", f"{result['expected_completions']:.3f} of these tasks, on average"),
        ("Limited by", f"{cause}: {shares}" if cause else "nothing: every task is served"),
    ]
    if result.get("unreachable_servers"):
        facts.append(("Unused servers", _out_of_reach_text(result)))
    errors = (
        f"1 m loses {percent(loss['height_1_m'])} of the throughput, 2° loses "
        f"{percent(loss['tilt_2_deg'])}, both lose {percent(loss['both'])}{_estimated(result)}"
    )
    return [*facts, ("Mounting error", errors)]


def _option_facts(result: Mapping[str, Any]) -> Facts:
    """Of the fields that only some runs have."""
    facts = []
    if result["placement"] and (tolerance := result["search"].get("tolerance")):
        worst = f"{result['worst_throughput']:.3f} tasks per snapshot"
        if result["throughput"]:
            worst += f" ({percent(result['worst_throughput'] / result['throughput'])})"
        error = f"{tolerance[0]:g} m and {tolerance[1]:g}°"
        facts.append(("Worst case", f"{worst} with a mounting error of {error}"))
    if safer := result.get("safer_placement"):
        facts.append(
            (
                "Safer placement",
                f"{placement_text(safer)} serves {safer['throughput']:.3f} tasks per snapshot, and "
                f"{safer['worst_throughput']:.3f} in the worst case of a 1 m and 2° error; "
                "--tolerance 1,2 searches for the best such placement",
            )
        )
    if buildings := result.get("buildings"):
        facts.append(("Buildings", _buildings_text(buildings)))
    if name := result.get("own_leg_gain"):
        facts.append(("Channel", f"your function {name} gives each leg's gain and line of sight"))
    return facts


def _buildings_text(buildings: Mapping[str, Any]) -> str:
    text = f"{buildings['count']:,} on the map, {buildings['assumed_height']:,} of assumed height"
    if hidden := buildings["hidden_servers"]:
        text += f"; they hide {_servers_text(hidden)} from the panel"
    return text


def _estimated(result: Mapping[str, Any]) -> str:
    """Under shared phases, placements other than the result's own are only estimated."""
    return " (estimated)" if result["search"].get("phases") == "shared" else ""


def _in_worst_case(result: Mapping[str, Any]) -> str:
    return " in the worst case" if "worst_throughput" in result else ""


def _traffic_text(result: Mapping[str, Any]) -> str:
    speed, rate = result["traffic"]["speed_kmh"], result["traffic"]["arrival_rate_per_s"]
    arrivals = "" if rate is None else f"{rate:.3f} vehicles arrive per second; "
    return f"{arrivals}{speed['min']:.0f} to {speed['max']:.0f} km/h (mean {speed['mean']:.0f})"


def _search_facts(result: Mapping[str, Any]) -> Facts:
    method, reason = result["search"]["method"], result["search"]["stop_reason"]
    if method == "at":
        return [("Search", "none; the placement was given")]
    ending = _ENDINGS.get(reason, f"ended: {reason}")
    proof = "not proven; a better placement may exist"
    if _is_proven(result):
        proof = f"proven: no placement in the range serves more{_in_worst_case(result)}"
    elif "upper_bound" in result:
        most = math.ceil(1000 * result["upper_bound"] - 1e-9) / 1000  # up, to remain a bound
        proof = (
            f"no placement serves more than {most:.3f} tasks per snapshot{_in_worst_case(result)}"
        )
    return [
        ("Search", f"{method} made {counted(result['evaluations'], 'evaluation')} and {ending}"),
        ("Optimality", proof),
    ]


METHOD_COLUMNS = ("Method", "Height (m)", "Tilt (°)", "Throughput", "Evaluations", "Seconds")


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
            + (
                f" ({row['worst_throughput']:.3f} in the worst case)"
                if "worst_throughput" in row
                else ""
            ),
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
