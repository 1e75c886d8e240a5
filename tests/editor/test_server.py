"""The editor's own server, on 127.0.0.1: what it refuses, what it keeps, and where it writes."""

import random
import shutil
import signal
from urllib.parse import urlsplit

import pytest
import yaml

import cosim
from cosim.editor.app import MOST_BODY_BYTES
from cosim.editor.serving import listening
from tests.editor.conftest import Served
from tests.planning.town import plan_of, rows_of
from tests.support import snapshot_of, start

ROUTES = {"/": None, "/state": None, "/progress": None, "/cancel": {}, "/edit": {}}
ROUTES |= {"/optimise": {"aim": "budget", "budget": 3}, "/save": {"name": "copy"}}


def test_only_its_own_page_is_answered(editor, named_plan):
    served = editor(named_plan)
    before, own = served.state(), f"127.0.0.1:{served.port}"
    removal = {"revision": before["revision"], "action": "remove", "item": 0}
    refused = [
        *({"query": query} for query in ("", "token=", served.query[:-1], "token=%C3%A4")),
        *({"headers": {"Origin": origin}} for origin in ("null", "http://example.test")),
        *({"headers": {"Origin": origin}} for origin in ("http://127.0.0.1", f"https://{own}")),
        *({"headers": {"Host": host}} for host in (f"example.test:{served.port}", "127.0.0.1")),
    ]
    for path, body in (ROUTES | {"/edit": removal}).items():
        for request in refused:
            assert served.send(path, body, **request)[0] == 403, (path, request)
    assert served.state() == before
    assert [path.name for path in served.folder.parent.iterdir()] == ["plan"]

    assert served.send("/edit", removal, headers={"Origin": f"http://{own}"})[0] == 200
    assert served.send("/", headers={"Host": f"localhost:{served.port}"})[0] == 200
    assert "frame-ancestors 'none'" in served.headers["content-security-policy"]
    assert served.send("/result.json")[0] == 404


def test_it_listens_on_the_loopback_address_only_and_names_a_port_in_use(cli, named_plan):
    with listening(0) as listener:
        address, port = listener.getsockname()
        assert address == "127.0.0.1"
        assert "in use" in cli("edit", named_plan.folder, "--port", port, "--no-browser").refusal
    assert "no such folder" in cli("edit", "missing", "--no-browser").refusal


def test_bad_requests_change_nothing(editor, named_plan):
    served = editor(named_plan)
    before = served.state()
    large = b" " * (MOST_BODY_BYTES + 1)
    assert served.send("/edit", large)[0] == 413
    assert served.send("/edit", iter([large]))[0] == 413  # in chunks, with no length
    for body in (b"{", b"[]", b"\xff", b"[" * 5000, {"action": "lock"}):
        assert served.send("/edit", body)[0] == 400
    assert served.send("/edit", {"revision": -1, "action": "lock", "item": 0})[0] == 409
    for action, more in [
        ("move", {"item": 0, "place": before["items"][1]["place"]}),
        ("move", {"item": 0, "place": 40}),
        ("remove", {"item": 5}),
        ("remove", {"item": -1}),
        ("server", {"item": 2, "value": 2}),
        ("bearing", {"item": 0, "value": 30}),
        ("bearing", {"item": 2, "value": float("nan")}),
        ("channel", {"item": 0, "value": 0}),
        ("undo", {}),
    ]:
        assert "error" in served.edit(action, **more), (action, more)
    assert served.state() == before


def test_it_writes_only_beside_the_folder_and_asks_before_it_replaces(editor, named_plan, tmp_path):
    served = editor(named_plan)
    plans, elsewhere = served.folder.parent, tmp_path / "elsewhere"
    shutil.copytree(served.folder, elsewhere)
    (plans / "link").symlink_to(elsewhere)
    (plans / "notes").mkdir()
    edited = served.edit("remove", item=4)
    before = snapshot_of(tmp_path)
    for name in ("../out", str(tmp_path / "out"), "a/b", "a\\b", "..", ".", "", "link", "notes"):
        assert "error" in served.job("/save", name=name, replace=True), name
    assert served.job("/save", name="plan")["needs_consent"]
    assert snapshot_of(tmp_path) == before

    state = served.job("/save", name="plan", replace=True)
    assert (state["is_saved"], state["is_changed"], state["is_fault"]) == (True, False, False)
    assert cosim.load_result(served.folder)["share"] == edited["share"] < named_plan["share"]
    assert not (plans / "plan.edits.json").exists()


def test_random_edits_score_as_evaluate_does_and_can_all_be_undone(editor, named_plan):
    served, rng = editor(named_plan), random.Random(3)
    problem = cosim.PlanningProblem(served.folder / "scenario.yaml")
    states, done = [served.state()], set()
    actions = ["add-server", "add-panel", "move", "remove", "forbid", "aim", "bearing", "server"]
    for action in rng.choices([*actions, "lock"], k=70):
        item = rng.randrange(len(states[-1]["items"]) or 1)
        state = served.edit(action, item=item, place=rng.randrange(40), value=rng.randrange(3))
        if "error" in state:
            continue
        states.append(state)
        done.add(action)
        items = [item._asdict() for item in served.session.draft.items]
        servers = [[i["x_m"], i["y_m"], i["height_m"]] for i in items if i["kind"] == "server"]
        expected = problem.evaluate(servers, items[len(servers) :])
        assert (state["share"], state["cost"]) == (expected["share"], expected["cost"])
        places = [item["place"] for item in state["items"]] + state["forbidden"]
        assert len(set(places)) == len(places)
    assert done >= set(actions)
    for earlier in reversed(states[:-1]):
        state = served.edit("undo")
        assert all(state[name] == earlier[name] for name in ("items", "numbers", "forbidden"))
    assert not (served.folder.parent / "plan.edits.json").exists()


