"""Solves that check their residual against the true operator, and iterate until it is only rounding."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..errors import ConvergenceError, SingularProblemError
from .direct.factorise import Factors, Inverse
from .gmres import gmres
from .inner_product import EUCLIDEAN, InnerProduct

_BACKWARD_ERROR = 1e-14  # some tens of roundings, as in a sparse row
_STABLE = 1e-12  # the same for factors that are not refined
_NEGLIGIBLE = 1e-13  # a correction this small leaves the next below rounding
_PROBE_RESIDUAL = 1e-3  # a random vector has a part of about one in any null space, so it cannot be matched to this
_LEAST_OVERLAP = 0.05  # all but one random vector in 25 has this much of a given direction
_HARMLESS_GAIN = 20  # magnified no more than this, the rounding of the data is within the estimate's own
_ADJOINT_REDUCTION = 1e-12  # about what complete factors give
_MAX_PASSES = 30  # each gains a factor of four at the least, so these reach rounding


class Preconditioner(NamedTuple):
    """An approximate inverse, `complete` if no coefficient was cut for it. With `iterate`, GMRES wraps it."""

    inverse: Inverse
    complete: bool
    iterate: bool


class Solved(NamedTuple):
    """A solution, its relative residual, and a sample of its rounding error."""

    solution: Array
    residual: float
    rounding: Array


class CheckedSolver:
    """Solves with an operator of norm about one, through the first preconditioner that proves good enough."""

    def __init__(
        self,
        apply: Callable[[Array], Array],
        size: int,
        ladder: Iterator[Preconditioner],
        finds_null_space: bool = True,
        inner: InnerProduct = EUCLIDEAN,
    ) -> None:
        """Unless it `finds_null_space`, any factors that are backward stable will do, however ill conditioned."""
        self._apply, self._size, self._ladder, self._finds_null_space = apply, size, ladder, finds_null_space
        self._inner, self._length, self._dot = inner, inner.length, inner.dot
        self._current: Preconditioner | None = None
        self._complete = True
        self._weakest, self._gain = np.zeros(size), 0.0  # the direction that the inverse magnifies most, and by what
        self._climb()

    def solve(self, right: Array, residual: Callable[[Array], Array], known: float, forcing: Array) -> Solved:
        """The vector at which `residual`, the `right` side less the operator's image, is only rounding.

        The caller forms the difference, so that it can add a part of the solution, of norm `known`, first.
        The `forcing` is a term of the right side, whose rounding counts even where the others cancel it.
        """
        if not self._length(right):
            return Solved(right, 0.0, right)
        while (solved := self._refine(right, residual, known)) is None:
            self._climb()
        return solved._replace(rounding=self._with_rounded_data(solved, np.abs(right) + np.abs(forcing), known))

    def adjoint(self, apply: Callable[[Array], Array]) -> Callable[[Array], Array] | None:
        """What solves with the conjugate transpose, which `apply` applies; None if the factors cannot."""
        if self._current is None or not isinstance(factors := self._current.inverse, Factors):
            return None
        if self._current.iterate:
            return lambda right: gmres(apply, factors.adjoint, right, _ADJOINT_REDUCTION, self._inner)
        return factors.adjoint

    def _climb(self) -> None:
        """Move to the next preconditioner that can match a random right side, as none can if it is singular."""
        probe = self._inner.random(self._size)
        self._current = None  # free its factors before the next are made
        while (rung := next(self._ladder, None)) is not None:
            self._current, self._complete = rung, rung.complete
            if not self._length(probe) or self._matches(probe):
                return
            self._current = rung = None
        if self._complete:
            raise SingularProblemError(
                "the problem is singular to working precision: the operator with its conditions has a null "
                "space. It may sit at an eigenvalue (a resonance), or need a condition such as Integral * u == 0."
            )
        raise ConvergenceError(
            "the iteration stalled, and the matrix with its whole variable coefficients is too large to "
            "factorise. The problem may be singular; otherwise lower the degree, or that of the coefficients."
        )

    def _matches(self, probe: Array) -> bool:
        solution, residual, size = np.zeros(self._size), probe, self._length(probe)
        for _ in range(_MAX_PASSES):
            solution = solution + self.correct(residual, _PROBE_RESIDUAL / 2 / size)
            if not EPSILON * self._length(solution) <= (_PROBE_RESIDUAL * 10 if self._finds_null_space else np.inf):
                return False
            residual = probe - self._apply(solution)
            before, size = size, self._length(residual)
            if size <= _PROBE_RESIDUAL or (not self._finds_null_space and size <= _STABLE * self._length(solution)):
                self._weakest = solution / (reach := self._length(solution))
                self._gain = reach / max(abs(self._dot(self._weakest, probe)), _LEAST_OVERLAP)
                return True
            if not size <= before / 30:
                return False
        return False

    def _refine(self, right: Array, residual_at: Callable[[Array], Array], known: float) -> Solved | None:
        """Correct until the corrections vanish or stop shrinking; None if the residual is then still poor."""
        solution, previous = self.correct(right, 1e-14), np.inf
        for _ in range(_MAX_PASSES):
            residual = residual_at(solution)
            size, scale = self._length(residual), self._length(solution) + known + self._length(right)
            if not np.isfinite(size):
                return None
            correction = self.correct(residual, float(np.clip(EPSILON * scale / (size or 1), 1e-8, 1e-2)))
            solution, change = solution + correction, self._length(correction)
            stalled, previous = change > previous / 4, change
            if stalled or change <= _NEGLIGIBLE * (self._length(solution) + known):
                if size <= _BACKWARD_ERROR * scale or size <= 10 * self._noise(solution):
                    return Solved(solution, size / scale, correction)
                if stalled:
                    return None
        return None

    def _with_rounded_data(self, solved: Solved, terms: Array, known: float) -> Array:
        """The last correction cannot show the rounding of the right side, which a resonance magnifies."""
        at_most = self._gain * self._dot(np.abs(self._weakest), terms).real
        if at_most <= _HARMLESS_GAIN * (self._length(solved.solution) + known):
            return solved.rounding
        shift = self.correct(EPSILON * terms * np.sign(self._weakest), 0.1)
        return np.asarray(solved.rounding + np.copysign(1, self._dot(shift, solved.rounding).real) * shift)

    def correct(self, residual: Array, reduction: float) -> Array:
        """One step of refinement; or one cycle of GMRES, if the preconditioner is only approximate."""
        assert self._current is not None
        inverse = self._current.inverse
        with np.errstate(all="ignore"):
            return (
                gmres(self._apply, inverse, residual, reduction, self._inner)
                if self._current.iterate
                else inverse(residual)
            )

    def _noise(self, solution: Array) -> float:
        """The rounding in one application of the operator."""
        return self._length(self._apply(solution * np.pi) / np.pi - self._apply(solution))


def bordered(inverse: Inverse, columns: Array, rows: Any) -> Inverse:
    """The inverse of [[A, columns], [rows, 0]], from that of A. The rows need only multiply."""
    images = np.column_stack([inverse(column) for column in columns.T])
    complement = np.linalg.pinv(rows @ images)

    def solve(vector: Array) -> Array:
        inner = inverse(vector[: len(columns)])
        multipliers = complement @ (rows @ inner - vector[len(columns) :])
        return np.concatenate([inner - images @ multipliers, multipliers])

    if not isinstance(inverse, Factors):
        return solve
    transposed = cache(lambda: bordered(inverse.transposed, rows.T, columns.T))
    return Factors(solve, lambda vector: transposed()(vector))
