"""A plan while it is edited, and the changes that can be made to it.

A draft never changes. Each edit gives a new one, so that the earlier ones can be restored.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.spatial import KDTree

from cosim.city.mounts.mount_list import MountList
from cosim.config.plan_keys import MOST_EXISTING
from cosim.editor.problem import EditedProblem
from cosim.errors import InputError
from cosim.planning.given import Item, Kind, of_kind
from cosim.planning.prices import SAME_SPOT_M
from cosim.reports.wording import counted, listed
from optimizer.arrays import IntArray

Spot = tuple[float, float]  # x and y


class Draft(NamedTuple):
    items: tuple[Item, ...]  # the servers, and then the panels
    locked: frozenset[tuple[Kind, Spot]] = frozenset()
    forbidden: frozenset[Spot] = frozenset()

    def is_locked(self, item: Item) -> bool:
        return (item.kind, item.xy_m) in self.locked

    def title(self, index: int) -> str:
        """Such as "Panel 2"."""
        kind = self.items[index].kind
        return f"{kind.title()} {len(of_kind(self.items[:index], kind))}"

    def with_item(self, index: int, item: Item) -> "Draft":
        return self._replace(items=(*self.items[:index], item, *self.items[index + 1 :]))

    def kept(self) -> list[Item]:
        """What optimising leaves: existing and locked items, and the servers of such panels."""
        own = {at for at, item in enumerate(self.items) if item.existing or self.is_locked(item)}
        fed = {self.items[at].server for at in own if self.items[at].kind == "panel"}
        return _only(self.items, own | fed)


def _only(items: Sequence[Item], indices: Iterable[int]) -> list[Item]:
    """The servers are numbered again. A panel whose server is left out is left out too."""
    indices = sorted(indices)
    number = {at: new for new, at in enumerate(indices) if items[at].kind == "server"}
    panels = (item for item in of_kind([items[at] for at in indices], "panel"))
    return [
        *(items[at] for at in number),
        *(item._replace(server=number[item.server]) for item in panels if item.server in number),
    ]


class Places:
    """The spots on the map that have mounts. Each one takes a single server or panel."""

    def __init__(self, mounts: MountList) -> None:
        self.of_mount = mounts.place
        self.xy_m = mounts.position_m[np.unique(self.of_mount, return_index=True)[1], :2]
        self.takes_server = np.bincount(self.of_mount, mounts.takes_server, len(self.xy_m)) > 0
        self._tree = KDTree(self.xy_m)

    def spot(self, place: int) -> Spot:
        x_m, y_m = self.xy_m[place].tolist()
        return x_m, y_m

    def at(self, spots: Iterable[Spot]) -> list[int | None]:
        """The place of each spot, or None where there is no mount."""
        apart_m, place = self._tree.query(np.array(list(spots)).reshape(-1, 2))
        return [int(p) if d <= SAME_SPOT_M else None for d, p in zip(apart_m, place, strict=True)]

    def mounts_at(self, place: int | None) -> IntArray:
        return np.flatnonzero(self.of_mount == place)


class Edit(BaseModel):
    """What the page asks for. `item` is a position in `Draft.items`."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    revision: int
    action: Literal[
        "add-server",
        "add-panel",
        "move",
        "remove",
        "lock",
        "forbid",
        "aim",
        "bearing",
        "height",
        "server",
        "channel",
        "lock-all",
        "unlock-all",
        "undo",
        "redo",
        "reset",
    ]
    item: int | None = Field(None, ge=0)
    place: int | None = Field(None, ge=0)
    value: float = Field(0, ge=-1e4, le=1e4)


class Change(NamedTuple):
    draft: Draft
    text: str  # a sentence that says what was done
    chosen: int | None = None  # the item that the page should select


