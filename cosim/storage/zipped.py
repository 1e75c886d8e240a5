"""Gzipped files that are the same for the same content."""

import gzip
from collections.abc import Iterable
from pathlib import Path


def write_zipped(path: Path, blocks: Iterable[bytes]) -> None:
    with gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) as file:
        file.writelines(blocks)
