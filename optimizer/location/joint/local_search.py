"""Good joint plans without a bound: greedy choice by gain for the money, and local search.

A move drops, adds or exchanges a server (Teitz and Bart's interchange, 1968). Servers are tried
by what they add with their best panels, so one that sees little but feeds much gets its turn.
"""

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.location.joint.goal import CALL_WORK, Goal, Plan, WorkLimit
from optimizer.location.joint.greedy_pricing import BANNED, FREE, Pricer, Terms
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import Flow

_SERVER_TRIALS = 4  # of the best-priced, for each place in the plan
_FLOW_TRIALS = 8  # for one greedy step. The first is right unless a limit binds.
_FRESH_GAINS = 32  # A greedy step first looks at so many, and then at all that might beat them.
_SERVER_FLOOR = 0.8  # A server that is worth less than this share of the old one is not tried.
_WORTH_POLISHING = 0.005  # A trial may be this share of the tasks short, and still win by swaps.
_WORTH_FILLING = 1.3  # Panels are not added towards a target past this multiple of a known cost.
_WORTH_CUTTING = 1.5  # The LP's panels are not taken past this multiple of its money.
_WEAKEST = 3  # Of the items that were tried before, only so many are tried for dropping again.


class LocalSearch:
    def __init__(self, problem: CoverageProblem, goal: Goal, work: WorkLimit) -> None:
        self.problem, self.goal, self.work = problem, goal, work
        self.pricer = Pricer(problem, goal.cost, work)
        self.shortlist = np.arange(problem.server_count)  # the servers that a move may bring in
        self._worth_spending = goal.budget
        self._assigned: dict[Selection, int] = {}
        self._yield: dict[int, float] = {}  # tasks for a unit of cost, when each was last dropped
        self._polished: dict[Selection, Plan] = {}
        self._settled: set[Selection] = set()
        self._status = np.full(len(goal.cost), FREE, dtype=np.int8)
        self._status[list(problem.existing)] = BANNED

    def solution(self, selection: Selection) -> Plan:
        selection = tuple(sorted(selection))
        if selection not in self._assigned:
            self._flow(selection)
        found = Plan(selection, self._assigned[selection], self.goal.cost_of(selection))
        if self.goal.is_met(found.assigned):
            self._worth_spending = min(self._worth_spending, found.cost * _WORTH_FILLING)
        return found

    def places_of(self, selection: Selection) -> BoolArray:
        taken = np.zeros(self.problem.place_count, dtype=bool)
        taken[self.problem.place[[*self.problem.existing, *selection]]] = True
        return taken

    def best_of(self, *solutions: Plan) -> Plan:
        """The first of equals."""
        return max(solutions, key=self.goal.rank)

    def repaired(self, selection: Selection, new_servers: bool = False) -> Plan:
        """Cut to the budget and filled up, or filled up to the target and cut to it."""
        goal = self.goal
        while goal.cost_of(selection) > goal.budget:
            dropped = self._first_to_drop(self.solution(selection))
            assert dropped is not None
            selection = self._without(selection, dropped)
        found = self._filled(selection, new_servers)
        while goal.is_met(found.assigned):
            fewer = [
                self.solution(self._without(found.selection, path))
                for path in self._weakest(found, self.problem.panels_in(found.selection))
            ]
            if (best := self.best_of(found, *fewer)) is found:
                break
            found = best
        return found

    def rounded(self, server_share: FloatArray, count: int, fixed: Selection = ()) -> Selection:
        """So many new servers: the `fixed` ones, and others by the LP's shares.

        The LP splits a server among neighbours, so servers that reach the same tasks pool shares.
        """
        place, taken, selection = self.problem.place, self.places_of(fixed), list(fixed)
        servers = np.flatnonzero((server_share > 0) & ~taken[place[: len(server_share)]])
        alike = np.array([self.likeness(server, servers) for server in servers.tolist()])
        share = server_share[servers]
        while len(selection) < count and (is_free := ~taken[place[servers]]).any():
            best = int(np.where(is_free, (alike * share).sum(axis=1) + share, -1).argmax())
            selection.append(int(servers[best]))
            taken[place[servers[best]]] = True
            share = share * (1 - alike[best])
        return tuple(sorted(selection))

    def with_panels(self, servers: Selection, panel_share: FloatArray, money: float) -> Selection:
        """And the panels that have most of a share, unless they cost far more than the money.

        Then the LP is far from solved, and to drop them one by one would take long.
        """
        problem, taken, selection = self.problem, self.places_of(servers), list(servers)
        panels = problem.panels_of(problem.open_servers(servers))
        for panel in panels[panel_share[panels] > 0.5].tolist():
            selection += [] if taken[problem.place[panel]] else [panel]
            taken[problem.place[panel]] = True
        found = tuple(sorted(selection))
        return found if self.goal.cost_of(found) <= _WORTH_CUTTING * money else servers

    def likeness(self, server: int, others: IntArray) -> FloatArray:
        """Jaccard's index of the tasks that they reach directly."""
        problem, first_link = self.problem, self.problem.network.first_link
        both = problem.shared_tasks(server, others)
        size = first_link[others + 1] - first_link[others]
        self.work.done += CALL_WORK + int(size.sum())
        either = size + len(problem.tasks_of(server)) - both
        return np.where(others == server, 1.0, both / (either + 1))

    def polished(self, start: Plan) -> Plan:
        """After exchanges of one panel for others, until none helps."""
        if start.selection not in self._polished:
            best, turn, unchanged = start, 0, 0
            while unchanged < len(panels := self.problem.panels_in(best.selection)):
                if self.work.is_spent():
                    return best
                trial = self.repaired(self._without(best.selection, panels[turn % len(panels)]))
                better = self.best_of(best, trial)
                best, turn, unchanged = better, turn + 1, unchanged + 1 if better is best else 0
            self._polished[start.selection] = self._polished[best.selection] = best
        return self._polished[start.selection]

    def improved(self, start: Plan) -> Plan:
        """After moves of servers, until none helps."""
        best, turn, unchanged = self.polished(start), 0, 0
        while unchanged <= len(servers := self.problem.servers_in(best.selection)):
            if best.selection in self._settled or self.work.is_spent():
                return best
            old = [*servers, None][turn % (len(servers) + 1)]
            better = self._moved(best, old)
            best, turn, unchanged = better, turn + 1, unchanged + 1 if better is best else 0
        self._settled.add(best.selection)
        return best

    def is_close(self, trial: Plan, best: Plan) -> bool:
        """Whether it is few enough tasks behind, at the same cost, to win by local search."""
        dearer = trial.cost - best.cost if self.goal.target is not None else 0.0
        rate = self.marginal_rate(best) if dearer else 0.0
        return trial.assigned - rate * dearer >= best.assigned * (1 - _WORTH_POLISHING)

    def without_idle(self, found: Plan) -> Plan:
        """Each item that is left adds something to the others."""
        for path in found.selection[::-1]:
            fewer = self.solution(self._without(found.selection, path))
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
            base, fresh = self.solution((*before, *ordered)).assigned, set()
            while (path := max(gain, key=gain.__getitem__)) not in fresh:
                gain[path] = self.solution((*before, *ordered, path)).assigned - base
                fresh.add(path)
            ordered = (*ordered, path)
            del gain[path]
        return ordered

    def _flow(self, selection: Selection) -> Flow:
        flow, first_link = self.problem.flow(selection), self.problem.network.first_link
        paths = np.array([*self.problem.existing, *selection], dtype=np.int64)
        links = int((first_link[paths + 1] - first_link[paths]).sum())
        self.work.done += 2 * CALL_WORK + 8 * links + 2 * self.problem.task_count
        self._assigned[tuple(sorted(selection))] = self.problem.settled + int(flow.assigned.sum())
        return flow

    def _without(self, selection: Selection, path: int) -> Selection:
        """A server takes its panels with it."""
        server = self.problem.network.server
        return tuple(each for each in selection if path not in (each, server[each]))

    def _weakest(self, whole: Plan, among: list[int]) -> list[int]:
        """A few that lose the fewest tasks for the money that they free, the weakest first."""
        known = sorted((path for path in among if path in self._yield), key=self._yield.__getitem__)
        tried = [*(path for path in among if path not in self._yield), *known[:_WEAKEST]]
        for path in tried:
            fewer = self.solution(self._without(whole.selection, path))
            self._yield[path] = (whole.assigned - fewer.assigned) / max(whole.cost - fewer.cost, 1)
        return sorted(tried, key=self._yield.__getitem__)

    def _first_to_drop(self, whole: Plan) -> int | None:
        """A panel that costs something, or else a server."""
        priced = [path for path in whole.selection if self.goal.cost[path] > 0]
        among = self.problem.panels_in(tuple(priced)) or priced
        return self._weakest(whole, among)[0] if among else None

    def marginal_rate(self, found: Plan) -> float:
        """What a unit of money buys at the margin."""
        path = self._first_to_drop(found)
        return 0.0 if path is None else self._yield[path]

    def gains(self, selection: Selection, flow: Flow, paths: IntArray) -> FloatArray:
        """At most what each path adds, by the minimum cut of the selection's flow."""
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
        """Lazy greedy: gains only fall, so an old one is a bound."""
        problem, goal = self.problem, self.goal
        paths = problem.panels_of(problem.open_servers(selection))
        if new_servers:
            paths = np.concatenate([np.arange(problem.server_count), paths])
        gain = np.full(len(paths), np.inf)
        while not goal.is_met((found := self.solution(selection)).assigned):
            kept = (gain > 0) & ~self.places_of(selection)[problem.place[paths]]
            kept &= goal.cost[paths] <= goal.budget - found.cost
            if len(problem.servers_in(selection)) >= goal.most_servers:
                kept &= paths >= problem.server_count
            paths, gain = paths[kept], gain[kept]
            if (addition := self._best_addition(found, paths, gain)) is None:
                break
            selection = (*selection, addition)
            if goal.target is not None and not new_servers and self._is_hopeless(found, selection):
                break
            if addition < problem.server_count:
                panels = problem.panels_of(np.array([addition]))
                paths, gain = (
                    np.append(paths, panels),
                    np.append(gain, np.full(len(panels), np.inf)),
                )
        return found

    def _is_hopeless(self, before: Plan, selection: Selection) -> bool:
        """Whether the target is too far off, even if further panels were as good as the last."""
        found = self.solution(selection)
        lacking = (self.goal.target or 0) - before.assigned
        cost = (found.cost - before.cost) * lacking / (found.assigned - before.assigned)
        return before.cost + cost > self._worth_spending

    def _best_addition(self, found: Plan, paths: IntArray, gain: FloatArray) -> int | None:
        """Brings `gain` up to date as far as it has to."""
        if not len(paths):
            return None
        self.work.done += 3 * CALL_WORK + 40 * len(paths)
        flow, price = self._flow(found.selection), self.goal.cost[paths] + 1e-6  # 0 ranks by gain.
        lacking = np.inf if self.goal.target is None else self.goal.target - found.assigned

        def yields() -> FloatArray:
            """Tasks past the target only break ties."""
            return np.asarray((np.minimum(gain, lacking) + 1e-9 * gain) / price)

        is_fresh, is_exact = np.zeros((2, len(paths)), dtype=bool)
        for _ in range(_FLOW_TRIALS):
            while not is_fresh[row := int((ranks := yields()).argmax())]:
                stale = np.flatnonzero(~is_fresh & (ranks >= ranks[is_fresh].max(initial=-1)))
                if not is_fresh.any() and np.isfinite(ranks[row]) and len(stale) > _FRESH_GAINS:
                    stale = np.argsort(-ranks, kind="stable")[:_FRESH_GAINS]
                bounds = self.gains(found.selection, flow, paths[stale])
                gain[stale], is_fresh[stale] = np.minimum(gain[stale], bounds), True
            if is_exact[row] or gain[row] <= 0:
                break
            gain[row] = self.solution((*found.selection, int(paths[row]))).assigned - found.assigned
            is_exact[row] = True
        row = int((yields() * is_exact).argmax())
        return int(paths[row]) if is_exact[row] and gain[row] > 0 else None

    def _moved(self, start: Plan, old: int | None) -> Plan:
        """The best of the start, and of it without `old`, with or without another server."""
        rest = start.selection if old is None else self._without(start.selection, old)
        trials = self._with_another_server(start, rest, old)
        if old is not None and self.goal.cost[old] > 0:
            trials.append(self.repaired(rest))
        trials = [trial for trial in trials if trial.selection != start.selection]
        if not trials or not self.is_close(trial := self.best_of(*trials), start):
            return self.best_of(start, *trials)
        return self.best_of(start, self.polished(trial))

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
        terms, floor = Terms(weight, self.marginal_rate(start), self._status, taken), -np.inf
        if old is not None:
            cost = terms.rate * goal.cost[old]
            own = self.pricer.price(np.array([old]), terms).value[0] + cost
            floor = _SERVER_FLOOR * own - cost
        value = self.pricer.price(servers, terms, floor).value
        return [
            self.repaired((*rest, server, *self.pricer.best_panels(server, terms)))
            for server in servers[np.argsort(-value, kind="stable")[:_SERVER_TRIALS]].tolist()
        ]
