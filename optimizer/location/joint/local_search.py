"""Good joint plans without a bound: greedy adding by gain per cost, and local search.

A move drops, adds or exchanges a server (Teitz and Bart's interchange, 1968). Servers are ranked
by what they add with their best panels, so a server with few direct links can still be chosen.
"""

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.location.joint import tuning
from optimizer.location.joint.goal import Goal, Plan, WorkLimit
from optimizer.location.joint.greedy_pricing import BANNED, FREE, Pricer, Terms
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import Flow
from optimizer.stopping import raise_if_cancelled


class LocalSearch:
    def __init__(self, problem: CoverageProblem, goal: Goal, work: WorkLimit) -> None:
        self.problem, self.goal, self.work = problem, goal, work
        self.pricer = Pricer(problem, goal.cost, work)
        self.shortlist = np.arange(problem.server_count)  # the servers that a move may bring in
        self._spending_limit = goal.budget
        self._assigned: dict[Selection, int] = {}
        self._loss_per_cost: dict[int, float] = {}  # tasks per cost, when each was last removed
        self._after_swaps: dict[Selection, Plan] = {}
        self._local_optima: set[Selection] = set()
        self._status = np.full(len(goal.cost), FREE, dtype=np.int8)
        self._status[list(problem.existing)] = BANNED

    def evaluate(self, selection: Selection) -> Plan:
        selection = tuple(sorted(selection))
        if selection not in self._assigned:
            self._flow(selection)
        found = Plan(selection, self._assigned[selection], self.goal.cost_of(selection))
        if self.goal.is_met(found.assigned):
            self._spending_limit = min(self._spending_limit, found.cost * tuning.MAX_FILLING_COST)
        return found

    def places_of(self, selection: Selection) -> BoolArray:
        taken = np.zeros(self.problem.place_count, dtype=bool)
        taken[self.problem.place[[*self.problem.existing, *selection]]] = True
        return taken

    def best_of(self, *solutions: Plan) -> Plan:
        """In a tie, the first one wins."""
        return max(solutions, key=self.goal.rank)

    def repaired(self, selection: Selection, new_servers: bool = False) -> Plan:
        """Removes paths until the budget holds, adds greedily, and removes what a target spares."""
        goal = self.goal
        while goal.cost_of(selection) > goal.budget:
            dropped = self._first_to_drop(self.evaluate(selection))
            assert dropped is not None
            selection = self._without(selection, dropped)
        found = self._filled(selection, new_servers)
        while goal.is_met(found.assigned) and not self.work.is_late:
            fewer = [
                self.evaluate(self._without(found.selection, path))
                for path in self._least_useful(found, self.problem.panels_in(found.selection))
            ]
            if (best := self.best_of(found, *fewer)) is found:
                break
            found = best
        return found

    def rounded(self, server_y: FloatArray, count: int, fixed: Selection = ()) -> Selection:
        """Up to `count` new servers: the `fixed` ones, and others by their y in the LP.

        The LP spreads one server over neighbouring mounts, so the y of similar servers are summed.
        """
        place, taken, selection = self.problem.place, self.places_of(fixed), list(fixed)
        servers = np.flatnonzero((server_y > 0) & ~taken[place[: len(server_y)]])
        similar = np.array([self.similarity(server, servers) for server in servers.tolist()])
        y = server_y[servers]
        while len(selection) < count and (is_free := ~taken[place[servers]]).any():
            if self.work.is_late:
                break
            best = int(np.where(is_free, (similar * y).sum(axis=1) + y, -1).argmax())
            selection.append(int(servers[best]))
            taken[place[servers[best]]] = True
            y = y * (1 - similar[best])
        return tuple(sorted(selection))

    def with_panels(self, servers: Selection, panel_y: FloatArray, money: float) -> Selection:
        """Adds the panels with y > 0.5, unless the plan then costs far more than the money.

        In that case the LP is far from converged, and removing them one by one would be slow.
        """
        problem, taken, selection = self.problem, self.places_of(servers), list(servers)
        panels = problem.panels_of(problem.open_servers(servers))
        for panel in panels[panel_y[panels] > 0.5].tolist():
            if not taken[problem.place[panel]]:
                selection.append(panel)
                taken[problem.place[panel]] = True
        found = tuple(sorted(selection))
        return found if self.goal.cost_of(found) <= tuning.MAX_ROUNDED_COST * money else servers

    def similarity(self, server: int, others: IntArray) -> FloatArray:
        """Jaccard's index of the tasks that they reach directly."""
        problem, first_link = self.problem, self.problem.network.first_link
        both = problem.shared_tasks(server, others)
        size = first_link[others + 1] - first_link[others]
        self.work.done += tuning.CALL_WORK + int(size.sum())
        either = size + len(problem.tasks_of(server)) - both
        return np.where(others == server, 1.0, both / (either + 1))

    def with_panel_swaps(self, start: Plan) -> Plan:
        """Exchanges one panel for others, until no exchange improves the plan."""
        if start.selection not in self._after_swaps:
            best, turn, unchanged = start, 0, 0
            while unchanged < len(panels := self.problem.panels_in(best.selection)):
                if self.work.is_spent():
                    return best
                trial = self.repaired(self._without(best.selection, panels[turn % len(panels)]))
                better = self.best_of(best, trial)
                best, turn, unchanged = better, turn + 1, unchanged + 1 if better is best else 0
            self._after_swaps[start.selection] = self._after_swaps[best.selection] = best
        return self._after_swaps[start.selection]

    def improved(self, start: Plan) -> Plan:
        """Removes, adds or exchanges one server, until no such move improves the plan."""
        best, turn, unchanged = self.with_panel_swaps(start), 0, 0
        while unchanged <= len(servers := self.problem.servers_in(best.selection)):
            if best.selection in self._local_optima or self.work.is_spent():
                return best
            old = [*servers, None][turn % (len(servers) + 1)]
            better = self._moved(best, old)
            best, turn, unchanged = better, turn + 1, unchanged + 1 if better is best else 0
        self._local_optima.add(best.selection)
        return best

    def is_close(self, trial: Plan, best: Plan) -> bool:
        """Whether local search may close its distance to the best plan, at equal cost."""
        extra_cost = trial.cost - best.cost if self.goal.target is not None else 0.0
        budget_dual = self.marginal_gain(best) if extra_cost else 0.0
        return trial.assigned - budget_dual * extra_cost >= best.assigned * (
            1 - tuning.SWAP_SHORTFALL
        )

    def without_idle(self, found: Plan) -> Plan:
        """Removes the paths that add no task to the others."""
        for path in found.selection[::-1]:
            fewer = self.evaluate(self._without(found.selection, path))
            found = fewer if fewer.assigned == found.assigned else found
        return found

    def buying_order(self, selection: Selection) -> tuple[Selection, Selection]:
        """Its servers, and then its panels: each adds most to those before it."""
        servers = self._by_usefulness((), self.problem.servers_in(selection))
        return servers, self._by_usefulness(servers, self.problem.panels_in(selection))

    def _by_usefulness(self, before: Selection, paths: list[int]) -> Selection:
        ordered: Selection = ()
        gain = dict.fromkeys(paths, np.inf)
        while gain:
            base, fresh = self.evaluate((*before, *ordered)).assigned, set()
            while (path := max(gain, key=gain.__getitem__)) not in fresh:
                gain[path] = self.evaluate((*before, *ordered, path)).assigned - base
                fresh.add(path)
            ordered = (*ordered, path)
            del gain[path]
        return ordered

    def _flow(self, selection: Selection) -> Flow:
        raise_if_cancelled()
        flow, first_link = self.problem.flow(selection), self.problem.network.first_link
        paths = np.array([*self.problem.existing, *selection], dtype=np.int64)
        links = int((first_link[paths + 1] - first_link[paths]).sum())
        self.work.done += 2 * tuning.CALL_WORK + 8 * links + 2 * self.problem.task_count
        self._assigned[tuple(sorted(selection))] = self.problem.settled + int(flow.assigned.sum())
        return flow

    def _without(self, selection: Selection, path: int) -> Selection:
        """Removing a server removes its panels too."""
        servers = self.problem.network.server[list(selection)].tolist()
        pairs = zip(selection, servers, strict=True)
        return tuple(each for each, server in pairs if path not in (each, server))

    def _least_useful(self, whole: Plan, among: list[int]) -> list[int]:
        """A few paths whose removal loses the fewest tasks per cost saved, the lowest first."""
        known = sorted(
            (path for path in among if path in self._loss_per_cost),
            key=self._loss_per_cost.__getitem__,
        )
        tried = [
            *(path for path in among if path not in self._loss_per_cost),
            *known[: tuning.RETRIED_REMOVALS],
        ]
        for path in tried:
            fewer = self.evaluate(self._without(whole.selection, path))
            self._loss_per_cost[path] = (whole.assigned - fewer.assigned) / max(
                whole.cost - fewer.cost, 1
            )
        return sorted(tried, key=self._loss_per_cost.__getitem__)

    def _first_to_drop(self, whole: Plan) -> int | None:
        """A panel that costs something, or else a server."""
        priced = [path for path in whole.selection if self.goal.cost[path] > 0]
        among = self.problem.panels_in(tuple(priced)) or priced
        return self._least_useful(whole, among)[0] if among else None

    def marginal_gain(self, found: Plan) -> float:
        """The tasks per unit of cost of its least useful path. This estimates π."""
        path = self._first_to_drop(found)
        return 0.0 if path is None else self._loss_per_cost[path]

    def gains(self, selection: Selection, flow: Flow, paths: IntArray) -> FloatArray:
        """An upper bound on what each path adds, from the minimum cut of the selection's flow."""
        problem, weight = self.problem, 1 - flow.task_multiplier
        if not problem.is_capacitated:
            return self.pricer.gains(paths, weight)
        gain, server = np.empty(len(paths)), problem.network.server[paths]
        is_server = paths < problem.server_count
        gain[is_server] = self.pricer.gains(paths[is_server], weight)
        servers = problem.open_servers(selection)
        for column in np.flatnonzero(np.isin(servers, server)):
            has_room = flow.server_multiplier[:, column][problem.task_instance] == 0
            own = server == servers[column]
            gain[own] = self.pricer.gains(paths[own], weight * has_room)
        return gain

    def _filled(self, selection: Selection, new_servers: bool) -> Plan:
        """Lazy greedy adding: gains only decrease, so an old gain is an upper bound."""
        problem, goal = self.problem, self.goal
        paths = problem.panels_of(problem.open_servers(selection))
        if new_servers:
            paths = np.concatenate([np.arange(problem.server_count), paths])
        gain = np.full(len(paths), np.inf)
        while not goal.is_met((found := self.evaluate(selection)).assigned):
            kept = (gain > 0) & ~self.places_of(selection)[problem.place[paths]]
            kept &= goal.cost[paths] <= goal.budget - found.cost
            if len(problem.servers_in(selection)) >= goal.most_servers:
                kept &= paths >= problem.server_count
            paths, gain = paths[kept], gain[kept]
            if (addition := self._best_addition(found, paths, gain)) is None:
                break
            selection = (*selection, addition)
            if (
                goal.target is not None
                and not new_servers
                and self._is_too_expensive(found, selection)
            ):
                break
            if addition < problem.server_count:
                panels = problem.panels_of(np.array([addition]))
                paths = np.append(paths, panels)
                gain = np.append(gain, np.full(len(panels), np.inf))
        return found

    def _is_too_expensive(self, before: Plan, selection: Selection) -> bool:
        """Whether the target costs too much, even if further panels were as good as the last."""
        found = self.evaluate(selection)
        missing = (self.goal.target or 0) - before.assigned
        cost = (found.cost - before.cost) * missing / (found.assigned - before.assigned)
        return before.cost + cost > self._spending_limit

    def _best_addition(self, found: Plan, paths: IntArray, gain: FloatArray) -> int | None:
        """The path with the most gain per cost. It updates only the entries of `gain` it needs."""
        if not len(paths):
            return None
        self.work.done += 3 * tuning.CALL_WORK + 40 * len(paths)
        # The small constant makes free paths rank by their gain.
        flow, price = self._flow(found.selection), self.goal.cost[paths] + 1e-6
        missing = np.inf if self.goal.target is None else self.goal.target - found.assigned

        def gain_per_cost() -> FloatArray:
            """Tasks past the target only break ties."""
            return np.asarray((np.minimum(gain, missing) + 1e-9 * gain) / price)

        is_fresh, is_exact = np.zeros((2, len(paths)), dtype=bool)
        for _ in range(tuning.FLOW_TRIALS):
            while not is_fresh[row := int((ranks := gain_per_cost()).argmax())]:
                stale = np.flatnonzero(~is_fresh & (ranks >= ranks[is_fresh].max(initial=-1)))
                if (
                    not is_fresh.any()
                    and np.isfinite(ranks[row])
                    and len(stale) > tuning.FIRST_GAINS
                ):
                    stale = np.argsort(-ranks, kind="stable")[: tuning.FIRST_GAINS]
                bounds = self.gains(found.selection, flow, paths[stale])
                gain[stale], is_fresh[stale] = np.minimum(gain[stale], bounds), True
            if is_exact[row] or gain[row] <= 0:
                break
            gain[row] = self.evaluate((*found.selection, int(paths[row]))).assigned - found.assigned
            is_exact[row] = True
        row = int((gain_per_cost() * is_exact).argmax())
        return int(paths[row]) if is_exact[row] and gain[row] > 0 else None

    def _moved(self, start: Plan, old: int | None) -> Plan:
        """The best plan after removing `old` or adding a server, or both. It may be the start."""
        rest = start.selection if old is None else self._without(start.selection, old)
        trials = self._with_another_server(start, rest, old)
        if old is not None and self.goal.cost[old] > 0:
            trials.append(self.repaired(rest))
        trials = [trial for trial in trials if trial.selection != start.selection]
        if not trials or not self.is_close(trial := self.best_of(*trials), start):
            return self.best_of(start, *trials)
        return self.best_of(start, self.with_panel_swaps(trial))

    def _with_another_server(self, start: Plan, rest: Selection, old: int | None) -> list[Plan]:
        """`rest` with each of the few servers that add most, their panels included."""
        problem, goal = self.problem, self.goal
        kept, taken = tuple(problem.servers_in(rest)), self.places_of(rest)
        is_free = ~taken[problem.place[: problem.server_count]]
        is_affordable = goal.cost[: problem.server_count] <= goal.budget - goal.cost_of(kept)
        servers = self.shortlist[(is_free & is_affordable)[self.shortlist]]
        if len(kept) >= goal.most_servers or not len(servers):
            return []
        weight = 1 - self._flow(rest).task_multiplier
        terms, cutoff = Terms(weight, self.marginal_gain(start), self._status, taken), -np.inf
        if old is not None:
            cost = terms.budget_dual * goal.cost[old]
            own = self.pricer.price(np.array([old]), terms).value[0] + cost
            cutoff = tuning.MIN_SERVER_VALUE * own - cost
        value = self.pricer.price(servers, terms, cutoff).value
        return [
            self.repaired((*rest, server, *self.pricer.best_panels(server, terms)))
            for server in servers[
                np.argsort(-value, kind="stable")[: tuning.SERVER_TRIALS]
            ].tolist()
        ]
