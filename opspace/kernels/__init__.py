"""Compiled inner loops, from the `fast` extra, and when they are worth loading. Each has a twin in NumPy."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any

from ..extras import optional

_LOADING_SECONDS = 0.5  # about what it takes to load Numba and the cached code; see docs/performance.md
_SMALL_SECONDS = 0.005  # a round choice: shorter work has too little to gain, and stays in NumPy

_seconds_asked = 0.0
_wanted = set[str]()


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
    return _loaded(module) if seconds >= _SMALL_SECONDS and module in _wanted else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, and keep the code on disk for later processes."""
    options = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    return optional("numba").njit(**options)(function)


@cache
def _loaded(module: str) -> Any:
    try:
        return optional("numba") and importlib.import_module(f"{__name__}.{module}")
    except RuntimeError:  # Numba has nowhere to keep the code
        return None
