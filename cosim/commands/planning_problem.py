"""`cosim.PlanningProblem`: a city's problem, open to other algorithms and channel models."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cosim.background import in_background
from cosim.commands.plan_workers import plan_workers
from cosim.config.effects import warn_of_unused_keys
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.plan_keys import ONLY_SCORE, PlanKeys
from cosim.config.schema import Scenario
from cosim.observer import Observer, QuietObserver
from cosim.planning.case import prepare_case
from cosim.planning.city import City, check_equipment, check_question, read_city
from cosim.planning.equipment_file import check_not_replaced, read_equipment
from cosim.planning.folder import plan_folder, warn_of_folder, write_plan_files
from cosim.planning.given import (
    Item,
    add_prices,
    as_existing_keys,
    budget_left,
    cost_of_items,
    explaining_costs,
    with_addition,
)
from cosim.planning.keys import (
    as_input_errors,
    checked_rows,
    equipment_of,
    with_question,
)
from cosim.planning.load import channels_for, check_load, load_fields, load_problem
from cosim.planning.plan import Plan, plan_case, served_fields, share_fields, store_of
from cosim.planning.prices import PriceList
from cosim.planning.requirements import Tender
from cosim.planning.summary import result_of
from cosim.planning.traffic import collect_traffic, path_loss_name, plan_source
from cosim.planning.validation import validate_on
from cosim.planning.warm_up import warm_up_steps
from cosim.reports.plan.exports import write_plan_geojson, write_plan_pois
from cosim.reports.views import PlanViews
from cosim.result import Result
from cosim.storage.outputs import OutputFolder
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.unseen import hold_back
from optimizer.arrays import FloatArray
from optimizer.street.candidates.offer import NothingAffordable
from optimizer.street.candidates.store import link_matrix
from optimizer.street.load.paths import direct_losses, standing
from optimizer.street.load.problem import LoadScore
from optimizer.street.path_loss import PathLoss
from optimizer.street.scene import Equipment

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csc_array


class PlanningProblem:
    """A city's tasks, mounts and links, for trying an algorithm or a channel model of your own.

    Making it collects the traffic, once. Links are computed when they are first needed, and kept.
    It can be pickled for a process pool, if its `path_loss` can.

    Args:
        scenario: As `load_scenario` takes it. A plan's result makes its equipment the existing one.
        path_loss: A function in place of the direct path's table, in choosing, bounds and scoring.
            It is called on batches of n legs, with `legs.distance_m`, `.blocked` (NLOS) and
            `.shaded` (NLOSv) of shape (n,), `legs.vehicle_m` and `.server_m` of shape (n, 3), and
            `legs.frequency_ghz`. It returns the mean loss and its standard deviation in dB, each a
            number or of shape (n,). An infinite mean carries nothing.
        backend: "traci", or "libsumo", which needs no socket.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    >>> problem = cosim.PlanningProblem("town")
    >>> best = problem.server_links().sum(axis=0).argmax()
    >>> problem.evaluate(problem.mounts.iloc[[best]])["share"]
    >>> problem.solve(servers=1, panels=0)["share"]
    """

    def __init__(
        self,
        scenario: ScenarioSource = "town",
        path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
        *,
        backend: str = "traci",
        observer: Observer | None = None,
    ) -> None:
        loaded, self._launch = load_scenario(scenario), Launch(backend)
        self._launch.check_for(loaded)
        self._observer = observer or Observer()
        name = path_loss_name(path_loss)
        with_function = loaded.replaced("plan", own_path_loss=None) if name else loaded

        noting = _Relay(self._observer, self._observer.warnings)
        warn_of_unused_keys(loaded, "plan", noting, any_search=True)
        for warning in [*check_load(loaded), *loaded.physics_warnings()]:
            noting.warn(warning)
        source = plan_source(with_function, noting)
        self._city = read_city(source, loaded, noting)
        self._check_city(loaded, self._city)
        with in_background(*warm_up_steps(loaded.plan)):
            self._traffic = collect_traffic(source, self._launch)
        self._traffic_keys, self._input_warnings = source.scenario, list(noting.warnings)

        self._given = loaded.replaced("plan", own_path_loss=name) if name else loaded
        self._scenario, self._case = prepare_case(
            self._given, self._city, self._traffic, noting, path_loss
        )
        self._warnings = noting.warnings
        self._make_offer()

    def _make_offer(self) -> None:
        """All that depends on the existing equipment and on the mounts."""
        self._store = store_of(self._scenario, self._city, self._case)
        with as_input_errors():
            self._load = load_problem(self._scenario, self._case, self._store.offer)
        self._prices = PriceList(self._scenario.plan, self._city.mounts)

    def _check_city(self, scenario: Scenario, city: City) -> None:
        """Any city will do, as `solve` may be asked anything, or nothing."""

    def __repr__(self) -> str:
        scene, city = self._case.scene, self._city
        return (
            f"<PlanningProblem of {city.name}: {scene.task_count:,} tasks in "
            f"{scene.instances.count:,} instances, {len(city.mounts):,} mounts>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """An observer belongs to its process, and may hold a terminal."""
        return self.__dict__ | {"_observer": QuietObserver()}

    @cached_property
    def tasks(self) -> "DataFrame":
        """A row for each task, in the order of the rows of the link matrices.

        The columns are `instance`, `time_s`, `vehicle`, `type`, and `x_m` and `y_m` in the
        network's metres; also `in_tunnel` and `class` where there are such. Tasks compete for
        servers and beams only within their instance.

        >>> problem.tasks.groupby("instance").size().mean()
        """
        import pandas

        case = self._case
        instance = case.scene.instances.vehicle_instance
        x_m, y_m = np.concatenate([frame.state[:, :2] for frame in case.covered]).T
        columns = {
            "instance": instance,
            "time_s": np.array([frame.time_s for frame in case.covered])[instance],
            "vehicle": [name for frame in case.covered for name in frame.ids],
            "type": [kind for frame in case.covered for kind in frame.declared_types()],
        }
        return pandas.DataFrame(columns | {"x_m": x_m, "y_m": y_m} | case.task_columns())

    @cached_property
    def mounts(self) -> "DataFrame":
        """A row for each mount and height, in the order of the columns of `server_links`.

        `x_m`, `y_m` and `height_m` are in metres, `kind` is "pole", "facade" or "listed", and
        `price` is added to that of what goes on it. `bearing_deg` is NaN where a panel may face
        any way. Rows with the same `place` take one server or panel between them.

        >>> problem.mounts.query("takes_server")
        """
        import pandas

        mounts = self._city.mounts
        x_m, y_m, height_m = mounts.position_m.T
        names = "price", "bearing_deg", "takes_server", "place"
        return pandas.DataFrame(
            {"x_m": x_m, "y_m": y_m, "height_m": height_m, "kind": mounts.kinds}
            | {name: getattr(mounts, name) for name in names}
            | {"name": mounts.names}
        )

    def server_links(self) -> "csc_array":
        """Which tasks could use a server on which mount directly: shape (tasks, mounts).

        It is a SciPy sparse array with a 1 for each feasible link. The column of a mount that
        takes no server, as a facade, is empty.

        >>> links = problem.server_links()
        >>> links.sum(axis=0).max() / links.shape[0]  # the share that one server can reach
        """
        with as_input_errors():
            tasks = self._store.of_servers(self._observer.progress)
        return link_matrix(tasks, self._case.scene.task_count)

    def panel_links(self, servers: Iterable[Any]) -> "tuple[DataFrame, csc_array]":
        """The panels that could feed these servers, and their links: shape (tasks, candidates).

        `servers` are as for `evaluate`. A candidate has `x_m`, `y_m`, `height_m`, `bearing_deg`,
        `tilt_deg`, the number of its `server`, and its `mount`, a row of `mounts`, with that
        one's `place` and `price`. Left out are the mounts that the servers and the existing
        equipment take, a panel with no link, and one whose links another has all, on the same
        mount and for the same server. A panel carries `street.panel_beams` tasks at a time.

        >>> servers = problem.solve(servers=2, panels=0)["servers"]
        >>> candidates, links = problem.panel_links(servers)
        >>> problem.evaluate(servers, candidates.iloc[[links.sum(axis=0).argmax()]])
        """
        import pandas

        fed, mounts = self._equipment(servers, ()), self._city.mounts
        with as_input_errors():
            mount, _, panels, tasks = self._store.of_panels(fed, self._observer.progress)
        x_m, y_m, height_m = panels.position_m.T
        candidates = pandas.DataFrame(
            {"x_m": x_m, "y_m": y_m, "height_m": height_m}
            | {name: getattr(panels, name) for name in ("bearing_deg", "tilt_deg", "server")}
            | {"mount": mount, "place": mounts.place[mount], "price": mounts.price[mount]}
        )
        return candidates, link_matrix(tasks, self._case.scene.task_count)

    def evaluate(self, servers: Iterable[Any], panels: Iterable[Any] = ()) -> Result:
        """What this equipment serves, and what it costs.

        It is all the equipment: what exists counts if it is given too, and is then free. Anything
        else costs its price and that of the mount that it stands on. It may stand anywhere
        outdoors, but the bounds of `solve` cover only plans with one thing on each `place` of
        `mounts`, and with servers where `takes_server` holds.

        Args:
            servers: Rows of `[x, y, height]` in metres. A result's records do as well, and so does
                a DataFrame with `x_m`, `y_m` and `height_m`.
            panels: Likewise, rows of `[x, y, height, bearing, tilt, server]`: degrees clockwise
                from +y, degrees downward, and the position of its server in `servers`.

        Returns:
            The tasks `assigned` in all instances, their mean for an instance as `throughput`, their
            `share` of all tasks, and the `cost`. With `plan.task_rate_per_s`, the share is the
            delivered one, and `load` has its interval, the latency and the lost tasks. A server
            then uses the `channel` of its record, or that of `plan.existing_channels`, or else the
            one whose other users are furthest away; `channels` lists them. If the scenario has
            requirements or a target, `requirements` has the verdict on each.

        >>> result = problem.solve(budget=2.5)
        >>> problem.evaluate(result["servers"], result["panels"])["assigned"] == result["assigned"]
        """
        servers = list(servers) if isinstance(servers, Iterator) else servers
        equipment = self._equipment(servers, panels)
        result, _ = self._evaluate(equipment, servers)
        return result

    def _evaluate(self, equipment: Equipment, records: Any) -> tuple[Result, LoadScore | None]:
        """`records` may name the servers' channels."""
        scene = self._case.scene
        with as_input_errors():
            tender = self._tender
            if self._load is None:
                fields = served_fields(self._store.assigned(equipment), scene)
                if tender.requirements:
                    reached = tender.assigned_by(equipment, self._store)
                    fields["requirements"] = tender.verdicts(reached)
                return Result(fields, cost=self._prices.of(equipment)), None
            channel = channels_for(self._scenario, equipment, records)
            score = self._load.score(equipment, channel, tender.goals)
        fields = share_fields(score.delivery.share, scene)
        if tender.requirements:
            fields["requirements"] = tender.verdicts(tender.delivered_by(score))
        more = {"load": load_fields(score), "channels": channel.tolist()}
        return Result(fields, cost=self._prices.of(equipment), **more), score

    @cached_property
    def _tender(self) -> Tender:
        demand = self._load.demand if self._load else None
        tender = Tender(self._scenario, self._case, self._city.network, demand)
        tender.check()
        return tender

    def losses(self, servers: Iterable[Any]) -> "tuple[FloatArray, FloatArray]":
        """The mean loss and its standard deviation in dB, each of shape (tasks, servers).

        They are those of the direct path from the cell in which the task's upload starts, with
        all that is in the way. The mean is infinite where nothing arrives: out of `street.range_m`,
        or from a tunnel. `servers` are as for `evaluate`.

        >>> mean_db, sigma_db = problem.losses(problem.mounts.iloc[:3])
        """
        equipment, case = self._equipment(servers, ()), self._case
        scene = standing(case.scene, self._scenario.road_grid.cell_m, ~case.in_tunnel)
        with as_input_errors():
            return direct_losses(scene, equipment)

    def _equipment(self, servers: Iterable[Any], panels: Iterable[Any]) -> Equipment:
        capacity, city = self._scenario.plan.server_capacity, self._city
        equipment = equipment_of(*checked_rows(servers, panels), capacity)
        if self._load or not self._store.knows(equipment):
            check_equipment(equipment, "", city.network, city.buildings, self._observer)
        return equipment

    def solve(
        self,
        *,
        budget: float | None = None,
        target_share: float | str | None = None,
        servers: int | None = None,
        panels: int | None = None,
        joint: bool | None = None,
        equipment: str | os.PathLike[str] | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        report: bool = True,
        validate: bool = False,
        scheduler: str | None = None,
    ) -> Result:
        """The best plan that the search finds, with its bound, as `cosim plan` gives it.

        The keywords and the result are those of `cosim.plan`. Give a `budget` in the unit of the
        prices, a `target_share` such as 0.8 or "80%", or how many `servers` and `panels` to add,
        with `joint` to choose them together. What is not given is as in the scenario's `plan` keys.
        `equipment` is a plan.csv, which is scored alone, or kept and added to.

        >>> result = problem.solve(target_share=0.8)
        >>> result["cost"], result["cost_bound"]
        """
        question = budget, target_share, servers, panels, joint
        folder = plan_folder(self._given, out, overwrite=overwrite, report=report)
        if equipment is None:
            keys = with_question(self._given, *question).plan
            return self._solve(keys, folder, report=report, validate=validate, scheduler=scheduler)
        check_not_replaced(Path(equipment), folder)
        keys, noting = with_addition(self._given, *question).plan, _Relay(self._observer, ())
        items = read_equipment(Path(equipment), self._given, self._city, noting)
        problem = self._keeping(items, keys, self._city, noting)
        with explaining_costs(cost_of_items(items, self._prices), keys):
            return problem._solve(
                problem._given.plan,
                folder,
                report=report,
                validate=validate,
                scheduler=scheduler,
                amend=lambda result: add_prices(result, items, self._prices, keys.budget),
            )

    def _keeping(
        self, items: Sequence[Item], keys: PlanKeys, city: City, observer: Observer
    ) -> Self:
        """A copy in which the items exist. It has these keys, with what is left of their budget."""
        problem, cost = copy.copy(self), cost_of_items(items, self._prices)
        own = as_existing_keys(items, self._scenario) | {"budget": budget_left(keys.budget, cost)}
        problem._given, problem._scenario = (
            scenario.model_copy(update={"plan": keys.model_copy(update=own)})
            for scenario in (self._given, self._scenario)
        )
        problem._city = city
        problem._make_offer()
        if items and keys.budget is not None:
            try:
                problem._store.offer.check_budget(own["budget"] or 0)
            except NothingAffordable:
                observer.warn(
                    f"the equipment that is kept costs {cost:,.15g}, and the rest of the budget of "
                    f"{keys.budget:,.15g} buys nothing"
                )
                problem._given = problem._given.replaced("plan", **ONLY_SCORE)
                problem._scenario = problem._scenario.replaced("plan", **ONLY_SCORE)
        problem._warnings = [*self._warnings, *observer.warnings]
        problem._input_warnings = [*self._input_warnings, *observer.warnings]
        return problem

    def _solve(
        self,
        keys: PlanKeys,
        folder: OutputFolder | None,
        *,
        report: bool,
        validate: bool = False,
        scheduler: str | None = None,
        amend: Callable[[Result], None] = lambda _: None,
    ) -> Result:
        given = self._given.model_copy(update={"plan": keys})
        scenario = self._scenario.model_copy(update={"plan": keys})
        check_question(scenario, self._city)
        observer = _Relay(self._observer, self._input_warnings)

        traffic, case, unseen = self._traffic, self._case, None
        if validate:
            collect = partial(collect_traffic, launch=self._launch)
            traffic, unseen = hold_back(self._traffic_keys, traffic, collect, observer)
        if traffic is self._traffic:
            observer.warnings = list(self._warnings)
        else:  # Some instances are held back.
            scenario, case = prepare_case(given, self._city, traffic, observer, case.path_loss)
        warn_of_unused_keys(given, "plan", observer)

        with as_input_errors():
            store, load = (self._store, self._load) if case is self._case else (None, None)
            with plan_workers(scheduler) as workers:
                finished = plan_case(
                    scenario, self._city, traffic, case, observer, store, load, workers
                )
            result = result_of(finished, observer)
            result["kept"] = None
            amend(result)
            if unseen:
                result["validation"] = validate_on(unseen, finished, observer)
            if folder:
                warn_of_folder(finished, observer)
            result["warnings"], result.views = list(observer.warnings), PlanViews(finished)
            if folder:
                with folder.staging(observer) as staging:
                    observer.progress("Writing the plan's folder")
                    _write(staging, result, finished, report=report)
                result.folder = folder.path
        return result


class _Relay(Observer):
    """Passes everything on, and keeps the warnings of one result apart from those of the next."""

    def __init__(self, to: Observer, earlier: Iterable[str]) -> None:
        self._to, self.warnings = to, list(earlier)

    def progress(self, stage: str, done: float = 0, total: float | None = None) -> None:
        self._to.progress(stage, done, total)

    def show_warning(self, message: str) -> None:
        self._to.warn(message)


def _write(folder: Path, result: Result, finished: Plan, *, report: bool) -> None:
    write_plan_files(folder, result, finished)
    write_plan_pois(folder / "plan.add.xml", result)
    if projection := finished.city.network.projection:
        write_plan_geojson(folder / "plan.geojson", result, projection)
    if report:
        from cosim.reports.plan.page import write_plan_report

        write_plan_report(folder / "report.html", result, finished)
