"""Chooses servers for the direct paths, and then panels for those servers.

Each stage is a maximal covering location problem (Church and ReVelle, 1974), to which we add the
limits of beams and capacities. Each has its own bound, and there is none for the whole plan.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.problem import CoverageProblem, Question, Selection
from optimizer.location.solution import Iteration, Solution, StageBound, Stages
from optimizer.location.staged.branch_and_bound import StoppingRule, solve
from optimizer.location.staged.local_search import (
    best_addition,
    by_usefulness,
    greedy,
    without_idle,
)
from optimizer.location.staged.stage import Stage, panel_stage, server_stage
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.stopping import NEVER, Deadline, Progress, silent

# For new servers: the same problem, with the panels that could feed them and the existing ones.
PanelSource = Callable[[Selection], CoverageProblem]

_SERVERS_BEYOND = 3  # The curve goes this far past the plan, to show what more servers would add.
_SERVERS, _PANELS = "Choosing servers", "Choosing panels"


def solve_staged(
    problem: CoverageProblem,
    question: Question,
    deadline: Deadline = NEVER,
    progress: Progress = silent,
) -> Solution:
    """For counts only. Paths that add nothing are left out.

    Each stage makes its greedy choice and its first bound even after the deadline.
    """
    return StagedSearch(problem, progress).solve(question, deadline)


class _StageResult(NamedTuple):
    paths: Selection  # by their numbers in the whole problem, the most useful first
    bound: StageBound
    log: tuple[Iteration, ...]


class StagedSearch:
    """Answers several questions about one problem.

    The panels for all possible servers can be too many to list. With `panels_for`, the problem
    needs only the servers, and a solution's panels are paths of `panels_for(solution.servers)`.
    """

    def __init__(
        self,
        problem: CoverageProblem,
        progress: Progress = silent,
        panels_for: PanelSource | None = None,
    ) -> None:
        self.problem, self._progress, self._panels_for = problem, progress, panels_for
        self._server_results: dict[tuple[int, float], _StageResult] = {}

    @cached_property
    def _servers(self) -> Stage:
        return server_stage(self.problem)

    def solve(self, question: Question, deadline: Deadline = NEVER, rival: int = -1) -> Solution:
        """The choice of panels is given up once it cannot assign more tasks than `rival`."""
        if question.counts is None:
            raise ValueError("the staged search needs counts, and takes no budget or target")
        (server_count, panel_count), gap, problem = question.counts, question.gap, self.problem
        if (server_count, gap) not in self._server_results:
            own_deadline = deadline.part(0.5) if panel_count else deadline
            rule = StoppingRule(gap, own_deadline, partial(self._progress, _SERVERS))
            found = _run_stage(self._servers, server_count, rule, _SERVERS)
            self._server_results[server_count, gap] = found
        servers = self._server_results[server_count, gap]

        if panel_count and self._panels_for is not None:
            problem = self._panels_for(servers.paths)
        stage = panel_stage(problem, servers.paths, with_candidates=panel_count > 0)
        rule = StoppingRule(gap, deadline, partial(self._progress, _PANELS), rival)
        panels = _run_stage(stage, panel_count, rule, _PANELS)
        solution = Solution(
            servers.paths,
            panels.paths,
            panels.bound.assigned,
            problem.price_of(servers.paths + panels.paths),
            stages=Stages(servers.bound, panels.bound),
            log=servers.log + panels.log,
        )
        solution.verify(problem, question)
        return solution

    def server_curve(self, servers: Selection) -> tuple[IntArray, int | None]:
        """The tasks that the first 0, 1, … servers assign with no panel, and the best one to add.

        The curve goes on with that server and a few greedy ones. It is None if none adds a task.
        """
        stage = self._servers
        addition, _ = best_addition(stage, servers, stage.candidates)
        if addition is not None:
            count = len(servers) + _SERVERS_BEYOND
            servers = greedy(stage, (*servers, addition), stage.candidates, count)
        flow = ChangingFlow.of(stage.network, stage.opened(()), servers)
        return stage.settled + np.array(flow.growth(range(len(servers)))), addition


def _run_stage(stage: Stage, count: int, rule: StoppingRule, name: str) -> _StageResult:
    if not count:
        before = stage.assigned(())
        return _StageResult((), StageBound(before, before, before, "proven"), ())
    selection, bound, log = solve(stage, count, rule, name)
    rule.tick(1, 1)
    selection = by_usefulness(stage, without_idle(stage, selection))
    return _StageResult(tuple(stage.path[list(selection)].tolist()), bound, log)
