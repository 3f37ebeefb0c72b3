"""Operators along the sphere, and the rules that curved domains add to the others."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..domains.fibred.base import CurvedBoundary
from ..errors import NoRuleError
from ..spaces.fibred import tangent
from ..spaces.fibred.base import FibredSpace
from ..spaces.fibred.families import ShellSpace, SphericalHarmonics
from ..spaces.fibred.rules import surface_laplacian_step
from ..spaces.fibred.tangent import TangentHarmonics
from ..spaces.rules import Step
from ..spaces.space import Space
from ..spaces.vector import VectorSpace
from .basic import Component, Conversion, Evaluation, IntegralOperator, Multiplication, scaling
from .boundary import BoundaryTrace, power_of_sum
from .differential import Along, DivergenceOperator, GradientOperator, LaplacianOperator, Partial
from .operator import Named, Operator, binding, product_of, sum_of


class CurlOperator(Named):
    """The curl: of a vector field in space; in the plane, from a field to a scalar or back; and on the sphere.

    In the plane it is dv/dx - du/dy of a field (u, v), and (df/dy, -df/dx) of a scalar. Of a field along the sphere it
    is the outward component.

    Raises
    ------
    NoRuleError
        If it is applied to anything else.
    ValueError
        If a field on the sphere is not tangent to it.

    Examples
    --------
    >>> from opspace import Curl, Fun, Triangle, coordinates
    >>> x, y = coordinates(Triangle())
    >>> print(f"{(Curl * Fun((-y, x), Triangle()))(0.1, 0.2):.6f}")
    2.000000
    """

    componentwise = False


class NormalCrossOperator(Named):
    """n x u for a field along the sphere, with n the outward normal: a quarter turn to the left.

    Raises
    ------
    NoRuleError
        If it is applied to anything but a vector field on `Sphere()`.
    ValueError
        If the field is not tangent to the sphere.

    Examples
    --------
    >>> from opspace import Gradient, NormalCross, Sphere, coordinates
    >>> x, y, z = coordinates(Sphere())
    >>> print(f"{(NormalCross * Gradient * z)(1, 0, 0)[1]:.6f}")  # north turns to west
    -1.000000
    """

    componentwise = False


@dataclass(frozen=True)
class _OnFacets(Operator):
    """The values on some facets of a boundary, by their places in it, and zero on the others."""

    boundary: CurvedBoundary
    places: tuple[int, ...]


Curl = CurlOperator()
NormalCross = NormalCrossOperator()

binding.add((GradientOperator, SphericalHarmonics), lambda *_: tangent.GRADIENT)
binding.add((DivergenceOperator, TangentHarmonics), lambda *_: tangent.DIVERGENCE)
binding.add((LaplacianOperator, TangentHarmonics), lambda *_: tangent.LAPLACIAN)


@binding.register(LaplacianOperator, ShellSpace)
def _bind_surface_laplacian(operator: Operator, space: ShellSpace) -> Operator | Step | None:
    """It keeps the order only if the weight is the same all around the axis."""
    if space.kappa:
        return sum_of((1.0, Along(plane) ** 2) for plane in space.domain.laplacian_terms())
    return surface_laplacian_step(space)


def curl_terms(dim: int, of_field: bool) -> list[list[tuple[float, int, int]]]:
    """The terms of each component of a curl: their signs, their axes, and the components that they differentiate."""
    if not of_field:
        return [[(1.0, 1, 0)], [(-1.0, 0, 0)]]
    return [[(1.0, i, j), (-1.0, j, i)] for i, j in ((1, 2), (2, 0), (0, 1))[2 * (dim == 2) :]]


@binding.register((CurlOperator, NormalCrossOperator), Space)
def _bind_turning(operator: Operator, space: Space) -> Step | Operator:
    """A field that is given by its components is converted, which fails unless it is tangent."""
    dim, shape = space.domain.dim, space.value_shape
    if operator == Curl and dim == space.domain.ambient_dim and (dim, shape) in ((2, ()), (2, (2,)), (3, (3,))):
        terms = curl_terms(dim, bool(shape))
        places = [[]] if len(terms) == 1 else [[Multiplication(column[:, None])] for column in np.eye(dim)]
        return sum_of(
            (sign, product_of([*place, Partial(axis), *([Component(index)] if shape else [])]))
            for place, own in zip(places, terms, strict=True)
            for sign, axis, index in own
        )
    if space.domain != tangent.CURL.source.domain or space.value_shape != (3,):
        raise NoRuleError(
            f"{operator!r} takes a field along Sphere(){', or one in the plane or in space' * (operator == Curl)}, "
            f"not a function in {space!r}"
        )
    return tangent.CURL if operator == Curl else tangent.NORMAL_CROSS


@binding.register(GradientOperator, TangentHarmonics)
def _refuse_gradient(operator: Operator, space: Space) -> NoReturn:
    raise NoRuleError(f"Gradient takes scalar functions, not those of {space!r}")


@binding.register((Evaluation, IntegralOperator, Partial), TangentHarmonics)
def _by_components(operator: Operator, space: TangentHarmonics) -> Operator:
    return product_of([operator, Conversion(space, VectorSpace(space.domain.space, 3))])


@binding.register(_OnFacets, Space)
def _bind_on_facets(operator: _OnFacets, space: Space) -> Step:
    step: Step = operator.boundary.space.restriction(operator.places)
    return step


@binding.register(BoundaryTrace, FibredSpace)
def _bind_trace(operator: BoundaryTrace, space: FibredSpace) -> Operator:
    boundary = operator.boundary(space.domain)
    assert isinstance(boundary, CurvedBoundary)
    if not operator.order:
        return _OnFacets(boundary, tuple(range(len(boundary.facets))))
    normals = map(space.domain.normal, boundary.facets.tolist())
    return sum_of(
        (
            count,
            product_of([_OnFacets(boundary, (place,)), *(scaling(normal[axis]) for axis in axes), *map(Partial, axes)]),
        )
        for place, normal in enumerate(normals)
        for count, axes in power_of_sum([axis for axis, weight in enumerate(normal) if weight], operator.order)
    )
