"""A first plan that meets all requirements, or the reason why none was found."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.location.requirements import milp
from optimizer.location.requirements.local_search import LocalSearch, Plan
from optimizer.location.requirements.model import Conflict, Flows, OutOfReach, Requirement
from optimizer.location.requirements.pricing import ServerPricer

_REPAIR_WORK = 0.2  # of all work, for a greedy plan that has run out of useful paths
_NO_SERVER, _SEVERAL = -1, -2


def first_plan(search: LocalSearch, pricer: ServerPricer) -> Selection:
    """Raises `OutOfReach` or `Conflict`."""
    problem, requirements, work = search.problem, search.flows.requirements, search.work
    bounds = upper_bounds(problem, requirements)
    for row in np.flatnonzero(bounds < search.flows.needed).tolist():
        raise OutOfReach(row, *_most(problem, requirements[row], bounds[row], pricer, work))
    plan, is_proven = _greedy(search), False
    if not plan.lacking.any():
        return plan.selection
    if milp.is_small(problem, requirements):
        exact = milp.least_cost(problem, requirements, deadline=work.deadline, nodes=milp.NODES)
        if exact.selection is not None:
            return exact.selection
        is_proven = math.isinf(exact.bound)
    missed = np.flatnonzero(plan.lacking).tolist()
    for row in missed:
        reached, bound = _most(problem, requirements[row], bounds[row], pricer, work)
        if reached < requirements[row].needed:
            raise OutOfReach(row, reached, bound)
    raise Conflict(missed[0], int((search.flows.needed - plan.lacking)[missed[0]]), is_proven)


def upper_bounds(problem: CoverageProblem, requirements: Sequence[Requirement]) -> IntArray:
    """For each requirement, a number of tasks that no plan exceeds.

    The tasks that only one server can reach are lost if it fails, and also if it is not bought.
    """
    first_link, link_task = problem.network.first_link, problem.network.link_task
    only = np.where(problem.is_settled, _SEVERAL, _NO_SERVER)
    for server, (first, last) in enumerate(pairwise(first_link[problem.first_panel].tolist())):
        own = np.concatenate([problem.tasks_of(server), link_task[first:last]])
        only[own] = np.where(only[own] == _NO_SERVER, server, _SEVERAL)
    bounds = np.empty(len(requirements), np.int64)
    for row, requirement in enumerate(requirements):
        own = only[requirement.tasks]
        lost = np.bincount(own[own >= 0]).max(initial=0) if requirement.failures else 0
        with_room = most_with_room(problem, requirement, np.array([problem.server_count]))
        bounds[row] = min(np.count_nonzero(own != _NO_SERVER) - lost, with_room[0])
    return bounds


def most_with_room(
    problem: CoverageProblem, requirement: Requirement, servers: IntArray
) -> IntArray:
    """The most tasks that the capacity allows, for each of these numbers of open servers."""
    is_settled = problem.is_settled[requirement.tasks]
    sizes = np.bincount(problem.task_instance[requirement.tasks[~is_settled]])
    capacity = min(problem.network.server_limit.max(initial=0), problem.task_count)
    room = np.maximum(servers - requirement.failures, 0) * capacity
    return np.asarray(is_settled.sum() + np.minimum(sizes, room[:, None]).sum(axis=1))


def _greedy(search: LocalSearch) -> Plan:
    plan = search.fitted((), math.inf, new_servers=True)
    if plan.lacking.any():
        with search.work.at_most(_REPAIR_WORK):
            plan = search.improved(plan, math.inf)
    return plan


def _most(
    problem: CoverageProblem,
    requirement: Requirement,
    bound: int,
    pricer: ServerPricer,
    work: WorkLimit,
) -> tuple[int, int]:
    """The most that a plan is found to reach for this requirement alone, and a bound on that."""
    flows = Flows(problem, [requirement._replace(needed=bound)])
    reached = bound - _greedy(LocalSearch(flows, pricer, work)).lacking[0]
    if reached < bound and milp.is_small(problem, [requirement]):
        alone = [requirement._replace(needed=reached)]
        exact = milp.most_tasks(problem, alone, deadline=work.deadline, nodes=milp.NODES)
        if exact.selection is not None:
            reached = flows.reached(exact.selection)[0][0]
        bound = int(min(bound, exact.bound))
    return int(reached), int(bound)
