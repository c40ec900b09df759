"""Arrays reuse freed memory under Dask's settings, which are restored afterwards."""

import os
import platform
import subprocess
import sys

import pytest

from skur._tables.engines import allocator

PROGRAM = """
import resource, runpy, sys
reusing_freed_memory = runpy.run_path(sys.argv[1])["reusing_freed_memory"]

def page_faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        b"x" * 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(page_faults())
with reusing_freed_memory():
    print(page_faults())
print(page_faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs the GNU C library")
def test_page_faults_fall_only_within_the_block():
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM, allocator.__file__],
        env=os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"},
    )
    before, within, after = map(int, output.split())
    assert within < before / 10
    assert after > before / 2
