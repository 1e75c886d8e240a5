"""Makes a plan: chooses servers and panels, in stages or together, and assigns the tasks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, SupportsInt

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.planning.case import StreetCase, prepare_case
from cosim.planning.city import City
from cosim.planning.keys import (
    as_input_errors,
    existing_of,
    offer_of,
    question_of,
)
from cosim.planning.load import LOSS_WORDS, as_score, load_fields, load_problem
from cosim.planning.prices import buys_nothing, warn_of_mixed_currencies
from cosim.planning.requirements import Tender, conflict, out_of_reach, over_budget, percent_down
from cosim.planning.service import Service
from cosim.shares import percent
from cosim.signals import INTERRUPTED_WARNING
from cosim.traffic.snapshot import Traffic
from optimizer.arrays import IntArray
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.problem import Question
from optimizer.location.requirements.model import Conflict, OutOfReach, OverBudget
from optimizer.location.solution import InternalError, Unreachable
from optimizer.queueing.delivery import MOST_HALF_WIDTH
from optimizer.queueing.goals import MARGIN_HALF_WIDTHS
from optimizer.stopping import Deadline
from optimizer.street.assignment import Score, count_assigned, score
from optimizer.street.candidates.offer import NothingAffordable, free_mounts
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.choice import Choice, choose
from optimizer.street.load.problem import LoadChoice, LoadProblem, LoadQuestion, LoadScore
from optimizer.street.scene import Equipment, Mounts, Panels, Scene

_START_GAP = 0.01  # of the coverage plan from which a search under a load starts
_REMEDIES = {
    "weak_link": "offer more mounts",
    "waiting": "raise radio.bandwidth_mhz",
    "interference": "raise radio.channels",
    "processors": "raise plan.server_capacity",
}


@dataclass(frozen=True)
class Plan:
    """What was chosen, what it serves, and all that it was made from."""

    scenario: Scenario  # with its seed, sampling and vehicle sizes resolved
    city: City
    traffic: Traffic
    case: StreetCase
    choice: Choice | LoadChoice
    score: Score  # under a load: each vehicle's path, and the delivered share of its tasks
    tender: Tender
    verdicts: list[dict[str, Any]]  # on the tender's requirements
    load: LoadScore | None = None  # None for a coverage plan
    load_problem: LoadProblem | None = None

    @property
    def scored_scene(self) -> Scene:
        """Under a load, its vehicles stand still."""
        return self.case.scene if self.load_problem is None else self.load_problem.scene

    @property
    def equipment(self) -> Equipment:
        return self.choice.equipment

    @property
    def servers_alone(self) -> Equipment:
        return Equipment(self.equipment.server_m, Panels.none(), self.equipment.capacity)

    @cached_property
    def service(self) -> Service:
        return Service(
            self.case.scene, self.equipment, self.score, self.load.delivered if self.load else None
        )

    @cached_property
    def panel_tasks(self) -> list[IntArray]:
        """The tasks that each panel carries."""
        panels = range(len(self.equipment.panels))
        return [np.flatnonzero(self.score.panel == panel) for panel in panels]


def make_plan(scenario: Scenario, city: City, traffic: Traffic, observer: Observer) -> Plan:
    scenario, case = prepare_case(scenario, city, traffic, observer)
    return plan_case(scenario, city, traffic, case, observer)


def store_of(scenario: Scenario, city: City, case: StreetCase) -> CandidateStore:
    return CandidateStore(case.scene, offer_of(scenario, city.candidate_mounts, city.mounts.price))


def plan_case(
    scenario: Scenario,
    city: City,
    traffic: Traffic,
    case: StreetCase,
    observer: Observer,
    store: CandidateStore | None = None,
    problem: LoadProblem | None = None,
    workers: Workers = THREADS,
) -> Plan:
    """Answers the question of the scenario's `plan` keys, on a case that is prepared already.

    The `store` of that case, and its `problem` under a load, keep what they find from one question
    to the next.
    """
    warn_of_mixed_currencies(scenario.plan, city.mounts, observer)
    store = store or store_of(scenario, city, case)
    with as_input_errors():
        problem = problem or load_problem(scenario, case, store.offer)
        tender = Tender(scenario, case, city.network, problem.demand if problem else None)
        tender.check()
        for warning in tender.warnings():
            observer.warn(warning)
        inputs = scenario, city, traffic, case
        if problem:
            chosen, load = _choose_under_load(tender, store, problem, observer, workers)
            verdicts = tender.verdicts(tender.delivered_by(load))
            plan = Plan(*inputs, chosen, as_score(load), tender, verdicts, load, problem)
            _warn_of_answer(plan, observer, workers.was_interrupted)
            return plan
        choice = _choose(tender, store, observer, workers)
        observer.progress("Assigning tasks")
        scored = score(case.scene, choice.equipment, scenario.search.solver)
        verdicts = tender.verdicts(tender.assigned_by(choice.equipment, store, scored.assigned))
    if case.path_loss is not None and scored.assigned != choice.solution.assigned:
        raise InputError(
            f"the plan served {choice.solution.assigned:,} tasks in the search, but "
            f"{scored.assigned:,} when it was scored; path_loss must always return the same values "
            "for the same leg, so give random variation as the standard deviation"
        )
    choice.solution.verify_count(scored.assigned)
    if scenario.plan.by_price and not all(verdict["met"] for verdict in verdicts):
        raise InternalError("the plan misses a requirement when it is scored")
    plan = Plan(*inputs, choice, scored, tender, verdicts)
    _warn_of_answer(plan, observer, workers.was_interrupted)
    return plan


def _choose(tender: Tender, store: CandidateStore, observer: Observer, workers: Workers) -> Choice:
    scenario, case, keys = tender.scenario, tender.case, tender.scenario.plan
    question = question_of(scenario, case.scene.task_count)
    requirements = tender.for_coverage if keys.requirements and keys.by_price else []
    deadline = Deadline.after(keys.time_limit_s)
    try:
        return choose(
            store,
            question,
            deadline,
            observer.progress,
            joint=keys.is_joint,
            requirements=requirements,
            workers=workers,
        )
    except NothingAffordable as error:
        raise buys_nothing(keys, error.cheapest) from None
    except Unreachable as error:
        raise _out_of_reach(scenario, case, question.target or 0, error) from None
    except OutOfReach as error:
        if not store.joint_problem().reachable:
            cause = _why_no_link(scenario, case)
            raise InputError(f"{tender.asks(error.requirement)} cannot be met: {cause}") from None
        raise out_of_reach(tender, error) from None
    except Conflict as error:
        raise conflict(tender, error) from None
    except OverBudget as error:
        raise over_budget(keys, error.cost, error.cost_bound) from None


def _choose_under_load(
    tender: Tender,
    store: CandidateStore,
    problem: LoadProblem,
    observer: Observer,
    workers: Workers,
) -> tuple[LoadChoice, LoadScore]:
    keys, goals = tender.scenario.plan, tender.goals
    question = LoadQuestion(
        None if keys.by_price else (keys.servers, keys.panels), keys.budget, goals
    )
    deadline = Deadline.after(keys.time_limit_s)

    def coverage_plan(servers: int, panels: int) -> Choice:
        asked = Question(counts=(servers, panels), gap=_START_GAP)
        return choose(store, asked, deadline.part(0.2), observer.progress)

    try:
        choice = problem.choose(question, coverage_plan, deadline, observer.progress, workers)
    except NothingAffordable as error:
        raise buys_nothing(keys, error.cheapest) from None
    observer.progress("Simulating the plan on new random draws")
    load = problem.score(choice.equipment, choice.channel, goals)
    if not choice.meets_goals:
        raise _not_delivered(tender, choice, load, workers.was_interrupted)
    if keys.budget is not None and choice.is_over_budget:
        raise over_budget(keys, choice.cost, choice.cost_bound or 0)
    share, half_width = load.delivery.share, load.delivery.half_width_95
    # The bound holds for the expected share, and the simulated one scatters around that.
    if choice.share_bound is not None and share - 3 * half_width - 1e-4 > choice.share_bound:
        raise InternalError(f"a plan delivers {share:g}, above the bound {choice.share_bound:g}")
    return choice, load


def _not_delivered(
    tender: Tender, choice: LoadChoice, load: LoadScore, was_interrupted: bool
) -> InputError:
    """It names a goal that the bound rules out, or else the one that is missed the most."""
    keys, fields = tender.scenario.plan, load_fields(load)
    share, half_width, _ = load.reached(tender.goals)
    lacking = [goal.share for goal in tender.goals] - (share - MARGIN_HALF_WIDTHS * half_width)
    worst = int(lacking.argmax()) if choice.impossible_goal is None else choice.impossible_goal
    asked = tender.asks(worst)
    if not keys.requirements:
        asked = f"plan.target_share: {100 * (keys.target_share or 0):.10g}% of the tasks"
    opening = f"{asked}, at {keys.task_rate_per_s:g} a second from each vehicle,"
    found = (
        f"the best plan that was found delivers {percent(share[worst])} with "
        f"{choice.equipment.server_count} servers and {len(choice.equipment.panels)} panels"
    )
    if choice.stopped == "time" and choice.impossible_goal is None:
        if was_interrupted or keys.time_limit_s is None:
            return InputError(f"{opening} was not reached before Ctrl-C ended the search; {found}")
        return InputError(
            f"{opening} was not reached within plan.time_limit_s ({keys.time_limit_s:g} s); "
            f"{found}, so raise the time limit or remove it"
        )
    verdict = "was not reached" if choice.impossible_goal is None else "cannot be reached"
    lost: dict[str, int] = fields["lost"]
    worst_cause = max(lost, key=lost.__getitem__)
    cause, remedy = LOSS_WORDS[worst_cause], _REMEDIES[worst_cause]
    # With the margin that a goal needs, so that it can be given back as one.
    safe = percent_down(max(0.0, share[worst] - 2 * MARGIN_HALF_WIDTHS * half_width[worst]))
    return InputError(
        f"{opening} {verdict}; {found}, and loses the most to {cause}. Lower "
        f"{'its share' if keys.requirements else 'the target'} to {safe}, or {remedy}"
    )


def _out_of_reach(
    scenario: Scenario, case: StreetCase, needed: int, error: Unreachable
) -> InputError:
    """The mounts are named as the cause only if the bound proves that."""
    tasks, target = case.scene.task_count, scenario.plan.target_share or 0
    opening = f"plan.target_share: {100 * target:.10g}% of the tasks"
    if not error.upper_bound:
        return InputError(f"{opening} cannot be reached, nor any: {_why_no_link(scenario, case)}")
    most = f"{error.assigned:,} of {tasks:,} tasks"
    enough = f"{1000 * error.assigned // tasks / 10:g}%"  # down, so that it can be given back
    advice = "lower the target, or offer more mounts"
    if scenario.plan.server_capacity is not None:
        advice += " or plan.server_capacity"
    if error.upper_bound == error.assigned:
        return InputError(
            f"{opening} cannot be reached; the most that any plan on these mounts serves is "
            f"{enough} ({most}), so {advice}"
        )
    found = (
        f"the most that a plan was found to serve is {enough} ({most}), "
        f"and none on these mounts serves more than {error.upper_bound:,}"
    )
    if error.upper_bound < needed:
        return InputError(f"{opening} cannot be reached; {found}, so {advice}")
    if error.stopped == "time":
        return InputError(
            f"{opening} was not reached within plan.time_limit_s "
            f"({scenario.plan.time_limit_s:g} s); {found}, so raise the time limit or remove it"
        )
    return InputError(
        f"{opening} was not reached, although the search could not prove that it is impossible; "
        f"{found}, so {advice}"
    )


def _warn_of_answer(plan: Plan, observer: Observer, was_interrupted: bool) -> None:
    scenario, choice, score = plan.scenario, plan.choice, plan.score
    if not scenario.plan.by_price:
        _warn_of_left_out(scenario, plan.city.candidate_mounts, choice, observer)
    stopped = choice.solution.stopped if isinstance(choice, Choice) else choice.stopped
    stops = {"servers and panels": stopped}
    if isinstance(choice, Choice) and (stages := choice.solution.stages):
        stops = {"servers": stages.servers.stopped, "panels": stages.panels.stopped}
    if was_interrupted:
        stops = {}
        observer.warn(INTERRUPTED_WARNING)
    for nouns in (nouns for nouns, stopped in stops.items() if stopped == "time"):
        observer.warn(
            f"plan.time_limit_s stopped the choice of {nouns}, so another machine may give "
            "another plan; the bound still holds"
        )
    if in_tunnel := int(plan.case.in_tunnel.sum()):
        observer.warn(
            f"{in_tunnel:,} of the tasks ({percent(plan.case.in_tunnel.mean())}) are of vehicles "
            "in tunnels, which no server or panel above the ground reaches; they count as unserved"
        )
    if not score.assigned:
        observer.warn(f"no task can be served: {_why_no_link(scenario, plan.case)}")
    if plan.load and (half_width := plan.load.delivery.half_width_95) > MOST_HALF_WIDTH:
        observer.warn(
            f"the delivered share is only known to ±{100 * half_width:.2f} points, because a "
            "longer simulation would pass the limit on tasks"
        )
    if score.fractional_solutions:
        observer.warn(
            f"{score.fractional_solutions} LP solutions were fractional and were solved again as "
            "integer programs"
        )


def _warn_of_left_out(
    scenario: Scenario, mounts: Mounts, choice: Choice | LoadChoice, observer: Observer
) -> None:
    keys, before_servers = scenario.plan, choice.equipment
    if keys.mode == "staged":
        before_servers = replace(choice.equipment, panels=existing_of(scenario).panels)
    free_for_server = mounts.takes_server[free_mounts(mounts, before_servers)].any()
    free_for_panel = len(free_mounts(mounts, choice.equipment)) > 0
    for noun, wanted, placed, has_mount in (
        ("servers", keys.servers, len(choice.server_mount), free_for_server),
        ("panels", keys.panels, len(choice.panel_mount), free_for_panel),
    ):
        if placed < wanted:
            cause = "would add nothing" if has_mount else "find no free mount"
            if has_mount and isinstance(choice, LoadChoice) and choice.stopped == "time":
                cause = "were not placed within plan.time_limit_s"
                if keys.time_limit_s is None:
                    cause = "were not placed before Ctrl-C"
            observer.warn(f"{wanted - placed} of the {wanted} {noun} {cause}, and are left out")


def _why_no_link(scenario: Scenario, case: StreetCase) -> str:
    tasks = case.tasks
    if not tasks.window_s.any():
        if scenario.task.classes:
            return "computing takes all of the deadline of each of task.classes"
        return f"computing takes {scenario.task.compute_s:g} s, which is all of task.deadline_s"
    if scenario.plan.server_capacity == 0:
        return "plan.server_capacity is 0"
    if case.in_tunnel.all():
        return "every vehicle is in a tunnel"
    if scenario.plan.task_rate_per_s is None and (tasks.completion_probability == 1).all():
        return "no link is certain, and task.completion_probability is 1"
    law = "path_loss" if scenario.plan.own_path_loss else "street"
    return f"no link is fast enough; see the task's size, task.deadline_s, radio and {law}"


def served_fields(assigned: SupportsInt, scene: Scene) -> dict[str, Any]:
    """Tasks of all instances: as a count, for each instance, and as a share of all tasks."""
    count = int(assigned)
    return {
        "assigned": count,
        "throughput": count / scene.instances.count,
        "share": count / max(1, scene.task_count),
    }


def share_fields(share: float, scene: Scene) -> dict[str, Any]:
    """As `served_fields`. Under a load, the counts are scaled to one task for each vehicle."""
    return served_fields(round(share * scene.task_count), scene) | {"share": share}


def served_by(equipment: Equipment, scene: Scene) -> dict[str, Any]:
    return served_fields(count_assigned(scene, equipment).sum(), scene)
