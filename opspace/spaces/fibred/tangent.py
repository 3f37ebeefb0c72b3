"""Vector fields along the sphere, in the gradients of the harmonics and their perpendiculars.

The basis is grad Y and n x grad Y, as in Snowball, section 3.1. For a harmonic Y of degree l,

    div grad Y = curl (n x grad Y) = -l (l + 1) Y,      curl grad Y = div (n x grad Y) = 0,

so those operators have one small block for each harmonic.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array
from ...domains.domain import Domain, Grid
from ...domains.fibred.curved import Sphere
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice, RingLattice
from ..derived import DerivedSpace
from ..family import checked_domain
from ..rules import Step, conversion_steps, multiplication_step
from ..space import Space
from ..vector import VectorSpace
from . import calculus
from .families import SphericalHarmonics

_SCALARS = SphericalHarmonics()
_AMBIENT = VectorSpace(_SCALARS, 3)


class TangentHarmonics(DerivedSpace):
    """The orthogonal basis of the vector fields along the sphere.

    For each harmonic Y of degree 1 or more it has the fields grad Y and n x grad Y, where n is the outward normal.

    Parameters
    ----------
    domain : Sphere, optional
        By default, `Sphere()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Sphere`.

    Examples
    --------
    >>> from opspace import Fun, Sphere, TangentHarmonics, coordinates
    >>> x, y, z = coordinates(Sphere())
    >>> print(f"{Fun((-y, x, 0), TangentHarmonics())(0.6, 0, 0.8)[1]:.6f}")
    0.600000
    """

    _rise = 0  # its Cartesian components have one degree more, but that builds in no condition at a facet

    def __init__(self, domain: Sphere | None = None) -> None:
        super().__init__(checked_domain(self, Sphere() if domain is None else domain, Sphere))

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (3,)

    @property
    def is_complete(self) -> bool:
        return False

    def plain_on(self, domain: Domain) -> Space:
        return self

    def lattice(self, degree: int) -> Lattice:
        return RingLattice(2, degree, components=2, lowest=1)

    def quadrature(self, degree: int) -> Grid:
        return _SCALARS.quadrature(degree + 1)

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        return np.asarray(_projection(degree) @ _AMBIENT.project(values, grid, degree + 1))

    def mean_squares(self, degree: int) -> Array:
        degrees = self.lattice(degree).degrees
        return np.asarray(degrees * (degrees + 1.0))

    def spectrum(self, coefficients: Array) -> Array:
        return Space.spectrum(self, coefficients)

    def __repr__(self) -> str:
        return "TangentHarmonics()"


_TANGENTS = TangentHarmonics()


def _diagonal_step(name: str, source: Space, target: Space, block: list[list[int]], power: int, order: int) -> Step:
    """For each harmonic, a small block times a power of l (l + 1)."""

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        degrees = _SCALARS.lattice(degree).degrees
        whole = sparse.kron(sparse.diags_array((degrees * (degrees + 1.0)) ** power), block, format="csc")
        rows, columns = target.lattice(degree), source.lattice(degree)
        return BandedBlockBandedMatrix.from_sparse(
            whole[whole.shape[0] - rows.size :, whole.shape[1] - columns.size :], rows, columns
        )

    return Step(name, source, target, matrix, order)


GRADIENT = _diagonal_step("gradient", _SCALARS, _TANGENTS, [[1], [0]], power=0, order=1)
DIVERGENCE = _diagonal_step("divergence", _TANGENTS, _SCALARS, [[-1, 0]], power=1, order=1)
CURL = _diagonal_step("curl", _TANGENTS, _SCALARS, [[0, -1]], power=1, order=1)
NORMAL_CROSS = _diagonal_step("cross with the normal", _TANGENTS, _TANGENTS, [[0, -1], [1, 0]], power=0, order=0)
LAPLACIAN = _diagonal_step("Hodge Laplacian", _TANGENTS, _TANGENTS, [[-1, 0], [0, -1]], power=1, order=2)


@conversion_steps.register(TangentHarmonics)
def _to_components(space: TangentHarmonics) -> Iterator[Step]:
    yield Step("Cartesian components", space, _AMBIENT, _components)


@multiplication_step.register(TangentHarmonics, object)
def _multiply(space: TangentHarmonics, factor: Array) -> Step:
    scalar: Step = multiplication_step(_SCALARS, factor)
    reach = _SCALARS.degree_of(len(factor))

    def matrix(degree: int) -> BandedBlockBandedMatrix:
        each = scalar.matrix(degree + 1)
        rows = space.lattice(max(each.rows.degree - 1, 1))
        spread = sparse.kron(each.with_range_degree(rows.degree + 1).tocsc(), sparse.eye_array(3))
        entries = (_projection(rows.degree) @ (spread @ _components(degree).tocsc())).tocoo()
        # The components reach one degree further each way, in terms that cancel.
        is_near = np.abs(rows.degrees[entries.row] - space.lattice(degree).degrees[entries.col]) <= reach
        entries.data *= is_near & (np.abs(entries.data) > 64 * EPSILON * np.abs(entries.data).max(initial=0))
        return BandedBlockBandedMatrix.from_sparse(entries, rows, space.lattice(degree))

    def apply(coefficients: Array) -> Array:
        degree = space.degree_of(len(coefficients)) + reach
        grid = space.quadrature(degree)
        return space.project(space.sample(coefficients, grid) * _SCALARS.sample(factor, grid)[..., None], grid, degree)

    return Step("multiply", space, space, matrix, apply=scalar.apply and apply)


@lru_cache(maxsize=8)
def _components(degree: int) -> BandedBlockBandedMatrix:
    """Component i of grad Y is (l + 1) times the part of x_i Y of degree l - 1, less l times that of degree l + 1.

    That of n x grad Y is the rotation of Y about axis i.
    """
    rows, degrees, parts = _SCALARS.lattice(degree + 1), _SCALARS.lattice(degree).degrees, []
    for axis, plane in enumerate([(1, 2), (0, 2), (0, 1)]):
        coordinate = (
            calculus.ring_coordinate(_SCALARS, axis, degree) if axis < 2 else calculus.axis_coordinate(_SCALARS, degree)
        )
        gradient = coordinate.with_range_degree(degree + 1).tocsc().tocoo()
        own = degrees[gradient.col]
        gradient.data *= np.where(rows.degrees[gradient.row] < own, own + 1, -own)
        turned = (-1) ** axis * calculus.rotation(_SCALARS, _SCALARS, plane, degree).with_range_degree(
            degree + 1
        ).tocsc()
        parts += [
            sparse.kron(part, np.outer(np.eye(3)[axis], np.eye(2)[kind]))
            for kind, part in enumerate([gradient, turned])
        ]
    return BandedBlockBandedMatrix.from_sparse(
        sum(parts[1:], parts[0]).tocsc()[:, 2:], _AMBIENT.lattice(degree + 1), _TANGENTS.lattice(degree)
    )


@lru_cache(maxsize=8)
def _projection(degree: int) -> sparse.csr_array:
    """From Cartesian components to the nearest tangent field."""
    return sparse.csr_array(sparse.diags_array(1 / _TANGENTS.mean_squares(degree)) @ _components(degree).tocsc().T)
