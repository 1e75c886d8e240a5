"""Where a command's output goes: a folder, or one file under a name that the user gave.

Only cosim's own earlier files are replaced, and only by a whole result.
"""

import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.observer import Observer
from cosim.storage.formats import POINT_INDEX, listed_points
from cosim.storage.staging import (
    LEDGER,
    Stage,
    check_not_inputs,
    check_writable,
    digests_of,
    listed_files,
    locked,
    recover,
    stage_in,
    write_ledger,
    writing_to,
)

_MARK = "result.json"  # The first to go and the last to come, so it marks a whole result.


class OutputFolder:
    """Made before the work starts, so that a folder that cannot be used is refused at once.

    `names` are the files that the command may write, and `inputs` those that it reads.
    """

    def __init__(
        self, path: Path, names: Sequence[str], *, overwrite: bool, inputs: Iterable[Path] = ()
    ) -> None:
        self.path, self._names, self._overwrite = path, names, overwrite
        self._spared_because: str | None = None
        check_writable(path)
        recover(path)
        earlier = self._replaceable(names)
        check_not_inputs((path / name for name in earlier), inputs)

    def spare_earlier(self, because: str) -> None:
        """The new result is not whole, so it goes beside an earlier one and not in its place."""
        self._spared_because = because

    @contextmanager
    def staging(self, observer: Observer) -> Iterator[Path]:
        """A hidden folder to write in. If all goes well, its files become the folder's."""
        # A folder that exists may be a mount point, which cannot be replaced by renaming.
        home = self.path if self.path.is_dir() else self.path.parent
        recover(home)
        with writing_to(self.path), stage_in(home) as stage:
            yield stage.new
            files = (path for path in stage.new.rglob("*") if path.is_file())
            names = sorted(path.relative_to(stage.new).as_posix() for path in files)
            write_ledger(stage.new, digests_of(stage.new, (n for n in names if n != POINT_INDEX)))
            if home == self.path:
                self._publish(stage, names, observer)
            elif not self._appear(stage):
                with stage_in(self.path) as inner:
                    inner.new.rmdir()
                    stage.new.rename(inner.new)
                    self._publish(inner, names, observer)

    @contextmanager
    def growing(self, observer: Observer) -> Iterator[Path]:
        """For files that people read as they grow: the folder itself, if nothing there is lost."""
        with writing_to(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            with locked(self.path):
                is_free = not self._replaceable(self._names)
                if is_free:
                    write_ledger(self.path, dict.fromkeys(self._names))
            if not is_free:
                with self.staging(observer) as staging:
                    yield staging
                return
            try:
                yield self.path
            finally:
                with suppress(OSError):  # The first ledger is true too.
                    write_ledger(self.path, digests_of(self.path, self._names))

    def _replaceable(self, names: Sequence[str]) -> list[str]:
        """The earlier result's files. Raises if they, or any others, are in the way of `names`."""
        listed = listed_files(self.path)
        earlier = [name for name, is_unchanged in listed.items() if is_unchanged]
        # A sweep's index is written before its result, and is no result by itself.
        index = [POINT_INDEX] * (POINT_INDEX in names and listed_points(self.path) is not None)
        for name in names:
            if os.path.lexists(self.path / name) and name not in earlier + index:
                cause = "has changed since cosim wrote it" if name in listed else "is not cosim's"
                raise InputError(
                    f"{self.path / name}: {cause}, so it is not replaced, even with --overwrite; "
                    "move it, or choose another --out"
                )
        earlier.sort(key=lambda name: name != _MARK)
        if earlier and not self._overwrite:
            raise InputError(
                f"{self.path}: holds a {earlier[0]} already; pass --overwrite, or another --out"
            )
        return earlier + index

    def _appear(self, stage: Stage) -> bool:
        """False if the folder has appeared meanwhile."""
        if not self.path.is_dir():
            try:
                stage.new.rename(self.path)
            except OSError:
                if not self.path.is_dir():
                    raise
            else:
                return True
        return False

    def _publish(self, stage: Stage, names: list[str], observer: Observer) -> None:
        with locked(self.path):
            try:
                going = self._replaceable(names)
                obstacle = self._spared_because if set(going) - {POINT_INDEX} else None
            except InputError:
                going, obstacle = [], "other files are in the way"
            if obstacle is None:
                going += [LEDGER] if (self.path / LEDGER).exists() else []
                stage.swap(going, [LEDGER, *sorted(names, key=lambda name: name == _MARK)])
                return
        kept, self.path = self.path, stage.new.rename(self.path / f"cosim-{secrets.token_hex(4)}")
        observer.warn(f"{kept} is left as it is, as {obstacle}; the new result is in {self.path}")


class OutputFile:
    """Made before the work starts. An earlier file is cosim's if it holds one of the `marks`."""

    def __init__(
        self, path: Path, marks: Iterable[bytes], *, overwrite: bool, inputs: Iterable[Path] = ()
    ) -> None:
        self.path = path
        check_writable(path.parent)
        if not path.exists():
            return
        if not overwrite:
            raise InputError(f"{path}: exists already; pass --overwrite to replace it")
        check_not_inputs([path], inputs)
        content = path.read_bytes() if path.is_file() else None
        if content != b"" and not any(mark in (content or b"") for mark in marks):
            raise InputError(
                f"{path}: is not cosim's, so it is not replaced, even with --overwrite; move it, "
                "or choose another name"
            )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A hidden file to write, with the same ending. If all goes well, it becomes the file."""
        target = self.path.resolve()  # through a link, as writing to it would go
        recover(target.parent)
        with writing_to(self.path), stage_in(target.parent) as stage:
            yield stage.new / self.path.name
            (stage.new / self.path.name).replace(target)
