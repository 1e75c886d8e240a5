import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.config.schema import RoadGridKeys
from cosim.instances.road_grid import cut_paths
from cosim.instances.site import Site
from cosim.traffic.snapshot import Frame
from tests.support import SAME, TRACES, replay, totals

ORIGIN = Site(0, 0, 0, 100, 100)


def stays_of(states, window_s, step_s=0.1, **grid):
    """Of one vehicle, from its (x, y, speed, angle) at each step; None where it is absent."""
    frames = [
        Frame.empty(n * step_s)
        if s is None
        else Frame(n * step_s, ["a"], [""], np.array([[*s, 0.0]]))
        for n, s in enumerate(states)
    ]
    stays = cut_paths(frames, ["a"], ORIGIN, window_s, RoadGridKeys(**grid))
    return np.column_stack([stays.cells, stays.seconds])


def plain_stays(times_s, xy_m, window_s, cell_m):
    """The kernel's twin: sort all border crossings, and look up the cell between each two."""
    cuts_s = [0, window_s]
    for step in range(len(times_s) - 1):
        for start, end in (xy_m[step : step + 2] / cell_m).T:
            borders = np.arange(np.ceil(min(start, end) - 0.5), max(start, end) - 0.5) + 0.5
            cuts_s += list(
                times_s[step] + (borders - start) / (end - start) * np.diff(times_s)[step]
            )
    cuts_s = np.unique(np.minimum(cuts_s, window_s))
    middles_s = (cuts_s[1:] + cuts_s[:-1]) / 2
    cells = [np.round(np.interp(middles_s, times_s, axis) / cell_m) for axis in xy_m.T]
    return np.column_stack([*cells, np.diff(cuts_s)])


@given(st.integers(0, 2**32))
def test_the_kernel_equals_its_numpy_twin(seed):
    rng = np.random.default_rng(seed)
    xy_m = rng.uniform(-3, 3, (8, 2)).cumsum(axis=0).round(4)
    window_s, cell_m = rng.uniform(0.01, 0.7), rng.uniform(0.3, 3)
    found = stays_of([(*xy, 0, 0) for xy in xy_m], window_s, cell_m=cell_m)
    expected = plain_stays(np.arange(8) * 0.1, xy_m, window_s, cell_m)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("following", [None, (500, 5, 10, 90)])
def test_a_vehicle_that_leaves_or_teleports_goes_straight_on(following):
    found = stays_of([(0.2, 5, 10, 270), following], 0.09)
    np.testing.assert_allclose(found, [[0, 5, 0.07], [-1, 5, 0.02]])


def test_a_stopped_vehicle_has_one_stay_but_none_under_the_papers_rule():
    parked = [(3, 4, 0, 90)] * 2
    np.testing.assert_allclose(stays_of(parked, 0.09), [[3, 4, 0.09]])
    assert not len(stays_of(parked, 0.09, rule="whole-cells"))


def test_whole_cells():
    found = stays_of([(0.2, 5, 25, 90), None], 0.09, rule="whole-cells")
    np.testing.assert_allclose(found, [[0, 5, 0.04], [1, 5, 0.04]])


@settings(max_examples=15)
@given(st.floats(0, 359), st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.booleans())
def test_moving_and_turning_a_trace_with_its_site_changes_nothing(
    tmp_path_factory, turn_deg, east_m, north_m, own_servers
):
    def moved(x_m, y_m):
        point = complex(x_m, y_m) * np.exp(-1j * np.radians(turn_deg)) + complex(east_m, north_m)
        return float(point.real), float(point.imag)

    lines = ["time,id,x,y,angle,speed"]
    for line in (TRACES / "skip_empty.csv").read_text().splitlines()[1:]:
        time_s, name, x_m, y_m, angle_deg, _, speed, *_ = line.split(";")
        row = (
            time_s,
            name,
            *moved(float(x_m), float(y_m)),
            (float(angle_deg) + turn_deg) % 360,
            speed,
        )
        lines.append(",".join(map(str, row)))
    (path := tmp_path_factory.mktemp("moved") / "trace.csv").write_text("\n".join(lines))
    keys = {"site": dict(zip(("x_m", "y_m"), moved(0, -12), strict=True), bearing_deg=turn_deg)}
    if own_servers:
        keys["servers.positions"] = [[*moved(x_m, 12), 6] for x_m in (-75, -25, 25, 75)]
    result, unmoved = replay(path, keys), replay(TRACES / "skip_empty.csv")
    assert totals(result) == SAME
    assert result["expected_completions"] == pytest.approx(
        unmoved["expected_completions"], abs=1e-9
    )


@pytest.mark.parametrize("net", [None, TRACES / "geo.net.xml"])
@pytest.mark.parametrize(("y_m", "bearing_deg"), [(-12, 0), (15, 180)])
def test_without_a_bearing_the_site_faces_the_road(net, y_m, bearing_deg):
    result = replay(TRACES / "plain.xml", {"site": {"x_m": 3, "y_m": y_m}, "traffic.net": net})
    assert result["site"]["bearing_deg"] == bearing_deg
