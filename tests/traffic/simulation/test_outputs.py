"""Nothing that a configuration names is written."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.traffic.simulation.configuration import (
    GUI_INPUT_OPTIONS,
    INPUT_OPTIONS,
    SumoConfig,
)
from cosim.traffic.simulation.references import renamed
from tests.support import run_sumo, snapshot_of
from tests.traffic.simulation.small_road import (
    END,
    FILES,
    FLOWS,
    collected,
    recorded_by_sumo,
    rows_of,
    write_road,
)

OUTPUTS = {
    "vtk-output": "frame",
    "save-configuration": "road.sumocfg",
    "save-template": "template.xml",
    "save-schema": "schema.xsd",
    "save-state.period": "10",
    "tripinfo-output": "results/trips.xml",
    "output-prefix": "first-",
    "log": "road.rou.xml",
    "device.rerouting.output": "weights.xml",
    "device.ssm.probability": "1",
}
DETECTORS = """
<inductionLoop id="a" lane="eastbound_0" pos="9" period="9" file="{0}/loop.xml"/>
<laneAreaDetector id="b" lane="eastbound_0" pos="9" length="9" file = 'results/area.xml'/>
<edgeData id="c" file="../edges.xml"/><routeProbe id="d" edge="eastbound" period="9" file="p.xml"/>
<calibrator id="e" edge="westbound" pos="9" output="{0}/calibrator.xml"/>
<vType id="t"><param value="{0}/ssm.xml" key="device.ssm.file"/></vType>
"""


@pytest.mark.parametrize("backend", ["traci", "libsumo"])
def test_no_output_is_written(backend, tmp_path, monkeypatch):
    folder, flows = tmp_path / "city", FLOWS.replace('id="e"', 'id="e" type="t"')
    options = "".join(f'<{name} value="{value}"/>' for name, value in OUTPUTS.items())
    config = write_road(folder, FILES + END + options, flows, '<include href="detectors.xml"/>')
    (folder / "detectors.xml").write_text(f"<additional>{DETECTORS.format(folder)}</additional>")
    monkeypatch.chdir(folder)
    before = snapshot_of(tmp_path)
    traffic, warnings = collected(config, backend=backend)
    assert snapshot_of(tmp_path) == before and not warnings
    plain = write_road(tmp_path / "plain", routes=flows, additional='<vType id="t"/>')
    assert rows_of(traffic) == recorded_by_sumo(plain)


def test_every_file_option_of_sumo_is_a_known_input_or_is_left_out(tmp_path):
    run_sumo("--save-template", "all.xml", cwd=tmp_path)
    options = ElementTree.parse(tmp_path / "all.xml").getroot().iterfind("*/*")
    names = [o.tag for o in options if o.get("type") == "FILE" or o.tag.endswith("file")]
    names.remove("configuration-file")
    (tmp_path / "all.sumocfg").write_text(f"""<c>{"".join(f'<{n} v="x"/>' for n in names)}</c>""")
    config = SumoConfig(tmp_path / "all.sumocfg")
    assert len(names) > 50 and config.settings == {}
    inputs = {name for name in names if config.files(name)}
    assert inputs == set(names).intersection(INPUT_OPTIONS + GUI_INPUT_OPTIONS)


PIECES = {
    '<e1Detector file="a"/>': '<e1Detector file="written"/>',
    "<rerouter id='>' file\n=\n'a'/>": "<rerouter id='>' file=\"read\"/>",
    '<!-- <include href="a"/> -->': '<!-- <include href="a"/> -->',
    '<poi id=\'file="a"\' imgFile="a"/>': '<poi id=\'file="a"\' imgFile="shown"/>',
    '<param key="profile" value="a"/>': '<param key="profile" value="a"/>',
    '<param key="file" value="a"/>': '<param key="file" value="written"/>',
}


@given(st.lists(st.sampled_from(list(PIECES))), st.integers(0, 120))
def test_names_are_found_wherever_a_block_ends(tmp_path_factory, pieces, before_end):
    file, padding = tmp_path_factory.getbasetemp() / "pieces.xml", " " * ((1 << 18) - before_end)
    file.write_text(padding + "".join(pieces))
    text = b"".join(renamed(file, lambda reference: reference.use)).decode()
    assert text.removeprefix(padding) == "".join(map(PIECES.get, pieces))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_temporary_folder_is_said_in_plain_words(monkeypatch):
    def write_routes(*_):
        Path("/dev/full").write_text("<routes/>")

    monkeypatch.setattr("cosim.traffic.simulation.built_in.write_routes", write_routes)
    with pytest.raises(cosim.CosimError) as failure:
        collected("urban")
    assert re.search(r"temporary folder /\S+ is full; .* TMPDIR", str(failure.value))
