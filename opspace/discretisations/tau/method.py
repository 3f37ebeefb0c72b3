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
from ...equations.problem import LinearProblem
from ...equations.split import SplitProblem
from ...functions.fun import Fun
from ...linalg.lattice import resized
from ...linalg.least_squares import LeastSquares
from ...linalg.scaling import scaled
from ...operators.conversion import convert
from ...spaces.piecewise.continuous import broken_dirichlet_space
from ..discretisation import Parts
from ..linear import LinearSolution, LinearSystem
from ..method import Method, Unsuitable
from .parts import TauParts
from .rows import Rows, Stack, joining_rows, stated_rows


class TauMethod(Method):
    """For transport, systems, high orders and operators that are known only as matrices."""

    name = "tau"
    cost = 12.0
    safety = 6.0
    is_square = False

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        self.check_straight()
        if (problem.periodic and problem.domain.dim > 1) or problem.yielding or problem.free_edges:
            raise Unsuitable("conditions that are neither periodic, nor on a part of a vector, nor Free on a plate")
        self.space = broken_dirichlet_space(problem.polytope)
        if self.space.cell_count > 1 and problem.domain.dim > 1 and not problem.is_second_order_elliptic:
            raise Unsuitable("one cell, unless the equations are elliptic and of second order")
        if self.space.cell_count > 1 and any(problem.rows[index].forms is None for index in problem.differential):
            raise Unsuitable("one cell, unless the operators are differential ones")
        self.least_degree = max(1, *(row.order for row in problem.rows))
        self.blocks = [*stated_rows(problem, self.space), *joining_rows(problem, self.space)]

    def bytes_per_coefficient(self, degree: int) -> float:
        """A front is as wide as a few blocks of one degree."""
        return max(super().bytes_per_coefficient(degree), 30.0 * degree ** (self.space.domain.dim - 1))

    def system(self, degree: int) -> "TauSystem":
        return TauSystem(self._stack(degree))

    def parts(self, split: SplitProblem) -> Callable[[int], Parts]:
        return lambda degree: TauParts(split, self._stack(degree))

    def _stack(self, degree: int) -> Stack:
        return Stack(self.blocks, self.space, len(self.problem.unknowns), degree)


class TauSystem(LinearSystem):
    """The stacked rows, in orthonormal bases, and scaled so that no choice of units favours an equation."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self._degree, count = stack, stack.degree, stack.space.dimension(stack.degree)
        self.size = stack.fields * count
        table = [
            [
                block.operators[j].matrix(self._degree, self._degree).tocsc()
                if j in block.operators
                else sparse.csc_array((height, count))
                for j in range(stack.fields)
            ]
            for block, height in zip(stack.blocks, stack.heights, strict=True)
        ]
        matrix = sparse.block_array(table, format="csc")
        self._weights = stack.weights(matrix)
        self.matrix = scaled(matrix, self._weights, np.ones(self.size))

    @cached_property
    def _solver(self) -> LeastSquares:
        return LeastSquares(self.matrix, self._stack.orderings())

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        stack = self._stack
        right = np.concatenate([self._expanded(block, data) for block in stack.blocks]) * self._weights
        solved = self._solver.solve(right)
        misfit = (self.matrix @ solved.solution - right) / (length(right) or 1)
        means = map(self._mean, stack.blocks, stack.split(self._weights), stack.split(misfit))
        return LinearSolution(
            fields=self.funs(solved.solution),
            rounding=self.funs(solved.rounding),
            cancellation=0.0,
            residual=length(misfit[~stack.is_condition]),
            tau=length(misfit[stack.is_condition]),
            misfit=solved.residual,
            imbalance=length(np.array(list(means))),
        )

    def _expanded(self, block: Rows, data: Sequence[Load]) -> Array:
        size = block.space.dimension(self._degree)
        value = (
            None if block.source is None else data[block.source].layer if block.is_join else data[block.source].value
        )
        if value is None or block.singularity:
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
        return [Fun.from_coefficients(self._stack.space, part) for part in np.split(vector, self._stack.fields)]
