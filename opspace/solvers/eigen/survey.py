"""Locating the lowest eigenvalues where the matrices also have false ones, further left.

The tau method has such values, and so have waves, whose unresolved modes may have any real part. Dense solves at
rising degrees tell them apart, since only true values stay put: this is the test of *eigenvalue drift* in Boyd,
Chebyshev and Fourier Spectral Methods, chapter 7.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...linalg.eigen.leftmost import by_real_part, unsure_of_lowest
from ...linalg.eigen.spectrum import Pencil, dense_eigenpairs, likely_direction
from .pairs import gaps_to_partners

# Unknowns of the first solve; of the first that is believed, which resolves a layer of 1/2000 on an interval; and of
# the largest, which takes some seconds.
_FIRST, _BELIEVED, _LARGEST = 60, 200, 1500
_STILL = 0.03  # the relative drift or residual of a true value, at most. False ones have ten times that.
_NEIGHBOURS = 6  # more than the copies of most values, so that the distance to the last is a gap


class Located(NamedTuple):
    """Values from the end of the spectrum that lies in a `direction` from the rest, and how far each drifted."""

    values: Array
    drifts: Array
    direction: float


def located(
    pencil_at: Callable[[int], Pencil], size_at: Callable[[int], int], least: int, count: int, direction: float | None
) -> Located:
    """`count` values or more, from degrees of at `least` so much. They must be the lowest at two degrees in a row."""
    coarse, before = np.zeros(0), None
    for degree in _degrees(size_at, least):
        pencil = pencil_at(degree)
        values, vectors = dense_eigenpairs(pencil, 0.0)
        if len(values) and len(coarse):
            found, scales = _lowest(pencil, values, vectors, coarse, direction or likely_direction(pencil))
            has_all = len(found.values) >= min(count, len(values))
            if has_all and before is not None and len(before) and size_at(degree) >= _BELIEVED:
                gaps = gaps_to_partners(found.values[: min(count, len(before))], before[: count + _NEIGHBOURS])
                if (gaps <= 2 * _STILL * scales[: len(gaps)]).all():
                    return found
            before = found.values
        coarse = values
    raise unsure_of_lowest(
        f"that takes dense solves here, and the {count} lowest do not settle within {_LARGEST:,} unknowns. "
        "There may be no lowest"
    )


def _degrees(size_at: Callable[[int], int], degree: int) -> Iterator[int]:
    """Those at which the size about doubles."""
    size = _FIRST
    while size <= 1.25 * _LARGEST:
        while size_at(degree + 1) <= min(size, _LARGEST):
            degree += 1
        if size_at(degree) > _LARGEST:
            return
        yield degree
        size, degree = 2 * size_at(degree), degree + 1


def _lowest(pencil: Pencil, values: Array, vectors: Array, coarse: Array, direction: float) -> tuple[Located, Array]:
    """The values that stay put, in order, and the size to which the drift of each is relative."""
    moves = values - coarse[np.abs(values[:, None] - coarse).argmin(axis=1)]
    # Sizes are counted from a value that is surely true, so that adding a constant to the operator changes nothing.
    distances = np.abs(values - values[np.abs(moves).argmin()])
    scales = distances + np.sort(distances)[: _NEIGHBOURS + 1][-1] + 1e-9 * np.abs(values)
    inertias = pencil.mass @ vectors
    misfits = np.linalg.norm(pencil.stiffness @ vectors - inertias * values, axis=0) / np.linalg.norm(inertias, axis=0)
    kept = np.flatnonzero(np.maximum(np.abs(moves), misfits) <= _STILL * scales)
    # Where real parts tie, as under uniform damping, the better resolved value comes first.
    kept = kept[by_real_part(direction * values[kept] + np.abs(moves.real[kept]))]
    return Located(values[kept], np.abs(moves[kept]), direction), scales[kept]
