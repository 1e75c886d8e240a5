"""Limits hold while a file is read, however it is laid out."""

import gzip

import pytest

from cosim.delimited import line_blocks
from cosim.errors import InputError
from cosim.files import FileBytes, xml_elements
from cosim.traffic.simulation.references import references_in


@pytest.mark.parametrize("start", [b'<lane shape="', b"<!-- "])
def test_a_tag_that_never_ends_is_refused(start, tmp_path, monkeypatch):
    for module in ("cosim.files", "cosim.traffic.simulation.references"):
        monkeypatch.setattr(f"{module}.MAX_XML_TAG_BYTES", 1 << 20)
    path = tmp_path / "a.xml.gz"
    path.write_bytes(gzip.compress(b"<net>\n" + start + b"1,2 " * 1_000_000))
    with pytest.raises(InputError, match=r"line 2: a tag or comment is longer than the limit"):
        list(xml_elements(path))
    with pytest.raises(InputError, match="longer than the limit of 1 MB"):
        references_in(path)
    path.write_bytes(b"<net>" + (b'<lane shape="%b"/>' % (b"1,2 " * 1000)) * 1000 + b"</net>")
    assert len(list(xml_elements(path))) == 1001 and not references_in(path)


def test_every_kind_of_line_break_is_one(tmp_path):
    (tmp_path / "t").write_bytes(b"a\r\nb\r\r\nc\rd\n" + b"\r" * 1_000_000)
    text = b"".join(block.text for block in line_blocks(FileBytes(tmp_path / "t")))
    assert text == b"a\nb\nc\nd\n" + b"\n" * 1_000_000
