"""Restriction to facets. The values arrive in the default space of the boundary."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from multipledispatch import Dispatcher
from scipy import sparse

from ...arrays import EPSILON, Array
from ...domains.cells import Boundary
from ...domains.simplex import CollapsedGrid, reference_simplex
from ...limits import check_memory
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice
from ...polynomials.gauss import Rule
from ..rules import Step
from ..simplex.dirichlet import DirichletSpace, dirichlet_space, release
from ..simplex.jacobi import SimplexSpace
from ..space import Space
from .space import PiecewiseSpace

side_step = Dispatcher(
    "side_step", doc="(Space on a simplex, side) -> the step to the default space of the reference facet, or None."
)

_END_RULES = [Rule(np.array([end]), np.ones(1)) for end in (0.0, 1.0)]


def restriction_step(space: Space, boundary: Boundary) -> Step | None:
    """The step to a boundary, if the space on each cell has one to every side that takes part."""
    local = space.reference if isinstance(space, PiecewiseSpace) else space
    steps = {side: side_step(local, side) for side in np.unique(boundary.sides).tolist()}
    if None in steps.values():
        return None
    target, shape = boundary.space, (len(boundary.cells), len(boundary.parent.triangulation.cells))
    members = {side: np.flatnonzero(boundary.sides == side) for side in steps}

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        blocks = {side: step.matrix(degree) for side, step in steps.items()}
        rows = target.lattice(max(block.rows.degree for block in blocks.values()))
        total = sum(
            sparse.kron(
                blocks[side].with_range_degree(rows.degree).tocsc(),
                sparse.coo_array((np.ones(len(facets)), (facets, boundary.cells[facets])), shape=shape),
                format="csc",
            )
            for side, facets in members.items()
        )
        return BandedBlockBandedMatrix.from_sparse(total, rows, space.lattice(degree))

    def apply(coefficients: Array) -> Array:
        by_cell = coefficients.reshape(-1, shape[1])
        degree = local.degree_of(len(by_cell))
        images = {
            side: (step.apply or step.matrix(degree).matvec)(by_cell[:, boundary.cells[members[side]]])
            for side, step in steps.items()
        }
        values = np.zeros((max(map(len, images.values())), shape[0]), dtype=coefficients.dtype)
        for side, image in images.items():
            values[: len(image), members[side]] = image
        return values.ravel()

    return Step("restrict", space, target, matrix, apply=apply)


@side_step.register(Space, int)
def _no_trace(space: Space, side: int) -> None:
    return None


@side_step.register(DirichletSpace, int)
def _select_modes(space: DirichletSpace, side: int) -> Step | None:
    """Once the other facets are released, the functions that survive on this one are its own default basis."""
    if not space.flags[side]:
        return None
    dim = space.domain.dim
    target, level = reference_simplex(dim - 1).space, min(side, dim - 1)

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        columns = space.lattice(degree)
        rows, chains = Lattice(dim - 1, 0).with_degree(degree), np.pad(columns.chains, ((0, 1), (0, 0)))
        kept = np.flatnonzero(chains[level] == chains[level + 1])
        selection = sparse.coo_array((np.ones(rows.size), (np.arange(rows.size), kept)), (rows.size, columns.size))
        result = BandedBlockBandedMatrix.from_sparse(selection, rows, columns)
        flags = [facet == side for facet in range(dim + 1)]
        for facet in np.flatnonzero(np.not_equal(flags, space.flags)).tolist():
            flags[facet] = True
            result = result.after(release(dirichlet_space(space.domain, flags), facet).matrix(degree))
        return result

    return Step("restrict", space, target, lru_cache(maxsize=1)(matrix))


@side_step.register(SimplexSpace, int)
def _sample_side(space: SimplexSpace, side: int) -> Step | None:
    """Every Jacobi polynomial is non-zero on a facet, so these rows are full."""
    vanishes = space.weighted[side] and space.parameters[side] > 0
    if not vanishes and space.extra_degree is None:
        return None
    dim = space.domain.dim
    target = reference_simplex(dim - 1).space

    def traces(degree: int, values_on: Callable[[CollapsedGrid], Array]) -> Array:
        total = degree + (space.extra_degree or 0)
        grid, level = target.quadrature(total), min(side, dim - 1)
        rules = (*grid.rules[:level], _END_RULES[side == dim], *grid.rules[level:])
        return target.project(values_on(CollapsedGrid(space.domain, rules)).squeeze(level), grid, total)

    def apply(coefficients: Array) -> Array:
        return traces(space.degree_of(len(coefficients)), lambda grid: space.sample(coefficients, grid))

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        columns = space.lattice(degree)
        if vanishes:
            return BandedBlockBandedMatrix.from_sparse(np.zeros((1, columns.size)), Lattice(dim - 1, 0), columns)
        check_memory(f"the restriction of {space!r}", 32 * columns.size * (degree + 1) ** (dim - 1))
        entries = traces(degree, lambda grid: space.basis_on(grid, degree))
        rows = target.lattice(target.degree_of(len(entries)))
        sizes = np.abs(entries) * np.sqrt(target.mean_squares(rows.degree))[:, None]
        entries[sizes <= 4 * (degree + 1) * EPSILON * sizes.max(axis=0)] = 0  # rounding, where the integral is zero
        return BandedBlockBandedMatrix.from_sparse(entries, rows, columns)

    return Step("restrict", space, target, matrix, apply=None if vanishes else apply)
