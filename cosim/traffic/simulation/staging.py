"""A user's files, set out in a temporary folder so that SUMO never sees where they are.

A file that names no other is linked. One that does is copied, with its inputs set out in turn and
its outputs sent to the null device. All get plain names, as SUMO misreads commas and percent signs.
"""

import os
import re
import shutil
from pathlib import Path

from cosim.errors import InputError
from cosim.traffic.simulation.references import Reference, references_in, renamed


class Stage:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._names: dict[Path, str] = {}
        self._open: list[Path] = []  # the chain of files that are being copied

    def add(self, file: Path, *, as_it_is: bool = False) -> str:
        """The name under which SUMO finds the file in the folder."""
        if file.resolve() in self._open:
            raise InputError(f"{file}: includes itself, by way of {self._open[-1]}")
        if file not in self._names:
            name = f"input{len(self._names)}-{re.sub(r'[^A-Za-z0-9.]', '_', file.name)[-100:]}"
            if as_it_is or not file.is_file() or not references_in(file):
                self._names[file] = name
                _link(file.absolute(), self.folder / name)
            else:
                self._names[file] = name.removesuffix(".gz")
                self._copy(file)
        return self._names[file]

    def _copy(self, file: Path) -> None:
        self._open.append(file.resolve())
        with (self.folder / self._names[file]).open("wb") as copy:
            copy.writelines(renamed(file, self._new_name))
        self._open.pop()

    def _new_name(self, reference: Reference) -> str:
        if reference.use == "written":
            return os.devnull
        return self.add(reference.file, as_it_is=reference.use == "shown")

    def in_users_names(self, text: str) -> str:
        """One of SUMO's messages, naming the files as the user knows them."""
        text = text.replace(f"{self.folder}{os.sep}", "")
        files = {name: str(file) for file, name in self._names.items()}
        return re.sub(r"input\d+-[\w.]*\w", lambda name: files.get(name[0], name[0]), text)


def _link(file: Path, link: Path) -> None:
    """A link to a missing file is made too: SUMO says so, if it needs the file."""
    try:
        link.symlink_to(file)
    except OSError:  # Not every file system has links.
        if file.is_dir():
            shutil.copytree(file, link)
        elif file.exists():
            shutil.copyfile(file, link)
