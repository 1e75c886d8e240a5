"""`cosim.PlanningProblem`: its tables and links, `evaluate`, `solve`, and a user's path loss."""

import gzip
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pytest

import cosim
from optimizer.street.candidates import store
from tests.planning.town import NO_MOUNTS, PRICED, QUICK, SCORES, TOWN, plan_of, problem_of, rows_of
from tests.support import json_lines, table

XYZ = ["x_m", "y_m", "height_m"]


@pytest.fixture(scope="module")
def problem():
    return problem_of(QUICK, PRICED)


@pytest.fixture(scope="module")
def result(problem):
    return problem.solve()


def served(result):
    return {name: result[name] for name in ("assigned", "throughput", "share", "cost")}


def highway_law(legs):
    """3GPP TR 37.885 for a highway, with antennas of which one is above every vehicle."""
    decades, frequency = np.log10(legs.distance_m), np.log10(legs.frequency_ghz)
    clear_db = 32.4 + 20 * decades + 20 * frequency
    clear_db += legs.shaded * (5 + np.maximum(0, 15 * decades - 41))
    mean_db = np.where(legs.blocked, 36.85 + 30 * decades + 18.9 * frequency, clear_db)
    return mean_db, np.where(legs.blocked, 4, np.where(legs.shaded, 5, 3))


def test_solve_is_the_command_however_often_it_is_asked(problem, result):
    assert result == plan_of(QUICK, PRICED)
    crowded = problem.solve(servers=40, panels=1)
    assert crowded == plan_of(QUICK, PRICED, {"plan.servers": 40, "plan.panels": 1})
    assert crowded["warnings"] and problem.solve() == result


def test_the_traffic_is_read_once(tmp_path):
    trace = tmp_path / "town.fcd.xml.gz"
    trace.write_bytes((TOWN / trace.name).read_bytes())
    problem = problem_of(QUICK, {"trace.file": trace})
    trace.unlink()
    written = problem.solve(out=tmp_path / "plan", report=False)
    rows = table(written.folder / "assignments.csv")
    assert problem.tasks["vehicle"].tolist() == [row["vehicle"] for row in rows]
    for column in ("instance", "time_s", "x_m", "y_m"):
        assert problem.tasks[column].tolist() == [float(row[column]) for row in rows]


def test_a_vehicle_that_traci_has_changed_keeps_its_type(tmp_path):
    text = gzip.decompress((TOWN / "town.fcd.xml.gz").read_bytes()).decode()
    changed, count = re.subn(r'(<vehicle id="([^"]*)"[^>]* type="van)"', r'\1@\2"', text)
    (tmp_path / "t.xml").write_text(changed)
    vans = {"traffic.vehicle_types": ["van"]}
    tasks = problem_of(QUICK, vans, {"trace.file": tmp_path / "t.xml"}).tasks
    assert count and tasks.equals(problem_of(QUICK, vans).tasks)


