"""`leg_gain=` and `PlacementProblem.probability`, held to the independent reference."""

import pickle
from functools import partial

import numpy as np
import pytest

import cosim
from tests.support import REFERENCE, REFERENCE_SAMPLING, json_lines, totals

SIGMOIDS = {"paper": (11.95, 0.136), "suburban": (4.88, 0.43), "urban": (9.61, 0.16)}
SIGMOIDS |= {"dense-urban": (12.08, 0.11), "high-rise": (27.23, 0.08)}
CASES = [case for case in json_lines(REFERENCE / "throughput.jsonl") if "trace" in case]
KEYS = {"trace.file": REFERENCE / "urban.fcd.xml.gz", **REFERENCE_SAMPLING}
COARSE = {"search.height_step_m": 15, "search.tilt_step_deg": 15, "search.solver": "matching"}
COARSE |= {"search.generations": 3, "search.max_rounds": 3}


def papers_law(legs, exponent=2.7, a1=11.95, a2=0.136):
    los = 1 / (1 + a1 * np.exp(-a2 * (legs.elevation_deg - a1)))
    return legs.cosine**3 / legs.distance_m**exponent, los


def problem_with(leg_gain, keys=(), **options):
    scenario = cosim.load_scenario(None, KEYS | COARSE | dict(keys))
    return cosim.PlacementProblem(scenario, leg_gain=leg_gain, **options)


@pytest.mark.parametrize("first", range(0, len(CASES), 3))
def test_the_papers_law_as_a_function_gives_the_reference(first):
    """The function alone has the exponent and the environment; the keys keep their defaults."""
    cases, keys = CASES[first : first + 3], dict(CASES[first]["set"])
    a1, a2 = SIGMOIDS[keys.pop("radio.environment", "paper")]
    law = partial(papers_law, exponent=keys.pop("radio.path_loss_exponent", 2.7), a1=a1, a2=a2)
    scenario = cosim.load_scenario(None, {**keys, "trace.file": REFERENCE / cases[0]["trace"]})
    problem = cosim.PlacementProblem(scenario, leg_gain=law)
    assert [problem.throughput(*case["at"]) for case in cases] == [c["throughput"] for c in cases]


@pytest.mark.parametrize("link", json_lines(REFERENCE / "links.jsonl")[::4])
def test_probability_gives_the_reference(link):
    keys = {"trace.file": REFERENCE / link["trace"], "search.at": link["at"], **COARSE}
    keys["sampling"] = {"start_s": link["time_s"], "instances": 1}
    problem = cosim.PlacementProblem(cosim.load_scenario(None, keys))
    row = problem.solve().assignments["vehicle"].tolist().index(link["vehicle"])
    chances = problem.probability(*link["at"], 0)
    np.testing.assert_allclose(chances[row], link["completion_probability"], atol=1e-6, rtol=0)
    assert ((chances >= 0.75) == problem.feasible(*link["at"], 0)).all()


def test_every_search_but_the_exact_one_follows_the_function():
    law = partial(papers_law, exponent=2.8)
    own = pickle.loads(pickle.dumps(problem_with(law, validate=True)))
    by_key = problem_with(None, {"radio.path_loss_exponent": 2.8}, validate=True)
    found, expected = (each.solve(compare=True) for each in (own, by_key))
    assert set(expected["methods"]) - set(found["methods"]) == {"exact"}
    for name, method in found["methods"].items():
        assert method["placement"] == expected["methods"][name]["placement"]
        assert method["throughput"] == expected["methods"][name]["throughput"]
    assert found["validation"] == expected["validation"]
    np.testing.assert_allclose(own.probability(50, 70, 3), by_key.probability(50, 70, 3))
    assert cosim.explain(found)["snr_db"] == pytest.approx(cosim.explain(expected)["snr_db"])
    with pytest.raises(cosim.InputError, match=r"exact search .* bound depends on"):
        own.solve("exact")


def test_the_maps_buildings_still_block():
    keys = {"radio.environment": "map", "sampling.instances": 10, "site.y_m": -60}
    scenario = cosim.load_scenario("town", keys)
    own = cosim.PlacementProblem(scenario, leg_gain=lambda legs: (papers_law(legs)[0], 1))
    heights_m = [5, 20, 60]
    expected = cosim.PlacementProblem(scenario).throughput(heights_m, 30).tolist()
    assert own.throughput(heights_m, 30).tolist() == expected and expected[0] < expected[-1]


def test_no_signal_is_explained_and_the_grid_confirms_it():
    result = problem_with(lambda legs: (0, 1)).solve()
    assert result["search"]["method"] == "grid" and "leg_gain" in result["nothing_served"]


def test_a_folder_is_not_replayed_with_another_law(tmp_path):
    result = problem_with(papers_law).solve(out=tmp_path / "run")
    assert result["own_leg_gain"] == "papers_law"
    assert "papers_law" in (result.folder / "report.html").read_text()
    stored = result.folder / "scenario.yaml"
    for again in (partial(cosim.run, stored), partial(cosim.explain, result.folder)):
        with pytest.raises(cosim.InputError, match=r"own_leg_gain: .* 'papers_law'"):
            again()
    assert totals(cosim.PlacementProblem(stored, leg_gain=papers_law).solve()) == totals(result)


def test_the_keys_that_the_function_replaces_get_a_warning():
    result = problem_with(papers_law, {"radio.path_loss_exponent": 2}).solve()
    assert any("path_loss_exponent has no effect" in text for text in result["warnings"])


@pytest.mark.parametrize(
    ("leg_gain", "words"),
    [
        (lambda legs: legs.cosine, r"must return \(gain, los_probability\), and returned ndarray"),
        (lambda legs: (legs.cosine[1:], 1), r"gain of shape \(\d+,\) for \d+ legs"),
        (lambda legs: (legs.cosine[:, None], 1), r"gain of shape \(\d+, 1\)"),
        (lambda legs: (legs.cosine * np.nan, 1), r"NaN as gain for the leg with distance_m \d"),
        (lambda legs: (-80, 1), "-80 as gain .*not in dB"),
        (lambda legs: (1e-6, 75), "75 as los_probability"),
        (lambda legs: (1j, 1), "real numbers as gain"),
        (lambda legs: legs.height_m, "raised AttributeError"),
        (2.7, "must be a function"),
    ],
)
@pytest.mark.parametrize("method", ["throughput", "feasible", "probability", "solve"])
def test_a_wrong_answer_is_a_clear_error(leg_gain, words, method):
    arguments = {"throughput": (62, 72), "solve": ()}.get(method, (62, 72, 0))
    with pytest.raises(cosim.InputError, match=f"^leg_gain .*{words}"):
        getattr(problem_with(leg_gain, {"sampling.instances": 2}), method)(*arguments)
