"""The compiled loops of `linalg.direct.compiled`.

A front [[A, B], [C, D]] with p pivots and a rim of r is held row by row, in three flat arrays: the *panel* [A, B], the
*lower* block C, and the *update* D. LAPACK sees their transposes. A definite front has no lower block, and only the
upper triangles of the others count.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..arrays import Array
from .declarations import (
    Bytes,
    ConstantIndices,
    ConstantIntegerTable,
    Indices,
    Integers,
    IntegerTable,
    RealTable,
    Routine,
    Scalars,
    ScalarTable,
)


class Routines(NamedTuple):
    """The dense linear algebra of a front."""

    potrf: Annotated[Any, Routine("lapack", "potrf", 5)]
    getrf: Annotated[Any, Routine("lapack", "getrf", 6)]
    laswp: Annotated[Any, Routine("lapack", "laswp", 7)]
    trsm: Annotated[Any, Routine("blas", "trsm", 11)]
    syrk: Annotated[Any, Routine("blas", "syrk", 10)]
    gemm: Annotated[Any, Routine("blas", "gemm", 13)]


class Tree(NamedTuple):
    """The fronts, as `Fronts` names their parts. Front f owns `elements` from `element_starts[f]`."""

    order: Integers
    positions: Integers
    starts: Integers
    elements: Integers
    element_starts: Integers


class FrontShapes(NamedTuple):
    """Where each front's factors and its update start in their arrays. A thread's subtrees end at the `joints`."""

    tree: Tree
    parents: Integers
    joints: Bytes
    rims: Integers
    rim_starts: Integers
    factor_starts: Integers
    update_starts: Integers
    is_definite: int
    most_negatives: int  # the negative pivots that one front may have, and still count as definite


class Lines(NamedTuple):
    """The rows, or the columns, of a sparse matrix."""

    pointers: Integers
    indices: Indices
    values: Scalars


class Entries(NamedTuple):
    """sign * matrix, plus `Elements`, which have only their upper triangles if they `are_halves`."""

    by_rows: Lines
    by_columns: Lines
    sign: float
    numbers: IntegerTable
    scales: RealTable
    rows: Integers
    columns: Integers
    values: ScalarTable
    are_halves: int


class Room(NamedTuple):
    """What one thread works in; only the first two are shared. Fortran takes every argument by its address."""

    updates: Scalars
    is_begun: Bytes
    places: Integers
    local: Integers
    ranks: Scalars
    letters: Bytes
    sizes: Integers
    units: Scalars

    @staticmethod
    def of(shape: FrontShapes, updates: Array, is_begun: Array, widest: int) -> "Room":
        """For fronts and elements of up to `widest` unknowns."""
        return Room(
            updates,
            is_begun,
            np.zeros(len(shape.tree.positions), np.int64),
            np.zeros(widest, np.int64),
            np.zeros(widest, updates.dtype),
            np.array(list(b"LNRTU"), np.uint8),
            np.zeros(8, np.int64),  # LAPACK's integers have 32 bits or 64. With the low bytes first, these serve both.
            np.array([1, -1], updates.dtype),
        )


def find_rims(
    tree: Tree,
    children: Integers,
    child_starts: Integers,
    pointers: Integers,
    indices: ConstantIndices,
    numbers: ConstantIntegerTable,
    keys: Integers,
    key_starts: Integers,
    last_seen: Integers,
    is_stray: Bytes,
) -> int:
    """The `keys` of `Fronts`, unsorted within each front, and the strays. It gives their count, or -1 without room."""
    size, starts, end = len(tree.order), tree.starts, 0
    for front in range(len(starts) - 1):
        if end + size > len(keys):
            return -1
        first, last = starts[front], starts[front + 1]
        for child in children[child_starts[front] : child_starts[front + 1]]:
            for key in keys[key_starts[child] : key_starts[child + 1]]:
                position = key - child * size
                if position < first:
                    is_stray[position] = 1
                elif position >= last and last_seen[position] != front:
                    last_seen[position], keys[end], end = front, front * size + position, end + 1
        for column in tree.order[first:last]:
            for row in indices[pointers[column] : pointers[column + 1]]:
                position = tree.positions[row]
                if position >= last and last_seen[position] != front:
                    last_seen[position], keys[end], end = front, front * size + position, end + 1
        for element in tree.elements[tree.element_starts[front] : tree.element_starts[front + 1]]:
            for number in numbers[element]:
                position = tree.positions[number]
                if last <= position < size and last_seen[position] != front:
                    last_seen[position], keys[end], end = front, front * size + position, end + 1
        key_starts[front + 1] = end
    return end


def eliminate(
    shape: FrontShapes,
    sequence: Integers,
    entries: Entries,
    factors: Scalars,
    exchanges: Integers,
    room: Room,
    dense: Routines,
    is_top: int,
) -> int:
    """Factorise fronts in postorder. It gives 0 at a bad pivot.

    A joint is in two sequences: it is factorised with its subtree, and passes on its update with the top of the tree.
    """
    for front in sequence:
        pivots, rim, panel, lower = _front(shape, factors, front)
        update = room.updates[_in_updates(shape, room, front)]
        parent, start = shape.parents[front], shape.tree.starts[front]
        if not (is_top and shape.joints[front]):
            _locate(shape, front, room.places)
            _add_matrix(shape, front, entries, room.places, factors)
            _add_elements(shape, front, entries, room, factors, update)
            sizes = room.sizes
            sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = pivots, len(rim), pivots + len(rim), 0, 1
            if pivots and shape.most_negatives:
                _partial_signed(panel, update, exchanges[start : start + pivots], shape.most_negatives, room, dense)
            elif pivots and shape.is_definite:
                _partial_cholesky(panel, update, room, dense)
            elif pivots:
                _partial_lu(panel, lower, update, exchanges[start : start + pivots], room, dense)
            if sizes[3]:
                return 0
        if len(rim) and (is_top or not shape.joints[front]):
            _locate(shape, parent, room.places)
            places = room.local[: len(rim)]
            for j in range(len(rim)):
                places[j] = room.places[rim[j]]
            pivots, rim, panel, lower = _front(shape, factors, parent)
            above = room.updates[_in_updates(shape, room, parent)]
            _pass_on(update, places, pivots, len(rim), panel, lower, above, shape.is_definite)
    return 1


def forward(
    shape: FrontShapes,
    sequence: Integers,
    factors: Scalars,
    exchanges: Integers,
    is_transposed: int,
    work: ScalarTable,
    updates: ScalarTable,
    local: Scalars,
) -> int:
    """Solve with the lower factor, for each row of `work`. Changes to later entries are summed in `updates`."""
    for front in sequence:
        for column in range(len(work)):  # the front is then read from memory only once
            if is_transposed:
                _forward_transposed(shape, front, factors, exchanges, work[column], updates[column], local)
            else:
                _forward(shape, front, factors, work[column], updates[column], local)
    return 0


def backward(
    shape: FrontShapes,
    sequence: Integers,
    factors: Scalars,
    exchanges: Integers,
    is_transposed: int,
    work: ScalarTable,
    local: Scalars,
) -> int:
    """Solve with the upper factor."""
    for front in sequence[::-1]:
        for column in range(len(work)):
            if is_transposed:
                _backward_transposed(shape, front, factors, work[column])
            else:
                _backward(shape, front, factors, exchanges, work[column], local)
    return 0


def _forward(shape: FrontShapes, front: int, factors: Array, work: Array, updates: Array, local: Array) -> None:
    pivots, rim, panel, lower = _front(shape, factors, front)
    side, start = pivots + len(rim), shape.tree.starts[front]
    own, earlier = work[start : start + pivots], updates[start : start + pivots]
    if shape.is_definite:
        local[:side] = 0
        for i in range(pivots):
            value = own[i] = (own[i] + earlier[i] + local[i]) / panel[i * side + i]
            _add_multiple(local[i + 1 :], -value, panel[i * side + i + 1 : (i + 1) * side])
        for j in range(len(rim)):
            updates[rim[j]] += local[pivots + j]
    else:
        for i in range(pivots):
            own[i] = (own[i] + earlier[i] - _dot(panel[i * side : i * side + i], own)) * (1 / panel[i * side + i])
        for j in range(len(rim)):
            updates[rim[j]] -= _dot(lower[j * pivots : (j + 1) * pivots], own)


def _backward(shape: FrontShapes, front: int, factors: Array, exchanges: Array, work: Array, local: Array) -> None:
    pivots, rim, panel, _ = _front(shape, factors, front)
    side, start = pivots + len(rim), shape.tree.starts[front]
    for j in range(len(rim)):
        local[pivots + j] = work[rim[j]]
    for i in range(pivots - 1, -1, -1):
        rest = work[start + i] - _dot(panel[i * side + i + 1 : (i + 1) * side], local[i + 1 :])
        local[i] = rest / panel[i * side + i] if shape.is_definite else rest
    for i in range(pivots):
        work[start + (i if shape.is_definite else exchanges[start + i])] = local[i]


def _forward_transposed(
    shape: FrontShapes, front: int, factors: Array, exchanges: Array, work: Array, updates: Array, local: Array
) -> None:
    pivots, rim, panel, _ = _front(shape, factors, front)
    side, start = pivots + len(rim), shape.tree.starts[front]
    local[:side] = 0
    for i in range(pivots):
        local[i] += work[start + exchanges[start + i]] + updates[start + exchanges[start + i]]
        _add_multiple(local[i + 1 :], -local[i], panel[i * side + i + 1 : (i + 1) * side])
    for i in range(pivots):
        work[start + i] = local[i]
    for j in range(len(rim)):
        updates[rim[j]] += local[pivots + j]


def _backward_transposed(shape: FrontShapes, front: int, factors: Array, work: Array) -> None:
    pivots, rim, panel, lower = _front(shape, factors, front)
    side, own = pivots + len(rim), work[shape.tree.starts[front] :]
    for j in range(len(rim)):
        _add_multiple(own, -work[rim[j]], lower[j * pivots : (j + 1) * pivots])
    for i in range(pivots - 1, -1, -1):
        own[i] *= 1 / panel[i * side + i]
        _add_multiple(own, -own[i], panel[i * side : i * side + i])


def _dot(row: Array, vector: Array) -> complex:
    total = 0.0
    for j in range(len(row)):
        total += row[j] * vector[j]
    return total


def _in_rims(shape: FrontShapes, front: int) -> slice:
    return slice(shape.rim_starts[front], shape.rim_starts[front + 1])


def _front(shape: FrontShapes, factors: Array, front: int) -> tuple[int, Array, Array, Array]:
    """The number of pivots, the rim, the panel and the lower block."""
    pivots, rim = shape.tree.starts[front + 1] - shape.tree.starts[front], shape.rims[_in_rims(shape, front)]
    own, middle = factors[shape.factor_starts[front] : shape.factor_starts[front + 1]], pivots * (pivots + len(rim))
    return pivots, rim, own[:middle], own[middle:]


def _in_updates(shape: FrontShapes, room: Room, front: int) -> slice:
    """Where a front's update is. Fronts take turns with the same memory, so each clears it at its first use."""
    side, start = shape.rim_starts[front + 1] - shape.rim_starts[front], shape.update_starts[front]
    update = room.updates[start : start + side * side]
    if not room.is_begun[front]:
        room.is_begun[front] = 1
        for i in range(side):
            update[i * side + i * shape.is_definite : (i + 1) * side] = 0
    return slice(start, start + side * side)


