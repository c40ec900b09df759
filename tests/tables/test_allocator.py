"""Arrays reuse freed memory under Dask's settings, which are restored afterwards."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock, call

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


@pytest.fixture
def libc(monkeypatch):
    """A stand-in for the GNU C library, in a process that Dask has started."""
    libc = Mock()
    monkeypatch.setattr(allocator, "ctypes", Mock(CDLL=lambda name: libc))
    monkeypatch.setattr(os, "confstr", lambda name: "glibc 2.36", raising=False)
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.delenv("MALLOC_MMAP_THRESHOLD_", raising=False)
    monkeypatch.delenv("GLIBC_TUNABLES", raising=False)
    return libc


def run_task():
    with allocator.reusing_freed_memory():
        pass


@pytest.mark.parametrize(
    "error", [AttributeError, ValueError, OSError], ids=["Windows", "macOS", "musl"]
)
def test_another_c_library_is_left_alone(libc, monkeypatch, error):
    monkeypatch.setattr(os, "confstr", Mock(side_effect=error))
    run_task()
    assert not libc.mock_calls


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("MALLOC_MMAP_THRESHOLD_", "4096"),
        ("GLIBC_TUNABLES", "glibc.malloc.mmap_threshold=4096"),
        ("MALLOC_TRIM_THRESHOLD_", str(2**32)),
        ("MALLOC_TRIM_THRESHOLD_", ""),
    ],
)
def test_the_users_own_settings_are_left_alone(libc, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    run_task()
    assert not libc.mock_calls


def test_only_the_last_task_restores_the_settings_even_if_it_fails(libc):
    def outlast_other_tasks():
        with allocator.reusing_freed_memory(), ThreadPoolExecutor(4) as threads:
            for task in [threads.submit(run_task) for _ in range(20)]:
                task.result()
            run_task()
            libc.malloc_trim.assert_not_called()
            raise KeyError

    with pytest.raises(KeyError):
        outlast_other_tasks()
    assert libc.mock_calls[-2:] == [call.mallopt(-1, 65536), call.malloc_trim(0)]
