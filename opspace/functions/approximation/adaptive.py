"""Adaptive approximation: double the degree until the series is resolved, then check it off the grid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import EPSILON, Array, length, share
from ...domains.domain import Grid
from ...linalg.lattice import resized
from ...refinement.loop import is_out_of_reach
from ...refinement.samples import HIGHEST_PLATEAU, MOST_NOISE
from ...spaces.space import Space
from .weighting import WeightedSeries, can_weight, is_worth_weighting, usual_noise, weights_for

Sampler = Callable[[Grid], Array]

# By dimension: round degrees at which a search that fails still ends in seconds. docs/functions.md states them.
HIGHEST_DEGREE = {0: 0, 1: 4096, 2: 1024, 3: 160}
_MAX_POINTS = 2**24  # over all the cells; one real value at each takes 134 MB
_FIRST_DEGREE = 16  # a quarter of the series is then four degrees, enough to tell a plateau from zeros by symmetry
_REFINED_WORK = 2e7  # points times degree; refining triples the transforms, so it is done only where they are cheap


@dataclass(frozen=True)
class Fit:
    """Coefficients, and their relative L2 error on the domain's check grid.

    Where they are not `resolved`, `doubt` is how they changed in the last doubling of the degree. Where noisy
    samples had to be discounted, `uncertainty` is the relative error that the noise leaves in the series.
    """

    coefficients: Array
    error: float
    resolved: bool
    doubt: Array | None = None
    uncertainty: float = 0.0


def resolved_degree(spectrum: Array, tol: float | None, highest_plateau: float = HIGHEST_PLATEAU) -> int | None:
    """The degree at which to cut a series, given the norm of each degree; None if it is not resolved.

    With `tol`, the cut leaves out at most half of it, and falls within the first three quarters.
    Otherwise the last quarter must be a plateau of noise: below the machine epsilon, or below
    `highest_plateau` and level with the quarter before. The cut is where the series sinks into it.
    """
    if len(spectrum) == 1 or not spectrum.any():
        return 0
    relative = spectrum / np.hypot.reduce(spectrum)
    quarter = max(len(relative) // 4, min(2, len(relative) - 1))
    if tol is not None:
        tails = np.sqrt(np.cumsum(relative[::-1] ** 2))[::-1]
        if tails[-quarter] <= tol / 4:
            return int(np.flatnonzero(tails > tol / 2)[-1])
    noise = relative[-quarter:].max()
    if noise <= EPSILON or (noise <= highest_plateau and relative[-2 * quarter :].max() <= 3 * noise):
        return int(np.flatnonzero(relative > max(3 * noise, EPSILON / 2))[-1])
    return None


def expand(sampler: Sampler, space: Space, degree: int) -> Array:
    """The coefficients up to a given degree."""
    grid = space.quadrature(degree)
    return _project(sampler(grid), space, grid, degree)


def approximate(
    sampler: Sampler,
    space: Space,
    tol: float | None,
    enough: int | None = None,
    noise: Sampler | None = None,
    has_pole: Callable[[], bool] | None = None,
) -> Fit:
    """The shortest series within `tol`, or at the level of rounding; failing that, the best one found.

    The search ends early at the degree `enough`, unless the check grid shows a feature not yet seen. If it is known,
    `noise` bounds the error of each sample. It also ends if two degrees have failed and the function `has_pole`.
    """
    check, previous = Check(sampler, space, noise), np.zeros(1)
    plateau = max(HIGHEST_PLATEAU, 100 * space.domain.rounding)
    degrees, tails = list(_degrees(space)), list[float]()
    for degree in degrees:
        grid = space.quadrature(degree)
        values = sampler(grid)
        coefficients = _project(values, space, grid, degree)
        doubt, previous = coefficients - resized(previous, len(coefficients)), coefficients
        cut = resolved_degree(spectrum := space.spectrum(coefficients), tol, plateau)
        tails.append(share(length(spectrum[-1 - degree // 2 :]), length(spectrum)))
        is_clean = spectrum[-2:].max() <= EPSILON * length(spectrum)  # whatever noise there may be has not shown
        may_weight = not is_clean and can_weight(space, degree)
        if noise and may_weight and (fit := _weighted_fit(space, grid, values, noise(grid), coefficients, check)):
            return fit
        if cut is not None:
            kept = coefficients[: space.dimension(cut)]
            error = check.error(kept)
            misfit = _relative_error(grid, space.sample(kept, grid), values) if tol is None else 0.0
            if error <= (allowed := tol or min(20 * max(misfit, EPSILON), 100 * plateau)):
                return Fit(kept, error, True)
            if noise and (error := check.weighted_error(kept)) <= allowed:  # only the check grid met the noise
                return Fit(kept, error, True, uncertainty=max(misfit, EPSILON))
        elif enough is not None and degree >= enough:
            error = check.error(coefficients)
            if error * np.hypot.reduce(space.spectrum(coefficients)) <= 10 * np.hypot.reduce(space.spectrum(doubt)):
                return Fit(coefficients, error, False, doubt)
        elif enough is None and _is_hopeless(space, degrees, tails, tol or plateau):
            break
        if has_pole and len(tails) == 2 and has_pole():
            break
    # A series that needs nearly the highest degree has no room for a plateau, but can still pass the check.
    error = check.error(coefficients)
    return Fit(coefficients, error, True) if error <= (tol or plateau / 10) else Fit(coefficients, error, False, doubt)


class Check:
    """Compares series with the function on a fine grid, where a narrow bump cannot hide between points."""

    def __init__(self, sampler: Sampler, space: Space, noise: Sampler | None = None) -> None:
        self._sampler, self._noise, self._space, self._grid = sampler, noise, space, space.domain.check_grid()

    def error(self, coefficients: Array) -> float:
        """The relative L2 error."""
        return _relative_error(self._grid, self._space.sample(coefficients, self._grid), self._values)

    def weighted_error(self, coefficients: Array) -> float:
        """The relative L2 error, in which noisy samples count for less."""
        series = self._space.sample(coefficients, self._grid)
        return _relative_error(self._grid, self._weights * series, self._weights * self._values)

    @cached_property
    def _values(self) -> Array:
        return self._sampler(self._grid)

    @cached_property
    def _weights(self) -> Array:
        assert self._noise is not None
        noise = self._noise(self._grid)
        return weights_for(noise, usual_noise(self._values, noise))


def _weighted_fit(space: Space, grid: Grid, values: Array, noise: Array, projection: Array, check: Check) -> Fit | None:
    """The series by weighted least squares, if uneven noise may be all that its `projection` has left to resolve."""
    degree, usual = space.degree_of(len(projection)), usual_noise(values, noise)
    tail, weights = space.spectrum(projection)[-1], weights_for(noise, usual)
    if not 0 < usual < np.inf or tail > noise.max() or not is_worth_weighting(space, degree, weights):
        return None
    series = WeightedSeries(space, grid, values, projection, weights)
    spectrum = space.spectrum(series.terms.ravel())
    plateau = max(HIGHEST_PLATEAU, min(share(usual, length(spectrum)), MOST_NOISE))
    if (cut := resolved_degree(spectrum, None, plateau)) is None:
        return None
    kept, spread = series.cut(cut)
    uncertainty = max(share(spread, length(space.spectrum(kept))), EPSILON)
    misfit = _relative_error(grid, weights * space.sample(kept, grid), weights * values)
    if uncertainty <= MOST_NOISE and (error := check.weighted_error(kept)) <= 20 * max(misfit, EPSILON):
        return Fit(kept, error, True, uncertainty=uncertainty)
    return None


def _degrees(space: Space) -> Iterator[int]:
    """Degrees that double, up to the highest that takes seconds. Many cells start lower and stop sooner."""
    lattice = space.lattice(0)
    affordable = int((_MAX_POINTS / lattice.components) ** (1 / max(lattice.dim, 1))) - 1
    highest = max(min(space.highest_degree or HIGHEST_DEGREE[lattice.dim], affordable), 1)
    degree = _FIRST_DEGREE if lattice.components <= 64 else _FIRST_DEGREE // 4
    while degree < highest:
        yield degree
        degree = degree * 2 if degree >= _FIRST_DEGREE else degree + 4
    yield highest


def _is_hopeless(space: Space, degrees: list[int], tails: list[float], goal: float) -> bool:
    """From an eighth of the highest degree on, a series that will get there has begun to fall faster than a power."""
    tried = degrees[: len(tails)]
    is_costly = space.lattice(0).dim > 1 and 8 * tried[-1] >= degrees[-1]
    return is_costly and is_out_of_reach(tried, tails, degrees[-1], 100 * goal)


def _project(values: Array, space: Space, grid: Grid, degree: int) -> Array:
    coefficients = space.project(values, grid, degree)
    if values.size * degree <= _REFINED_WORK:
        # This removes the rounding of the rule itself, which derivatives at vertices would magnify.
        coefficients += space.project(values - space.sample(coefficients, grid), grid, degree)
    return coefficients


def _relative_error(grid: Grid, approximate: Array, exact: Array) -> float:
    misfit = grid.root_mean_square(approximate - exact)
    return misfit and misfit / max(grid.root_mean_square(exact), misfit)
