"""A result's tables, plot and views: the same in memory, after pickling and from its folder."""

import json
import pickle
import shutil
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import cosim
from tests.planning.town import QUICK, plan_of
from tests.reports.pages import CREDIT, MARKUP
from tests.support import DATA, TRACE_KEYS, TRACES, replay, table

RELEASED = DATA / "released"
LIVE_KEYS = {"trace.file": TRACES / "plain.csv", "live.duration_s": 12, **TRACE_KEYS}


@pytest.fixture(scope="module")
def odd_run(tmp_path_factory):
    """With ids that a careless reader would take for a formula, a number or a gap."""
    folder, text = tmp_path_factory.mktemp("odd"), (TRACES / "plain.csv").read_text()
    for number, name in enumerate(("=1+1", "007", "NA")):
        text = text.replace(f";e.{number};", f";{name};")
    (folder / "odd.csv").write_text(text)
    classes = [{"name": MARKUP, "deadline_s": 0.2}, {"name": "-1"}]
    return replay(folder / "odd.csv", {"task.classes": classes}, out=folder / "run", report=False)


@pytest.fixture(scope="module")
def live_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("live")
    return cosim.run_live(cosim.load_scenario(None, LIVE_KEYS), out=out, report=False)


def drawn(result):
    """The axes, rendered, and the places of each labelled set of marks."""
    ax = Figure((3, 3), dpi=40).subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    return ax, {each.get_label(): np.asarray(each.get_offsets()) for each in ax.collections}


def view_of(result):
    """The tags of its HTML view, and its text."""
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(result._repr_html_())
    assert tags <= {"div", "p", "b", "table", "tr", "th", "td", "span"}
    assert all(text.count("$") <= 1 for text in texts)
    return "".join(texts)


@pytest.mark.parametrize("name", ["odd_run", "mapped_plan", "live_run"])
def test_a_result_is_the_same_pickled_and_reopened(name, request):
    result = request.getfixturevalue(name)
    stored = json.loads((result.folder / "result.json").read_bytes())
    for other in (pickle.loads(pickle.dumps(result)), cosim.load_result(result.folder)):
        assert json.loads(json.dumps(other)) == stored and other.folder == result.folder
        assert_frame_equal(other.assignments, result.assignments)
        assert_frame_equal(other.equipment, result.equipment)
        assert view_of(other) == view_of(result)
        if name != "live_run":
            assert cosim.explain(other) == cosim.explain(result.folder)


def test_a_run_s_tables_and_plot(odd_run):
    tasks = odd_run.assignments
    assert list(tasks) == list(table(odd_run.folder / "assignments.csv")[0])
    assert (len(tasks), tasks["server"].count()) == (odd_run["vehicles"], odd_run["assigned"])
    assert {"=1+1", "007", "NA"} <= set(tasks["vehicle"])
    assert set(tasks["class"]) == {MARKUP, "-1"}
    # The default row of servers and the default site, as docs/model.md gives them.
    places = odd_run.equipment[["kind", "x_m", "y_m", "height_m"]].to_numpy().tolist()
    assert places == [*(["server", x, 12, 6] for x in (-75, -25, 25, 75)), ["panel", 0, -12, 62]]
    ax, _ = drawn(odd_run)
    assert ax.lines[-1].get_xydata().tolist() == [[72, 62]]
    scores = [float(row["throughput"]) for row in table(odd_run.folder / "throughput_map.csv")]
    assert ax.collections[0].get_array().ravel().tolist() == scores
    assert not hasattr(odd_run, "__geo_interface__")
    assert cosim.explain(odd_run, at=(30, 40)) == cosim.explain(odd_run.folder, at=(30, 40))


def test_a_plan_s_tables_plot_and_features(mapped_plan):
    items = mapped_plan.equipment
    assert items["kind"].tolist() == ["server"] * 2 + ["panel"] * 3
    assert items["server"].tolist()[2:] == [panel["server"] for panel in mapped_plan["panels"]]
    for result in (mapped_plan, cosim.load_result(mapped_plan.folder)):
        ax, marks = drawn(result)
        assert marks["server"].tolist() == [[s["x_m"], s["y_m"]] for s in result["servers"]]
        assert len(marks["not served"]) == result["vehicles"] - result["assigned"]
        assert len(marks["served by a panel"]) == sum(p["assigned"] for p in result["panels"])
        assert len(ax.patches) == 1 and CREDIT in [text.get_text() for text in ax.texts]
        features = result.__geo_interface__
        assert features == json.loads((result.folder / "plan.geojson").read_bytes())
        assert shapely.geometry.shape(features["features"][0]).y == pytest.approx(60.17, abs=0.01)


