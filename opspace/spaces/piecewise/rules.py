"""A piecewise space has the edges of its reference space, taken on all cells at once."""

from collections.abc import Hashable, Iterator
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg.banded import BandedBlockBandedMatrix
from ..rules import Step, conversion_steps, derivative_step, multiplication_step, product_on_grid
from .space import PiecewiseSpace


@conversion_steps.register(PiecewiseSpace)
def _conversions(space: PiecewiseSpace) -> Iterator[Step]:
    return (_on_every_cell(step, space) for step in conversion_steps(space.reference))


@derivative_step.register(PiecewiseSpace, object)
def _differentiate(space: PiecewiseSpace, direction: Hashable) -> Step | None:
    step = derivative_step(space.reference, direction)
    return step and _on_every_cell(step, space)


@multiplication_step.register(PiecewiseSpace, object)
def _multiply(space: PiecewiseSpace, factor: Array) -> Step | None:
    legendre, factors = space.domain.space, space.by_cell(factor)
    if len(factors) == 1:
        return cell_scaling_step(space, factor)
    if multiplication_step(space.reference, factors[:1, 0]) is None:
        return None

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        rows = space.lattice(degree + legendre.degree_of(len(factor)))
        # Cell by cell or term by term, whichever loop is shorter.
        by_cell = space.cell_count <= len(factors)
        pairs = (
            zip(factors.T, np.eye(space.cell_count), strict=True)
            if by_cell
            else zip(np.eye(len(factors)), factors, strict=True)
        )
        total = sum(
            sparse.kron(
                multiplication_step(space.reference, local).matrix(degree).with_range_degree(rows.degree).tocsc(),
                sparse.diags_array(weights),
                format="csc",
            )
            for local, weights in pairs
        )
        return BandedBlockBandedMatrix.from_sparse(total, rows, space.lattice(degree))

    return Step("multiply", space, space, matrix, apply=partial(product_on_grid, space, legendre, factor))


def cell_scaling_step(space: PiecewiseSpace, factors: Array) -> Step:
    """Multiplication by one number on each cell."""

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        lattice = space.lattice(degree)
        return BandedBlockBandedMatrix.from_sparse(
            sparse.diags_array(np.resize(factors, lattice.size)), lattice, lattice
        )

    return Step("scale each cell", space, space, matrix, apply=lambda c: (space.by_cell(c) * factors).ravel())


def _on_every_cell(step: Step, space: PiecewiseSpace) -> Step:
    target, local = PiecewiseSpace(step.target, space.domain), lru_cache(maxsize=1)(step.matrix)

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        block = local(degree)
        entries = sparse.kron(block.tocsc(), sparse.eye_array(space.cell_count), format="csc")
        return BandedBlockBandedMatrix.from_sparse(entries, target.lattice(block.rows.degree), space.lattice(degree))

    def apply(coefficients: Array) -> Array:
        product = step.apply or local(space.degree_of(len(coefficients))).matvec
        return product(space.by_cell(coefficients)).ravel()

    return Step(step.name, space, target, matrix, step.order, apply)
