"""The tau method, for any linear system: equations L u = f and conditions B u = g, stacked as rows.

It finds the polynomial u that minimises |L u - f|^2 + |B u - g|^2, in weighted norms of the coefficients. A polynomial
cannot in general meet them all, so it solves a nearby problem instead. What must be added to the conditions for that
are the tau terms, and what must be added to the equations is the residual. This follows Olver, Townsend and Vasil,
sections 5.3 and 6.
"""

from ...forms.placed_form import PlacedForm
from ...spaces.piecewise.continuous import broken_dirichlet_space
from ..method import Method, Unsuitable
from .assembler import TauAssembler
from .rows import Stack, joining_rows, stated_rows


class TauMethod(Method):
    """For transport, systems, high orders and operators that are known only as matrices."""

    name = "tau"
    cost = 12.0
    safety = 6.0
    is_square = False

    def __init__(self, problem: PlacedForm) -> None:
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

    def assembler(self, degree: int) -> TauAssembler:
        return TauAssembler(self.problem, Stack(self.blocks, self.space, len(self.problem.unknowns), degree))
