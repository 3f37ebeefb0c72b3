"""Nonlinear terms on a quadrature grid:  N(x) = sum_i T_i project(n_i(sample(B_1 x), sample(B_2 x), ...)).

The matrices B give the series of what the terms read, and T test the series of their values. With the partial
derivatives c_il of n_i, the Jacobian is the sum of T_i C_il B_l, where C_il multiplies by c_il.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..domains.callables import checked_finite
from ..domains.domain import Domain
from ..equations.time import Timed
from ..errors import NonFiniteError
from ..forms.graph.linearisation import sampled
from ..forms.graph.nodes import Given, Node, Program, Value, leaves_in, partial_of
from ..forms.graph.poles import Poles
from ..functions.approximation.resolution import resolution
from ..limits import check_memory
from ..linalg.maps import Entries, LinearMap, combination, dense, times
from ..operators.arithmetic import SCALARS
from ..operators.conversion import convert
from ..operators.operator import Identity
from ..spaces.rules import multiplication_step
from ..spaces.sampler import GridSampler
from ..spaces.space import Space

# The products that it takes to form C on one cell. A cheap one is always formed, and an affordable one, of about a
# second, whenever an exact Jacobian is asked for. Beyond that, it is applied through transforms.
_CHEAP_WORK, _AFFORDABLE_WORK = 5 * 10**7, 3 * 10**10
_STEERING = 1e-8  # a term of c of this relative size does not matter to a preconditioner


class Reading(NamedTuple):
    """Where a leaf of a graph comes from: `size` coefficients in `space`, as a map of x or as other terms."""

    source: "LinearMap | PointwiseTerms"
    space: Space
    size: int


class Output(NamedTuple):
    """A pointwise function, and the map that tests its first `size` coefficients."""

    value: Value
    test: LinearMap
    size: int


class Sensitivity(NamedTuple):
    """The values of the derivative of one output by one leaf, and the derivative of that leaf's series."""

    output: int
    leaf: Node
    values: Array
    inner: LinearMap


