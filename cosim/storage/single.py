"""An output that is one file, under a name that the user gave."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError
from cosim.storage.disk import check_not_inputs, check_writable, writing_to
from cosim.storage.stage import recover, stage_in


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
