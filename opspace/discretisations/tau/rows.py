"""The rows of the tau method: equations, conditions, and the joins between cells."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...domains.cells import interfaces
from ...equations.fluxes import outward_flux
from ...equations.problem import Problem
from ...linalg.banded import BandedBlockBandedMatrix
from ...operators.bound import BoundOperator, Elementary, compose
from ...operators.boundary import RestrictionTo
from ...operators.conversion import bound_sum, convert, in_common_range
from ...operators.operator import Operator
from ...operators.search import meeting_point
from ...spaces.rules import Step
from ...spaces.space import Space


@dataclass(frozen=True)
class Rows:
    """The operator on each unknown that takes part, all with one orthogonal range."""

    operators: dict[int, BoundOperator]
    source: int | None  # the row of the problem that gives the data, if any does
    is_condition: bool
    is_join: bool = False

    @property
    def space(self) -> Space:
        return next(iter(self.operators.values())).range_space

    @property
    def order(self) -> int:
        return max(part.order for part in self.operators.values())


def stated_rows(problem: Problem, space: Space) -> Iterator[Rows]:
    """Each row of the problem, in a range where the norm of a residual is that of its scaled coefficients."""
    for index, row in enumerate(problem.rows):
        parts = in_common_range([operator.bind(space) for operator in row.operators.values()])
        shared = parts[0].range_space
        target = shared if shared.is_numbers else meeting_point([shared, shared.domain.space]) or shared
        operators = {j: compose(convert(shared, target), part) for j, part in zip(row.operators, parts, strict=True)}
        yield Rows(operators, index, is_condition=index not in problem.interior)


def joining_rows(problem: Problem, space: Space) -> Iterator[Rows]:
    """Where cells meet, each unknown is continuous, and so is the flux of each equation."""
    if (sides := interfaces(problem.polytope)) is None:
        return
    first, second = sides
    # Both cells list the points of their side in the same order, so they expand it in the same basis.
    across = Elementary(
        Step("cross", second.space, first.space, lambda n: BandedBlockBandedMatrix.identity(first.space.lattice(n)))
    )

    def joined(near: Operator, sign: float, far: Operator) -> BoundOperator:
        return bound_sum([(1.0, near.bind(space)), (sign, compose(across, far.bind(space)))])

    jump = joined(RestrictionTo(first), -1.0, RestrictionTo(second))
    yield from (Rows({j: jump}, None, is_condition=True, is_join=True) for j in range(len(problem.unknowns)))
    for index in problem.interior:
        forms = problem.rows[index].forms or {}
        fluxes = {j: (outward_flux(form, first), outward_flux(form, second)) for j, form in forms.items()}
        operators = {j: joined(near, 1.0, far) for j, (near, far) in fluxes.items() if near and far}
        yield Rows(operators, index, is_condition=True, is_join=True)
