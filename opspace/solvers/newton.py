"""Nonlinear problems, by Newton's method with damping."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..arrays import length
from ..domains.domain import Region
from ..equations.data import RightSide
from ..equations.expression import Equation, Expression, Known, Unknown, negated
from ..equations.linearisation import State, Terms
from ..equations.problem import Problem, Row, cells_for, check_polynomial
from ..errors import ConvergenceError, InvalidTypeError, NonFiniteError, SingularProblemError
from ..functions.alignment import on_domain
from ..functions.fun import Data, Fun
from ..functions.norms import size_of
from ..operators.arithmetic import as_operand
from ..operators.operator import Operator
from ..progress import report
from ..spaces.space import Space
from .adaptivity.task import Candidate, Task
from .linear import LinearTask

_MAX_STEPS = 40
_LEAST_DAMPING = 2.0**-10
_CONVERGED = 1e-14
_NOISY = 1e-9  # below this, corrections that stop shrinking are rounding
_ILL_CONDITIONED = 1e-6  # a correction above this is never put down to rounding
_GUESS_DEGREE = 16


Initial: TypeAlias = Data | Sequence[Data] | Mapping[Unknown, Data]


def state_of(
    unknowns: Sequence[Unknown], fields: Sequence[Fun], cells: Region, degree: int, time: float | None = None
) -> State:
    """Its nonlinear terms are kept to a degree at which a product of two fields is tested without aliasing."""
    values = {unknown.serial: field for unknown, field in zip(unknowns, fields, strict=True)}
    return State(values, cells, degree + degree // 2 + 2, time)


def initial_values(initial: Any, unknowns: Sequence[Unknown]) -> list[Any]:
    """One piece of data for each unknown, from a single one, a sequence, or a dictionary by unknown."""
    if isinstance(initial, Mapping) and any(isinstance(key, Unknown) for key in initial):
        by_serial = {getattr(key, "serial", None): value for key, value in initial.items()}
        initial = [by_serial.pop(unknown.serial, None) for unknown in unknowns]
        initial += by_serial.values()  # left over, so they make the count wrong
    values = list(initial) if isinstance(initial, list | tuple) else [initial]
    if len(values) != len(unknowns) or any(value is None for value in values):
        raise InvalidTypeError(
            f"initial needs one value for each of the {len(unknowns)} unknown(s), in their order of creation"
        )
    return list(map(as_operand, values))


def as_field(value: Any, space: Space, degree: int) -> Fun:
    """Data as a series of one degree."""
    cells = space.domain
    return Fun(
        on_domain(value, cells) if isinstance(value, Fun) and cells.lies_in(value.domain) else value, space, degree
    )


def distance(first: Sequence[Fun], second: Sequence[Fun]) -> float:
    """The root mean square of the difference of two states."""
    return length(np.array([size_of(a - b) for a, b in zip(first, second, strict=True)]))


def magnitude(fields: Sequence[Fun]) -> float:
    """The root mean square of a state."""
    return length(np.array(list(map(size_of, fields))))


def frozen_data(equation: Equation, state: State, derivative: Terms) -> Known:
    """The right side when the nonlinear terms N(u) are replaced by N(state) + derivative (u - state)."""
    return negated(state.nonlinear_terms(equation.expression)) + state.applied(derivative)


def linear_rows(sums: Iterable[Iterable[tuple[Unknown, Operator]]], cells: Region) -> list[Row]:
    """A row for each linear term. Their coefficients bear on the error, while a Jacobian's only steer the iteration."""
    return [Row.of({0: operator}, (), cells, [u.space.plain_on(cells)]) for terms in sums for u, operator in terms]


