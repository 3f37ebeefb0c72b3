"""The terms of a bilinear form, and their integrals on the reference cell by quadrature."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, Array
from ...domains.triangulation import Triangulation
from ...linalg.lattice import resized_sum
from ...linalg.maps import times


class FieldDerivative(NamedTuple):
    """The value of a field (`slot` 0), or its derivative along the axis `slot` - 1. Plates have further slots."""

    field: int
    slot: int


class Integrand(NamedTuple):
    """What a coefficient multiplies."""

    test: FieldDerivative
    trial: FieldDerivative

    @property
    def slots(self) -> tuple[int, int]:
        """The derivatives alone, which choose the matrix of the reference cell."""
        return self.test.slot, self.trial.slot


Terms = Mapping[Integrand, Array]
"""The coefficient of each integrand, as a series in the default basis with one column for each cell."""


def is_hermitian(terms: Terms) -> bool:
    """Whether each term is the conjugate of its mirror image, up to rounding."""
    for (test, trial), values in terms.items():
        if (mirror := terms.get(Integrand(trial, test))) is None:
            return False
        if (np.abs(resized_sum([values, -mirror.conj()])) > 8 * EPSILON * np.abs(values).max(axis=0)).any():
            return False
    return True


def mirrored(terms: Terms) -> Terms:
    """Those of the adjoint form."""
    return {Integrand(trial, test): values.conj() for (test, trial), values in terms.items()}


def frames_of(cells: Triangulation, count: int = 0) -> Array:
    """Entry [a, r, c] is the part of the reference cell's slot r in the Cartesian slot a, on cell c.

    With a `count` of three slots on an interval, the last is the second derivative.
    """
    more = max(count - 1 - cells.dim, 0)
    frames = np.zeros((1 + cells.points.shape[1] + more, 1 + cells.dim + more, len(cells.cells)))
    frames[0, 0], frames[1 : 1 + cells.points.shape[1], 1 : 1 + cells.dim] = 1, cells.gradients[:, :-1].T
    if more:
        frames[2, 2] = frames[1, 1] ** 2
    return frames


def pair_blocks(samples: Mapping[tuple[int, int], Array], tables: Sequence[Array], weights: Array) -> Array:
    """The matrices for one pair of fields, from samples with a key for each pair of derivatives."""
    (points, count), cells = tables[0].shape, next(iter(samples.values())).shape[1]
    tests, trials = (sorted(set(slots)) for slots in zip(*samples, strict=True))
    factors = np.zeros((points, len(tests), cells, len(trials)), dtype=np.result_type(*samples.values()))
    for (test, trial), values in samples.items():
        factors[:, tests.index(test), :, trials.index(trial)] = values * weights[:, None]
    # One small product at each point, and then a single large one for all the cells.
    fluxes = factors.reshape(points, -1, len(trials)) @ np.stack([tables[slot] for slot in trials], axis=1)
    left = np.stack([tables[slot] for slot in tests], axis=1).reshape(-1, count)
    return times(left.T, fluxes.reshape(len(left), -1)).reshape(count, cells, count).swapaxes(0, 1)


def in_reference_cell(terms: Terms, cells: Triangulation) -> Terms:
    """The same terms in the derivatives of the reference cell, times each cell's measure."""
    count = 1 + max((max(key.slots) for key in terms), default=0) if cells.dim == cells.points.shape[1] else 0
    frames, mapped = frames_of(cells, count), dict[Integrand, Array]()
    for (test, trial), values in terms.items():
        for r, s in np.ndindex(2 * frames.shape[1:2]):
            geometry = frames[test.slot, r] * frames[trial.slot, s] * cells.measures
            if geometry.any():
                key = Integrand(test._replace(slot=r), trial._replace(slot=s))
                mapped[key] = resized_sum([mapped.get(key, values[:0]), values * geometry])
    return mapped


def quadrature_blocks(samples: Terms, tables: Sequence[Array], weights: Array, fields: int) -> Array:
    """The matrices of some cells, one to a row, from terms of the reference cell that are given at its points.

    `tables[r]` has derivative r of each mode at those points.
    """
    count, cells = tables[0].shape[1], next(iter(samples.values())).shape[1]
    blocks = np.zeros((cells, fields, count, fields, count), dtype=np.result_type(*samples.values()))
    for i, j in dict.fromkeys((key.test.field, key.trial.field) for key in samples):
        own = {key.slots: values for key, values in samples.items() if (key.test.field, key.trial.field) == (i, j)}
        blocks[:, i, :, j] = pair_blocks(own, tables, weights)
    return blocks.reshape(cells, -1)
