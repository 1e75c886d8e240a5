"""`cosim sweep`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.observer import Observer
from cosim.placement.methods import compared_methods
from cosim.result import Result
from cosim.storage.documents import write_scenario
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.tables import write_records
from cosim.sweeps.curves import curves_of
from cosim.sweeps.identity import digest
from cosim.sweeps.points import Point, combinations, varied_values
from cosim.sweeps.pools import check_pool_options
from cosim.sweeps.scores import score_points
from cosim.sweeps.store import PointStore
from cosim.sweeps.table import rows_of, with_lists_as_text


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Sequence[Any]],
    *,
    seeds: Sequence[int] | None = None,
    compare: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
) -> Result:
    """Find the best placement for every combination of the values in `vary`, with each seed.

    `rows` of the result is the table of sweep.csv. Finished points are kept in `out`, by default a
    folder under runs/ that is named after the points, so the same call resumes. A point that fails
    has a row with its `error`, and is counted in `failed`.
    """
    base, observer = load_scenario(scenario), observer or Observer()
    check_pool_options(workers, scheduler)
    values = varied_values(vary, seeds)
    points = [
        Point(settings, each, compared_methods(each) if compare else None)
        for settings, each in combinations(base, values)
    ]
    folder = Path(out or f"runs/sweep-{digest([point.key for point in points])[:8]}")
    store = PointStore(folder, points, overwrite=overwrite)
    scores = score_points(points, store, workers, scheduler, observer)

    observer.progress("Writing the table and plots")
    rows = [row for point in points for row in rows_of(point, scores)]
    write_scenario(folder, base)
    write_records(folder / "sweep.csv", [with_lists_as_text(row) for row in rows])
    from cosim.reports.sweep_figures import write_sweep_plots

    keys = [key for key in values if key != "seed"] or ["seed"]
    write_sweep_plots(folder, curves_of(rows, keys, independent_seeds=base.on_built_in_road))
    result = Result(
        format_version=FORMAT_VERSION,
        points=len(scores.finished) + len(scores.errors),
        resumed=scores.resumed,
        failed=len(scores.errors),
        traffic_collections=scores.collections,
        rows=rows,
        warnings=list(observer.warnings),
    )
    result.folder = folder
    return result
