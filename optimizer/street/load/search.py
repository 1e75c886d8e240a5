"""Chooses servers, panels and channels under a load, for counts, a budget or goals.

It builds plans greedily and from the best coverage plan, improves them by exchanging one item at a
time, and then rebuilds neighbouring pairs of servers. Every change is judged by simulation. The
amount of work is fixed, so a seed gives the same plan on any machine.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from optimizer.stopping import Deadline
from optimizer.street.load.judge import LONG, MEDIUM, Judge
from optimizer.street.load.layout import Layout
from optimizer.street.load.moves import Moves


class Effort(NamedTuple):
    shortlist: int  # the changes that are simulated for one item
    sample: int  # on which a change is accepted
    rounds: int  # over all items, at most


QUICK, THOROUGH = Effort(4, MEDIUM, 2), Effort(10, LONG, 3)
_NOTICEABLE = 0.0003  # A round that gains less is the last one.
_NEARLY_MET = 0.003  # With no more shortfall on the search's sample, a plan is verified.
_WITHIN_REACH = 0.012  # With no more shortfall, further exchanges may still meet the goals.
_TIME_FOR_SERVERS = 0.5  # of a time limit
_MOST_STALLS = 2  # additions in a row that bring the goals no nearer


@dataclass
class Search:
    moves: Moves
    judge: Judge
    empty: Layout  # only what exists
    free_channels: int  # the number of the first server whose channel may be chosen
    coverage_plan: Callable[[int, int], Layout]  # the best one with so many servers and panels
    holds: Callable[[Layout], bool]  # whether all goals are met on fresh draws
    deadline: Deadline
    report: Callable[[Layout], None]  # is told the present plan, as progress
    was_hurried: bool = False  # whether the servers used up their part of the time
    servers_only: Layout | None = None  # the best that was found with no new panel

    def for_counts(self, servers: int, panels: int) -> Layout:
        first = self._before_panels() if panels else self
        best = first._best_with_servers(
            first._with_servers(self.empty, math.inf, servers), math.inf
        )
        self.was_hurried = first.deadline.has_passed()
        if panels:
            best = self._with_panels(best, math.inf, panels)
            if not self.deadline.has_passed():
                best = self.judge.best(best, [self.coverage_plan(servers, panels)], LONG) or best
            best = self._improved(best, math.inf, QUICK._replace(sample=LONG))
            best = self._with_panels(self._pruned(best), math.inf, panels)
        return self._pruned(best)

    def for_budget(self, money: float) -> Layout:
        """First as many servers as it buys. Then one after another gives way to panels."""
        built = (first := self._before_panels())._with_servers(self.empty, money, math.inf)
        best = self._with_servers(first._best_with_servers(built, money), money, math.inf)
        self.was_hurried = first.deadline.has_passed()
        self.servers_only = trial = best = self._pruned(best)
        best, failures = self._with_panels(best, money, math.inf), 0
        while trial.servers and len(trial.channels) > 1 and failures < _MOST_STALLS:
            trial = self._improved(self._without_a_server(trial), money, QUICK._replace(rounds=1))
            if not (trial := self._with_panels(trial, money, math.inf)).panels:
                break
            better = self.judge.best(best, [trial], LONG)
            best, failures = better or best, 0 if better else failures + 1
        if best.panels:
            best = self._pruned(self._improved(best, money, QUICK._replace(sample=LONG)))
            best = self._with_panels(best, money, math.inf)
        return best

    def for_goals(self) -> tuple[Layout, bool]:
        """The cheapest plan that was found to meet the goals. Otherwise the best one, and False."""
        best = self._grown(self.empty, panels=False)
        if self._meets(best):
            self.servers_only = best = self._cheapened(best, panels=False)
        elif not self._meets(best := self._grown(best, panels=True)):
            return best, False
        return self._cheapened(best, panels=True), True

    def extended(self, layout: Layout, money: float) -> Layout:
        """Spends the rest of the money on a plan that meets the goals, as long as they stay met."""
        with_servers = self._with_servers(layout, money, math.inf)
        best = with_servers if self.holds(with_servers) else layout
        best = larger if self.holds(larger := self._with_panels(best, money, math.inf)) else best
        return better if self.holds(better := self._improved(best, money, QUICK)) else best

    def with_chosen_channels(self, layout: Layout) -> Layout:
        for server in range(self.free_channels, len(layout.channels)):
            if self.moves.channels > 1 and not self.deadline.has_passed():
                rivals = self.moves.channel_changes(layout, server)
                layout = self.judge.best(layout, rivals, MEDIUM) or layout
        return layout

    def in_buying_order(self, layout: Layout) -> Layout:
        """The most useful servers first, and likewise the panels."""
        layout = self.moves.most_useful_first(layout)
        rivals = [layout.without_panel(number) for number in range(len(layout.panels))]
        without = [outcome.share for outcome in self.judge.outcomes(rivals, MEDIUM, ())]
        order = sorted(range(len(without)), key=without.__getitem__)
        return layout._replace(panels=tuple(layout.panels[number] for number in order))

    def with_one_more(self, layout: Layout) -> Layout | None:
        """With the best further server, if that delivers more."""
        rivals = self.moves.more_servers(layout, math.inf, QUICK.shortlist, thrifty=False)
        return self.judge.best(layout, rivals, MEDIUM)

    def _before_panels(self) -> "Search":
        """The same search with an earlier deadline, which leaves time for the panels."""
        return replace(self, deadline=self.deadline.part(_TIME_FOR_SERVERS))

    def _best_with_servers(self, built: Layout, money: float, *others: Layout) -> Layout:
        """From several plans with as many servers as `built`."""
        starts = [built, *others]
        if built.servers and not self.deadline.has_passed():
            covering = self.coverage_plan(len(built.servers), 0)
            if self.moves.cost(covering) <= money:
                starts.append(self._with_servers(covering, money, len(built.servers)))
        starts = [self._improved(start, money, QUICK) for start in starts]
        best = self.judge.best(None, starts, LONG) or built
        return self._improved(self._rebuilt(best, money), money, THOROUGH)

    def _with_servers(self, layout: Layout, money: float, count: float) -> Layout:
        """Adds servers up to `count` new ones. With no count, it ends when one adds nothing."""
        while len(layout.servers) < count:
            hurried = self.deadline.has_passed()
            rivals = self.moves.more_servers(
                layout, money, 1 if hurried else QUICK.shortlist, thrifty=money < math.inf
            )
            base = layout if count == math.inf and not hurried else None
            if not (larger := self.judge.best(base, rivals, MEDIUM)):
                break
            self.report(layout := larger)
        return layout

    def _with_panels(
        self, layout: Layout, money: float, count: float, *, until_met: bool = False
    ) -> Layout:
        while len(layout.panels) < count and not self.deadline.has_passed():
            if until_met and self._meets(layout):
                break
            rivals = self.moves.more_panels(
                layout, money, 2 * QUICK.shortlist, thrifty=money < math.inf
            )
            larger = self.judge.best(layout, rivals, MEDIUM) or self.judge.best(
                layout, rivals[:2], LONG
            )
            if not larger:
                break
            self.report(layout := larger)
        return layout

    def _improved(self, layout: Layout, money: float, effort: Effort) -> Layout:
        """Exchanges one item at a time, as in the method of Teitz and Bart for the p-median."""
        judge, moves = self.judge, self.moves
        for _ in range(effort.rounds):
            start = layout = self.with_chosen_channels(layout)
            for server in layout.new_servers:
                if self.deadline.has_passed():
                    return layout
                rivals = moves.server_moves(layout, server, money, effort.shortlist)
                self.report(layout := judge.best(layout, rivals, effort.sample) or layout)
            for panel in layout.panels:
                if self.deadline.has_passed():
                    return layout
                rest = layout.without_panel(layout.panels.index(panel))
                rivals = moves.more_panels(
                    rest, money, effort.shortlist, thrifty=False, judged=layout
                )
                rivals = [each for each in rivals if each.panels[-1] != panel]
                self.report(layout := judge.best(layout, rivals, effort.sample) or layout)
            before, after = judge.outcomes([start, layout], effort.sample)
            if after.merit - before.merit < _NOTICEABLE:
                break
        return layout

    def _rebuilt(self, layout: Layout, money: float) -> Layout:
        """Takes out two neighbouring servers and adds two anew, which no single exchange does."""
        done: set[frozenset[int]] = set()
        for mount in layout.servers if len(layout.servers) > 1 else ():
            if self.deadline.has_passed() or mount not in layout.servers:
                continue
            if (pair := frozenset((mount, self.moves.neighbour(layout, mount)))) in done:
                continue
            done.add(pair)
            kept = [each for each in layout.new_servers if layout.mount_of(each) not in pair]
            rivals = [
                both
                for one in self.moves.more_servers(layout.reordered(kept), money, 4, thrifty=False)
                for both in self.moves.more_servers(one, money, 2, thrifty=False)
                if set(both.servers) != set(layout.servers)
            ]
            self.report(layout := self.judge.best(layout, rivals, LONG) or layout)
        return layout

    def _without_a_server(self, layout: Layout) -> Layout:
        """Without the one that is missed least."""
        rivals = [layout.without_server(server) for server in layout.new_servers]
        return self.judge.best(None, rivals, MEDIUM) or layout

    def _pruned(self, layout: Layout) -> Layout:
        """Without the items that add nothing. An item may even harm, by its interference."""
        while not self.deadline.has_passed():
            rivals = [layout.without_panel(number) for number in range(len(layout.panels))]
            rivals += [layout.without_server(server) for server in layout.new_servers]
            if not (smaller := self.judge.best(None, rivals, LONG)):
                break
            if self.judge.outcome(smaller).merit < self.judge.outcome(layout).merit:
                break
            layout = smaller
        return layout

    def _meets(self, layout: Layout) -> bool:
        for sample, allowed in ((MEDIUM, 4 * _NEARLY_MET), (LONG, _NEARLY_MET)):
            if self.judge.outcome(layout, sample).lacking.max(initial=0) > allowed * self._noise():
                return False
        return self.holds(layout)

    def _noise(self) -> float:
        """How much less exact the samples are for the smallest goal than for all tasks."""
        return float(1 / math.sqrt(self.judge.goal_parts.min(initial=1)))

    def _grown(self, layout: Layout, *, panels: bool) -> Layout:
        """Adds servers, and perhaps panels, until the goals are met or come no nearer."""
        best, stalls = layout, 0
        while not self._meets(layout):
            if panels and self._meets(
                layout := self._with_panels(layout, math.inf, math.inf, until_met=True)
            ):
                break
            hurried = self.deadline.has_passed()
            rivals = self.moves.more_servers(
                layout, math.inf, 1 if hurried else QUICK.shortlist, thrifty=True
            )
            before = self.judge.outcome(layout, MEDIUM).shortfall
            layout = self.judge.best(None, rivals, MEDIUM) or layout
            after = self.judge.outcome(layout, MEDIUM).shortfall
            # Exchanges are worth their time when the goals are near, or additions no longer help.
            is_near, is_stalled = after < 2 * (before - after), before - after < _WITHIN_REACH / 4
            if (is_near or is_stalled) and not self._meets(layout):
                money = self.moves.cost(layout)
                layout = self._improved(layout, money, QUICK._replace(rounds=1))
            self.report(layout)
            gain = self.judge.outcome(layout).merit - self.judge.outcome(best).merit
            best, stalls = layout if gain > 0 else best, 0 if gain > 5 * _NOTICEABLE else stalls + 1
            if stalls >= _MOST_STALLS or not rivals:
                if not panels:
                    best = self._best_with_servers(best, self.moves.cost(best))
                return best
        return layout

    def _cheapened(self, best: Layout, *, panels: bool) -> Layout:
        """Takes items away for as long as cheaper ones, or none, can make up for them."""
        drops_server = True
        while not self.deadline.has_passed():
            money = self.moves.cost(best) - 1
            found = (
                trial
                for trial in self._cheaper_plans(best, money, panels, drops_server)
                if self._meets(trial)
            )
            if (cheaper := next(found, None)) is None:
                break
            # Once only a panel could go, dropping a server would fail again.
            has_fewer_servers = len(cheaper.servers) < len(best.servers)
            drops_server = has_fewer_servers or len(cheaper.panels) == len(best.panels)
            self.report(best := cheaper)
        return best

    def _cheaper_plans(
        self, best: Layout, money: float, panels: bool, drops_server: bool
    ) -> Iterator[Layout]:
        moves, judge = self.moves, self.judge
        if money < 0:
            return
        if best.servers and drops_server:
            trial = self._improved(self._without_a_server(best), money, QUICK._replace(rounds=1))
            if moves.cost(trial) <= money:
                if not panels:
                    yield trial
                    if judge.outcome(trial).shortfall < 2 * _WITHIN_REACH:
                        anew = self._with_servers(self.empty, money, len(trial.servers))
                        yield self._best_with_servers(trial, money, anew)
                else:
                    yield (trial := self._with_panels(trial, money, math.inf, until_met=True))
                    if trial.panels and judge.outcome(trial).shortfall < _WITHIN_REACH:
                        trial = self._pruned(self._improved(trial, money, QUICK))
                        yield self._with_panels(trial, money, math.inf, until_met=True)
        if best.panels:
            rivals = [best.without_panel(number) for number in range(len(best.panels))]
            smaller = judge.best(None, [each for each in rivals if moves.cost(each) <= money], LONG)
            if smaller:
                yield smaller
                yield self._improved(smaller, money, QUICK._replace(rounds=1, sample=LONG))
        for server in best.new_servers:  # These exist only where mounts have prices.
            if moves.costs.server[best.mount_of(server)] > moves.costs.server.min():
                rivals = moves.server_moves(best, server, money, THOROUGH.shortlist)
                if moved := judge.best(None, rivals, LONG):
                    yield moved
