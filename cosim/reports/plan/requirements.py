"""The verdict on a plan's requirements: each is met or missed, with its worst case."""

from typing import NamedTuple

from cosim.reports.plan.amounts import Fields, requirements_of
from cosim.shares import percent, percent_as_given


class Verdict(NamedTuple):
    name: str
    is_met: bool
    required: str
    reached: str
    worst_case: str  # empty if the requirement has no streets and no failures
    worst_server: int | None
    on_unseen: str  # what it reaches with --validate, and whether that is met

    @property
    def is_missed_on_unseen(self) -> bool:
        return self.on_unseen.endswith("(missed)")

    @property
    def word(self) -> str:
        return "Met" if self.is_met else "Missed"


def verdicts(result: Fields) -> list[Verdict]:
    own = requirements_of(result)
    unseen = requirements_of(result.get("validation") or {})
    later = [f"{_reached(each)} ({'met' if each['met'] else 'missed'})" for each in unseen]
    return [
        Verdict(
            each["name"],
            each["met"],
            percent_as_given(each["share"]),
            _reached(each),
            _worst_case(each),
            each.get("worst_server"),
            later[number] if len(later) == len(own) else "",
        )
        for number, each in enumerate(own)
    ]


def requirements_headline(result: Fields) -> str:
    """Empty if there are no requirements."""
    if not (own := requirements_of(result)):
        return ""
    text = _tally(own)
    if unseen := requirements_of(result.get("validation") or {}):
        missed = sum(not each["met"] for each in unseen)
        text += f"; on unseen traffic, {missed or 'none'} {'are' if missed > 1 else 'is'} missed"
    return text


def _tally(own: list[Fields]) -> str:
    missed = sum(not each["met"] for each in own)
    if len(own) == 1:
        return f"The requirement is {'missed' if missed else 'met'}"
    if not missed:
        return (
            "Both requirements are met" if len(own) == 2 else f"All {len(own)} requirements are met"
        )
    return f"{missed} of {len(own)} requirements {'is' if missed == 1 else 'are'} missed"


def _reached(requirement: Fields) -> str:
    if requirement["reached"] is None:
        return "no tasks"
    return percent(requirement["reached"], targets=[requirement["share"]])


def _worst_case(requirement: Fields) -> str:
    street, server = requirement.get("worst_street"), requirement.get("worst_server")
    parts = [] if street is None else [f"on {street}"]
    if server is not None:
        parts.append(f"if server {server} fails")
    return " ".join(parts)
