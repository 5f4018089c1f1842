import os
import platform
import subprocess
import sys

import pytest

FAULTS = """
import resource
from matheur.runtime.allocator import keep_freed_memory

for keeps in (False, True, False):
    keep_freed_memory(keeps)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for size in range(200):
        b"x" * (1_000_000 + size)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_under_dask_s_setting_long_vectors_reuse_their_pages_until_it_is_restored():
    environment = {**os.environ, "MALLOC_TRIM_THRESHOLD_": "65536"}
    said = subprocess.check_output([sys.executable, "-c", FAULTS], env=environment)
    before, kept, after = map(int, said.split())
    assert 10 * kept < min(before, after)
