"""What other software, and the system, may do that one would not expect."""

import ctypes
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from opspace import Fun, OpspaceError, Triangle, load, machine

LARGE_WORK = """
import numpy as np
from opspace import *
from opspace import kernels
from opspace.kernels import recurrence
kernels._COMPILING_SECONDS = kernels._LOADING_SECONDS = 0
space = Triangle().space
assert abs(space.itransform(np.eye(1, space.dimension(600))[0]) - 1).max() < 1e-12
"""
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix")


def run(script, **environment):
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.slow
def test_a_spoilt_cache_of_compiled_code_is_mended(tmp_path):
    pytest.importorskip("numba")
    run(LARGE_WORK, NUMBA_CACHE_DIR=str(tmp_path))
    (path,) = tmp_path.rglob("*.o")
    whole = path.read_bytes()
    path.write_bytes(whole[:-100] + bytes(100))
    run(LARGE_WORK, NUMBA_CACHE_DIR=str(tmp_path))
    assert path.read_bytes() != whole[:-100] + bytes(100)
    script = LARGE_WORK + "import sys; print(bool(kernels.compiled(recurrence, 0)), 'numba' in sys.modules)"
    assert run(script, NUMBA_CACHE_DIR=str(tmp_path)) == "True False\n"


@on_unix
@pytest.mark.slow
def test_a_full_disk_leaves_the_work_to_numpy(tmp_path):
    pytest.importorskip("numba")
    full = "import resource, numba; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run(full + LARGE_WORK + "print(kernels.compiled(recurrence, 9))", NUMBA_CACHE_DIR=str(tmp_path)) == "None\n"


@pytest.mark.slow
def test_kernels_are_not_run_without_their_compiler():
    pytest.importorskip("numba")
    script = "from opspace.kernels import compiled, stencil; print(compiled(stencil, 9))"
    assert run(script, NUMBA_DISABLE_JIT="1") == "None\n"


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one():
    script = """
import threading
from opspace import threads
threads.thread_count = lambda: 2
def late():
    threading.main_thread().join()
    print(threads.in_parallel(abs, [-1, -2]))
threading.Thread(target=late).start()
"""
    assert run(script) == "[1, 2]\n"


@pytest.mark.parametrize("asked", ["1", "1,1", " 1 , 4"])
def test_a_list_of_thread_counts(monkeypatch, asked):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert machine.core_count() == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/batch/job/step",
            {"batch/job/memory.max": "5000000", "batch/cpu.max": "150000 100000", "cpu.max": "max 1"},
        ),
        (
            "4:memory:/batch/job\n2:cpu,cpuacct:/batch/job",
            {
                "memory/batch/memory.limit_in_bytes": "5000000",
                "cpu,cpuacct/batch/job/cpu.cfs_quota_us": "150000",
                "cpu,cpuacct/batch/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_a_nested_control_group(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert (machine.memory_bytes.__wrapped__(), machine._rationed_cores.__wrapped__()) == (5_000_000, 2)


def test_the_memory_on_windows(monkeypatch):
    def fill(status):
        assert bytes(status)[:4] == (64).to_bytes(4, "little") and ctypes.sizeof(status) == 64
        ctypes.memmove(ctypes.addressof(status) + 8, (7_000_000).to_bytes(8, "little"), 8)
        return 1

    system = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", system, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert machine.memory_bytes.__wrapped__() == 7_000_000


@on_unix
def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        contents = pool.submit(pipe.read_bytes)
        Fun(3, Triangle()).save(pipe)
    (tmp_path / "copy").write_bytes(contents.result())
    assert load(tmp_path / "copy")(0, 0) == 3
    monkeypatch.setattr("opspace.io.files._PIPE_SECONDS", 0.05)
    with pytest.raises(OpspaceError, match="nothing began to read"):
        Fun(3, Triangle()).save(pipe)
    assert stat.S_ISFIFO(pipe.stat().st_mode)
