"""The page of `cosim paper`, and each figure's PDF, PNG and data."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from cosim.config.schema import Scenario
from cosim.evaluation.measurements import Findings
from cosim.evaluation.protocol import COMPARISONS, SURFACE_PATH_LOSS_EXPONENT
from cosim.reports import notes, print_style, wording
from cosim.reports.pages import write_page
from cosim.reports.paper import figures
from cosim.result import Result
from cosim.storage.writers import write_records
from cosim.sweeps.table import Row

_PRINT_DPI = 300
_CALIBRATION = (
    "Two values were fitted to the paper.",
    "The transmit power and the cell size were chosen to match its two best placements, so "
    "agreeing with those is no independent confirmation.",
)
_METHODS = (
    "Methods",
    "Grid tries every height and tilt in steps. Hill climbing, the paper's own method, and genetic "
    "try far fewer. Greedy sends each task to the nearest server with room. Sum rate places the "
    "panel for the highest data rate, not for the most tasks.",
)


class _Entry(NamedTuple):
    stem: str
    title: str
    caption: str
    figure: Figure
    rows: list[Row]


class _Picture(NamedTuple):
    stem: str
    title: str
    caption: str
    uri: str


def write_paper_report(folder: Path, result: Result, findings: Findings) -> list[str]:
    """Returns the figures' file names, without their endings."""
    pictures = []
    for stem, title, caption, figure, rows in _entries(findings):
        print_style.save_figure(figure, folder / f"{stem}.pdf", _PRINT_DPI)
        print_style.save_figure(figure, folder / f"{stem}.png", _PRINT_DPI)
        write_records(folder / f"{stem}.csv", rows)
        pictures.append(_Picture(stem, title, caption, print_style.data_uri(figure)))
    claims, seeds = wording.claim_rows(result["claims"]), ", ".join(map(str, result["seeds"]))
    holding, defaults = sum(claim["holds"] for claim in result["claims"]), Scenario()
    write_records(folder / "claims.csv", result["claims"])
    write_page(
        folder / "index.html",
        "paper.html",
        title=f"The RAISE evaluation: {holding} of {len(claims)} claims hold",
        subtitle="A quick run; its verdicts are noisy" if result["quick"] else "The full study",
        summary=[
            "The RAISE paper asks how high and how steeply to mount one reflecting panel, so that "
            "the most vehicles get their computing tasks to roadside servers in time. This page "
            f"repeats its experiments, with {result['instances']} snapshots of simulated traffic "
            f"for each point (random seeds: {seeds})."
        ],
        warnings=result["warnings"],
        caveats=[_CALIBRATION, *notes.of_one_panel(defaults)],
        pictures=pictures,
        credit=None,
        claim_columns=wording.CLAIM_COLUMNS,
        claim_rows=claims,
        terms=[*notes.of_snapshots(defaults.task), _METHODS],
    )
    return [picture.stem for picture in pictures]


def _entries(findings: Findings) -> Iterator[_Entry]:
    landscapes = findings.landscapes
    for word, rows, along, fixed in (
        ("height", landscapes.by_height, "height_m", "tilt_deg"),
        ("tilt", landscapes.by_tilt, "tilt_deg", "height_m"),
    ):
        yield _Entry(
            f"available-servers-by-{word}",
            f"Available servers against {word}",
            "The mean number of the four servers to which an urban vehicle has a reliable link.",
            figures.availability_figure(rows, along, fixed),
            rows,
        )
    for surface in landscapes.surfaces:
        setting = surface.setting
        yield _Entry(
            f"surface-{setting.servers}-servers",
            f"Throughput with {setting.servers} servers of {setting.capacity} tasks",
            f"Urban traffic of the first seed, where signals fade with distance to the power "
            f"{SURFACE_PATH_LOSS_EXPONENT}.",
            figures.surface_figure(surface),
            surface.map.records(),
        )
    for comparison in COMPARISONS:
        rows = findings.comparisons[comparison.name]
        yield _Entry(
            f"throughput-by-{comparison.name}",
            f"Throughput against {comparison.name}",
            "The mean over the seeds. Markers that lie on each other are methods that agree.",
            figures.comparison_figure(rows, comparison),
            rows,
        )
    words = {"instances": "snapshots", "grid_points": "grid points"}
    for name, rows, along, fixed in (
        ("instances", findings.time_by_instances, "instances", "grid_points"),
        ("grid-size", findings.time_by_grid, "grid_points", "instances"),
    ):
        yield _Entry(
            f"time-by-{name}",
            f"Running time against the number of {words[along]}",
            f"The search alone, with {rows[0][fixed]} {words[fixed]}. Each call of the solver has "
            "a fixed cost, so a search in many small rounds is slower than its count suggests.",
            figures.time_figure(rows, along),
            rows,
        )
