"""Solving at one degree, with an estimate of the error."""

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ..arguments import EPSILON, Array
from ..errors import AccuracyWarning, IllPosedError, InvalidValueError, SingularProblemError, UnsupportedProblemError
from ..functions.fun import Fun, converted
from ..linalg.lattice import resized
from .data import RightSide
from .estimate import coefficient_error, discretisation_error, size_of
from .galerkin import GalerkinMethod
from .method import Method, Outcome, System, Unsuitable
from .posedness import check_conditions
from .problem import Problem
from .tau import TauMethod
from .weighted import WeightedMethod

METHODS: tuple[type[Method], ...] = (WeightedMethod, GalerkinMethod, TauMethod)

_SMALL_SYSTEM = 400  # up to this many coefficients, a finer solve is the cheapest sure estimate


@dataclass(frozen=True)
class SolveInfo:
    """How a solution was found.

    `unknowns` is the size of the linear system. `error_estimate` is the relative L2 error. `residual` is
    the relative residual of the discrete equations, and `tau` the relative change to the conditions, or
    to the data, that the solution needed.
    """

    degree: int
    unknowns: int
    method: str
    error_estimate: float
    residual: float
    tau: float


@dataclass(frozen=True)
class Stage:
    """The outcome at one total degree, with its fields in the default space too."""

    degree: int
    system: System
    outcome: Outcome
    fields: list[Fun]


@dataclass(frozen=True)
class Result:
    """A stage with the relative error of each field, and the share of the worst that is rounding."""

    stage: Stage
    errors: list[float]
    rounding: float
    inconsistent: bool

    @property
    def error(self) -> float:
        return max(self.errors)


