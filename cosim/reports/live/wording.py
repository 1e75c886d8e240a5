"""A live run's result in sentences, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from cosim.reports.wording import Facts, counted, placement_text

_OUTCOMES = {
    "no_feasible_server": "no reliable link",
    "servers_full": "no room",
    "declined": "declined by the policy",
}


def live_headline(result: Mapping[str, Any]) -> str:
    completed = f"{result['completed']:,} of {result['tasks']:,} tasks completed"
    if "placement" in result:
        return f"{completed} at {placement_text(result['placement'])}"
    servers, panels = (counted(len(result[f"{noun}s"]), noun) for noun in ("server", "panel"))
    return f"{completed} with {servers} and {panels}"


def outcome_text(outcome: str) -> str:
    return _OUTCOMES.get(outcome, outcome.replace("_", " "))


def live_summary(result: Mapping[str, Any]) -> list[str]:
    if not result["tasks"]:
        return ["No vehicle had a task during this run."]
    return [
        f"For {result['duration_s']:,.12g} simulated seconds, vehicles sent computing tasks to "
        f"roadside servers as they drove, and {result['completed'] / result['tasks']:.1%} of the "
        "tasks were done in time."
    ]


def live_facts(result: Mapping[str, Any]) -> Facts:
    outcomes = ", ".join(
        f"{count:,} {outcome_text(name)}" for name, count in result["outcomes"].items() if count
    )
    predicted = result["predicted_completed"]
    facts = [
        ("Delivered", f"{result['completed_per_s']:.2f} tasks a second"),
        ("Outcomes", outcomes or "no task was raised"),
    ]
    if predicted:
        realised = f"{result['completed']:,} did ({result['completed'] / predicted - 1:+.2%})"
        expected = f"{predicted:,.1f} of the {result['assigned']:,} sent would finish"
        facts.append(("Predicted", f"{expected}; {realised}"))
    if by_panel := result.get("completed_by_panel"):
        facts.append(
            ("By a panel", f"{sum(by_panel):,} of the completed tasks; the rest went directly")
        )
    if latency := result["latency_s"]:
        spread = f"mean {latency['mean'] * 1000:.1f} ms, longest {latency['max'] * 1000:.1f} ms"
        facts.append(("Time taken", spread))
    ending = ", then interrupted" if result["interrupted"] else ""
    return [*facts, ("Run", f"{result['duration_s']:.12g} s, policy {result['policy']}{ending}")]
