"""What the editor's page shows: the map, and each number of a draft beside the original's.

Every number and sentence is made here. The page's script only puts them in their places.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from cosim.editor.draft import Draft, Editing
from cosim.editor.problem import Assessment, EditedProblem
from cosim.planning.given import KINDS, Item, of_kind
from cosim.planning.service import Served
from cosim.planning.stretches import task_streets
from cosim.reports import svg
from cosim.reports.pages import macro, page_text
from cosim.reports.plan import amounts
from cosim.reports.plan.equipment import items_of, servers_and_panels
from cosim.reports.plan.map import BaseMap, Marker, PlanMap, levels_text, share_scale
from cosim.reports.plan.requirements import verdicts
from cosim.shares import percent_as_given, points_between

_CHANGE_EDGES = -0.25, -0.05, 0.05, 0.25  # Under a load, smaller changes are mostly random.
_CHANGE_KEYS = (
    svg.Key("band", "#e3e5e9", "no task seen"),
    svg.Key("band", "#c0281b", "lost 25 points or more"),
    svg.Key("band", "#f5a05a", "lost 5 to 25"),
    svg.Key("band", "#b4b8bf", "about the same"),
    svg.Key("band", "#6dbcf0", "gained 5 to 25"),
    svg.Key("band", "#0b55c4", "gained 25 or more"),
)
_LEAST_STREET_CHANGE = 0.01
_MOST_STREETS = 3  # that gained, and that lost


def _counts(items: Sequence[Item]) -> str:
    return servers_and_panels(len(of_kind(items, "server")), len(of_kind(items, "panel")))


class View:
    def __init__(self, problem: EditedProblem, editing: Editing) -> None:
        self._problem, self._editing = problem, editing
        item_m = np.array([item.xy_m for item in problem.original]).reshape(-1, 2)
        self._base = BaseMap(problem.city, problem.task_xy_m, item_m)
        self._asked = {"target_share": None, "budget": None} | problem.result
        self._scale = share_scale(self._asked)
        self._street_names, self._street = task_streets(problem.city.network, problem.task_xy_m)
        self._street_at = cache(lambda *xy_m: problem.city.network.street_at(np.array(xy_m)))
        self.compare_with(problem.assess(problem.original))

    def compare_with(self, original: Assessment) -> None:
        self._original, self._original_shares = original, self._base.shares(original.served)

    def page(self, name: str, nonce: str) -> str:
        """The page before its first state."""
        scenario, places = self._problem.scenario, self._editing.places
        levels = self._scale.levels(self._original_shares)
        return page_text(
            "editor.html",
            name=name,
            nonce=nonce,
            map=PlanMap(self._base, self._scale, levels, []),
            served=amounts.serve(self._asked, "ed"),
            change_keys=_CHANGE_KEYS,
            currency=scenario.plan.currency,
            has_requirements=bool(scenario.plan.requirements),
            channels=scenario.radio.channels if scenario.plan.task_rate_per_s else 1,
            credit=scenario.origin.map_credit,
            setup={
                "places": self._base.units(places.xy_m).astype(int).tolist(),
                "takes_server": levels_text(places.takes_server.astype(np.int64)),
                "change_colours": [key.colour for key in _CHANGE_KEYS],
                "turn_deg": scenario.plan.bearing_step_deg,
            },
        )

    def state(self, draft: Draft, now: Assessment) -> dict[str, Any]:
        shares, places = self._base.shares(now.served), self._editing.places
        change = (shares - self._original_shares).round(9)
        bands = np.searchsorted(_CHANGE_EDGES[:2], change, "left") + np.searchsorted(
            _CHANGE_EDGES[2:], change, "right"
        )
        markers, items = self._items(draft)
        return {
            "equipment": macro("map.html", "equipment")(markers),
            "items": items,
            "forbidden": [place for place in places.at(draft.forbidden) if place is not None],
            "share_levels": levels_text(self._scale.levels(shares)),
            "change_levels": levels_text(np.where(np.isnan(change), 0, 1 + bands)),
            "is_changed": draft.items != self._problem.original,
            "share": now.fields["share"],
            "cost": now.fields["cost"],
            "numbers": macro("editor.numbers.html", "numbers")(
                self._figures(now),
                [_counts(draft.items), _counts(self._problem.original)],
                self._goals(now),
                self._streets(now.served),
            ),
            "kept": _counts(draft.kept()),
            "question": self._question(draft),
        }

    def _items(self, draft: Draft) -> tuple[list[Marker], list[dict[str, Any]]]:
        problem, editing, markers = self._problem, self._editing, []
        items: list[dict[str, Any]] = []
        fields = {
            f"{kind}s": [i._asdict() | problem.price_fields(i) for i in of_kind(draft.items, kind)]
            for kind in KINDS
        }
        places = editing.places.at(item.xy_m for item in draft.items)
        projection, blocked = problem.city.network.projection, problem.blocked_panels(draft.items)
        for item, shown, place in zip(draft.items, items_of(fields), places, strict=True):
            own = dict(shown.fields)
            if projection and item.kind == "panel":
                own["true_bearing_deg"] = projection.true_bearing_deg(*item.xy_m, item.bearing_deg)
            x, y = self._base.units(item.xy_m).tolist()
            markers.append(Marker(shown, x, y, ""))
            price = f"It costs {self._money(own['cost'])}."
            if item.existing:
                price = "It exists already."
            hidden = " A building blocks the path to its server." if len(items) in blocked else ""
            heights_m = problem.city.mounts.position_m[editing.places.mounts_at(place), 2]
            items.append(
                {
                    **{"id": shown.id, "title": shown.title, "kind": item.kind, "at": [x, y]},
                    "street": self._street_at(*item.xy_m) or "",
                    "text": f"It is {shown._replace(fields=own).mounting}. {price}{hidden}",
                    "place": place,
                    "is_locked": draft.is_locked(item),
                    "can_turn": editing.can_turn(item, place),
                    "heights_m": sorted({item.height_m, *heights_m.tolist()}),
                    **{name: own[name] for name in ("height_m", "bearing_deg", "server")},
                    "channel": item.channel,
                }
            )
        return markers, items

    def _money(self, amount: float) -> str:
        return amounts.in_currency(self._asked, amount)

    def _figures(self, now: Assessment) -> list[dict[str, Any]]:
        """`sign` is 1 for a change to the better, and -1 for one to the worse."""
        new, old, asked = now.fields, self._original.fields, self._asked
        gain, dearer = new["share"] - old["share"], round(new["cost"] - old["cost"], 9)
        points = points_between(old["share"], new["share"], signed=True) if gain else ""
        more = f"{'+' if dearer > 0 else '−'}{amounts.money(abs(dearer))}"
        currency = amounts.currency_of(asked)
        return [
            {
                "id": "share",
                "label": f"Tasks {amounts.serve(asked, 'ed')}",
                "now": amounts.share_text(asked, new["share"]),
                "original": amounts.share_text(asked, old["share"]),
                "change": f"{points} points" if gain else "",
                "sign": np.sign(gain),
            },
            {
                "id": "cost",
                "label": f"Cost in {currency}" if currency else "Cost",
                "now": amounts.money(new["cost"]),
                "original": amounts.money(old["cost"]),
                "change": more if dearer else "",
                "sign": -np.sign(dearer),
            },
        ]

    def _goals(self, now: Assessment) -> list[dict[str, Any]]:
        """The requirements, the target and the budget, each as it is now and in the original."""
        both, asked = (now.fields, self._original.fields), self._asked
        rows = [
            {
                "name": new.name,
                "asked": f"at least {new.required}",
                "worst_case": new.worst_case,
                "cells": [(each.reached, each.is_met) for each in (new, old)],
            }
            for new, old in zip(*map(verdicts, both), strict=True)
        ]
        if target := asked["target_share"]:
            cells = [(amounts.share_text(asked, f["share"]), f["share"] >= target) for f in both]
            least = f"at least {percent_as_given(target)}"
            rows.append({"name": "Target", "asked": least, "worst_case": "", "cells": cells})
        if (budget := asked["budget"]) is not None:
            cells = [(amounts.money(each["cost"]), each["cost"] <= budget) for each in both]
            most = f"at most {self._money(budget)}"
            rows.append({"name": "Budget", "asked": most, "worst_case": "", "cells": cells})
        return rows

    def _streets(self, now: Served) -> list[tuple[str, str, float]]:
        """Those that gained and lost the most tasks: the name, the change, and its sign."""
        names = self._street_names
        shares, old = (
            np.bincount(self._street, each.served, len(names))
            / np.maximum(np.bincount(self._street, each.tasks, len(names)), 1)
            for each in (now, self._original.served)
        )
        change = shares - old
        order = np.argsort(-change * np.bincount(self._street, minlength=len(names))).tolist()
        order = [at for at in order if names[at] and abs(change[at]) >= _LEAST_STREET_CHANGE]
        gained, lost = ([at for at in order if sign * change[at] > 0] for sign in (1, -1))
        return [
            (names[at], points_between(old[at], shares[at], signed=True), np.sign(change[at]))
            for at in gained[:_MOST_STREETS] + lost[-_MOST_STREETS:]
        ]

    def _question(self, draft: Draft) -> dict[str, Any]:
        """What "Optimise the rest" proposes: the question that the original plan answered."""
        asked, original, aim = self._asked, self._original.fields, "counts"
        if asked.get("mode") == "budget":
            aim = "budget"
        elif asked.get("mode") == "target":
            aim = "target" if asked["target_share"] else "requirements"
        counts = {
            f"{kind}s": max(
                sum(item.kind == kind and not item.existing for item in items)
                for items in (draft.items, self._problem.original)
            )
            for kind in KINDS
        }
        reached = max(0.1, int(1000 * original["share"]) / 10)
        return counts | {
            "aim": aim,
            "budget": original["cost"] if asked["budget"] is None else asked["budget"],
            "target_percent": round(100 * (asked["target_share"] or 0), 10) or reached,
        }
