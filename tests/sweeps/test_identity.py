"""A point is known by what it read."""

import hashlib
import json
import os
import shutil
import signal
import time

import pytest

import cosim
from cosim.observer import Observer
from tests.support import DATA, run_sumo, start, wait_for

KEYS = {"search.at": [62, 72], "search.solver": "matching", "site.bearing_deg": 0}
KEYS |= {"sampling.start_s": 10, "sampling.interval_s": 2, "sampling.instances": 10}


def write_cars(city, period_s):
    flow = f'<flow id="f" begin="0" end="40" period="{period_s}" from="road" to="road"/>'
    (city / "cars.rou.xml").write_text(f"<routes>{flow}</routes>")


@pytest.fixture
def city(tmp_path):
    (folder := tmp_path / "city").mkdir()
    nodes = '<node id="a" x="-100" y="0"/><node id="b" x="100" y="0"/>'
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text('<edges><edge id="road" from="a" to="b"/></edges>')
    words = "-n", "n.xml", "-e", "e.xml", "-o", "road.net.xml", "--offset.disable-normalization"
    run_sumo(*words, cwd=folder, program="netconvert")
    write_cars(folder, 5)
    (folder / "all.rou.xml").write_text('<routes><include href="cars.rou.xml"/></routes>')
    (folder / "road.sumocfg").write_text(
        '<configuration><net-file value="road.net.xml"/><route-files value="all.rou.xml"/>'
        '<end value="40"/><seed value="${TRAFFIC_SEED}"/><scale value="${SCALE}"/></configuration>'
    )
    return folder


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("TRAFFIC_SEED", "7")
    monkeypatch.setenv("SCALE", "1")
    monkeypatch.setattr("cosim.reports.sweep_figures.write_sweep_plots", lambda *_, **__: None)


def sweep(city, out, **options):
    scenario = cosim.load_scenario(city / "road.sumocfg", KEYS)
    return cosim.sweep(scenario, {"servers.count": [4]}, out=out, workers=1, **options)


def vehicles(result):
    return result["rows"][0]["vehicles"]


def test_neither_time_stamps_nor_the_folders_place_count(city, tmp_path):
    first = sweep(city, tmp_path / "out")
    moved = city.rename(tmp_path / "elsewhere")
    for file in moved.iterdir():
        os.utime(file, (1e9, 1e9))
    again = sweep(moved, tmp_path / "out")
    assert (again["resumed"], again["rows"]) == (1, first["rows"])


@pytest.mark.parametrize("changed", ["included file", "variable"])
def test_anything_that_sumo_reads_counts(changed, city, tmp_path, monkeypatch):
    first, file = sweep(city, tmp_path / "out"), city / "cars.rou.xml"
    if changed == "variable":
        monkeypatch.setenv("SCALE", "2")
    else:
        status = file.stat()
        write_cars(city, 2)  # the same size, and then the same time stamp
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(cosim.InputError, match="other settings or input files"):
        sweep(city, tmp_path / "out")
    again = sweep(city, tmp_path / "out", overwrite=True)
    assert again["resumed"] == 0 and vehicles(again) > 1.5 * vehicles(first)


def test_an_input_that_changes_meanwhile_is_not_stored_under_its_old_content(city, tmp_path):
    from cosim.sweeps import jobs

    collect_for = jobs.collect_for
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            jobs, "collect_for", lambda *a, **k: write_cars(city, 2) or collect_for(*a, **k)
        )
        result = sweep(city, tmp_path / "out", observer=Observer())
    assert "changed while the sweep ran" in result["rows"][0]["error"]


def store_as_released(city, out):
    """A point with a made-up score, under the key that commit 980471f gives it."""
    leaves = json.loads((DATA / "released" / "interface.json").read_text())["keys"]["urban"]
    leaves |= {"search.at": [62.0, 72.0], "search.solver": "matching", "sampling.instances": 10}
    leaves |= {"sampling.start_s": 10.0, "sampling.interval_s": 2.0}
    leaves |= {"traffic.sumo_config": str(city / "road.sumocfg")}
    values = {"seed": 7}
    for name in leaves.keys() - {"seed"}:
        section, key = name.split(".")
        values.setdefault(section, {})[key] = leaves[name]
    files = (city / name for name in ("road.sumocfg", "road.net.xml", "all.rou.xml"))
    stamps = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    text = json.dumps(["0.1.0", values, None, stamps], sort_keys=True)
    key = hashlib.sha256(text.encode()).hexdigest()[:20]
    (out / "points").mkdir(parents=True)
    (out / "points" / "index.json").write_text(json.dumps({"format_version": 1, "points": [key]}))
    stored = min(DATA.glob("released/sweep-*/points/[0-9a-f]*.json"))
    shutil.copy(stored, out / "points" / f"{key}.json")
    return json.loads(stored.read_text())["vehicles"]


def test_a_released_sweep_over_files_resumes_and_is_then_known_by_content(city, tmp_path):
    stored = store_as_released(city, tmp_path / "out")
    assert vehicles(sweep(city, tmp_path / "out")) == stored
    os.utime(city / "all.rou.xml", (1e9, 1e9))
    again = sweep(city, tmp_path / "out")
    assert vehicles(again) == stored and any("first release" in w for w in again["warnings"])


def test_a_released_point_is_not_trusted_past_an_edit_of_an_included_file(city, tmp_path):
    store_as_released(city, tmp_path / "out")
    os.utime(city / "cars.rou.xml", (time.time() + 5,) * 2)
    assert sweep(city, tmp_path / "out")["resumed"] == 0


@pytest.mark.parametrize("delay_s", [0.05, 0.4])
def test_ctrl_c_is_clean_while_the_workers_start(delay_s, tmp_path):
    words = "sweep", "--seeds", ",".join(map(str, range(1, 30))), "--workers", 2, "--out", "out"
    with start(*words, cwd=tmp_path, process_group=0) as process:
        wait_for((tmp_path / "out").exists)
        time.sleep(delay_s)
        os.killpg(process.pid, signal.SIGINT)
        assert (*process.communicate(timeout=30), process.returncode) == ("", "", 130)
