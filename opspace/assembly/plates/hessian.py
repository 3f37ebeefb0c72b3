"""The second derivatives of a continuous u with a slope s on each edge, and bilinear forms that hold them.

On a cell K of degree p, the discrete Hessian H is the symmetric tensor of degree p - 1 for which

    (H, T)_K = (grad grad u, T)_K - <du/dn - s, n.T.n>_dK   for every such T.

So a kink counts as a curvature, and no penalty is needed. This is the method of Hellan, Herrmann and Johnson as Arnold
and Brezzi hybridised it (1985), with the moments eliminated. With the barycentric coordinate l of an edge, that edge's
part of H is grad l grad l times a scalar polynomial, which carries over to a curved cell.
"""

from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...arrays import CACHED_ENTRIES, Array, as_rows, runs_of
from ...domains.cells import Boundary
from ...linalg.maps import times
from ...spaces.piecewise.continuous import gathered, reference_modes
from ...threads import blas_threads
from ..function_space import FunctionSpace
from ..galerkin.cell_form import CellForm
from ..galerkin.integrands import Terms, is_hermitian
from .edges import Edges

_EXTRA_POINTS = 2  # on each axis, where a coefficient or the map varies; the solution's tails show what they miss
_PAIRS = [0, 0, 1], [0, 1, 1]  # the axes of the slots 3, 4 and 5


class Tabulation(NamedTuple):
    """`table[c, q, a, i]` is the a-th of the `slots` of local mode i, at point q of cell or side c.

    Field j has the first modes, with the `numbers[j]`. A coefficient is `sampled` with the weights of the points.
    """

    table: Array
    slots: list[int]
    numbers: list[Array]
    sampled: Any


class TabulatedForm(CellForm):
    """A bilinear form whose derivatives differ from cell to cell."""

    def __init__(self, tabulation: Tabulation, terms: Terms, size: int) -> None:
        self._tabulation, self._terms, self.size = tabulation, terms, size
        self.dtype, slots = np.result_type(float, *terms.values()), tabulation.slots
        self._numbers = [each.T for each in tabulation.numbers]
        self.by_cell = np.hstack(self._numbers)
        self._weights: dict[tuple[int, int], Array] = {}
        for (test, trial), values in terms.items():
            samples = tabulation.sampled(values)
            empty = np.zeros((*samples.shape, len(slots), len(slots)), dtype=self.dtype)
            weights = self._weights.setdefault((test.field, trial.field), empty)
            weights[..., slots.index(test.slot), slots.index(trial.slot)] = samples

    @cached_property
    def is_hermitian(self) -> bool:
        return is_hermitian(self._terms)

    def reactions(self, vector: Array) -> Array:
        return self.with_terms({key: values for key, values in self._terms.items() if key.slots == (0, 0)}).apply(
            vector
        )

    def with_terms(self, terms: Terms) -> "TabulatedForm":
        return TabulatedForm(self._tabulation, terms, self.size)

    def apply(self, vector: Array) -> Array:
        """Derivatives are taken before they are paired. On a small cell that keeps digits that the matrix loses."""
        total, shape = np.zeros(self.size), (*self._tabulation.table.shape[:3], 1)
        values = {j: times(self._rows(j), vector[self._numbers[j], None]).reshape(shape) for _, j in self._weights}
        for (i, j), weights in self._weights.items():
            fluxes = np.einsum("cqab,cqbk->cqak", weights, values[j]).reshape(shape[0], -1, 1)
            total = total + gathered(self._numbers[i], times(self._rows(i).mT, fluxes), self.size)
        return total

    def magnitudes(self) -> Array:
        total = np.zeros(self.size)
        for i in (i for i, j in self._weights if i == j):
            table = self._tabulation.table[..., : self._numbers[i].shape[1]]
            sizes = np.einsum("cqa,cqai,cqai->ci", np.abs(self._weights[i, i].diagonal(0, 2, 3)), table, table)
            total += gathered(self._numbers[i], sizes, self.size)
        return total

    def _rows(self, field: int) -> Array:
        table = self._tabulation.table
        return table.reshape(len(table), -1, table.shape[3])[..., : self._numbers[field].shape[1]]

    def blocks(self, run: Array) -> Array:
        table, ends = self._tabulation.table[run], np.cumsum([0, *(each.shape[1] for each in self._numbers)])
        blocks = np.zeros((len(table), ends[-1], ends[-1]), dtype=self.dtype)
        for (i, j), weights in self._weights.items():
            fluxes = weights[run] @ table[..., : ends[j + 1] - ends[j]]
            fluxes = fluxes.reshape(len(table), -1, fluxes.shape[3])
            blocks[:, ends[i] : ends[i + 1], ends[j] : ends[j + 1]] = times(
                table.reshape(len(table), -1, table.shape[3])[..., : ends[i + 1] - ends[i]].mT, fluxes
            )
        return blocks


