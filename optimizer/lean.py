"""Kernels that compile quickly, for the path of every first run.

Much of Numba's time goes into its own versions of NumPy's functions, into reference counts and into
the wrapper that Python calls. These kernels get all their arrays from the caller.
"""

from optimizer.compiled import Function, _compile


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def helper(function: Function) -> Function:
    """Compile a lean kernel that only kernels may call."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that makes arrays, and that a lean one may call."""
    return _compile(function, _nrt=True, no_cfunc_wrapper=True)
