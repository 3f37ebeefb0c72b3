"""The modulus of a function, and what is commonly made of one: a root, a power, a level in decibels.

Those have a cone or a crease wherever the function vanishes, so their series take thousands of cells, or cannot be had
at all. Values, extrema and pictures need no series: they come from those of the function itself.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPSILON, Array
from ..domains.arguments import broadcast_points, value_outside
from ..domains.callables import checked_finite
from ..domains.domain import Domain
from ..domains.selection import Selection
from ..domains.triangulation import Polytope
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..operators.arithmetic import add, multiply, power
from ..operators.conversion import widest_plain
from ..spaces.space import Space
from .approximation.refining import can_refine
from .arithmetic import check_peak_is_seen, pointwise, real_power, ufunc_of
from .closed_form import Call
from .fun import Fun, closed_form_of, shortfall_of, standing_for, ufunc_call
from .queries import check_defaults

_NOISE = 1e-11  # of the largest coefficient, in the values of a product
_ROOT_TOL = 1e-8  # about what that leaves of a root that vanishes along a curve
_POOR = 1e-6  # as for the result of a solver
_LOGARITHMS = np.log, np.log2, np.log10


class Scale(NamedTuple):
    """A monotonic function of a modulus m:  offset + factor * m^exponent,  or the same with a `logarithm` of m."""

    exponent: float = 1.0
    factor: float = 1.0
    offset: float = 0.0
    logarithm: bool = False

    def __call__(self, moduli: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.offset + self.factor * (np.log(moduli) if self.logarithm else moduli**self.exponent)

    @property
    def is_power(self) -> bool:
        """Whether it is a positive multiple of one."""
        return not (self.logarithm or self.offset) and self.factor > 0


class Modulus(Fun):
    """A `scale` of the modulus of a `base`. Its series is found when that is first needed.

    The base of a root is real, and below zero only by rounding.
    """

    _base: Fun
    _scale: Scale
    _is_root: bool

    @staticmethod
    def of(base: Fun, scale: Scale, is_root: bool = False) -> Fun:
        """On an interval the series is made at once, since cutting at the zeros makes it exact."""
        modulus = Modulus.__new__(Modulus)
        modulus._base, modulus._scale, modulus._is_root = base, scale, is_root
        if (formula := base._closed_form) and not scale.logarithm:
            powers = Call(np.power, (Call(np.absolute, (formula,)), scale.exponent))
            standing_for(modulus, Call(np.add, (Call(np.multiply, (scale.factor, powers)), scale.offset)))
        domain, scalar = base.domain, (base.space.components or (base.space,))[0]
        is_polynomial = scalar.extra_degree is not None and widest_plain([scalar]) == domain.space
        if not is_polynomial or domain.dim == 0 or (domain.dim == 1 and can_refine(domain)):
            check_peak_is_seen(modulus._series, base, scale.exponent)
            return standing_for(modulus._series, modulus._closed_form) if modulus._closed_form else modulus._series
        modulus._base = base._in(domain)
        if is_root:  # a negative base is refused on the line that takes its root
            grid = domain.space.quadrature(base.degree + 2)
            checked_finite(modulus._of(domain.space.sample(modulus._base.coefficients, grid)), grid.coordinates)
        return modulus

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Any:
        space = self._base.space
        points, shape = broadcast_points(coordinates, space.domain)
        inside, found = space.evaluate_inside(self._base.coefficients, points)
        fill = value_outside(outside, space.domain, points[~inside])
        values = np.full(len(points), fill, np.result_type(fill, float))
        values[inside] = checked_finite(self._of(found), list(points[inside].T))
        return values.reshape(shape)[()]

    def integral(self, on: Selection = None) -> Any:
        """Cells follow a curved crease only to some digits, but the integral has at least as many."""
        try:
            return self._series.integral(on)
        except ConvergenceError as error:
            if not isinstance(best := error.best, Fun) or not shortfall_of(best):
                raise
        if shortfall_of(best) > _POOR:
            warn(f"the integral may be off by {shortfall_of(best):.0e} of the function's size", AccuracyWarning)
        return best.integral(on)

    def norm(self, order: float = 2) -> float:
        if isinstance(order, float) and order == np.inf:
            return self.max() if self._scale.is_power else max(self.max(), -self.min())
        if isinstance(order, int | float) and order == 2 and self._scale.is_power and self._scale.exponent == 1:
            return self._scale.factor * self._base.norm()
        return super().norm(order)

    def along(self, start: ArrayLike, end: ArrayLike) -> Fun:
        return Modulus.of(self._base.along(start, end), self._scale, self._is_root)

    def __repr__(self) -> str:
        return f"<Fun of the modulus of {self._base!r}>"

    def __reduce__(self) -> Any:
        return Modulus.of, (self._base, self._scale, self._is_root)

    def rescaled(self, **changes: Any) -> Fun:
        """With another scale. A power that is a polynomial is made exactly."""
        base, scale = self._base, self._scale._replace(**changes)
        if scale.logarithm or scale.exponent % (1 if self._is_root else 2):
            return Modulus.of(base, scale, self._is_root)
        whole = base**scale.exponent if self._is_root else _squared(base) ** (scale.exponent / 2)
        return scale.factor * whole + scale.offset

    def _of(self, values: Array) -> Array:
        """From values of the base, whose last axes are those of its shape."""
        moduli = reduce(np.hypot.reduce, [-1] * len(self._base.shape), np.abs(values))
        return np.asarray(self._scale(np.where(values > -self._noise, moduli, np.nan) if self._is_root else moduli))

    def _extremum(self, sign: int, numpy: dict[str, Any]) -> tuple[float, Array]:
        check_defaults(numpy)
        modulus, point = self._base._peak() if sign * self._scale.factor > 0 else self._trough()
        return float(self._scale(modulus)), point

    def _trough(self) -> tuple[float, Array]:
        """A square has half the digits at its zeros, so there the base is asked."""
        base = self._base
        if self._is_root:
            least, point = base._extremum(-1, {})
            checked_finite(self._of(np.array([least])), list(point[:, None]))
            return max(least, 0.0), point
        unit = np.abs(base.coefficients).max() or 1.0
        least, point = _squared(base / unit)._extremum(-1, {})
        there = np.linalg.norm(base(*point) / unit)
        return unit * float(there if there**2 <= least + 100 * EPSILON else np.sqrt(max(least, 0))), point

    def _drawn(self) -> tuple[Fun, Callable[[Array], Array] | None]:
        return self._base, self._of

    @cached_property
    def _noise(self) -> float:
        return float(_NOISE * np.abs(self._base.coefficients).max()) or np.inf

    @cached_property
    def _series(self) -> Fun:
        base = self._base

        def values(*parts: Array) -> Array:
            return self._of(np.stack(parts, axis=-1).reshape(parts[0].shape + base.shape))

        def tol() -> float | None:
            return _ROOT_TOL if self._is_root and base.domain.dim > 1 and base.min() < self._noise else None

        # A formula has all its digits at a zero. Only along a curve is it too costly for the cells to follow them.
        is_curved = isinstance(base.domain, Polytope) and base.domain.triangulation.bend
        if closed_form_of(base) and not is_curved:
            try:
                return pointwise(values, base)
            except ConvergenceError:
                if not tol():
                    raise
        return pointwise(values, *base._components, tol=tol)

    @property
    def _source_domain(self) -> Domain:
        return self._base.domain

    @property
    def _space(self) -> Space:  # type: ignore[override]
        return self._series.space

    @property
    def _coefficients(self) -> Array:  # type: ignore[override]
        return self._series.coefficients

    @property
    def _shortfall(self) -> float:  # type: ignore[override]
        return self._series._shortfall


def _squared(fun: Fun) -> Fun:
    squares = [(each * each.conj()).real for each in fun._components]
    return sum(squares[1:], squares[0])


@ufunc_call.register(np.ufunc, tuple)
def _call(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    fun = operands[0]
    if ufunc is np.absolute and not fun.shape:
        return fun if isinstance(fun, Modulus) and fun._scale.is_power else Modulus.of(fun, Scale())
    if ufunc is np.sqrt and (isinstance(fun, Modulus) or _has_real_root(fun)):
        return fun**0.5
    if ufunc is np.square and isinstance(fun, Modulus):
        return fun**2
    if ufunc in _LOGARITHMS and isinstance(fun, Modulus) and (scale := fun._scale).is_power:
        return fun.rescaled(factor=scale.exponent * ufunc(np.e), offset=ufunc(scale.factor), logarithm=True)
    return ufunc_of(ufunc, operands)


def _has_real_root(fun: Fun) -> bool:
    return not fun.shape and np.isrealobj(fun.coefficients)


@power.register(Fun, float)
def _power(fun: Fun, exponent: float) -> Fun:
    if isinstance(fun, Modulus) and (scale := fun._scale).is_power and 0 < exponent < np.inf:
        return fun.rescaled(exponent=scale.exponent * exponent, factor=scale.factor**exponent)
    if exponent > 0 and exponent % 1 > 0 and _has_real_root(fun):
        return Modulus.of(fun, Scale(exponent), is_root=True)
    return real_power(fun, exponent)


@multiply.register(float, Modulus)
def _times(factor: float, fun: Modulus) -> Fun:
    if not factor:
        return Fun(0, fun._base.domain)
    return fun.rescaled(factor=factor * fun._scale.factor, offset=factor * fun._scale.offset)


add.add((Modulus, float), lambda fun, offset: fun.rescaled(offset=fun._scale.offset + offset))
add.add((float, Modulus), lambda offset, fun: fun + offset)