class NewtonTask(Task):
    """Each candidate starts from the latest solution at any degree, which `guess` shares between gradings."""

    cost = 8.0

    def __init__(
        self,
        equations: Sequence[Equation],
        unknowns: Sequence[Unknown],
        guess: list[Any],
        method: str | None,
        cells: Region | None = None,
    ) -> None:
        self._equations, self._unknowns, self._guess, self._requested = equations, unknowns, guess, method
        check_polynomial(unknowns, "a nonlinear equation")
        self._cells = refined = cells_for(equations, cells, guess)
        self._linear_rows = linear_rows((each.expression.terms for each in equations), refined)
        fields = self._guessed(_GUESS_DEGREE // refined.dim)
        try:
            first, _ = self._linearised(fields, _GUESS_DEGREE)
        except (NonFiniteError, SingularProblemError) as error:
            raise _failure(f"it cannot start, since {error}", None) from error
        self.problem, self.method = first.problem, first.method

    def on(self, cells: Region) -> Task:
        return NewtonTask(self._equations, self._unknowns, self._guess, self._requested, cells)

    def candidate(self, degree: int) -> Candidate:
        fields, corrections = self._guessed(degree), list[float]()
        for _ in range(_MAX_STEPS):
            try:
                linear, derivatives = self._linearised(fields, degree)
                candidate = linear.candidate(degree)
            except (NonFiniteError, SingularProblemError, ConvergenceError) as error:
                raise _failure(f"after {len(corrections)} step(s), {error}", fields) from error
            step, scale = distance(candidate.fields, fields), max(magnitude(candidate.fields), magnitude(fields))
            corrections.append(step and step / scale)
            report(f"Newton step {len(corrections)} at degree {degree}, of size {corrections[-1]:.0e}")
            stalled = len(corrections) > 1 and corrections[-2] / 2 < corrections[-1] < _NOISY
            enough = np.clip(candidate.floor.max(), _CONVERGED, _ILL_CONDITIONED)
            if stalled or corrections[-1] <= enough or magnitude(candidate.fields) <= _CONVERGED * scale:
                self._guess[:] = candidate.fields
                return replace(
                    candidate, floor=candidate.floor + corrections[-1] * stalled, corrections=tuple(corrections)
                )
            damping = 1.0 if corrections[-1] < _NOISY else self._damping(linear, derivatives, fields, candidate, step)
            if not damping and len(corrections) > 1:
                raise _failure("no step, however short, comes nearer to a solution", fields)
            # A guess may sit on a kink, as zero does for abs(u), where the derivative misleads until it is left.
            fields = _towards(fields, candidate.fields, damping or _LEAST_DAMPING)
        raise _failure(f"after {_MAX_STEPS} steps the correction is still {corrections[-1]:.0e}", fields)

    def _guessed(self, degree: int) -> list[Fun]:
        pairs = zip(self._guess, self._unknowns, strict=True)
        return [as_field(value, u.space.plain_on(self._cells), degree) for value, u in pairs]

    def _linearised(self, fields: Sequence[Fun], degree: int) -> tuple[LinearTask, list[Terms]]:
        """The linear problem for the next iterate, and the derivative in each of its equations."""
        state = state_of(self._unknowns, fields, self._cells, degree)
        derivatives = [state.derivative(equation.expression) for equation in self._equations]
        equations = []
        for each, terms in zip(self._equations, derivatives, strict=True):
            known = each.expression.known + negated(frozen_data(each, state, terms))
            equations.append(Equation(Expression([*each.expression.terms, *terms], known)))
        linear = LinearTask(Problem(equations, self._cells), self._requested, keep=True)
        linear.coefficient_rows = self._linear_rows
        return linear, derivatives

    def _damping(
        self, linear: LinearTask, derivatives: Sequence[Terms], fields: list[Fun], candidate: Candidate, step: float
    ) -> float:
        """The largest share of a step after which the next correction, with the same factors, is smaller; or zero.

        Unlike a norm of the residual, this test of Deuflhard's does not depend on how the equations are scaled.
        """
        damping = 1.0
        while damping >= _LEAST_DAMPING:
            trial = _towards(fields, candidate.fields, damping)
            state, sides = state_of(self._unknowns, trial, self._cells, candidate.degree), list(linear.sides)
            try:
                for index, (equation, terms) in enumerate(zip(self._equations, derivatives, strict=True)):
                    if equation.expression.nonlinear:
                        sides[index] = RightSide(
                            linear.problem.rows[index], equation.data + frozen_data(equation, state, terms)
                        )
                again = linear.system(candidate.degree).solve([side.load(candidate.degree) for side in sides])
                if distance(linear.plain(again.fields), trial) <= (1 - damping / 4) * step:
                    return damping
            except NonFiniteError:  # the step left the region where the terms are defined
                pass
            damping /= 2
        return 0.0


def _towards(start: Sequence[Fun], end: Sequence[Fun], share: float) -> list[Fun]:
    return [(1 - share) * old + share * new for old, new in zip(start, end, strict=True)]


def _failure(reason: str, fields: Sequence[Fun] | None) -> ConvergenceError:
    best = fields and (fields[0] if len(fields) == 1 else tuple(fields))
    return ConvergenceError(
        f"Newton's method failed: {reason.rstrip('.')}. There may be no solution; or try another initial=.", best
    )
