"""What other software, and the system, may do that one would not expect."""

import ctypes
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import opspace
from opspace import Fun, OpspaceError, Triangle, load, machine

LARGE_WORK = """
import numpy as np
from opspace import *
from opspace import kernels
from opspace.kernels import recurrence
kernels._IMPORT_SECONDS = kernels._LOADING_SECONDS = 0
space = Triangle().space
assert abs(space.itransform(np.eye(1, space.dimension(600))[0]) - 1).max() < 1e-12
"""
COMPILATIONS = "print(sum(len(each.stats.cache_misses) for each in vars(kernels.compiled(recurrence, 0)).values()))"
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix")


def run(script, **environment):
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture(scope="module")
def warm_cache(tmp_path_factory):
    pytest.importorskip("numba")
    folder = tmp_path_factory.mktemp("cache")
    assert run(LARGE_WORK + COMPILATIONS, NUMBA_CACHE_DIR=str(folder)) == "3\n"
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "spoil"),
    [
        ("*.nbi", lambda whole: b""),
        ("*.nbc", lambda whole: whole[: len(whole) // 2]),
        ("*.nbc", lambda whole: whole[:1000] + bytes(4096) + whole[5096:]),
    ],
    ids=["empty index", "cut short", "zeros in the machine code"],
)
def test_a_spoilt_cache_of_compiled_code_is_mended(warm_cache, tmp_path, files, spoil):
    shutil.copytree(warm_cache, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.rglob(f"*synthesise{files}")
    path.write_bytes(spoil(path.read_bytes()))
    assert [run(LARGE_WORK + COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["1\n", "0\n"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")
def test_numpy_does_the_work_where_executable_memory_is_forbidden(warm_cache):
    """The child gives up its own right to make memory executable, by prctl(PR_SET_MDWE) of Linux 6.3."""
    forbid = "import ctypes, sys\nif ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, (1, 0, 0, 0))): sys.exit()"
    printed = run(forbid + LARGE_WORK + "print(kernels.compiled(recurrence, 9))", NUMBA_CACHE_DIR=str(warm_cache))
    if not printed:
        pytest.skip("this kernel cannot forbid executable memory")
    assert printed == "None\n"


@on_unix
@pytest.mark.slow
@pytest.mark.parametrize("has_home", [False, True])
def test_an_installation_that_cannot_be_written_to(tmp_path, has_home):
    """A file stands where each folder would be, since permissions do not stop root."""
    pytest.importorskip("numba")
    shutil.copytree(Path(opspace.__file__).parent, tmp_path / "opspace", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "opspace" / "kernels" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + LARGE_WORK
    folders = {"HOME": str(home), "XDG_CACHE_HOME": str(home / ".cache"), "NUMBA_CACHE_DIR": ""}
    assert run(script + "print(bool(kernels.compiled(recurrence, 9)))", **folders) == f"{has_home}\n"
    assert any(home.rglob("*.nbc")) == has_home


def test_numpy_does_the_work_without_numba():
    absent = "import sys; sys.modules['numba'] = None"
    assert run(absent + LARGE_WORK + "print(kernels.compiled(recurrence, 9))") == "None\n"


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
