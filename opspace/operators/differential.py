"""Derivatives. The domain says how each is made of the directions in which spaces differentiate."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_array, format_numbers
from ..domains.arguments import as_orders
from ..errors import DomainError, InvalidTypeError, InvalidValueError
from ..spaces.rules import Step, derivative_step
from ..spaces.space import Space
from ..spaces.vector import VectorSpace
from .basic import scaling
from .bound import Blocks, BoundOperator
from .conversion import in_common_range
from .operator import Identity, Named, Operator, binding, documented, product_of, sum_of


@dataclass(frozen=True)
class Along(Operator):
    """The derivative in one of the domain's own directions."""

    direction: Hashable


@dataclass(frozen=True, repr=False)
class Partial(Operator):
    """The derivative in one coordinate, on a domain of any dimension.

    `Free` tells one that `is_of_gradient` from one that the user wrote, which may be a term of a divergence.
    """

    axis: int
    is_of_gradient: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        return "D" + "xyz"[self.axis]


@dataclass(frozen=True, repr=False)
class FluxPartial(Partial):
    """One term of a divergence. What it acts on is a flux, which a weak form keeps whole."""


@dataclass(frozen=True, repr=False, init=False)
class Derivative(Operator):
    """A partial derivative with one order for each coordinate: `Derivative((2, 1))` is d^3 / dx^2 dy.

    Parameters
    ----------
    orders : sequence of int
        The order in x, y, ... On an interval, one number will do.

    Raises
    ------
    TypeError
        If an order is not an integer.
    ValueError
        If an order is negative.
    TooLargeError
        If the orders add up to more than 32.
    DomainError
        When it is applied, if there is not one order for each coordinate.

    Examples
    --------
    >>> from opspace import Derivative, Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> print(f"{(Derivative((2, 1)) * (x**2 * y))(0.1, 0.2):.6f}")
    2.000000
    """

    orders: tuple[int, ...]

    def __init__(self, orders: int | Iterable[int]) -> None:
        object.__setattr__(self, "orders", as_orders(orders))

    def __repr__(self) -> str:
        return f"Derivative({self.orders})"


@dataclass(frozen=True, repr=False, init=False)
class Directional(Operator):
    """The derivative along a constant vector, which is not normalised.

    Along an edge of a simplex it is a single step of the lattice, and so is sparser than the same sum of `Dx` and `Dy`.

    Parameters
    ----------
    vector : array_like
        A real number for each coordinate.

    Raises
    ------
    TypeError
        If an entry is not a real number.
    ValueError
        If it is not one vector, or an entry is not finite.
    DomainError
        When it is applied, if there is not one entry for each coordinate.

    Examples
    --------
    >>> from opspace import Directional, JacobiTriangle
    >>> Directional((-1, 1)).bind(JacobiTriangle(0, 0, 0)).range_space
    JacobiTriangle(1, 1, 0)
    """

    vector: tuple[float, ...]

    def __init__(self, vector: ArrayLike) -> None:
        entries = np.atleast_1d(as_array(vector, "the vector of a derivative", real=True))
        if entries.ndim != 1 or not 1 <= len(entries) <= 3:
            raise InvalidValueError(f"Directional takes one vector, not an array of shape {entries.shape}")
        object.__setattr__(self, "vector", tuple(entries.tolist()))

    def __repr__(self) -> str:
        return f"Directional({format_numbers(self.vector) if self.vector[1:] else format_numbers(self.vector)[1:-1]})"


class LaplacianOperator(Named):
    """The sum of the second derivatives; on an arc or a sphere, the Laplacian of the surface.

    Examples
    --------
    >>> from opspace import Laplacian, Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> print(f"{(Laplacian * (x**2 + y**2))(0.1, 0.2):.6f}")
    4.000000
    """


class GradientOperator(Named):
    """The vector field of the first derivatives.

    Raises
    ------
    NoRuleError
        If it is applied to a vector field.

    Examples
    --------
    >>> from opspace import Gradient, Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> (Gradient * (x * y))(0.1, 0.2)
    array([0.2, 0.1])
    """


