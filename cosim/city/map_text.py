"""The text of a map file that is read whole."""

from pathlib import Path

from cosim.errors import InputError
from cosim.files import FileBytes, legacy_text
from cosim.limits import MAX_MAP_FILE_BYTES


def first_character(path: Path) -> str:
    """The first that is not blank, which tells the format; "" for an empty file."""
    blocks = (block.lstrip(b" \t\r\n\x1e") for block in FileBytes(path).utf8())
    return next((chr(block[0]) for block in blocks if block), "")


def whole_text(path: Path) -> str:
    data = bytearray()
    for block in FileBytes(path).utf8():
        data += block
        if len(data) > MAX_MAP_FILE_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_MAP_FILE_BYTES >> 20} MB; cut it down to "
                "the area to plan"
            )
    return legacy_text(bytes(data))
