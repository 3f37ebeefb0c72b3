"""Solving at one degree, with an estimate of the error."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..arguments import EPSILON, Array
from ..errors import AccuracyWarning, IllPosedError, InvalidValueError, SingularProblemError, UnsupportedProblemError
from ..functions.expansion import converted
from ..functions.fun import Fun
from ..functions.info import SolveInfo
from ..linalg.lattice import resized
from .data import RightSide
from .estimate import coefficient_error, discretisation_error, relative, size_of
from .galerkin import GalerkinMethod
from .method import Method, Outcome, System, Unsuitable
from .posedness import check_conditions
from .problem import Problem
from .tau import TauMethod
from .weighted import WeightedMethod

METHODS: tuple[type[Method], ...] = (WeightedMethod, GalerkinMethod, TauMethod)

_SMALL_SYSTEM = 400  # up to this many coefficients, a finer solve is the cheapest sure estimate


@dataclass(frozen=True)
class Stage:
    """The outcome at one total degree. `fields` are in the default space, and the arrays have one entry for each.

    `unseen` is the relative error from data and coefficients that the degree does not resolve.
    """

    degree: int
    size: int
    outcome: Outcome
    fields: list[Fun]
    rounding: Array
    unseen: Array

    def distance(self, other: "Stage") -> Array:
        """The relative difference of each field."""
        return relative([size_of(a - b) for a, b in zip(self.fields, other.fields, strict=True)], self.fields)


@dataclass(frozen=True)
class Result:
    """A stage with the relative error of each field, and the driver that made it."""

    driver: "Driver"
    stage: Stage
    errors: Array
    inconsistent: bool

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def is_rounding(self) -> bool:
        """Whether a higher degree could not help."""
        return bool(self.error <= 2 * self.stage.rounding.max())

    @property
    def degree(self) -> int:
        """The degree as the user counts it."""
        return self.stage.degree - self.driver.problem.extra_degree

    def solutions(self) -> Fun | tuple[Fun, ...]:
        """The fields in the spaces of the unknowns, each with its `info`."""
        problem, outcome, funs = self.driver.problem, self.stage.outcome, []
        if self.inconsistent:
            warnings.warn(
                f"the equations and conditions contradict each other: the closest fit leaves a residual of "
                f"{outcome.residual:.1e} and tau terms of {outcome.tau:.1e}, which a higher degree does not reduce",
                AccuracyWarning,
                stacklevel=3,
            )
        for space, field, plain, error in zip(
            problem.spaces, outcome.fields, self.stage.fields, self.errors.tolist(), strict=True
        ):
            fun = field if field.space == space else Fun(plain, space, degree=self.degree)
            info = SolveInfo(
                self.degree, self.stage.size, self.driver.method.name, error, outcome.residual, outcome.tau
            )
            funs.append(
                Fun.from_coefficients(space, resized(fun.coefficients, space.dimension(self.degree)), info=info)
            )
        return funs[0] if len(funs) == 1 else tuple(funs)


class Driver:
    """One problem, the method chosen for it, and its systems if it is to `keep` them."""

    def __init__(self, problem: Problem, method: str | None, keep: bool = False) -> None:
        names = [kind.name for kind in METHODS]
        if method is not None and (not isinstance(method, str) or method not in names):
            raise InvalidValueError(f"method must be one of {names}, or None, not {method!r}")
        check_conditions(problem)
        self.problem, self.requested, self._keep = problem, method, keep
        self._methods: dict[str, Method] = {}
        self._systems: dict[tuple[str, int], System] = {}
        self.sides = [RightSide(row, row.data) for row in problem.rows]
        self.method = self._choose(self.sides)

    def with_data(self, sides: Sequence[RightSide]) -> "Driver":
        """A driver for other right sides, which shares this one's methods and systems."""
        other = copy(self)
        other.sides, other.method = list(sides), self._choose(sides)
        return other

    def solve_at(self, degree: int, coarse: Stage | None = None) -> Result:
        """Solve at a total degree, and judge the result against another degree."""
        least, extra, space = self.method.least_degree, self.problem.extra_degree, self.problem.domain.space
        if degree < least:
            raise InvalidValueError(
                f"degree must be at least {least - extra} for this problem, but is {degree - extra}"
            )
        finer_degree = degree + (max(4, degree // 2) if space.dimension(0) == 1 else 2)
        is_small = degree < 32 and space.dimension(finer_degree) <= _SMALL_SYSTEM
        if coarse is None and degree > least and not is_small:
            with suppress(SingularProblemError):  # it may be a resonance of that degree alone
                coarse = self.stage(max(least, degree // 2))
        stage = self.stage(degree)
        if coarse is not None:
            return self._judge(stage, coarse)
        finer = self._judge(self.stage(finer_degree), stage)
        return replace(finer, stage=stage, errors=finer.stage.distance(stage) + finer.errors)

    def stage(self, degree: int) -> Stage:
        """Solve at a total degree."""
        system = self._systems.get((self.method.name, degree)) or self.method.system(degree)
        if self._keep:
            self._systems[self.method.name, degree] = system
        outcome = system.solve([side.value(degree) for side in self.sides])
        fields = self._plain(outcome.fields)
        rounding = relative([size_of(part) for part in self._plain(outcome.rounding)], fields)
        factors = [factor for row in self.problem.rows for factor in row.variable_factors]
        unseen = np.full(
            len(fields), max((coefficient_error(factor.spectrum, degree) for factor in factors), default=0.0)
        )
        doubts = [side.uncertainty(degree) for side in self.sides]
        if any(doubt.coefficients.any() for doubt in doubts):
            unseen += relative([size_of(part) for part in self._plain(system.solve(doubts).fields)], fields)
        return Stage(
            degree,
            system.size,
            outcome,
            fields,
            2 * self.method.safety * (rounding + EPSILON * (1 + outcome.cancellation)),
            unseen,
        )

    def _choose(self, sides: Sequence[RightSide]) -> Method:
        reasons = []
        for kind in (kind for kind in METHODS if self.requested in (None, kind.name)):
            try:
                method = self._methods.get(kind.name) or self._methods.setdefault(kind.name, kind(self.problem))
                method.check_data(sides)
            except Unsuitable as reason:
                reasons.append(f"method={kind.name!r} needs {reason}")
            else:
                return method
        raise UnsupportedProblemError(
            f"this problem is not supported on {self.problem.domain!r}: " + "; ".join(reasons)
        )

    def _plain(self, funs: Sequence[Fun]) -> list[Fun]:
        return [converted(fun, self.problem.domain.space) for fun in funs]

    def _judge(self, stage: Stage, coarse: Stage) -> Result:
        outcome, safety = stage.outcome, self.method.safety
        pairs = zip(stage.fields, coarse.fields, strict=True)
        truncation = relative([discretisation_error(a, stage.degree, b, coarse.degree) for a, b in pairs], stage.fields)
        errors = safety * (truncation + stage.unseen) + stage.rounding
        if self.problem.constraints and _persists(outcome.imbalance, coarse.outcome.imbalance, stage.unseen.max()):
            raise IllPosedError(
                "the data is incompatible: no function meets the equations and all the conditions (they are out "
                f"of balance by {outcome.imbalance:.1e}). With Neumann conditions, the integral of the forcing "
                "must equal the flux through the boundary."
            )
        inconsistent = _persists(outcome.misfit, coarse.outcome.misfit, errors.max())
        errors = np.maximum(errors, max(safety * outcome.misfit, outcome.imbalance * bool(self.problem.constraints)))
        if outcome.misfit > 1000 * EPSILON:  # the coarse solve shows what error a given misfit brings
            errors = np.maximum(
                errors, stage.distance(coarse) * outcome.misfit / max(coarse.outcome.misfit, outcome.misfit)
            )
        return Result(self, stage, errors, inconsistent)


def _persists(misfit: float, coarse_misfit: float, explained: float) -> bool:
    """Whether a misfit is a contradiction in the problem: well above what can explain it, at both degrees alike."""
    return bool(misfit > max(1e-9, 10 * explained) and 0.8 * coarse_misfit < misfit < 2 * coarse_misfit)