def _locate(shape: FrontShapes, front: int, places: Array) -> None:
    """Note where each position stands in a front."""
    start, pivots = shape.tree.starts[front], shape.tree.starts[front + 1] - shape.tree.starts[front]
    for i in range(pivots):
        places[start + i] = i
    for i, position in enumerate(shape.rims[_in_rims(shape, front)]):
        places[position] = pivots + i


def _add_matrix(shape: FrontShapes, front: int, entries: Entries, places: Array, factors: Array) -> None:
    """The rows of the pivots from the diagonal on, and their columns below it."""
    (pivots, rim, panel, lower), tree = _front(shape, factors, front), shape.tree
    side, rows, columns = pivots + len(rim), entries.by_rows, entries.by_columns
    for i in range(pivots if len(rows.values) else 0):
        own = tree.starts[front] + i
        for entry in range(rows.pointers[tree.order[own]], rows.pointers[tree.order[own] + 1]):
            position = tree.positions[rows.indices[entry]]
            if position >= own:
                panel[i * side + places[position]] += entries.sign * rows.values[entry]
        if not shape.is_definite:
            for entry in range(columns.pointers[tree.order[own]], columns.pointers[tree.order[own] + 1]):
                position = tree.positions[columns.indices[entry]]
                if position > own and places[position] < pivots:
                    panel[places[position] * side + i] += entries.sign * columns.values[entry]
                elif position > own:
                    lower[(places[position] - pivots) * pivots + i] += entries.sign * columns.values[entry]


