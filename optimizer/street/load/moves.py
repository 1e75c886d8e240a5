"""The changes to a plan that are worth simulating: a shortlist from the ranking's estimates."""

from collections.abc import Sequence

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.queueing.goals import Goal
from optimizer.street.candidates.offer import Offer
from optimizer.street.candidates.panels import aimed_panels
from optimizer.street.load.judge import LONG, MEDIUM, PENALTY, Judge
from optimizer.street.load.layout import Costs, Layout, Panel
from optimizer.street.load.ranking import AimedPanels, Ranking, State
from optimizer.street.scene import Scene

_APART_M = 45.0  # Half of a shortlist are at least so far from each other, for variety.
_NEARBY_M = 90.0
_CONSIDERED = 400  # of the best estimates, from which a shortlist is drawn
_MOST_CHANNELS_TRIED = 4
_KEPT_SERVERS = 64  # whose panels are kept


class Moves:
    """Costs are in whole units, so that sums are exact. A plan may cost at most `money`."""

    def __init__(
        self,
        scene: Scene,
        offer: Offer,
        ranking: Ranking,
        judge: Judge,
        goals: Sequence[Goal],
        channels: int,
        halo: int = 0,  # So many of the first servers get no new panel.
    ) -> None:
        self._scene, self._offer, self._ranking, self._judge = scene, offer, ranking, judge
        self._goals, self.channels = goals, channels
        self.costs, self._halo = Costs(offer), halo
        self._aimed: dict[tuple[float, ...], AimedPanels] = {}

    def cost(self, layout: Layout) -> float:
        return self.costs.of(layout)

    def more_servers(
        self, layout: Layout, money: float, count: int, *, thrifty: bool
    ) -> list[Layout]:
        """With one more server. If `thrifty`, they are ranked by their gain for their cost."""
        rows, found = self._free(layout, money, self.costs.server, self._offer.server_rows), []
        channels = self._channel_choices(layout)
        for state, weight in self._views(layout, layout):
            gains = np.array(
                [
                    self._ranking.server_gains(state, rows, np.equal(layout.channels, each), weight)
                    for each in channels
                ]
            )
            merit = gains.max(axis=0) / (self._scale(self.costs.server[rows]) if thrifty else 1)
            for at in self._shortlist(rows, merit, count):
                found.append(layout.with_server(int(rows[at]), channels[gains[:, at].argmax()]))
        return found

    def server_moves(self, layout: Layout, server: int, money: float, count: int) -> list[Layout]:
        """With this server elsewhere: on the best mounts anywhere, and the best ones nearby."""
        mount, position_m = layout.mount_of(server), self._offer.mounts.position_m
        vacated = layout._replace(servers=tuple(each for each in layout.servers if each != mount))
        rows = self._free(vacated, money, self.costs.server, self._offer.server_rows)
        rows, rest = rows[rows != mount], layout.without_server(server)
        on_channel, found = np.equal(rest.channels, layout.channels[server]), []
        near = np.flatnonzero(
            np.hypot(*(position_m[rows] - position_m[mount])[:, :2].T) < _NEARBY_M
        )
        for state, weight in self._views(layout, rest, server):
            gains = self._ranking.server_gains(state, rows, on_channel, weight)
            found += self._shortlist(rows, gains, count)
            found += near[np.argsort(-gains[near], kind="stable")[: (count + 1) // 2]].tolist()
        return [layout.moved(server, row) for row in rows[found].tolist()]

    def more_panels(
        self,
        layout: Layout,
        money: float,
        count: int,
        *,
        thrifty: bool,
        judged: Layout | None = None,
    ) -> list[Layout]:
        """With one more panel. The goals are weighted by how the plan `judged` meets them."""
        rows = self._free(layout, money, self.costs.panel, self._offer.free_rows)
        if not len(rows) or len(layout.channels) == self._halo:
            return []
        aimed, found = self._panels(layout, rows), []
        for state, weight in self._views(judged or layout, layout):
            merit = self._ranking.panel_gains(state, aimed, weight)
            merit /= self._scale(self.costs.panel[aimed.mount]) if thrifty else 1
            useful = np.flatnonzero(merit > 0)
            for at in useful[self._shortlist(aimed.mount[useful], merit[useful], count)].tolist():
                angles = float(aimed.bearing_deg[at]), float(aimed.tilt_deg[at])
                panel = Panel(int(aimed.mount[at]), *angles, int(aimed.server[at]))
                found.append(layout.with_panel(panel))
        return found

    def neighbour(self, layout: Layout, mount: int) -> int:
        """The mount of the nearest other new server."""
        others, position_m = (
            [each for each in layout.servers if each != mount],
            self._offer.mounts.position_m,
        )
        apart_m = np.linalg.norm(position_m[others] - position_m[mount], axis=1)
        return others[int(apart_m.argmin())]

    def channel_changes(self, layout: Layout, server: int) -> list[Layout]:
        return [layout.with_channel(server, each) for each in self._channel_choices(layout)]

    def most_useful_first(self, layout: Layout) -> Layout:
        """The new servers in the order in which the estimates would add them."""
        left, order, ones = list(layout.new_servers), list[int](), np.ones(self._scene.task_count)
        while len(left) > 1:
            built = layout._replace(panels=()).reordered(order)
            state = self._ranking.state(self._judge.network(built))
            rows, on_channel = (
                np.array([layout.mount_of(each) for each in left]),
                np.full(len(built.channels), self.channels == 1),
            )
            order.append(
                left.pop(self._ranking.server_gains(state, rows, on_channel, ones).argmax())
            )
        return layout.reordered(order + left)

    def _channel_choices(self, layout: Layout) -> list[int]:
        """The least used ones. All unused channels are alike, so one of them stands for all."""
        users = np.bincount(layout.channels, minlength=self.channels)
        if not users.all():
            return [int(users.argmin())]
        return sorted(np.argsort(users, kind="stable")[:_MOST_CHANNELS_TRIED].tolist())

    def _free(self, layout: Layout, money: float, cost: FloatArray, rows: IntArray) -> IntArray:
        place = self._offer.mounts.place
        is_taken = np.zeros(place.max(initial=0) + 1, bool)
        is_taken[place[layout.mounts]] = True
        return rows[~is_taken[place[rows]] & (cost[rows] <= money - self.cost(layout))]

    @staticmethod
    def _scale(cost: FloatArray) -> FloatArray:
        return np.maximum(cost, 0.5)  # What is free counts as half a unit.

    def _views(
        self, judged: Layout, layout: Layout, removed: int = -1
    ) -> list[tuple[State, FloatArray]]:
        """The states from which to rank additions to `layout`, each with a weight for each vehicle.

        The vehicles of a goal that `judged` misses weigh more. If a failure is the cause, there is
        a second view without that server. `removed` is a server that only `judged` has.
        """
        network, weight = self._judge.network(layout), np.ones(self._scene.task_count)
        views = [(self._ranking.state(network), weight)]
        if not self._goals:
            return views
        outcome, parts = self._judge.outcome(judged, MEDIUM), self._judge.goal_parts
        if not outcome.shortfall:  # A small goal has too few tasks in that sample.
            outcome = self._judge.outcome(judged, LONG)
        worst = int(outcome.critical[outcome.lacking.argmax()]) if outcome.shortfall else -1
        robust_weight = np.zeros(len(weight))
        for number in np.flatnonzero(outcome.lacking).tolist():
            target = robust_weight if outcome.critical[number] == worst >= 0 else weight
            target += self._goals[number].vehicles * (PENALTY / max(parts[number], 1e-3))
        if worst == removed:
            weight += robust_weight
        elif worst >= 0:
            lost = worst - (0 <= removed < worst)
            cut = network.paths.level.copy()
            cut[network.path_server == lost] = -np.inf
            state = self._ranking.state(network._replace(paths=network.paths._replace(level=cut)))
            views.append((state, robust_weight))
        # The ranking counts the harm to other vehicles with a weight of 1, so that is the mean.
        return [(state, own / (own.mean() or 1)) for state, own in views]

    def _shortlist(self, rows: IntArray, merit: FloatArray, count: int) -> list[int]:
        """Positions in `rows`: the best ones, and the best ones that are apart from those."""
        order = np.argsort(-merit, kind="stable")[:_CONSIDERED]
        ground_m = self._offer.mounts.position_m[rows[order], :2]
        chosen, is_open = list(range(min(len(order), (count + 1) // 2))), np.ones(len(order), bool)
        for step in range(count):
            if step == len(chosen):
                if not is_open.any():
                    break
                chosen.append(int(is_open.argmax()))
            is_open &= np.hypot(*(ground_m - ground_m[chosen[step]]).T) >= _APART_M
        rest = (at for at in range(len(order)) if at not in chosen)
        chosen += [at for at, _ in zip(rest, range(count - len(chosen)), strict=False)]
        return list(order[chosen].tolist())

    def _panels(self, layout: Layout, rows: IntArray) -> AimedPanels:
        """All that could feed the layout's servers from these mounts."""
        parts = list(map(self._panels_of, layout.equipment(self._offer).server_m[self._halo :]))
        server = self._halo + np.repeat(np.arange(len(parts)), [len(each.mount) for each in parts])
        mount, *columns = (np.concatenate(each) for each in zip(*parts, strict=True))
        kept = np.flatnonzero(np.isin(mount, rows))
        kept = kept[np.argsort(mount[kept], kind="stable")]
        return AimedPanels._make([mount, *columns[:-1], server]).take(kept)

    def _panels_of(self, server_m: FloatArray) -> AimedPanels:
        if (key := tuple(server_m.tolist())) not in self._aimed:
            if len(self._aimed) > _KEPT_SERVERS:
                del self._aimed[next(iter(self._aimed))]
            scene, offer = self._scene, self._offer
            mount, _, panels, aim = aimed_panels(
                scene, offer.mounts, offer.free_rows, offer.facings, server_m[None]
            )
            snr = 10 ** (scene.radio.lossless_snr_db / 10) * scene.radio.aperture_gain_m4
            angles = panels.bearing_deg, panels.tilt_deg
            self._aimed[key] = AimedPanels(
                mount, panels.position_m, *angles, snr * aim, panels.server
            )
        return self._aimed[key]