def test_a_result_with_no_folder_has_it_all(mapped_plan, live_run):
    result = plan_of(QUICK)
    assert result.folder is None and not hasattr(result, "__geo_interface__")
    assert_frame_equal(result.assignments, mapped_plan.assignments)
    assert cosim.explain(result, panel=1) == cosim.explain(mapped_plan.folder, panel=1)
    ax = result.plot()
    assert plt.get_fignums() == [ax.figure.number]
    plt.close(ax.figure)

    played = cosim.run_live(cosim.load_scenario(None, LIVE_KEYS))
    assert_frame_equal(played.assignments, live_run.assignments)
    completed_m = drawn(played)[1]["completed"]
    assert len(completed_m) == played["completed"] > 0
    assert abs(completed_m[:, 1]).max() < 8  # on the road, which is 12 m in front of the site


def test_a_result_is_the_start_of_the_next_step(mapped_plan, odd_run):
    scored = cosim.plan(mapped_plan)
    assert (scored["assigned"], scored["cost"]) == (mapped_plan["assigned"], 0)
    played = cosim.run_live(cosim.load_scenario(mapped_plan, {"live.duration_s": 2}))
    assert len(drawn(played)[1]["panel and its facing"]) == 3
    assert cosim.load_scenario(cosim.load_result(odd_run.folder)).search.at == (62, 72)


def test_users_text_stays_text_in_a_notebook(odd_run):
    assert MARKUP[:20] in view_of(odd_run)
    other = cosim.Result({MARKUP: MARKUP, "many": [MARKUP] * 50, "warnings": [f"see {MARKUP}"]})
    assert view_of(other) == f"Result{MARKUP}{MARKUP}many50 entriesWarningsee {MARKUP}"


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        (DATA / "format-1", "Best "),
        (RELEASED / "live", "46 of 71 tasks completed"),
        (RELEASED / "9298443" / "plan", "of the tasks"),
    ],
)
def test_a_folder_of_format_1_opens_whole(folder, words):
    result = cosim.load_result(folder)
    assert result == json.loads((folder / "result.json").read_bytes())
    assert len(result.assignments) == result.get("vehicles", result.get("tasks"))
    assert result.assignments["server"].count() == result["assigned"]
    assert set(result.equipment["kind"]) == {"server", "panel"}
    assert words in view_of(result) and words in drawn(result)[0].get_title()


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("**/sweep-*")), ids=lambda path: path.name)
def test_a_sweep_of_format_1_opens(folder):
    result, rows = cosim.load_result(folder), table(folder / "sweep.csv")
    assert (result["points"], result["failed"]) == (len(rows), 0)
    assert [row["throughput"] for row in result["rows"]] == [float(r["throughput"]) for r in rows]
    labels = {"plan.budget": "Budget", "plan.panels": "Number of panels"}
    labels["servers.count"] = "Number of servers"
    assert drawn(result)[0].get_xlabel() == labels[next(iter(rows[0]))]


def test_a_sweep_reopens_with_its_values(tmp_path):
    keys = {"trace.file": TRACES / "plain.csv", "search.solver": "matching", **TRACE_KEYS}
    vary = {"search.at": [[62, 72], [30.5, 40]], "site.x_m": [0, 5000], "origin.name": ["007"]}
    made = cosim.sweep(cosim.load_scenario(None, keys), vary, out=tmp_path, workers=1)
    opened = cosim.load_result(tmp_path)
    assert opened["rows"] == json.loads(json.dumps(made["rows"]))
    assert (opened["points"], opened["failed"]) == (made["points"], made["failed"]) == (4, 2)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("result.json", None, "has no result.json"),
        ("result.json", "{", r"result\.json, line 1: not valid JSON"),
        ("result.json", '{"format_version": 1}', "lacks the fields of any command's result"),
        ("result.json", '{"format_version": 2}', "upgrade cosim"),
        ("assignments.csv", None, r"assignments\.csv: no such file"),
        ("assignments.csv", "instance,x_m\n0,1\n", "has 1 rows, but the result has"),
        ("assignments.csv", "", "is not as cosim wrote it"),
        ("assignments.csv", "instance,x_m\n0,east\n", "is not as cosim wrote it"),
    ],
)
def test_a_damaged_folder_is_refused(name, content, words, tmp_path):
    path = shutil.copytree(DATA / "format-1", tmp_path / "run") / name
    path.unlink() if content is None else path.write_text(content)
    with pytest.raises(cosim.InputError, match=words):
        len(cosim.load_result(path.parent).assignments)


def test_a_replaced_folder_is_not_read_for_the_earlier_result(odd_run, tmp_path):
    earlier = cosim.load_result(shutil.copytree(odd_run.folder, tmp_path / "run"))
    replay(TRACES / "plain.csv", out=earlier.folder, overwrite=True, report=False)
    with pytest.raises(cosim.InputError, match="holds another result now"):
        len(earlier.assignments)


def test_what_a_result_lacks_is_named(odd_run, live_run):
    with pytest.raises(cosim.InputError, match="has no table of assignments"):
        len(cosim.explain(odd_run).assignments)
    with pytest.raises(cosim.InputError, match="plain dictionary"):
        cosim.explain(dict(odd_run))
    with pytest.raises(cosim.InputError, match="is of a live run"):
        cosim.explain(live_run)
