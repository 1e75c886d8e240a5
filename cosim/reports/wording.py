"""A result in sentences, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any

Facts = list[tuple[str, str]]


def placement_text(placement: Mapping[str, float]) -> str:
    return f"height {placement['height_m']:.12g} m, tilt {placement['tilt_deg']:.12g}°"


def _with_interval(scored: Mapping[str, Any]) -> str:
    interval = scored["interval_95"]
    within = (
        f"95% interval {interval[0]:.2f} to {interval[1]:.2f}"
        if interval
        else "too few for an interval"
    )
    return f"{scored['throughput']:.3f} tasks an instance ({within})"


def headline(result: Mapping[str, Any]) -> str:
    if result["placement"] is None:
        return "No placement serves any task"
    kind = "Placement" if result["search"]["method"] == "at" else "Best placement"
    return f"{kind}: {placement_text(result['placement'])}"


def run_facts(result: Mapping[str, Any]) -> Facts:
    if result["nothing_served"]:
        facts = [("Throughput", f"0, because {result['nothing_served']}")]
    else:
        facts = [("Throughput", _with_interval(result)), *_service_facts(result)]
    if region := result["near_best"]:
        (low_m, high_m), (low_deg, high_deg) = region["height_m"], region["tilt_deg"]
        spans = f"heights {low_m:.4g} to {high_m:.4g} m, tilts {low_deg:.4g} to {high_deg:.4g}°"
        facts.append(("Within 1% of the best", spans))
        if region["best_throughput"] > result["throughput"]:
            better = placement_text(region["best_placement"])
            facts.append(("Better on the map", f"{region['best_throughput']:.3f} at {better}"))
    if checked := result.get("validation"):
        there = f"on {checked['traffic']}; a search there finds {checked['best_throughput']:.3f}"
        facts.append(("Validation", f"{_with_interval(checked)} {there}"))
    if (shared := result.get("shared_phases")) and shared["share_of_steered"] is not None:
        share = f"{shared['share_of_steered']:.1%} of steered"
        facts.append(("With shared phases", f"{_with_interval(shared)}, {share}"))
    return [*facts, ("Traffic", _traffic_text(result)), ("Search", _search_text(result))]


def _service_facts(result: Mapping[str, Any]) -> Facts:
    vehicles, limits, throughput = result["vehicles"], result["bottleneck"], result["throughput"]
    assigned = result["assigned"]
    loss = {name: value / throughput for name, value in result["mounting_loss"].items()}
    shares = (
        f"{limits['no_feasible_server'] / vehicles:.1%} of vehicles have no feasible link, "
        f"{limits['servers_full'] / vehicles:.1%} find their servers full"
    )
    cause = {"radio": f"the radio: {shares}", "capacity": f"server capacity: {shares}"}
    return [
        (
            "Served",
            f"{assigned:,} of {vehicles:,} vehicles ({assigned / vehicles:.1%}); "
            f"{result['expected_completions']:.3f} expected completions an instance",
        ),
        ("Limited by", cause.get(limits["limit"], "nothing: every vehicle is served")),
        (
            "Mounted off",
            f"1 m loses {loss['height_1_m']:.1%}, 2° loses {loss['tilt_2_deg']:.1%}, "
            f"both {loss['both']:.1%}",
        ),
    ]


def _traffic_text(result: Mapping[str, Any]) -> str:
    speed, rate = result["traffic"]["speed_kmh"], result["traffic"]["arrival_rate_per_s"]
    arrivals = "" if rate is None else f", {rate:.3f} arrivals/s"
    return (
        f"{result['instances']:,} instances{arrivals}, "
        f"{speed['min']:.0f} to {speed['max']:.0f} km/h (mean {speed['mean']:.0f})"
    )


def _search_text(result: Mapping[str, Any]) -> str:
    search = result["search"]
    if search["method"] == "at":
        return "none; the placement was given"
    bound = f"; no placement beats {result['upper_bound']:.3f}" if "upper_bound" in result else ""
    return (
        f"{search['method']}, {result['evaluations']:,} evaluations: {search['stop_reason']}{bound}"
    )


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
            f"{row['throughput']:.3f}",
            f"{row['evaluations']:,}",
            f"{row['seconds']:.2f}",
        )
        for name, row in methods.items()
    ]


CLAIM_COLUMNS = ("The paper claims", "We measure", "Holds")


def claim_rows(claims: Sequence[Mapping[str, Any]]) -> list[Sequence[str]]:
    return [(each["claim"], each["measured"], "yes" if each["holds"] else "no") for each in claims]


def live_headline(result: Mapping[str, Any]) -> str:
    return (
        f"{result['completed']:,} of {result['tasks']:,} tasks completed at "
        f"{placement_text(result['placement'])}"
    )


def live_facts(result: Mapping[str, Any]) -> Facts:
    outcomes = ", ".join(
        f"{count:,} {name.replace('_', ' ')}" for name, count in result["outcomes"].items() if count
    )
    predicted = result["predicted_completed"]
    facts = [
        ("Delivered", f"{result['completed_per_s']:.2f} tasks a second"),
        ("Outcomes", outcomes or "no task was raised"),
    ]
    if predicted:
        realised = f"{result['completed']:,} did ({result['completed'] / predicted - 1:+.2%})"
        facts.append(
            ("Predicted", f"{predicted:,.1f} of {result['assigned']:,} assigned; {realised}")
        )
    if latency := result["latency_s"]:
        spread = f"mean {latency['mean'] * 1000:.1f} ms, longest {latency['max'] * 1000:.1f} ms"
        facts.append(("Latency", spread))
    ending = ", then interrupted" if result["interrupted"] else ""
    return [*facts, ("Run", f"{result['duration_s']:.12g} s, policy {result['policy']}{ending}")]
