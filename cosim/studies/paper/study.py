"""`cosim paper`."""

import os
from pathlib import Path

from cosim import __version__
from cosim.errors import CosimError
from cosim.observer import Observer
from cosim.reports.folder import write_json
from cosim.reports.paper_report import write_paper_report
from cosim.studies.paper.claims import judge_claims
from cosim.studies.paper.comparisons import comparison_marks, comparison_rows
from cosim.studies.paper.findings import Findings
from cosim.studies.paper.landscapes import measure_landscapes
from cosim.studies.paper.plan import FULL, QUICK
from cosim.studies.paper.timing import measure_times
from cosim.studies.result import FORMAT_VERSION, Result
from cosim.studies.sweeps.pools import check_pool_options
from cosim.studies.sweeps.scoring import score_points
from cosim.studies.sweeps.store import PointStore


def paper(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    observer: Observer | None = None,
) -> Result:
    """Write every results figure of the RAISE paper to `out`, and test its claims on them.

    As in `sweep`, finished points are kept, so the same call resumes.
    """
    plan, folder, observer = QUICK if quick else FULL, Path(out), observer or Observer()
    check_pool_options(workers, scheduler)
    marks = comparison_marks(plan)
    points = [point for mark in marks for point in mark.points]
    store = PointStore(folder, points, overwrite=overwrite)
    landscapes = measure_landscapes(plan, observer)  # first, so that kernels are compiled once
    scores = score_points(points, store, workers, scheduler, observer)
    if scores.errors:
        raise CosimError(
            f"{len(scores.errors)} points failed; the others are kept, and the same command "
            "tries the failed ones again"
        )
    findings = Findings(landscapes, comparison_rows(marks, scores), *measure_times(plan, observer))
    result = Result(
        format_version=FORMAT_VERSION,
        quick=quick,
        instances=plan.instances,
        seeds=list(plan.seeds),
        claims=[claim._asdict() for claim in judge_claims(findings)],
        versions={"cosim": __version__},
        warnings=list(observer.warnings),
    )
    observer.progress("Drawing the figures")
    result["figures"] = write_paper_report(folder, result, findings)
    write_json(folder / "result.json", result)
    result.folder = folder
    return result
