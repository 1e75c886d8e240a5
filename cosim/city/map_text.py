"""The text of a map file that is read whole."""

import re
from pathlib import Path

from cosim.files import FileBytes, legacy_text, utf8_within
from cosim.limits import MAX_MAP_FILE_BYTES
from cosim.observer import Observer

_UNDECODED = re.compile(r"[\udc80-\udcff]+")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")


def first_character(path: Path) -> str:
    """The first that is not blank, which tells the format; "" for an empty file."""
    blocks = (block.lstrip(b" \t\r\n\x1e") for block in FileBytes(path).utf8())
    return next((chr(block[0]) for block in blocks if block), "")


def whole_text(path: Path, observer: Observer) -> str:
    refusal = (
        f"larger than the limit of {MAX_MAP_FILE_BYTES >> 20} MB; cut it down to the area to plan"
    )
    data = utf8_within(path, MAX_MAP_FILE_BYTES, refusal)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    observer.warn(
        f"{path}, line {line}: not UTF-8, so it is read as Windows-1252; if names look wrong, "
        "save it as UTF-8"
    )
    return _UNDECODED.sub(
        lambda run: legacy_text(run[0].encode(errors="surrogateescape")),
        data.decode(errors="surrogateescape"),
    )


def plain_name(value: object) -> str:
    """On one line, with nothing that a file or a terminal could not hold."""
    return "" if value is None else _BLANKS.sub(" ", str(value)).strip()
