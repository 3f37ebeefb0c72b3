"""The tau method, for any linear system: equations L u = f and conditions B u = g, stacked as rows.

It finds the polynomial u that minimises |L u - f|^2 + |B u - g|^2, in weighted norms of the coefficients. A polynomial
cannot in general meet them all, so it solves a nearby problem instead. What must be added to the conditions for that
are the tau terms, and what must be added to the equations is the residual. This follows Olver, Townsend and Vasil,
sections 5.3 and 6.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, length
from ...equations.data import Load
from ...equations.problem import Problem
from ...functions.fun import Fun
from ...linalg.direct.factorise import scaled
from ...linalg.eigen.spectrum import Pencil
from ...linalg.lattice import resized
from ...linalg.least_squares import Layout, LeastSquares
from ...operators.bound import compose
from ...operators.conversion import convert
from ...spaces.piecewise.continuous import broken_dirichlet_space
from ...spaces.space import Space
from ..method import Eigenproblem, LinearSolution, Masses, Method, System, Unsuitable
from .rows import Rows, joining_rows, stated_rows

Table = Sequence[dict[int, sparse.csc_array]]


class TauMethod(Method):
    """For transport, systems, high orders and operators that are known only as matrices."""

    name = "tau"
    cost = 12.0
    safety = 6.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.space = broken_dirichlet_space(problem.polytope)
        if self.space.cell_count > 1 and not problem.is_second_order_elliptic:
            raise Unsuitable("one cell, unless the equations are elliptic and of second order")
        self.least_degree = max(1, *(row.order for row in problem.rows))
        self.blocks = [*stated_rows(problem, self.space), *joining_rows(problem, self.space)]

    def bytes_per_coefficient(self, degree: int) -> float:
        """A front is as wide as a few blocks of one degree."""
        return max(super().bytes_per_coefficient(degree), 30.0 * degree ** (self.space.domain.dim - 1))

    def system(self, degree: int) -> "TauSystem":
        return TauSystem(self.blocks, self.space, len(self.problem.unknowns), degree)

    def eigenproblems(self, masses: Masses) -> Callable[[int], Eigenproblem]:
        bound = [{j: operator.bind(self.space) for j, operator in row.operators.items()} for row in masses]
        converted = [
            {j: compose(convert(part.range_space, block.space), part) for j, part in row.items()}
            for row, block in zip(bound, self.blocks, strict=False)
        ]

        def at(degree: int) -> Eigenproblem:
            system = self.system(degree)
            table = [{j: part.matrix(degree, degree).tocsc() for j, part in row.items()} for row in converted]
            mass = system.stacked(table + [{}] * (len(self.blocks) - len(table)))
            return Eigenproblem(Pencil(system.matrix, mass, layouts=system.layouts()), system.funs)

        return at


class TauSystem(System):
    """The stacked rows, in orthonormal bases, and scaled so that no choice of units favours an equation."""

    def __init__(self, blocks: Sequence[Rows], space: Space, fields: int, degree: int) -> None:
        self._blocks, self._space, self._fields, self._degree = blocks, space, fields, degree
        self.size = fields * space.dimension(degree)
        table = [{j: part.matrix(degree, degree).tocsc() for j, part in block.operators.items()} for block in blocks]
        self._weights = _row_weights(blocks, table, space, fields, degree)
        self._heights = [len(weights) for weights in self._weights]
        self.matrix = self.stacked(table)

    def stacked(self, table: Table) -> sparse.csc_array:
        """The weighted matrix with these blocks."""
        columns = self.size // self._fields
        filled = [
            [row.get(j, sparse.csc_array((height, columns))) for j in range(self._fields)]
            for row, height in zip(table, self._heights, strict=True)
        ]
        return scaled(sparse.block_array(filled, format="csc"), np.concatenate(self._weights), np.ones(self.size))

    @cached_property
    def _solver(self) -> LeastSquares:
        return LeastSquares(self.matrix, self.layouts())

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        right = np.concatenate([self._expanded(block, data) for block in self._blocks]) * np.concatenate(self._weights)
        solved = self._solver.solve(right)
        misfit = (self.matrix @ solved.solution - right) / (length(right) or 1)
        is_condition = np.repeat([block.is_condition for block in self._blocks], self._heights)
        means = map(self._mean, self._blocks, self._weights, np.split(misfit, np.cumsum(self._heights)[:-1]))
        return LinearSolution(
            fields=self.funs(solved.solution),
            rounding=self.funs(solved.rounding),
            cancellation=0.0,
            residual=length(misfit[~is_condition]),
            tau=length(misfit[is_condition]),
            misfit=solved.residual,
            imbalance=length(np.array(list(means))),
        )

    def layouts(self) -> list[Layout]:
        """A functional, or a derivative on a side, involves every degree of a cell; a join involves two cells."""
        lattice = self._space.lattice(self._degree)
        cell_by_cell = np.lexsort((np.tile(lattice.degrees, self._fields), np.arange(self.size) % lattice.components))
        functional = np.repeat([block.space.is_numbers for block in self._blocks], self._heights)
        on_sides = [block.is_join or (block.is_condition and block.order > 0) for block in self._blocks]
        wide = functional | np.repeat(on_sides, self._heights)
        return [Layout(wide, cell_by_cell), Layout(wide if lattice.components == 1 else functional, None)]

    def _expanded(self, block: Rows, data: Sequence[Load]) -> Array:
        size = block.space.dimension(self._degree)
        value = (
            None if block.source is None else data[block.source].layer if block.is_join else data[block.source].value
        )
        if value is None:
            return np.zeros(size)
        if block.is_join:  # the fluxes out of two cells sum to minus the layer between them
            return -resized(value.coefficients, size)
        is_number = block.space.is_numbers
        return resized(
            value.coefficients if is_number else convert(value.space, block.space).apply(value.coefficients), size
        )

    def _mean(self, block: Rows, weights: Array, misfit: Array) -> complex:
        """The weighted norm of the rows lets a net forcing hide in the corners; its plain mean cannot."""
        unit = weights[: block.space.cell_count].min()
        return complex(unit * (block.space.integrals(self._degree) @ (misfit / weights)) / block.space.domain.measure)

    def funs(self, vector: Array) -> list[Fun]:
        return [Fun.from_coefficients(self._space, part) for part in np.split(vector, self._fields)]


def _row_weights(blocks: Sequence[Rows], table: Table, space: Space, fields: int, degree: int) -> list[Array]:
    """Weights under which each equation's low-degree entries are about one, on each cell or facet."""
    norms, sizes = [], []
    for block, row in zip(blocks, table, strict=True):
        squares = block.space.mean_squares(degree).reshape(-1, block.space.cell_count)
        norms.append(norm := np.sqrt(squares / squares[0]))
        low = space.dimension(min(degree, block.order + 1))
        largest = {j: abs(matrix[:, :low]).max(axis=1).toarray().reshape(norm.shape) for j, matrix in row.items()}
        sizes.append({j: (values * norm).max(axis=0) for j, values in largest.items() if values.any()})
    units, weights = _units(sizes, fields), []
    for norm, row in zip(norms, sizes, strict=True):
        size = np.max([units[j] * values for j, values in row.items()] or [np.ones(1)], axis=0)
        weights.append((norm / np.where(size > 0, size, size.max())).ravel())
    return weights


def _units(sizes: Sequence[dict[int, Array]], fields: int) -> Array:
    """The units of the unknowns that best balance the logarithms of the sizes of all the blocks."""
    places = [(i, j) for i, row in enumerate(sizes) for j in row]
    design = np.zeros((len(places), len(sizes) + fields))
    for entry, (i, j) in zip(design, places, strict=True):
        entry[[i, len(sizes) + j]] = 1
    logarithms = np.array([-np.log(sizes[i][j][sizes[i][j] > 0]).mean() for i, j in places])
    return np.asarray(np.exp(np.linalg.lstsq(design, logarithms)[0][len(sizes) :]))
