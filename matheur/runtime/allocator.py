"""Keep freed memory for a while, in a worker whose allocator was told to give it back at once.

Dask sets `MALLOC_TRIM_THRESHOLD_`, after which glibc takes fresh pages for every long vector. Work on such
vectors then spends as long in the kernel as in its own code.
"""

import ctypes
import os
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # in glibc's malloc.h
_KEEPING = {_TRIM_THRESHOLD: 2**28, _TOP_PAD: 2**26, _MMAP_THRESHOLD: 2**25}
_DEFAULT = 2**17  # of each


def keep_freed_memory(keeps: bool) -> None:
    """Turned off, the allocator is as its environment has set it."""
    given = {
        option: os.environ.get(f"MALLOC_{name}_", "")
        for option, name in zip(_KEEPING, ("TRIM_THRESHOLD", "TOP_PAD", "MMAP_THRESHOLD"), strict=True)
    }
    if sys.platform != "linux" or not given[_TRIM_THRESHOLD]:
        return
    if hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        for option, size in _KEEPING.items():
            libc.mallopt(
                option, size if keeps else int(given[option]) if given[option].isdigit() else _DEFAULT
            )
        libc.malloc_trim(0)
