"""Static condensation: interior modes are eliminated from all cells at once, by batched dense algebra."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from ..arguments import Array
from ..linalg.direct import Inverse, factorisations
from .continuous import gathered
from .pairing import Pairing, assembled


def condensed_factorisations(
    volume: Pairing, others: sparse.csc_array, scales: Array, free: Array, keys: Array
) -> Iterator[Inverse]:
    """Inverses of the scaled matrix of the `free` modes. `others` is already scaled, and has no interior entries."""
    numbers = volume.numbers.reshape(-1, volume.numbers.shape[2]).T
    is_interior = np.resize(volume.modes.interior, numbers.shape[1])
    arrangement, count = np.argsort(~is_interior, kind="stable"), int(is_interior.sum())
    numbers = numbers[:, arrangement]
    inner, outer = numbers[:, :count], numbers[:, count:]
    cells, rim = outer.shape
    inverses, lifts, pulls, complements = (
        np.empty((cells, *shape), dtype=volume.dtype)
        for shape in ((count, count), (count, rim), (rim, count), (rim, rim))
    )
    for run, blocks in volume.dense_blocks():
        local = scales[numbers[run]]
        blocks = blocks[:, arrangement[:, None], arrangement] * local[:, :, None] * local[:, None]
        try:
            inverses[run] = np.linalg.inv(blocks[:, :count, :count])
        except np.linalg.LinAlgError:  # a cell resonates by itself
            return
        lifts[run], pulls[run] = inverses[run] @ blocks[:, :count, count:], blocks[:, count:, :count]
        complements[run] = blocks[:, count:, count:] - pulls[run] @ lifts[run]
    on_skeleton = np.zeros(volume.size, dtype=bool)
    on_skeleton[outer] = True
    skeleton = free[on_skeleton[free]]
    matrix = (assembled(complements, outer, volume.size) + others)[:, skeleton][skeleton]
    del complements

    def solve(skeleton_inverse: Inverse, vector: Array) -> Array:
        whole = np.zeros(volume.size, dtype=np.result_type(vector, matrix.dtype))
        whole[free] = vector
        interior = inverses @ whole[inner][:, :, None]
        right = whole - gathered(outer, pulls @ interior, volume.size)
        whole[:] = 0
        whole[skeleton] = skeleton_inverse(right[skeleton])
        whole[inner] = (interior - lifts @ whole[outer][:, :, None])[:, :, 0]
        return whole[free]

    for inverse in factorisations(matrix, np.argsort(keys[skeleton], kind="stable")):
        yield partial(solve, inverse)
