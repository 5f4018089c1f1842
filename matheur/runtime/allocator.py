"""Keep freed memory for a while, in a worker whose allocator was told to give it back at once.

Dask sets `MALLOC_TRIM_THRESHOLD_`, after which glibc takes fresh pages for every long vector. Work on such
vectors then spends as long in the kernel as in its own code.
"""

import ctypes
import os
import sys

# By its variable: each option's number in glibc's malloc.h, and the size that keeps memory.
_OPTIONS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**28),
    "MALLOC_TOP_PAD_": (-2, 2**26),
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**25),
}
_DEFAULT = 2**17  # of each


def keep_freed_memory(keeps: bool) -> None:
    """Turned off, the allocator is as its environment has set it."""
    if sys.platform != "linux" or not os.environ.get("MALLOC_TRIM_THRESHOLD_"):
        return
    if hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        for variable, (option, size) in _OPTIONS.items():
            libc.mallopt(option, size if keeps else _given(variable))
        libc.malloc_trim(0)


def _given(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else _DEFAULT
