"""A tender's requirements: the tasks that each covers, the verdict on a plan, and refusals."""

import difflib
import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cosim.city.area import Area
from cosim.city.coordinates import extent_text
from cosim.city.network import Network
from cosim.config.plan_keys import PlanKeys
from cosim.config.requirement_keys import LEAST_STREET_TASKS, RequirementKeys
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.planning.case import StreetCase
from cosim.planning.keys import tasks_for_share
from cosim.planning.stretches import task_streets
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.location.requirements.model import (
    NO_FAILURE,
    Conflict,
    Flows,
    OutOfReach,
    Requirement,
)
from optimizer.queueing.delivery import Demand
from optimizer.queueing.goals import Goal
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.load.problem import LoadScore
from optimizer.street.scene import Equipment

_NEAREST_NAMES = 3
_MOST_COMPARED = 5000  # names; comparing with more would be slow


class Group(NamedTuple):
    """Tasks on which a requirement must hold: all that it covers, or those of one street."""

    requirement: int  # its position in `Tender.requirements`
    street: str | None
    tasks: IntArray  # Under a load they are vehicles, whose tasks may be of any class.


class Reached(NamedTuple):
    """For each group, in its worst case."""

    share: FloatArray
    failed: IntArray  # the server, or `NO_FAILURE`


