"""Linear diffusion with constant data needs no steps: M dx/dt + L x = f is solved by a rational function of L.

Let x_k be backward Euler steps of length g from x_0, and Z = (M + g L)^-1 M. On an eigenvector of Z with the value z,
the solution decays by e(z) = exp(-t (1/z - 1) / g) and a step by z. So

    x(t) = x_2 + h(Z) (x_3 - x_2),   h(z) = (e(z) - z^2) / (z^2 (z - 1)).

Arnoldi's method approximates that with one real factorisation, in a number of solves that does not depend on the
mesh (the shift-and-invert method of van den Eshof and Hochbruck). Two steps rid x_0 of what contradicts the conditions.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...arrays import EPSILON, TINY, Array, length
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.inverses.structure import Solver
from ...errors import SingularProblemError
from ...linalg.lattice import resized
from ...progress import report
from .growth import growth_rate
from .state import State

_SPREAD = 40.0  # the ratio of the times that one factorisation serves, at about twice the solves of a single time
_STEP_SHARE = 0.08  # g over the middle one of those times; near the best for six to ten digits
_MOST_SOLVES = 80  # three times what a spectrum on the negative axis needs; beyond that, steps do better
_GROWTH = 2.0  # e-folds; a mode that grows more may come from a seed too small for the solves to find
_CHECK_EVERY = 3  # solves
_ACCURATE, _POOREST = 1e-14, 0.05  # the relative error of a solve: after its corrections, and before them


def exponential(equations: DiscreteProblem, start: State, times: Array, tol: float) -> list[State] | None:
    """The state at each of some distinct times; None where the spectrum is too far from the negative axis."""
    states = [start]
    for group in _groups(times[times > 0]):
        try:
            arnoldi = _Arnoldi(equations, start.vector, _STEP_SHARE * np.sqrt(group[0] * group[-1]))
            found = arnoldi.reach(group, states[-1], tol)
        except SingularProblemError:  # a mode grows at just the rate 1 / g, or the step is too long for its factors
            return None
        if found is None:
            return None
        states += found
    return states[bool(times[0]) :]


def _groups(times: Array) -> Iterator[Array]:
    return (
        np.array(list(group)) for _, group in groupby(times, lambda time: np.log(time / times[0]) // np.log(_SPREAD))
    )


class _Arnoldi:
    """An orthonormal basis of the Krylov space of Z, in the L2 product of the fields."""

    def __init__(self, equations: DiscreteProblem, start: Array, step: float) -> None:
        self._equations, self._step, self._jacobian = equations, step, equations.jacobian()
        self._solver, self._solve_error = self._jacobian.solver(1 / step), 0.0
        self._refinements: int | None = None
        data = -equations.residual(np.zeros((len(start), 1)))[:, 0]
        states, is_forced = [start], bool(equations.norm.largest(float(data.any())))
        for _ in range(2):
            states.append(self._solve(self._inertia(states[-1]) + data))
        # With no data the solution decays, and keeps its relative accuracy only if nothing is added to it.
        self._is_forced, self._base = is_forced, states[2] * is_forced
        first = self._solve(self._inertia(states[2] - states[1])) if self._is_forced else states[2]
        sizes = equations.sizes(np.column_stack([states[2], first])).max(axis=1)
        self._units = np.repeat(1 / np.maximum(sizes, 1e-8 * sizes.max() or 1), equations.series_lengths)
        self._hessenberg = np.zeros((_MOST_SOLVES + 1, _MOST_SOLVES), dtype=first.dtype)
        self._vectors, self._series = (
            np.zeros((_MOST_SOLVES + 1, n), first.dtype) for n in (len(first), len(self._units))
        )
        self._count = 0
        self._norm = float(self._extend(first)[-1].real)

    def reach(self, times: Array, last: State, tol: float) -> list[State] | None:
        """The states after the `last`, once more solves no longer change them."""
        scales, equations = last.scales, self._equations
        if growth_rate(equations, self._solver_at, 1 / self._step, scales.peaks, 0.05, np.inf) * times[-1] > _GROWTH:
            return None
        sample, changes = times[np.unique(np.linspace(0, len(times) - 1, 5).astype(int))], [np.inf, np.inf]
        size, is_complete = 0, not self._norm
        while not is_complete and max(changes[-2:]) > tol:
            if size + _CHECK_EVERY > _MOST_SOLVES:
                return None
            for _ in range(_CHECK_EVERY):
                column = self._extend(self._solve(self._inertia(self._vectors[size])))
                self._hessenberg[: len(column), size], size = column, size + 1
                if is_complete := bool(abs(column[-1]) <= 16 * EPSILON * length(column)):
                    break
            report(f"t = {times[-1]:.6g}, solve {size} at degree {self._equations.degree}")
            states, differences, rounding = self._evaluated(sample, size, is_complete)
            limits = np.column_stack([scales.after(sizes).working() for sizes in self._equations.sizes(states).T])
            with np.errstate(all="ignore"):
                changes.append(np.nan_to_num(np.maximum(differences - rounding, 0) / (limits + TINY), nan=np.inf).max())
        states, differences, rounding = self._evaluated(times, size, is_complete)
        if not np.isfinite(differences + rounding).all() or not self._is_near_axis(size, times[-1]):
            return None
        found = []
        for time, state, errors in zip(times.tolist(), states.T, (differences + rounding).T, strict=True):
            scales = scales.after(equations.sizes(state[:, None])[:, 0])
            found.append(last._replace(time=time, vector=state, scales=scales, errors=errors))
        # Cancellation between eigenvectors that are nearly parallel is a fault of this method, which steps do not have.
        limit = max(4 * tol, 1e-12)
        return found if all((each.errors <= limit * each.scales.reported()).all() for each in found) else None

    def _solver_at(self, rate: complex) -> Solver:
        return self._solver if rate == 1 / self._step else self._jacobian.solver(rate)

    def _evaluated(self, times: Array, size: int, is_complete: bool) -> tuple[Array, Array, Array]:
        """The states as columns; and for each field, how the last solves changed them, and their rounding."""
        (weights, magnitudes), earlier = (
            self._weights(times, size),
            self._weights(times, max(size - _CHECK_EVERY, 0))[0],
        )
        change = (weights - resized(earlier, size)) * (not is_complete)
        basis = self._vectors[:size].T
        rounding = self._solve_error + 16 * EPSILON
        sizes = (
            self._equations.sizes(self._base[:, None])
            + magnitudes / self._units[np.cumsum(self._equations.series_lengths) - 1, None]
        )
        return self._base[:, None] + basis @ weights, self._equations.sizes(basis @ change), rounding * sizes

    def _weights(self, times: Array, size: int) -> tuple[Array, Array]:
        """Of the first vectors of the basis, with a column for each time; and the sizes of the terms that made them."""
        if not size:
            return np.zeros((0, len(times))), np.zeros(len(times))
        z, vectors = np.linalg.eig(self._hessenberg[:size, :size])
        z = np.where(np.abs(z) < 1e-13, 1e-13, z)[:, None]  # the stiffest modes are gone, whatever their sign
        with np.errstate(all="ignore"):
            exponents = times / self._step * (1 - 1 / z)
            if self._is_forced:
                slow = np.where(exponents == 0, 1, np.expm1(exponents) / exponents) * times / self._step / z - z - 1
                values = np.where(np.abs(z - 1) < 0.5, slow, (np.exp(exponents) - z**2) / (z - 1)) / z**2
            else:
                values = np.exp(exponents) / z**2
            shares, _, rank, _ = np.linalg.lstsq(vectors, np.eye(size, 1))
            weights = vectors @ (parts := self._norm * values * shares)
        # A mode that feeds another at its own rate grows as a power of t, which no sum of eigenvectors does.
        magnitudes = np.abs(parts).sum(axis=0) if rank == size else np.full(len(times), np.inf)
        return weights.real if np.isrealobj(self._hessenberg) else weights, magnitudes

    def _is_near_axis(self, size: int, end: float) -> bool:
        """Whether no mode that was seen turns or grows much; for then others may, unseen."""
        z = np.linalg.eigvals(self._hessenberg[:size, :size])
        rates = (1 - 1 / z[np.abs(z) > 1e-13]) / self._step
        return bool(
            (np.abs(rates.imag) * end <= 20 - 2 * np.minimum(rates.real * end, 0)).all()
            and (rates.real * self._step < 1).all()
        )

    def _extend(self, vector: Array) -> Array:
        """Add a vector to the basis, and give its parts along all of that."""
        count, series = self._count, self._equations.series(vector[:, None])[:, 0] * self._units
        parts = np.zeros(count, dtype=self._series.dtype)
        for _ in range(2):
            overlaps = self._equations.summed((self._series[:count] @ series.conj()).conj())
            series, parts = series - overlaps @ self._series[:count], parts + overlaps
        rest = self._equations.norm.length(series)
        self._vectors[count], self._series[count] = (
            (vector - parts @ self._vectors[:count]) / (rest or 1),
            series / (rest or 1),
        )
        self._count += 1
        return np.append(parts, rest)

    def _inertia(self, vector: Array) -> Array:
        return np.asarray(self._equations.mass(vector[:, None])[:, 0] / self._step)

    def _solve(self, right: Array) -> Array:
        """It is refined against the operator as often as the first solve needed."""
        solution = self._solver(right)
        if self._refinements is None and (gain := self._first_error(right, solution)):
            if not gain < _POOREST:
                raise SingularProblemError("rounding has spoilt the factors")
            self._refinements = int(np.log(_ACCURATE) / np.log(gain))
            self._solve_error = gain ** (1 + self._refinements)
        for _ in range(self._refinements or 0):
            solution = solution + self._correction(right, solution)
        return solution

    def _correction(self, right: Array, solution: Array) -> Array:
        return self._solver(right - self._jacobian.steady.apply(solution[:, None])[:, 0] - self._inertia(solution))

    def _first_error(self, right: Array, solution: Array) -> float:
        """The relative error of a solve, which is also what a correction leaves of any error; 0 for a zero solution."""
        change, size = self._equations.sizes(np.column_stack([self._correction(right, solution), solution])).max(axis=0)
        return float(size and max(change / size, EPSILON))
