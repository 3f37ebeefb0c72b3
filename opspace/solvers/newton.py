"""Newton's method for F(x) = 0, with damping:  x <- x - lambda J^-1 F(x).

The share lambda is halved until the next correction, found with the same factors, is smaller. Unlike a norm of the
residual, this test does not depend on how the equations are scaled (Deuflhard's natural monotonicity test).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, length, share
from ..assembly.discrete_problem import NOISY, DiscreteProblem
from ..assembly.inverses.structure import Solver
from ..errors import ConvergenceError, NonFiniteError, SingularProblemError
from ..progress import report

_MAX_STEPS = 60  # at a double root a step gains only one bit
_LEAST_DAMPING = 2.0**-10  # shorter steps would never arrive, so continuation does better
_CONVERGED = 1e-14  # some tens of roundings
_ILL_CONDITIONED = 1e-5  # a correction above this is never put down to rounding
_STALLED = 0.9  # of the last two corrections. Even at a root of high order, the next is smaller than this.
_DEAR_SECONDS = 0.05  # cheaper factors are made anew, which keeps the convergence quadratic
_NEGLIGIBLE_FIELD = 1e-8  # beside the largest, a smaller field does not steer the damping


@dataclass
class Iterate:
    """How far the iteration came. It has converged if there is no `failure`, which is a clause that says why not.

    `corrections` has the relative size of each step, and `rounding` the error that is left in each field. It
    `is_undefined` if it stopped where a term or its derivative is not finite.
    """

    vector: Array
    failure: str | None = None
    corrections: list[float] = field(default_factory=list)
    solver: Solver | None = None
    rounding: Array = field(default_factory=lambda: np.zeros(1))
    is_undefined: bool = False


def newton(
    equations: DiscreteProblem,
    start: Array,
    offset: Array | float = 0.0,
    rate: float = 0.0,
    tol: float = _CONVERGED,
    most_steps: int = _MAX_STEPS,
    least_damping: float = _LEAST_DAMPING,
) -> Iterate:
    """Solve F(x) + offset + rate * M (x - start) = 0."""

    def residual(vector: Array) -> Array:
        values = equations.residual(vector[:, None])[:, 0] + offset
        return np.asarray(values + rate * equations.mass((vector - start)[:, None])[:, 0] if rate else values)

    state, right, damping = Iterate(start), residual(start), 1.0
    step: Array | None = None
    if not np.isfinite(right).all():
        state.failure, state.is_undefined = _undefined(equations, start), True
    while not state.failure:
        if step is None or state.solver is None:
            try:
                state.solver = equations.jacobian(state.vector).solver(rate, checked=True)
            except (NonFiniteError, SingularProblemError, ConvergenceError) as error:
                return replace(state, failure=_cause_of(error), is_undefined=isinstance(error, NonFiniteError))
            step = -state.solver(right)
        changes, before, after = equations.sizes(np.column_stack([step, state.vector, state.vector + step])).T
        scales = np.maximum(before, after)
        state.corrections.append(correction := share(length(changes), length(scales)))
        report(f"Newton step {len(state.corrections)} at degree {equations.degree}, of size {correction:.0e}")
        if length(after) <= _CONVERGED * length(before) and not residual(0 * start).any():
            # No step towards zero is ever small beside it.
            return replace(state, vector=0 * start, rounding=0 * changes)
        if correction <= max(tol, _ILL_CONDITIONED):
            rounding = equations.rounding(state.vector + step, 0.0, state.solver)
            has_stalled = len(state.corrections) > 2 and correction > _STALLED * max(state.corrections[-3:-1])
            if has_stalled or (changes <= np.maximum(tol * scales, NOISY * rounding)).all():
                return replace(
                    state, vector=state.vector + step, rounding=rounding + changes * (changes > tol * scales)
                )
        if len(state.corrections) == most_steps or not np.isfinite(correction):
            return replace(
                state, failure=f"after {len(state.corrections)} steps the correction is still {correction:.0e}"
            )
        weights, damping = 1 / np.maximum(scales, _NEGLIGIBLE_FIELD * scales.max()), min(1.0, 4 * damping)
        while True:
            right, contraction = residual(trial := state.vector + damping * step), np.inf
            if np.isfinite(right).all():
                following = -state.solver(right)
                contraction = length(equations.sizes(following[:, None])[:, 0] * weights) / length(changes * weights)
            # So near the solution, rounding may be all that the test sees.
            if contraction <= 1 - damping / 4 or (correction <= _ILL_CONDITIONED and contraction < np.inf):
                break
            if damping <= least_damping:
                # A guess may sit on a kink, as zero does for abs(u), where the derivative misleads until it is left.
                if len(state.corrections) == 1 and contraction < np.inf and least_damping == _LEAST_DAMPING:
                    break
                return replace(state, failure="no step, however short, comes nearer to a solution")
            damping /= 2
        # The factors serve again where they would finish the work as fast as new ones.
        cost = state.solver.cost
        spare_steps = max(2, cost.factorising / cost.iterating / 3 * (cost.factorising > _DEAR_SECONDS))
        are_kept = damping == 1 and contraction < 0.1 and correction * contraction**spare_steps <= tol
        state.vector, step = trial, following if are_kept else None
    return state


def _undefined(equations: DiscreteProblem, vector: Array) -> str:
    try:
        equations.check_defined(vector)
    except NonFiniteError as error:
        return str(error).replace("the function", "a nonlinear term")
    return "the nonlinear terms overflow"


def _cause_of(error: Exception) -> str:
    if isinstance(error, NonFiniteError):
        return str(error).replace("the function", "the derivative of a nonlinear term")
    return "the linearised problem is singular" if isinstance(error, SingularProblemError) else str(error).rstrip(".")
