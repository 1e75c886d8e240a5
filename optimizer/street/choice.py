"""Chooses equipment for a scene: it gets the problem from the store, and runs a search on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.districts import tuning
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.requirements.model import Requirement
from optimizer.location.solution import Solution
from optimizer.location.staged.search import StagedSearch
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.stopping import NEVER, Deadline, Progress, silent
from optimizer.street.candidates.offer import Offer
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.scene import Equipment


@dataclass(frozen=True)
class Choice:
    """A `Solution` as equipment on mounts. Tasks are counted over all instances."""

    solution: Solution
    equipment: Equipment  # what existed, and then the new items, the most useful first
    server_mount: IntArray  # the row of the mounts for each new server
    panel_mount: IntArray
    server_curve: IntArray  # assigned with no panel and the first 0, 1, … new servers, and beyond
    panel_curve: IntArray  # assigned with the first 0, 1, … new panels
    one_more_mount: int | None  # for the best server to add; None if no server adds anything
    server_candidates: int
    panel_candidates: int  # with those that have no link

    @property
    def one_more_server(self) -> int:
        """The tasks that are assigned with no panel, and with the best server added."""
        return int(self.server_curve[len(self.server_mount) + (self.one_more_mount is not None)])


def choose(
    store: CandidateStore,
    question: Question,
    deadline: Deadline = NEVER,
    progress: Progress = silent,
    *,
    joint: bool = False,
    requirements: Sequence[Requirement] = (),
    workers: Workers = THREADS,
) -> Choice:
    """Counts are chosen in stages, unless `joint` is set. A budget or a target is always joint.

    Raises `NothingAffordable`, `Unreachable`, or `TooLarge` if the links would not fit in memory.
    With `requirements`, it raises what `solve_with_requirements` does.
    """
    if joint or question.counts is None:
        return _choose_jointly(store, question, requirements, deadline, progress, workers)
    problem, panels_for = (
        store.server_problem(progress, workers),
        partial(store.problem_for, progress=progress),
    )
    search = StagedSearch(problem, progress, panels_for)
    solution = search.solve(question, deadline)
    if solution.panels:
        problem = panels_for(solution.servers)
    return describe(store.offer, problem, solution, search)


def _choose_jointly(
    store: CandidateStore,
    question: Question,
    requirements: Sequence[Requirement],
    deadline: Deadline,
    progress: Progress,
    workers: Workers,
) -> Choice:
    if question.budget is not None:
        store.offer.check_budget(question.budget)
    if any(each.failures for each in requirements) and store.offer.existing.server_count:
        store = store.with_all_links
    servers, panels = question.counts or (1, 1)
    problem = store.joint_problem(progress, workers, new_servers=servers > 0, new_panels=panels > 0)
    solution = _solve(store.offer, problem, question, deadline, progress, workers, requirements)
    return describe(store.offer, problem, solution, StagedSearch(store.server_problem(progress)))


def _solve(
    offer: Offer,
    problem: CoverageProblem,
    question: Question,
    deadline: Deadline,
    progress: Progress,
    workers: Workers,
    requirements: Sequence[Requirement] = (),
) -> Solution:
    """By districts if the city and the plan are both large, and otherwise by branch and price."""
    if is_city := problem.server_count >= tuning.MIN_CANDIDATES:
        new_m = offer.mounts.position_m[problem.mount[problem.is_new_server]]
        rest = np.concatenate([offer.existing.server_m, new_m]), deadline, progress, workers
        if requirements:
            from optimizer.location.requirements.city_search import solve_city_with_requirements

            solution = solve_city_with_requirements(
                problem, question, requirements, *rest, min_servers=tuning.MIN_SERVERS
            )
        else:
            from optimizer.location.districts.search import solve_by_districts

            solution = solve_by_districts(problem, question, *rest, min_servers=tuning.MIN_SERVERS)
        if solution:
            return solution
    if not requirements:
        from optimizer.location.joint.search import solve_jointly

        return solve_jointly(problem, question, deadline, progress)
    from optimizer.location.requirements.search import solve_with_requirements

    with (workers if is_city else THREADS).stoppable(deadline) as own_deadline:
        plainly = partial(_solve, offer, workers=workers)
        return solve_with_requirements(
            problem, question, requirements, own_deadline, progress, plainly
        )


def describe(
    offer: Offer, problem: CoverageProblem, solution: Solution, staged: StagedSearch
) -> Choice:
    """For a solution of `problem`. `staged` is a search over the store's server problem."""
    servers, panels = solution.servers, solution.panels
    equipment, server_mount = (
        offer.equipment(problem, servers, panels),
        offer.rows_of(problem, servers),
    )
    server_curve, addition = staged.server_curve(servers)
    flow = ChangingFlow.of(problem.network, problem.existing + servers, panels)
    if solution.stages is None:
        panel_candidates = offer.facing_count(offer.free_rows) * problem.server_count
    else:
        panel_candidates = (
            offer.facing_count(offer.rows_beside(server_mount)) * equipment.server_count
        )
    return Choice(
        solution,
        equipment,
        server_mount,
        offer.rows_of(problem, panels),
        server_curve,
        problem.settled + np.array(flow.growth(range(len(panels)))),
        None if addition is None else int(offer.rows_of(staged.problem, (addition,))[0]),
        len(offer.server_rows),
        panel_candidates,
    )
