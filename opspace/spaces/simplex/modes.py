"""Vertex, edge, face and interior modes, as combinations of the product basis with parameters -1.

A mode vanishes on every facet that does not hold its own vertex, edge or face. On the tetrahedron they are the shape
functions of Jia, Li and Zhang, section 4.2.1.

Where a chain ends in ones and zeros, from some level r on, the product basis has a factor that is
linear in l_r, ..., l_d. The chains that differ only in that ending span all such factors, and the modes
take the coordinates themselves: l_(r+c-1) for an ending of c ones, and l_d for an ending of none.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...arrays import Array, read_only
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice


def recombination(
    flags: Sequence[bool], degree: int, *, inverse: bool = False, all_vertices: bool = False
) -> BandedBlockBandedMatrix:
    """The matrix whose columns are the modes in the product basis, or its inverse.

    Degree 0 must hold the constants, so the constant stands in for the last vertex mode, unless
    `all_vertices` is set; that needs degree 1 or more.
    """
    lattice = Lattice(len(flags) - 1, degree)
    dim, chains = lattice.dim, lattice.chains
    first_free = max((j + 1 for j, flag in enumerate(flags) if not flag), default=0)
    starts = np.maximum((chains > 1).sum(axis=0), first_free)
    bands: dict[tuple[int, ...], Array] = {(0,) * dim: np.ones(lattice.size)}
    for start in range(first_free, dim):
        block = _linear_block(dim - start)
        if start == 0 and not all_vertices:
            block[:, 0] = np.eye(dim + 1)[0]
        members = (starts == start) & (chains[start - 1] > 0 if start else True)
        ones = chains[start:].sum(axis=0)
        for (row, column), entry in np.ndenumerate(np.linalg.inv(block) if inverse else block):
            offset = (0,) * start + tuple((level < row) - (level < column) for level in range(dim - start))
            bands.setdefault(offset, np.zeros(lattice.size))[members & (ones == column)] = entry
    return BandedBlockBandedMatrix.from_bands(lattice, bands).with_range_degree(degree)


@lru_cache(maxsize=8)
def supports(dim: int, degree: int) -> Array:
    """For each mode with all facets flagged, the vertices of its entity: bit j is set for l_j."""
    chains = Lattice(dim, degree).chains
    starts, ones = (chains > 1).sum(axis=0), (chains == 1).sum(axis=0)
    bits = 1 << np.where(ones > 0, starts + ones - 1, dim)
    for level in range(dim):
        inner = chains[level + 1] if level + 1 < dim else 0
        bits |= ((level < starts) & (chains[level] > inner)) << level
    return read_only(bits)


def _linear_block(size: int) -> Array:
    """Column c holds the coordinate for an ending of c ones, in the product functions of those endings.

    With s_j = l_j + ... + l_d, those functions are s_r, and s_j - 2 l_j for j = r, ..., d - 1.
    """
    unit = np.eye(size + 1)
    block, remaining = np.zeros((size + 1, size + 1)), unit[0]
    for ones in range(1, size + 1):
        block[:, ones], remaining = (remaining - unit[ones]) / 2, (remaining + unit[ones]) / 2
    block[:, 0] = remaining
    return block
