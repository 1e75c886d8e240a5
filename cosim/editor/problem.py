"""The `PlanningProblem` of a stored plan: what the editor scores, optimises and saves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.mounts.mount_list import MountList
from cosim.commands.planning_problem import PlanningProblem
from cosim.config.loading import load_scenario
from cosim.config.plan_keys import ONLY_SCORE
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.planning.city import City, check_question
from cosim.planning.folder import plan_folder
from cosim.planning.given import (
    Item,
    add_prices,
    channels_of_items,
    cost_of_items,
    equipment_of_items,
    explaining_costs,
    items_of_result,
    of_kind,
    price_fields,
)
from cosim.planning.keys import as_input_errors, with_question
from cosim.planning.plan import plan_case
from cosim.planning.service import Served
from cosim.result import Result
from cosim.storage.names import TRACE
from cosim.storage.stored import kind_of, read_result
from optimizer.arrays import BoolArray, FloatArray
from optimizer.solvers.max_flow import assigned_tasks
from optimizer.street.candidates.panels import panel_candidates
from optimizer.street.load.problem import LoadChoice
from optimizer.street.path_loss import PathLoss

_AIMED_SERVERS = 8  # A panel is tried with so many of the nearest servers.


class Assessment(NamedTuple):
    fields: Result  # as `evaluate` gives them
    served: Served


class EditedProblem(PlanningProblem):
    """It uses the folder's own snapshots, so SUMO is not started."""

    def __init__(self, folder: Path, path_loss: PathLoss | None, observer: Observer) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder; give the folder of a plan")
        self.result = read_result(folder)
        if kind_of(self.result) != "plan":
            raise InputError(f"{folder}: it holds no plan; give a folder that `cosim plan` wrote")
        try:
            items = items_of_result(self.result)
        except (KeyError, TypeError):
            raise InputError(
                f"{folder / 'result.json'}: it lacks a plan's servers and panels"
            ) from None
        stored = load_scenario(folder / "scenario.yaml")
        on_snapshots = load_scenario(stored, {"trace.file": folder / TRACE, "plan": ONLY_SCORE})
        super().__init__(on_snapshots, path_loss, observer=observer)
        # A saved plan names the same source of traffic as this one, and does not need this folder.
        self._scenario = self._scenario.model_copy(update={"trace": stored.trace})
        if (config := stored.traffic.sumo_config) and not (stored.trace.file or stored.origin.name):
            # The pages would open it for its name, but it may be on another computer.
            self._scenario = self._scenario.replaced("origin", name=Path(config).name)
        self.original = self.completed(items)

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def city(self) -> City:
        return self._city

    @property
    def task_xy_m(self) -> FloatArray:
        return self._case.task_xy_m

    def completed(self, items: Sequence[Item]) -> tuple[Item, ...]:
        """Each server gets a channel if it needs one, and each item the name of its mount."""
        channels = channels_of_items(items, self._scenario)
        servers = (s._replace(channel=own) for s, own in zip(items, channels, strict=False))
        items = [*servers, *items[len(channels) :]]
        return tuple(item._replace(name=self.price_fields(item)["name"]) for item in items)

    def price_fields(self, item: Item) -> dict[str, Any]:
        return price_fields(item, self._prices)

    def assess(self, items: Sequence[Item]) -> Assessment:
        equipment = equipment_of_items(items, self._scenario)
        fields, load = self._evaluate(equipment, of_kind(items, "server"))
        fields["cost"] = cost_of_items(items, self._prices)
        count = self._case.scene.task_count
        if load is not None:
            return Assessment(fields, Served(*load.delivery.by_vehicle(count)))
        served = assigned_tasks(self._store.network_of(equipment), np.arange(equipment.path_count))
        return Assessment(fields, Served(np.ones(count, np.int64), served.astype(np.int64)))

    def blocked_panels(self, items: Sequence[Item]) -> set[int]:
        """The positions in `items` of the panels that a building hides from their server."""
        equipment = equipment_of_items(items, self._scenario)
        panels = equipment.panels
        blocked = self._city.obstacles.blocked(panels.position_m, equipment.server_m[panels.server])
        return set((equipment.server_count + np.flatnonzero(blocked)).tolist())

    def aimed(self, panel: Item, mount: int, others: Sequence[Item]) -> Item | None:
        """With the facing and the server that reach the most of what the others leave unserved.

        None if no facing on this mount links any task.
        """
        tasks, served = self.assess(others).served
        lost = 1 - served / np.maximum(tasks, 1)
        server_m, offer = equipment_of_items(others, self._scenario).server_m, self._store.offer
        nearest = np.linalg.norm(server_m - panel.position_m, axis=1).argsort()[:_AIMED_SERVERS]
        with as_input_errors():
            found = panel_candidates(
                self._case.scene,
                offer.mounts,
                np.array([mount]),
                offer.facings,
                server_m[nearest],
                np.ones((len(lost), len(nearest)), bool),
                lambda *_: None,
            )
        if not found.tasks:
            return None
        best = max(range(len(found.tasks)), key=lambda each: lost[found.tasks[each]].sum())
        return panel._replace(
            bearing_deg=float(found.panels.bearing_deg[best]),
            tilt_deg=float(found.panels.tilt_deg[best]),
            server=int(nearest[found.panels.server[best]]),
        )

    def optimised(
        self, kept: Sequence[Item], allowed: BoolArray, question: dict[str, Any], observer: Observer
    ) -> tuple[Item, ...]:
        """The kept items, and those that the `plan` keys in `question` add on allowed mounts."""
        asked = load_scenario(self._given, {"plan": {**question, "frontier": False}})
        counts = question.get("servers"), question.get("panels")
        keys = with_question(asked, None, None, *counts, None).plan
        city = replace(self._city, mounts=_some_of(self._city.mounts, allowed))
        own = self._keeping(kept, keys, city, observer)
        with explaining_costs(cost_of_items(kept, self._prices), keys):
            check_question(own._scenario, city)
            inputs = own._scenario, city, self._traffic, self._case
            choice = plan_case(*inputs, observer, own._store, own._load).choice
        servers, panels = of_kind(kept, "server"), of_kind(kept, "panel")
        for x_m, y_m, height_m in choice.equipment.server_m[len(servers) :].tolist():
            channel = int(choice.channel[len(servers)]) if isinstance(choice, LoadChoice) else None
            servers.append(Item("server", x_m, y_m, height_m, channel=channel))
        new = choice.equipment.panels
        columns = *new.position_m.T, new.bearing_deg, new.tilt_deg, new.server
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        return self.completed(
            [*servers, *panels, *(Item("panel", *row) for row in rows[len(panels) :])]
        )

    def save(self, items: Sequence[Item], out: Path, overwrite: bool, observer: Observer) -> Result:
        """Writes the folder that `cosim plan --equipment` would write for these items."""
        # The inputs are not named, because this plan's own copies of them may be replaced.
        folder = plan_folder(Scenario(), out, overwrite=overwrite, report=True)
        own = self._keeping(items, self._given.plan, self._city, observer)
        own._observer = observer
        return own._solve(
            own._given.plan,
            folder,
            report=True,
            amend=lambda result: add_prices(result, items, self._prices, None),
        )


def _some_of(mounts: MountList, chosen: BoolArray) -> MountList:
    rows = np.flatnonzero(chosen).tolist()
    kinds, names = ([texts[row] for row in rows] for texts in (mounts.kinds, mounts.names))
    return MountList(
        mounts.position_m[rows], mounts.bearing_deg[rows], kinds, names, mounts.price[rows]
    )
