"""What a `Result` shows beside its fields: its tables, its plot and its summary.

The classes differ in where the data lies: in memory after a command, or in a stored folder. Every
command imports this, so all that is heavy is imported on first use.
"""

import textwrap
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.config.fields import with_inherited
from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import QuietObserver
from cosim.result import Facts, Result, Views
from cosim.storage.names import TRACE
from cosim.storage.stored import check_still_holds, kind_of
from cosim.storage.tables import Table, frame_of, frame_of_records, read_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from cosim.city.buildings.building_map import BuildingMap
    from cosim.city.network import Network
    from cosim.instances.layout import Layout
    from cosim.placement.answer import Answer
    from cosim.planning.plan import Plan

_TITLE_COLUMNS = 72
_MOSTLY_DELIVERED = (
    0.5  # Under a load, a vehicle is plotted as served from this share of its tasks.
)


class _ScenarioViews(Views, ABC):
    """Of a run, a plan or a live run. By default, its folder and its scenario's files are read."""

    @abstractmethod
    def scenario(self, result: Result) -> Scenario:
        """As it was used."""

    def assignments(self, result: Result) -> "DataFrame":
        is_live = kind_of(result) == "live"
        path = self.folder(result) / ("tasks.csv" if is_live else "assignments.csv")
        frame, count = read_frame(path), result["tasks" if is_live else "vehicles"]
        if len(frame) != count:
            raise InputError(f"{path}: has {len(frame):,} rows, but the result has {count:,} tasks")
        return frame

    def throughput_map(self, result: Result) -> "DataFrame":
        return read_frame(self.folder(result) / "throughput_map.csv")

    def folder(self, result: Result) -> Path:
        assert result.folder
        check_still_holds(result.folder, result)
        return result.folder

    def layout(self, result: Result) -> "Layout":
        """The site and the servers, where there is one panel."""
        from cosim.instances.layout import lay_out
        from cosim.traffic.source import Source

        scenario = self.scenario(result)
        if kind_of(result) == "run":
            scenario = load_scenario(scenario, {"trace.file": self.folder(result) / TRACE})
        return lay_out(Source(scenario, QuietObserver()), scenario)

    def streets(self, result: Result) -> "Network":
        """Of a plan, or of a live run of one."""
        from cosim.city.network import read_network
        from cosim.planning.traffic import plan_source

        scenario = self.scenario(result)
        if kind_of(result) == "plan" and scenario.traffic.net:  # whose traffic may be gone
            return read_network(Path(scenario.traffic.net))
        network = plan_source(scenario, QuietObserver()).network
        assert network
        return network

    def buildings(self, result: Result, streets: "Network") -> "BuildingMap":
        from cosim.city.buildings.building_map import load_buildings
        from cosim.planning.traffic import plan_source

        scenario, quiet = self.scenario(result), QuietObserver()
        own = plan_source(scenario, quiet).polygon_files if scenario.buildings.files is None else []
        return load_buildings(scenario.buildings, streets, own, quiet)

    def equipment(self, result: Result) -> "DataFrame":
        from cosim.reports.plan.equipment import items_of

        items = items_of(result if "panels" in result else self._one_panel(result))
        records = [{"kind": kind, "number": number, **fields} for kind, number, fields in items]
        return frame_of_records(records, ("kind", "number", "x_m", "y_m", "height_m"))

    def _one_panel(self, result: Result) -> dict[str, list[dict[str, Any]]]:
        """A run's servers and panel, as a plan lists them."""
        layout, placement = self.layout(result), result["placement"]
        site, position_m = layout.site, layout.servers.position_m
        places_m = site.to_network(position_m[:, :2]).round(6).tolist()
        servers = zip(places_m, position_m[:, 2].tolist(), layout.servers.capacity, strict=True)
        place = {"x_m": site.x_m, "y_m": site.y_m, "bearing_deg": site.bearing_deg}
        return {
            "servers": [
                {"x_m": x_m, "y_m": y_m, "height_m": height_m, "capacity": int(capacity)}
                for (x_m, y_m), height_m, capacity in servers
            ],
            "panels": [place | placement] if placement else [],
        }

    def plot(self, result: Result, ax: "Axes | None") -> "Axes":
        from cosim.reports import plots

        if kind_of(result) == "run":
            return plots.plot_run(result, self.throughput_map(result), ax)
        tasks = self.assignments(result)
        if kind_of(result) == "plan" and result.get("load"):
            tasks.loc[tasks["completion_probability"] < _MOSTLY_DELIVERED, "status"] = "no_link"
        if "panels" in result:
            streets: Network | None = self.streets(result)
            buildings = self.buildings(result, streets) if streets else None
        else:
            layout = self.layout(result)
            tasks[["u_m", "v_m"]] = layout.site.to_network(tasks[["u_m", "v_m"]].to_numpy())
            streets, buildings = layout.streets, layout.buildings
        tasks = tasks.rename(columns={"u_m": "x_m", "v_m": "y_m"})
        ground = plots.Ground(streets, buildings, self.scenario(result).origin.map_credit)
        title = textwrap.fill(self.summary(result)[0], _TITLE_COLUMNS)
        return plots.plot_map(title, tasks, self.equipment(result), ground, ax)

    def features(self, result: Result) -> dict[str, Any] | None:
        from cosim.reports.plan.exports import feature_collection

        if kind_of(result) == "plan" and (projection := self.streets(result).projection):
            return feature_collection(result, projection)
        return None

    def as_scenario(self, result: Result) -> Scenario:
        scenario = self._with_answer(result)
        return with_inherited(scenario.model_copy(), scenario)

    def _with_answer(self, result: Result) -> Scenario:
        scenario = self.scenario(result)
        if kind_of(result) == "live":
            return scenario
        if not (result.get("servers") or result.get("placement")):
            raise InputError("this result serves no task, so there is nothing to build on")
        if kind_of(result) == "plan":
            from cosim.planning.folder import with_equipment

            return load_scenario(with_equipment(scenario, result), {"search.at": None})
        placement = result["placement"]
        return load_scenario(
            scenario, {"search.at": [placement["height_m"], placement["tilt_deg"]]}
        )

    def summary(self, result: Result) -> tuple[str, Facts]:
        from cosim.reports.live.wording import live_facts, live_headline
        from cosim.reports.wording import headline, run_facts

        if kind_of(result) == "plan":
            return self._plan_summary(result)
        if kind_of(result) == "live":
            return live_headline(result), live_facts(result)
        return headline(result), run_facts(result)

    def _plan_summary(self, result: Result) -> tuple[str, Facts]:
        from cosim.reports.plan.wording import plan_facts, plan_headline, verdict_facts

        try:
            scenario = self.scenario(result)
        except InputError:  # Its folder was removed or replaced, but its fields can still be shown.
            return super().summary(result)
        facts = [*verdict_facts(result), *plan_facts(result, scenario)]
        return plan_headline(result, scenario), facts


