"""Galerkin's method on one cell, in a basis that vanishes on the boundary.

For an equation L u = f of order 2r it finds u = w^r p, where w vanishes on every facet and p is a polynomial, with

    (L u, w^r q) = (f, w^r q)  for every polynomial q of the same degree.

The basis is the weighted family with every parameter r. It is dual to the unweighted one, so the matrix is just the
finite section of the operator between the two. A sphere needs no weight. This follows Olver, Townsend and Vasil
(section 4) on the triangle, Jia, Li and Zhang (section 4.1) on the tetrahedron, and Snowball on curved domains.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np

from ...arrays import Array, length, share
from ...domains.triangulation import Polytope
from ...equations.data import Load, RightSide
from ...equations.forms.gathering import bind_gathered
from ...equations.problem import LinearProblem, Row
from ...equations.split import SplitProblem
from ...errors import IllPosedError
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...linalg.iteration import CheckedSolver
from ...linalg.lattice import resized_sum
from ...operators.bound import BoundOperator, compose
from ...operators.conversion import convert
from ...spaces.family import FamilySpace
from ...spaces.space import Space
from ..discretisation import Parts
from ..linear import LinearSolution, LinearSystem
from ..method import Method, Unsuitable
from ..separable import ITERATED_BYTES
from ..strong import is_banded
from .finite_section import FiniteSection, OperatorTable, Table, images_of
from .parts import ONE_FUNCTION, WeightedParts, extensions


class WeightedMethod(Method):
    """The sparsest method. On a curved domain, it subtracts boundary values that are given on the whole domain."""

    name = "weighted"
    scope = "one simplex or a curved domain, and unknowns that are polynomials"

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        domain, family = problem.domain, cast(FamilySpace, problem.domain.space)
        # On a simplex, the continuous basis serves better for all but the plainest problems.
        self._is_plain = isinstance(domain, Polytope)
        if self._is_plain and (len(problem.differential) > 1 or problem.constraints):
            raise Unsuitable("one equation on one simplex, with no point or integral conditions")
        if problem.numbers:
            raise Unsuitable("equations with no unknown number, and no functional among other terms")
        self._half = _checked_half_order(problem) if domain.facet_count else 0
        self.rows = _paired_rows(problem)
        parameters, plain = [self._half] * domain.facet_count, problem.plain_spaces
        is_weighted = [space == family and j not in problem.local for j, space in enumerate(plain)]
        tests, trials = (
            [
                family.relative(parameters, flags) if flag else space
                for space, flag in zip(plain, is_weighted, strict=True)
            ]
            for flags in ([], [True] * len(parameters))
        )
        equations, constraints = ([problem.rows[index] for index in part] for part in (self.rows, problem.constraints))
        form = (equations[0].forms or {}).get(0) if len(equations) == 1 and not constraints else None
        self.operators = OperatorTable(
            trials, tests, _bound(equations, trials, tests, banded=True), _bound(constraints, trials), form
        )
        self._extra_degree = max(space.extra_degree or 0 for space in trials)
        self.least_degree = max(self._extra_degree, *(space.degree_of(1) for space in trials))
        self._latest: FiniteSection | None = None

    @staticmethod
    def is_in_scope(problem: LinearProblem) -> bool:
        return isinstance(problem.domain.space, FamilySpace) and problem.is_polynomial

    def check_data(self, sides: Sequence[RightSide]) -> None:
        values = {index: sides[index].load(0).value for index in self.problem.conditions}
        if any(value.coefficients.any() for value in values.values()) and (self._is_plain or self._half != 1):
            raise Unsuitable("zero data on the boundary" if self._is_plain else ONE_FUNCTION)

    def degree_with_modes(self, count: int) -> int:
        return self.least_degree + self._degree_of(count)

    def bytes_per_coefficient(self, degree: int) -> float:
        if not self._is_plain:  # symmetry splits the matrix
            return 550.0
        is_iterated = self.operators.is_iterated(max(degree - self._extra_degree, 0))
        return ITERATED_BYTES if is_iterated else super().bytes_per_coefficient(degree)

    def system(self, degree: int) -> "WeightedSystem":
        self._latest = FiniteSection(self.operators, degree - self._extra_degree, self._latest)
        return WeightedSystem(self, self._latest, degree)

    def parts(self, split: SplitProblem) -> Callable[[int], Parts]:
        problem, operators = self.problem, self.operators
        conditions = [split.rows[index] for index in problem.conditions]
        if any(row.mass or row.nonlinear for row in conditions):
            raise Unsuitable("linear conditions without Dt")
        for i, index in enumerate(self.rows):
            ranges = [mass.bind(operators.trials[j]).range_space for j, mass in split.rows[index].mass.items()]
            if not all(is_banded(space, operators.tests[i]) for space in ranges):
                raise Unsuitable("a mass of no higher order than the expression")
        self.check_data([RightSide(row, row.data) for row in problem.rows])
        is_lifted = any(
            row.timed or not split.sides[i].load(0).is_zero
            for i, row in zip(problem.conditions, conditions, strict=True)
        )
        return partial(
            WeightedParts, split, trials=operators.trials, tests=operators.tests, rows=self.rows, is_lifted=is_lifted
        )

    @cached_property
    def on_lifts(self) -> tuple[Table, Table]:
        """The equations and the functionals, for functions in the default space."""
        problem, spaces = self.problem, self.problem.plain_spaces
        equations, constraints = ([problem.rows[index] for index in part] for part in (self.rows, problem.constraints))
        return _bound(equations, spaces, self.operators.tests), _bound(constraints, spaces)


class WeightedSystem(LinearSystem):
    """A section, with its solver."""

    def __init__(self, method: WeightedMethod, section: FiniteSection, degree: int) -> None:
        self._method, self._section, self._degree, self.size = method, section, degree, section.size
        plain, operators = method.problem.plain_spaces, section.operators
        self._testing = list(map(convert, plain, operators.tests))
        self._solver = CheckedSolver(section.apply, self.size, section.ladder())

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        method, section, trials = self._method, self._section, self._section.operators.trials
        forcing = [
            test.apply(data[row].value.coefficients) for test, row in zip(self._testing, method.rows, strict=True)
        ]
        targets = np.array([data[row].value.coefficients[0] for row in method.problem.constraints])
        loads = [np.concatenate([section.tested(forcing), targets / section.functional_norms])]
        if lifts := self._lifts(data):
            (equations, functionals), given = method.on_lifts, [lift.coefficients for lift in lifts]
            values = np.ravel(images_of(functionals, given, len(targets))) / section.functional_norms
            loads.append(-np.concatenate([section.tested(images_of(equations, given)), values]))
        load, forces = np.sum(loads, axis=0), sum(map(length, loads))
        solved = self._solver.solve(
            lambda vector: load - section.apply(vector) if vector.any() else load, forcing=loads[0]
        )
        fields, rounding = (_funs(trials, section.coefficients(part)) for part in (solved.solution, solved.rounding))
        cancellation = share(length(solved.solution), forces)
        if lifts:
            pairs = zip(self._lowering, fields, lifts, strict=True)
            sums = [resized_sum([lower.apply(field.coefficients), lift.coefficients]) for lower, field, lift in pairs]
            fields = _funs(method.problem.plain_spaces, sums)
            # The rounding in a series is larger on the boundary than inside, by about its degree.
            cancellation += share(sum(size_of(lift) * (lift.degree + 1) for lift in lifts), sum(map(size_of, fields)))
        # The multipliers force the equations, so they are measured against all the other forces.
        imbalance = share(length(solved.solution[self.size - len(targets) :]), forces + length(solved.solution))
        return LinearSolution(fields, rounding, cancellation, solved.residual, tau=imbalance, imbalance=imbalance)

    @cached_property
    def _lowering(self) -> list[BoundOperator]:
        return list(map(convert, self._section.operators.trials, self._method.problem.plain_spaces))

    def _lifts(self, data: Sequence[Load]) -> list[Fun]:
        """For each field, the function on the domain that has its boundary values; none if those are all zero."""
        problem = self._method.problem
        if not any(data[index].value.coefficients.any() for index in problem.conditions):
            return []
        found = extensions(problem, {index: data[index] for index in problem.conditions}, self._degree)
        return [Fun.from_coefficients(problem.domain, found[place]) for place in sorted(found)]


def _checked_half_order(problem: LinearProblem) -> int:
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


def _paired_rows(problem: LinearProblem) -> list[int]:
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


def _bound(rows: Sequence[Row], spaces: Sequence[Space], tests: Sequence[Space] = (), banded: bool = False) -> Table:
    table = {
        (i, j): bind_gathered(operator, spaces[j])
        for i, row in enumerate(rows)
        for j, operator in row.operators.items()
    }
    if not tests:
        return table
    ranges = [(part.range_space, tests[i]) for (i, _), part in table.items() if not tests[i].components]
    if banded and not all(is_banded(*pair) for pair in ranges):
        raise Unsuitable("operators that have rules for weighted spaces, or that are no more than a lower term")
    return {(i, j): compose(convert(part.range_space, tests[i]), part) for (i, j), part in table.items()}


def _funs(spaces: Sequence[Space], coefficients: Sequence[Array]) -> list[Fun]:
    return list(map(Fun.from_coefficients, spaces, coefficients))
