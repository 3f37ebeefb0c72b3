"""When `Fun(...)` keeps the cells of its domain, and what it does when it does not."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import EPSILON, length
from ...domains.callables import NotScalar
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...domains.polygons.polygon import Plane
from ...domains.triangulation import Polytope
from ...errors import ConvergenceError, InvalidValueError
from ...operators.arithmetic import SCALARS, UNPLACED, Formula, as_operand
from ...refinement.approximation import Approximating, Target
from ...refinement.indicator import Indicator, whereabouts
from ...refinement.loop import Ending, adapt
from ...refinement.narrow.features import Features
from ...refinement.samples import MOST_NOISE, CellFunction, Samples
from ...spaces.space import Space
from ..alignment import aligned
from ..fun import Fun, expansion, making, with_shortfall
from ..tensors.algebra import as_shape
from .cellwise import cellwise
from .expansion import NotResolved, stacked
from .narrow import checked, revealing, shows
from .shortfall import inherited, measured

# By dimension. At higher degrees the cells at a singularity cost more than the others gain.
_DEGREE = {1: 32, 2: 22, 3: 14}
_AT_CURVES = 8
_BUDGET = {1: 10**6, 2: 3 * 10**6, 3: 3 * 10**6}  # coefficients, which take some seconds
_ROUNDING, _GOOD_ENOUGH = 4 * EPSILON, 1e-13  # the aim without `tol`; and what will do where that is out of reach


def can_refine(domain: Domain) -> bool:
    """Whether a domain has cells that can be split."""
    return isinstance(domain, Polytope) and not isinstance(domain, Boundary) and domain.dim > 0


def or_refined(
    on_cells: Callable[[], Fun],
    function: Callable[[Any], CellFunction],
    domain: Domain,
    tol: Callable[[], float | None] = lambda: None,
    hidden: Features | None = None,
) -> Fun:
    """What `on_cells` gives; or if that is unresolved or lacks what is `hidden`, `function(domain)` on finer cells."""
    try:
        fun = on_cells()
        if not can_refine(domain) or shows(fun, hidden):
            return checked(fun, hidden)
    except NotResolved:
        if not can_refine(domain):
            raise
    assert isinstance(domain, Polytope)
    return _refined(function(domain), revealing(hidden, domain), None, tol())


@making.register(object, Space)
def _made(given: Any, space: Space, degree: int | None, tol: float | None, refine: bool | None) -> Fun:
    source = as_operand(given)
    # A callable that is a `Formula` already comes from a solver, which has searched it once for all its rounds.
    hidden = Features.of(given, space.domain) if isinstance(source, Formula) and source is not given else None
    try:
        return inherited(_on_fitting_cells(source, space, degree, tol, refine, hidden), [source])
    except NotScalar as found:
        if not isinstance(source, Formula) or set(found.shape) != {space.domain.ambient_dim} or space.domain.dim == 1:
            raise
        parts = as_shape(source, shape=found.shape)
    return _made(parts.tolist(), space, degree, tol, refine)


def _on_given_cells(source: Any, space: Space, degree: int | None, tol: float | None) -> Fun:
    fun: Fun = expansion(source, space, degree=degree, tol=tol)
    return measured(fun, source) if (degree, tol) != (None, None) and isinstance(source, (Fun, *UNPLACED)) else fun


def _on_fitting_cells(
    source: Any, space: Space, degree: int | None, tol: float | None, refine: bool | None, hidden: Features | None
) -> Fun:
    domain = space.domain
    if refine and not (can_refine(domain) and space == domain.space):
        raise InvalidValueError(f"refine=True needs the default space of a simplex, a polygon or a mesh, not {space!r}")
    is_field = isinstance(source, list | tuple) or (isinstance(source, Fun) and bool(source.space.value_shape))
    is_exact = isinstance(source, Fun) and source.space.extra_degree is not None and domain.lies_in(source.domain)
    is_fixed = refine is False or (refine is None and degree is not None) or isinstance(source, SCALARS) or is_exact
    if (
        is_fixed
        or not can_refine(domain)
        or space != domain.space
        or not (is_field or isinstance(source, (Fun, *UNPLACED)))
    ):
        return checked(_on_given_cells(source, space, degree, tol), hidden)
    assert isinstance(domain, Polytope)
    if is_field and len(parts := list(source)) == domain.dim:
        return stacked(aligned(*(Fun(part, space, degree, tol, refine) for part in parts)))
    # A Fun on other cells is often one that these can hold, which the caller then counts on.
    if is_field or not (refine or (isinstance(domain, Plane) and not isinstance(source, Fun))):
        with suppress(NotResolved):
            if shows(fun := _on_given_cells(source, space, degree, tol), hidden):
                return fun
    if isinstance(source, Fun) and isinstance(shared := domain.common_refinement(source.domain), Polytope):
        if source.space.extra_degree is not None:
            return Fun(source, shared, degree, tol, refine=False)
        domain = shared
    domain = revealing(hidden, domain)
    return _refined(cellwise(source, domain), domain, degree, tol)


def _refined(function: CellFunction, domain: Polytope, degree: int | None, tol: float | None) -> Fun:
    goal, usual = tol or _ROUNDING, _DEGREE[domain.dim]
    chosen = degree if degree is not None else min(usual, round(usual * (0.25 - np.log10(goal) / 16)))
    work = Approximating([Target(function)], domain, chosen, goal / 2, goal / 100, _BUDGET[domain.dim])
    work.least_degree = _AT_CURVES if degree is None else degree
    ending = adapt(work)
    best = work.best
    assert best is not None
    (samples,) = best.samples
    kept, dropped = (chosen, 0.0) if degree is not None else _enough(samples, tol)
    fun = Fun.from_coefficients(best.domain, samples.coefficients.ravel()[: best.domain.space.dimension(kept)])
    lost = samples.lost_in_noise
    fun = with_shortfall(fun, error if (error := length(np.r_[best.error, dropped, lost])) > _GOOD_ENOUGH else 0.0)
    if length(lost) > max(best.error, MOST_NOISE):
        raise ConvergenceError(
            f"the function is not resolved on {best.domain!r}: it is singular, or magnifies the rounding of its "
            f"operands, to a relative error of {error:.1e}. "
            f"{whereabouts(best.domain.triangulation, [Indicator(lost)])}",
            fun,
        )
    if best.error > (tol or _GOOD_ENOUGH):
        limit = "rounding allows no smaller cells" if ending is Ending.SMALLEST_CELLS else "it falls too slowly"
        place = whereabouts(best.domain.triangulation, best.indicators)
        cause = "its values are that noisy." if ending is Ending.ROUNDING else f"{limit}. {place}"
        raise ConvergenceError(
            f"the function is not resolved on {best.domain!r}: its relative error is {best.error:.1e}, and {cause}",
            fun,
        )
    return fun


def _enough(samples: Samples, tol: float | None) -> tuple[int, float]:
    """The degree beyond which the terms are noise, or are within half of `tol`; and their relative size."""
    spectra = samples.series.spectra
    spectra = spectra * (spectra > samples.noise / 8) * np.sqrt(samples.shares) / (samples.size or 1)
    tails = np.hypot.accumulate(np.hypot.reduce(spectra, axis=1)[::-1])[::-1]
    degree = int(np.flatnonzero(tails > (tol or 0) / 2).max(initial=0))
    return degree, length(spectra[degree + 1 :])
