"""Newton's method for F(x) = 0, with damping:  x <- x - lambda J^-1 F(x).

The share lambda is halved until the next correction, found with the same factors, is smaller. Unlike a norm of the
residual, this test does not depend on how the equations are scaled (Deuflhard's natural monotonicity test).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, length, share
from ..discretisations.discretisation import Discretisation
from ..discretisations.structure import Solver
from ..errors import ConvergenceError, NonFiniteError, SingularProblemError
from ..progress import report

_MAX_STEPS = 60  # at a double root a step gains only one bit
_LEAST_DAMPING = 2.0**-10  # shorter steps would never arrive, so continuation does better
_CONVERGED = 1e-14  # some tens of roundings
_ILL_CONDITIONED = 1e-5  # a correction above this is never put down to rounding
_NOISY = 30  # how far a correction may exceed one sample of the rounding, and still be rounding
_NEGLIGIBLE_FIELD = 1e-8  # beside the largest, a smaller field does not steer the damping


@dataclass
class Iterate:
    """How far the iteration came. It has converged if there is no `failure`, which is a clause that says why not.

    `corrections` has the relative size of each step, and `rounding` the error that is left in each field.
    """

    vector: Array
    failure: str | None = None
    corrections: list[float] = field(default_factory=list)
    solver: Solver | None = None
    rounding: Array = field(default_factory=lambda: np.zeros(1))


def newton(
    equations: Discretisation,
    start: Array,
    shift: Callable[[Array], Array] | None = None,
    rate: float = 0.0,
    tol: float = _CONVERGED,
    most_steps: int = _MAX_STEPS,
    least_damping: float = _LEAST_DAMPING,
) -> Iterate:
    """Solve F(x) + shift(x) = 0, where the derivative of the `shift` is `rate` times the mass."""

    def residual(vector: Array) -> Array:
        values = equations.residual(vector[:, None])[:, 0]
        return values if shift is None else values + shift(vector)

    def sizes(vector: Array) -> Array:
        return np.asarray(equations.sizes(vector[:, None])[:, 0])

    state, right, damping, step = Iterate(start), residual(start), 1.0, None
    if not np.isfinite(right).all():
        state.failure = _undefined(equations, start)
    while not state.failure:
        if step is None or state.solver is None:
            try:
                state.solver = equations.jacobian(state.vector).solver(rate, checked=True)
            except (NonFiniteError, SingularProblemError, ConvergenceError) as error:
                state.failure = _cause_of(error)
                break
            step = -state.solver(right)
        solver, vector = state.solver, state.vector
        changes, before, after = equations.sizes(np.column_stack([step, vector, vector + step])).T
        scales = np.maximum(before, after)
        state.corrections.append(correction := share(length(changes), length(scales)))
        report(f"Newton step {len(state.corrections)} at degree {equations.degree}, of size {correction:.0e}")
        if correction <= max(tol, _ILL_CONDITIONED) or length(after) <= _CONVERGED * length(before):
            state.rounding = equations.rounding(vector + step, 0.0, solver)
            if (changes <= np.maximum(tol * scales, _NOISY * state.rounding)).all():
                state.vector, state.rounding = vector + step, state.rounding + changes * (changes > tol * scales)
                break
            if length(after) <= _CONVERGED * length(before) and not residual(0 * vector).any():
                state.vector, state.rounding = 0 * vector, 0 * changes
                break
        if len(state.corrections) == most_steps or not np.isfinite(correction):
            state.failure = f"after {len(state.corrections)} steps the correction is still {correction:.0e}"
            break
        weights = 1 / np.maximum(scales, _NEGLIGIBLE_FIELD * scales.max())
        size, damping = length(changes * weights), min(1.0, 4 * damping)
        while True:
            right = residual(trial := vector + damping * step)
            following = -solver(right) if np.isfinite(right).all() else None
            contraction = np.inf if following is None else length(sizes(following) * weights) / size
            # So near the solution, rounding may be all that the test sees.
            if contraction <= 1 - damping / 4 or (correction <= _ILL_CONDITIONED and following is not None):
                break
            if damping <= least_damping:
                # A guess may sit on a kink, as zero does for abs(u), where the derivative misleads until it is left.
                if following is None or len(state.corrections) > 1 or least_damping > _LEAST_DAMPING:
                    state.failure = "no step, however short, comes nearer to a solution"
                    return state
                break
            damping /= 2
        # The factors serve again where they would finish the work as fast as new ones.
        state.vector, step = (
            trial,
            following if damping == 1 and contraction < 0.1 and correction * contraction**2 <= tol else None,
        )
    return state


def _undefined(equations: Discretisation, vector: Array) -> str:
    try:
        equations.check_defined(vector)
    except NonFiniteError as error:
        return str(error).replace("the function", "a nonlinear term")
    return "the nonlinear terms overflow"


def _cause_of(error: Exception) -> str:
    if isinstance(error, NonFiniteError):
        return str(error).replace("the function", "the derivative of a nonlinear term")
    return "the linearised problem is singular" if isinstance(error, SingularProblemError) else str(error).rstrip(".")
