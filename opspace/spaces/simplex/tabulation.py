"""Tables of polynomials and their derivatives, by recurrences in the Cartesian coordinates.

A basis function is a product of factors f_m = s^m P_m(d / s), where P_m is a Jacobi polynomial on [-1, 1], and d and s
are linear. The recurrence of P_m, times s^(m+1), is

    f_(m+1) = (A d + B s) f_m - C s^2 f_(m-1).

So each function follows from two earlier ones, and derivatives follow by Leibniz's rule. This is the method of Kirby,
sections 4 to 6, here for any parameters.

Nothing is divided, so collapsed vertices and edges are points like any other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, runs_of
from ...kernels import compiled, recurrence
from ...linalg.lattice import Lattice
from ...polynomials import jacobi
from ...threads import in_parallel, runs_for_threads
from .levels import SECONDS_PER_ENTRY

_CACHED_ENTRIES = 2**14  # 128 kB for the rows of one degree: a round size that stays in cache
_THREADED_ENTRIES = 2**22  # a round size, below which a table is too quick to share among threads


class Factor(NamedTuple):
    """One factor s^m p_m^(alpha + 2k, beta)(d / s) of every basis function. `step` is what m adds to a chain."""

    alpha: float
    beta: float
    m: Array
    k: Array
    step: Sequence[int]


class Recurrences:
    """For each row: the first of the factors that is not constant, and the rows with one and two less of it."""

    def __init__(self, lattice: Lattice, factors: Sequence[Factor]) -> None:
        self._lattice, rows = lattice, np.arange(lattice.size)
        degrees = np.array([factor.m for factor in factors])
        which = (degrees > 0).argmax(axis=0)
        m, steps = degrees[which, rows], np.array([factor.step for factor in factors]).T[:, which]
        earlier = [lattice.positions(lattice.chains - steps * np.minimum(m, back)) for back in (1, 2)]
        self._sources, self._coefficients = np.array([which, *earlier]), np.empty((4, lattice.size))
        for i, (alpha, beta, _, k, _) in enumerate(factors):
            tables = np.array(
                jacobi.undivided_recurrence(alpha + 2.0 * np.arange(k.max() + 1), beta, max(lattice.degree, 1))
            )
            self._coefficients[:, which == i] = tables[:, m[which == i] - 1, k[which == i]]
        self._coefficients[3] **= -1  # applied last, since rounded coefficients would bias every point alike

    def table(self, forms: Array, gradients: Array, orders: Sequence[int]) -> Array:
        """A row for each point. forms[0 or 1, factor] has d or s at the points, and `gradients` their gradients."""
        size, count = self._lattice.size, forms.shape[2]
        if sum(orders) > self._lattice.degree:
            return np.zeros((count, size))
        table = np.empty((size, count))
        if not any(orders) and (loops := compiled(recurrence, SECONDS_PER_ENTRY * table.size)):
            given = self._sources, self._coefficients, np.ascontiguousarray(forms, dtype=float)
            runs = runs_for_threads(count) if table.size >= _THREADED_ENTRIES else [slice(0, count)]
            in_parallel(lambda run: loops.tabulate(*given, run.start, run.stop, table), runs)
            return table.T
        step = max(_CACHED_ENTRIES * (self._lattice.degree + 1) // size // int(np.prod(np.add(orders, 1))), 16)
        for run in runs_of(step, count):
            table[:, run] = self._jets(forms[:, :, run], gradients, orders)[tuple(orders)]
        return table.T

    def _jets(self, forms: Array, gradients: Array, orders: Sequence[int]) -> Array:
        """Entry [*orders, row, point], for these derivatives and all lower ones."""
        derivatives = np.empty((*np.add(orders, 1), self._lattice.size, forms.shape[2]))
        derivatives[..., 0, :], derivatives[(0,) * (len(orders) + 1)] = 0, 1
        starts = self._lattice.starts.tolist()
        for rows in map(slice, starts[1:], starts[2:]):
            (which, newer, older), (slope, intercept, lag, scale) = (
                self._sources[:, rows],
                self._coefficients[:, rows, None],
            )
            sizes, size_gradients = forms[1, which], gradients[1, which]
            linear = (
                slope * forms[0, which] + intercept * sizes,
                slope * gradients[0, which] + intercept * size_gradients,
            )
            lagging = _times(
                lag * sizes, lag * size_gradients, _times(sizes, size_gradients, derivatives[..., older, :])
            )
            np.multiply(_times(*linear, derivatives[..., newer, :]) - lagging, scale, out=derivatives[..., rows, :])
        return derivatives


def linear_forms(points: Array, vertices: Array, gradients: Array, at_first_vertex: Array) -> Array:
    """Linear functions at the points, as `Recurrences.table` takes them.

    They are measured from the middle of the cell's bounding box, so that in [-1, 1]^d nothing is rounded twice.
    """
    middle = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    return np.asarray(
        gradients @ (points - middle).T + (at_first_vertex + gradients @ (middle - vertices[0]))[..., None]
    )


def _times(values: Array, gradients: Array, derivatives: Array) -> Array:
    """The derivatives of a linear function, one for each row, times others."""
    product = values * derivatives
    for axis, count in enumerate(derivatives.shape[:-2]):
        lower, higher = np.moveaxis(derivatives, axis, 0), np.moveaxis(product, axis, 0)
        for order in range(1, count):
            higher[order] += order * gradients[:, axis, None] * lower[order - 1]
    return product
