"""What can be asked of a `Fun`: values, integrals, norms, extrema, roots and cuts."""

from functools import reduce
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_array, format_numbers
from ..arrays import Array
from ..domains.arguments import as_points, broadcast_points, value_outside
from ..domains.domain import Domain
from ..domains.selection import Selection
from ..domains.simplex import Interval
from ..domains.triangulation import Polytope
from ..errors import AccuracyWarning, DomainError, InvalidTypeError, InvalidValueError, warn
from ..operators.basic import Integral
from ..queries.charts import Charts, charts_of
from ..queries.extrema import maximum
from ..queries.lines import along_cells, antiderivative
from ..queries.roots import roots_of
from ..spaces.family import FamilySpace
from ..spaces.space import Space
from ..spaces.vector import VectorSpace, interlaced

if TYPE_CHECKING:
    from .fun import Fun

    class Value(float, Any):
        """A value at one point, or an integral. It passes for a complex number or a vector too, since it may be one."""

        def __add__(self, other: Any) -> Any: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__

else:
    Value = Any


class Queries:
    """A part of `Fun`."""

    _space: Space
    _coefficients: Array
    _shortfall: float

    @overload
    def __call__(self, *coordinates: float, outside: complex | None = None) -> Value: ...
    @overload
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Array: ...
    def __call__(self, *coordinates: ArrayLike, outside: complex | None = None) -> Value | Array:
        """The values at points, with NumPy broadcasting.

        Parameters
        ----------
        *coordinates : array_like
            x, y, ...: one real argument for each coordinate of the domain. Or one array of points, with their
            coordinates along its last axis.
        outside : number, optional
            The value at points outside the domain, such as `np.nan`. By default such a point raises.

        Returns
        -------
        float or complex or ndarray
            The values, in the shape of the broadcast coordinates. A vector field's components come first.

        Raises
        ------
        DomainError
            If a point lies outside the domain, and `outside` is not given.
        TypeError
            If the coordinates are too few, too many or not real.
        ValueError
            If they do not broadcast, or `outside` is not one number.

        Examples
        --------
        >>> import numpy as np
        >>> from opspace import Fun, Triangle
        >>> Fun(np.add, Triangle())([0.25, 0.5, 2], 0.25, outside=np.nan)
        array([0.5 , 0.75,  nan])
        """
        points, shape = broadcast_points(coordinates, self._space.domain)
        inside, found = self._space.evaluate_inside(self._coefficients, points)
        fill = value_outside(outside, self._space.domain, points[~inside])
        values = np.full((len(points), *self._space.value_shape), fill, np.result_type(fill, found))
        values[inside] = found
        return np.moveaxis(values, 0, -1).reshape(self._space.value_shape + shape)[()]

    def integral(self, on: Selection = None) -> Value:
        """The integral over the domain, or over a part of it.

        Parameters
        ----------
        on : str or list, optional
            The name of a region, or a list of those. For a function on the boundary, facets as `Dirichlet` takes them.

        Returns
        -------
        float or complex or ndarray
            A number; for a vector field, an array with one for each component.

        Raises
        ------
        DomainError
            If the domain has no such part.

        Examples
        --------
        >>> from opspace import Fun, Triangle
        >>> print(f"{Fun(3, Triangle()).integral():.6f}")
        1.500000
        """
        fun = cast("Fun", self)
        if on is not None:
            return Integral(on) * fun
        return cast(Value, np.reshape(fun.coefficients @ fun.space.integrals(fun.degree), fun.shape)[()])

    def norm(self, order: float = 2) -> float:
        """The L2 norm over the domain, or the maximum norm.

        Parameters
        ----------
        order : {2, np.inf}, optional
            Which norm.

        Returns
        -------
        float
            The root of the integral of |f|^2; or the greatest |f|. For a vector field, |f| is its length.

        Raises
        ------
        ValueError
            For any other order.

        Examples
        --------
        >>> import numpy as np
        >>> from opspace import Fun, Interval
        >>> f = Fun(3j, Interval(0, 4))
        >>> print(f"{f.norm():.6f} {f.norm(np.inf):.6f}")
        6.000000 3.000000
        """
        if not isinstance(order, int | float | np.number) or order not in (2, np.inf):
            raise InvalidValueError(
                f"the order of a norm is 2 or np.inf, not {order!r:.80}; see (abs(f) ** p).integral()"
            )
        return self._space.norm(self._coefficients) if order == 2 else self._peak()[0]

    def max(self, **numpy: None) -> float:
        """The greatest value, inside the domain or on its boundary.

        Parameters
        ----------
        **numpy
            What `np.max(f)` passes on, which must all be None.

        Returns
        -------
        float
            The value, to rounding. At a jump, both sides count.

        Raises
        ------
        TypeError
            If the function is complex or a vector field, or is on a domain of your own.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> f = Fun(lambda x: x * (1 - x), Interval(0, 2))
        >>> print(f"{f.max():.12f}")
        0.250000000000
        """
        return self._extremum(1, numpy)[0]

    def min(self, **numpy: None) -> float:
        """The least value, inside the domain or on its boundary.

        Parameters
        ----------
        **numpy
            What `np.min(f)` passes on, which must all be None.

        Returns
        -------
        float
            The value, to rounding. At a jump, both sides count.

        Raises
        ------
        TypeError
            If the function is complex or a vector field, or is on a domain of your own.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> f = Fun(lambda x: x * (1 - x), Interval(0, 2))
        >>> print(f"{f.min():.12f}")
        -2.000000000000
        """
        return self._extremum(-1, numpy)[0]

    def argmax(self, **numpy: None) -> Value:
        """A point at which the function is greatest.

        Parameters
        ----------
        **numpy
            What `np.argmax(f)` passes on, which must all be None.

        Returns
        -------
        float or ndarray
            Its coordinates; in one dimension, a number. Of several such points, it is any.

        Raises
        ------
        TypeError
            If the function is complex or a vector field, or is on a domain of your own.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> f = Fun(lambda x: x * (1 - x), Interval(0, 2))
        >>> print(f"{f.argmax():.12f}")
        0.500000000000
        """
        point = self._extremum(1, numpy)[1]
        return cast(Value, point if len(point) > 1 else float(point[0]))

    def argmin(self, **numpy: None) -> Value:
        """A point at which the function is least.

        Parameters
        ----------
        **numpy
            What `np.argmin(f)` passes on, which must all be None.

        Returns
        -------
        float or ndarray
            Its coordinates; in one dimension, a number. Of several such points, it is any.

        Raises
        ------
        TypeError
            If the function is complex or a vector field, or is on a domain of your own.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> f = Fun(lambda x: x * (1 - x), Interval(0, 2))
        >>> print(f"{f.argmin():.12f}")
        2.000000000000
        """
        point = self._extremum(-1, numpy)[1]
        return cast(Value, point if len(point) > 1 else float(point[0]))

    def roots(self) -> Array:
        """The points at which a function of one variable is zero.

        Returns
        -------
        ndarray
            In ascending order. A multiple root is listed once. A jump across zero is no root.

        Raises
        ------
        DomainError
            If the domain is not an interval, or a mesh of those.
        TypeError
            If the function is a vector field.

        Warns
        -----
        AccuracyWarning
            If it is zero to rounding on a whole stretch. No root is listed there.

        Examples
        --------
        >>> from opspace import Fun, Interval
        >>> Fun(lambda x: x * (x - 1) * (x - 2), Interval(0, 3)).roots().round(12)
        array([0., 1., 2.])
        """
        fun, domain, zeros = cast("Fun", self), self._line("roots"), np.zeros(0)
        if fun.space.value_shape:
            raise InvalidTypeError("roots needs a scalar function: take a component")
        if isinstance(space := fun.space, FamilySpace) and space.extra_degree is None:  # the weight's own are the ends
            zeros = domain.triangulation.points[::-1, 0][np.multiply(space.weighted, space.parameters) > 0]
            fun = fun.from_coefficients(space.relative(space.parameters), fun.coefficients)
        found = roots_of(fun._charts, domain.triangulation.rounding, 30 * self._shortfall)
        for flat in found.flats[:1]:
            others = f", and on {len(found.flats) - 1} more" * (len(found.flats) > 1)
            text = f"the function is zero to rounding on {format_numbers(flat)}{others}; no root is listed there"
            warn(text, AccuracyWarning)
        return np.union1d(found.places, zeros)

    def cumsum(self, **numpy: None) -> "Fun":
        """The antiderivative of a function of one variable that is zero at the left end.

        Parameters
        ----------
        **numpy
            What `np.cumsum(f)` passes on, which must all be None.

        Returns
        -------
        Fun
            A continuous function in the default space.

        Raises
        ------
        DomainError
            If the domain is not an interval, or a mesh of those.

        Examples
        --------
        >>> import numpy as np
        >>> from opspace import Fun, Interval
        >>> print(f"{Fun(np.cos, Interval(0, 2)).cumsum()(np.pi / 2):.12f}")
        1.000000000000
        """
        check_defaults(numpy)
        plain = self._in(self._line("cumsum"))
        columns = antiderivative(cast(Polytope, plain.domain), plain.coefficients.reshape(-1, *plain.space.value_shape))
        return plain.from_coefficients(plain.space, columns.ravel())

    def along(self, start: ArrayLike, end: ArrayLike) -> "Fun":
        """The function on a segment.

        Parameters
        ----------
        start, end : array_like
            The ends of the segment.

        Returns
        -------
        Fun
            A function of the distance from `start`. It has a breakpoint wherever the segment enters another cell.

        Raises
        ------
        DomainError
            If the segment leaves the domain, or has no length.
        ValueError
            If an end has the wrong number of coordinates.

        Examples
        --------
        >>> from opspace import Fun, Triangle
        >>> cut = Fun(lambda x, y: x * y, Triangle()).along((1, 0), (0, 1))
        >>> print(f"{cut.max():.6f} {cut.argmax():.6f}")
        0.250000 0.707107
        """
        fun, domain = cast("Fun", self), self._space.domain
        first, last = (as_points(np.atleast_1d(as_array(each, "an end"))[None], domain)[0] for each in (start, end))
        if not (length := float(np.linalg.norm(last - first))):
            raise DomainError(f"the segment has no length: both its ends are {format_numbers(first)}")
        if fun.space.value_shape:
            parts = [part.along(first, last) for part in fun._components]
            whole = sum(parts[1:], parts[0]).domain
            columns = interlaced([part._in(whole).coefficients for part in parts])
            return fun.from_coefficients(VectorSpace(whole.space, *fun.shape), columns)
        if isinstance(domain, Polytope) and fun.space.extra_degree is not None:
            return fun.from_coefficients(
                *along_cells(self._in(domain).space, self._in(domain).coefficients, first, last)
            )
        return fun._made(lambda s: fun(*(first + np.multiply.outer(s / length, last - first)).T), Interval(0, length))

    def _in(self, domain: Domain) -> "Fun":
        """The same function in the default space of a domain."""
        fun = cast("Fun", self)
        is_there = (fun.space.components or (fun.space,))[0] == domain.space
        return (
            fun
            if is_there
            else fun._made(fun, VectorSpace(domain.space, *fun.space.value_shape) if fun.space.value_shape else domain)
        )

    @property
    def _charts(self) -> Charts:
        space = self._space
        has_bounds = (space.components or (space,))[0].cell_count > 1 and space.extra_degree is not None
        fun = self._in(space.domain) if has_bounds and isinstance(space.domain, Polytope) else self
        return charts_of(fun._space, fun._coefficients)

    def _line(self, call: str) -> Polytope:
        domain = self._space.domain
        if not (isinstance(domain, Polytope) and domain.dim == domain.ambient_dim == 1):
            raise DomainError(f"{call} needs a function on an interval, not on {domain!r}; see f.along(start, end)")
        return domain

    def _peak(self) -> tuple[float, Array]:
        """The greatest modulus, and where it is."""
        axes = [-1] * len(self._space.value_shape)
        return maximum(self._charts, lambda values: reduce(np.hypot.reduce, axes, np.abs(values)))

    def _extremum(self, sign: int, numpy: dict[str, Any]) -> tuple[float, Array]:
        check_defaults(numpy)
        if self._space.value_shape or self._coefficients.imag.any():
            raise InvalidTypeError(
                "a complex function or a vector field has no order: take a part or a component, or norm(np.inf)"
            )
        height, point = maximum(self._charts, lambda values: sign * values.real)
        return sign * height + 0.0, point


def check_defaults(numpy: dict[str, Any]) -> None:
    for name, value in numpy.items():
        if value is not None or name not in ("axis", "dtype", "out"):
            raise InvalidTypeError(f"a Fun is no array, and takes no {name}=")
