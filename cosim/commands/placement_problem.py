"""`cosim.PlacementProblem`: the paper's objective on traffic that is collected once."""

import operator
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from cosim.background import in_background
from cosim.config.effects import Use, unused_key_warnings
from cosim.config.fields import MAX_HEIGHT_M, MAX_TILT_DEG
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.instances.site_traffic import checked_case, collect, layout_for
from cosim.observer import Observer, QuietObserver
from cosim.placement.request import checked_request
from cosim.reports.views import RunViews
from cosim.result import Result
from cosim.traffic.simulation.backends import load_traci
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.source import Source
from cosim.traffic.unseen import hold_back
from optimizer.arrays import BoolArray, FloatArray
from optimizer.channel.radio import LegGain
from optimizer.propagation.own_law import OwnLawError, name_of

# Most of `cosim.placement` imports Numba, which must not hold up SUMO's start.
if TYPE_CHECKING:
    from cosim.placement.searches import Goal


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except OwnLawError as error:
        raise InputError(str(error)) from error.__cause__


class PlacementProblem:
    """The paper's problem on one scenario's traffic, for a search of your own.

    The traffic is collected once, here. The problem can be pickled, as for a process pool.

    Args:
        scenario: As `load_scenario` takes it.
        leg_gain: A function in place of the paper's law for the panel's legs, which is cos³θ / d^α
            and the sigmoid. It takes n legs with the arrays `distance_m`, `cosine` (0 behind the
            panel) and `elevation_deg`. It returns the linear gain and the probability of line of
            sight, each a number or of shape (n,). The exact search cannot be used with it.
        validate: Collect or hold back other traffic too, on which `solve` scores its placement.
        backend: "traci", or "libsumo", which needs no socket.
        gui: Show the simulation in sumo-gui.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Attributes:
        evaluations: The placements that `throughput` has scored. A pickled copy counts its own.

    >>> problem = cosim.PlacementProblem("highway")
    >>> mine = scipy.optimize.dual_annealing(lambda x: -problem.throughput(*x), problem.bounds)
    >>> -mine.fun / problem.solve(method="exact")["upper_bound"], problem.evaluations
    """

    def __init__(
        self,
        scenario: ScenarioSource = "urban",
        *,
        leg_gain: "LegGain | None" = None,  # in quotes, or `help` would spell out NumPy's types
        validate: bool = False,
        backend: str = "traci",
        gui: bool = False,
        observer: Observer | None = None,
    ) -> None:
        loaded, observer = load_scenario(scenario), observer or Observer()
        launch = Launch(backend, gui)
        launch.check_for(loaded)
        given = loaded
        if leg_gain is not None:
            given = loaded.replaced("radio", own_leg_gain=_checked_name(leg_gain))
            loaded = loaded.replaced("radio", own_leg_gain=None)
        any_use = Use(given, "run", any_search=True, shared_phases=True)
        for warning in unused_key_warnings([any_use]):
            observer.warn(warning)
        source = Source(loaded, observer)
        with in_background(*self._loading_steps(source)):
            traffic, unseen = collect(source, launch), None
            if validate:
                collect_more = partial(collect, launch=Launch(backend))
                traffic, unseen = hold_back(loaded, traffic, collect_more, observer)
            observer.progress("Loading kernels (the first run compiles them)")
        layout = layout_for(source, loaded, traffic)
        resolved = layout.scenario.model_copy(update={"radio": given.radio})
        layout = replace(layout, scenario=resolved, leg_gain=leg_gain)
        self._case = checked_case(layout, traffic, observer)
        self._given, self._traffic, self._unseen = given, traffic, unseen
        self._source_name, self._warnings = source.name, list(observer.warnings)
        self._last_links: tuple[list[float], BoolArray] | None = None
        self.evaluations = 0

    def __repr__(self) -> str:
        instances, servers = self._case.problem.instances, self._case.problem.servers
        return (
            f"<PlacementProblem on {self._source_name}: {instances.count:,} instances, "
            f"{instances.vehicle_count:,} vehicles, {servers.count} servers>"
        )

    @property
    def scenario(self) -> Scenario:
        """The scenario with its seed, sampling and site resolved.

        >>> problem.scenario.sampling.instances, problem.scenario.servers.capacity
        """
        return self._case.scenario

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The range that `solve` searches: [(lowest, highest) height in m, the same of tilt in °].

        >>> problem.bounds
        [(0.0, 90.0), (0.0, 90.0)]
        """
        return [self.scenario.ris.height_m, self.scenario.ris.tilt_deg]

    @overload
    def throughput(self, height_m: float, tilt_deg: float) -> float: ...
    @overload
    def throughput(self, height_m: ArrayLike, tilt_deg: ArrayLike) -> FloatArray: ...
    # In quotes, or help() would spell out NumPy's private types.
    def throughput(self, height_m: "ArrayLike", tilt_deg: "ArrayLike") -> "float | FloatArray":
        """The most tasks that can be assigned in an instance, as a mean over the instances.

        It is a result's `throughput` under `--at`: that of a panel that is mounted exactly,
        whatever `search.tolerance` says. With `ris.phases: shared`, a placement takes seconds.

        Args:
            height_m: Above the road, from 0 to 1,000. It may lie outside `bounds`.
            tilt_deg: Downward, from 0 (upright) to 90 (facing the ground).

        Returns:
            A number for two numbers. For arrays, an array of the shape that they broadcast to,
            which is scored on all cores.

        >>> problem.throughput(62, 72)
        >>> problem.throughput(np.arange(0, 91)[:, None], np.arange(0, 91, 3)).shape
        (91, 31)
        """
        placements = _placements(height_m, tilt_deg)
        flat = placements.reshape(-1, 2)
        with _as_input_errors():
            scores = self._goal.score(flat) if len(flat) else np.empty(0)
        self.evaluations += len(flat)
        return float(scores[0]) if placements.ndim == 1 else scores.reshape(placements.shape[:-1])

    @_as_input_errors()
    def feasible(self, height_m: float, tilt_deg: float, instance: int) -> "BoolArray":
        """Which links complete with probability η or more, if each has the whole panel.

        Args:
            height_m: Of the panel, above the road.
            tilt_deg: Of the panel, downward.
            instance: From 0 to one below `scenario.sampling.instances`.

        Returns:
            Booleans of the shape (vehicles, servers). The instance's vehicles are in the order of
            their ids, as in a result's `assignments`.

        >>> problem.feasible(62, 72, instance=0).any(axis=1).sum()  # vehicles that have a link
        """
        from optimizer.links.masks import unpack

        problem, placement = self._case.problem, _one_placement("feasible", height_m, tilt_deg)
        members = problem.instances.vehicles_of(_instance(instance, problem.instances.count))
        last = self._last_links  # Callers go through the instances at one placement.
        if last is None or last[0] != placement.tolist():
            masks = self._goal.links.masks(placement[None])[0]
            last = self._last_links = placement.tolist(), unpack(masks, problem.servers.count)
        return last[1][members].copy()

    @_as_input_errors()
    def probability(self, height_m: float, tilt_deg: float, instance: int) -> "FloatArray":
        """The probability that each link completes its upload in time, if it has the whole panel.

        The arguments and the shape (vehicles, servers) are those of `feasible`, which compares
        these values with η. A value is exact up to 12 stays, and at most 0.001 too low beyond that.

        >>> problem.probability(62, 72, instance=0).max(axis=1)  # each vehicle's best link
        """
        from optimizer.channel.legs import legs_at
        from optimizer.links.completion import link_probabilities

        problem, placement = self._case.problem, _one_placement("probability", height_m, tilt_deg)
        members = problem.instances.vehicles_of(_instance(instance, problem.instances.count))
        vehicles, servers = np.mgrid[members, : problem.servers.count]
        legs = legs_at(problem, placement[None])
        flat = link_probabilities(problem, legs, vehicles.ravel(), servers.ravel())
        return flat.reshape(vehicles.shape)

    @_as_input_errors()
    def solve(
        self,
        method: str | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        report: bool = True,
        compare: bool = False,
        shared_phases: bool = False,
        export_phases: bool = False,
        observer: Observer | None = None,
    ) -> Result:
        """The result that `cosim.run` gives, whose keywords these are, with no new simulation.

        Args:
            method: "hill-climb", "grid", "genetic" or "exact"; None for the scenario's own. Only
                "exact" gives `upper_bound`: no placement within `bounds` serves more tasks per
                instance. With `search.tolerance`, the bound is on the worst case.

        >>> best = problem.solve(method="exact")
        >>> best["placement"], best["throughput"], best["upper_bound"]
        """
        from cosim.placement.answer import find_answer
        from cosim.placement.run_files import write_run_files
        from cosim.placement.summary import compare_methods, result_of, share_phases, validate_on

        asked = load_scenario(self._given, {} if method is None else {"search.method": method})
        if asked.radio.own_leg_gain and asked.search.method == "exact" and not asked.search.at:
            raise InputError(
                "the exact search cannot be used with leg_gain, because its bound depends on the "
                "form of the paper's law and may not hold for your function; use the grid search"
            )
        observer = observer or Observer()
        folder, shared_phases = checked_request(
            asked,
            out,
            overwrite=overwrite,
            report=report,
            shared_phases=shared_phases,
            export_phases=export_phases,
        )
        other_searches = compare or (self._unseen is not None and asked.search.at is not None)
        for warning in unused_key_warnings([Use(asked, "run", other_searches, shared_phases)]):
            if warning not in self._warnings:
                observer.warn(warning)
        scenario = self.scenario.model_copy(update={"search": asked.search})
        case = replace(self._case, layout=replace(self._case.layout, scenario=scenario))
        answer = find_answer(case, self._goal.links, observer)
        result = result_of(answer, self._traffic)
        if compare:
            result["methods"] = compare_methods(answer, observer)
        if self._unseen:
            result["validation"] = validate_on(self._unseen, answer, observer)
        with folder.staging(observer) if folder else nullcontext() as staging:
            if shared_phases:
                result["shared_phases"] = share_phases(
                    answer, staging, observer, export=export_phases
                )
            result["warnings"] = list(dict.fromkeys([*self._warnings, *observer.warnings]))
            if staging:
                observer.progress("Writing the run folder")
                write_run_files(staging, result, answer, self._traffic)
            if staging and report:
                from cosim.reports.run.page import write_run_report

                write_run_report(staging / "report.html", result, answer, self._source_name)
        result.folder, result.views = folder.path if folder else None, RunViews(answer)
        return result

    @cached_property
    def _goal(self) -> "Goal":
        from cosim.placement.answer import links_of
        from cosim.placement.searches import goal_of

        return goal_of(links_of(self._case), self.scenario, QuietObserver()).with_tolerance(None)

    def _loading_steps(self, source: Source) -> list[Callable[[], object]]:
        """What is loaded while the traffic comes. TraCI is first, as SUMO's start waits for it."""

        def load_kernels() -> None:
            from cosim.placement import warm_up

            warm_up.load_kernels(source.scenario)

        return [load_kernels] if source.recording else [load_traci, load_kernels]


