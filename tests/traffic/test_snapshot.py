import numpy as np

from cosim.traffic.snapshot import Frame


def test_a_vehicle_that_traci_has_changed_keeps_its_declared_type():
    frame = Frame(0, ["a", "b", "c", "d"], ["car@a", "car", "car@home", "bus@d"], np.zeros((4, 5)))
    assert frame.declared_types() == ["car", "car", "car@home", "bus"]
    assert frame.of_types(["car"]).ids == ["a", "b"]
    assert frame.of_types(["car@home", "bus@d"]).ids == ["c", "d"]