@dataclass(frozen=True)
class Tender:
    """The requirements of a scenario on the tasks of one case. A target is the last of them."""

    scenario: Scenario
    case: StreetCase
    network: Network
    demand: Demand | None  # under a load

    @cached_property
    def requirements(self) -> list[RequirementKeys]:
        keys = self.scenario.plan
        target = [] if keys.target_share is None else [RequirementKeys(share=keys.target_share)]
        return [*keys.requirements, *target]

    @cached_property
    def names(self) -> list[str]:
        """Requirements that would have the same name get their numbers too."""
        labels = [each.label for each in self.requirements]
        count = Counter(labels)
        return [
            label if each.name or count[label] == 1 else f"{label} ({number})"
            for number, (label, each) in enumerate(zip(labels, self.requirements, strict=True), 1)
        ]

    def subject(self, number: int) -> str:
        """How an error names a requirement."""
        if number == len(self.scenario.plan.requirements):
            return "plan.target_share: the target"
        return f"plan.requirements: the requirement {quoted(self.names[number], 120)}"

    @cached_property
    def _streets(self) -> tuple[list[str], IntArray]:
        return task_streets(self.network, self.case.task_xy_m)

    @cached_property
    def _types(self) -> Any:
        """Shape (2, tasks): each vehicle's type, and the type that it was declared with."""
        frames = self.case.covered
        own = [kind for frame in frames for kind in frame.types]
        return np.array([own, [kind for frame in frames for kind in frame.declared_types()]], str)

    @cached_property
    def _time_s(self) -> FloatArray:
        times_s = np.array([frame.time_s for frame in self.case.covered], float).round(6)
        return times_s[self.case.scene.instances.vehicle_instance]

    def _classes(self, keys: RequirementKeys) -> BoolArray:
        """Over `task.kinds`."""
        task = self.scenario.task
        names = [*(each.name for each in task.classes), None][: len(task.kinds)]
        return np.array([keys.classes is None or name in keys.classes for name in names])

    def _weight(self, keys: RequirementKeys) -> FloatArray:
        """The part of each vehicle's tasks that is of the requirement's classes."""
        if self.demand is None:
            return self._classes(keys)[self.case.tasks.class_number].astype(float)
        return np.asarray(self.demand.mix @ self._classes(keys))[self.demand.vehicle_kind]

    def _filters(self, number: int) -> dict[str, BoolArray]:
        """The tasks that pass each of the requirement's filters, by its key."""
        keys = self.requirements[number]
        passes: dict[str, Any] = {}
        if keys.vehicle_types is not None:
            passes["vehicle_types"] = np.isin(self._types, keys.vehicle_types).any(axis=0)
        if keys.classes is not None:
            passes["classes"] = self._weight(keys) > 0
        if keys.streets is not None:
            (names, street), wanted = self._streets, set(map(_plain, keys.streets))
            passes["streets"] = np.array([_plain(name) in wanted for name in names])[street]
        if keys.area is not None:
            area = Area.of(keys.area, f"{self.subject(number)}: area")
            passes["area"] = area.covers(self.case.task_xy_m)
        if keys.time_s is not None:
            passes["time_s"] = (keys.time_s[0] <= self._time_s) & (self._time_s <= keys.time_s[1])
        return passes

    @cached_property
    def _covered(self) -> list[IntArray]:
        everyone = np.ones(self.case.scene.task_count, bool)
        return [
            np.flatnonzero(np.logical_and.reduce([everyone, *self._filters(number).values()]))
            for number in range(len(self.requirements))
        ]

    @cached_property
    def groups(self) -> list[Group]:
        groups = []
        for number, (keys, tasks) in enumerate(zip(self.requirements, self._covered, strict=True)):
            if not keys.each_street:
                groups += [Group(number, None, tasks)] if len(tasks) else []
                continue
            names, street = self._streets[0], self._streets[1][tasks]
            counts = np.bincount(street, self._weight(keys)[tasks], len(names)).round(6)
            judged = np.flatnonzero(counts >= LEAST_STREET_TASKS).tolist()
            groups += [Group(number, names[at], tasks[street == at]) for at in judged if names[at]]
        return groups

    def check(self) -> None:
        """Refuses unknown names, and a requirement that covers no task."""
        judged = {group.requirement for group in self.groups}
        for number, keys in enumerate(self.requirements):
            if keys.vehicle_types is not None:
                frames = self.case.everyone
                known = {kind for each in frames for kind in (*each.types, *each.declared_types())}
                self._check_names(number, "vehicle type", keys.vehicle_types, known, "the traffic")
            if keys.classes is not None:
                known = {each.name for each in self.scenario.task.classes}
                self._check_names(number, "class", keys.classes, known, "task.classes")
            if keys.streets is not None:
                spelt = {_plain(name): name for name in self.network.names or ()}
                streets = [spelt.get(_plain(name), name) for name in keys.streets]
                self._check_names(number, "street", streets, spelt.values(), "the network")
            if number not in judged:
                raise InputError(
                    f"{self.subject(number)} covers no task: {self._why_empty(number)}"
                )

    def warnings(self) -> list[str]:
        """About the streets that a requirement names for `each_street`, but does not judge."""
        found = []
        for number, keys in enumerate(self.requirements):
            own = {_plain(each.street or "") for each in self.groups if each.requirement == number}
            left = [name for name in keys.streets or () if _plain(name) not in own]
            if keys.each_street and left:
                found.append(
                    f"{self.subject(number)} is not judged on {quoted(left, 200)}, as a street "
                    f"needs {LEAST_STREET_TASKS} of its tasks for that; raise sampling.instances"
                )
        return found

    def _check_names(
        self, number: int, noun: str, names: Sequence[str], known: Iterable[str], source: str
    ) -> None:
        known = set(known) - {""}
        by_plain = {_plain(name): name for name in sorted(known)}
        for name in (name for name in names if name not in known):
            compared = list(by_plain)[:_MOST_COMPARED]
            nearest = difflib.get_close_matches(_plain(name)[:200], compared, _NEAREST_NAMES, 0)
            hint = f"the nearest in {source}: {', '.join(quoted(by_plain[n]) for n in nearest)}"
            raise InputError(
                f"{self.subject(number)} names the unknown {noun} {quoted(name)}; "
                f"{hint if nearest else f'{source} has no {noun} names'}"
            )

    def _why_empty(self, number: int) -> str:
        if len(self._covered[number]):
            if not any(self._streets[0]):
                return "each_street needs named streets, and the network has no street names"
            return (
                f"no named street has {LEAST_STREET_TASKS} of its tasks, which each_street needs; "
                "raise sampling.instances"
            )
        passes, time_s = self._filters(number), self._time_s
        causes = {
            "vehicle_types": "no vehicle of these types has one; see traffic.vehicle_types and "
            "plan.area",
            "classes": "no vehicle has a task of these classes",
            "streets": "no vehicle is on these streets at the sampled times",
            "area": f"none is in its area; the tasks are at {extent_text(self.case.task_xy_m)}",
            "time_s": f"no snapshot is in its time_s; they are from {time_s.min():g} to "
            f"{time_s.max():g} s, so see the sampling keys",
        }
        together = f"no task passes its {' and '.join(passes)} together"
        return next((causes[key] for key, own in passes.items() if not own.any()), together)

    @cached_property
    def for_coverage(self) -> list[Requirement]:
        """One for each group."""
        return [
            Requirement(group.tasks, tasks_for_share(keys.share, len(group.tasks)), keys.failures)
            for group in self.groups
            for keys in [self.requirements[group.requirement]]
        ]

    @cached_property
    def goals(self) -> list[Goal]:
        """One for each group, under a load."""
        goals = []
        for group in self.groups:
            keys, vehicles = self.requirements[group.requirement], self.case.scene.task_count
            own = np.bincount(group.tasks, minlength=vehicles) > 0
            goals.append(Goal(own, self._classes(keys), keys.share, bool(keys.failures)))
        return goals

    def assigned_by(
        self, equipment: Equipment, store: CandidateStore, assigned: int | None = None
    ) -> Reached:
        """The store is that of this case. If `assigned` is known, a target needs no flow."""
        if not self.groups or (assigned is not None and not self.scenario.plan.requirements):
            share = (assigned or 0) / max(self.case.scene.task_count, 1)
            return Reached(np.full(len(self.groups), share), np.full(len(self.groups), NO_FAILURE))
        served, failed = Flows(store.fixed_problem(equipment), self.for_coverage).reached(())
        return Reached(served / [len(group.tasks) for group in self.groups], failed)

    def delivered_by(self, load: LoadScore) -> Reached:
        shares, _, failed = load.reached(self.goals)
        return Reached(shares, failed)

    def worst_group(self, number: int, reached: Reached) -> int | None:
        own = [at for at, group in enumerate(self.groups) if group.requirement == number]
        return min(own, key=reached.share.__getitem__, default=None)

    def verdicts(self, reached: Reached) -> list[dict[str, Any]]:
        """The result's `requirements`. On unseen traffic, one may have no task and no share."""
        verdicts = []
        for number, keys in enumerate(self.requirements):
            share = street = server = None
            if (at := self.worst_group(number, reached)) is not None:
                share, street = float(reached.share[at]), self.groups[at].street
                server = None if reached.failed[at] == NO_FAILURE else int(reached.failed[at])
            verdicts.append(
                {
                    "name": self.names[number],
                    "tasks": round(float(self._weight(keys)[self._covered[number]].sum())),
                    "share": keys.share,
                    "reached": share,
                    "met": share is None or share >= keys.share,
                    "worst_street": street,
                    "worst_server": server,
                }
            )
        return verdicts

    def asks(self, group: int) -> str:
        """The opening of a refusal."""
        number, street, _ = self.groups[group]
        keys = self.requirements[number]
        where = "" if street is None else f" on {quoted(street)}"
        failure = " after any one failure" * keys.failures
        return f"{self.subject(number)} ({100 * keys.share:.10g}%{where}{failure})"


