"""How waves of each length behave in M du/dt + L u = 0, with the coefficients frozen at a sample of points.

The wave exp(i k.x + s t) is a solution where det(s M(k) + L(k)) = 0. Its rate s tells diffusion, which forgets the
errors of short waves, from oscillation, which keeps them. In an eigenproblem, -s is the value of the wave, so the
shortest waves tell where the spectrum runs off to.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...domains.domain import Domain
from ...errors import IllPosedError
from ..expansion import Expansion, values_of
from ..placed_form import PlacedForm
from ..row import by_unknown

_HALF_WAVES = np.array([1, 3, 10, 30, 100, 1000])  # across the domain: all that a degree could resolve
_FINE = 300  # of those, beyond which a kink has little of its size
_POINTS = 12  # at which coefficients are frozen
_SHORT = np.logspace(1, 6, 6)  # half waves across the domain, at which the highest derivatives outweigh the others
_DIRECTIONS = 6  # at random, so that no derivative vanishes in any
_NEGLIGIBLE = 1e-12  # beside the largest, a number that may be only rounding
_STEEP = 1e-2  # the real part of a value over its modulus, below which its mode is a wave
_FAST = 10  # radians in a run. Any step sees a slower oscillation.


def is_oscillatory(problem: PlacedForm) -> bool:
    """Whether some wave turns many times in the run, and faster than it decays; or else nothing is known."""
    rates = _rates(problem, _HALF_WAVES)
    return rates is None or bool((np.abs(rates.imag) > np.maximum(-rates.real, _FAST / (problem.duration or 1))).any())


def keeps_kinks(problem: PlacedForm) -> bool:
    """Whether even short waves turn faster than they decay, unlike those of convection with diffusion."""
    rates = _rates(problem, np.array([_FINE]))
    return rates is None or bool((np.abs(rates.imag) > -rates.real).any())


def check_bounded_growth(problem: PlacedForm, example: str) -> None:
    """Refuse equations in which ever shorter waves grow ever faster, as they do in the `example`.

    Nonlinear terms are known only roughly, so the growth must show both with them and without them.
    """
    for is_whole in (True,) if problem.is_linear else (False, True):
        if (rates := _rates(problem, np.array([1e3, 1e4, 1e5]), is_whole)) is None:
            return
        growth = np.where(rates.real > 0.1 * np.abs(rates), rates.real, 0).max(axis=(1, 2, 3))
        if not (growth[0] > 0 and (growth[1:] > 3 * growth[:-1]).all()):
            return
    raise growing_waves(example)


class ShortWaves(NamedTuple):
    """Where the eigenvalues of ever shorter waves go, if that `is_known`.

    Some may run off to the left (`fall`), to the right (`rise`) or along the imaginary axis (`oscillate`). Others
    `sink` towards a limit, which also leaves no lowest value.
    """

    is_known: bool = False
    fall: bool = False
    rise: bool = False
    oscillate: bool = False
    sink: bool = False
    has_indefinite_mass: bool = False


def short_waves(problem: PlacedForm) -> ShortWaves:
    """For an eigenproblem. Its equations do not tell where the value stands in a boundary condition."""
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, problem.domain.ambient_dim))
    symbols = _pencil(problem, _SHORT, np.vstack([directions, -directions]))
    if symbols is None or any(problem.rows[index].mass for index in problem.conditions):
        return ShortWaves()
    if (inverses := _inverses(*symbols)) is None:
        return ShortWaves()
    sizes = np.abs(inverses).reshape(len(_SHORT), -1)
    is_finite = sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
    # A branch that outruns the others is lost to rounding at last, so the shortest waves that still have it are read.
    counts = is_finite.sum(axis=1)
    last = max(np.flatnonzero(counts == counts.max())[-1], 2)
    values = [1 / inverses[n].ravel()[is_finite[n]] for n in range(last - 2, last + 1)]
    if not all(map(len, values)):
        return ShortWaves()
    noise = 1e-9 * np.abs(values[-1]).max()
    falls, rises = -np.diff([each.real.min() for each in values]), np.diff([each.real.max() for each in values])
    outermost = values[-1][np.abs(values[-1]) > np.abs(values[-2]).max()]
    masses = np.linalg.eigvals(symbols[0][last]).real
    return ShortWaves(
        is_known=True,
        fall=falls[1] > max(falls[0], noise),
        rise=rises[1] > max(rises[0], noise),
        oscillate=bool((np.abs(outermost.real) < _STEEP * np.abs(outermost)).any()),
        sink=falls[1] > noise,
        has_indefinite_mass=min(masses.max(), -masses.min()) > _NEGLIGIBLE * np.abs(masses).max(),
    )


def growing_waves(example: str) -> IllPosedError:
    """The error for an equation that cannot run forwards in time."""
    return IllPosedError(
        "the equation is ill posed forwards in time: the shorter a wave, the faster it grows, as it does in "
        f"{example}. Check the sign of the highest derivative."
    )


def _rates(problem: PlacedForm, half_waves: Array, is_whole: bool = True) -> Array | None:
    """Entry [length, direction, point, branch]. A branch that an equation without Dt rules out has the rate 0."""
    dim, shift = problem.domain.ambient_dim, np.e / (problem.duration or 1)
    symbols = _pencil(problem, half_waves, np.vstack([np.eye(dim), np.full(dim, dim**-0.5)]), is_whole)
    if symbols is None or (inverses := _inverses(symbols[0], shift * symbols[0] + symbols[1])) is None:
        return None
    is_finite = np.abs(inverses) > 1e-10 * np.abs(inverses).max(axis=-1, keepdims=True)
    return np.where(is_finite, shift - 1 / np.where(is_finite, inverses, 1), 0)


def _pencil(
    problem: PlacedForm, half_waves: Array, directions: Array, is_whole: bool = True
) -> tuple[Array, Array] | None:
    """M(k) and L(k), each with a matrix for every length, direction and point; nonlinear terms if it `is_whole`."""
    domain = problem.domain
    rows = [problem.rows[index] for index in problem.interior]
    if len(rows) != len(problem.unknowns) or not all(problem.rows[index].is_scalar for index in problem.interior):
        return None
    waves = np.multiply.outer(np.pi * half_waves / domain.measure ** (1 / domain.dim), directions)
    mass = _symbols([row.expansions(row.mass) for row in rows], domain, waves)
    linearised = [by_unknown([*row.linear.items(), *chain(*row.frozen)]) if is_whole else row.linear for row in rows]
    steady = _symbols([row.expansions(each) for row, each in zip(rows, linearised, strict=True)], domain, waves)
    return None if mass is None or steady is None else (mass, steady)


def _inverses(mass: Array, steady: Array) -> Array | None:
    """The eigenvalues of L^-1 M, unless some L is singular."""
    try:
        return np.linalg.eigvals(np.linalg.solve(steady, mass))
    except np.linalg.LinAlgError:
        return None


def _symbols(table: Sequence[Mapping[int, Expansion] | None], domain: Domain, waves: Array) -> Array | None:
    grid = domain.space.quadrature(max(domain.space.degree_of(_POINTS), 3))
    points = np.unique(np.linspace(0, np.prod(grid.shape) - 1, _POINTS).astype(int))
    symbols = np.zeros((*waves.shape[:2], len(points), len(table), len(table)), dtype=complex)
    for i, forms in enumerate(table):
        if forms is None:
            return None
        for j, form in forms.items():
            for outer, inner, value in form.terms:
                samples = np.broadcast_to(values_of(value, grid), grid.shape).ravel()[points]
                symbols[..., i, j] += (1j * waves[..., list(outer + inner)]).prod(axis=-1)[..., None] * samples
    return symbols
