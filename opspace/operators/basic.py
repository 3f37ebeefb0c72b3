"""Operators that take no derivative: conversion, multiplication, evaluation and integration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ..arguments import as_array, format_numbers
from ..arrays import Array
from ..domains.arguments import check_inside
from ..domains.cells import GeometricFactor
from ..domains.domain import BoundaryPart, Domain, check_same_domain
from ..domains.meshes.mesh import Mesh
from ..domains.selection import Selection, as_selection, select_facets
from ..errors import DomainError, InvalidTypeError, InvalidValueError
from ..linalg.banded import BandedBlockBandedMatrix
from ..spaces.numbers import Numbers
from ..spaces.piecewise.rules import cell_scaling_step
from ..spaces.piecewise.space import PiecewiseSpace
from ..spaces.rules import Step, can_multiply, multiplication_step
from ..spaces.space import Space, as_space
from ..spaces.vector import VectorSpace
from .arithmetic import SCALARS, UNPLACED, ByRegion, Coefficient, CoefficientMatrix, Operand, add, as_operand, multiply
from .bound import Blocks, BoundOperator, Chain, compose
from .conversion import convert, in_common_range
from .operator import Functional, Identity, Named, Operator, binding
from .search import find_path

multiplying = Dispatcher("multiplying", doc="(coefficient, Space) -> the binding of a Multiplication.")


@dataclass(frozen=True, init=False)
class Conversion(Operator):
    """The change of basis from `source` to `target`, which keeps the function.

    Parameters
    ----------
    source : Space or Domain
        The basis that it starts from. A domain stands for its default space.
    target : Space or Domain
        The basis that it ends in, on the same domain.

    Raises
    ------
    DomainError
        If their domains differ.
    ValueError
        When it is applied, if the function's space does not convert to `source`, or `target` cannot hold the function.

    Examples
    --------
    >>> from opspace import Conversion, JacobiTriangle
    >>> Conversion(JacobiTriangle(0, 0, 0), JacobiTriangle(1, 0, 0)).matrix(10).block_bandwidths
    (0, 1)
    """

    source: Space
    target: Space

    def __init__(self, source: Domain | Space, target: Domain | Space) -> None:
        object.__setattr__(self, "source", as_space(source))
        object.__setattr__(self, "target", as_space(target))
        check_same_domain(self.source.domain, self.target.domain)

    @property
    def componentwise(self) -> bool:  # type: ignore[override]
        return not self.source.components

    def matrix(self, degree: int, range_degree: int | None = None) -> BandedBlockBandedMatrix:
        """The matrix on `source`.

        Parameters
        ----------
        degree : int
            The highest degree of the columns.
        range_degree : int, optional
            The highest degree of the rows. By default there are all that the columns reach.

        Returns
        -------
        BandedBlockBandedMatrix
            The matrix that takes coefficients in `source` to those in `target`.

        Raises
        ------
        NotBandedError
            If the conversion goes down the parameter lattice, or by a fraction.
        TooLargeError
            If the matrix is beyond a limit, or cannot fit in memory.
        ValueError
            If a degree is negative.
        """
        return self.bind(self.source).matrix(degree, range_degree)


@dataclass(frozen=True, repr=False, init=False)
class Multiplication(Operator):
    """Multiplication by a number, a callable or a Fun; or of a vector field by a matrix of those.

    Parameters
    ----------
    f : number or callable or Fun or dict or matrix
        The coefficient. A callable takes the coordinates, and a dictionary has an entry for each region of a mesh.
        A matrix is a sequence of rows, with one column for each component.

    Raises
    ------
    TypeError
        If `f` is none of those. When it is applied, if `f` is a vector field or has the wrong number of columns.
    ValueError
        If a number is not finite, or an array is not a matrix.
    DomainError
        When it is applied, if `f` is a Fun on another domain.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Fun, Interval, Multiplication
    >>> print(f"{(Multiplication(np.exp) * Fun(2, Interval()))(0):.6f}")
    2.000000
    """

    coefficient: Any

    def __init__(self, f: Coefficient | CoefficientMatrix) -> None:
        object.__setattr__(self, "coefficient", _as_coefficient(f))

    @property
    def componentwise(self) -> bool:  # type: ignore[override]
        return not isinstance(self.coefficient, tuple)

    def __repr__(self) -> str:
        def written(operator: "Multiplication") -> str:
            value = operator.coefficient
            if isinstance(value, tuple):
                return "[" + ", ".join("[" + ", ".join(map(written, row)) + "]" for row in value) + "]"
            return repr(value)

        return f"Multiplication({written(self)})"


@dataclass(frozen=True, repr=False, init=False)
class Evaluation(Functional):
    """The value at a point. Applied to a Fun it gives a number, or an array for a vector field.

    Parameters
    ----------
    point : array_like
        Its coordinates. On an interval, a number will do.

    Raises
    ------
    ValueError
        If it is not one finite point.
    DomainError
        When it is applied, if the point lies outside the domain or has the wrong number of coordinates.

    Examples
    --------
    >>> from opspace import Dx, Evaluation, Fun, Interval
    >>> print(f"{Evaluation(0.5) * Dx * Fun(lambda x: x**2, Interval()):.6f}")
    1.000000
    """

    point: tuple[float, ...]

    def __init__(self, point: ArrayLike) -> None:
        array = np.atleast_1d(as_array(point, "the point", real=True))
        if array.ndim != 1:
            raise InvalidValueError(f"Evaluation takes one point, not an array of shape {array.shape}")
        object.__setattr__(self, "point", tuple(array.tolist()))

    def __repr__(self) -> str:
        return f"Evaluation({format_numbers(self.point)})"


class IntegralOperator(Named, Functional):
    """The integral over the domain, or after `Dirichlet` or `Neumann` over the boundary.

    Applied to a Fun it gives a number, or an array for a vector field. `Integral(on=...)` is that over a part.

    Parameters
    ----------
    on : str or list, optional
        The name of a region, or a list of those. For a function on the boundary, facets as `Dirichlet` takes them.

    Raises
    ------
    DomainError
        When it is applied, if the domain has no such part.

    Examples
    --------
    >>> from opspace import Dirichlet, Fun, Integral, Triangle
    >>> print(f"{Integral * Dirichlet(on=2) * Fun(1, Triangle()):.6f}")  # the length of the long side
    1.414214
    """

    def __call__(self, on: Selection = None, *arguments: Any, **options: Any) -> Functional:  # type: ignore[override]
        """The integral over a part."""
        check_part(self, on, *arguments, *options)
        return self if on is None else PartIntegral(as_selection(on))


@dataclass(frozen=True, repr=False)
class PartIntegral(Functional):
    """The integral over some regions, or some facets."""

    on: Selection

    def __repr__(self) -> str:
        return f"Integral(on={self.on!r})"


@dataclass(frozen=True, eq=False, repr=False)
class CellScaling(Operator):
    """Multiplication by a number or a series on each cell. It belongs to the geometry, and so is never cut."""

    factors: Array | GeometricFactor


@dataclass(frozen=True, eq=False, repr=False)
class LinearScaling(Operator):
    """Multiplication by a linear function that belongs to the geometry. Unlike a coefficient, it is never cut."""

    function: Callable[..., Array]


@dataclass(frozen=True)
class Component(Operator):
    """One Cartesian component of a vector field."""

    index: int
    componentwise = False


Integral = IntegralOperator()


def check_part(operand: Any, on: Any, *others: Any) -> None:
    """Refuse the arguments of a call such as `Dirichlet(on=...)`, unless they choose a part where there was none."""
    if others or isinstance(on, Operand):
        raise InvalidTypeError(f"{operand!r} takes only on=; apply it with *, as in {operand!r} * u")
    if on is not None and getattr(operand, "on", None) is not None:
        raise InvalidTypeError(f"{operand!r} already has its facets")


def scaling(factors: Any) -> Operator:
    """Multiplication by a number, by a number or a series on each cell, or by a linear function of the coordinates."""
    if callable(factors):
        return LinearScaling(factors)
    operator: Operator = (
        CellScaling(factors) if isinstance(factors, np.ndarray | GeometricFactor) else factors * Identity
    )
    return operator


def _as_coefficient(value: Any) -> Any:
    operand = as_operand(value)
    if isinstance(operand, list | tuple | np.ndarray):
        rows = tuple(tuple(map(as_operand, row)) if np.iterable(row) else () for row in operand)
        if not rows or not rows[0] or any(len(row) != len(rows[0]) for row in rows):
            raise InvalidValueError(f"an array of coefficients must be a matrix, not {value!r:.80}")
        return tuple(tuple(Multiplication(entry) for entry in row) for row in rows)
    if multiplying.dispatch(type(operand), Space) is None:
        raise InvalidTypeError(f"a coefficient must be a number, a callable or a Fun, not {value!r:.80}")
    return operand


def _functional(name: str, space: Space, row: Callable[[int], Array]) -> Step:
    target = Numbers(space.domain)

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        return BandedBlockBandedMatrix.from_sparse(row(degree).reshape(1, -1), target.lattice(0), space.lattice(degree))

    return Step(name, space, target, matrix)


@binding.register(Conversion, Space)
def _bind_conversion(operator: Conversion, space: Space) -> BoundOperator:
    check_same_domain(space.domain, operator.source.domain)
    if find_path(space, operator.source) is None:
        raise InvalidValueError(f"this Conversion starts from {operator.source!r}, but was given {space!r}")
    return compose(convert(operator.source, operator.target), convert(space, operator.source))


@binding.register(Multiplication, Space)
def _bind_multiplication(operator: Multiplication, space: Space) -> Any:
    return multiplying(operator.coefficient, space)


@multiplying.register(SCALARS, Space)
def _by_number(number: complex, space: Space) -> Any:
    return number * Identity


@multiplying.register(tuple, Space)
def _by_matrix(rows: tuple[tuple[Multiplication, ...], ...], space: Space) -> BoundOperator | None:
    if space.value_shape and not space.components:
        return None
    components = space.components or (space,)
    if len(components) != len(rows[0]):
        raise InvalidTypeError(f"a matrix of {len(rows[0])} columns cannot multiply the functions of {space!r}")
    places = list(np.ndindex(len(rows), len(rows[0])))
    parts = in_common_range([rows[i][j].bind(components[j]) for i, j in places])
    target = VectorSpace(parts[0].range_space, len(rows))
    return Blocks(space, target, {(i, j): part for (i, j), part in zip(places, parts, strict=True)})


@binding.register(Component, VectorSpace)
def _bind_component(operator: Component, space: VectorSpace) -> BoundOperator:
    scalar = space.components[operator.index]
    return Blocks(space, scalar, {(0, operator.index): Chain(scalar)})


@binding.register(CellScaling, PiecewiseSpace)
def _bind_cell_scaling(operator: CellScaling, space: PiecewiseSpace) -> Step | None:
    factors = operator.factors
    if isinstance(factors, np.ndarray) and factors.size == space.cell_count:
        return cell_scaling_step(space, factors.ravel())
    if not can_multiply(space):
        return None
    step = cache(
        lambda: multiplication_step(space, np.ravel(factors.compute() if isinstance(factors, tuple) else factors))
    )
    return Step("multiply", space, space, lambda n: step().matrix(n), apply=lambda series: step().apply(series))


@binding.register(LinearScaling, Space)
def _bind_linear_scaling(operator: LinearScaling, space: Space) -> Any:
    default = space.domain.space
    grid = default.quadrature(1)
    return multiplication_step(space, default.project(operator.function(*grid.coordinates), grid, 1))


@binding.register(Evaluation, Space)
def _bind_evaluation(operator: Evaluation, space: Space) -> Step:
    if len(operator.point) != space.domain.ambient_dim:
        raise DomainError(
            f"{operator!r} needs a point with the {space.domain.ambient_dim} coordinates of {space.domain!r}"
        )
    points = np.array([operator.point])
    check_inside(space.domain, points)
    return _functional(f"evaluate at {format_numbers(operator.point)}", space, lambda n: space.tabulate(points, n))


@binding.register(IntegralOperator, Space)
def _bind_integral(operator: IntegralOperator, space: Space) -> Step:
    return _functional("integrate", space, space.integrals)


@binding.register(PartIntegral, Space)
def _bind_part_integral(operator: PartIntegral, space: Space) -> Step:
    """In every space on several cells or facets, those vary fastest among the coefficients."""
    is_chosen = _chosen_parts(space.domain, operator.on)
    return _functional(
        "integrate", space, lambda n: (space.integrals(n).reshape(-1, len(is_chosen)) * is_chosen).ravel()
    )


def _chosen_parts(domain: Domain, on: Selection) -> Array:
    if isinstance(domain, BoundaryPart):
        if not np.isin(facets := select_facets(domain.parent, on), domain.facets).all():
            raise DomainError(f"on={on!r} has facets beyond {domain!r}, on which the function lives")
        return np.isin(domain.facets, facets)
    if not isinstance(domain, Mesh):
        raise DomainError(f"on={on!r} must name a region, and {domain!r} has none")
    names = on if isinstance(on, tuple) else (on,)
    for name in set(names) & set(domain.boundaries) - set(domain.regions):
        raise DomainError(f"{name!r} is a part of the boundary, not a region: write Integral * Dirichlet(on={name!r})")
    if not names:
        raise DomainError("on= is an empty list, so it matches no region")
    return np.isin(np.arange(len(domain.cells)), np.concatenate([domain.region(name) for name in names]))


add.add((Operator, UNPLACED), lambda operator, formula: operator + Multiplication(formula))
add.add((UNPLACED, Operator), lambda formula, operator: Multiplication(formula) + operator)
multiply.add(((*UNPLACED, list, tuple, np.ndarray), Operator), lambda left, right: Multiplication(left) * right)


@multiply.register(Operator, ByRegion)
def refuse_unplaced(operator: Operator, data: Any) -> NoReturn:
    """An operator cannot act on data that has no domain."""
    raise InvalidTypeError(
        f"({operator!r:.100}) * ({data!r:.100}) has no meaning. To apply the operator to a callable, give that its "
        "domain with Fun(f, domain). For a coefficient inside an operator, add brackets, as in Dx * (a * Dx * u)."
    )
