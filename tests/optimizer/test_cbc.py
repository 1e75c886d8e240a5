"""Finding and running CBC."""

import tempfile

import pulp
import pytest

from optimizer.solvers.cbc import SolverError, find_cbc, solve_with_cbc


def solved(least=0):
    """The largest 3x + 2y with x + y <= 4 and x <= 3 is at (3, 1)."""
    model = pulp.LpProblem("small", pulp.LpMaximize)
    x, y = model.add_variable("x", 0, 3), model.add_variable("y", least)
    model += 3 * x + 2 * y
    model += x + y <= 4
    solve_with_cbc(model)
    return x.varValue, y.varValue


@pytest.mark.parametrize("name", ["my temp", "100%", "a,b", "-x", "Straße"])
def test_any_temporary_folder_will_do(name, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    assert solved() == (3, 1)
    assert not list((tmp_path / name).iterdir())


def test_no_optimum_is_an_error():
    with pytest.raises(SolverError, match="Infeasible"):
        solved(least=5)


def test_without_a_bundled_cbc_the_path_is_searched(tmp_path, monkeypatch):
    bundled = find_cbc()
    monkeypatch.setattr(pulp.PULP_CBC_CMD, "pulp_cbc_path", str(tmp_path / "none" / "cbc"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SolverError, match="apt-get install coinor-cbc"):
        solved()
    (tmp_path / "cbc").symlink_to(bundled)
    assert solved() == (3, 1)


def test_a_solution_that_is_cut_short_is_not_believed(tmp_path, monkeypatch):
    (cutter := tmp_path / "cbc").write_text(
        f'#!/bin/sh\n"{find_cbc()}" "$@"\nhead -n 3 solution.txt >cut && mv cut solution.txt'
    )
    cutter.chmod(0o755)
    monkeypatch.setattr(pulp.PULP_CBC_CMD, "pulp_cbc_path", str(cutter))
    with pytest.raises(SolverError, match="no whole solution"):
        solved()


def test_a_solution_that_cbc_stopped_at_is_not_believed(tmp_path, monkeypatch):
    """A signal stops CBC in the same way as this limit."""
    (stopper := tmp_path / "cbc").write_text(
        f'#!/bin/sh\nmodel=$1; shift\nexec "{find_cbc()}" $model -presolve off -maxIter 0 "$@"'
    )
    stopper.chmod(0o755)
    monkeypatch.setattr(pulp.PULP_CBC_CMD, "pulp_cbc_path", str(stopper))
    with pytest.raises(SolverError, match="Stopped on iterations"):
        solved()


@pytest.mark.parametrize(
    "content",
    [b"\xcf\xfa\xed\xfe" + bytes(60), b"#!/bin/sh\nexit 127", b"#!/bin/sh\nkill -ILL $$"],
    ids=["another processor", "a missing library", "an unknown instruction"],
)
def test_a_bundled_cbc_that_cannot_start_gives_way_to_the_path(tmp_path, monkeypatch, content):
    working, broken = find_cbc(), tmp_path / "bundled"
    broken.write_bytes(content)
    broken.chmod(0o755)
    monkeypatch.setattr(pulp.PULP_CBC_CMD, "pulp_cbc_path", str(broken))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SolverError, match=r"bundled (cannot be run|stopped).*apt-get install"):
        solved()
    (tmp_path / "cbc").symlink_to(working)
    assert solved() == (3, 1)
