"""`cosim.load_result`."""

import os
from pathlib import Path

from cosim.errors import InputError
from cosim.reports.views import StoredViews, SweepViews
from cosim.result import Result
from cosim.storage.stored import kind_of, read_result, read_sweep


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder of a run, a replay, a plan, a live run, a sweep or the paper's study.

    The result has the fields that were stored, and the tables and the plot of a new one. A sweep
    does not store how it was started, so its `resumed` and `traffic_collections` are None, and its
    `warnings` are those of its points. Raises `InputError` if the folder holds no whole result.

    >>> result = cosim.load_result("runs/town")
    >>> result.assignments["status"].value_counts()
    """
    path = Path(folder)
    if path.name == "result.json" and path.is_file():
        path = path.parent
    if not path.is_dir():
        raise InputError(f"{path}: {'is not a folder' if path.exists() else 'no such folder'}")
    result = Result(read_sweep(path) or read_result(path))
    result.folder, kind = path, kind_of(result)
    if kind is None:
        raise InputError(f"{path / 'result.json'}: it lacks the fields of any command's result")
    if kind == "sweep":
        result.views = SweepViews()
    elif kind != "paper":
        result.views = StoredViews(path)
    return result
