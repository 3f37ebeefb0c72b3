"""Machine code on disk, and calls into it. A file is a checksum and an object file."""

import ctypes
import hashlib
import importlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from ..extras import optional
from .declarations import Layout, Routine, members, parameters

_DIGEST = hashlib.sha256().digest_size
_ROOM = 2**19  # bytes, which is more than any module takes


def stored(module: ModuleType, dtype: str) -> SimpleNamespace | None:
    """The loops of a module, if they are on disk, whole, and made for this processor."""
    for folder in _folders():
        with suppress(OSError):
            if _candidates(folder, module, dtype) and _llvm():
                content = (folder / _file_name(module, dtype)).read_bytes()
                if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
                    return _loaded(module, dtype, content[_DIGEST:])
    return None


def built(module: ModuleType, dtype: str) -> SimpleNamespace | None:
    """Compile the loops and keep them. None without a compiler; or without room, as every process would then wait."""
    if not _llvm() or not (folder := next(filter(_has_room, _folders()), None)):
        return None
    try:
        path = folder / _file_name(module, dtype)
        _link_routines(module, dtype)
        code = importlib.import_module(f"{__package__}.compiler").machine_code(module, dtype, _machine())
    except Exception:  # Numba may be missing or refuse in any way, and NumPy can do the work
        return None
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.chmod(file.name, 0o644)
        os.replace(file.name, path)
    return _loaded(module, dtype, code)


class _Loop:
    """A compiled function. Numba's convention puts places for the result and for an exception before the arguments."""

    def __init__(self, function: FunctionType, dtype: str, engine: Any) -> None:
        self._function, self._dtype, self._engine = function, dtype, engine  # the engine owns the code
        self._call = ctypes.CFUNCTYPE(ctypes.c_int32)(engine.get_function_address(f"opspace_{function.__name__}"))

    def __call__(self, *arguments: Any) -> int:
        places = (ctypes.c_int64 * 2)()
        if self._call(ctypes.byref(places), ctypes.byref(places, 8), *self._flat(self._function, arguments)):
            raise RuntimeError(f"the compiled {self._function.__name__} failed")
        return int(places[0])

    def _flat(self, owner: Any, values: Sequence[Any]) -> Iterator[Any]:
        for (name, kind), value in zip(_parameters(owner), values, strict=True):
            if isinstance(kind, Layout):
                if (
                    value.dtype != (kind.dtype or self._dtype)
                    or value.ndim != kind.axes
                    or not value.flags.c_contiguous
                ):
                    raise TypeError(f"{name} must be contiguous, with {kind}")
                yield ctypes.c_void_p(value.ctypes.data)
                yield from map(ctypes.c_int64, value.shape)
            elif kind in (int, float):
                yield ctypes.c_int64(value) if kind is int else ctypes.c_double(value)
            else:
                yield from self._flat(kind, value)


def _loaded(module: ModuleType, dtype: str, code: bytes) -> SimpleNamespace:
    llvm = _llvm()
    _link_routines(module, dtype)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    public = {name: each for name, each in members(module, FunctionType).items() if not name.startswith("_")}
    return SimpleNamespace(**{name: _Loop(each, dtype, engine) for name, each in public.items()})


def _link_routines(module: ModuleType, dtype: str) -> None:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for routine in members(module, Routine).values():
        capsule = importlib.import_module(f"scipy.linalg.cython_{routine.library}").__pyx_capi__[routine.typed(dtype)]
        _llvm().add_symbol(routine.symbol(dtype), address_of(capsule, name_of(capsule)))


@cache
def _parameters(owner: Any) -> list[tuple[str, Any]]:
    return list(parameters(owner).items())


@cache
def _llvm() -> Any:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0" or not (llvm := optional("llvmlite.binding")):
        return None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _processor() -> dict[str, str]:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot ask every processor
        features = _llvm().get_host_cpu_features().flatten()
    return {"cpu": _llvm().get_host_cpu_name(), "features": features}


def _machine() -> Any:
    """With the models of code and of relocation that LLVM's loader needs on each architecture."""
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(**_processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "opspace"]
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__"), Path(caches) / "opspace" / "kernels"]


def _has_room(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            return file.write(bytes(_ROOM)) == _ROOM
    return False


def _candidates(folder: Path, module: ModuleType, dtype: str) -> bool:
    """Whether any processor's file is there, which is known without loading LLVM."""
    return any(folder.glob(f"{_stem(module, dtype)}-*"))


def _file_name(module: ModuleType, dtype: str) -> str:
    machine = _llvm().get_process_triple(), _llvm().llvm_version_info, _processor()
    return f"{_stem(module, dtype)}-{_hashed(repr(machine).encode())}.o"


@cache
def _stem(module: ModuleType, dtype: str) -> str:
    """It changes with the source of the loops, and with that of the way to call them."""
    name, loader = module.__name__.rpartition(".")[2], __spec__.loader
    sources = (Path(__file__).with_name(f"{each}.py") for each in (name, "declarations", "compiler", "library"))
    return f"{name}-{dtype}-{_hashed(b''.join(loader.get_data(str(each)) for each in sources))}"  # type: ignore[union-attr]


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
