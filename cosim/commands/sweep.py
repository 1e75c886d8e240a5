"""`cosim sweep`."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.reports.views import SweepViews
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.names import USED_LISTS
from cosim.storage.writers import write_records, write_scenario
from cosim.sweeps.points import key_warnings, points_of, site_warnings, varied_values
from cosim.sweeps.scores import score_points
from cosim.sweeps.store import PointStore, default_folder
from cosim.sweeps.table import (
    curves_of,
    means_of,
    sites_count_the_same,
    table_of,
    with_lists_as_text,
)
from cosim.sweeps.workers import check_pool_options
from cosim.traffic.input_files import inputs_of


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Sequence[Any]],
    *,
    seeds: Sequence[int] | None = None,
    settings: Mapping[str, Any] = {},
    compare: bool = False,
    plan: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
) -> Result:
    """Find the best placement, or a plan, for every combination of values and every seed.

    Args:
        scenario: What does not vary, as `load_scenario` takes it.
        vary: For each dotted key, its values, in the unit that ends the key's name.
        seeds: Each point is run with each. By default, with the scenario's own.
        settings: Keys that are set at every point. They override a varied "radio.profile", which
            overrides the scenario.
        compare: Run every search and baseline at each point.
        plan: Make a plan at each point, as `cosim.plan` does.
        out: The folder, by default one under runs/ that is named after the points. Finished points
            are kept there, so the same call resumes.
        overwrite: Replace the results of other points in `out`.
        workers: Local processes; by default one a core.
        scheduler: The address of a Dask cluster to run on instead.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Returns:
        `rows`, the table of sweep.csv: a dictionary for each point and method, with the varied
        keys and the `throughput` in tasks per instance. A point that fails has a row with its
        `error`, and is counted in `failed`. With several seeds, `means` is the table of means.csv:
        the mean over the seeds, with its 95% interval.

    >>> result = cosim.sweep("town", {"plan.budget": [2, 4, 6]}, plan=True)
    >>> pandas.DataFrame(result["rows"])[["plan.budget", "cost", "share"]]
    """
    base, observer = load_scenario(scenario, settings), observer or Observer()
    check_pool_options(workers, scheduler)
    if plan and compare:
        raise InputError("--compare compares the searches of `cosim run`; a plan has one method")
    values = varied_values(vary, seeds)
    points = points_of(base, values, settings, compare=compare, plan=plan)
    for warning in key_warnings(points, list(values)):
        observer.warn(warning)
    keys = [key for key in values if key != "seed"] or ["seed"]
    plots = [f"{key}.{ending}" for key in keys for ending in ("png", "pdf")]
    has_seeds = len(values.get("seed", ())) > 1
    store = PointStore(
        Path(out or default_folder(points)),
        points,
        ["sweep.csv", "scenario.yaml", USED_LISTS, *plots, *["means.csv"] * has_seeds],
        overwrite=overwrite,
        inputs=chain(inputs_of(base), {file for point in points for file in point.inputs.files}),
    )
    scores = score_points(points, store, workers, scheduler, observer)
    rows = table_of(points, scores)
    for warning in site_warnings(base, points, sites_count_the_same(rows, keys)):
        observer.warn(warning)
    independent = all(point.scenario.trace.file is None for point in points)
    curves = curves_of(rows, keys, independent_seeds=independent)
    others = [key for key in keys if key != "seed"]
    means = means_of(rows, others, independent_seeds=independent) if has_seeds else []

    observer.progress("Writing the table and plots")
    from cosim.reports.sweep_figures import write_sweep_plots

    if not scores.finished:
        store.folder.spare_earlier("every point has failed")
    with store.results(observer) as staging:
        write_scenario(staging, base)
        write_records(staging / "sweep.csv", [with_lists_as_text(row) for row in rows])
        if means:
            write_records(staging / "means.csv", [with_lists_as_text(row) for row in means])
        write_sweep_plots(staging, curves, means, plan=plan)
    result = Result(
        format_version=FORMAT_VERSION,
        points=len(scores.finished) + len(scores.errors),
        resumed=scores.resumed,
        failed=len(scores.errors),
        traffic_collections=scores.collections,
        rows=rows,
        warnings=list(observer.warnings),
        means=means,
    )
    result.folder, result.views = store.folder.path, SweepViews()
    return result
