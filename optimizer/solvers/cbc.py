"""Integer programs whose LP relaxation is integral, solved by CBC as LPs and checked."""

import errno
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray

_MODEL, _SOLUTION = "model.mps", "solution.txt"
_INTEGRALITY_TOLERANCE = 1e-6
_start_failures: dict[str, str] = {}  # the message for each program that cannot start

# From PuLP's category of the variables, to the model and its variables in the caller's order.
Formulation = Callable[[str], tuple[pulp.LpProblem, list[pulp.LpVariable]]]


class SolverError(RuntimeError):
    """CBC could not be run, or gave no optimum."""


def solve_integral(formulate: Formulation) -> tuple[IntArray, bool]:
    """The optimum, and whether the LP's was fractional, so that it was solved again as an ILP."""
    values = _optimum(formulate, pulp.LpContinuous)
    fractional = bool(np.any(np.abs(values - np.round(values)) > _INTEGRALITY_TOLERANCE))
    if fractional:
        values = _optimum(formulate, pulp.LpInteger)
    return np.round(values).astype(np.int64), fractional


def _optimum(formulate: Formulation, category: str) -> FloatArray:
    model, variables = formulate(category)
    if variables:
        solve_with_cbc(model)
    return np.array([variable.varValue for variable in variables], dtype=float)


def find_cbc() -> str:
    """PuLP's own, or else the one on the PATH. One that has failed to start is skipped."""
    places = pulp.PULP_CBC_CMD.pulp_cbc_path, "cbc"
    found = [str(Path(program).absolute()) for place in places if (program := shutil.which(place))]
    if usable := [program for program in found if program not in _start_failures]:
        return usable[0]
    cause = "PuLP brings no CBC for this platform, and there is no cbc on the PATH"
    if found:
        cause = f"{_start_failures[found[0]]}, and there is no other working cbc on the PATH"
    raise SolverError(
        f"{cause}; install it (apt-get install coinor-cbc, brew install cbc, or conda install -c "
        "conda-forge coin-or-cbc), or use --solver matching"
    )


def solve_with_cbc(model: pulp.LpProblem) -> None:
    """Gives each variable its `varValue` at an optimum. Safe to call from threads.

    PuLP writes the model and reads the solution. Its own call of CBC is avoided, because it cuts
    the temporary folder's path at spaces, and takes a solution that is cut short for a whole one.
    """
    with TemporaryDirectory(prefix="cbc-") as name:
        solution = Path(name, _SOLUTION)
        try:
            variables, columns, rows, _ = model.writeMPS(str(Path(name, _MODEL)), rename=1)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise SolverError(_no_room(name)) from None
        sense = ["-max"] if model.sense == pulp.LpMaximize else []
        printing = "-printingOptions", "all", "-solution", _SOLUTION
        cbc = _run_first_that_starts([_MODEL, *sense, "-solve", *printing], name)
        text = solution.read_bytes() if solution.exists() else b""
        if text.count(b"\n") <= len(rows) + len(columns):
            is_full = not shutil.disk_usage(name).free
            raise SolverError(_no_room(name) if is_full else f"{cbc} wrote no whole solution")
        # PuLP's status is no guide: it calls any solution optimal at which CBC was stopped.
        if not text.startswith(b"Optimal"):
            status = text.splitlines()[0].partition(b" - ")[0].decode(errors="replace")
            raise SolverError(f"CBC ended with status {status!r}")
        reader = pulp.COIN_CMD(path=cbc, msg=False)
        _, values, *_ = reader.readsol_MPS(str(solution), model, variables, columns, rows)
    model.assignVarsVals(values)


def _run_first_that_starts(arguments: list[str], folder: str) -> str:
    """Returns the program that ran. PuLP's may be built for another processor or C library."""
    while True:
        cbc = find_cbc()
        try:
            _run([cbc, *arguments], folder)
        except SolverError:
            if _can_start(cbc, folder):
                raise
        else:
            return cbc


def _can_start(cbc: str, folder: str) -> bool:
    try:
        _run([cbc, "-quit"], folder)
    except SolverError as error:
        _start_failures[cbc] = str(error)
        return False
    return True


def _run(command: list[str], folder: str) -> None:
    quiet = subprocess.DEVNULL
    try:
        done = subprocess.run(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError as error:
        raise SolverError(f"{command[0]} cannot be run: {error.strerror}") from None
    if done.returncode:
        raise SolverError(f"{command[0]} stopped with status {done.returncode}")


def _no_room(folder: str) -> str:
    return (
        f"the disk that holds {Path(folder).parent} is full, and CBC needs room there; free some, "
        "or set TMPDIR to another folder"
    )
