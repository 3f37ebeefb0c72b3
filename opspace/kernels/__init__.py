"""Compiled inner loops, from the `fast` extra, and when they are worth loading. Each has a twin in NumPy.

Numba compiles a module of loops once on each machine (`compiler.py`). Later processes load the machine code without
Numba (`library.py`), which would take longer to import than most problems take to solve. Start at `declarations.py`.
"""

import sys
import threading
from collections import Counter
from types import ModuleType
from typing import Any

import numpy as np

from .library import built, stored

_LOADING_SECONDS = 0.06  # work that repays the loading of LLVM; see docs/performance.md
_COMPILING_SECONDS = 1.0  # a round choice: a program with this much work waits a few seconds, once on each machine

_asked = Counter[tuple[ModuleType, str]]()
_libraries: dict[tuple[ModuleType, str], Any] = {}
_choosing = threading.Lock()


def compiled(module: ModuleType, seconds: float, dtype: Any = float) -> Any:
    """The loops of a module, for work that takes NumPy about this long; or None, to use NumPy.

    They are loaded, or compiled, once such work has added up to enough.
    """
    key = module, np.dtype(dtype).name
    if key in _libraries or sys.byteorder != "little":
        return _libraries.get(key)
    with _choosing:
        _asked[key] += seconds  # type: ignore[assignment]
        if key not in _libraries and _asked.total() >= _LOADING_SECONDS:
            if library := stored(*key):
                _libraries[key] = library
            elif _asked[key] >= _COMPILING_SECONDS:
                _libraries[key] = built(*key)
    return _libraries.get(key)
