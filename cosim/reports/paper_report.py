"""The page of `cosim paper`, and each figure's PDF, PNG and data."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from cosim.evaluation.findings import Findings
from cosim.evaluation.protocol import COMPARISONS, SURFACE_PATH_LOSS_EXPONENT
from cosim.reports import paper_figures, style, wording
from cosim.reports.pages import Panel, write_page
from cosim.result import Result
from cosim.storage.tables import write_records
from cosim.sweeps.table import Row

_PRINT_DPI = 300


class _Entry(NamedTuple):
    stem: str
    title: str
    caption: str
    figure: Figure
    rows: list[Row]


def write_paper_report(folder: Path, result: Result, findings: Findings) -> list[str]:
    """Returns the figures' file names, without their endings."""
    panels, stem_of = [], {}
    for entry in _entries(findings):
        style.save_figure(entry.figure, folder / f"{entry.stem}.pdf", _PRINT_DPI)
        style.save_figure(entry.figure, folder / f"{entry.stem}.png", _PRINT_DPI)
        write_records(folder / f"{entry.stem}.csv", entry.rows)
        panels.append(Panel(entry.title, style.data_uri(entry.figure), entry.caption))
        stem_of[entry.title] = entry.stem
    claims, seeds = wording.claim_rows(result["claims"]), ", ".join(map(str, result["seeds"]))
    holding = sum(claim["holds"] for claim in result["claims"])
    write_records(folder / "claims.csv", result["claims"])
    write_page(
        folder / "index.html",
        "paper.html",
        title=f"The RAISE evaluation: {holding} of {len(claims)} claims hold",
        subtitle="A quick run; its verdicts are noisy" if result["quick"] else "The full study",
        facts=[
            ("Sampling", f"{result['instances']} instances a point; seeds {seeds}"),
            (
                "Calibration",
                "The transmit power and the cell size were fitted to the paper's two optima, so "
                "agreeing with those is no independent confirmation.",
            ),
        ],
        warnings=result["warnings"],
        panels=panels,
        stem_of=stem_of,
        claim_columns=wording.CLAIM_COLUMNS,
        claim_rows=claims,
    )
    return list(stem_of.values())


def _entries(findings: Findings) -> Iterator[_Entry]:
    landscapes = findings.landscapes
    for word, rows, along, fixed in (
        ("height", landscapes.by_height, "height_m", "tilt_deg"),
        ("tilt", landscapes.by_tilt, "tilt_deg", "height_m"),
    ):
        yield _Entry(
            f"available-servers-by-{word}",
            f"Available servers against {word}",
            "The mean number of the four servers to which an urban vehicle has a feasible link.",
            paper_figures.availability_figure(rows, along, fixed),
            rows,
        )
    for surface in landscapes.surfaces:
        setting = surface.setting
        yield _Entry(
            f"surface-{setting.servers}-servers",
            f"Throughput with {setting.servers} servers of {setting.capacity} tasks",
            f"Urban traffic of the first seed, with α {SURFACE_PATH_LOSS_EXPONENT}.",
            paper_figures.surface_figure(surface),
            surface.map.records(),
        )
    for comparison in COMPARISONS:
        rows = findings.comparisons[comparison.name]
        yield _Entry(
            f"throughput-by-{comparison.name}",
            f"Throughput against {comparison.name}",
            "Tasks an instance, as the mean over the seeds. The band is the grid search's 95% "
            "interval. Markers that lie on each other are methods that agree.",
            paper_figures.comparison_figure(rows, comparison),
            rows,
        )
    for words, rows, along, fixed in (
        ("instances", findings.time_by_instances, "instances", "grid_points"),
        ("grid size", findings.time_by_grid, "grid_points", "instances"),
    ):
        yield _Entry(
            f"time-by-{words.replace(' ', '-')}",
            f"Running time against {words}",
            f"The search alone, with {rows[0][fixed]} {fixed.replace('_', ' ')}. A CBC call has a "
            "fixed cost, so a search in many small rounds is slower than its count suggests.",
            paper_figures.time_figure(rows, along),
            rows,
        )
