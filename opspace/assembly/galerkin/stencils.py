"""The matrix of a bilinear form on cells that are too large for dense algebra, from the sparse ones of their basis."""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...spaces.piecewise.continuous import Modes
from ...spaces.rules import multiplication_step
from .cell_form import CellEntries
from .integrands import Terms


def by_stencils(
    terms: Terms, modes: Modes, numbers: Array, size: int, width: int | None, is_batched: bool
) -> sparse.csc_array:
    """For terms of the reference cell, whose coefficients are cut at the degree `width`.

    `numbers` has a row for each cell. If it `is_batched`, the constant terms of all cells are taken together.
    """
    constant = {key: values[0] for key, values in terms.items() if len(values) == 1 and is_batched}
    parts = [_constant_entries(constant, modes, numbers.shape[1]).assembled(numbers, size)] if constant else []
    if rest := {key: values for key, values in terms.items() if key not in constant}:
        fields = numbers.shape[1] // modes.size
        blocks = [_cell_matrix(rest, modes, fields, cell, width).tocoo() for cell in range(len(numbers))]
        rows, columns = (
            np.concatenate([own[block.coords[axis]] for own, block in zip(numbers, blocks, strict=True)])
            for axis in range(2)
        )
        values = np.concatenate([block.data for block in blocks])
        parts.append(sparse.csc_array((values, (rows, columns)), shape=(size, size)))
    return sum(parts[1:], parts[0]) if parts else sparse.csc_array((size, size))


def _constant_entries(terms: Terms, modes: Modes, side: int) -> CellEntries:
    """For terms with one coefficient for each cell, whose matrix has so many rows."""
    products = [modes.product(*key.slots).tocoo() for key in terms]
    places = [
        (each.row + np.int64(key.test.field * modes.size)) * side + each.col + key.trial.field * modes.size
        for key, each in zip(terms, products, strict=True)
    ]
    flat, slots = np.unique(np.concatenate(places), return_inverse=True)
    entries, starts = np.concatenate([each.data for each in products]), np.cumsum([0, *map(len, places)])
    table = sparse.csc_array((entries, slots, starts), (len(flat), len(places)))
    return CellEntries(flat // side, flat % side, (table @ np.array(list(terms.values()))).T)


def _cell_matrix(terms: Terms, modes: Modes, fields: int, cell: int, width: int | None) -> sparse.sparray:
    legendre, degree = modes.legendre, modes.degree
    blocks = [[sparse.csr_array((modes.size, modes.size))] * fields for _ in range(fields)]
    for ((i, r), (j, s)), values in terms.items():
        if len(values) == 1:
            blocks[i][j] = blocks[i][j] + values[0, cell] * modes.product(r, s)
        else:
            factor = values[: None if width is None else legendre.dimension(width), cell]
            multiplication = multiplication_step(legendre, factor).matrix(degree).with_range_degree(degree)
            blocks[i][j] = blocks[i][j] + modes.tests[r] @ (multiplication.tocsr() @ modes.derivatives[s])
    return blocks[0][0] if fields == 1 else sparse.block_array(blocks)
