"""Any linear system: its equations and conditions, stacked as rows and solved by least squares.

A polynomial cannot in general meet them all, so it solves a nearby problem instead. What must be added
to the conditions for that are the tau terms, and what must be added to the equations is the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arguments import Array, length, share
from ..functions.fun import Fun
from ..linalg.direct import scaled
from ..linalg.lattice import resized
from ..linalg.least_squares import LeastSquares
from ..operators.bound import BoundOperator, compose
from ..operators.conversion import convert, in_common_range
from ..operators.search import meeting_point
from ..spaces.space import Space
from .continuous import broken_dirichlet_space
from .method import Method, Outcome, System
from .problem import Problem

_FEW_CELLS = 16


@dataclass(frozen=True)
class _Rows:
    """The operator on each unknown that takes part, all with one orthogonal range."""

    operators: dict[int, BoundOperator]
    source: int | None  # the row of the problem that gives the data
    is_condition: bool

    @property
    def space(self) -> Space:
        return next(iter(self.operators.values())).range_space

    @property
    def order(self) -> int:
        return max(part.order for part in self.operators.values())


class TauMethod(Method):
    """For transport, systems, high orders and operators that are known only as matrices."""

    name = "tau"
    cost = 12.0
    safety = 6.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.space = broken_dirichlet_space(problem.domain)
        self.least_degree = max(1, *(row.order for row in problem.rows))
        self.blocks = [
            _Rows(
                dict(
                    zip(
                        row.operators,
                        _orthogonal([part.bind(self.space) for part in row.operators.values()]),
                        strict=True,
                    )
                ),
                i,
                i not in problem.interior,
            )
            for i, row in enumerate(problem.rows)
        ]

    def system(self, degree: int) -> "TauSystem":
        return TauSystem(self.blocks, self.space, len(self.problem.unknowns), degree)


class TauSystem(System):
    """The stacked rows, in orthonormal bases, and scaled so that no choice of units favours an equation."""

    def __init__(self, blocks: Sequence[_Rows], space: Space, fields: int, degree: int) -> None:
        self._blocks, self._space, self._fields, self._degree = blocks, space, fields, degree
        self.size = fields * space.dimension(degree)
        table = [{j: part.matrix(degree, degree).tocsc() for j, part in block.operators.items()} for block in blocks]
        self._weights = _row_weights(blocks, table, space, fields, degree)
        empty = [sparse.csc_array((len(weights), space.dimension(degree))) for weights in self._weights]
        stacked = sparse.block_array(
            [[row.get(j, zero) for j in range(fields)] for row, zero in zip(table, empty, strict=True)], format="csc"
        )
        self.matrix = scaled(stacked, np.concatenate(self._weights), np.ones(self.size))
        self._is_condition = np.repeat([block.is_condition for block in blocks], list(map(len, self._weights)))
        # A derivative on a side, or a functional, involves every degree of a cell.
        few_cells = space.dimension(0) <= _FEW_CELLS
        wide = [block.space.is_numbers or (block.is_condition and block.order > 0 and few_cells) for block in blocks]
        by_degree = np.argsort(np.tile(space.lattice(degree).degrees, fields), kind="stable")
        self._solver = LeastSquares(self.matrix, np.repeat(wide, list(map(len, self._weights))), by_degree)

    def solve(self, data: Sequence[Fun]) -> Outcome:
        right = np.concatenate(
            [weights * self._expanded(block, data) for block, weights in zip(self._blocks, self._weights, strict=True)]
        )
        solved = self._solver.solve(right)
        misfit = (self.matrix @ solved.solution - right) / (length(right) or 1)
        residual, tau = (float(np.linalg.norm(misfit[self._is_condition == kind])) for kind in (False, True))
        # The weighted norms of the rows let a net forcing hide in the corners; its plain mean cannot.
        parts = np.split(misfit, np.cumsum(list(map(len, self._weights)))[:-1])
        means = [
            block.space.integrals(self._degree)
            @ (part / weights)
            * weights.min(initial=np.inf, where=block.space.lattice(self._degree).degrees == 0)
            / block.space.domain.measure
            for block, weights, part in zip(self._blocks, self._weights, parts, strict=True)
        ]
        cancellation = share(length(abs(self.matrix) @ np.abs(solved.solution)), length(right))
        fields, rounding = (
            [Fun.from_coefficients(self._space, part) for part in np.split(vector, self._fields)]
            for vector in (solved.solution, solved.correction)
        )
        return Outcome(fields, rounding, cancellation, residual, tau, solved.residual, float(np.linalg.norm(means)))

    def _expanded(self, block: _Rows, data: Sequence[Fun]) -> Array:
        size = block.space.dimension(self._degree)
        if block.source is None:
            return np.zeros(size)
        value = data[block.source]
        return resized(
            value.coefficients
            if block.space.is_numbers
            else convert(value.space, block.space).apply(value.coefficients),
            size,
        )


def _orthogonal(operators: Sequence[BoundOperator]) -> list[BoundOperator]:
    """The operators with one range, in which the norm of a residual is that of its scaled coefficients."""
    parts = in_common_range(operators)
    space = parts[0].range_space
    target = space if space.is_numbers else meeting_point([space, space.domain.space]) or space
    return [compose(convert(space, target), part) for part in parts]


def _row_weights(
    blocks: Sequence[_Rows], table: Sequence[dict[int, sparse.csc_array]], space: Space, fields: int, degree: int
) -> list[Array]:
    """Weights under which each equation's low-degree entries are about one, on each cell or facet."""
    norms, sizes = [], []
    for block, row in zip(blocks, table, strict=True):
        order, lattice = block.order, block.space.lattice(degree)
        squares = block.space.mean_squares(degree).reshape(-1, lattice.components)
        norm = np.sqrt(squares / squares[0]).ravel()
        low = space.dimension(min(degree, order + 1))
        largest = {j: abs(matrix[:, :low]).max(axis=1).toarray().ravel() * norm for j, matrix in row.items()}
        sizes.append({j: values.reshape(squares.shape).max(axis=0) for j, values in largest.items() if values.any()})
        norms.append(norm)
    # The units of the unknowns are those that best balance the logarithms of all the blocks.
    places = [(i, j) for i, row in enumerate(sizes) for j in row]
    design = np.zeros((len(places), len(blocks) + fields))
    for entry, (i, j) in zip(design, places, strict=True):
        entry[[i, len(blocks) + j]] = 1
    units = np.exp(np.linalg.lstsq(design, [-np.log(sizes[i][j].max()) for i, j in places])[0][len(blocks) :])
    weights = []
    for norm, row in zip(norms, sizes, strict=True):
        size = np.max([units[j] * values for j, values in row.items()] or [np.ones(1)], axis=0)
        weights.append(norm / np.resize(np.where(size > 1e-12 * size.max(), size, size.max()), len(norm)))
    return weights
