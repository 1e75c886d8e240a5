"""Compilation of kernels that allocate nothing.

They can do without Numba's reference counts, which otherwise take two thirds of a ray's time.
Their callers hand them all the room that they need.
"""

from typing import cast

from numba.extending import register_jitable

from optimizer.compiled import Function, _compile


def kernel(function: Function) -> Function:
    """One that Python calls."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def subroutine(function: Function) -> Function:
    """One that kernels call. It compiles sooner, and stays plain Python for other callers."""
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, register_jitable(**options)(function))