class DivergenceOperator(Named):
    """The divergence of a vector field.

    Raises
    ------
    TypeError
        If it is applied to anything but a field with one component for each coordinate.

    Examples
    --------
    >>> from opspace import Divergence, Gradient, Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> print(f"{(Divergence * (x * Gradient) * x)(0.1, 0.2):.6f}")
    1.000000
    """

    componentwise = False


Dx = documented(
    Partial(0),
    """The derivative in x. On an arc or a sphere, that component of the gradient along it.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Dx, Fun, Interval
    >>> print(f"{(Dx * Fun(np.sin, Interval()))(0):.6f}")
    1.000000
    """,
)
Dy = documented(
    Partial(1),
    """The derivative in y.

    Raises
    ------
    DomainError
        If it is applied on an interval.

    Examples
    --------
    >>> from opspace import Dy, Fun, Triangle
    >>> print(f"{(Dy * Fun(lambda x, y: x * y, Triangle()))(0.1, 0.2):.6f}")
    0.100000
    """,
)
Dz = documented(
    Partial(2),
    """The derivative in z.

    Raises
    ------
    DomainError
        If it is applied on a domain with fewer than three coordinates.

    Examples
    --------
    >>> from opspace import Dz, Fun, Tetrahedron
    >>> print(f"{(Dz * Fun(lambda x, y, z: z**2, Tetrahedron()))(0.1, 0.2, 0.3):.6f}")
    0.600000
    """,
)
Laplacian = LaplacianOperator()
Gradient = GradientOperator()
Divergence = DivergenceOperator()


@binding.register(Along, Space)
def _bind_along(operator: Along, space: Space) -> Step | None:
    step: Step | None = derivative_step(space, operator.direction)
    return step


@binding.register(Partial, Space)
def _bind_partial(operator: Partial, space: Space) -> Operator:
    domain = space.domain
    if operator.axis >= domain.ambient_dim:
        raise DomainError(f"{operator!r} has no meaning on {domain!r}, which has dimension {domain.dim}")
    return Directional(np.eye(domain.ambient_dim)[operator.axis])


@binding.register(Directional, Space)
def _bind_directional(operator: Directional, space: Space) -> Operator:
    if len(operator.vector) != space.domain.ambient_dim:
        raise DomainError(f"{operator!r} needs one entry for each coordinate of {space.domain!r}")
    terms = space.domain.directional_terms(np.array(operator.vector))
    parts = [
        (rate, Along(direction)) if isinstance(rate, float) else (1.0, scaling(rate) * Along(direction))
        for direction, rate in terms.items()
    ]
    return sum_of(parts) if parts else 0 * Identity


@binding.register(Derivative, Space)
def _bind_derivative(operator: Derivative, space: Space) -> Operator:
    if len(operator.orders) != space.domain.ambient_dim:
        raise DomainError(f"{operator!r} needs one order for each coordinate of {space.domain!r}")
    return product_of(Partial(axis) for axis, order in enumerate(operator.orders) for _ in range(order))


@binding.register(LaplacianOperator, Space)
def _bind_laplacian(operator: LaplacianOperator, space: Space) -> Operator:
    if not (terms := space.domain.laplacian_terms()):
        return sum_of((1.0, Partial(axis) ** 2) for axis in range(space.domain.dim))
    return sum_of((1.0, scaling(weight) * Along(direction) ** 2) for direction, weight in terms.items())


@binding.register(GradientOperator, Space)
def _bind_gradient(operator: GradientOperator, space: Space) -> BoundOperator:
    parts = in_common_range([Partial(axis).bind(space) for axis in range(space.domain.ambient_dim)])
    return Blocks(space, VectorSpace(parts[0].range_space, len(parts)), {(i, 0): part for i, part in enumerate(parts)})


@binding.register(DivergenceOperator, Space)
def _bind_divergence(operator: DivergenceOperator, space: Space) -> BoundOperator:
    if space.value_shape != (space.domain.ambient_dim,):
        raise InvalidTypeError(
            f"Divergence takes a vector field of {space.domain.ambient_dim} components, not a function in {space!r}; "
            "with a coefficient, write Divergence * (a * Gradient)"
        )
    parts = in_common_range([Partial(axis).bind(component) for axis, component in enumerate(space.components)])
    return Blocks(space, parts[0].range_space, {(0, j): part for j, part in enumerate(parts)})
