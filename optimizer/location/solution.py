"""The answer of every search: a plan, its bounds, the log of the search, and a check of them."""

import logging
from dataclasses import dataclass
from typing import Literal, NamedTuple

from optimizer.location.costs import whole_units
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Question, Selection

Stopped = Literal["proven", "gap", "work", "time"]

TASK_TOLERANCE = 1e-4  # added before a bound is rounded down; far above the error of its sums

_logger = logging.getLogger("optimizer.location")


class InternalError(RuntimeError):
    """An answer failed its own check. The fault is in the program, and not in the input."""

    def __str__(self) -> str:
        return f"{self.args[0]}; this is a fault in the program, so please report it"


class Unreachable(Exception):
    """No plan was found that reaches the target. If the bound is below it, there is none."""

    def __init__(self, assigned: int, upper_bound: int, stopped: Stopped) -> None:
        super().__init__(assigned, upper_bound, stopped)
        self.assigned, self.upper_bound, self.stopped = assigned, upper_bound, stopped


class Iteration(NamedTuple):
    """The state of a branch-and-bound search after one node.

    The objective is the number of tasks. For a target it is minus the cost, in the problem's units.
    """

    search: str
    node: int
    open_nodes: int
    work: float  # in the search's own unit, which does not depend on the machine
    objective: float  # of the best plan so far
    bound: float  # on the objective of all plans


class IterationLog:
    """Keeps a search's iterations, logs them at the debug level, and checks them.

    A bound is a claim about all plans, so a plan that is found later must not exceed it.
    """

    def __init__(self, search: str) -> None:
        self._search, self._lowest_bound = search, float("inf")
        self.iterations: list[Iteration] = []

    def add(self, open_nodes: int, work: float, objective: float, bound: float) -> None:
        check_bound(objective, self._lowest_bound)
        self._lowest_bound = min(self._lowest_bound, bound)
        entry = Iteration(self._search, len(self.iterations), open_nodes, work, objective, bound)
        self.iterations.append(entry)
        _logger.debug("%s: node %d, %d open, work %.3g, best %.12g, bound %.12g", *entry)


def check_bound(objective: float, bound: float) -> None:
    if not objective <= bound:
        raise InternalError(f"a plan has the objective {objective:g}, above the bound {bound:g}")


class StageBound(NamedTuple):
    """What one stage of the staged search achieved, in tasks of all instances."""

    before: int
    assigned: int
    upper_bound: int  # for any choice of as many candidates in this stage
    stopped: Stopped

    @property
    def gap(self) -> float:
        """How much more the best choice might add, as a share of what this one adds."""
        return (self.upper_bound - self.assigned) / max(self.assigned - self.before, 1)


class Stages(NamedTuple):
    servers: StageBound  # with no panel at all
    panels: StageBound  # for these servers


class Option(NamedTuple):
    """The totals of another plan. What exists is neither counted nor paid for."""

    cost: float
    assigned: int
    servers: int
    panels: int


class Frontier(NamedTuple):
    """Plans for other costs, from cheap to expensive. None of them has a bound."""

    with_panels: list[Option]  # The answer is among them.
    without_panels: list[Option]
    panel_price_rise: float | None  # An estimate: panels are cost-effective up to so much more.


@dataclass(frozen=True)
class Solution:
    """Tasks are counted over all instances, and costs are in money."""

    servers: Selection  # the new ones; both searches put the most useful first
    panels: Selection
    assigned: int
    cost: float
    upper_bound: int | None = None  # No plan of these counts, or within this budget, assigns more.
    cost_bound: float | None = None  # No plan that reaches the target costs less.
    stopped: Stopped | None = None  # None for the staged search, which has no bound for the whole
    stages: Stages | None = None  # only for the staged search
    servers_only: Option | None = None  # the best that was found for the budget or the target
    frontier: Frontier | None = None
    log: tuple[Iteration, ...] = ()

    @property
    def selection(self) -> Selection:
        return (*self.servers, *self.panels)

    def verify(self, problem: CoverageProblem, question: Question) -> None:
        """Raises `InternalError` unless the plan is feasible and agrees with its numbers."""
        self._verify_plan(problem, question)
        for stage in self.stages or ():
            _verify_bound(stage.assigned, stage.upper_bound, stage.stopped)
        if self.upper_bound is not None:
            _verify_bound(self.assigned, self.upper_bound, self.stopped)
        if self.cost_bound is not None:
            _verify_bound(-self.cost, -self.cost_bound, self.stopped)

    def verify_count(self, assigned: int) -> None:
        """Compares the search's count with that of an independent assignment."""
        if assigned != self.assigned:
            raise InternalError(
                f"the search counted {self.assigned:,} tasks for its plan, "
                f"but the assignment serves {assigned:,}"
            )

    def _verify_plan(self, problem: CoverageProblem, question: Question) -> None:
        paths, new = [*problem.existing, *self.selection], list(self.selection)
        if (problem.mount[new] == NO_MOUNT).any() or len(set(problem.place[paths])) < len(paths):
            raise InternalError("the plan uses one place twice")
        if problem.servers_in(self.selection) != list(self.servers):
            raise InternalError("the plan confuses servers and panels")
        if not set(problem.network.server[paths].tolist()) <= set(paths):
            raise InternalError("the plan has a panel without its server")
        self.verify_count(problem.assigned(self.selection))
        if self.cost != (cost := problem.price_of(self.selection)):
            raise InternalError(f"the plan costs {cost:g}, but the search counted {self.cost:g}")
        if question.counts is not None:
            servers, panels = question.counts
            is_allowed = len(self.servers) <= servers and len(self.panels) <= panels
        elif question.budget is not None:
            is_allowed = problem.cost[new].sum() <= whole_units(question.budget, problem.cost_unit)
        else:
            is_allowed = self.assigned >= (question.target or 0)
        if not is_allowed:
            raise InternalError(f"the plan does not satisfy {question}")


def _verify_bound(objective: float, bound: float, stopped: Stopped | None) -> None:
    check_bound(objective, bound)
    if stopped == "proven" and objective != bound:
        raise InternalError(f"a plan of {objective:g} is called optimal under the bound {bound:g}")
