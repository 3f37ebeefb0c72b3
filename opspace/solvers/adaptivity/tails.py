"""What the decay of a function's series says of its error in L2, where all its cells have one degree.

With s_n the size of its terms of degree n, the *tail* of a solution of degree p is the root of the sum of s_n^2 over
n > p. That is extrapolated from the last terms.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import EPSILON, TINY, Array, length
from ...forms.placed_form import PlacedForm
from ...functions.approximation.resolution import resolution
from ...functions.fun import Fun
from ...functions.norms import L2, Norm

RESOLVED_TAIL = 1e-6  # a relative tail at which a higher degree would find the same
_SLOWEST = 0.75  # a ratio of two errors that is nearer to one cannot be told from the noise in predicting them
_USUAL_SURGE = 10  # the sensitivity to rounding may grow this much with the degree, far from any resonance


class Decay(NamedTuple):
    """The relative `errors` that series predict; and their `factors` over the predicted change from a reference."""

    errors: Array
    factors: Array


def relative(errors: Sequence[float] | Array, fields: Sequence[Fun], norm: Norm = L2) -> Array:
    """Each error over the size of its field; but over the largest field, for one that is zero beside it."""
    sizes, absolute = norm.sizes(fields), np.array(errors)
    sizes = np.where(sizes <= 1e-12 * sizes.max(), sizes.max(), sizes)
    return np.divide(absolute, sizes, out=(absolute > 0) * 1.0, where=sizes > 0)


def tail_beyond(spectra: Array, norm: Norm) -> float:
    """The norm of the terms past the last, continued from the last two quarters as a power of the degree.

    `spectra` has one column for each cell. Corners make most series decay as a power; for one that decays
    faster, this errs on the safe side.
    """
    count, cells = spectra.shape
    least = min(2 if cells == 1 else 1, count // 2)  # on a single cell, symmetry may empty every other degree
    width = max(count // 4, least)
    last, before = (np.linalg.norm(part, axis=0) for part in (spectra[-width:], spectra[-2 * width : -width]))
    middle = count - width
    exponent = np.log(count / middle) / np.log(middle / max(middle - width, 0.5))
    ratios = np.minimum((last / np.maximum(np.maximum(before, last), TINY)) ** exponent, 0.95)
    # A slower part may be only just emerging from under a faster one, so the very last terms count too.
    edge = norm.length(spectra[-max(width // 4, least) :]) if cells == 1 or count > 8 else 0.0
    return max(norm.length(last * ratios / np.sqrt(1 - ratios**2)), edge)


def tails_of(fun: Fun, degree: int, coarse_degree: int, norm: Norm) -> tuple[float, float]:
    """The sizes of a function's terms beyond its degree, as extrapolated, and of those beyond a coarser one."""
    size = norm.size(fun) or 1.0  # squares of huge or tiny functions must not leave the range of floats
    spectra = norm.spectra(Fun.from_coefficients(fun.space, fun.coefficients / size), degree)
    return size * tail_beyond(spectra, norm), size * norm.length(spectra[coarse_degree + 1 :])


def relative_tail(fields: Sequence[Fun], degree: int, norm: Norm) -> Array:
    """For each field, the extrapolated size of its terms beyond a degree, over its own."""
    return relative([tails_of(field, degree, degree, norm)[0] for field in fields], fields, norm)


def decay_of(
    fine: Fun, fine_degree: int, coarse: Fun, coarse_degree: int, norm: Norm, surge: float
) -> tuple[float, float]:
    """The tail of the finer solution, and its factor as in `Decay`.

    A resonance of the finer degree itself shows as a `surge` in its sensitivity over that of the coarser one.
    """
    if not (size := norm.size(fine)):
        return 0.0, 1.0
    spectra = norm.spectra(fine / size, fine_degree)
    tail, between = tail_beyond(spectra, norm), max(norm.length(spectra[coarse_degree + 1 :]), 16 * EPSILON)
    factor = tail / between
    if spectra.shape[1] > 1 and between > 1000 * EPSILON:
        # A re-entrant corner pollutes by the square of the error in the gradient, which falls more slowly.
        factor = max(factor, factor_at((fine_degree / coarse_degree) ** 4 * factor**2) / 2)
    factor = max(factor, min(factor * surge / _USUAL_SURGE, 1))
    return size * tail, factor * size / max(min(size, norm.size(coarse)), EPSILON * size)


def factor_at(rates: Any) -> Any:
    """Richardson's ratio of the finer of two errors to their difference, if the finer is this share of the coarser."""
    return (rates := np.minimum(rates, _SLOWEST)) / (1 - rates)


def expected_change(first: Array, second: Array) -> Array:
    """That between two solutions with these errors. Even where they are alike, a good part of the larger must show."""
    return np.asarray(np.maximum(np.abs(first - second), np.maximum(first, second) / factor_at(_SLOWEST)))


def coefficient_error(spectrum: Array, degree: int) -> float:
    """The relative effect of a coefficient's terms beyond the degree, which the discretisation barely sees."""
    part = length(spectrum[degree + 1 :]) / (length(spectrum) or 1)
    return part**2 + part / (degree + 1)


def unseen_in(problem: PlacedForm, degree: int) -> float:
    """The relative error from the terms of all the coefficients that a degree does not resolve."""
    if resolution():  # refinement has its own indicators for those
        return 0.0
    funs = [side.load(degree).value for side in problem.nonlinear_data]
    spectra = [
        *(fun.space.spectrum(fun.coefficients) for fun in funs),
        *(each for row in problem.rows for each in row.coefficient_spectra),
    ]
    return max((coefficient_error(spectrum, degree) for spectrum in spectra), default=0.0)
