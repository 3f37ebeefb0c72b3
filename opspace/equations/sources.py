"""Sources that are concentrated at a point."""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_array
from ..domains.arguments import check_inside
from ..domains.cells import interfaces
from ..domains.domain import Domain
from ..domains.triangulation import Polytope
from ..errors import DomainError, InvalidValueError, OpspaceError, UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.arithmetic import multiply
from ..operators.basic import Multiplication
from ..operators.operator import Identity, Operator, leaves_of, scale_of
from .expression import Equation, Expression, Impulse
from .time import TimeDependent, at_time


class PointSource(Expression):
    """A source of unit strength at one point, Dirac's delta, to be used as data.

    It may be scaled by a number, a function or a `TimeDependent` one, and added to other data.

    Parameters
    ----------
    point : float or array_like
        Its coordinates.

    Raises
    ------
    ValueError
        If it is not one point, or a coordinate is not finite.
    TypeError
        If a coordinate is not a real number.

    Examples
    --------
    >>> from opspace import Dirichlet, Interval, Laplacian, PointSource, Unknown, solve
    >>> u = Unknown(Interval())
    >>> print(f"{solve(-Laplacian * u == PointSource(0.25), Dirichlet * u == 0)(0.25):.12f}")
    0.187500000000
    """

    def __init__(self, point: ArrayLike) -> None:
        coordinates = np.atleast_1d(as_array(point, "the point of a source", real=True))
        if coordinates.ndim != 1 or not 1 <= len(coordinates) <= 3:
            raise InvalidValueError(f"a source needs one point, not an array of shape {coordinates.shape}")
        super().__init__(known=((Identity, Impulse(tuple(coordinates.tolist()))),))


def has_point_sources(equations: Sequence[Equation]) -> bool:
    """Whether any stands in the data; if that varies, at the start."""
    known = tuple(term for equation in equations for term in equation.expression.known)
    with suppress(OpspaceError):  # the step that meets it reports it
        known = at_time(known, 0.0)
    return any(isinstance(value, Impulse) for _, value in known)


def strength_of(operator: Operator, impulse: Impulse, domain: Domain) -> complex:
    """The factor that an operator gives to a source, which must lie in the domain."""
    if len(impulse.point) != domain.ambient_dim:
        raise DomainError(f"{impulse!r} does not have the {domain.ambient_dim} coordinates of {domain!r}")
    check_inside(domain, np.array([impulse.point]), ", so it cannot have a source")
    if (scale := scale_of(operator)) is not None:
        return scale
    if not all(isinstance(leaf, Multiplication) and leaf.componentwise for leaf in leaves_of(operator)):
        raise UnsupportedProblemError(f"a point source can only be multiplied, and {operator!r} does more")
    return cast(complex, (operator * Fun(1.0, domain))(*impulse.point))


def unit_source(impulse: Impulse, domain: Domain, degree: int) -> tuple[Fun, Fun | None]:
    """The series whose integral against any polynomial of this degree is that polynomial's value at the point.

    Where two intervals meet it is instead a layer between them, which needs no degree.
    """
    point, space = np.array([impulse.point]), domain.space
    if isinstance(domain, Polytope) and domain.dim == 1 and (sides := interfaces(domain)):
        places = domain.triangulation.points[sides[0].triangulation.cells[:, 0]]
        if (is_there := np.abs(places - point)[:, 0] <= 1e-13 * domain.measure).any():
            return Fun(0, domain), Fun.from_coefficients(sides[0], is_there * 1.0)
    measure, metric = domain.measure, domain.triangulation.metric if isinstance(domain, Polytope) else None
    if metric and isinstance(domain, Polytope):  # the series must also take the stretch of a curved cell to the point
        stretch = Fun.from_coefficients(space, metric.stretch.ravel())
        measure, degree = domain.triangulation.measures.sum() * stretch(*impulse.point), degree + stretch.degree
    values = space.basis(point, degree, (0,) * domain.ambient_dim)[0]
    return Fun.from_coefficients(space, values / space.mean_squares(degree) / measure), None


@multiply.register(TimeDependent, PointSource)
def _varying(factor: TimeDependent, source: PointSource) -> TimeDependent:
    ((_, timed),) = factor.known
    return TimeDependent(lambda time: timed.at(time) * source)


multiply.add((PointSource, TimeDependent), lambda source, factor: _varying(factor, source))
