"""Work under a cap on address space, which counts what is reserved and not only what is used.

Libraries reserve far more than they use, and some do not survive a refusal: OpenBLAS ends the process, or
retries for ever. So under a tight cap they are told to reserve little, and room is checked before they ask.
"""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module

from matheur.errors import MatheurError
from matheur.memory import caps, memory

MB = 10**6
LEAST = 700 * MB  # for a small problem with its report
AMPLE = 4000 * MB  # and `THREAD` for each core: under such a cap, the libraries' habits do no harm
THREAD = 250 * MB  # a stack, an arena of malloc, and a buffer in each of NumPy's and SciPy's OpenBLAS
BLAS_BUFFER = 40 * MB
# These crash if they load without room: the first two bring an OpenBLAS each, and pandas brings Arrow.
LIBRARIES = {"numpy": 120 * MB, "scipy.linalg": 120 * MB, "pandas": 170 * MB}
NEARLY_FULL = 100 * MB  # the largest shared library is smaller
_SPARING = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # Arrow's own reserves a gigabyte for pandas's first string
}
_M_ARENA_MAX = -8  # in glibc's malloc.h


class OutOfMemory(MatheurError, MemoryError):
    """There is no room for the next step."""


def is_tight() -> bool:
    return any(cap.total < AMPLE + THREAD * (os.cpu_count() or 1) for cap in caps().values())


def economise() -> None:
    """Under a tight cap, have libraries that load from now on reserve little, unless the user has chosen."""
    if not is_tight():
        return
    import ctypes

    if "MALLOC_ARENA_MAX" not in os.environ and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)  # the variable reaches only new processes
    for name, value in _SPARING.items():
        os.environ.setdefault(name, value)


def room() -> float:
    """The bytes that this process may still reserve."""
    if not (found := caps()):
        return math.inf
    import psutil

    used = psutil.Process().memory_info()
    return float(min(cap.total - getattr(used, counted) for counted, cap in found.items()))


def is_shortage(error: BaseException) -> bool:
    """Near a cap, a library that cannot load or a thread that cannot start raises errors of other kinds."""
    if type(error) in (ImportError, RuntimeError, SystemError):
        with suppress(MemoryError):
            return room() < NEARLY_FULL
        return True
    return isinstance(error, MemoryError)


@cache
def shortage() -> str:
    """The cause and the remedy, for when memory has run out."""
    limit = memory()
    if limit.total < LEAST:
        return f"there is not enough memory: {limit}, and a solve needs {LEAST / 1e9} GB; {limit.remedy}"
    return f"there is not enough memory: {limit}; {limit.remedy}, or use fewer scenarios"


def load_libraries() -> None:
    """Under a tight cap, load each of `LIBRARIES` only if there is room for it."""
    if is_tight():
        shortage()  # later, there may be no room to find out
        for module, size in LIBRARIES.items():
            if module not in sys.modules:
                _require(size)
                import_module(module)


@cache
def claim_blas_buffers() -> None:
    """OpenBLAS takes a buffer at its first large product, and keeps it. Let that be now."""
    if not is_tight():
        return
    import numpy as np
    from scipy.linalg import blas

    _require(2 * BLAS_BUFFER)
    square = np.ones((256, 256))  # smaller ones need no buffer
    blas.dgemm(1.0, square @ square, square)


def _require(amount: int) -> None:
    if room() < amount:
        raise OutOfMemory(shortage())
