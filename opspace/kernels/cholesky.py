"""The compiled loops of `linalg.direct.cholesky`.

A front with p pivots and a rim of r has a *panel* of p rows and p + r columns, which becomes its rows of the
upper factor, and an *update* of r by r. Only their upper triangles count, which LAPACK sees as lower ones.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from ..arrays import Array
from . import kernel

_L, _N, _R, _T = b"LNRT"


def _routine(library: str, name: str, arguments: int) -> Any:
    """One of SciPy's, by a name: code that holds an address could not be cached."""
    add_symbol(f"opspace_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"opspace_{name}", types.void(*[types.voidptr] * arguments))


_potrf, _trsm, _syrk = _routine("lapack", "dpotrf", 5), _routine("blas", "dtrsm", 11), _routine("blas", "dsyrk", 10)


@kernel
def rim_keys(
    order: Array, positions: Array, starts: Array, children: Array, child_starts: Array, pointers: Array, indices: Array
) -> tuple[Array, Array]:
    """Those of `Fronts`, unsorted within each front, and which positions are strays. It takes no elements."""
    size, count = len(order), len(starts) - 1
    keys, key_starts = np.empty(4 * size, dtype=np.int64), np.zeros(count + 1, dtype=np.int64)
    last_seen, is_stray = np.full(size, -1), np.zeros(size, dtype=np.bool_)
    for front in range(count):
        end = key_starts[front]
        if end + size > len(keys):
            keys = np.concatenate((keys, keys))
        last_seen[starts[front] : starts[front + 1]] = front
        for child in children[child_starts[front] : child_starts[front + 1]]:
            for key in keys[key_starts[child] : key_starts[child + 1]]:
                position = key - child * size
                if position < starts[front]:
                    is_stray[position] = True
                elif last_seen[position] != front:
                    last_seen[position], keys[end], end = front, front * size + position, end + 1
        for column in order[starts[front] : starts[front + 1]]:
            for row in indices[pointers[column] : pointers[column + 1]]:
                position = positions[row]
                if position >= starts[front + 1] and last_seen[position] != front:
                    last_seen[position], keys[end], end = front, front * size + position, end + 1
        key_starts[front + 1] = end
    return keys[: key_starts[count]], is_stray


@kernel
def eliminate(shape: Any, sequence: Array, matrix: Any, elements: Any, factors: Array, root: Array) -> bool:
    """Factorise fronts in postorder. What they add to the root's panel goes to `root`. False if one is not definite."""
    updates, holders = np.empty(shape.update_starts[-1]), np.full(len(shape.update_starts), -1)
    places = np.zeros(len(shape.positions), dtype=np.int64)
    for front in sequence:
        panel, update = _panel(shape, factors, front), _update(shape, updates, holders, front)
        rim, parent = _rim(shape, front), shape.parents[front]
        _locate(shape, front, places)
        _add_matrix(shape, front, matrix, places, panel)
        _add_elements(shape, front, elements, places, panel, update)
        if not _partial_cholesky(panel, update):
            return False
        if len(rim):
            _locate(shape, parent, places)
            target = root if parent == len(shape.parents) - 1 else _panel(shape, factors, parent)
            _pass_on(update, places[rim], target, _update(shape, updates, holders, parent))
    return True


@kernel
def forward(shape: Any, sequence: Array, factors: Array, work: Array, updates: Array) -> None:
    """Solve with the lower factor. Changes to later entries are summed in `updates`."""
    for front in sequence:
        panel, rim, start = _panel(shape, factors, front), _rim(shape, front), shape.starts[front]
        local = np.zeros(panel.shape[1])
        for i in range(len(panel)):
            value = work[start + i] = (work[start + i] + updates[start + i] + local[i]) / panel[i, i]
            row, rest = panel[i, i + 1 :], local[i + 1 :]
            for j in range(len(row)):
                rest[j] -= value * row[j]
        for j in range(len(rim)):
            updates[rim[j]] += local[len(panel) + j]


@kernel
def backward(shape: Any, sequence: Array, factors: Array, work: Array) -> None:
    """Solve with the upper factor."""
    for front in sequence[::-1]:
        panel, rim, start = _panel(shape, factors, front), _rim(shape, front), shape.starts[front]
        local = np.empty(panel.shape[1])
        for j in range(len(rim)):
            local[len(panel) + j] = work[rim[j]]
        for i in range(len(panel) - 1, -1, -1):
            row, rest, total = panel[i, i + 1 :], local[i + 1 :], 0.0
            for j in range(len(row)):
                total += row[j] * rest[j]
            local[i] = work[start + i] = (work[start + i] - total) / panel[i, i]


@kernel
def _rim(shape: Any, front: int) -> Array:
    return shape.rims[shape.rim_starts[front] : shape.rim_starts[front + 1]]


@kernel
def _panel(shape: Any, factors: Array, front: int) -> Array:
    pivots = shape.starts[front + 1] - shape.starts[front]
    entries = factors[shape.panel_starts[front] : shape.panel_starts[front + 1]]
    return entries.reshape(pivots, pivots + len(_rim(shape, front)))


@kernel
def _update(shape: Any, updates: Array, holders: Array, front: int) -> Array:
    """The fronts of one depth take turns with one array."""
    side, depth = len(_rim(shape, front)), shape.depths[front]
    update = updates[shape.update_starts[depth] : shape.update_starts[depth] + side**2].reshape(side, side)
    if holders[depth] != front:
        holders[depth] = front
        for i in range(side):
            update[i, i:] = 0.0
    return update


@kernel
def _locate(shape: Any, front: int, places: Array) -> None:
    """Note where each position stands in a front."""
    start, pivots = shape.starts[front], shape.starts[front + 1] - shape.starts[front]
    for i in range(pivots):
        places[start + i] = i
    for i, position in enumerate(_rim(shape, front)):
        places[position] = pivots + i


@kernel
def _add_matrix(shape: Any, front: int, matrix: Any, places: Array, panel: Array) -> None:
    pointers, indices, values, sign = matrix
    for i in range(len(panel)):
        own = shape.starts[front] + i
        for entry in range(pointers[shape.order[own]], pointers[shape.order[own] + 1]):
            position = shape.positions[indices[entry]]
            if position >= own:
                panel[i, places[position]] += sign * values[entry]


@kernel
def _add_elements(shape: Any, front: int, elements: Any, places: Array, panel: Array, update: Array) -> None:
    pivots = len(panel)
    for element in shape.elements[shape.element_starts[front] : shape.element_starts[front + 1]]:
        local = places[shape.positions[elements.numbers[element]]]
        values, scales = elements.values[element], elements.scales[element]
        for entry in range(len(values)):
            row, column = elements.rows[entry], elements.columns[entry]
            i, j = min(local[row], local[column]), max(local[row], local[column])
            if i < pivots:
                panel[i, j] += values[entry] * scales[row] * scales[column]
            else:
                update[i - pivots, j - pivots] += values[entry] * scales[row] * scales[column]


@kernel
def _partial_cholesky(panel: Array, update: Array) -> bool:
    if not len(panel):
        return True
    # Fortran takes every argument by its address.
    letters, scalars = np.array([_L, _N, _R, _T], dtype=np.uint8), np.array([1.0, -1.0])
    # LAPACK's integers have 32 bits or 64. With the low bytes first, these serve for both.
    sizes = np.array([len(panel), len(update), panel.shape[1], 0], dtype=np.int64)
    lower, plain, right, transposed = letters.ctypes, letters[1:].ctypes, letters[2:].ctypes, letters[3:].ctypes
    pivots, rim, stride, info = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes
    one, minus_one, block, coupling = scalars.ctypes, scalars[1:].ctypes, panel.ctypes, panel[0, len(panel) :].ctypes
    _potrf(lower, pivots, block, stride, info)
    if len(update) and not sizes[3]:
        _trsm(right, lower, transposed, plain, rim, pivots, one, block, stride, coupling, stride)
        _syrk(lower, plain, rim, pivots, minus_one, coupling, stride, one, update.ctypes, rim)
    return bool(sizes[3] == 0)


@kernel
def _pass_on(source: Array, places: Array, panel: Array, update: Array) -> None:
    """Add an update to the parent's front, in which its rows stand at `places`."""
    for i in range(len(places)):
        shift = 0 if places[i] < len(panel) else len(panel)
        row = panel[places[i]] if places[i] < len(panel) else update[places[i] - shift]
        values, columns = source[i, i:], places[i:]
        for j in range(len(values)):
            row[np.uint64(columns[j] - shift)] += values[j]
