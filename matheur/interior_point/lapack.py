"""LAPACK's band routines, called so that other threads can run. SciPy's own wrappers hold Python's lock.

A band is an array with a row for each of the matrix's: the entries left of its diagonal, and then that.
LAPACK reads this as an upper band, on which both triangular solves run at full speed.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from matheur.model.fields import Floats

BLOCKED_FROM = 20  # bandwidth from which matrix products beat the column-by-column band solve
_ONE = ctypes.byref(ctypes.c_double(1.0))


@cache
def _routine(library: ModuleType, name: str) -> tuple[Callable[..., None], Callable[[int], Any]]:
    """One that SciPy exports to Cython, and what makes a whole number an argument of it."""
    capsule, python = library.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    function = ctypes.CFUNCTYPE(None)(address(("PyCapsule_GetPointer", python))(capsule, signature))
    integer = ctypes.c_int32 if b" int *" in signature else ctypes.c_int64
    return function, lambda number: ctypes.byref(integer(number))


def _start(array: Floats) -> ctypes.c_void_p:
    assert array.flags.c_contiguous and array.dtype == float
    return ctypes.c_void_p(array.ctypes.data)


def factor_band(band: Floats) -> bool:
    """Overwrite a band with its Cholesky factor L. Returns whether it was positive definite."""
    (dpbtrf, whole), (height, width) = _routine(cython_lapack, "dpbtrf"), band.shape
    failure = ctypes.c_int64(0)
    dpbtrf(b"U", whole(height), whole(width - 1), _start(band), whole(width), ctypes.byref(failure))
    return not failure.value


def solve_band(factor: Floats, side: Floats) -> Floats:
    """The solution of L L' x = side."""
    (dtbsv, whole), (height, width) = _routine(cython_blas, "dtbsv"), factor.shape
    found, matrix = (
        np.array(side, dtype=float),
        (whole(height), whole(width - 1), _start(factor), whole(width)),
    )
    for transposed in (b"T", b"N"):
        dtbsv(b"U", transposed, b"N", *matrix, _start(found), whole(1))
    return found


def forward_narrow(factor: Floats, sides: Floats) -> None:
    """Overwrite each row of `sides` with the solution of L x = side."""
    (dtbtrs, whole), (height, width) = _routine(cython_lapack, "dtbtrs"), factor.shape
    sizes, failure = map(whole, (height, width - 1, len(sides))), ctypes.byref(ctypes.c_int64(0))
    dtbtrs(b"U", b"T", b"N", *sizes, _start(factor), whole(width), _start(sides), whole(height), failure)


def forward_broad(factor: Floats, first: int, sides: Floats, before: Floats) -> None:
    """Overwrite `sides` with the rows from `first` on of the solution of L X = B.

    `before` has as many rows of X as the bandwidth: those above them, and in the end their last.
    """
    (dtrsm, whole), (dtrmm, _) = _routine(cython_blas, "dtrsm"), _routine(cython_blas, "dtrmm")
    width, count = before.shape
    # Read with one step less between rows, band storage is the dense factor, within the band.
    size, step, columns = factor.itemsize, whole(width), whole(count)
    corner = factor.ctypes.data + size * width
    for at in range(first, first + len(sides), width):
        rows, diagonal = sides[at - first : at - first + width], corner + size * at * (width + 1)
        if at and len(rows) == width:
            left = ctypes.c_void_p(diagonal - size * width)
            dtrmm(b"R", b"L", b"N", b"N", columns, step, _ONE, left, step, _start(before), columns)
            rows -= before
        elif at:
            for row, entries in enumerate(factor[at:]):
                rows[row] -= entries[: width - row] @ before[row:]
        block = ctypes.c_void_p(diagonal)
        dtrsm(b"R", b"U", b"N", b"N", columns, whole(len(rows)), _ONE, block, step, _start(rows), columns)
        before[: len(rows)] = rows
