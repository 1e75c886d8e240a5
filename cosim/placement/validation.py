"""A placement on traffic that the search did not see."""

from typing import Any

from cosim.instances.case import Case, build_case
from cosim.observer import Observer, QuietObserver
from cosim.placement.answer import Answer, links_of
from cosim.placement.goal import goal_of
from cosim.placement.methods import FIXED, find_placement
from cosim.traffic.unseen import Unseen
from optimizer.confidence import interval_95

_QUIETER_SHARE = 0.5  # of the vehicles in an instance; chance alone seldom halves their mean


def validate_on(unseen: Unseen, answer: Answer, observer: Observer) -> dict[str, Any]:
    """The placement's throughput on unseen traffic, beside the best that a search finds there."""
    observer.progress("Validating")
    case = build_case(answer.case.layout, unseen.snapshots)
    _warn_if_quieter(case, answer.case, unseen.description, observer)
    links = links_of(case)
    goal, placement = goal_of(links, case.scenario, observer), answer.found.search.placement
    assigned, worst = goal.counts(placement), goal.worst_throughput(placement)
    scenario = case.scenario.replaced("search", at=None)
    if scenario.ris.phases == "uniform" and answer.found.name == FIXED:
        scenario = scenario.replaced("search", method="grid")
    if scenario.ris.phases == "shared" and scenario.search.method == "exact":  # only beside --at
        scenario = scenario.replaced("search", method="hill-climb")
    best = find_placement(links, scenario, QuietObserver())
    own, found = float(assigned.mean()), best.throughput
    if worst is not None:  # Both are then judged by what they keep at worst.
        own, found = worst, best.worst_throughput or 0.0
    return {
        "traffic": unseen.description,
        "instances": case.problem.instances.count,
        "vehicles": case.problem.instances.vehicle_count,
        "throughput": float(assigned.mean()),
        "interval_95": interval_95(assigned),
        **({} if worst is None else {"worst_throughput": worst}),
        "best_throughput": max(found, own),
    }


def _warn_if_quieter(unseen: Case, seen: Case, description: str, observer: Observer) -> None:
    """A low throughput would otherwise be blamed on the placement."""
    there, here = (
        each.problem.instances.vehicle_count / each.problem.instances.count
        for each in (unseen, seen)
    )
    if there < _QUIETER_SHARE * here:
        observer.warn(
            f"the validation ({description}) has {there:.3g} vehicles in an instance and the "
            f"search had {here:.3g}, so compare its throughput only with the best found there"
        )
