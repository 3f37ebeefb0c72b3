"""Compiled inner loops, from the `fast` extra, and when they are worth loading. Each has a twin in NumPy.

Numba takes longer to import than most problems take to solve, so the modules of loops are plain Python, which
`compiler.py` hands to Numba once there is enough work. Start at `declarations.py`.
"""

import threading
from collections import defaultdict
from types import ModuleType
from typing import Any

import numpy as np

from .compiler import loops_of

_IMPORT_SECONDS = 0.6  # of all such work: the loops save most of it, which repays half a second of starting Numba
_LOADING_SECONDS = 0.05  # of one module's work: about what it then costs to load that module from the cache

_asked = defaultdict[tuple[ModuleType, str], float](float)
_libraries: dict[tuple[ModuleType, str], Any] = {}
_choosing = threading.Lock()


def compiled(module: ModuleType, seconds: float, dtype: Any = float) -> Any:
    """The loops of a module, for work that takes NumPy about this long; or None, to use NumPy.

    They are loaded, or compiled, once such work has added up to enough.
    """
    key = module, np.dtype(dtype).name
    if key in _libraries:
        return _libraries[key]
    with _choosing:
        _asked[key] += seconds
        if key not in _libraries and _asked[key] >= _LOADING_SECONDS and sum(_asked.values()) >= _IMPORT_SECONDS:
            _libraries[key] = loops_of(*key)
    return _libraries.get(key)