class PointwiseTerms:
    """Some outputs on one grid of a space, which lies on all the `cells` or on some of their sides."""

    def __init__(
        self, space: Space, degree: int, outputs: Sequence[Output], read: Callable[[Node], Reading], cells: Domain
    ) -> None:
        self.sampler, self.outputs = GridSampler(space, grid := space.quadrature(degree)), outputs
        self._leaves, self._cells, self._degree = leaves_in(*(output.value for output in outputs)), cells, degree
        self._readings = {leaf: read(leaf) for leaf in self._leaves if not isinstance(leaf, Given)}
        spaces = {reading.space for reading in self._readings.values()}
        self._samplers = {each: self.sampler if each == space else GridSampler(each, grid) for each in spaces}
        given = [leaf for leaf in self._leaves if isinstance(leaf, Given)]
        self._timed, self._times = [leaf for leaf in given if isinstance(leaf.value, Timed)], tuple[float, ...]()
        self._profiles: dict[Node, Array] = {}
        self._data: dict[Node, Any] = {leaf: self._given(leaf, 0.0) for leaf in given if leaf not in self._timed}
        self._program = Program([output.value for output in outputs], self._leaves)
        self._poles = Poles([output.value for output in outputs] * (space.domain == cells), self._leaves)
        self._derivatives: dict[complex, tuple[list[tuple[int, Node]], Program]] = {}
        maps = [*(each.test for each in outputs), *(each.source for each in self._readings.values())]
        self._is_one_cell = self.sampler.cells == 1 and space.domain == cells
        self._has_matrices = all(isinstance(each, LinearMap) and each.entries is not None for each in maps)
        self._is_fused = self._is_one_cell and self._has_matrices and self._work <= _CHEAP_WORK / 2

    def __call__(self, vectors: Array, moments: Sequence[float]) -> Array:
        """The tested terms, for each column at its own time."""
        samples = self._samples(vectors, moments)
        outputs = [self._filled(each, vectors.shape[1]) for each in self._program(samples)]
        if self._poles.crossed(samples):
            outputs = [np.nan * each for each in outputs]
        if self._is_fused:
            parts = list(map(times, self._fused_tests, outputs))
        else:
            pairs = zip(self.outputs, outputs, strict=True)
            parts = [test.apply(self.sampler.project(values, size)) for (_, test, size), values in pairs]
        return sum(parts[1:], parts[0])

    def check_finite(self, vector: Array, time: float) -> None:
        """Raise `NonFiniteError`, with the point, if a term is not defined."""
        for values in self._program(samples := self._samples(vector[:, None], [time])):
            checked_finite(self._filled(values, 1).reshape(self.sampler.grid.shape), self.sampler.grid.coordinates)
        if self._poles.crossed(samples):
            raise NonFiniteError("the function is infinite where its divisor changes sign")

    @cached_property
    def is_cheap(self) -> bool:
        """Whether its Jacobian is exact even where a rough one is asked for."""
        nested = [each.source for each in self._readings.values() if isinstance(each.source, PointwiseTerms)]
        return self._work <= _CHEAP_WORK and all(terms.is_cheap for terms in nested)

    def jacobian(self, vector: Array, time: float, exact: bool, phase: complex | None = None) -> LinearMap | None:
        """The derivative; if it is costly and need not be `exact`, with the means of its coefficients.

        Terms that are not analytic have none. For those it is the map from a real y to their change as x moves by
        `phase` * y.
        """
        partials = self._partials(vector, time, exact, phase)
        if not partials:
            return None
        is_banded = all(each.space == self.sampler.space for each in self._readings.values())
        if self._work <= (_AFFORDABLE_WORK if exact else _CHEAP_WORK) or not is_banded:
            return self._assembled(partials, phase is None)
        whole = combination([(1.0, self._tested(each, self._unassembled(each))) for each in partials])
        return whole if exact else LinearMap.of(whole.matrix(0))

    def _assembled(self, partials: Sequence[Sensitivity], is_analytic: bool) -> LinearMap:
        sampler = self.sampler
        check_memory("the Jacobian", 48 * sampler.cells * self._work / sampler.points)
        if not (is_analytic and self._is_one_cell and self._has_matrices):
            return combination([(1.0, self._tested(each, LinearMap.of(self._cell_by_cell(each)))) for each in partials])
        weighted: dict[int, Any] = {}
        for output, leaf, values, _ in partials:
            weighted[output] = weighted.get(output, 0) + values * self._fused_readings[leaf]
        return LinearMap.of(sum(times(self._fused_tests[output], columns) for output, columns in weighted.items()))

    @cached_property
    def _fused_readings(self) -> dict[Node, Array]:
        """On one cell, the tables are multiplied into each B once."""
        return {
            leaf: np.ascontiguousarray(self._samplers[space].table(size) @ source.entries)
            for leaf, (source, space, size) in self._readings.items()
            if isinstance(source, LinearMap)
        }

    @cached_property
    def _fused_tests(self) -> list[Array]:
        """And into each T."""
        return [dense(test.entries @ self.sampler.projector(size)) for _, test, size in self.outputs]

    def _cell_by_cell(self, each: Sensitivity) -> Entries:
        """C, which has a dense block for each cell."""
        cells, reading = self.sampler.cells, self._readings[each.leaf]
        projector = self.sampler.projector(self.outputs[each.output].size // cells)
        table = self._samplers[reading.space].table(reading.size // cells)
        blocks = (projector * each.values.reshape(-1, cells).T[:, None]) @ table
        if self._is_one_cell:
            return blocks[0]
        columns = np.arange(reading.size).reshape(-1, cells).T
        indices, starts = np.tile(columns.ravel(), len(projector)), np.arange(len(projector) * cells + 1) * len(table.T)
        return sparse.csr_array((blocks.swapaxes(0, 1).ravel(), indices, starts), (len(starts) - 1, reading.size))

    def _unassembled(self, each: Sensitivity) -> LinearMap:
        """C, applied through transforms. Its matrices are banded."""
        sampler, size, reading = self.sampler, self.outputs[each.output].size, self._readings[each.leaf]
        space, default = sampler.space, sampler.space.domain.space

        def matrix(width: int | None) -> Entries:
            series = sampler.project(each.values, space.dimension(degree if width is None else min(width, degree)))
            step = multiplication_step(space, convert(space, default).apply(series[:, 0]))
            return step.matrix(space.degree_of(reading.size)).with_range_degree(space.degree_of(size)).tocsr()

        spectrum = space.spectrum(sampler.project(each.values, space.dimension(self._degree))[:, 0])
        degree = int(np.flatnonzero(spectrum >= _STEERING * spectrum.max()).max(initial=0))
        return LinearMap(lambda series: sampler.project(each.values * sampler.sample(series), size), matrix, degree)

    def _tested(self, each: Sensitivity, multiplication: LinearMap) -> LinearMap:
        return self.outputs[each.output].test.after(multiplication.after(each.inner))

    def _partials(self, vector: Array, time: float, exact: bool, phase: complex | None) -> list[Sensitivity]:
        samples, partials = self._samples(vector[:, None], [time]), []
        pairs, along_real = self._derivative(1.0)
        inners = {leaf: self._inner(leaf, vector, time, exact, phase) for leaf in self._readings}
        rates = [self._filled(values, 1) for values in along_real(samples)]
        if phase is None:
            found = [(*pair, values, inners[pair[1]]) for pair, values in zip(pairs, rates, strict=True)]
        else:  # Wirtinger's derivatives, by a leaf and by its conjugate
            found = []
            for (output, leaf), real, turned in zip(pairs, rates, self._derivative(1j)[1](samples), strict=True):
                inner = inners[leaf]
                found.append((output, leaf, (real - 1j * turned) / 2, inner))
                found.append((output, leaf, (real + 1j * turned) / 2, inner and inner.conj()))
        for output, leaf, values, inner in found:
            if inner is not None and values.any():
                if not np.isfinite(values).all():
                    checked_finite(values.reshape(self.sampler.grid.shape), self.sampler.grid.coordinates)
                partials.append(Sensitivity(output, leaf, values, inner))
        return partials

    def _inner(self, leaf: Node, vector: Array, time: float, exact: bool, phase: complex | None) -> LinearMap | None:
        source = self._readings[leaf].source
        if isinstance(source, PointwiseTerms):
            return source.jacobian(vector, time, exact, phase)
        return source if phase is None else combination([(phase, source)])

    def _derivative(self, direction: complex) -> tuple[list[tuple[int, Node]], Program]:
        """Each output with each unknown leaf of it, and the program for those partial derivatives."""
        if direction not in self._derivatives:
            own = [[leaf for leaf in leaves_in(each.value) if leaf in self._readings] for each in self.outputs]
            pairs = [(output, leaf) for output, leaves in enumerate(own) for leaf in leaves]
            partials = [partial_of(self.outputs[output].value, leaf, direction) for output, leaf in pairs]
            self._derivatives[direction] = pairs, Program(partials, self._leaves)
        return self._derivatives[direction]

    def _samples(self, vectors: Array, moments: Sequence[float]) -> list[Any]:
        if self._timed and self._times != tuple(moments):  # an iteration comes back to the same times
            for data in self._timed:
                self._data[data] = np.hstack(np.broadcast_arrays(*map(partial(self._given, data), moments)))
            self._times = tuple(moments)
        samples = dict(self._data)
        for leaf, (source, space, _) in self._readings.items():
            if self._is_fused:
                samples[leaf] = times(self._fused_readings[leaf], vectors)
                continue
            series = source(vectors, moments) if isinstance(source, PointwiseTerms) else source.apply(vectors)
            samples[leaf] = self._samplers[space].sample(series)
        return [samples[leaf] for leaf in self._leaves]

    def _given(self, leaf: Given, time: float) -> Array:
        def values(leaf: Given) -> Array:
            return np.reshape(sampled(leaf, time, self.sampler.space.domain, self.sampler.grid, self._cells), (-1, 1))

        if leaf not in self._timed or leaf.operator == Identity or not isinstance(now := leaf.value.at(time), SCALARS):
            return values(leaf)
        if leaf not in self._profiles:  # a function of time alone only scales what its operator makes of 1
            self._profiles[leaf] = values(Given(1.0, leaf.operator))
        return np.asarray(now * self._profiles[leaf])

    def _filled(self, values: Any, width: int) -> Array:
        shape = self.sampler.points * self.sampler.cells, width
        return np.asarray(values if np.shape(values) == shape else np.broadcast_to(values, shape) * 1.0)

    @cached_property
    def _work(self) -> int:
        modes = max([each.size for each in self._readings.values()], default=1) // self.sampler.cells
        return self.sampler.points * modes**2


def grid_degree(degree: int) -> int:
    """That of the grid on which a product of two fields is tested without aliasing."""
    return round((degree + (degree + 1) // 2) * (current.stretch if (current := resolution()) else 1))


def by_site(outputs: Sequence[tuple[Any, Output]]) -> Mapping[Any, list[Output]]:
    """Outputs in groups, so that those on one grid share their samples."""
    groups: dict[Any, list[Output]] = {}
    for site, output in outputs:
        groups.setdefault(site, []).append(output)
    return groups
