"""Compiled inner loops, from the `fast` extra, and when they are worth loading. Each has a twin in NumPy."""

import importlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from ..extras import optional

_LOADING_SECONDS = 0.5  # about what it takes to load Numba and the cached code; see docs/performance.md
_SMALL_SECONDS = 0.005  # a round choice: shorter work has too little to gain, and stays in NumPy

_seconds_asked = 0.0
_wanted = set[str]()
_has_room = True  # for the compiled code on disk; without it, every process would have to compile it all


def compiled(module: str, seconds: float, least: float = _SMALL_SECONDS) -> Any:
    """A module of this package, for work that takes NumPy about this long; or None, to use NumPy.

    Work below `least` never waits for a compiler. Other work does once it adds up to the time that loading
    takes, so no program loses more than that by the choice.
    """
    global _seconds_asked
    if seconds >= least:
        _seconds_asked += seconds
        if _seconds_asked >= _LOADING_SECONDS:
            _wanted.add(module)
    return _loaded(module) if seconds >= _SMALL_SECONDS and module in _wanted and _has_room else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and keep the code on disk for later processes."""
    options = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    dispatcher = optional("numba").njit(**options)(function)
    dispatcher._cache = _FallibleCache(dispatcher._cache)
    return dispatcher


class _FallibleCache:
    """Numba reads and writes its cache within a kernel's first call, and has no option to survive a failure there."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling a spoilt file may raise anything
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        global _has_room
        try:
            self._cache.save_overload(*arguments)
        except Exception:
            _has_room = False


@cache
def _loaded(module: str) -> Any:
    numba = optional("numba")
    # Without its compiler, Numba would run the loops as Python, in which their calls of LAPACK do nothing.
    if numba is None or numba.config.DISABLE_JIT or sys.byteorder != "little":
        return None
    try:
        return importlib.import_module(f"{__name__}.{module}")
    except (RuntimeError, OSError, AttributeError):  # it has nowhere to keep the code, or keeps it in some new way
        return None
