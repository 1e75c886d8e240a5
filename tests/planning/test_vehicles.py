"""What a plan makes of each vehicle: its size, its task's class, and whether it is in a tunnel."""

import numpy as np
import pytest
import traci
from sumolib.net.lane import SUMO_VEHICLE_CLASSES, SUMO_VEHICLE_CLASSES_DEPRECATED

import cosim
from cosim.planning.vehicle_sizes import assumed_size
from cosim.traffic.simulation.programs import find_program
from tests.planning.town import NO_MOUNTS, QUICK, TOWN, plan_of, problem_of, rows_of
from tests.support import table

LORRIES = {"size_bits": 4e7, "deadline_s": 0.15, "completion_probability": 0.95}
VANS = {"size_bits": 1e7, "workload_gflop": 1000, "completion_probability": 0.5}
CLASSES = {
    "task.classes": [
        {"name": "lidar", "vehicle_types": ["lorry"], **LORRIES},
        {"name": "=camera", "vehicle_types": ["van"], **VANS},
    ]
}


def test_each_class_is_assumed_to_have_the_size_that_sumo_gives_it(tmp_path):
    classes = sorted(SUMO_VEHICLE_CLASSES - SUMO_VEHICLE_CLASSES_DEPRECATED)
    types = "".join(f'<vType id="{name}" vClass="{name}"/>' for name in classes)
    (tmp_path / "types.xml").write_text(f"<additional>{types}</additional>")
    inputs = "-n", str(TOWN / "town.net.xml"), "-a", str(tmp_path / "types.xml")
    traci.start([find_program("sumo").path, *inputs, "--no-warnings"])
    try:
        of = traci.vehicletype
        sizes_m = {t: (of.getLength(t), of.getWidth(t), of.getHeight(t)) for t in of.getIDList()}
    finally:
        traci.close()
    assert {"coach", "rail_urban", "DEFAULT_BIKETYPE"} < set(sizes_m)
    assert {name: assumed_size(name) for name in sizes_m} == sizes_m


@pytest.mark.parametrize(
    ("kind", "its_class"),
    [
        ("urban_rail_urban", "rail_urban"),  # as SUMO's osmWebWizard names types
        ("pt_light_rail", "rail_urban"),
        ("moto_motorcycle", "motorcycle"),
        ("Coach#12", "coach"),
        ("CityBus", "bus"),
        ("container truck", "truck"),
        ("truck_trailer", "trailer"),
        ("caravan", "passenger"),
        ("business", "passenger"),
        ("", "passenger"),
    ],
)
def test_a_class_is_found_among_the_words_of_a_types_id(kind, its_class):
    assert assumed_size(kind) == assumed_size(its_class)


def test_an_unknown_size_is_warned_of():
    sizes = {"street.vehicle_sizes_m": {"car": [5, 1.8, 1.5], "lory": [16.5, 2.55, 4]}}
    warnings = "\n".join(plan_of(QUICK, sizes)["warnings"])
    assert "'lorry' as 7.1 × 2.4 × 2.4 m, 'van' as 6.5 × 2.16 × 2.86 m" in warnings
    assert "no vehicle has the type 'lory'; did you mean lorry?" in warnings


def test_each_class_has_the_links_of_a_plan_with_only_its_values():
    mixed, weak = problem_of(QUICK, CLASSES, {"radio.tx_power_dbm": 10}), {"radio.tx_power_dbm": 10}
    links, plain = mixed.server_links().toarray(), problem_of(QUICK, weak).server_links().toarray()
    for kind, values in (("lorry", LORRIES), ("van", VANS)):
        alone = problem_of(QUICK, weak, {"task": values}).server_links().toarray()
        own = mixed.tasks["type"] == kind
        np.testing.assert_array_equal(links[own], alone[own])
        assert (alone[own] != plain[own]).any()
    no_class = mixed.tasks["class"].isna()
    np.testing.assert_array_equal(links[no_class], plain[no_class])


def test_classes_are_counted_stored_and_validated(tmp_path):
    drawn = {"task.classes": [*CLASSES["task.classes"], {"name": "any", "deadline_s": 0.3}]}
    result = plan_of(QUICK, drawn, out=tmp_path / "a", validate=True, report=False)
    rows = table(result.folder / "assignments.csv")
    for name, counts in result["classes"].items():
        own = [row["status"] for row in rows if row["class"].lstrip("'") == name]
        assert (len(own), own.count("assigned")) == (counts["vehicles"], counts["assigned"])
    assert sum(counts["assigned"] for counts in result["classes"].values()) == result["assigned"]
    later = plan_of(QUICK, drawn, rows_of(result), {"sampling.start_s": 124})
    assert result.pop("validation")["classes"] == later["classes"]
    stored = {"trace.file": result.folder / "trace.fcd.xml.gz"}
    again = cosim.plan(cosim.load_scenario(result.folder / "scenario.yaml", stored))
    assert (again["classes"], again["servers"]) == (result["classes"], result["servers"])
    assert again["warnings"] == []  # The stored steps cover the longest upload.


def test_a_class_with_no_vehicle_or_no_time_is_warned_of():
    classes = [{"name": "a", "vehicle_types": ["tram"]}, {"name": "b", "deadline_s": 0.001}]
    warnings = "\n".join(plan_of(QUICK, {"task.classes": classes})["warnings"])
    assert "'a' got no vehicle" in warnings and "'b' has no time to upload" in warnings
    assert "no task can be served: computing takes all of the deadline" in warnings


def test_a_vehicle_in_a_tunnel_is_not_served_and_shades_nothing(tmp_path):
    """A lorry stands between a car and the server, on a street that may be a tunnel."""
    (tmp_path / "t.csv").write_text(
        "time,id,x,y,angle,speed,type\n"
        + "".join(f"{t},car,100,0,90,0,car\n{t},lorry,108,4,90,0,lorry\n" for t in (100, 101))
    )

    def scored(tunnel):
        edges = "".join(
            f'<edge id="e{y}"><lane id="e{y}_0" shape="0,{y} 200,{y}"/>{more}</edge>'
            for y, more in ((0, ""), (4, '<param key="tunnel" value="yes"/>' * tunnel))
        )
        (tmp_path / "net.xml").write_text(f"<net>{edges}</net>")
        keys = {"trace.file": tmp_path / "t.csv", "traffic.net": tmp_path / "net.xml"}
        keys |= {"buildings.files": [], "sampling.instances": 1, "radio.tx_power_dbm": 0}
        keys |= {"plan.mounts": None, "plan.existing_servers": [[100, 60, 6]]}
        return plan_of(QUICK, NO_MOUNTS, keys, servers=0, panels=0)

    in_the_open, result = scored(tunnel=False), scored(tunnel=True)
    assert in_the_open["unserved"]["in_tunnel"] == 0 and "in_tunnel" not in in_the_open.assignments
    assert result["unserved"] == {"no_link": 1, "no_room": 0, "in_tunnel": 1}
    assert any("1 of the tasks (50.0%) are of vehicles in tunnels" in w for w in result["warnings"])
    assert result.assignments["in_tunnel"].tolist() == [False, True]
    assert in_the_open.assignments["status"].tolist() == ["no_link", "assigned"]
    assert result.assignments["status"].tolist() == ["assigned", "no_link"]