def _add_elements(shape: FrontShapes, front: int, entries: Entries, room: Room, factors: Array, update: Array) -> None:
    (pivots, rim, panel, lower), tree, local = _front(shape, factors, front), shape.tree, room.local
    if not pivots + len(rim):  # an element of which every unknown is dropped may have no front to fall in
        return
    for element in tree.elements[tree.element_starts[front] : tree.element_starts[front + 1]]:
        values, scales = entries.values[element], entries.scales[element]
        for i, number in enumerate(entries.numbers[element]):
            local[i] = room.places[tree.positions[number]]
        for entry in range(len(values)):
            row, column = np.uint64(entries.rows[entry]), np.uint64(entries.columns[entry])
            i, j, value = local[row], local[column], values[entry] * (scales[row] * scales[column])
            if shape.is_definite:
                i, j = min(i, j), max(i, j)
            elif entries.are_halves and row != column:
                _add(j, i, value.conjugate(), pivots, len(rim), panel, lower, update)
            _add(i, j, value, pivots, len(rim), panel, lower, update)


def _add(i: int, j: int, value: complex, pivots: int, rim: int, panel: Array, lower: Array, update: Array) -> None:
    if i < pivots:
        panel[np.uint64(i * (pivots + rim) + j)] += value
    elif j < pivots:
        lower[np.uint64((i - pivots) * pivots + j)] += value
    else:
        update[np.uint64((i - pivots) * rim + j - pivots)] += value


