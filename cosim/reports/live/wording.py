"""A live run's result in sentences, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.wording import Facts, counted, placement_text
from cosim.shares import percent

_OUTCOMES = {
    "no_feasible_server": "no reliable link",
    "servers_full": "no free slot",
    "declined": "declined by the policy",
    "weak_link": "weak link",
    "processors": "busy processors",
    "on_board": "late on board",
}


def live_headline(result: Mapping[str, Any]) -> str:
    completed = f"{result['completed']:,} of {result['tasks']:,} tasks completed"
    if "placement" in result:
        return f"{completed} at {placement_text(result['placement'])}"
    servers, panels = (counted(len(result[f"{noun}s"]), noun) for noun in ("server", "panel"))
    if result.get("load") and result["tasks"]:
        completed += f" ({percent(result['completed'] / result['tasks'])})"
    return f"{completed} with {servers} and {panels}"


def outcome_text(outcome: str) -> str:
    return _OUTCOMES.get(outcome, outcome.replace("_", " "))


def live_summary(result: Mapping[str, Any]) -> list[str]:
    if not result["tasks"]:
        return ["No vehicle had a task during this run."]
    opening = (
        f"For {result['duration_s']:,.12g} simulated seconds, moving vehicles sent computing tasks "
        f"to roadside servers{' or computed them on board' * bool(result['local'])}. "
        f"Of these tasks, {percent(result['completed'] / result['tasks'])} were completed in time."
    )
    if not (load := result.get("load")):
        return [opening]
    rules = (
        f"Each vehicle had {load['task_rate_per_s']:g} tasks per second. A server received one "
        "upload at a time, and uploads on the same channel interfered with each other."
    )
    return [opening, rules]


def latency_text(latency_s: Mapping[str, float], *, with_longest: bool = True) -> str:
    """A stored result may have no percentile."""
    words = {"mean": "mean", "p95": "95% within", **({"max": "maximum"} if with_longest else {})}
    parts = (f"{words[key]} {latency_s[key] * 1000:,.1f} ms" for key in words if key in latency_s)
    return ", ".join(parts)


def class_text(own: Mapping[str, Any]) -> str:
    if not own["vehicles"]:
        return "no vehicle had such a task"
    share = percent(own["completed"] / own["vehicles"])
    completed = f"{own['completed']:,} of {counted(own['vehicles'], 'task')} completed ({share})"
    if not own["completed"]:
        return completed
    return f"{completed}; {latency_text(own['latency_s'], with_longest=False)}"


def _load_facts(result: Mapping[str, Any]) -> Facts:
    lost = sorted(result["load"]["lost"].items(), key=lambda item: -item[1])
    causes = (
        f"{outcome_text(name)} {count:,} ({percent(count / result['tasks'])})"
        for name, count in lost
        if count
    )
    busy = [server["busy"] for server in result["servers"]]
    busiest = f"server {busy.index(max(busy))} is the busiest, with {percent(max(busy), 0)}"
    facts = [
        ("Load", f"{result['load']['task_rate_per_s']:g} tasks per second from each vehicle"),
        ("Lost tasks", ", ".join(causes) or "none"),
        ("Airtime", f"servers receive {percent(sum(busy) / len(busy), 0)} of the time; {busiest}"),
        ("Energy", f"{result['energy_j']:,.2f} J used by the vehicles"),
    ]
    if result["reward"] != result["completed"]:
        meaning = "the weights of the completed tasks, less the price of the energy"
        facts.append(("Reward", f"{result['reward']:,.2f} ({meaning})"))
    return facts


def live_facts(result: Mapping[str, Any]) -> Facts:
    outcomes = ", ".join(
        f"{count:,} {outcome_text(name)}" for name, count in result["outcomes"].items() if count
    )
    facts = [
        ("Delivered", f"{result['completed_per_s']:.2f} tasks per second"),
        ("Outcomes", outcomes or "no vehicle had a task"),
        *((f"Class {name}", class_text(own)) for name, own in result.get("classes", {}).items()),
    ]
    if result.get("load"):
        facts[1:2] = _load_facts(result)
    local = result.get("local") or {"tasks": 0, "completed": 0}
    sent, finished = result["assigned"] - local["tasks"], result["completed"] - local["completed"]
    if (predicted := result["predicted_completed"] - local["completed"]) > 0 and not result.get(
        "load"
    ):
        expected = f"{predicted:,.1f} of {sent:,} sent tasks were expected to complete"
        facts.append(
            ("Prediction", f"{expected}, and {finished:,} did ({finished / predicted - 1:+.2%})")
        )
    if result.get("local"):
        computed = f"{counted(local['tasks'], 'task')} computed by the vehicles themselves"
        facts.append(("On board", f"{computed}, {local['completed']:,} in time"))
    if by_panel := result.get("completed_by_panel"):
        facts.append(("Panels", f"{sum(by_panel):,} of the completed tasks used a panel"))
    if latency := result["latency_s"]:
        facts.append(("Latency", latency_text(latency)))
    ending = ", then interrupted" if result.get("interrupted") else ""
    return [*facts, ("Run", f"{result['duration_s']:.12g} s, policy {result['policy']}{ending}")]
