"""Galerkin's method on one cell, in a basis that vanishes on the boundary.

For an equation L u = f of order 2r it finds u = w^r p, where w vanishes on every facet and p is a polynomial, with

    (L u, w^r q) = (f, w^r q)  for every polynomial q of the same degree.

The basis is the weighted family with every parameter r. It is dual to the unweighted one, so the matrix is just the
finite section of the operator between the two. A sphere needs no weight. This follows Olver, Townsend and Vasil
(section 4) on the triangle, Jia, Li and Zhang (section 4.1) on the tetrahedron, and Snowball on curved domains.
"""

from collections.abc import Sequence
from typing import cast

from ...domains.triangulation import Polytope
from ...errors import IllPosedError
from ...forms.data import RightSide
from ...forms.gathering import bind_gathered
from ...forms.placed_form import PlacedForm
from ...forms.row import Operators
from ...linalg.maps import Entries
from ...spaces.family import FamilySpace
from ...spaces.space import Space
from ..inverses.separable import ITERATED_BYTES
from ..method import Method, Unsuitable
from ..strong import is_banded
from .assembler import ONE_FUNCTION, WeightedAssembler
from .solver import is_separable


class WeightedMethod(Method):
    """The sparsest method. On a curved domain, it subtracts boundary values that are given on the whole domain."""

    name = "weighted"
    scope = "one simplex or a curved domain, and unknowns that are polynomials"

    def __init__(self, problem: PlacedForm) -> None:
        super().__init__(problem)
        domain, family = problem.domain, cast(FamilySpace, problem.domain.space)
        # On a simplex, the continuous basis serves better for all but the plainest problems.
        self._is_plain = isinstance(domain, Polytope)
        if self._is_plain and (len(problem.differential) > 1 or problem.constraints):
            raise Unsuitable("one equation on one simplex, with no point or integral conditions")
        if problem.numbers:
            raise Unsuitable("equations with no unknown number, and no functional among other terms")
        self._half = _checked_half_order(problem) if domain.facet_count else 0
        conditions = [problem.rows[index] for index in problem.conditions]
        if any(row.mass or row.nonlinear for row in conditions):
            raise Unsuitable("linear conditions without Dt")
        self._is_lifted = any(row.timed for row in conditions) or self._has_boundary_data(problem.sides)
        if self._is_lifted and (self._is_plain or self._half != 1):
            raise Unsuitable("zero data on the boundary" if self._is_plain else ONE_FUNCTION)
        self._rows, self._latest = _paired_rows(problem), list[Entries]()
        parameters, plain = [self._half] * domain.facet_count, problem.plain_spaces
        is_weighted = [space == family and j not in problem.local for j, space in enumerate(plain)]
        self._tests, self._trials = (
            [
                family.relative(parameters, flags) if flag else space
                for space, flag in zip(plain, is_weighted, strict=True)
            ]
            for flags in ([], [True] * len(parameters))
        )
        for index, test in zip(self._rows, self._tests, strict=True):
            if not self._is_banded(problem.rows[index].operators, test):
                raise Unsuitable("operators that have rules for weighted spaces, or that are no more than a lower term")
            if not self._is_banded(problem.rows[index].mass, test):
                raise Unsuitable("a mass of no higher order than the expression")
        self._extra_degree = max(space.extra_degree or 0 for space in self._trials)
        self.least_degree = max(self._extra_degree, *(space.degree_of(1) for space in self._trials))

    @staticmethod
    def is_in_scope(problem: PlacedForm) -> bool:
        return isinstance(problem.domain.space, FamilySpace) and problem.is_polynomial

    def check_data(self, sides: Sequence[RightSide]) -> None:
        if not self._is_lifted and self._has_boundary_data(sides):
            raise Unsuitable("zero data on the boundary")

    def degree_with_modes(self, count: int) -> int:
        return self.least_degree + self._degree_of(count)

    def bytes_per_coefficient(self, degree: int) -> float:
        if not self._is_plain:  # symmetry splits the matrix
            return 550.0
        is_iterated = is_separable(self.problem, self._trials[0].lattice(max(degree - self._extra_degree, 0)))
        return ITERATED_BYTES if is_iterated else super().bytes_per_coefficient(degree)

    def assembler(self, degree: int) -> WeightedAssembler:
        return WeightedAssembler(
            self.problem, degree, self._trials, self._tests, self._rows, self._is_lifted, self._latest
        )

    def _has_boundary_data(self, sides: Sequence[RightSide]) -> bool:
        return not all(sides[index].is_zero for index in self.problem.conditions)

    def _is_banded(self, operators: Operators, test: Space) -> bool:
        ranges = (bind_gathered(operator, self._trials[j]).range_space for j, operator in operators.items())
        return bool(test.components) or all(is_banded(space, test) for space in ranges)


def _checked_half_order(problem: PlacedForm) -> int:
    """The r of elliptic equations of order 2r, where the first r normal derivatives are given everywhere."""
    orders, fields, symbol = (
        {problem.rows[index].order for index in problem.differential},
        [j for j in range(len(problem.unknowns)) if j not in problem.local],
        problem.symbol,
    )
    half, odd = divmod(max(orders), 2)
    traces = [
        (problem.rows[i].boundary_trace, facet) for i in problem.conditions for facet in problem.rows[i].facets.tolist()
    ]
    needed = {((j, n), facet) for j in fields for n in range(half) for facet in range(problem.domain.facet_count)}
    elliptic = symbol is None or (problem.is_elliptic and symbol.order == 2 * half * len(fields))
    if odd or len(orders) > 1 or not elliptic or len(traces) != len(needed) or set(traces) != needed:
        raise Unsuitable(
            "an elliptic equation with Dirichlet conditions on the whole boundary, and no others "
            "(for fourth order, Dirichlet and Neumann together; for order 2r, the first r normal derivatives)"
        )
    return half


def _paired_rows(problem: PlacedForm) -> list[int]:
    """For each unknown in turn, an equation with values of its shape."""
    waiting = list(problem.differential)
    if len(problem.interior) > len(problem.unknowns):
        raise Unsuitable("as many equations as unknowns")
    rows = []
    for place, space in enumerate(problem.plain_spaces):
        alike = [index for index in waiting if problem.rows[index].range_space == space]
        rows += [problem.local[place]] if place in problem.local else alike[:1]
        waiting = [index for index in waiting if index not in rows]
    if waiting:
        raise IllPosedError("there must be a scalar equation for each scalar unknown, and a vector one for each field")
    return rows