class Driver:
    """One problem, the method chosen for it, and the systems that it keeps."""

    def __init__(self, problem: Problem, method: str | None, keep: bool = False) -> None:
        names = [kind.name for kind in METHODS]
        if method is not None and (not isinstance(method, str) or method not in names):
            raise InvalidValueError(f"method must be one of {names}, or None, not {method!r}")
        check_conditions(problem)
        self.problem, self._requested, self._keep = problem, method, keep
        self._methods: dict[str, Method] = {}
        self._systems: dict[tuple[str, int], System] = {}
        self.sides = [RightSide(row, row.data) for row in problem.rows]
        self.method = self._choose(self.sides)

    def with_data(self, sides: Sequence[RightSide]) -> "Driver":
        """A driver for other right sides, which shares this one's methods and systems."""
        other = copy(self)
        other.sides, other.method = list(sides), self._choose(sides)
        return other

    def _choose(self, sides: Sequence[RightSide]) -> Method:
        reasons = []
        for kind in (kind for kind in METHODS if self._requested in (None, kind.name)):
            try:
                method = self._methods.get(kind.name) or self._methods.setdefault(kind.name, kind(self.problem))
                if not method.accepts([side.value(0) for side in sides]):
                    raise Unsuitable("zero data on the boundary")
            except Unsuitable as reason:
                reasons.append(f"method={kind.name!r} needs {reason}")
            else:
                return method
        raise UnsupportedProblemError("no method covers this problem: " + "; ".join(reasons))

    def stage(self, degree: int) -> Stage:
        """Solve at a total degree."""
        system = self._systems.get((self.method.name, degree)) or self.method.system(degree)
        if self._keep:
            self._systems[self.method.name, degree] = system
        outcome = system.solve([side.value(degree) for side in self.sides])
        return Stage(degree, system, outcome, self._plain(outcome.fields))

    def solve_at(self, degree: int, coarse: Stage | None = None) -> Result:
        """Solve at a total degree, and judge the result against another degree."""
        least, extra = self.method.least_degree, self.problem.extra_degree
        if degree < least:
            raise InvalidValueError(
                f"degree must be at least {least - extra} for this problem, but is {degree - extra}"
            )
        finer_degree = degree + max(4, degree // 2)
        if coarse is None and degree < 32 and self.problem.domain.space.dimension(finer_degree) <= _SMALL_SYSTEM:
            stage, finer = self.stage(degree), self.stage(finer_degree)
            result = self._judge(finer, stage)
            gaps = _relative([size_of(a - b) for a, b in zip(finer.fields, stage.fields, strict=True)], finer.fields)
            return Result(stage, (gaps + result.errors).tolist(), result.rounding, result.inconsistent)
        if coarse is None and degree > least:
            try:
                coarse = self.stage(max(least, degree // 2))
            except SingularProblemError:  # a resonance of that discretisation alone
                coarse = None
        return self._judge(self.stage(degree), coarse)

    def solutions(self, result: Result) -> Fun | tuple[Fun, ...]:
        """The fields in the spaces of the unknowns, each with its `info`."""
        stage, outcome, funs = result.stage, result.stage.outcome, []
        degree = stage.degree - self.problem.extra_degree
        if result.inconsistent:
            warnings.warn(
                f"the equations and conditions contradict each other: the closest fit leaves a residual of "
                f"{outcome.residual:.1e} and tau terms of {outcome.tau:.1e}, which a higher degree does not reduce",
                AccuracyWarning,
                stacklevel=3,
            )
        for unknown, field, plain, error in zip(
            self.problem.unknowns, outcome.fields, stage.fields, result.errors, strict=True
        ):
            space = unknown.space
            # The weighted space that an unknown asks for need hold the solution only to within its error.
            fun = field if field.space == space else Fun(plain, space, degree=degree)
            info = SolveInfo(degree, stage.system.size, self.method.name, error, outcome.residual, outcome.tau)
            funs.append(Fun.from_coefficients(space, resized(fun.coefficients, space.dimension(degree)), info=info))
        return funs[0] if len(funs) == 1 else tuple(funs)

    def _plain(self, funs: Sequence[Fun]) -> list[Fun]:
        return [converted(fun, self.problem.domain.space) for fun in funs]

    def _judge(self, stage: Stage, coarse: Stage | None) -> Result:
        fields, outcome = stage.fields, stage.outcome
        others: Sequence[Fun | None] = coarse.fields if coarse else [None] * len(fields)
        truncation = _relative(
            [
                discretisation_error(field, stage.degree, other, coarse.degree if coarse else 0)
                for field, other in zip(fields, others, strict=True)
            ],
            fields,
        )
        rounding = 4 * _relative([size_of(part) for part in self._plain(outcome.rounding)], fields)
        rounding += 4 * EPSILON * (1 + outcome.cancellation)
        unseen = np.zeros(len(fields))
        doubts = [side.uncertainty(stage.degree) for side in self.sides]
        if any(doubt.coefficients.any() for doubt in doubts):
            unseen = _relative([size_of(part) for part in self._plain(stage.system.solve(doubts).fields)], fields)
        factors = [factor for row in self.problem.rows for factor in row.variable_factors]
        unseen += max((coefficient_error(factor.spectrum, stage.degree) for factor in factors), default=0)
        errors = self.method.safety * (truncation + unseen) + rounding
        if self.problem.constraints and coarse and _persists(outcome.imbalance, coarse.outcome.imbalance, unseen.max()):
            raise IllPosedError(
                "the data is incompatible: no function meets the equations and all the conditions (they are out "
                f"of balance by {outcome.imbalance:.1e}). With Neumann conditions, the integral of the forcing "
                "must equal the flux through the boundary."
            )
        inconsistent = coarse is not None and _persists(outcome.misfit, coarse.outcome.misfit, errors.max())
        return Result(
            stage, np.maximum(errors, self.method.safety * outcome.misfit).tolist(), float(rounding.max()), inconsistent
        )


def _persists(misfit: float, coarse_misfit: float, explained: float) -> bool:
    """Whether a misfit is a contradiction in the problem: well above what can explain it, at both degrees alike."""
    return bool(misfit > max(1e-9, 10 * explained) and 0.8 * coarse_misfit < misfit < 2 * coarse_misfit)


def _relative(errors: Sequence[float], fields: Sequence[Fun]) -> Array:
    """Each error over the size of its field; but over the largest field, for one that is zero beside it."""
    sizes, absolute = np.array([size_of(field) for field in fields]), np.array(errors)
    sizes = np.where(sizes <= 1e-12 * sizes.max(), sizes.max(), sizes)
    return np.divide(absolute, sizes, out=(absolute > 0) * 1.0, where=sizes > 0)