def test_a_plan_with_no_server_is_scored_but_not_saved(editor, named_plan):
    served = editor(named_plan)
    served.edit("remove", item=0)
    state = served.edit("remove", item=0)
    assert (state["items"], state["share"], state["cost"]) == ([], 0, 0)
    assert "at least one server" in served.job("/save", name="empty")["error"]
    again = served.job("/optimise", aim="counts", servers=2, panels=3)
    assert (again["share"], again["cost"]) == (named_plan["share"], named_plan["cost"])


def test_optimising_keeps_what_is_locked_and_avoids_what_is_forbidden(editor, named_plan):
    served = editor(named_plan)
    items = served.state()["items"]
    panel = items[2]
    fed, other = items[panel["server"]], items[1 - panel["server"]]
    served.edit("lock", item=2)
    assert "locked" in served.edit("remove", item=panel["server"])["error"]
    served.edit("forbid", place=other["place"])
    for question in ({"aim": "budget", "budget": 4}, {"aim": "target", "target_percent": 70.0}):
        state = served.job("/optimise", **question)
        places = {item["place"]: item for item in state["items"]}
        assert places[panel["place"]]["is_locked"]
        assert state["items"][places[panel["place"]]["server"]]["place"] == fed["place"]
        assert other["place"] not in places
        assert len(places) > 2
        assert state["cost"] <= question.get("budget", 99)
        assert 100 * state["share"] >= question.get("target_percent", 0)
    failed = served.job("/optimise", aim="budget", budget=0.5)
    assert failed["is_fault"]
    assert failed["items"] == state["items"]


def test_existing_equipment_stays_and_is_free_until_it_is_moved(
    editor, named_keys, named_plan, tmp_path
):
    plan = plan_of(named_keys, rows_of(named_plan), servers=1, out=tmp_path / "more", report=False)
    served = editor(plan)
    assert served.job("/optimise", aim="counts", servers=1, panels=0)["share"] == plan["share"]
    home = served.state()["items"][0]["place"]
    assert served.edit("move", item=0, place=served.free_places()[0])["cost"] >= plan["cost"] + 1
    assert served.edit("move", item=0, place=home)["cost"] == plan["cost"]


def test_under_a_load_the_saved_plan_has_the_numbers_that_were_shown(editor, load_plan):
    served = editor(load_plan)
    first = served.state()
    assert first["share"] == load_plan["share"]
    shared = served.edit("channel", item=0, value=first["items"][1]["channel"])
    assert shared["share"] < first["share"]
    served.edit("add-panel", place=served.free_places()[0])
    served.edit("lock", item=0)
    state = served.job("/optimise", aim="counts", servers=2, panels=0)
    assert state["items"][0] == shared["items"][0] | {"is_locked": True}
    served.job("/save", name="saved")
    saved = cosim.load_result(served.folder.with_name("saved"))
    assert (saved["share"], saved["cost"]) == (state["share"], state["cost"])
    assert [s["channel"] for s in saved["servers"]] == [i["channel"] for i in state["items"]]
    assert saved["requirements"][0]["met"]
    assert "at least 30%" in state["numbers"]


@pytest.mark.parametrize("fault", ["of another plan", "damaged"])
def test_edits_that_do_not_fit_are_set_aside(fault, editor, named_plan):
    served = editor(named_plan)
    served.edit("remove", item=4)
    kept = served.folder.with_name("plan.edits.json")
    if fault == "damaged":
        kept.write_text(kept.read_text().replace('"server": 0', '"server": 9'))
    else:
        result = served.folder / "result.json"
        result.write_text(result.read_text() + " ")
    text = kept.read_text()
    assert editor(served.folder).state()["share"] == named_plan["share"]
    assert [path.read_text() for path in kept.parent.glob("plan.edits.*.json")] == [text]


def test_a_plan_can_be_edited_without_the_source_of_its_traffic(editor, named_plan, tmp_path):
    folder = shutil.copytree(named_plan.folder, tmp_path / "moved")
    keys = yaml.safe_load((folder / "scenario.yaml").read_text())
    keys["trace"]["file"], keys["traffic"]["sumo_config"] = None, str(tmp_path / "lost.sumocfg")
    (folder / "scenario.yaml").write_text(yaml.safe_dump(keys))
    assert "Saved in" in editor(folder).job("/save", name="copy")["message"]
    assert cosim.load_result(tmp_path / "copy")["share"] == named_plan["share"]
    assert "lost.sumocfg" in (tmp_path / "copy" / "scenario.yaml").read_text()


def test_ctrl_c_ends_it_and_the_edits_come_back(editor, named_plan, tmp_path):
    folder = shutil.copytree(named_plan.folder, tmp_path / "plan")
    with start("edit", "plan", "--no-browser", cwd=tmp_path) as process:
        try:
            address = process.stdout.readline().strip()
            assert urlsplit(address).hostname == "127.0.0.1"
            client = Served(None, address)
            edited = client.edit("remove", item=4)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (0, "")
    assert f"kept in {tmp_path / 'plan.edits.json'}" in err
    assert "Traceback" not in err

    again = editor(folder)
    assert again.query != client.query
    assert again.state()["items"] == edited["items"]
    assert again.edit("undo")["share"] == named_plan["share"]
