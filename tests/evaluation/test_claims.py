"""Each verdict both ways: on made-up findings that bear the paper out, and with a fact changed."""

from itertools import product

import numpy as np
import pytest

from cosim.evaluation.claims import count_peaks, judge_claims
from cosim.evaluation.measurements import Findings, Landscapes, MeasuredSurface
from cosim.evaluation.protocol import COMPARISONS, SURFACES
from cosim.placement.surface import ThroughputMap

AXIS = np.arange(0.0, 91, 15)
# Of the grid search's throughput. Greedy offloading gains with capacity.
SHARES = {"grid": 1, "hill-climb": 1, "genetic": 0.97, "greedy": 0.95, "sum-rate": 0.5}


def ridge(slope):
    """One hill, along which the best tilt changes with height."""
    height, tilt = np.meshgrid(AXIS, AXIS, indexing="ij")
    return 10 - ((height - 45) / 40) ** 2 - ((tilt - 45 - slope * (height - 45)) / 60) ** 2


def findings_as_in_the_paper():
    def curves(along, fixed):
        points = product((40, 60), zip((0, 45, 90), (1, 2, 1), strict=True))
        return [{along: x, fixed: at, "available_servers": y} for at, (x, y) in points]

    def timings(size):
        seconds = {"grid": 1, "hill-climb": 0.5, "genetic": 0.8}
        points = product((1, 2, 3), seconds)
        return [{size: n, "method": name, "seconds": n * seconds[name]} for n, name in points]

    surfaces = [
        MeasuredSurface(each, ThroughputMap(AXIS, AXIS, ridge(1)), np.array(each.paper_optimum), 9)
        for each in SURFACES
    ]
    comparisons = {
        figure.name: [
            {"panel": panel, "value": value, "method": method, "throughput": grid * share}
            for panel in "ab"
            for value, grid in zip(figure.quick_values, (2, 4, 4.1), strict=True)
            for method, share in SHARES.items()
        ]
        for figure in COMPARISONS
    }
    scale(comparisons["capacity"], 0.99, method="greedy", value=1)
    landscapes = Landscapes(
        curves("height_m", "tilt_deg"), curves("tilt_deg", "height_m"), surfaces
    )
    return Findings(landscapes, comparisons, timings("instances"), timings("grid_points"))


def scale(rows, factor, name="throughput", **where):
    for row in rows:
        row[name] *= factor if where.items() <= row.items() else 1


def in_figure(figure, factor, **where):
    return lambda found: scale(found.comparisons[figure], factor, **where)


def to_share(figure, method, share, **where):
    return in_figure(figure, share / SHARES[method], method=method, **where)


def in_curves(curves, **where):
    return lambda found: scale(getattr(found.landscapes, curves), 2, "available_servers", **where)


def in_times(table, factor, **where):
    return lambda found: scale(getattr(found, table), factor, "seconds", **where)


def with_map(throughput):
    return lambda found: np.copyto(found.landscapes.surfaces[1].map.throughput, throughput)


def with_optima(*optima):
    def change(found):
        for surface, optimum in zip(found.landscapes.surfaces, optima, strict=True):
            surface.best[:] = optimum

    return change


TWO_HILLS = ridge(1)
TWO_HILLS[0, 0], TWO_HILLS[1, 1] = 10, 9

# A change, and words of each claim that it refutes. A fact may be behind two claims.
CHANGES = [
    (in_curves("by_height", height_m=90, tilt_deg=60), ["first rises with height"]),
    (in_curves("by_tilt", tilt_deg=0, height_m=40), ["peaks at an intermediate tilt"]),
    (with_map(TWO_HILLS), ["has one peak"]),
    (with_map(ridge(-1)), ["best tilt grows"]),
    (with_optima((55, 76), (62, 72)), ["optimum for 4 servers"]),
    (with_optima((55, 69), (69, 72)), ["optimum for 6 servers"]),
    (with_optima((61, 63), (61, 78)), ["the best RIS is higher"]),
    (to_share("arrivals", "hill-climb", 0.989, panel="b", value=0.5), ["matches the grid"]),
    (to_share("computing", "genetic", 0.991, panel="a", value=10), ["beats the genetic"]),
    (to_share("arrivals", "greedy", 0.991, panel="a", value=0.3), ["beats the greedy"]),
    (to_share("servers", "sum-rate", 0.991, value=2), ["beats the sum-rate", "always the worst"]),
    (to_share("servers", "sum-rate", 0.951, panel="b", value=2), ["always the worst"]),
    (
        to_share("servers", "greedy", 0.991, value=6),
        ["beats the greedy", "worse than the optimum with 6"],
    ),
    (to_share("capacity", "greedy", 0.94, value=4), ["approaches the optimum"]),
    (in_figure("servers", 0.96, panel="a", value=6), ["rises with the number of servers"]),
    (in_figure("capacity", 2.03, panel="b", value=1), ["rises with the servers' capacity"]),
    (in_figure("arrivals", 0.49, panel="a", value=0.5), ["rises with the arrival rate"]),
    (in_figure("computing", 0.96, panel="b", value=160), ["rises with computing"]),
    (in_figure("computing", 1.03, panel="b", value=160), ["saturates"]),
    (in_times("time_by_grid", 2, grid_points=3), ["time is linear"]),
    (in_times("time_by_instances", 2, instances=3), ["time is linear"]),
    (in_times("time_by_instances", 1.7, method="hill-climb", instances=2), ["is faster"]),
    (in_times("time_by_grid", 0.4, method="grid"), ["is faster"]),
]


def test_every_claim_can_hold_and_has_a_change_that_refutes_it():
    claims = judge_claims(findings_as_in_the_paper())
    assert [each.holds for each in claims] == [True] * 21
    refuted = {words for _, listed in CHANGES for words in listed}
    assert [sum(words in each.claim for words in refuted) for each in claims] == [1] * 21


@pytest.mark.parametrize(("change", "refuted"), CHANGES, ids=[each[-1][-1] for each in CHANGES])
def test_a_changed_fact_refutes_its_claim_and_no_other(change, refuted):
    change(findings := findings_as_in_the_paper())
    failed = [each.claim for each in judge_claims(findings) if not each.holds]
    assert len(failed) == len(refuted) and all(map(str.__contains__, failed, refuted)), failed


def test_what_was_measured_is_stated():
    measured = " | ".join(each.measured for each in judge_claims(findings_as_in_the_paper()))
    for words in (
        "peaks at 45, 45 m for 40, 60°",
        "by 1.00° and 1.00° per metre",
        "the paper's placement gives 90.0% of the best",
        "in 24 of 24 settings; mean +3.0%",
        "and 5.0% at 4",
        "2.00 at 2 and 4.10 at 6; 0 of 4 steps",
        "to 160 TFLOPS adds at most 2.5%",
    ):
        assert words in measured


def test_only_prominent_peaks_count():
    row = np.array([[0, 5, 10, 9.7, 9.9, 3, 1, 2, 0]])
    assert [count_peaks(row, prominence) for prominence in (0.5, 1.5)] == [2, 1]
