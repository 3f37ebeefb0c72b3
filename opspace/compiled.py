"""Compiled kernels from the `fast` extra, and when they are worth loading."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any

from .extras import optional

_LOADING_SECONDS = 0.5
_SMALL_SECONDS = 0.004

_forgone = 0.0


def kernels(package: str, seconds: float) -> Any:
    """The module `kernels` of a package, for work that takes NumPy about this long; or None to use NumPy.

    Small work never waits for a compiler. Other work does once NumPy has spent as long on such work as
    loading takes, so no program loses more than that by the choice.
    """
    global _forgone
    if seconds < _SMALL_SECONDS:
        return None
    _forgone += seconds
    return _loaded(package) if _forgone >= _LOADING_SECONDS else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on the first call, and keep the code on disk for later processes."""
    return optional("numba").njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})(
        function
    )


@cache
def _loaded(package: str) -> Any:
    try:
        return optional("numba") and importlib.import_module(f"{__package__}.{package}.kernels")
    except RuntimeError:  # Numba has nowhere to keep the code
        return None
