"""A small scenario, what cosim collects from it, and what SUMO itself records."""

from xml.etree import ElementTree

import cosim
from cosim.observer import QuietObserver
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import everywhere
from cosim.traffic.source import Source
from sumo_scenarios.road import Road, write_network
from tests.support import run_sumo

FILES = '<net-file value="road.net.xml"/><route-files value="road.rou.xml"/>'
END = '<end value="40"/>'
FLOWS = (
    '<flow id="e" from="eastbound" to="eastbound" end="30" probability="0.4" departLane="free"/>'
    '<flow id="w" from="westbound" to="westbound" end="30" probability="0.3"/>'
)


def write_road(folder, options=FILES + END, routes=FLOWS, additional=None):
    folder.mkdir(parents=True, exist_ok=True)
    write_network(Road(200, 2, 4, 15), folder / "road.net.xml")
    (folder / "road.rou.xml").write_text(f"<routes>{routes}</routes>")
    if additional is not None:
        (folder / "road.add.xml").write_text(f"<additional>{additional}</additional>")
        options += '<additional-files value="road.add.xml"/>'
    (folder / "road.sumocfg").write_text(f"<configuration>{options}</configuration>")
    return folder / "road.sumocfg"


def collected(config, keys=(), *, backend="traci", watch=None):
    """The traffic, and the warnings."""
    observer = QuietObserver()
    source = Source(cosim.load_scenario(config, dict(keys)), observer)
    return source.collect(watch or everywhere(0.1), Launch(backend)), observer.warnings


def rows_of(traffic):
    """Time, id, type, x, y, speed and angle of each vehicle at each snapshot."""
    return [
        (frame.time_s, name, kind, *state[:4])
        for frame, *_ in traffic.snapshots
        for name, kind, state in zip(frame.ids, frame.types, frame.state.tolist(), strict=True)
    ]


def recorded_by_sumo(config, *options):
    """The same of every step, from SUMO's own FCD. It writes into the configuration's folder."""
    run_sumo("-c", config.name, "--fcd-output", "own.xml", *options, cwd=config.parent)
    numbers = "x", "y", "speed", "angle"
    rows = [
        (float(step.get("time")), v.get("id"), v.get("type"), *map(float, map(v.get, numbers)))
        for step in ElementTree.parse(config.parent / "own.xml").getroot()
        for v in step.iter("vehicle")
    ]
    assert len(rows) > 50
    return rows
