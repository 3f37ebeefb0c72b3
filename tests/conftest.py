import importlib.util
import os

import pytest

# The tests run in two processes, whose BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def use_kernels(monkeypatch):
    """A function that turns the compiled code on or off for all work, however small."""
    pytest.importorskip("numba")
    from opspace import kernels  # noqa: PLC0415 (NumPy must load after the line above)

    loaded = kernels._libraries

    def switch(on):
        monkeypatch.setattr(kernels, "_libraries", loaded if on else {})
        for threshold in "_IMPORT_SECONDS", "_LOADING_SECONDS":
            monkeypatch.setattr(kernels, threshold, 0 if on else float("inf"))

    return switch


@pytest.fixture
def comm():
    if not importlib.util.find_spec("petsc4py"):
        pytest.skip("needs the extra mpi")
    return importlib.import_module("mpi4py.MPI").COMM_WORLD
