"""Data that varies in time, watched at some points: enough to tell when it changes, at little cost."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..domains.callables import call_on_points
from ..domains.domain import Domain
from ..errors import OpspaceError
from ..functions.fun import Fun
from ..linalg.lattice import resized
from ..operators.arithmetic import SCALARS, Formula
from ..operators.operator import Identity
from .expression import Expression, Impulse
from .sources import strength_of
from .time import Timed, at_time

SCANNED_TIMES = 256  # over the whole run, which costs about as much as twenty steps

_POINTS = 1024  # at which data is sampled in space, unless there are more cells than that
# The shares of a run at which data is always resolved. They are uneven, so as not to meet the zeros of a period.
TRIAL_FRACTIONS = np.array([0, 0.03, 0.19, 0.41, 0.73, 1])
_MORE_TRIALS = 4
_UNLIKE = 1e-9  # of the peak; a smaller part of the data is not worth a trial


def signal_of(timed: Timed, domain: Domain) -> Callable[[float], Array]:
    """What gives some values of the data at any time."""
    degree = int((_POINTS / domain.space.cell_count) ** (1 / max(domain.space.lattice(0).dim, 1)))
    coordinates = domain.space.quadrature(max(degree, 1)).coordinates

    def values_at(time: float) -> Array:
        value = timed.at(time)
        if isinstance(value, Formula):
            return call_on_points(value.function, coordinates).ravel()
        if isinstance(value, SCALARS):
            return np.full(coordinates[0].size, value)
        if isinstance(value, Expression):  # point sources
            terms = at_time(((Identity, timed),), time)
            strengths = [strength_of(factor, each, domain) for factor, each in terms if isinstance(each, Impulse)]
            return np.full(coordinates[0].size, sum(strengths))
        fun = value if isinstance(value, Fun) else Fun(value, domain, degree)
        return resized(fun.coefficients, max(len(fun.coefficients), coordinates[0].size))

    return values_at


def trial_times(terms: Sequence[Timed], domain: Domain, duration: float) -> list[float]:
    """When to resolve some data in space: at a few fixed times, and when it is most unlike what it is at those."""
    fixed = duration * TRIAL_FRACTIONS
    times, chosen = np.append(fixed, duration * (np.arange(SCANNED_TIMES) + 0.5) / SCANNED_TIMES), fixed.tolist()
    for timed in terms:
        with suppress(OpspaceError):  # the step that meets it reports it, once the earlier ones are done
            if not all(isinstance(timed.at(time), SCALARS) for time in fixed.tolist()):
                chosen += times[_most_unlike(list(map(signal_of(timed, domain), times.tolist())), len(fixed))].tolist()
    return sorted(set(chosen))


def _most_unlike(signals: Sequence[Array], known: int) -> list[int]:
    """The places of those that add most to the span of the first few."""
    least, places = min(map(len, signals)), list[int]()
    table = np.array([each[:least] for each in signals])
    table = table / (np.abs(table).max() * least**0.5 or 1)
    while len(places) < _MORE_TRIALS:
        _, sizes, basis = np.linalg.svd(table[[*range(known), *places]], full_matrices=False)
        basis = basis[sizes > _UNLIKE / 100]
        rest = np.linalg.norm(table - table @ basis.conj().T @ basis, axis=1)
        if rest.max() <= _UNLIKE:
            break
        places.append(int(rest.argmax()))
    return places