def _partial_cholesky(panel: Array, update: Array, room: Room, dense: Routines) -> None:
    """A = U^T U. The panel becomes [U, W] with W = U^-T B, and the update loses W^T W."""
    letters, sizes, one, minus_one = room.letters, room.sizes, room.units.ctypes, room.units[1:].ctypes
    lower, plain, right, transposed = letters.ctypes, letters[1:].ctypes, letters[2:].ctypes, letters[3:].ctypes
    pivots, rim, side, info = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes
    block, coupling = panel.ctypes, panel[sizes[0] :].ctypes
    dense.potrf(lower, pivots, block, side, info)
    if len(update) and not sizes[3]:
        dense.trsm(right, lower, transposed, plain, rim, pivots, one, block, side, coupling, side)
        dense.syrk(lower, plain, rim, pivots, minus_one, coupling, side, one, update.ctypes, rim)


def _partial_signed(panel: Array, update: Array, is_negative: Array, most: int, room: Room, dense: Routines) -> None:
    """A = U^T S U, where S has the signs of the pivots. LAPACK takes the runs of positive ones."""
    letters, sizes, one, minus_one = room.letters, room.sizes, room.units.ctypes, room.units[1:].ctypes
    lower, plain, right, transposed = letters.ctypes, letters[1:].ctypes, letters[2:].ctypes, letters[3:].ctypes
    count, width, done = len(is_negative), sizes[2], 0
    side, run, beyond, waiting = sizes[2:].ctypes, sizes[5:].ctypes, sizes[6:].ctypes, sizes[7:].ctypes
    while done < count:
        corner, sizes[5] = panel[done * (width + 1) :], count - done
        _mirror(corner, room.ranks[: count - done], width, 1)
        dense.potrf(lower, run, corner.ctypes, side, sizes[3:].ctypes)
        if sizes[3]:
            sizes[5] = sizes[3] - 1
            _mirror(corner, room.ranks[: count - done], width, 0)
            dense.potrf(lower, run, corner.ctypes, side, sizes[3:].ctypes)
        done += sizes[5]
        sizes[6], sizes[7], coupling, rest = width - done, count - done, corner[sizes[5] :], panel[done * (width + 1) :]
        dense.trsm(right, lower, transposed, plain, beyond, run, one, corner.ctypes, side, coupling.ctypes, side)
        if done == count or sizes[3]:
            break
        across = coupling.ctypes
        dense.gemm(
            plain, transposed, beyond, waiting, run, minus_one, across, side, across, side, one, rest.ctypes, side
        )
        if not (most and rest[0].real < 0):
            sizes[3] = 1
            break
        root, row = (-rest[0].real) ** 0.5, rest[: width - done]
        for j in range(len(row)):
            row[j] /= -root
        for i in range(1, count - done):
            _add_multiple(rest[i * (width + 1) :], row[i], row[i:])
        is_negative[done], done, most = 1, done + 1, most - 1
    if len(update) and not sizes[3]:
        rim, coupling = sizes[1:].ctypes, panel[count:]
        dense.syrk(lower, plain, rim, sizes.ctypes, minus_one, coupling.ctypes, side, one, update.ctypes, rim)
        for pivot in range(count):
            row = coupling[pivot * width : (pivot + 1) * width - count]
            for i in range(len(row) * is_negative[pivot]):
                _add_multiple(update[i * (len(row) + 1) :], 2 * row[i], row[i:])


