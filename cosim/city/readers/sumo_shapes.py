"""The elements of a SUMO additional file, such as polygons and POIs, with their parameters."""

from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from cosim.city.readers.opening import MapFile
from cosim.files import feed_xml

Element = tuple[str, dict[str, str], dict[str, str], int]  # name, attributes, parameters, line


def shape_elements(path: Path) -> Iterator[Element]:
    """Each element with the <param>s that follow its start."""
    parser, found = expat.ParserCreate("utf-8"), list[Element]()

    def start(name: str, attributes: dict[str, str]) -> None:
        if name != "param":
            found.append((name, attributes, {}, parser.CurrentLineNumber))
        elif found:
            found[-1][2][attributes.get("key", "")] = attributes.get("value", "")

    parser.StartElementHandler = start
    for _ in feed_xml(MapFile(path), parser):
        yield from found[:-1]
        del found[:-1]
    yield from found
