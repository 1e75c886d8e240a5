import json

import numpy as np
import pytest

import cosim
from cosim.evaluation.measurements import comparison_marks
from cosim.evaluation.protocol import FULL
from cosim.observer import QuietObserver
from cosim.shares import percent
from tests.support import table


def test_the_quick_study(cli, tmp_path):
    outcome = cli("paper", "--quick", "--out", "paper", "--json")
    result, folder = json.loads(outcome.out), tmp_path / "paper"
    page = (folder / "index.html").read_text()
    assert len(result["figures"]) == page.count("<img") == 10
    for name in result["figures"]:
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len(table(folder / f"{name}.csv")) > 10
    rows = table(folder / "throughput-by-servers.csv")
    assert len({(row["panel"], row["method"]) for row in rows}) == 4 * 5

    # A verdict follows from the published data, whichever way it goes.
    share = []
    for name in ("servers", "capacity", "arrivals", "computing"):
        rows = table(folder / f"throughput-by-{name}.csv")
        grid, climb = (
            np.array([float(row["throughput"]) for row in rows if row["method"] == method])
            for method in ("grid", "hill-climb")
        )
        share += list(climb / grid)
    (claim,) = (each for each in result["claims"] if "matches the grid" in each["claim"])
    assert claim["measured"].startswith(f"{percent(min(share))} to {percent(max(share))}")
    assert claim["holds"] == (min(share) >= 0.99)
    assert {each["holds"] for each in result["claims"]} == {True, False}
    assert page.index('id="claims"') > page.rindex("<img")

    ours, papers = result["upload_rules"]
    at = list(ours["placement"].values())
    keys = {"sampling.instances": 60, "road_grid.rule": "whole-cells", "search.at": at}
    there = cosim.run(cosim.load_scenario("highway", keys))["throughput"]
    assert papers["throughput_at_trajectory_placement"] == there < papers["throughput"]
    assert f"rule serves {there:.2f} at the same placement" in page


def test_settings_reach_every_point_but_a_figures_own_keys_win():
    observer = QuietObserver()
    settings = {"road_grid.rule": "whole-cells", "servers.count": 9, "seed": 7, "live.seed": 3}
    marks = comparison_marks(FULL.with_settings(settings, observer))
    scenarios = [point.scenario for mark in marks for point in mark.points]
    assert {each.road_grid.rule for each in scenarios} == {"whole-cells"}
    assert {each.seed for each in scenarios} == {7, 8, 9}
    assert {each.servers.count for each in scenarios} == {2, 3, 4, 5, 6, 9}
    assert [text.split()[0] for text in observer.warnings] == ["live.seed", "servers.count:"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("traffic.built_in=town", "its own two roads"),
        ("servers.positions=[[0,12,6]]", "varies the number of servers"),
        ("ris.phases=shared", "greedy baseline"),
        ("radio.tx_power_dbm=-30", "no task is served"),
        ("road_grid.rules=whole-cells", "did you mean road_grid.rule?"),
    ],
)
def test_settings_that_leave_no_study_are_refused(cli, setting, words):
    assert words in cli("paper", "--quick", "--set", setting).refusal
