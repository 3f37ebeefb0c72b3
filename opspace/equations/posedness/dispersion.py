"""How waves of each length behave in M du/dt + L u = 0, with the coefficients frozen at a sample of points.

The wave exp(i k.x + s t) is a solution where det(s M(k) + L(k)) = 0. Its rate s tells diffusion, which forgets the
errors of short waves, from oscillation, which keeps them.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ...arrays import Array
from ...domains.domain import Domain
from ...errors import IllPosedError
from ..forms.form import form_of, values_of
from ..split import Operators, SplitProblem, by_unknown

_HALF_WAVES = np.array([1, 3, 10, 30, 100, 1000])  # across the domain: all that a degree could resolve
_POINTS = 12  # at which coefficients are frozen
_FAST = 10  # radians in a run. Any step sees a slower oscillation.


def is_oscillatory(split: SplitProblem) -> bool:
    """Whether some wave turns many times in the run, and faster than it decays; or else nothing is known."""
    rates = _rates(split, _HALF_WAVES)
    return rates is None or bool((np.abs(rates.imag) > np.maximum(-rates.real, _FAST / (split.duration or 1))).any())


def check_bounded_growth(split: SplitProblem) -> None:
    """Refuse linear equations in which ever shorter waves grow ever faster."""
    rates = _rates(split, np.array([1e3, 1e4, 1e5]))
    if rates is not None:
        growth = np.where(rates.real > 0.1 * np.abs(rates), rates.real, 0).max(axis=(1, 2, 3))
        if growth[0] > 0 and (growth[1:] > 3 * growth[:-1]).all():
            raise growing_waves("Dt**2 * u == -Laplacian * u")


def growing_waves(example: str) -> IllPosedError:
    """The error for an equation that cannot run forwards in time."""
    return IllPosedError(
        "the equation is ill posed forwards in time: the shorter a wave, the faster it grows, as it does in "
        f"{example}. Check the sign of the highest derivative."
    )


def _rates(split: SplitProblem, half_waves: Array) -> Array | None:
    """Entry [length, direction, point, branch]. A branch that an equation without Dt rules out has the rate 0."""
    problem, domain = split.problem, split.problem.domain
    rows = [split.rows[index] for index in problem.interior]
    if len(rows) != len(problem.unknowns) or not all(problem.rows[index].is_scalar for index in problem.interior):
        return None
    directions = np.vstack([np.eye(domain.ambient_dim), np.full(domain.ambient_dim, domain.ambient_dim**-0.5)])
    waves = np.multiply.outer(np.pi * half_waves / domain.measure ** (1 / domain.dim), directions)
    mass = _symbols([row.mass for row in rows], domain, waves)
    steady = _symbols([by_unknown([*row.linear.items(), *chain(*row.stand_ins)]) for row in rows], domain, waves)
    if mass is None or steady is None:
        return None
    shift = np.e / (split.duration or 1)
    try:
        inverses = np.linalg.eigvals(np.linalg.solve(shift * mass + steady, mass))
    except np.linalg.LinAlgError:
        return None
    is_finite = np.abs(inverses) > 1e-10 * np.abs(inverses).max(axis=-1, keepdims=True)
    return np.where(is_finite, shift - 1 / np.where(is_finite, inverses, 1), 0)


def _symbols(table: Sequence[Operators], domain: Domain, waves: Array) -> Array | None:
    grid = domain.space.quadrature(3)
    points = np.unique(np.linspace(0, np.prod(grid.shape) - 1, _POINTS).astype(int))
    symbols = np.zeros((*waves.shape[:2], len(points), len(table), len(table)), dtype=complex)
    for i, operators in enumerate(table):
        for j, operator in operators.items():
            if (form := form_of(operator, domain)) is None:
                return None
            for outer, inner, value in form.terms:
                samples = np.broadcast_to(values_of(value, grid), grid.shape).ravel()[points]
                symbols[..., i, j] += (1j * waves[..., list(outer + inner)]).prod(axis=-1)[..., None] * samples
    return symbols
