"""The files that SUMO's XML files name: to be read, or to be written.

Route files can be huge and mostly name none, so the text is searched, and only hits are parsed.
"""

import html
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from cosim.files import FileBytes, tag_too_long
from cosim.limits import MAX_XML_TAG_BYTES

Use = Literal["read", "shown", "written"]  # shown: a picture or a model, for sumo-gui

# Any other element's `file` is an output, so one that a later SUMO adds is caught too.
_READ_THEIR_FILE = (b"variableSpeedSign", b"rerouter", b"calibrator")
_USES: dict[bytes, Use] = {
    b"href": "read",
    b"edgesFile": "read",
    b"imgFile": "shown",
    b"osgFile": "shown",
    b"file": "written",
    b"output": "written",
    b"dest": "written",
}
_OUTPUT_PARAMETERS = (b"file", b"device.ssm.file", b"device.toc.file")
# Each starts with plain letters, which makes the search several times as fast as one pattern.
_HINTS = [
    re.compile(p) for p in (rb"ile(?:\s*=|[\"'])", rb"href\s*=", rb"output\s*=", rb"dest\s*=")
]
_TAG = re.compile(rb"""<!--.*?-->|<(\w+)(?:\s+[\w:.-]+\s*=\s*(?:"[^"<]*"|'[^'<]*'))+""", re.DOTALL)
_ATTRIBUTE = re.compile(rb"""([\w:.-]+)\s*=\s*("[^"]*"|'[^']*')""")
_DEMAND = re.compile(rb"<!--.*?-->|<(vehicle|trip|flow|person|personFlow|calibrator)\s", re.DOTALL)
_DECLARATION = re.compile(rb"\A\s*<\?xml[^>]*>")


class Reference(NamedTuple):
    file: Path
    use: Use


def references_in(path: Path) -> tuple[Reference, ...]:
    """In their order in the file. The answer is kept for as long as the file is unchanged."""
    status = path.stat()
    return _references(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=1024)
def _references(path: Path, _stamp: tuple[int, ...]) -> tuple[Reference, ...]:
    found: dict[Reference, None] = {}

    def note(reference: Reference) -> str:
        found[reference] = None
        return ""

    for _ in renamed(path, note):
        pass
    return tuple(found)


def renamed(path: Path, new_name: Callable[[Reference], str]) -> Iterator[bytes]:
    """The file as UTF-8, line for line, with another name for each file that it names."""

    def rename_in(tag: re.Match[bytes]) -> bytes:
        if tag[1] is None or not _may_name_files(tag[0]):
            return tag[0]
        key = dict(_ATTRIBUTE.findall(tag[0])).get(b"key", b"")[1:-1]

        def rename(attribute: re.Match[bytes]) -> bytes:
            use = _use_of(tag[1], attribute[1], key)
            name = html.unescape(attribute[2][1:-1].decode(errors="surrogateescape"))
            if use is None or not name:
                return attribute[0]
            new = html.escape(new_name(Reference(path.parent / name, use)))
            return b'%s="%s"' % (attribute[1], new.encode(errors="surrogateescape"))

        return _ATTRIBUTE.sub(rename, tag[0])

    for piece in _pieces(path):
        text = _DECLARATION.sub(b'<?xml version="1.0" encoding="UTF-8"?>', piece)
        yield _TAG.sub(rename_in, text) if _may_name_files(text) else text


def defines_demand(path: Path) -> bool:
    """Whether the file has an element that can put a vehicle on the road."""
    return any(found[1] for piece in _pieces(path) for found in _DEMAND.finditer(piece))


def _may_name_files(text: bytes) -> bool:
    return any(hint.search(text) for hint in _HINTS)


def _use_of(tag: bytes, attribute: bytes, key: bytes) -> Use | None:
    if tag == b"param":
        return "written" if attribute == b"value" and key in _OUTPUT_PARAMETERS else None
    if attribute == b"file" and tag in (b"decal", *_READ_THEIR_FILE):
        return "shown" if tag == b"decal" else "read"
    return _USES.get(attribute)


def _pieces(path: Path) -> Iterator[bytes]:
    """The content, cut only where no tag and no comment is open."""
    rest = b""
    for block in FileBytes(path).utf8():
        text = rest + block
        cut = max(0, text.rfind(b"<"))
        if (comment := text.rfind(b"<!--")) >= 0 and text.find(b"-->", comment, cut) < 0:
            cut = comment
        yield text[:cut]
        if len(rest := text[cut:]) > MAX_XML_TAG_BYTES:
            raise tag_too_long(path)
    yield rest