def _mirror(block: Array, diagonal: Array, side: int, is_saving: int) -> None:
    """A failed factorisation spoils the upper triangle, so the unused lower one keeps a copy."""
    for i in range(len(diagonal)):
        if is_saving:
            diagonal[i] = block[i * side + i]
            for j in range(i):
                block[i * side + j] = block[j * side + i]
        else:
            block[i * side + i] = diagonal[i]
            for j in range(i):
                block[j * side + i] = block[i * side + j]


def _add_multiple(target: Array, scale: complex, values: Array) -> None:
    for j in range(len(values)):
        target[j] += scale * values[j]


def _partial_lu(panel: Array, lower: Array, update: Array, exchanges: Array, room: Room, dense: Routines) -> None:
    """A P = L U, with ones on the diagonal of U. The update loses the product of C P U^-1 and L^-1 B."""
    letters, sizes, one, minus_one = room.letters, room.sizes, room.units.ctypes, room.units[1:].ctypes
    left_or_lower, plain, right, upper_or_unit = (
        letters.ctypes,
        letters[1:].ctypes,
        letters[2:].ctypes,
        letters[4:].ctypes,
    )
    pivots, rim, side, info, unit = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes, sizes[4:].ctypes
    block, coupling, swaps = panel.ctypes, panel[sizes[0] :].ctypes, room.local.ctypes
    dense.getrf(pivots, pivots, block, side, swaps, info)
    for i in range(len(exchanges)):
        room.ranks[i] = i
    dense.laswp(unit, room.ranks.ctypes, pivots, unit, pivots, swaps, unit)
    for i in range(len(exchanges)):
        exchanges[i] = int(room.ranks[i].real)
    if len(update) and not sizes[3]:
        dense.trsm(right, upper_or_unit, plain, plain, rim, pivots, one, block, side, coupling, side)
        dense.laswp(rim, lower.ctypes, pivots, unit, pivots, swaps, unit)
        dense.trsm(
            left_or_lower, left_or_lower, plain, upper_or_unit, pivots, rim, one, block, side, lower.ctypes, pivots
        )
        dense.gemm(
            plain, plain, rim, rim, pivots, minus_one, coupling, side, lower.ctypes, pivots, one, update.ctypes, rim
        )


def _pass_on(
    source: Array, places: Array, pivots: int, rim: int, panel: Array, lower: Array, update: Array, is_definite: int
) -> None:
    """Add an update to the parent's front, in which its rows stand at `places`. Those ascend."""
    size, cut = len(places), 0
    while cut < size and places[cut] < pivots:
        cut += 1
    for i in range(size):
        row, place, first = source[i * size : (i + 1) * size], places[i], i * is_definite
        if i < cut:
            _scatter(panel, place * (pivots + rim), places[first:], row[first:])
        else:
            _scatter(lower, (place - pivots) * pivots, places[first:cut], row[first:cut])
            _scatter(update, (place - pivots) * rim - pivots, places[max(first, cut) :], row[max(first, cut) :])


def _scatter(target: Array, start: int, places: Array, values: Array) -> None:
    for j in range(len(values)):
        target[np.uint64(start + places[j])] += values[j]