class Editing:
    """Applies edits. One that is not possible is an `InputError`, whose message the page shows."""

    def __init__(self, problem: EditedProblem) -> None:
        self._problem, self._mounts = problem, problem.city.mounts
        self.places = Places(self._mounts)

    def apply(self, draft: Draft, edit: Edit) -> Change:
        match edit.action:
            case "add-server":
                return self._add(draft, "server", self._place_of(edit))
            case "add-panel":
                return self._add(draft, "panel", self._place_of(edit))
            case "forbid":
                return self._forbid(draft, self._place_of(edit))
            case "lock-all":
                every = frozenset((item.kind, item.xy_m) for item in draft.items)
                return Change(draft._replace(locked=every), "All items are locked.", edit.item)
            case "unlock-all":
                return Change(draft._replace(locked=frozenset()), "No item is locked.", edit.item)
        if edit.item is None or edit.item >= len(draft.items):
            raise InputError("There is no such item.")
        index, item, title = edit.item, draft.items[edit.item], draft.title(edit.item)
        if edit.action == "lock":
            state = "unlocked" if draft.is_locked(item) else "locked"
            locked = draft.locked ^ {(item.kind, item.xy_m)}
            return Change(draft._replace(locked=locked), f"{title} is {state}.", index)
        if edit.action == "remove":
            return self._remove(draft, index)
        _check_unlocked(draft, index)
        changed, done = self._changed(draft, index, edit)
        edited, text = draft.with_item(index, changed), f"{title} {done}."
        before, after = (self._problem.blocked_panels(each.items) for each in (draft, edited))
        if hidden := [edited.title(each).lower() for each in sorted(after - before)]:
            text += f" A building now blocks the path from {listed(hidden)} to the server."
        return Change(edited, text, index)

    def _changed(self, draft: Draft, index: int, edit: Edit) -> tuple[Item, str]:
        item, value = draft.items[index], edit.value
        (place,) = self.places.at([item.xy_m])
        match edit.action, item.kind:
            case "move", _:
                others = draft.items[:index] + draft.items[index + 1 :]
                self._check_free(draft._replace(items=others), self._place_of(edit))
                moved = self._mounted(item, self._place_of(edit))[0]
                done = f"is moved by {math.dist(item.xy_m, moved.xy_m):,.0f} m"
                if item.existing and not moved.existing:
                    done += ", and now counts as new"
                return moved, done
            case "height", _ if place is not None:
                moved = self._mounted(item._replace(height_m=value), place)[0]
                return moved, f"is now at a height of {moved.height_m:g} m"
            case "bearing", "panel":
                if not self.can_turn(item, place):
                    raise InputError("The direction of this panel is fixed by its mount.")
                return item._replace(bearing_deg=round(value, 6) % 360), "is turned"
            case "aim", "panel" if place is not None:
                mounted, mount = self._mounted(item, place)
                others = draft.items[:index] + draft.items[index + 1 :]
                if (aimed := self._problem.aimed(mounted, mount, others)) is None:
                    raise InputError("On this mount, a panel links no task to a nearby server.")
                return aimed, f"is aimed, and reflects to server {aimed.server}"
            case "server", "panel" if value in range(len(of_kind(draft.items, "server"))):
                return item._replace(server=int(value)), f"now reflects to server {value:g}"
            case "channel", "server" if item.channel is not None and value in range(
                self._problem.scenario.radio.channels
            ):
                return item._replace(channel=int(value)), f"now uses channel {value:g}"
        raise InputError("This change is not possible for this item.")

    def can_turn(self, item: Item, place: int | None) -> bool:
        bearing_deg = self._mounts.bearing_deg[self.places.mounts_at(place)]
        return item.kind == "panel" and (place is None or bool(np.isnan(bearing_deg).any()))

    def _place_of(self, edit: Edit) -> int:
        if edit.place is None or edit.place >= len(self.places.xy_m):
            raise InputError("There is no such mount.")
        return edit.place

    def _check_free(self, draft: Draft, place: int) -> None:
        if self.places.spot(place) in draft.forbidden:
            raise InputError("That mount is forbidden.")
        if place in self.places.at(item.xy_m for item in draft.items):
            raise InputError("That mount already has a server or a panel.")

    def _mounted(self, item: Item, place: int) -> tuple[Item, int]:
        """On the mount of this place that changes it least, and that mount's row."""
        mounts, rows = self._mounts, self.places.mounts_at(place)
        if item.kind == "server" and not len(rows := rows[mounts.takes_server[rows]]):
            raise InputError("That mount is on a facade, which takes only a panel.")
        turn_deg = np.abs((mounts.bearing_deg[rows] - item.bearing_deg + 180) % 360 - 180)
        higher_m = np.abs(mounts.position_m[rows, 2] - item.height_m)
        row = int(rows[np.lexsort((np.nan_to_num(turn_deg), higher_m))[0]])
        x_m, y_m, height_m = mounts.position_m[row].tolist()
        item = item._replace(x_m=x_m, y_m=y_m, height_m=height_m, name="")
        if item.kind == "panel" and not math.isnan(bearing_deg := mounts.bearing_deg[row]):
            item = item._replace(bearing_deg=float(bearing_deg))
        exists = any(
            each.existing and (each.kind, each.position_m) == (item.kind, item.position_m)
            for each in self._problem.original
        )
        return item._replace(existing=exists), row

    def _add(self, draft: Draft, kind: Kind, place: int) -> Change:
        self._check_free(draft, place)
        servers, keys = of_kind(draft.items, "server"), self._problem.scenario.plan
        if len(of_kind(draft.items, kind)) >= MOST_EXISTING:
            raise InputError(f"A plan can have at most {MOST_EXISTING:,} {kind}s.")
        item, mount = self._mounted(Item(kind, 0, 0, keys.mount_height_m), place)
        index, remark = len(servers), ""
        if kind == "panel":
            if not servers:
                raise InputError("A panel needs a server to reflect to. Add a server first.")
            index, aimed = len(draft.items), self._problem.aimed(item, mount, draft.items)
            if aimed is None:
                apart_m = [math.dist(item.xy_m, server.xy_m) for server in servers]
                aimed = item._replace(server=int(np.argmin(apart_m)))
                remark = " On this mount, it links no task to a nearby server."
            item = aimed
        draft = draft._replace(items=(*draft.items[:index], item, *draft.items[index:]))
        return Change(draft, f"{draft.title(index)} is added.{remark}", index)

    def _remove(self, draft: Draft, index: int) -> Change:
        items = draft.items
        fed = [at for at, item in enumerate(items) if item.kind == "panel" and item.server == index]
        for each in (index, *fed):
            _check_unlocked(draft, each)
        left = tuple(_only(items, set(range(len(items))) - {index}))
        panels = f", with {counted(len(fed), 'panel')} that reflected to it" if fed else ""
        return Change(draft._replace(items=left), f"{draft.title(index)} is removed{panels}.")

    def _forbid(self, draft: Draft, place: int) -> Change:
        """It also allows a forbidden mount again."""
        if (spot := self.places.spot(place)) in draft.forbidden:
            allowed = draft._replace(forbidden=draft.forbidden - {spot})
            return Change(allowed, "The mount is allowed again.")
        texts = ["The mount is forbidden."]
        while place in (taken := self.places.at(item.xy_m for item in draft.items)):
            draft, text, _ = self._remove(draft, taken.index(place))
            texts.append(text)
        return Change(draft._replace(forbidden=draft.forbidden | {spot}), " ".join(texts))


def _check_unlocked(draft: Draft, index: int) -> None:
    if draft.is_locked(draft.items[index]):
        raise InputError(f"{draft.title(index)} is locked. Unlock it first.")
