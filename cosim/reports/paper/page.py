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
from cosim.sweeps.points import settings_text
from cosim.sweeps.table import Row

_PRINT_DPI = 300
_QUICK = "A quick study with few snapshots, so its verdicts are uncertain"
_CALIBRATION = (
    "Two values were fitted to the paper.",
    "The transmit power and the cell size were chosen to match its two best placements, so "
    "agreement with those placements is not an independent confirmation.",
)
_METHODS = (
    "Methods",
    "The grid search tries every height and tilt in fixed steps. Hill climbing (the paper's own "
    "method) and the genetic algorithm try fewer placements. The greedy baseline sends each task "
    "to the nearest server with free capacity. The sum-rate baseline places the panel for the "
    "highest total data rate, not for the most tasks.",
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


def write_paper_report(
    folder: Path, result: Result, findings: Findings, scenario: Scenario
) -> list[str]:
    """Returns the figures' file names, without their endings. `scenario` is the urban road's."""
    pictures = []
    for stem, title, caption, figure, rows in _entries(findings, scenario):
        print_style.save_figure(figure, folder / f"{stem}.pdf", _PRINT_DPI)
        print_style.save_figure(figure, folder / f"{stem}.png", _PRINT_DPI)
        write_records(folder / f"{stem}.csv", rows)
        pictures.append(_Picture(stem, title, caption, print_style.data_uri(figure)))
    claims, seeds = wording.claim_rows(result["claims"]), ", ".join(map(str, result["seeds"]))
    changed = f" It uses these settings: {settings_text(result['settings'])}."
    write_records(folder / "claims.csv", result["claims"])
    write_page(
        folder / "index.html",
        "paper.html",
        title=wording.claims_headline(result["claims"]),
        subtitle=_QUICK if result["quick"] else "The full study",
        summary=[
            "The RAISE paper asks how high and how steeply to mount one reflecting panel, so that "
            "the most vehicles get their computing tasks to roadside servers in time. This page "
            f"repeats its experiments, with {result['instances']} snapshots of simulated traffic "
            f"for each point (random seeds: {seeds})." + (changed if result["settings"] else "")
        ],
        warnings=result["warnings"],
        caveats=[
            _upload_rule_caveat(result["upload_rules"], scenario),
            _CALIBRATION,
            *notes.of_one_panel(scenario),
        ],
        pictures=pictures,
        credit=None,
        claim_columns=wording.CLAIM_COLUMNS,
        claim_rows=claims,
        terms=[*notes.of_snapshots(scenario.task), _METHODS],
    )
    return [picture.stem for picture in pictures]


def _upload_rule_caveat(rules: list[Row], scenario: Scenario) -> notes.Caveat:
    ours, papers = rules
    heading = "This study uses our upload rule, not the paper's."
    if scenario.road_grid.rule == "whole-cells":
        heading = "This study uses the paper's upload rule, not our default."
    text = (
        "The paper counts only the whole road cells that a vehicle crosses during its upload, so a "
        "slow or stopped vehicle can never upload. Our default counts the whole upload time."
    )
    if ours["placement"]:
        text += (
            f" On the highway, our rule serves {ours['throughput']:.2f} tasks per snapshot at "
            f"{wording.placement_text(ours['placement'])}. The paper's rule serves "
            f"{papers['throughput_at_trajectory_placement']:.2f} at the same placement."
        )
    if papers["placement"]:
        text += (
            f" The best placement found under the paper's rule is "
            f"{wording.placement_text(papers['placement'])}, with {papers['throughput']:.2f} tasks."
        )
    return heading, f"{text} The key road_grid.rule chooses the rule: trajectory or whole-cells."


def _entries(findings: Findings, scenario: Scenario) -> Iterator[_Entry]:
    landscapes = findings.landscapes
    for word, rows, along, fixed in (
        ("height", landscapes.by_height, "height_m", "tilt_deg"),
        ("tilt", landscapes.by_tilt, "tilt_deg", "height_m"),
    ):
        yield _Entry(
            f"available-servers-by-{word}",
            f"Available servers against {word}",
            "The mean number of servers to which a vehicle on the urban road has a reliable link, "
            f"out of {scenario.servers.count}.",
            figures.availability_figure(rows, along, fixed),
            rows,
        )
    for surface in landscapes.surfaces:
        setting = surface.setting
        yield _Entry(
            f"surface-{setting.servers}-servers",
            f"Throughput with {setting.servers} servers of {setting.capacity} tasks",
            "The urban road with the first seed, and a path loss exponent of "
            f"{SURFACE_PATH_LOSS_EXPONENT}.",
            figures.surface_figure(surface),
            surface.map.records(),
        )
    for comparison in COMPARISONS:
        rows = findings.comparisons[comparison.name]
        yield _Entry(
            f"throughput-by-{comparison.name}",
            f"Throughput against {comparison.name}",
            "The mean over the seeds. Where markers overlap, the methods give the same result.",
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
            f"The time of the search alone, with {rows[0][fixed]} {words[fixed]}. Each call of the "
            "solver has a fixed cost, so a search in many small rounds takes longer per placement.",
            figures.time_figure(rows, along),
            rows,
        )
