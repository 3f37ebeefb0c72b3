"""Compiling a module of loops with Numba, which keeps the machine code in its own cache."""

import ctypes
import hashlib
import sys
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, get_type_hints

from ..extras import optional
from .declarations import Layout, Routine

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # the loops allocate nothing, and counting references to each slice would make threads contend
}


def loops_of(module: ModuleType, dtype: str) -> SimpleNamespace | None:
    """The public loops of a module, compiled for one type of scalar, and its BLAS and LAPACK `routines`.

    None where Numba is missing, is switched off or may not run code; or cannot keep it, as every process would then
    wait for the compiler. Numba does not import where the system forbids executable memory.
    """
    if sys.byteorder != "little" or not (numba := optional("numba")) or numba.config.DISABLE_JIT:
        return None
    try:
        return _compiled(numba, module, dtype)
    except Exception:  # a full disk, no folder to write in, or a Numba that refuses the loops: NumPy can do the work
        return None


def _compiled(numba: Any, module: ModuleType, dtype: str) -> SimpleNamespace:
    names, loops = dict(vars(module)), {}
    for name, value in vars(module).items():
        if isinstance(value, FunctionType) and value.__module__ == module.__name__:
            function = FunctionType(value.__code__, names)  # a copy that calls the compiled helpers
            function.__qualname__ = f"{name}_{dtype}"  # two processes that compile two types then share no file
            if name.startswith("_"):
                names[name] = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
            else:
                loops[name] = numba.njit(cache=True, **_OPTIONS)(function)
    for name, loop in loops.items():
        folder, files = Path(loop.stats.cache_path), f"*.{loop.py_func.__qualname__}-*.nb[ci]"
        _discard_damaged(folder, files)
        loop.compile(_parameter_types(numba, getattr(module, name), dtype))
        loop.disable_compile()
        for path in folder.glob(files) if loop.stats.cache_misses else ():
            _checksum_file(path).write_bytes(_checksum(path))
    if kind := names.get("Routines"):
        loops["routines"] = kind(*(_pointer(numba, each, dtype) for each in _declared(kind)))
    return SimpleNamespace(**loops)


def _discard_damaged(folder: Path, files: str) -> None:
    """Numba would run damaged machine code, but it compiles again where a file is missing."""
    for path in folder.glob(files):
        try:
            is_whole = _checksum_file(path).read_bytes() == _checksum(path)
        except OSError:
            is_whole = False
        if not is_whole:
            path.unlink(missing_ok=True)


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def _declared(owner: Any) -> list[Any]:
    """What annotates each parameter of a loop, or each field of a named tuple."""
    hints = get_type_hints(owner, include_extras=True)
    return [getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items() if name != "return"]


def _parameter_types(numba: Any, owner: Any, dtype: str) -> tuple[Any, ...]:
    def type_of(kind: Any) -> Any:
        if isinstance(kind, Layout):
            return numba.types.Array(getattr(numba, kind.dtype or dtype), kind.axes, "C", readonly=kind.is_read_only)
        if isinstance(kind, Routine):
            return numba.typeof(_pointer(numba, kind, dtype))
        if kind in (int, float):
            return numba.int64 if kind is int else numba.float64
        return numba.types.BaseTuple.from_types(_parameter_types(numba, kind, dtype), kind)

    return tuple(map(type_of, _declared(owner)))


def _pointer(numba: Any, routine: Routine, dtype: str) -> Any:
    name = {"float64": "d", "complex128": "z"}[dtype] + routine.name
    address = numba.extending.get_cython_function_address(f"scipy.linalg.cython_{routine.library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * routine.arguments)(address)
