"""Axes, paths and sentences, without a browser."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import optimizer.search
from cosim.reports import svg, sweep_figures, wording
from cosim.reports.chart import Axis
from cosim.sweeps.table import Curves


@given(st.floats(-1e6, 1e6), st.floats(1e-2, 1e6))
def test_a_tick_stands_where_its_label_says(low, span):
    ticks = Axis("", low, low + span).ticks()
    assert 2 <= len(ticks) <= 7
    for share, label in ticks:
        assert -1e-6 <= share <= 1 + 1e-6
        assert (float(label.replace(",", "")) - low) / span == pytest.approx(share, abs=1e-3)


def test_outlines_are_closed_and_do_not_drift():
    corners = np.array([(0, 0), (10.4, 0), (20.8, -5), (3, 3), (4, 3), (4, 4)])
    assert svg.rings_path(corners, np.array([0, 0, 0, 7, 7, 7])) == "M0 0l10 0 11-5zM3 3l1 0 0 1z"
    assert svg.rings_path(np.empty((0, 2)), np.empty(0, int)) == ""


def test_no_search_ends_in_words_of_failure(highway_run):
    code = "".join(p.read_text() for p in Path(optimizer.search.__file__).parent.glob("*.py"))
    reasons = re.findall(r'"(the [a-z ]+ (?:reached|further))"', code)
    assert "the round limit was reached" in reasons
    for reason in reasons:
        result = {**highway_run, "search": {"method": "any", "stop_reason": reason}}
        assert not re.search("limit|could not|ended", dict(wording.run_facts(result))["Search"])


@pytest.mark.parametrize(("bound", "words"), [(3.2761, "more than 3.277 tasks"), (3.2, "proven")])
def test_a_run_s_bound_is_rounded_up(bound, words, highway_run):
    result = highway_run | {"throughput": 3.2, "upper_bound": bound}
    assert words in dict(wording.run_facts(result))["Optimality"]


def test_a_sweep_over_targets_draws_the_cost_above_its_bound():
    means = {"": {"0.5": (50, 1, 45, 55), "0.8": (80, 1, 70, 75)}}
    costs = {"": {"0.5": (2, 1.9), "0.8": (4.5, 4)}}
    curves = Curves("plan.target_share", {"0.8": 0.8, "0.5": 0.5}, means, costs)
    axes = sweep_figures._figure(curves, (), plan=True).axes[3]
    assert axes.lines[0].get_xydata().tolist() == [[0.5, 2], [0.8, 4.5]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == 1.9
