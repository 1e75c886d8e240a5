"""The fast XML path, held to a full parser on valid XML that SUMO would not write."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import cosim
from cosim.files import FileBytes, show_nothing
from cosim.traffic.traces.formats.xml import XmlReader
from tests.support import SAME, TRACES, replay, totals

TEXT = (TRACES / "plain.xml").read_text()
DECOY = '<timestep time="999"><vehicle id="ghost" x="0" y="0"/></timestep>'
LAYOUTS = {
    "one line": re.sub(r">\s+<", "><", TEXT),
    "an attribute a line": TEXT.replace('" ', '"\n\t'),
    "single quotes": TEXT.replace('"', "'"),
    "spaces in tags": TEXT.replace('="', ' = "').replace("</timestep>", "</timestep\n>"),
    "reordered": re.sub(r'(id="[^"]*") (x="[^"]*") (y="[^"]*")', r"\3 \2 \1", TEXT),
    "end tags": re.sub(r"<(vehicle|timestep)([^>]*)/>", r"<\1\2></\1>", TEXT),
    "another attribute first": TEXT.replace("<timestep ", "<timestep note='a/> time=\"7\"' "),
    "comments": TEXT.replace("</timestep>", f"<!-- </timestep> --></timestep><!-- {DECOY} -->"),
    "CDATA": TEXT.replace("</timestep>", f"<![CDATA[{DECOY} <!-- ]]></timestep>"),
    "instructions": TEXT.replace("</timestep>", f"</timestep><?note {DECOY} ?>"),
    "references": TEXT.replace('time="2', 'time="&#50;').replace('id="e', 'id="&lt;&#xe9;'),
    "exponents": re.sub(r'( x| time)="([-\d.]+)"', r'\1="\2e0"', TEXT),
    "children": re.sub(r"(<vehicle[^>]*)/>", r'\1><param x="5" y="5"/></vehicle>', TEXT),
    "a doctype": TEXT.replace("<fcd-export", "<!DOCTYPE fcd-export><fcd-export"),
}


@pytest.mark.parametrize("block_bytes", [1 << 18, 97])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_step_is_what_a_full_parser_reads(layout, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.files._BLOCK_BYTES", block_bytes)  # so that blocks end inside tags
    (path := tmp_path / "trace.xml").write_text(LAYOUTS[layout])
    expected = [
        (
            float(step.get("time")),
            [(v.get("id"), float(v.get("x")), float(v.get("y"))) for v in step],
        )
        for step in ElementTree.parse(path).getroot()
    ]
    reader = XmlReader(FileBytes(path), print)
    blocks = list(reader.stamps(show_nothing))
    assert np.concatenate([each.times_s for each in blocks]).tolist() == [t for t, _ in expected]
    found = [
        (frame.time_s, list(zip(frame.ids, *frame.state[:, :2].T, strict=True)))
        for frame in reader.frames(np.isfinite)
    ]
    assert found == expected and not blocks[-1].is_cut_off


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(encoding, tmp_path):
    text = TEXT.replace("UTF-8", encoding.removesuffix("-sig")).replace('id="e', 'id="é')
    (path := tmp_path / "trace.xml").write_text(text, encoding=encoding, newline="\r\n")
    assert totals(replay(path)) == SAME


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (r' x="[^"]*"', ' x="1,5"', "'1,5', not a usable number"),
        (r' y="[^"]*"', ' y="nan"', "'nan', not a usable number"),
        ("<vehicle ", "<vehicle <", "not valid XML"),
        ('time="20.00"', 'time="2.00"', "out of order"),
        ("<timestep", "<timestpe", "outside any <timestep>"),
        ("</timestep>", "", "not closed"),
    ],
)
def test_damage_is_named_with_its_line(old, new, cause, tmp_path):
    start = TEXT.index('<timestep time="20.00"')
    (path := tmp_path / "bad.xml").write_text(
        TEXT[:start] + re.sub(old, new, TEXT[start:], count=1)
    )
    with pytest.raises(cosim.InputError, match=rf"bad.xml, line \d+: .*{cause}") as refusal:
        replay(path)
    line = int(re.search(r"line (\d+)", str(refusal.value))[1])
    assert line == pytest.approx(
        TEXT.count("\n", 0, start), abs=6
    )  # in this step or the one before
