"""The data of the four figures that compare the methods."""

from typing import Any, NamedTuple

from cosim.studies.methods import PAPER_METHODS
from cosim.studies.paper.plan import COMPARISONS, Plan
from cosim.studies.sweeps.points import Point
from cosim.studies.sweeps.scoring import Scores
from cosim.studies.sweeps.table import Row, mean_over_seeds, rows_of


class Mark(NamedTuple):
    """One value on one panel's axis."""

    figure: str
    panel: str
    value: float
    points: list[Point]  # one for each seed


def comparison_marks(plan: Plan) -> list[Mark]:
    marks = []
    for figure in COMPARISONS:
        for panel in figure.panels:
            for value in figure.quick_values if plan.quick else figure.values:
                keys: dict[str, Any] = {**panel.keys, figure.key: value}
                points = [
                    Point(keys, plan.scenario(panel.road, {**keys, "seed": seed}), PAPER_METHODS)
                    for seed in plan.seeds
                ]
                marks.append(Mark(figure.name, panel.title, value, points))
    return marks


def comparison_rows(marks: list[Mark], scores: Scores) -> dict[str, list[Row]]:
    """For each figure, a row for each panel, value and method: the mean over the seeds."""
    tables: dict[str, list[Row]] = {}
    for mark in marks:
        of_seeds = [row for point in mark.points for row in rows_of(point, scores)]
        for method in PAPER_METHODS:
            own = [row for row in of_seeds if row["method"] == method]
            mean = mean_over_seeds(own, independent=True)._asdict()
            place = {"panel": mark.panel, "value": mark.value, "method": method}
            rounded = {name: round(number, 6) for name, number in mean.items()}
            tables.setdefault(mark.figure, []).append(place | rounded)
    return tables
