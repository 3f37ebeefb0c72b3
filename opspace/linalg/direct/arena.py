"""Many small arrays cut from a few large ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from ...arrays import Array

_SLAB_ENTRIES = 2**22  # 32 MB of floats: a round size that gets huge pages, and wastes little if left part empty


class Arena:
    """NumPy asks for huge pages only for large arrays. With small ones, page faults cost as much as the work."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype, self._slabs, self._used = dtype, list[Array](), 0

    def empty(self, *shape: int) -> Array:
        """An array that is not yet filled."""
        size = prod(shape)
        if size >= _SLAB_ENTRIES // 4:
            return np.empty(shape, dtype=self._dtype)
        slab, first = divmod(self._used, _SLAB_ENTRIES)
        if first + size > _SLAB_ENTRIES:
            slab, first = slab + 1, 0
        if slab == len(self._slabs):
            self._slabs.append(np.empty(_SLAB_ENTRIES, dtype=self._dtype))
        self._used = slab * _SLAB_ENTRIES + first + size
        return self._slabs[slab][first : first + size].reshape(shape)

    @contextmanager
    def zeros(self, *shape: int) -> Iterator[Array]:
        """An array whose memory is used again afterwards, with all that was taken in the meantime."""
        used, array = self._used, self.empty(*shape)
        array.fill(0)
        yield array
        self._used = used
