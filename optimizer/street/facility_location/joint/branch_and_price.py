"""The best joint plan and a bound on all others, by branch and price (Barnhart et al., 1998).

Relax "each task counts once" with multipliers λ, and the budget with π. The problem then falls
apart by server, and whatever λ and π are, a plan serves at most

    Σ λ + π · its cost + the sum of its servers' bounds from `pricing`.

Column generation looks for the multipliers. Servers whose reduced cost rules them out are dropped.
Branching is on the number of servers, then on whether a neighbourhood gets a server, and last on
single panels. One server would be a poor thing to branch on, as the next pole is nearly as good.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.street.facility_location.branch_and_bound import Stopped
from optimizer.street.facility_location.joint.candidates import Selection
from optimizer.street.facility_location.joint.goal import CALL_WORK, Solution
from optimizer.street.facility_location.joint.local_search import LocalSearch
from optimizer.street.facility_location.joint.master import (
    Column,
    Group,
    Iterate,
    Progressed,
    descend,
)
from optimizer.street.facility_location.joint.pricing import BANNED, FORCED, FREE, Terms

_STEPS = 25  # of the master, between two rounds of pricing
_MOST_ROUNDS, _MOST_ROOT_ROUNDS = 10, 40
_CONVERGED = 0.2  # A branch is split when the LP could close no more than this share of its gap.
_NEW_COLUMNS, _SPARE_COLUMNS = 6, 10  # for each group in a round; kept although they have no share
_BOUND_STEPS, _DROP_STEPS = 40, 8  # of a server's subgradient, to lower the bound or to drop it
_WORTH_MOVING = 0.005  # A rounded plan this share of the tasks behind gets a full local search.
_SEEDS = 1  # of neighbourhoods, beyond one for each of a group's servers
_LEAST_SHARE = 1e-3
DEBUG = False


class Bounded(NamedTuple):
    best: Solution
    bound: float  # on the goal's score
    stopped: Stopped


class _Branch(NamedTuple):
    groups: tuple[Group, ...]
    forced: Selection  # panels, of servers that are fixed
    banned: Selection
    bound: float
    iterate: Iterate


def solve(search: LocalSearch, start: Solution, gap: float) -> Bounded:
    """Stops once the bound is within `gap` of the best score, or the work is spent."""
    return _Search(search, start, gap).run()


class _Search:
    def __init__(self, search: LocalSearch, start: Solution, gap: float) -> None:
        self._search, self._best, self._gap = search, start, gap
        self._candidates, self._goal, self._work = search.candidates, search.goal, search.work
        self._set_aside = -math.inf  # the highest bound of all that was dropped as good enough
        self._rounded: set[Selection] = set()

    @property
    def _good_enough(self) -> float:
        """Plans with no higher bound than this need no closer look."""
        score = self._goal.score(self._best)
        return score + math.floor(self._gap * abs(score)) if math.isfinite(score) else score

    def run(self) -> Bounded:
        order, root = itertools.count(), self._root()
        queue, rounds = [(-root.bound, next(order), root)], _MOST_ROOT_ROUNDS
        while queue and -queue[0][0] > self._good_enough:
            for branch in self._explore(heapq.heappop(queue)[2], rounds):
                heapq.heappush(queue, (-branch.bound, -next(order), branch))
            rounds = _MOST_ROUNDS
            if DEBUG:
                DEBUG(self, queue)
            if self._work.is_spent():
                break
        score = self._goal.score(self._best)
        bound = max(score, self._set_aside, -queue[0][0] if queue else score)
        stopped: Stopped = "proven" if bound == score else "gap"
        if bound > self._good_enough:
            stopped = "time" if self._work.done < self._work.most else "work"
        return Bounded(self._best, bound, stopped)

    def _root(self) -> _Branch:
        candidates, goal, best = self._candidates, self._goal, self._best
        old = candidates.servers_in(candidates.existing)
        new = np.arange(len(old), candidates.server_count)
        groups = [Group(np.array([server]), 1, 1) for server in old]
        groups.append(Group(new, 0, goal.most_servers))
        weight = 1 - candidates.flow(best.selection).task_multiplier / 2
        paths, server = (*candidates.existing, *best.selection), candidates.network.server
        panels = candidates.panels_in(paths)
        columns = [
            self._column(each, tuple(sorted(p for p in panels if server[p] == each)), weight)
            for each in candidates.servers_in(paths)
        ]
        iterate = Iterate(
            columns, np.zeros(len(columns), np.int64), np.ones(len(columns)), weight, 0
        )
        bound = float(goal.best_score(candidates.reachable, 0, 0))
        return _Branch(
            tuple(groups), tuple(candidates.panels_in(candidates.existing)), (), bound, iterate
        )

    def _column(self, server: int, panels: Selection, weight: FloatArray) -> Column:
        tasks = self._search.pricer.tasks_taken(server, panels, weight)
        return Column(server, panels, tasks, self._goal.cost_of((server, *panels)))

    def _offer(self, found: Solution) -> None:
        self._best = self._search.best_of(self._best, found)

    def _is_dropped(self, bound: float) -> bool:
        if bound <= self._good_enough:
            self._set_aside = max(self._set_aside, bound)
        return bound <= self._good_enough

    # What a branch holds

    def _fixed(self, branch: _Branch) -> Selection:
        """The servers that all its plans have, and its forced panels."""
        whole = [group.servers for group in branch.groups if len(group.servers) == group.fewest]
        return (*(int(server) for servers in whole for server in servers), *branch.forced)

    def _least_cost(self, branch: _Branch) -> float:
        cost = self._goal.cost
        cheapest = (np.sort(cost[group.servers])[: group.fewest].sum() for group in branch.groups)
        return float(sum(cheapest)) + self._goal.cost_of(branch.forced)

    def _tidied(self, branch: _Branch) -> _Branch | None:
        """Without servers on taken places, and with a group for each fixed one. None if it is empty."""
        place, cost, before = self._candidates.place, self._goal.cost, None
        while (fixed := self._fixed(branch)) != before:
            before, groups = fixed, []
            if len(set(place[list(fixed)].tolist())) < len(fixed):
                return None
            taken = self._search.places_of(fixed)
            for servers, fewest, most in branch.groups:
                if len(servers) == fewest:
                    groups += [Group(servers[at : at + 1], 1, 1) for at in range(fewest)]
                    continue
                servers = servers[~taken[place[servers]]]
                if len(servers) < fewest:
                    return None
                if most > fewest:
                    spent = np.cumsum(np.sort(cost[servers]))
                    dearest = self._goal.to_beat(self._goal.score(self._best))[1]
                    most = max(fewest, min(most, int((spent <= dearest).sum())))
                if most:
                    groups.append(Group(servers, fewest, most))
            branch = branch._replace(groups=tuple(groups))
        bound = float(
            self._goal.best_score(self._candidates.reachable, 0, self._least_cost(branch))
        )
        branch = branch._replace(bound=min(branch.bound, bound))
        return None if self._is_dropped(branch.bound) else branch

    def _terms(self, branch: _Branch) -> Terms:
        status = np.full(len(self._goal.cost), FREE, dtype=np.int8)
        status[list(branch.banned)], status[list(branch.forced)] = BANNED, FORCED
        return Terms(
            branch.iterate.weight, 0.0, status, self._search.places_of(self._fixed(branch))
        )

    def _warm_start(self, branch: _Branch, terms: Terms) -> Iterate:
        """The inherited columns that the branch allows, and in each group its cheapest servers."""
        iterate, place = branch.iterate, self._candidates.place
        forced: dict[int, Selection] = {}
        for panel in sorted(branch.forced):
            server = int(self._candidates.network.server[panel])
            forced[server] = (*forced.get(server, ()), panel)
        allowed: dict[int, tuple[Column, float]] = {}
        for column, share in zip(iterate.columns, iterate.share.tolist(), strict=True):
            own = forced.get(column.server, ())
            free = [panel for panel in column.panels if panel not in own]
            is_barred = any(terms.status[p] == BANNED or terms.place_taken[place[p]] for p in free)
            if not is_barred and len(free) + len(own) == len(column.panels):
                allowed[id(column)] = column, share + allowed.get(id(column), (column, 0.0))[1]
        rows = []
        for number, group in enumerate(branch.groups):
            members = set(group.servers.tolist())
            rows += [(c, number, share) for c, share in allowed.values() if c.server in members]
            cheapest = np.argsort(self._goal.cost[group.servers], kind="stable")[
                : group.fewest or 1
            ]
            for server in group.servers[cheapest].tolist():
                rows.append(
                    (self._column(server, forced.get(server, ()), iterate.weight), number, 0.0)
                )
        return _with_rows(iterate, rows)

    # Its bound

    def _explore(self, inherited: _Branch, rounds: int) -> list[_Branch]:
        """Lowers the branch's bound while that goes well. Returns what is left of the branch."""
        self._work.done += CALL_WORK * (10 + len(inherited.groups))
        if (branch := self._tidied(inherited)) is None:
            return []
        if self._is_fixed(branch) and (branch := self._by_minimum_cut(branch)) is None:
            return []
        terms = self._terms(branch)
        iterate = self._warm_start(branch, terms)
        servers = np.unique(np.concatenate([group.servers for group in branch.groups]))
        for left in range(rounds - 1, -1, -1):
            needed, budget = self._aim(branch)
            master = descend(self._candidates, branch.groups, iterate, budget, _STEPS, self._work)
            terms = terms._replace(weight=master.mean.weight, rate=master.mean.rate)
            floor = self._floors(branch, master)
            value, bound = np.full((2, self._candidates.server_count), -np.inf)
            value[servers], bound[servers] = self._search.pricer.price(
                servers, terms, floor[servers]
            )
            iterate = self._with_new_columns(branch, master, terms, value)
            np.maximum.at(value, [column.server for column in master.last.columns], master.value)
            value = np.where(np.isfinite(value), value, np.minimum(bound, floor))
            spendable = terms.rate * budget if terms.rate else 0.0
            hoped = self._intercept(branch, terms, value) + spendable
            covered = self._candidates.settled + master.covered
            if DEBUG and rounds > 20:
                print(
                    "   ",
                    len(iterate.columns),
                    round(covered),
                    round(hoped),
                    needed,
                    budget,
                    round(terms.rate, 2),
                    self._work.done / 1e9,
                )
            is_stuck = covered >= needed and hoped - covered <= _CONVERGED * (hoped - needed)
            is_last = is_stuck or not left or self._work.is_spent()
            if is_last or hoped < needed:
                bound = self._certified(branch, terms, value, bound, servers, hoped - needed)
                if (narrower := self._narrowed(branch, terms, bound)) is None:
                    return []
                if is_last:
                    break
        branch = narrower._replace(iterate=iterate)
        self._round(master.mean)
        if self._is_dropped(branch.bound):
            return []
        parts = (self._narrowed(part, terms, bound) for part in self._split(branch, master, value))
        return [part for part in parts if part is not None]

    def _aim(self, branch: _Branch) -> tuple[float, float]:
        """The branch is dropped if at this cost its bound is below these tasks."""
        goal = self._goal
        needed, budget = goal.to_beat(self._good_enough)
        return needed, max(budget, self._least_cost(branch))

    def _floors(self, branch: _Branch, master: Progressed) -> FloatArray:
        """A server that is worth less than the columns of all its groups is of no interest."""
        floor = np.full(self._candidates.server_count, np.inf)
        for number, (servers, _, most) in enumerate(branch.groups):
            own = np.flatnonzero(master.last.group == number)
            best = {
                master.last.columns[row].server: master.value[row]
                for row in own[np.argsort(master.value[own])]
            }
            values = sorted(best.values(), reverse=True)
            level = values[most - 1] if len(values) >= most else min(values[-1], 0.0)
            floor[servers] = np.minimum(floor[servers], level)
        return floor

    def _intercept(self, branch: _Branch, terms: Terms, value: FloatArray) -> float:
        multipliers = self._candidates.settled + len(terms.weight) - float(terms.weight.sum())
        return multipliers + sum(_best_sum(group, value)[0] for group in branch.groups)

    def _certified(
        self,
        branch: _Branch,
        terms: Terms,
        value: FloatArray,
        bound: FloatArray,
        servers: IntArray,
        slack: float,
    ) -> FloatArray:
        """Each server's bound, lowered as far as it matters to the branch, or to dropping it."""
        level, bound = np.full(len(value), np.inf), bound.copy()
        for group in branch.groups:
            level[group.servers] = np.minimum(level[group.servers], _best_sum(group, value)[1])
        droppable = level - max(slack, 0) - 1
        for floor, steps, chosen in (
            (droppable, _DROP_STEPS, value < droppable),
            (level - min(slack, 0) / len(branch.groups) / 4, _BOUND_STEPS, True),
        ):
            some = servers[((bound > floor) & chosen)[servers]]
            lower = self._search.pricer.price(some, terms, floor[some], steps).bound
            bound[some] = np.minimum(bound[some], lower)
        return bound

    def _narrowed(self, branch: _Branch, terms: Terms, bound: FloatArray) -> _Branch | None:
        """With the bound that the servers' bounds give, and without the servers that they rule out."""
        goal, least_cost = self._goal, self._least_cost(branch)
        if any(len(group.servers) < group.fewest for group in branch.groups):
            return None
        intercept = self._intercept(branch, terms, bound)
        score = min(branch.bound, float(goal.best_score(intercept, terms.rate, least_cost)))
        if self._is_dropped(score):
            return None
        groups = []
        for group in branch.groups:
            cost = goal.cost[group.servers]
            dearer = np.maximum(cost - (np.sort(cost)[group.fewest - 1] if group.fewest else 0), 0)
            loss = np.maximum(_best_sum(group, bound)[1] - bound[group.servers], 0)
            with_it = goal.best_score(intercept - loss, terms.rate, least_cost + dearer)
            kept = with_it > self._good_enough
            self._is_dropped(float(with_it[~kept].max(initial=-np.inf)))
            groups.append(group._replace(servers=group.servers[kept]))
        if any(len(group.servers) < group.fewest for group in groups):
            return None
        return branch._replace(groups=tuple(groups), bound=score)

    def _with_new_columns(
        self, branch: _Branch, master: Progressed, terms: Terms, value: FloatArray
    ) -> Iterate:
        last, rows, new = master.last, [], dict[int, Column]()
        is_used = np.maximum(last.share, master.mean.share) > 0
        for number, group in enumerate(branch.groups):
            own = np.flatnonzero(last.group == number)
            idle = own[~is_used[own]]
            kept = [
                *own[is_used[own]],
                *idle[np.argsort(-master.value[idle], kind="stable")[:_SPARE_COLUMNS]],
            ]
            kept.append(min(own, key=lambda row: last.columns[row].cost))
            rows += [(last.columns[row], number, last.share[row]) for row in sorted(set(kept))]
            known = {(c.server, c.panels, c.tasks.tobytes()) for c, at, _ in rows if at == number}
            ranked = group.servers[np.argsort(-value[group.servers], kind="stable")]
            for server in ranked[: group.most + _NEW_COLUMNS].tolist():
                if value[server] == -np.inf:
                    break
                if server not in new:
                    panels = self._search.pricer.best_panels(server, terms)
                    new[server] = self._column(server, panels, terms.weight)
                if (server, new[server].panels, new[server].tasks.tobytes()) not in known:
                    rows.append((new[server], number, 0.0))
        return _with_rows(last, rows)

    def _is_fixed(self, branch: _Branch) -> bool:
        return all(len(group.servers) == group.fewest for group in branch.groups)

    def _by_minimum_cut(self, branch: _Branch) -> _Branch | None:
        """With all servers fixed: tries what is forced, and ends the branch if no panel can add to it."""
        own = tuple(path for path in self._fixed(branch) if path not in self._candidates.existing)
        self._offer(self._search.solution(own))
        return branch if len(self._useful_panels(branch, own)[0]) else None

    def _useful_panels(self, branch: _Branch, own: Selection) -> tuple[IntArray, FloatArray]:
        candidates, goal = self._candidates, self._goal
        panels = candidates.panels_of(candidates.open_servers(own))
        left = goal.to_beat(goal.score(self._best))[1] - goal.cost_of(own)
        is_free = ~self._search.places_of(own)[candidates.place[panels]]
        panels = panels[is_free & (goal.cost[panels] <= left) & ~np.isin(panels, branch.banned)]
        gain = self._search.gains(own, candidates.flow(own), panels)
        return panels[gain > 0], gain[gain > 0]

    # Plans from its shares, and its parts

    def _round(self, mean: Iterate) -> None:
        """The servers with the largest shares, each with the panels of its largest column."""
        candidates, search, place = self._candidates, self._search, self._candidates.place
        share = np.bincount([c.server for c in mean.columns], mean.share, candidates.server_count)
        largest = {mean.columns[row].server: mean.columns[row] for row in np.argsort(mean.share)}
        paths, count = list(candidates.existing), round(float(share.sum()))
        servers = candidates.servers_in(candidates.existing)
        for server in np.argsort(-share, kind="stable")[: len(largest)].tolist():
            if len(servers) < count and share[server] > 0 and place[server] not in place[paths]:
                paths.append(server)
                servers.append(server)
        for panel in (panel for server in servers for panel in largest[server].panels):
            if place[panel] not in place[paths]:
                paths.append(panel)
        selection = tuple(sorted(paths[len(candidates.existing) :]))
        if (
            selection in self._rounded
            or len(candidates.servers_in(selection)) > self._goal.most_servers
        ):
            return
        is_first = not self._rounded
        self._rounded.add(selection)
        found = search.repaired(selection)
        if is_first or search.is_close(found, self._best, 2 * _WORTH_MOVING):
            found = search.polished(found)
        if is_first or search.is_close(found, self._best, _WORTH_MOVING):
            found = search.improved(found)
        self._offer(found)

    def _split(self, branch: _Branch, master: Progressed, value: FloatArray) -> Iterator[_Branch]:
        mean, groups = master.mean, branch.groups
        shares = np.zeros((len(groups), self._candidates.server_count))
        np.add.at(shares, (mean.group, [column.server for column in mean.columns]), mean.share)

        def replaced(number: int, *parts: Group) -> _Branch:
            return branch._replace(groups=(*groups[:number], *parts, *groups[number + 1 :]))

        for number, (servers, fewest, most) in enumerate(groups):
            if fewest < most:
                count = min(max(round(float(shares[number].sum())), fewest), most)
                for low, high in ((fewest, count - 1), (count + 1, most), (count, count)):
                    if low <= high:
                        yield replaced(number, Group(servers, low, high))
                return
        undecided = [n for n, group in enumerate(groups) if len(group.servers) > group.fewest]
        if not undecided:
            yield from self._split_on_panel(branch, mean)
            return
        options = {n: self._neighbourhood(groups[n], shares[n], value) for n in undecided}
        number = max(options, key=lambda each: options[each][0])
        near = options[number][1]
        servers, count, _ = groups[number]
        yield replaced(number, Group(np.setdiff1d(servers, near), count, count))
        rest = [Group(servers, count - 1, count - 1)] * (count > 1)
        yield replaced(number, Group(near, 1, 1), *rest)

    def _neighbourhood(
        self, group: Group, share: FloatArray, value: FloatArray
    ) -> tuple[float, IntArray]:
        """Servers that reach much the same tasks and have about half a share, and how clear-cut that is."""
        candidates, servers = self._candidates, group.servers
        size = np.diff(candidates.network.first_link[: candidates.server_count + 1])[servers] + 1
        own, options = share[servers], []
        for seed in np.lexsort((-value[servers], -own))[: group.most + _SEEDS]:
            seen = np.zeros(candidates.task_count)
            seen[candidates.tasks_of(servers[seed])] = 1
            both = self._search.pricer.gains(servers, seen)
            unlike = 1 - both / (size + size[seed] - both)  # Jaccard's distance
            unlike[seed] = -1e-9
            order = np.argsort(unlike, kind="stable")
            held = np.flatnonzero(own[order] > _LEAST_SHARE)
            if len(held) < 2 or own[seed] > 1 - _LEAST_SHARE * 50:
                options.append((1e-9 * own[seed], servers[order[:1]]))
                continue
            inside = np.cumsum(own[order][held])[:-1]
            distance = unlike[order][held]
            quality = (
                np.maximum(inside * (1 - inside), 0)
                * (distance[1:] + distance[:-1] * 0)
                * np.sqrt(size[seed])
            )
            cut = int(quality.argmax())
            count = int(
                np.searchsorted(unlike[order], (distance[cut] + distance[cut + 1]) / 2, "right")
            )
            count = min(max(count, held[cut] + 1), held[cut + 1])
            options.append((float(quality[cut]), np.sort(servers[order[:count]])))
        return max(options, key=lambda option: option[0])

    def _split_on_panel(self, branch: _Branch, mean: Iterate) -> Iterator[_Branch]:
        """With and without the panel on which the relaxation is most torn."""
        own = tuple(path for path in self._fixed(branch) if path not in self._candidates.existing)
        if len(set(self._candidates.place[list(own)].tolist())) < len(own):
            return
        if self._goal.cost_of(own) <= self._goal.budget:
            self._offer(self._search.solution(own))
        panels, gain = self._useful_panels(branch, own)
        if len(panels):
            share = np.zeros(len(self._goal.cost))
            for column, part in zip(mean.columns, mean.share.tolist(), strict=True):
                share[list(column.panels)] += part
            torn = share[panels] * np.maximum(1 - share[panels], 0.1) + _LEAST_SHARE
            panel = int(panels[(torn * gain).argmax()])
            yield branch._replace(banned=(*branch.banned, panel))
            yield branch._replace(forced=(*branch.forced, panel))


def _with_rows(iterate: Iterate, rows: Sequence[tuple[Column, int, float]]) -> Iterate:
    return iterate._replace(
        columns=[column for column, _, _ in rows],
        group=np.array([group for _, group, _ in rows], dtype=np.int64),
        share=np.array([share for _, _, share in rows], dtype=float),
    )


def _best_sum(group: Group, value: FloatArray) -> tuple[float, float]:
    """The most that the group's servers add up to, and the value that another would push out."""
    top = np.sort(value[group.servers])[::-1][: group.most]
    count = max(group.fewest, int((top > 0).sum()))
    if not count:
        return 0.0, 0.0
    return float(top[:count].sum()), float(
        top[count - 1] if count == group.most else min(top[count - 1], 0)
    )
