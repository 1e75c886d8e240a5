"""Plans that meet requirements, without a bound: greedy choice and local search.

Within a budget, the search lowers a plan's *shortfall*: the tasks that each requirement lacks,
times that requirement's weight, summed over the failures too. Plans are always scored by exact
flows. Minimum cuts of those flows tell which paths are worth trying.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, offsets
from optimizer.compiled import lean_kernel
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.joint.tuning import CALL_WORK
from optimizer.location.problem import Selection
from optimizer.location.requirements.model import Flows, Outcome
from optimizer.location.requirements.pricing import ServerPricer
from optimizer.solvers.max_flow import FlowNetwork

# Tasks that lack with all servers count twice. Then a new server lowers the shortfall, although
# its own failure is one more case.
_WITHOUT_FAILURE = 2.0
_FLOW_TRIALS = 6  # for one greedy step. The first is right unless a limit binds.
_SERVER_TRIALS = 3  # for each way of ranking the servers
_WEAKEST = 3  # Of the paths that were dropped before, only so many are tried again.
_WORTH_POLISHING = 1.3  # A trial with this multiple of the shortfall may still win.
_KEPT_PLANS = 50_000


class Plan(NamedTuple):
    selection: Selection
    cost: float
    served: IntArray  # (requirements,), with all servers
    lacking: IntArray  # (requirements,), in the worst case
    shortfall: FloatArray  # (requirements,), before the weights


class Misses(NamedTuple):
    """The cases, of one requirement and one failure each, in which a plan lacks tasks."""

    lacking: FloatArray
    weight: FloatArray
    failed: IntArray
    first_entry: IntArray  # (tasks + 1,). A task has an entry for each case that it could help.
    case: IntArray  # (entries,)
    slot: IntArray  # (entries,), a row of `is_full`
    is_full: BoolArray  # (slots, open servers + 1); the last column is for a new server


class LocalSearch:
    def __init__(self, flows: Flows, pricer: ServerPricer, work: WorkLimit) -> None:
        self.flows, self.problem, self._pricer, self.work = flows, flows.problem, pricer, work
        self.weight = 1 / np.array([max(len(each.tasks), 1) for each in flows.requirements])
        self.shortlist = np.arange(self.problem.server_count)  # the servers that moves bring in
        self.on_plan: Callable[[Plan], None] = lambda _: None  # sees each plan that is scored
        self._plans: dict[Selection, Plan] = {}
        self._loss: dict[int, float] = {}  # for a unit of cost, when each path was last dropped

    def plan(self, selection: Selection) -> Plan:
        selection = tuple(sorted(selection))
        if selection not in self._plans:
            if len(self._plans) == _KEPT_PLANS:
                self._plans.clear()
            served = np.array([each.served for each in self._outcomes(selection)])
            lacking = np.maximum(self.flows.needed - served, 0)
            shortfall = _WITHOUT_FAILURE * lacking[0] + (lacking - lacking[0]).sum(axis=0)
            cost = float(self.problem.cost[list(selection)].sum())
            self._plans[selection] = Plan(selection, cost, served[0], lacking.max(0), shortfall)
            self.on_plan(self._plans[selection])
        return self._plans[selection]

    def shortfall(self, plan: Plan) -> float:
        return float((plan.shortfall * self.weight).sum())

    def _rank(self, plan: Plan) -> tuple[float, float]:
        return self.shortfall(plan), plan.cost

    def best_of(self, *plans: Plan) -> Plan:
        """The first of equals."""
        return min(plans, key=self._rank)

    def _outcomes(self, selection: Selection) -> list[Outcome]:
        flows, before = self.flows, (self.flows.calls, self.flows.links_visited)
        found = list(flows.outcomes(selection, only_misses=True))
        self.work.done += (flows.calls - before[0]) * (CALL_WORK / 2 + 2 * len(flows.task))
        self.work.done += 2 * CALL_WORK + 4 * (flows.links_visited - before[1])
        return found

    def fitted(self, selection: Selection, budget: float, *, new_servers: bool = False) -> Plan:
        """Cut down to the budget, and then filled up until nothing lacks or nothing helps."""
        plan = self.plan(selection)
        while plan.cost > budget:
            priced = tuple(path for path in plan.selection if self.problem.cost[path] > 0)
            plan = self._weakest(plan, self.problem.panels_in(priced) or list(priced))[0]
        while plan.lacking.any() and (more := self._with_best_path(plan, budget, new_servers)):
            plan = more
        return plan

    def pruned(self, plan: Plan) -> Plan:
        """Without the paths that it does not need, of which the most expensive go first."""
        for path in sorted(plan.selection, key=lambda path: -self.problem.cost[path]):
            if path in plan.selection:
                fewer = self.plan(self.without(plan.selection, path))
                plan = fewer if (fewer.shortfall <= plan.shortfall).all() else plan
        return plan

    def polished(self, plan: Plan, budget: float) -> Plan:
        """After exchanges of one panel for others, until none helps."""
        turn = unchanged = 0
        while unchanged < len(panels := self.problem.panels_in(plan.selection)):
            if not plan.lacking.any() or self.work.is_spent():
                break
            trial = self.fitted(self.without(plan.selection, panels[turn % len(panels)]), budget)
            better = self.best_of(plan, trial)
            plan, turn, unchanged = better, turn + 1, unchanged + 1 if better is plan else 0
        return plan

    def improved(self, plan: Plan, budget: float) -> Plan:
        """After exchanges of servers (Teitz and Bart, 1968), until none helps."""
        plan, turn, unchanged = self.polished(plan, budget), 0, 0
        while unchanged <= len(servers := self.problem.servers_in(plan.selection)):
            if not plan.lacking.any() or self.work.is_spent():
                break
            old = [*servers, None][turn % (len(servers) + 1)]
            trials = [self.fitted(each, budget) for each in self._moves(plan, old, budget)]
            trial = self.best_of(*trials or [plan])
            if self.shortfall(trial) < _WORTH_POLISHING * self.shortfall(plan):
                trial = self.polished(trial, budget)
            better = self.best_of(plan, trial)
            plan, turn, unchanged = better, turn + 1, unchanged + 1 if better is plan else 0
        return plan

    def without(self, selection: Selection, path: int) -> Selection:
        """A server takes its panels with it."""
        server = self.problem.network.server
        return tuple(each for each in selection if path not in (each, server[each]))

    def _moves(self, plan: Plan, old: int | None, budget: float) -> Iterator[Selection]:
        """The plan without the old server, and that with each of a few promising others."""
        problem, rest = self.problem, plan.selection
        if old is not None:
            yield (rest := self.without(rest, old))
        money = budget - problem.cost[problem.servers_in(rest)].sum()
        servers = self._free(rest, self.shortlist[self.shortlist != old], money)
        if not len(servers):
            return
        misses = self._misses(rest)
        gain = self._gains(rest, misses, servers)
        ranked = [gain / (problem.cost[servers] + 1e-6)]
        if problem.is_new_panel.any() and gain.max() > 0:
            owner = np.repeat(np.arange(problem.task_count), np.diff(misses.first_entry))
            # A case that lacks only a few tasks gains nothing from the others.
            helping = np.bincount(misses.case, minlength=len(misses.weight))
            part = np.minimum(2 * misses.lacking / np.maximum(helping, 1), 1) ** 0.5
            weight = np.bincount(owner, (misses.weight * part)[misses.case], problem.task_count)
            priced = self._pricer.price(servers, weight / self._rate(plan, ranked[0].max()))
            self.work.done += 2 * CALL_WORK + priced.links_visited
            ranked.append(priced.value)
        best = [servers[np.argsort(-each, kind="stable")[:_SERVER_TRIALS]] for each in ranked]
        for server in np.unique(best).tolist():
            yield (*rest, server)

    def _rate(self, plan: Plan, of_server: float) -> float:
        """The shortfall that a unit of cost is worth: what the plan's weakest panel gives."""
        panels = [
            each for each in self.problem.panels_in(plan.selection) if self.problem.cost[each]
        ]
        if not panels:
            return min(of_server, 1e6)
        fewer = self._weakest(plan, panels)[0]
        rate = (self.shortfall(fewer) - self.shortfall(plan)) / (plan.cost - fewer.cost)
        return max(rate, min(of_server, 1e6) / 4)

    def _weakest(self, plan: Plan, among: list[int]) -> list[Plan]:
        """The plan without each of a few paths, by what is lost for the money that is saved."""
        known = sorted((path for path in among if path in self._loss), key=self._loss.__getitem__)
        tried = [*(path for path in among if path not in self._loss), *known[:_WEAKEST]]
        fewer = {path: self.plan(self.without(plan.selection, path)) for path in tried}
        for path, each in fewer.items():
            lost = self.shortfall(each) - self.shortfall(plan)
            # Among those that lose nothing, the one that leaves the most to spare goes first.
            lost += 1e-6 * float(((plan.served - each.served) * self.weight).sum())
            self._loss[path] = lost / max(plan.cost - each.cost, 1)
        return [fewer[path] for path in sorted(tried, key=self._loss.__getitem__)]

    def _free(self, selection: Selection, paths: IntArray, money: float) -> IntArray:
        problem, taken = self.problem, np.zeros(self.problem.place_count, bool)
        taken[problem.place[[*problem.existing, *selection]]] = True
        return paths[~taken[problem.place[paths]] & (problem.cost[paths] <= money)]

    def _with_best_path(self, plan: Plan, budget: float, new_servers: bool) -> Plan | None:
        problem, selection = self.problem, plan.selection
        paths = problem.panels_of(problem.open_servers(selection))
        if new_servers:
            paths = np.concatenate([np.arange(problem.server_count), paths])
        if not len(paths := self._free(selection, paths, budget - plan.cost)):
            return None
        self.work.deadline.has_passed()  # raises if the work is cancelled
        misses, price = self._misses(selection), problem.cost[paths] + 1e-6  # 0 ranks by gain.
        promise = self._gains(selection, misses, paths) / price
        best, most = None, 0.0
        for at in np.argsort(-promise, kind="stable")[:_FLOW_TRIALS].tolist():
            if promise[at] <= most * (1 + 1e-9):
                break
            trial = self.plan((*selection, int(paths[at])))
            if (gain := (self.shortfall(plan) - self.shortfall(trial)) / price[at]) > most:
                best, most = trial, gain
        if best is None and new_servers:
            return self._with_panel_and_server(plan, misses, budget)
        return best

    def _with_panel_and_server(self, plan: Plan, misses: Misses, budget: float) -> Plan | None:
        """For tasks that only a panel reaches, whose server adds nothing by itself."""
        problem, selection, money = self.problem, plan.selection, budget - plan.cost
        servers = self._free(selection, np.arange(problem.server_count), money)
        panels = self._free(selection, problem.panels_of(servers), money)
        cost = problem.cost[panels] + problem.cost[problem.network.server[panels]]
        promise = self._gains(selection, misses, panels) * (cost <= money) / (cost + 1e-6)
        for at in np.argsort(-promise, kind="stable")[:_FLOW_TRIALS].tolist():
            if promise[at] > 0:
                trial = self.plan(
                    (*selection, int(problem.network.server[panels[at]]), int(panels[at]))
                )
                if self.shortfall(trial) < self.shortfall(plan):
                    return trial
        return None

    def _misses(self, selection: Selection) -> Misses:
        flows, problem = self.flows, self.problem
        outcomes, servers = self._outcomes(selection), problem.open_servers(selection)
        lacking = flows.needed - np.array([each.served for each in outcomes])
        is_case = lacking > 0
        is_case[1:] &= flows.has_failure
        number, row = np.nonzero(is_case)
        # The shortfall counts a failure's lack beyond the lack with all servers.
        times = np.where(number == 0, _WITHOUT_FAILURE - is_case[1:].sum(axis=0)[row], 1.0)
        copies, slots, is_full, slot_count = [], [], [np.zeros((1, len(servers) + 1), bool)], 1
        for at, own in zip(number.tolist(), flows.set_of[row].tolist(), strict=True):
            flow, (first, last) = outcomes[at].flow, flows.first_copy[own : own + 2]
            copies.append(first + np.flatnonzero(flow.task_multiplier[first:last] == 0))
            slots.append(np.zeros(len(copies[-1]), np.int64))
            if problem.is_capacitated:
                instance = flows.copy_instance[first:last]
                full = flow.server_multiplier[instance[0] : instance[-1] + 1] > 0
                is_full.append(np.pad(full, ((0, 0), (0, 1))))
                slots[-1] += flows.copy_instance[copies[-1]] - instance[0] + slot_count
                slot_count += len(full)
        none = np.empty(0, np.int64)
        task = flows.task[np.concatenate([none, *copies])]
        case = np.repeat(np.arange(len(copies)), [len(each) for each in copies])
        order = np.argsort(task, kind="stable")
        self.work.done += (3 + len(copies) / 4) * CALL_WORK + 30 * len(task)
        return Misses(
            lacking[number, row].astype(float),
            self.weight[row] * times,
            np.array([each.failed for each in outcomes], np.int64)[number],
            offsets(np.bincount(task, minlength=problem.task_count)),
            case[order],
            np.concatenate([none, *slots])[order],
            np.concatenate(is_full),
        )

    def _gains(self, selection: Selection, misses: Misses, paths: IntArray) -> FloatArray:
        """An estimate of how far each path would lower the shortfall."""
        problem, servers = self.problem, self.problem.open_servers(selection)
        column = np.full(problem.server_count, len(servers))
        column[servers] = np.arange(len(servers))
        gain, counts = np.empty(len(paths)), np.zeros((4, len(misses.weight)), np.int64)
        self.work.done += CALL_WORK + estimate_gains(
            problem.network, problem.task_instance, misses, column, paths, counts, gain
        )
        return gain


