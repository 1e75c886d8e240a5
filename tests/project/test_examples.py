"""The tutorial's notebook and the examples run, and what they print is true."""

import re
import runpy
import sys

import nbformat
import numpy as np
import pytest

from examples import offloading_rules, power_control
from tests.project import notebook
from tests.support import ROOT

SMALL_TOWN = "traffic: {built_in: town, step_s: 1}\nsampling: {start_s: 150, instances: 8}\n"


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs one on a scenario, and gives its variables and the numbers that end its lines."""

    def run(name, scenario):
        (path := tmp_path / "scenario.yaml").write_text(scenario)
        monkeypatch.setattr(sys, "argv", [name, str(path)])
        names = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return names, list(map(float, re.findall(r": +(\d+\.\d+)", capsys.readouterr().out)))

    return run


def test_differential_evolution_comes_near_the_bound(example):
    _, (found, bound) = example("differential_evolution.py", "sampling: {instances: 40}\n")
    assert 0 < 0.95 * bound <= found <= bound


def test_the_greedy_planner_stays_under_the_bound(example):
    names, (greedy, joint, bound) = example("greedy_planner.py", SMALL_TOWN)
    assert (len(names["servers"]), len(names["panels"])) == (3, 6)
    assert 0.8 * bound < greedy <= joint <= bound


def test_a_plan_under_a_table_of_losses(example):
    names, (standard, rescored, own) = example("measured_losses.py", SMALL_TOWN)
    assert 0 < rescored != standard and own > 0
    assert names["own"]["path_loss"] == "table_loss"
    states = {"blocked": np.array([False, True, False]), "shaded": np.array([False, False, True])}
    legs = type("Legs", (), {"distance_m": np.array([10, 100, 1000]), **states})
    assert names["table_loss"](legs)[0] == pytest.approx([70, 113, 124])


def test_a_gridded_radio_map(example):
    names, (standard, mapped, live) = example("radio_map.py", SMALL_TOWN)
    assert 0 < mapped != standard and live == pytest.approx(mapped, abs=0.08)
    assert names["live"]["path_loss"] == "RadioMap"
    grids = np.array([[[60.0, 70], [80, 90]], [[100, 100], [110, 110]]])
    radio_map = names["RadioMap"]([(0, 0), (50, 0)], grids, (10, 10), 10)
    legs = {
        "server_m": np.array([(0, 0, 6), (50, 0, 6), (0, 0, 6), (25, 0, 6)]),
        "vehicle_m": np.array([(15, 15, 1), (20, 10, 1), (21, 10, 1), (15, 15, 1)]),
        "shaded": np.array([False, True, False, False]),
    }
    assert radio_map(type("Legs", (), legs))[0] == pytest.approx([75, 115, np.inf, np.inf])


def printed_rows(text):
    """The numbers of each line that starts with a policy's name."""
    rows = re.findall(r"^([\w ]+): +(\d.*)", text, re.MULTILINE)
    return {name: list(map(float, re.findall(r"-?[\d.]+", rest))) for name, rest in rows}


def test_power_control_beats_full_power_and_random_actions(capsys, monkeypatch):
    monkeypatch.setitem(power_control.KEYS["live"], "duration_s", 4)
    power_control.main(episodes=4)
    rows = printed_rows(capsys.readouterr().out)
    _, lead, error, share, energy_j = rows["power control"]
    assert lead > 3 * error and lead - rows["random"][1] > 3 * (error + rows["random"][2])
    assert share > rows["full power"][3] and energy_j < rows["full power"][4]


def test_a_rule_that_ignores_the_mask_beats_one_that_obeys_it(capsys, monkeypatch):
    monkeypatch.setitem(offloading_rules.KEYS["live"], "duration_s", 10)
    offloading_rules.main(episodes=4)
    rows = printed_rows(capsys.readouterr().out)
    order = "random", "optimal", "rule within the mask", "tuned rule", "bound", "all tasks"
    assert (np.diff([rows[name][0] for name in order]) > 0).all()


def test_the_notebook_is_the_tutorial_with_its_pictures():
    stored, fresh = nbformat.read(notebook.NOTEBOOK, 4), notebook.from_tutorial()
    nbformat.validate(stored)
    assert [cell.source for cell in stored.cells] == [cell.source for cell in fresh.cells]
    assert len(notebook.outputs(stored, "image/png")) == len(notebook.picture_files()) > 0
    assert notebook.NOTEBOOK.stat().st_size < 300_000


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    finished = notebook.run(nbformat.read(notebook.NOTEBOOK, 4), tmp_path)
    assert len(notebook.outputs(finished, "image/png")) == len(notebook.picture_files())
    assert "reaches 80%" in notebook.outputs(finished, "text/html")[0]
    streams = [out for cell in finished.cells for out in cell.get("outputs", ()) if "text" in out]
    assert [out.text for out in streams if out.name == "stderr"] == []
    greedy, bound = re.search(
        r"greedy: (\S+) .* bound: (\S+)", str([s.text.strip() + " " for s in streams])
    ).groups()
    assert 0 < float(greedy) <= float(bound)
