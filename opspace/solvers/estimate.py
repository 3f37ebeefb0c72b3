"""How far a computed solution is from the true one."""

import numpy as np

from ..arguments import EPSILON, Array
from ..functions.fun import Fun


def size_of(fun: Fun) -> float:
    """The root mean square of a function in the default space."""
    return float(np.hypot.reduce(fun.space.spectrum(fun.coefficients)))


def tail_beyond(spectrum: Array) -> float:
    """The norm of the terms past the last, continued from the last two quarters as a power of the degree.

    Corners make most series decay as a power. For one that decays faster, this errs on the safe side.
    """
    count = len(spectrum)
    width = max(count // 4, min(2, count // 2), 1)  # two degrees, since symmetry may empty every other one
    last, before = (np.hypot.reduce(spectrum[-width:]), np.hypot.reduce(spectrum[-2 * width : -width], initial=0))
    if not last < before:
        return float(3 * last)
    middle = count - width
    ratio = min((last / before) ** (np.log(count / middle) / np.log(middle / max(middle - width, 0.5))), 0.95)
    # A slower part may be only just emerging from under a faster one, so the very last terms count too.
    edge = np.hypot.reduce(spectrum[-max(width // 4, min(2, width)) :])
    return float(max(last * ratio / np.sqrt(1 - ratio**2), edge))


def discretisation_error(fine: Fun, fine_degree: int, coarse: Fun | None, coarse_degree: int) -> float:
    """The tail of the finer solution, times the factor by which the coarser one's error exceeds its tail.

    That factor is near one for a well-behaved problem. It is large where unresolved terms pollute the
    resolved ones, as they do near a resonance, and it only falls as the degree grows.
    """
    spectrum = np.resize(
        np.concatenate([fine.space.spectrum(fine.coefficients), np.zeros(fine_degree)]), fine_degree + 1
    )
    tail = tail_beyond(spectrum)
    if coarse is None:
        return tail
    size, change = size_of(fine), size_of(fine - coarse)
    change *= size / max(min(size, size_of(coarse)), EPSILON * size, np.finfo(float).tiny)
    unseen = max(np.hypot.reduce(spectrum[coarse_degree + 1 :]), 16 * EPSILON * size, np.finfo(float).tiny)
    return tail * max(1.0, change / unseen)


def coefficient_error(spectrum: Array, degree: int) -> float:
    """The relative effect of a coefficient's terms beyond the degree, which the discretisation barely sees."""
    share = np.hypot.reduce(spectrum[degree + 1 :], initial=0) / (np.hypot.reduce(spectrum) or 1)
    return float(share**2 + share / (degree + 1))
