"""Two ways to a solution of F(x) = 0 from a guess x_0 that is too far from it for Newton's method.

Continuation in the data follows F(x) = (1 - s) F(x_0) from s = 0 to 1; from zero, that turns all the data up together.
Continuation in pseudo-time follows M dx/dt + F(x) = 0 by backward Euler steps that grow, and so finds a stable state.
Where neither can leave the guess, the boundary values suggest another.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, length
from ..assembly.discrete_problem import DiscreteProblem
from ..forms.data import RightSide
from ..forms.expansion import mean_of
from ..forms.placed_form import PlacedForm
from ..forms.row import Operators
from ..functions.fun import Fun
from ..functions.norms import Norm
from ..linalg.assignment import best_pairing
from ..linalg.lattice import resized
from ..operators.operator import Identity
from .newton import Iterate, newton

# A point on the way needs few digits, and one that takes more steps or more damping was too far.
_on_the_way = partial(newton, tol=1e-3, most_steps=7, least_damping=0.5)
_MOST_POINTS = 100  # tried on either way; room for some tens of halvings and doublings
_LEAST_PROGRESS = 2e-3  # of the way so far: shorter steps in s are closing in on a fold
_SHORTEST = 1e-12  # the step in s, or in units of the time that diffusion takes to cross the domain
_SETTLED = 1e-2  # a relative change in pseudo-time, after which Newton's method is tried again


class Progress(NamedTuple):
    """Where continuation in the data ended, and the s that it reached."""

    end: Iterate
    reached: float


def in_the_data(equations: DiscreteProblem, start: Array) -> Progress:
    """Each point is guessed from the last two."""
    first = equations.residual(start[:, None])[:, 0]
    vector, slope, reached, step = start, 0 * start, 0.0, 0.25
    for _ in range(_MOST_POINTS):
        step = min(step, 1 - reached)
        point = _on_the_way(equations, vector + step * slope, offset=(reached + step - 1) * first)
        if not point.failure and step == 1 - reached and not (point := newton(equations, point.vector)).failure:
            return Progress(point, 1.0)
        if not point.failure:
            vector, slope, reached = point.vector, (point.vector - vector) / step, reached + step
            step *= 2 if len(point.corrections) <= 3 else 1
        elif (step := step / 4) < max(
            _SHORTEST, _LEAST_PROGRESS * min(reached, 1 - reached + 1e-3)
        ) or not point.corrections:
            break
    return Progress(Iterate(vector, "it stalled"), reached)


def in_pseudo_time(equations: DiscreteProblem, start: Array) -> Iterate:
    """The equations must have the `pseudo_masses`."""
    vector, step, settled, first = start, 1e-2, _SETTLED, None
    for _ in range(_MOST_POINTS):
        point = _on_the_way(equations, vector, rate=1 / step)
        if point.failure:
            if (step := step / 8) < _SHORTEST or (first is not None and step < 1e-4 * first):
                break
            continue
        change, size = np.linalg.norm(equations.sizes(np.column_stack([point.vector - vector, point.vector])), axis=0)
        vector, first, step = point.vector, max(first or 0, step), step * (4 if len(point.corrections) <= 3 else 1.5)
        if change <= settled * size:
            if not (end := newton(equations, vector, most_steps=12)).failure:
                return end
            settled /= 4
    return Iterate(vector, "it did not settle")


def pseudo_masses(problem: PlacedForm) -> dict[int, Operators]:
    """For each equation, a multiple of one unknown that makes it a diffusion; none unless all are of even order."""
    if (symbol := problem.symbol) is None or not problem.is_elliptic:
        return {}
    leading = np.zeros((symbol.size,) * 2, dtype=complex)
    width = problem.domain.measure ** (1 / problem.domain.dim)
    for (i, j), form in symbol.entries.items():
        for _, axes, value in form.terms:
            leading[i, j] += mean_of(value) * (1j / width) ** len(axes) * (len(set(axes)) <= 1 and len(axes) % 2 == 0)
    pairs = list(enumerate(best_pairing(np.log(np.abs(leading) + TINY)).tolist()))
    pairs = [(i, j) for i, j in pairs if not problem.elements[j].is_multiplier and j not in problem.numbers]
    return (
        {problem.interior[i]: {j: leading[i, j] * Identity} for i, j in pairs} if all(leading[p] for p in pairs) else {}
    )


def boundary_levels(problem: PlacedForm, norm: Norm) -> list[float]:
    """For each unknown, the largest constant that comes nearest to one of its linear conditions; or else 0."""
    found = [[0.0] for _ in problem.unknowns]
    for index in problem.conditions:
        if len((row := problem.rows[index]).linear) == 1 and not row.nonlinear:
            [(place, operator)] = row.linear.items()
            unit = RightSide(problem.rows[index], ((operator, Fun(1.0, problem.plain_spaces[place])),))
            image, data = (side.load(0).value.coefficients for side in (unit, problem.sides[index]))
            if size := length(image):
                found[place].append(np.vdot(image / size, resized(data, len(image))).real / size)
    return [float(max(norm.largest(max(own)), -norm.largest(-min(own)), key=abs)) for own in found]
