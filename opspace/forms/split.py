"""Equations split into the parts that are discretised separately:  M du/dt + L u + N(u, t) = f + g(t).

An eigenproblem has only M and L, and a steady problem no M.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Array
from ..domains.domain import Region
from ..equations.expression import Equation, Expression, Known, Unknown, unknowns_in
from ..equations.signals import trial_times
from ..equations.time import Timed, at_time, by_power_of_dt
from ..errors import OpspaceError
from ..functions.alignment import on_domain
from ..functions.fun import Fun
from ..operators.arithmetic import Formula
from ..operators.operator import Identity, Operator, sum_of
from ..spaces.space import Space
from .data import RightSide
from .nonlinear.graph import Given, Probe, all_nodes, is_analytic
from .nonlinear.linearisation import SKETCH_DEGREE, LinearTerm, stand_ins
from .nonlinear.terms import NonlinearTerm, TermReader
from .problem import LinearProblem, Row, is_plain_zero

Operators = dict[int, Operator]
"""The operator on each unknown that takes part, by its place."""


@dataclass(frozen=True)
class SplitRow:
    """The parts of one equation. `stand_ins` has the linear likeness of each of its `nonlinear` terms."""

    mass: Operators
    linear: Operators
    nonlinear: Sequence[NonlinearTerm] = ()
    stand_ins: Sequence[Sequence[LinearTerm]] = ()
    static: Known = ()
    timed: Known = ()


@dataclass(frozen=True, eq=False)
class SplitProblem:
    """A row for each of `problem`, which is linear: it is of the kind that a Newton step or a time step solves."""

    problem: LinearProblem
    rows: Sequence[SplitRow]
    duration: float = 0.0

    @staticmethod
    def of(
        equations: Sequence[Equation],
        cells: Region,
        state: Sequence[Any],
        duration: float | None = None,
        local: Mapping[int, int] | None = None,
    ) -> "SplitProblem":
        """Steady equations; or with a `duration`, ones of first order in time. `local` is as in `LinearProblem`."""
        unknowns = unknowns_in(equations)
        # Coefficients that vary often vanish at 0, and at other round times.
        time, rate = None if duration is None else duration / np.e, _rate(duration)
        places, reader = {u.serial: j for j, u in enumerate(unknowns)}, TermReader(unknowns, cells, time)
        fields: list[Fun] = []
        if any(equation.expression.nonlinear for equation in equations):
            pairs = zip(state, unknowns, strict=True)
            fields = [as_field(value, u.space.plain_on(cells), SKETCH_DEGREE) for value, u in pairs]
        rows = []
        for equation in equations:
            parts = {
                places[u.serial]: {0: each} if time is None else by_power_of_dt(each)
                for u, each in equation.expression.terms
            }
            linear, mass = ({j: powers[n] for j, powers in parts.items() if n in powers} for n in range(2))
            terms, data = reader.terms(equation.expression), equation.data
            likeness = [stand_ins(term, fields, time) for term in terms]
            timed = tuple(
                term for term in (at_time(data, None) if time is None else data) if isinstance(term[1], Timed)
            )
            static = tuple(term for term in data if not isinstance(term[1], Timed) and not is_plain_zero((term,)))
            rows.append(SplitRow(mass, linear, terms, likeness, static, timed))
        linear_ones = [
            replace(each, expression=_likeness(row, unknowns, rate)) for each, row in zip(equations, rows, strict=True)
        ]
        return _completed(LinearProblem(linear_ones, cells, local), rows, duration or 0.0)

    @staticmethod
    def of_eigenproblem(problem: LinearProblem, masses: Sequence[Operators]) -> "SplitProblem":
        """The first rows have these masses."""
        padded = [*masses, *[{}] * (len(problem.rows) - len(masses))]
        return SplitProblem(problem, [SplitRow(m, row.operators) for m, row in zip(padded, problem.rows, strict=True)])

    def with_masses(self, masses: Mapping[int, Operators]) -> "SplitProblem":
        """The same, with other masses in some rows."""
        return replace(self, rows=[replace(row, mass=masses.get(i, row.mass)) for i, row in enumerate(self.rows)])

    def with_sides(self, sides: Sequence[RightSide]) -> "SplitProblem":
        """The same steady equations, with other data."""
        vars(other := replace(self))["sides"] = list(sides)
        return other

    @property
    def rate(self) -> float:
        """What stands for Dt in `problem`."""
        return _rate(self.duration)

    @property
    def is_linear(self) -> bool:
        """Whether no term is nonlinear, or has a coefficient that varies in time."""
        return not any(row.nonlinear for row in self.rows)

    @property
    def is_steady_linear(self) -> bool:
        """Whether one solve with one matrix answers it."""
        return not any(row.nonlinear or row.mass for row in self.rows)

    @property
    def is_semilinear(self) -> bool:
        """Whether the highest derivatives of each equation stand in its linear terms alone."""
        spaces = self.problem.plain_spaces
        return all(
            operator.bind(spaces[place]).order < self.problem.rows[index].order
            for index in self.problem.differential
            for place, operator in chain(*self.rows[index].stand_ins)
        )

    @cached_property
    def is_analytic(self) -> bool:
        """Whether the terms have a complex derivative."""
        return is_analytic(*(term.value for row in self.rows for term in row.nonlinear))

    @cached_property
    def sides(self) -> list[RightSide]:
        """The data of each row that is constant in time."""
        return [RightSide(row, split.static) for row, split in zip(self.problem.rows, self.rows, strict=True)]

    @cached_property
    def trial_sides(self) -> list[list[RightSide]]:
        """The data of each row that varies, at a few times."""
        return [list(self._trials(row, split.timed)) for row, split in zip(self.problem.rows, self.rows, strict=True)]

    @cached_property
    def coefficients(self) -> list[RightSide]:
        """The data within nonlinear terms; at a few times, if it varies."""
        sides, cells = list[RightSide](), self.problem.domain
        for term in (term for row in self.rows for term in row.nonlinear):
            for leaf in (node for node in all_nodes(term.value) if isinstance(node, Given)):
                is_inside = not isinstance(leaf.value, Fun) or leaf.value.domain.dim == cells.dim
                region = term.domain if is_inside else leaf.value.domain
                row, known = Row({}, (), cells, region.space, 0, [], True), ((leaf.operator, leaf.value),)
                is_timed = isinstance(leaf.value, Timed)
                sides += self._trials(row, known) if is_timed else [RightSide(row, known, is_trial=True)]
        return sides

    @cached_property
    def formulas(self) -> list[Formula]:
        """The callables that nonlinear terms read on the cells."""
        terms = [term for row in self.rows for term in row.nonlinear if term.domain == self.problem.domain]
        leaves = [node for term in terms for node in all_nodes(term.value) if isinstance(node, Given)]
        return [leaf.value for leaf in leaves if isinstance(leaf.value, Formula)]

    @cached_property
    def coefficient_spectra(self) -> list[Array]:
        """Those of the coefficients that stand in linear operators."""
        spaces, bound = self.problem.plain_spaces, []
        for row in self.rows:
            operators = [(operator, spaces[j]) for j, operator in (*row.mass.items(), *row.linear.items())]
            for term in row.nonlinear:
                probes = [node for node in all_nodes(term.value) if isinstance(node, Probe)]
                operators += [
                    (term.operator, term.domain.space),
                    *((each.operator, spaces[each.place]) for each in probes),
                ]
            bound += [operator.bind(space) for operator, space in operators]
        return [factor.spectrum for operator in bound for factor in operator.variable_factors]

    def _trials(self, row: Row, timed: Known) -> Iterator[RightSide]:
        for time in trial_times([value for _, value in timed], row.region, self.duration) if timed else ():
            with suppress(OpspaceError):  # the step that meets it reports it, once the earlier ones are done
                side = RightSide(row, at_time(timed, time), is_trial=True)
                side.load(0)
                yield side


def as_field(value: Any, space: Space, degree: int) -> Fun:
    """Data as a series of one degree."""
    cells = space.domain
    if isinstance(value, float) and not value:
        return Fun.from_coefficients(space, np.zeros(space.dimension(degree)))
    is_inside = isinstance(value, Fun) and cells.lies_in(value.domain)
    return Fun(on_domain(value, cells) if is_inside else value, space, degree)


def by_unknown(terms: Iterable[tuple[int, Operator]]) -> Operators:
    """The sum of the terms on each unknown."""
    listed = list(terms)
    return {j: sum_of((1.0, each) for place, each in listed if place == j) for j in dict.fromkeys(j for j, _ in listed)}


def _rate(duration: float | None) -> float:
    return np.e / (duration or 1)


def _likeness(row: SplitRow, unknowns: Sequence[Unknown], rate: float) -> Expression:
    """Its data is one where the true data may come to be other than zero."""
    terms = [*((j, rate * operator) for j, operator in row.mass.items()), *row.linear.items(), *chain(*row.stand_ins)]
    known = ((Identity, 1.0),) if row.mass or row.nonlinear or row.timed else tuple((-a, b) for a, b in row.static)
    return Expression([(unknowns[j], operator) for j, operator in terms], known)


def _completed(problem: LinearProblem, rows: Sequence[SplitRow], duration: float) -> SplitProblem:
    """With the rows that weighted spaces and numbers imply."""
    return SplitProblem(problem, [*rows, *(SplitRow({}, row.operators) for row in problem.rows[len(rows) :])], duration)
