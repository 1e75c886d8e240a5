"""What all benchmarks share: a scratch folder, the default instances and the unit of time."""

from functools import cached_property
from pathlib import Path

import numpy as np

import cosim
from benchmarks.measuring import Row, best_seconds
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of
from optimizer.assignment.lp import Block, LpSolver
from optimizer.channel.legs import legs_at
from optimizer.links.plain import PlainLinks

PLACEMENT = np.array([62.0, 72.0])


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.roads: dict[str, Case] = {
            name: prepare(cosim.load_scenario(name), QuietObserver())[0]
            for name in ("urban", "highway")
        }

    @cached_property
    def literal_s(self) -> float:
        """One placement, scored with one PuLP/CBC call for each of the 500 urban instances."""
        problem = self.roads["urban"].problem
        expected = links_of(self.roads["urban"]).counts(PLACEMENT[None]).sum()

        def score() -> None:
            chances = PlainLinks(problem).probability_matrix(legs_at(problem, PLACEMENT[None]))
            feasible = (chances >= problem.min_probability).astype(float)
            solver, assigned = LpSolver(problem.servers.capacity), 0
            for links in np.split(feasible, problem.instances.first_vehicle[1:-1]):
                assigned += solver.solve([Block(links, np.ones(len(links), np.int64))])[0].sum()
            assert assigned == expected

        return best_seconds(score, 3)

    def in_literals(self, measure: str, seconds: float, at_most: float | None = None) -> Row:
        return Row(measure, seconds / self.literal_s, " literal", f"{seconds:.2f} s", None, at_most)