def test_mounts_are_the_lists_rows(problem):
    rows = np.loadtxt(TOWN / "priced-mounts.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(problem.mounts[[*XYZ, "price"]], rows)
    assert set(problem.mounts["kind"]) == {"listed"}


def test_the_link_matrices_are_those_of_the_reference(tmp_path):
    keys = SCORES[1]["set"]
    servers, panels = keys["plan.existing_servers"], keys["plan.existing_panels"]
    rows = [f"{x},{y},{height}," for x, y, height in servers]
    rows += [f"{x},{y},{height},{bearing}" for x, y, height, bearing, *_ in panels]
    (tmp_path / "m.csv").write_text("\n".join(["x,y,height,bearing", *rows]))
    own = {"plan.mounts": tmp_path / "m.csv", "plan.tilts_deg": sorted({p[4] for p in panels})}
    nothing = {"plan.existing_servers": [], "plan.existing_panels": [], "sampling.instances": 1}
    problem, links = problem_of(keys, own, nothing), json_lines(TOWN / "links.jsonl")

    direct = problem.server_links().toarray()[:, : len(servers)]
    np.testing.assert_array_equal(direct, np.array([link["direct"] for link in links]) >= 0.75)
    candidates, by_panel = problem.panel_links(servers)
    expected = np.array([link["by_panel"] for link in links]) >= 0.75
    rows = candidates.drop(columns=["mount", "place", "price"]).to_numpy().tolist()
    offered = [number for number, panel in enumerate(panels) if panel in rows]
    assert len(offered) >= 4  # The others have no link, or another tilt has all of theirs.
    columns = [rows.index(panels[number]) for number in offered]
    np.testing.assert_array_equal(by_panel[:, columns].toarray(), expected[:, offered])


def test_a_facade_has_no_server_links():
    problem = problem_of(QUICK, {"plan.mounts": None, "plan.mount_spacing_m": 100})
    reached = problem.server_links().sum(axis=0)
    is_facade = problem.mounts["kind"] == "facade"
    assert is_facade.any() and not reached[is_facade].any() and reached[~is_facade].any()


def test_evaluate_takes_equipment_in_every_form(problem, result):
    servers, panels = (rows_of(result)[f"plan.existing_{noun}"] for noun in ("servers", "panels"))
    frames = [result.equipment.query("kind == @kind") for kind in ("server", "panel")]
    for given in (
        (result["servers"], result["panels"]),
        (servers, panels),
        (np.array(servers), np.array(panels)),
        ([tuple(row) for row in np.array(servers)], iter(panels)),
        frames,
        [[row for _, row in frame.iterrows()] for frame in frames],
        [frame.itertuples() for frame in frames],
    ):
        assert problem.evaluate(*given) == served(result)
    assert problem.evaluate(servers)["assigned"] == result["direct_only"]["assigned"]
    assert problem.evaluate([]) == {"assigned": 0, "throughput": 0, "share": 0, "cost": 0}


@pytest.mark.parametrize("kept_links", [store._MOST_KEPT_LINKS, 1500])
def test_kept_links_score_as_new_ones_do(kept_links, monkeypatch):
    """With few beams and a capacity, so that the flow matters; also when links are dropped."""
    monkeypatch.setattr(store, "_MOST_KEPT_LINKS", kept_links)
    keys = QUICK, {"plan.server_capacity": 25, "street.panel_beams": 2}
    problem, rng = problem_of(*keys), np.random.default_rng(1)
    blank = pickle.dumps(problem)
    pool = problem.mounts.sample(4, random_state=rng)
    for _ in range(6):
        servers = pool.sample(3, random_state=rng)
        candidates, _ = pickle.loads(blank).panel_links(servers)
        panels = candidates.sample(5, random_state=rng)
        if rng.random() < 0.5:
            problem.server_links(), problem.panel_links(servers)
        scored = problem.evaluate(servers, panels)
        assert scored == pickle.loads(blank).evaluate(servers, panels)
    rows = {"plan.existing_servers": servers, "plan.existing_panels": panels}
    only_score = {"plan.servers": 0, "plan.panels": 0}
    assert scored["assigned"] == plan_of(*keys, rows, only_score)["assigned"]


def test_known_equipment_takes_no_ray(problem, result, monkeypatch):
    problem.server_links(), problem.evaluate(result["servers"], result["panels"])
    monkeypatch.delattr(store, "links_of")
    monkeypatch.delattr(store, "servers_on")
    assert problem.evaluate(result["servers"], result["panels"][::-1]) == served(result)
    best = problem.server_links().sum(axis=0)
    assert problem.evaluate(problem.mounts.iloc[[best.argmax()]])["assigned"] == best.max()


@pytest.mark.parametrize("question", [{"servers": 2, "panels": 2}, {"budget": 2.3}], ids=str)
def test_a_second_solve_computes_no_candidates_links_again(question, monkeypatch):
    problem = problem_of(QUICK)
    first = problem.solve(**question)
    for name in ("servers_on", "panels_on", "panel_candidates", "links_of"):
        monkeypatch.delattr(store, name)
    monkeypatch.delattr("optimizer.street.candidates.all_panels.scan_batches")
    assert problem.solve(**question) == first
    assert problem.solve(servers=3, panels=0)["assigned"] > first["direct_only"]["assigned"]
    assert problem.server_links().nnz > 0
    assert problem.evaluate(first["servers"])["assigned"] == first["direct_only"]["assigned"]
    if "budget" in question:
        assert problem.solve(target_share=first["share"])["cost"] <= first["cost"]
        assert problem.solve(servers=1, panels=1, joint=True)["assigned"] > 0


def test_a_plan_is_the_existing_equipment_of_the_next(result):
    problem = cosim.PlanningProblem(result)
    more = problem.solve(servers=1)
    assert [item["existing"] for item in more["servers"]] == [True, True, False]
    assert more["assigned"] > result["assigned"] == problem.solve()["assigned"]
    assert more["cost"] == more["servers"][2]["cost"] >= 1
    assert problem.evaluate(more["servers"], more["panels"]) == served(more)


@pytest.mark.parametrize(
    ("equipment", "cause"),
    [
        (([9, 9, 6],), "^servers: must be a list of lists"),
        (([[9, 9]],), "names no height"),
        (([[9, 9, float("nan")]],), "^servers.*: must be finite"),
        (([{"x": 9, "y": 9}],), "entry 0 has no x_m"),
        (([[50, 60, 6]],), "^servers, server 0: .* is inside"),
        (([[9, 9, 6]], [[5, 5, 6, 0, 0, 1]]), "^panels: panel 0 names server 1, but servers"),
        (([[9, 9, 6]], [[5, 5, 6, 0, 0, -1]]), "names server -1"),
    ],
)
def test_bad_equipment_is_refused(problem, equipment, cause):
    with pytest.raises(cosim.InputError, match=cause):
        problem.evaluate(*equipment)


def test_panels_do_not_pass_for_servers(problem, result):
    for given, number in ((result.equipment, 2), (result["panels"], 0)):
        with pytest.raises(cosim.InputError, match=f"^servers: entry {number} is a panel"):
            problem.evaluate(given)


def test_bounds_hold_for_a_law_that_does_not_fall_with_distance():
    def patchy(legs):
        return 70 + 45 * (np.sin(legs.vehicle_m[:, 0] / 37 + legs.server_m[:, 1]) > -0.5), 2

    problem = problem_of(QUICK, PRICED, {"plan.gap": 0}, path_loss=patchy)
    pairs = combinations(problem.mounts[XYZ].to_numpy().tolist(), 2)
    most = max(problem.evaluate(pair)["throughput"] for pair in pairs)
    assert problem.solve(panels=0, joint=True)["overall_bound"] == most
    assert problem.solve(panels=0)["direct_only"]["upper_bound"] == most


def test_a_problem_with_nothing_to_solve_still_evaluates(result):
    problem = problem_of(QUICK, NO_MOUNTS, {"plan.mounts": None})
    assert problem.evaluate(result["servers"], result["panels"])["assigned"] == result["assigned"]
    assert problem.server_links().shape == (result["vehicles"], 0)
    with pytest.raises(cosim.InputError, match="no pole can take one"):
        problem.solve()


def test_it_works_in_a_process_pool(result):
    problem = problem_of(QUICK, PRICED, path_loss=highway_law)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = pool.submit(problem.evaluate, result["servers"], result["panels"])
        assert there.result() == problem.evaluate(result["servers"], result["panels"])


@pytest.mark.parametrize("question", [{}, {"budget": 2.6}], ids=["staged", "budget"])
def test_a_path_loss_that_restates_the_highway_law_gives_its_plan(question):
    weak = {"radio.tx_power_dbm": 8}  # so that the law matters
    own = problem_of(QUICK, weak, path_loss=highway_law).solve(validate=True, **question)
    built_in = plan_of(QUICK, weak, {"street.environment": "highway"}, validate=True, **question)
    assert own["assigned"] != plan_of(QUICK, weak, **question)["assigned"]
    assert own["path_loss"] == "highway_law" and built_in["path_loss"] is None
    for name in ("servers", "panels", "upper_bound", "overall_bound", "frontier", "validation"):
        assert own[name] == built_in[name]


@pytest.mark.parametrize(
    ("path_loss", "cause"),
    [
        (80, "must be a function"),
        (lambda legs: (np.zeros((len(legs.distance_m), 2)), 3), "shape"),
        (lambda legs: (legs.distance_m * np.nan, 3), "NaN"),
        (lambda legs: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_path_loss_is_named_and_leaves_nothing(path_loss, cause, tmp_path):
    with pytest.raises(cosim.InputError, match=f"(?s)path_loss.*{cause}"):
        plan_of(QUICK, path_loss=path_loss, out=tmp_path / "plan")
    assert not any(tmp_path.iterdir())


def test_a_folder_does_not_reopen_under_another_law_in_silence(cli, tmp_path):
    first = plan_of(QUICK, {"radio.tx_power_dbm": 8}, path_loss=highway_law, out="a", report=False)
    again = "plan", "--scenario", "a/scenario.yaml", "--no-report", "--json"
    sweep = "sweep", "--plan", "--scenario", "a/scenario.yaml", "--seeds", 1, "--workers", 1
    for words in (again, ("explain", "a"), ("live", "--from", "a")):
        assert "'highway_law'" in cli(*words).refusal
    assert "'highway_law'" in cli(*sweep).err
    assert cosim.plan("a/scenario.yaml", path_loss=highway_law)["servers"] == first["servers"]
    assert '"path_loss": null' in cli(*again, "--set", "plan.own_path_loss=null").out