def _plain(name: str) -> str:
    """A street's name is the same in any letter case and any Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def percent_down(share: float) -> str:
    """Rounded down, so that it can be given back as a requirement."""
    return f"{math.floor(round(1000 * share, 6)) / 10:g}%"


def out_of_reach(tender: Tender, error: OutOfReach) -> InputError:
    """It says "cannot" only where the bound proves that."""
    group, reached, upper_bound = error.requirement, error.reached, error.upper_bound
    keys, (tasks, needed, _) = tender.scenario.plan, tender.for_coverage[group]
    most = f"{percent_down(reached / len(tasks))} ({reached:,} of {len(tasks):,} tasks)"
    found = (
        f"the most that a plan was found to reach is {most}, and none on these mounts serves more "
        f"than {upper_bound:,} of them"
    )
    if reached == upper_bound:
        found = f"the most that any plan on these mounts reaches is {most}"
    verdict = "cannot be met" if upper_bound < needed else _NOT_PROVEN
    return InputError(f"{tender.asks(group)} {verdict}; {found}, so {_advice(keys)}")


def conflict(tender: Tender, error: Conflict) -> InputError:
    group, reached = error.requirement, error.reached
    verdict = "cannot be met" if error.is_proven else _NOT_PROVEN
    share = percent_down(reached / len(tender.groups[group].tasks))
    return InputError(
        f"{tender.asks(group)} can be met alone, but together with the others it {verdict}; the "
        f"best plan that was found reaches {share}, so {_advice(tender.scenario.plan)}"
    )


def over_budget(keys: PlanKeys, cost: float, cost_bound: float) -> InputError:
    budget = keys.budget or 0
    verdict = "cannot be met" if cost_bound > budget else "were not met"
    bound = "none costs less" + ("" if cost_bound >= cost else f" than {cost_bound:,.12g}")
    return InputError(
        f"plan.budget: the requirements {verdict} for {budget:,.12g}; a plan that costs "
        f"{cost:,.12g} meets them, and {bound}, so raise the budget or lower the requirements"
    )


_NOT_PROVEN = "was not met, although the search could not prove that it is impossible"


def _advice(keys: PlanKeys) -> str:
    capacity = "" if keys.server_capacity is None else " or plan.server_capacity"
    return f"lower its share, or offer more mounts{capacity}"
