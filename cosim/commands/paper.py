"""`cosim paper`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import CosimError
from cosim.evaluation.claims import judge_claims
from cosim.evaluation.measurements import (
    Findings,
    comparison_marks,
    comparison_rows,
    measure_landscapes,
    measure_times,
    measure_upload_rules,
)
from cosim.evaluation.protocol import FULL, QUICK, given_keys
from cosim.observer import Observer
from cosim.reports.paper.page import write_paper_report
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.writers import write_json
from cosim.sweeps.scores import score_points
from cosim.sweeps.store import PointStore
from cosim.sweeps.workers import check_pool_options
from cosim.version import __version__

_FILES = ("result.json", "index.html", "claims.csv")  # and the figures


def paper(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    settings: Mapping[str, Any] = {},
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
) -> Result:
    """Write every results figure of the RAISE paper to `out`, and test its claims on them.

    Args:
        out: The folder. As in `sweep`, finished points are kept there, so the same call resumes.
        quick: 60 instances and one seed in place of 500 and three, and fewer values on each axis.
        settings: Other values for some keys, by dotted key, as `--set` gives them. A figure keeps
            its own value of a key that it varies or fixes. `seed` is the first of the seeds.
        overwrite: Replace the results of other settings in `out`.
        workers: Local processes; by default one a core.
        scheduler: The address of a Dask cluster to run on instead.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Returns:
        `claims`, each with the paper's `claim`, what was `measured`, and whether it `holds`; and
        the names of the `figures`, each written as PDF, PNG and CSV. `upload_rules` compares
        our default `road_grid.rule` with the paper's on the highway.

    >>> result = cosim.paper("runs/paper-quick", quick=True)
    >>> [each["claim"] for each in result["claims"] if not each["holds"]]
    """
    folder, observer = Path(out), observer or Observer()
    protocol = (QUICK if quick else FULL).with_settings(settings, observer)
    check_pool_options(workers, scheduler)
    marks = comparison_marks(protocol)
    points = [point for mark in marks for point in mark.points]
    store = PointStore(folder, points, _FILES, overwrite=overwrite)
    landscapes = measure_landscapes(protocol, observer)  # first, so that kernels are compiled once
    upload_rules = measure_upload_rules(protocol, observer)
    scores = score_points(points, store, workers, scheduler, observer)
    if scores.errors:
        raise CosimError(
            f"{len(scores.errors)} points failed; the others are kept, and the same command "
            "tries the failed ones again"
        )
    findings = Findings(
        landscapes, comparison_rows(marks, scores), *measure_times(protocol, observer)
    )
    result = Result(
        format_version=FORMAT_VERSION,
        quick=quick,
        instances=protocol.instances,
        seeds=list(protocol.seeds),
        claims=[claim._asdict() for claim in judge_claims(findings)],
        settings=given_keys(settings),
        upload_rules=upload_rules,
        versions={"cosim": __version__},
        warnings=list(observer.warnings),
    )
    observer.progress("Drawing the figures")
    with store.results(observer) as staging:
        result["figures"] = write_paper_report(
            staging, result, findings, protocol.scenario("urban", {})
        )
        write_json(staging / "result.json", result)
    result.folder = store.folder.path
    return result
