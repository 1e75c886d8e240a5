"""Which files of a folder are cosim's own: those that it wrote there, as it wrote them."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from cosim.storage.documents import read_record, write_json
from cosim.storage.formats import FORMAT_VERSION, files_without_ledger

LEDGER = ".cosim-files.json"


def content_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: content_digest(folder / name) for name in names if (folder / name).is_file()}


def write_ledger(folder: Path, digests: Mapping[str, str | None]) -> None:
    """None stands for a file that is still being written."""
    write_json(folder / LEDGER, {"format_version": FORMAT_VERSION, "sha256": digests})


def listed_files(folder: Path) -> dict[str, bool]:
    """For each file that cosim wrote there and that is still there, whether it is unchanged."""
    digests = read_record(folder / LEDGER).get("sha256")
    if not isinstance(digests, dict):
        digests = dict.fromkeys(files_without_ledger(folder))
    return {
        name: digest is None or digest == content_digest(folder / name)
        for name, digest in digests.items()
        if is_inside(folder, name) and (folder / name).is_file()
    }


def is_inside(folder: Path, name: str) -> bool:
    """A folder may come from anyone, so its lists must not lead out of it."""
    relative = Path(name)
    return not relative.anchor and (folder / name).resolve() == folder.resolve() / relative
