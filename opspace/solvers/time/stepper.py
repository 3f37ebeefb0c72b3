"""One step in time at one degree, with the factors kept for the steps that follow."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arguments import as_scalar
from ...arrays import EPSILON, Array
from ...discretisations.method import LinearSolution
from ...domains.domain import Region
from ...equations.data import Load, RightSide, combined
from ...equations.expression import Equation, Expression, Known
from ...equations.linearisation import State, Terms
from ...equations.problem import Problem, is_plain_zero, unknowns_in
from ...equations.time import split_in_time
from ...errors import IllPosedError, NonFiniteError, SingularProblemError
from ...functions.fun import Fun
from ...operators.operator import Identity
from ..newton import distance, frozen_data, magnitude, state_of
from .forcing import Forcing
from .reduction import Reduction
from .schemes import Scheme

Fields = list[Fun]

_KEPT_FACTORS = 8
_MAX_ITERATIONS = 30
_SLOW = 0.3  # an iteration that contracts by less than this needs a better Jacobian
_NARROW_JACOBIAN = {1: None, 2: 2, 3: 0}  # it only steers the iteration, so cheap factors are tried first


@dataclass(frozen=True)
class Evolution:
    """Equations M du/dt + L u + (known and nonlinear terms) = 0, with the terms of M and of L in each."""

    equations: Sequence[Equation]
    masses: Sequence[Terms]
    steady: Sequence[Terms]

    @staticmethod
    def of(equations: Sequence[Equation]) -> "Evolution":
        """The equations, split at Dt."""
        splits = [[(u, split_in_time(operator)) for u, operator in each.expression.terms] for each in equations]
        steady, masses = (
            [[(u, part) for u, parts in row for part in parts[side]] for row in splits] for side in range(2)
        )
        if not any(masses):
            raise IllPosedError("evolve needs an equation with Dt * u; for a steady problem, use solve")
        return Evolution(equations, masses, steady)

    @property
    def is_nonlinear(self) -> bool:
        """Whether a term is nonlinear, or has a coefficient that varies in time."""
        return any(each.expression.nonlinear for each in self.equations)


class Stepper:
    """Nonlinear terms are iterated with a Jacobian that is renewed only when the iteration slows."""

    def __init__(
        self, evolution: Evolution, scheme: Scheme, cells: Region, degree: int, start: Fields, duration: float
    ) -> None:
        self._evolution, self._scheme, self._cells, self._degree = evolution, scheme, cells, degree
        self._equations = evolution.equations
        self._unknowns = unknowns_in(self._equations)
        self._width = _NARROW_JACOBIAN[cells.dim]
        self._reductions: OrderedDict[complex, Reduction] = OrderedDict()
        self._renew(start, np.exp(-1) * duration)  # coefficients that vary often vanish at 0, and at other round times
        self.first = self._reduction(1 / (duration or 1))
        self._rows, self._duration = self.first.problem.rows, duration
        ones = {
            u.serial: Fun.from_coefficients(space, np.ones(space.dimension(1)))
            for u, space in zip(self._unknowns, self.first.problem.plain_spaces, strict=True)
        }
        images = [
            operator * ones[u.serial] for terms in (*evolution.masses, *evolution.steady) for u, operator in terms
        ]
        self._is_real = not any(
            np.iscomplexobj(each.coefficients if isinstance(each, Fun) else each) for each in images
        )
        self.linear, self.size = LinearSolution([], [], 0.0, 0.0), 0  # of the latest linear solve

    @cached_property
    def forcing(self) -> Forcing:
        """The known terms."""
        return Forcing(self._equations, self._rows, self._degree, self._duration)

    @property
    def needs_consistent_start(self) -> bool:
        """Whether a jump in the first step would do harm: a velocity, for one, would take it for a motion."""
        return self._scheme.uses_start or bool(self.first.substituted)

    @property
    def imbalance(self) -> float:
        """The relative change that point and integral conditions forced in the latest step.

        A solve measures it against its own forces, which are the state times a rate of the scheme, twice over.
        """
        return 2 * abs(self._scheme.rates).max() * self.linear.imbalance if self.first.problem.constraints else 0.0

    def consistent(self, start: Fields, length: float) -> Fields:
        """The nearest state that meets the conditions, from a backward step too short to change anything else."""
        pairs = list(zip(self._inertia(start), self._loads(self.forcing.at(0.0), start, 0.0), strict=True))
        for shortening in 1e12, 1e8, 1e4:
            rate = shortening / length
            try:
                fields = self._solve(rate, [Load.combination([(rate, mass), (1.0, load)]) for mass, load in pairs])
                return [start[j] if j in self.first.substituted else field for j, field in enumerate(fields)]
            except SingularProblemError:  # the mass matrix alone is too ill conditioned at this degree
                continue
        return start

    def step(
        self, start: Fields, time: float, length: float, guess: Sequence[Fields] | None, tol: float
    ) -> list[Fields]:
        """The states at the scheme's nodes; none if the iteration for nonlinear terms does not reach `tol`."""
        times = (time + length * self._scheme.nodes).tolist()
        used = np.abs(self._scheme.mixing).sum(axis=0) > 0
        given = [self.forcing.at(moment) if needed else [] for moment, needed in zip(times, used, strict=True)]
        inertia = self._inertia(start)
        if not self._evolution.is_nonlinear:
            return self._sweep(start, length, inertia, given)
        states = [start, *(guess[1:] if guess else [start] * (len(times) - 1))]
        previous, renewals = np.inf, 0
        for _ in range(_MAX_ITERATIONS):
            try:
                loads = [
                    parts and self._loads(parts, state, moment)
                    for parts, state, moment in zip(given, states, times, strict=True)
                ]
                latest = self._sweep(start, length, inertia, loads)
                change = max(map(distance, latest, states)) / (max(map(magnitude, latest)) or 1)
            except (NonFiniteError, SingularProblemError):
                latest, change = states, np.inf
            ratio = min(change / previous, 1.0) if np.isfinite(change) else 1.0
            remaining = change if previous == np.inf else change * min(2 * ratio, 1)
            if remaining <= tol or (ratio > _SLOW and change < 1e4 * EPSILON):
                return latest
            states, previous = latest if ratio < 1 else [start] * len(times), change
            if ratio > _SLOW:
                if renewals == 3:
                    return []
                self._width = self._width if renewals == 0 else None
                self._renew(states[len(states) // 2], times[len(states) // 2])
                previous, renewals = np.inf, renewals + 1
        return []

    def interpolated(self, states: Sequence[Fields], fractions: Array) -> list[Fields] | None:
        """A guess at other times within or just after a step; None where no guess is needed."""
        return (
            [_mixed(row, states) for row in self._scheme.interpolation(fractions)]
            if self._evolution.is_nonlinear
            else None
        )

    def redundant_misfit(self, fields: Fields, time: float) -> float:
        """See `Reduction.redundant_misfit`."""
        return self.first.redundant_misfit(fields, self.forcing.at(time)) if self.first.substituted else 0.0

    def _sweep(self, start: Fields, length: float, inertia: list[Load], loads: Sequence[list[Load]]) -> list[Fields]:
        scheme = self._scheme
        is_real = self._is_real and not any(
            np.iscomplexobj(load.value.coefficients) for part in (inertia, *loads) for load in part
        )
        solved: list[Fields] = []
        for k, (rate, weights) in enumerate(zip(scheme.rates / length, scheme.mixing, strict=True)):
            if is_real and (twin := scheme.conjugate_of(k)) is not None:
                solved.append([field.conj() for field in solved[twin]])
                continue
            right = [
                Load.combination(
                    [(rate * weights.sum(), mass), *((w, part[i]) for w, part in zip(weights, loads, strict=True) if w)]
                )
                for i, mass in enumerate(inertia)
            ]
            solved.append(self._solve(as_scalar(rate), right))
        states = [_mixed(row, [*solved, start]) for row in scheme.unmixing]
        return [start, *([field.real for field in state] if is_real else state for state in states)]

    def _solve(self, rate: complex, loads: Sequence[Load]) -> Fields:
        reduction = self._reduction(rate)
        fields, self.linear = reduction.solve(loads, self._degree)
        self.size = reduction.task.system(self._degree).size
        return fields

    def _reduction(self, rate: complex) -> Reduction:
        if rate not in self._reductions:
            equations = []
            for each, masses, steady, jacobian in zip(
                self._equations, self._evolution.masses, self._evolution.steady, self._jacobians, strict=True
            ):
                terms = [*((u, rate * operator) for u, operator in masses), *steady, *jacobian]
                varies = masses or each.expression.nonlinear or not is_plain_zero(each.data)
                equations.append(Equation(Expression(terms, ((Identity, 1.0),) if varies else ())))
            self._reductions[rate] = Reduction(Problem(equations, self._cells))
            if len(self._reductions) > _KEPT_FACTORS:
                self._reductions.popitem(last=False)
        self._reductions.move_to_end(rate)
        return self._reductions[rate]

    def _renew(self, fields: Fields, time: float) -> None:
        state = self._state(fields, time)
        self._jacobians = [state.derivative(each.expression, self._width) for each in self._equations]
        self._reductions.clear()

    def _state(self, fields: Fields, time: float) -> State:
        return state_of(self._unknowns, fields, self._cells, self._degree, time)

    def _evaluated(self, index: int, known: Known) -> Load:
        return RightSide(self._rows[index], known).load(self._degree)

    def _inertia(self, fields: Fields) -> list[Load]:
        state = self._state(fields, 0.0)
        return [self._evaluated(i, state.applied(masses)) for i, masses in enumerate(self._evolution.masses)]

    def _loads(self, given: list[Load], fields: Fields, time: float) -> list[Load]:
        state = self._state(fields, time)
        return [
            Load.combination([(1.0, load), (1.0, self._evaluated(i, frozen_data(equation, state, jacobian)))])
            if equation.expression.nonlinear
            else load
            for i, (load, equation, jacobian) in enumerate(zip(given, self._equations, self._jacobians, strict=True))
        ]


def _mixed(weights: Array, states: Sequence[Fields]) -> Fields:
    return [combined(list(zip(weights.tolist(), column, strict=True))) for column in zip(*states, strict=True)]
