"""The data of the four figures that compare the methods."""

from typing import Any, NamedTuple

from cosim.evaluation.protocol import COMPARISONS, Protocol
from cosim.placement.methods import PAPER_METHODS
from cosim.sweeps.points import Point
from cosim.sweeps.scores import Scores
from cosim.sweeps.table import Row, mean_over_seeds, table_of


class Mark(NamedTuple):
    """One value on one panel's axis."""

    figure: str
    panel: str
    value: float
    points: list[Point]  # one for each seed


def comparison_marks(protocol: Protocol) -> list[Mark]:
    marks = []
    for figure in COMPARISONS:
        for panel in figure.panels:
            for value in figure.quick_values if protocol.quick else figure.values:
                keys: dict[str, Any] = {**panel.keys, figure.key: value}
                points = [
                    Point(
                        keys, protocol.scenario(panel.road, {**keys, "seed": seed}), PAPER_METHODS
                    )
                    for seed in protocol.seeds
                ]
                marks.append(Mark(figure.name, panel.title, value, points))
    return marks


def comparison_rows(marks: list[Mark], scores: Scores) -> dict[str, list[Row]]:
    """For each figure, a row for each panel, value and method: the mean over the seeds."""
    tables: dict[str, list[Row]] = {}
    for mark in marks:
        of_seeds = table_of(mark.points, scores)
        for method in PAPER_METHODS:
            own = [row for row in of_seeds if row["method"] == method]
            mean = mean_over_seeds(own, ("height_m", "tilt_deg"), independent=True)
            place = {"panel": mark.panel, "value": mark.value, "method": method}
            rounded = {name: round(number, 6) for name, number in mean.items()}
            tables.setdefault(mark.figure, []).append(place | rounded)
    return tables
