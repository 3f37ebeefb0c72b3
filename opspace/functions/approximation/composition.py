"""The series of a function of other functions, such as a quotient or a root.

The outer function may magnify the rounding errors of its operands without bound. So an operand is read from its closed
form, if it has one that is accurate; and the fit is told the noise that remains, so as not to take it for structure.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import EPSILON, Array, length
from ...domains.callables import checked_finite
from ...domains.domain import Grid
from ...domains.triangulation import Polytope
from ...operators.conversion import widest_plain
from ...refinement.decay import CellSeries
from ...refinement.narrow.features import Features
from ...refinement.poles import STRONG, located_poles, poles_at_corners
from ...refinement.samples import CellFunction
from ...spaces.piecewise.space import PiecewiseSpace
from ..alignment import aligned
from ..closed_form import ClosedForm, Rounded, as_written, call_of, propagated
from ..fun import Fun, by_cell, closed_form_of, shortfall_of, standing_for, with_closed_form
from ..unbounded import Unbounded
from .cellwise import at_true_points, cellwise
from .expansion import from_sampler
from .refining import or_refined
from .sampling import sampler_of

_SERIES_ERROR = 4 * EPSILON  # times the root of the number of degrees, which is the height of a last term at an end
_FORMULA_ERROR = 16 * EPSILON  # times the number of degrees: a formula with more has cancelled what its series has not
_CLEAR = 8  # times its error, a value is no magnified rounding, which grows like a pole at a removable singularity
_MOST_SEARCHED = 8  # cells with the greatest values, for a pole that is at no corner
_MOST_MISSING = 0.25  # of a quotient's samples on a cell: a line of them may meet 0 / 0, but no area


class _Operand(NamedTuple):
    """A Fun on the shared cells. It is read from its `formula`, or else as a series with this `error` on each cell."""

    fun: Fun
    formula: ClosedForm | None
    error: Fun | float


class _Place(NamedTuple):
    """Some points, by what gives their coordinates and the values of a Fun at them."""

    coordinates: Callable[[], Sequence[Array]]
    values_of: Callable[[Fun], Array]


def composition(function: Callable[..., Array], given: Sequence[Any], tol: Callable[[], float | None]) -> Fun:
    """A function of scalar Funs and numbers. Where it has a kink or a jump, the cells are cut, to `tol()`."""
    shared = aligned(*given)
    operands = [_operand(own, fun) if isinstance(own, Fun) else own for own, fun in zip(given, shared, strict=True)]
    space = widest_plain([fun.space for fun in shared if isinstance(fun, Fun)])

    def on(grid: Grid) -> _Place:
        return _Place(cache(lambda: grid.coordinates), lambda fun: sampler_of(fun, space.domain)(grid))

    def sampler(grid: Grid) -> Array:
        values = _values(function, operands, on(grid))
        is_missing = ~np.isfinite(values)
        if function is not np.divide or is_missing.reshape(-1, space.cell_count).mean(axis=0).max() > _MOST_MISSING:
            checked_finite(values, grid.coordinates)
        return np.where(is_missing, 0, values)

    def noise(grid: Grid) -> Array:
        return np.asarray(_rounded(function, operands, on(grid)).errors)

    on_cells = partial(from_sampler, sampler, space, noise=noise)
    written = as_written(function, [each._closed_form if isinstance(each, Fun) else each for each in given])
    hidden = Features.of(written, space.domain) if written else None
    result = or_refined(on_cells, partial(_cell_function, function, operands), space.domain, tol, hidden)
    # At a singularity, whatever is made of the formula would have to find the cells all over again.
    if result.space == space and not shortfall_of(result):
        return with_closed_form(result, function, given)
    formula = call_of(function, [each._closed_form if isinstance(each, Fun) else each for each in given])
    return standing_for(result, formula) if formula else result


def with_pole(function: Callable[..., Array], given: Sequence[Any], order: float = STRONG) -> Unbounded | None:
    """A function of scalar Funs and numbers as a formula, if it has a pole of at least this order."""
    lazy = Unbounded.of(function, *given)
    if not isinstance(domain := lazy.domain, Polytope) or not domain.dim:
        return None
    moved, mesh = at_true_points(domain), domain.triangulation

    def rounded(fun: Fun, points: Sequence[Array], cells: Array) -> Rounded:
        if fun._closed_form:
            return fun._closed_form.rounded(moved(points, cells))
        error = _SERIES_ERROR * np.sqrt(fun.degree + 1) * np.abs(fun.coefficients).max()
        return Rounded(cellwise(fun, domain).values(points, cells), error)

    def values(cells: Array, points: Sequence[Array]) -> Array:
        parts = [rounded(each, points, cells) if isinstance(each, Fun) else Rounded(each, 0) for each in given]
        found, errors = propagated(function, parts)
        return np.where(np.abs(found) > _CLEAR * errors, found, 0)

    cells = np.arange(len(mesh.cells))
    if poles_at_corners(partial(values, cells), mesh, order=order).any():
        return lazy
    peaks = np.abs(values(cells, list(mesh.points[mesh.cells].mean(axis=1).T[:, None])))[0]
    cells = np.argsort(-peaks)[:_MOST_SEARCHED]
    return lazy if len(located_poles(partial(values, cells), mesh, cells)) else None


def _operand(own: Fun, moved: Fun) -> _Operand:
    space, degree = own.space, own.degree
    if formula := closed_form_of(own):
        grid = space.quadrature(degree + 1)
        values, errors = formula.rounded(grid.coordinates)
        if errors.max() <= _FORMULA_ERROR * (degree + 1) * np.abs(values).max():
            return _Operand(moved, formula, 0.0)
    unit = float(_SERIES_ERROR * np.sqrt(degree + 1))
    if isinstance(space, PiecewiseSpace) and space == space.domain.space:
        sizes = CellSeries.of(space.domain.dim, by_cell(own), degree).sizes
        return _Operand(moved, None, Fun.from_coefficients(space, unit * sizes))
    return _Operand(moved, None, unit * length(space.spectrum(own.coefficients)))


def _values(function: Callable[..., Array], operands: Sequence[Any], place: _Place) -> Array:
    with np.errstate(all="ignore"):
        return function(*(_read(each, place) if isinstance(each, _Operand) else each for each in operands))


def _read(operand: _Operand, place: _Place) -> Array:
    if operand.formula is None:
        return place.values_of(operand.fun)
    values = operand.formula.values(place.coordinates())
    is_finite = np.isfinite(values)  # a formula fails at its removable singularities
    return values if is_finite.all() else np.where(is_finite, values, place.values_of(operand.fun))


def _rounded(function: Callable[..., Array], operands: Sequence[Any], place: _Place) -> Rounded:
    def of(operand: _Operand) -> Rounded:
        if operand.formula is not None:
            return Rounded(_read(operand, place), operand.formula.rounded(place.coordinates()).errors)
        error = operand.error
        return Rounded(_read(operand, place), place.values_of(error) if isinstance(error, Fun) else error)

    return propagated(function, [of(each) if isinstance(each, _Operand) else Rounded(each, 0) for each in operands])


def _cell_function(function: Callable[..., Array], operands: Sequence[Any], domain: Polytope) -> CellFunction:
    funs = [fun for each in operands if isinstance(each, _Operand) for fun in (each.fun, each.error)]
    readers = {id(fun): cellwise(fun, domain).values for fun in funs}
    true_points = at_true_points(domain)

    def at(points: Sequence[Array], owners: Array) -> _Place:
        return _Place(cache(lambda: true_points(points, owners)), lambda fun: readers[id(fun)](points, owners))

    def values(points: Sequence[Array], owners: Array) -> Array:
        found = _values(function, operands, place := at(points, owners))
        return found if np.isfinite(found).all() else np.asarray(_rounded(function, operands, place).values)

    return CellFunction(values, domain.triangulation, lambda *where: _rounded(function, operands, at(*where)).errors)