class RunViews(_ScenarioViews):
    """It keeps the instances, and none of the search's caches."""

    def __init__(self, answer: "Answer") -> None:
        self.case, self._outcome, self._surface = answer.case, answer.outcome, answer.surface

    def scenario(self, result: Result) -> Scenario:
        return self.case.scenario

    def assignments(self, result: Result) -> "DataFrame":
        from cosim.placement.run_files import assignment_table

        return frame_of(*assignment_table(self.case, self._outcome))

    def throughput_map(self, result: Result) -> "DataFrame":
        return frame_of_records(self._surface.records())

    def layout(self, result: Result) -> "Layout":
        return self.case.layout


class PlanViews(_ScenarioViews):
    def __init__(self, plan: "Plan") -> None:
        self.plan = plan

    def scenario(self, result: Result) -> Scenario:
        return self.plan.scenario

    def assignments(self, result: Result) -> "DataFrame":
        from cosim.planning.folder import assignment_table

        return frame_of(*assignment_table(self.plan))

    def streets(self, result: Result) -> "Network":
        return self.plan.city.network

    def buildings(self, result: Result, streets: "Network") -> "BuildingMap":
        return self.plan.city.buildings


class LiveViews(_ScenarioViews):
    """`tasks` is None where they went to the result's folder, or were too many to keep."""

    def __init__(self, scenario: Scenario, tasks: Table | None) -> None:
        self._scenario, self._tasks = scenario, tasks

    def scenario(self, result: Result) -> Scenario:
        return self._scenario

    def assignments(self, result: Result) -> "DataFrame":
        if self._tasks is not None:
            return frame_of(*self._tasks)
        if result.folder is None:
            raise InputError("this result keeps no table of its tasks; give run_live an out folder")
        return super().assignments(result)


class StoredViews(_ScenarioViews):
    """Each file is read when it is needed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()

    def folder(self, result: Result) -> Path:
        check_still_holds(self._folder, result)
        return self._folder

    def scenario(self, result: Result) -> Scenario:
        return load_scenario(self.folder(result) / "scenario.yaml")


class SweepViews(Views):
    """All that it shows is in the result's `rows`."""

    def plot(self, result: Result, ax: "Axes | None") -> "Axes":
        from cosim.reports.plots import plot_sweep

        return plot_sweep(result["rows"], ax)