def _checked_name(leg_gain: LegGain) -> str:
    if not callable(leg_gain):
        raise InputError(
            "leg_gain must be a function of the legs that returns their gain and their "
            f"probability of line of sight, but is {quoted(leg_gain)}"
        )
    return name_of(leg_gain)


def _one_placement(method: str, height_m: float, tilt_deg: float) -> FloatArray:
    if (placement := _placements(height_m, tilt_deg)).ndim > 1:
        raise InputError(f"{method} takes one height_m and one tilt_deg, not arrays")
    return placement


def _placements(height_m: ArrayLike, tilt_deg: ArrayLike) -> FloatArray:
    """Shape (..., 2), within the limits of `search.at`."""
    heights = _numbers("height_m", height_m, MAX_HEIGHT_M)
    tilts = _numbers("tilt_deg", tilt_deg, MAX_TILT_DEG)
    if not heights.ndim and not tilts.ndim:
        return np.array([heights, tilts])
    try:
        return np.stack(np.broadcast_arrays(heights, tilts), axis=-1)
    except ValueError:
        raise InputError(
            f"height_m has the shape {heights.shape} and tilt_deg {tilts.shape}, which do not "
            "broadcast; for a grid, pass height_m[:, None]"
        ) from None


def _numbers(name: str, given: ArrayLike, most: float) -> FloatArray:
    if isinstance(given, float) and 0 <= given <= most:  # as a search calls it, thousands of times
        return np.array(given)
    try:
        values = np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array, but is {quoted(given)}") from None
    if len(outside := values[~((values >= 0) & (values <= most))]):
        raise InputError(f"{name} must be from 0 to {most:,}, but is {outside[0]:g}")
    return values


def _instance(number: int, count: int) -> int:
    if not hasattr(number, "__index__") or not 0 <= number < count:
        raise InputError(
            f"instance must be a whole number from 0 to {count - 1}, but is {quoted(number)}"
        )
    return operator.index(number)