class _Reference(NamedTuple):
    """For the modes of a cell and of its slopes: `inside[q]` has their values, and first and second derivatives.

    `along[e]` has the first derivatives and the slope at the `edge_points` of side e, which `lifts[e]` takes inside.
    """

    inside: Array
    along: Array
    lifts: Array
    edge_points: Array


def on_cells(dofs: FunctionSpace, terms: Terms, is_used: Array) -> TabulatedForm:
    """Slots 3, 4 and 5 are the entries xx, xy and yy of H. Modes that are not used are left out of the matrix.

    Where nothing varies within a cell, the terms of an orthonormal series stand for the points.
    """
    cells, space, degree = dofs.domain.triangulation, dofs.modes.legendre, dofs.modes.degree
    slots, metric = sorted({slot for key in terms for slot in key.slots}), cells.metric
    varies = bool(metric) or any(len(values) > 1 for values in terms.values())
    grid = space.quadrature(degree + _EXTRA_POINTS) if varies else None
    reference = _reference(degree, degree + _EXTRA_POINTS if varies else None)
    points = as_rows(grid.coordinates) if grid else np.zeros((1, 2))
    stretch, rates, seconds = _geometry(dofs, points)
    frames = np.zeros((*stretch.shape, 6, 9))
    frames[..., 0, 0], frames[..., 1:3, 1:3], frames[..., 3:, 1:3] = 1, rates[..., :2, :].mT, seconds[..., *_PAIRS].mT
    for (place, (r, s)), (slot, (x, y)) in product(enumerate(zip(*_PAIRS, strict=True), 3), repeat=2):
        frames[..., slot, place] = rates[..., r, x] * rates[..., s, y] + (r != s) * rates[..., s, x] * rates[..., r, y]
    frames[..., 3:, 6:] = (rates[..., _PAIRS[0]] * rates[..., _PAIRS[1]]).mT
    frames, jumps = frames[:, :, slots], _jumps(dofs, reference.edge_points)
    count, _, width = reference.inside.shape
    table = np.empty((len(cells.cells), count, len(slots), width))
    with blas_threads(1):
        for run in runs_of(max(CACHED_ENTRIES // (9 * count * width), 1), len(table)):
            lifted = reference.lifts @ (jumps[run, ..., None, :] @ reference.along)[..., 0, :]
            table[run] = frames[run, ..., :6] @ reference.inside + frames[run, ..., 6:] @ lifted.swapaxes(1, 2)
    table *= np.any([np.pad(is_used[own], [(0, width - len(own)), (0, 0)]) for own in dofs.by_field], 0).T[
        :, None, None
    ]
    weights = cells.measures[:, None] * stretch * (np.ravel(grid.weights) if grid else 1)

    def sampled(values: Array) -> Array:
        return np.asarray(weights * (space.sample(values, grid).reshape(count, -1) if grid else values).T)

    return TabulatedForm(Tabulation(table, slots, dofs.by_field, sampled), terms, dofs.size)


def on_sides(dofs: FunctionSpace, terms: Terms, sides: Boundary) -> TabulatedForm:
    """Slots 3 and 4 are the first and second derivatives by the length of arc."""
    modes = dofs.modes.facet
    edges = Edges(sides, modes.degree + max(map(len, terms.values())) + len(sides.normals))
    values = np.broadcast_to(
        edges.space.sample(modes.derivatives[0].toarray(), edges.grid)[:, None], (*edges.speed.shape, modes.size)
    )
    first = edges.derivative(values)
    table = np.stack([values, *(edges.tangent[..., [a]] * first for a in range(2)), first, edges.derivative(first)], 2)
    tabulation = Tabulation(
        table.swapaxes(0, 1).copy(),
        list(range(5)),
        list(dofs.numbers_on(sides)),
        lambda series: (edges.weights * edges.space.sample(series, edges.grid)).T,
    )
    return TabulatedForm(tabulation, terms, dofs.size)


def _geometry(dofs: FunctionSpace, points: Array) -> tuple[Array, Array, Array]:
    """The stretch at some points of every cell, and the first and second derivatives of barycentric coordinates."""
    cells = dofs.domain.triangulation
    shape = len(cells.cells), len(points)
    stretch, seconds = np.ones(shape), np.zeros((*shape, 2, 2, 2))
    rates = np.repeat(cells.gradients[:, None], len(points), axis=1)
    if metric := cells.metric:
        stretch[metric.curved], inverse, bends = metric.derivatives(points)
        rates[metric.curved] = own = cells.gradients[metric.curved, None] @ inverse.mT
        own, turned = own[..., :2, :], np.einsum("cqxa,cqzat->cqzxt", inverse, bends)
        seconds[metric.curved] = -np.einsum("cqrz,cqzxy->cqrxy", own, turned @ own[:, :, None])
    return stretch, rates, seconds


def _jumps(dofs: FunctionSpace, points: Array) -> Array:
    """Entry [c, e, q] has the factors of the two reference derivatives and the slope in (s - du/dn) / |grad l|."""
    rates = _geometry(dofs, points.reshape(-1, 2))[1].reshape(-1, *points.shape[:2], 3, 2)
    own = np.einsum("ceqex->ceqx", rates)
    squares = np.vecdot(own, own)[..., None]
    slopes = dofs.signs.T[:, :, None, None] / np.sqrt(squares)
    return np.concatenate([np.vecdot(rates[..., :2, :], own[..., None, :]) / squares, slopes], axis=3)


@lru_cache(maxsize=8)
def _reference(degree: int, quadrature: int | None) -> _Reference:
    modes = reference_modes(2, degree)
    space: Any = modes.legendre
    line, count = modes.facet.legendre, modes.facet.size
    firsts = np.stack([each.toarray() for each in modes.derivatives], axis=2)
    seconds = space.slopes(firsts[..., 1:])[..., *_PAIRS]
    series = np.concatenate([firsts, seconds * (space.lattice(degree).degrees < degree - 1)[:, None, None]], axis=2)
    series[:, space.lattice(degree).degrees < 2, 3:] = 0  # a plane has no curvature, even by rounding
    series = np.pad(series, [(0, 0), (0, 3 * count), (0, 0)]).swapaxes(1, 2)
    if quadrature is None:
        rows = np.diag(np.sqrt(modes.mean_squares))
    else:
        rows = space.sample(np.eye(modes.size), space.quadrature(quadrature)).reshape(-1, modes.size)
    grid: Any = line.quadrature(quadrature or degree)
    points = np.array([grid.weights_of_corners @ np.delete(np.eye(3), side, axis=0) for side in range(3)])[..., :2]
    tables = np.array([space.basis(each, degree, (0, 0)) for each in points])
    along = np.tensordot(tables, series[:, :3], 1)[:, :, [1, 2, 0]] * np.array([1, 1, 0])[:, None]
    for side, first in enumerate(range(modes.size, series.shape[2], count)):
        along[side, :, 2, first : first + count] = line.sample(modes.facet.derivatives[0].toarray(), grid)
    duals = 2 * (space.lattice(degree).degrees < degree) / modes.mean_squares
    return _Reference(np.tensordot(rows, series, 1), along, (rows * duals) @ tables.mT * np.ravel(grid.weights), points)