@lean_kernel
def estimate_gains(
    network: FlowNetwork,
    task_instance: IndexArray,
    misses: Misses,
    column: IntArray,
    paths: IntArray,
    counts: IntArray,
    gain: FloatArray,
) -> int:
    """Counts each path's tasks that are open in a case, within its limit. Returns the work."""
    total, in_instance, last_instance, touched = counts[0], counts[1], counts[2], counts[3]
    first_entry, work = misses.first_entry, 0
    for at in range(len(paths)):
        path, cases = paths[at], 0
        server = network.server[path]
        limit = min(network.limit[path], network.server_limit[server])
        first, last = np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])
        for link in range(first, last):
            task = network.link_task[link]
            for entry in range(first_entry[task], first_entry[task + 1]):
                case = misses.case[entry]
                work += 4
                if (
                    misses.failed[case] == server
                    or misses.is_full[misses.slot[entry], column[server]]
                ):
                    continue
                if not total[case] or last_instance[case] != task_instance[task]:
                    in_instance[case], last_instance[case] = 0, task_instance[task]
                if in_instance[case] < limit:
                    if not total[case]:
                        touched[cases] = case
                        cases += 1
                    total[case] += 1
                    in_instance[case] += 1
        gain[at] = 0.0
        for case in touched[:cases]:
            gain[at] += misses.weight[case] * min(total[case], misses.lacking[case])
            total[case] = 0
        work += 2 * int(np.int64(last - first))
    return work
