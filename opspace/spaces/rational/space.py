"""Rational functions on a tetrahedron: products of polynomials in its three collapsed coordinates.

Those are t_0 = l_0, t_1 = l_1 / (1 - l_0) and t_2 = l_2 / (1 - l_0 - l_1), for the vertices in some order.

The basis p_i^(2,0)(t_0) p_j^(1,0)(t_1) p_k^(0,0)(t_2) is orthogonal in L2, since the Jacobian of the collapse is a
multiple of (1 - t_0)^2 (1 - t_1). It follows "A spectral method on tetrahedra using rational basis functions": section
2.2 for the basis, and 2.3.2 for the grid.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NoReturn, Self, overload

import numpy as np

from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...domains.domain import Domain, Grid
from ...domains.meshes.mesh import Mesh
from ...domains.simplex import CollapsedGrid, Simplex, Tetrahedron, reference_simplex
from ...errors import DomainError, InvalidValueError, NotBandedError
from ...limits import check_grid
from ...linalg.box import BoxLattice
from ...polynomials import jacobi
from ...polynomials.gauss import Rule, gauss_jacobi, gauss_lobatto, gauss_radau
from ...polynomials.tables import Level, whole_table
from ..multiplication import Multiplier
from ..piecewise.space import PiecewiseSpace
from ..rules import Step, derivative_step, multiplication_step
from ..space import Space

ALPHAS = 2.0, 1.0, 0.0  # the powers of 1 - t in the Jacobian

_OWN_ORDER, _PAPERS_ORDER = (0, 1, 2, 3), (2, 1, 0, 3)
_POLE_MISFIT = 1e-9  # relative; a round choice, far above rounding, beyond which a derivative is not in the space


class RationalSpace(Space):
    """p_i^(2,0)(t_0) p_j^(1,0)(t_1) p_k^(0,0)(t_2), whose degree is the greatest of i, j and k.

    `order` says which barycentric coordinates of the domain are l_0, ..., l_3.
    """

    def __init__(self, domain: Simplex, order: Sequence[int] = _OWN_ORDER) -> None:
        self._domain, self.order = domain, tuple(order)

    @property
    def domain(self) -> Simplex:
        return self._domain

    @property
    def key(self) -> Hashable:
        return RationalSpace, self._domain, self.order

    @property
    def extra_degree(self) -> None:
        return None

    @cached_property
    def frame(self) -> Tetrahedron:
        """The same tetrahedron, with its vertices in the order of the collapse."""
        return Tetrahedron(np.roll(np.roll(self._domain.vertices, -1, axis=0)[list(self.order)], 1, axis=0))

    def plain_on(self, domain: Domain) -> Space:
        return self

    def lattice(self, degree: int) -> BoxLattice:
        return BoxLattice(self._domain.dim, degree, factors=(1,) * self._domain.dim)

    def mean_squares(self, degree: int) -> Array:
        factors = (jacobi.mean_squares(alpha, 0.0, degree, 0)[:, 0] for alpha in ALPHAS[-self._domain.dim :])
        return self.lattice(degree).graded(reduce(np.multiply.outer, factors))

    def collapsed(self, points: Array) -> Array:
        """The three coordinates. Where one has no meaning, as on the collapsed edge, it is zero."""
        parts = np.maximum(self.frame.barycentric(points), 0)
        tails = np.cumsum(parts[::-1], axis=0)[:0:-1]
        return np.asarray(np.divide(parts[:3], tails, out=np.zeros_like(tails), where=tails > 0))

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        if any(orders):
            _refuse_derivatives(self, degree)
        tables = zip(_tables_at(self.collapsed(points), degree), self.lattice(degree).factor_positions, strict=True)
        return np.asarray(np.prod([table[places] for table, places in tables], axis=0).T)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        degree = self.degree_of(len(coefficients))
        box = self.lattice(degree).boxed(coefficients)
        values = np.empty((len(points), *coefficients.shape[1:]), dtype=coefficients.dtype)
        for run in runs_of(WORKING_ENTRIES * (degree + 1) // coefficients.size, len(points)):
            first, second, third = _tables_at(self.collapsed(points[run]), degree)
            values[run] = np.einsum(
                "pk...,kp->p...", np.einsum("pjk...,jp->pk...", np.tensordot(first.T, box, 1), second), third
            )
        return values

    def quadrature(self, degree: int) -> Grid:
        """Radau's points where a face collapses, which leave that face out, and Lobatto's in t_2."""
        check_grid(degree, (degree + 1) ** 3)
        return self.grid_of([gauss_radau(degree + 1, 2.0), gauss_radau(degree + 1, 1.0), gauss_lobatto(degree + 1)])

    def grid_of(self, rules: Sequence[Rule]) -> Grid:
        """The product of rules in the collapsed coordinates."""
        grid = CollapsedGrid(self.frame, tuple(rules))
        return grid if self.order == _OWN_ORDER else _TurnedGrid(grid)

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        if (rules := self._rules(grid)) is None:
            return self._sample_by_points(coefficients, grid)
        degree = self.degree_of(len(coefficients))
        return along_axes([table.T for table in tables_on(rules, degree)], self.lattice(degree).boxed(coefficients))

    def project(self, values: Array, grid: Grid, degree: int) -> Array:
        """Each function is divided by its norm on the rule, so at the rule's own degree this interpolates."""
        rules = self._rules(grid)
        assert rules is not None
        return self.lattice(degree).graded(along_axes(analysers(rules, degree), values))

    def integrals(self, degree: int) -> Array:
        return np.eye(1, self.dimension(degree))[0] * self._domain.measure

    def __repr__(self) -> str:
        suffix = "" if self._domain == reference_simplex(3) else f"domain={self._domain!r}"
        return f"RationalTetrahedron({suffix})"

    def _rules(self, grid: Grid) -> tuple[Rule, ...] | None:
        if self.order == _OWN_ORDER:
            return grid.rules if isinstance(grid, CollapsedGrid) else None
        return grid.inner.rules if isinstance(grid, _TurnedGrid) else None


class RationalTetrahedron(RationalSpace):
    """The orthogonal rational basis on a tetrahedron or on each cell of a mesh.

    On the reference cell it is P_l(2x / (1-y-z) - 1) P_m^(1,0)(2y / (1-z) - 1) P_n^(2,0)(2z - 1).

    Parameters
    ----------
    domain : Tetrahedron or Mesh, optional
        By default, `Tetrahedron()`. For a mesh the result is a piecewise `Space`, and not of this class.

    Raises
    ------
    DomainError
        If `domain` is neither a `Tetrahedron` nor a `Mesh` of tetrahedra.

    Examples
    --------
    >>> from opspace import Fun, RationalTetrahedron
    >>> Fun(lambda x, y, z: y / (1 - z), RationalTetrahedron())
    <Fun of degree 1 in RationalTetrahedron()>
    """

    @overload
    def __new__(cls, domain: Tetrahedron | None = None) -> Self: ...

    @overload
    def __new__(cls, domain: Mesh) -> PiecewiseSpace: ...  # type: ignore[misc]

    def __new__(cls, domain: Tetrahedron | Mesh | None = None) -> Space:  # type: ignore[misc]
        """The cells of a mesh collapse towards their lowest-numbered points, so that neighbours agree on a face."""
        if isinstance(domain, Mesh) and domain.dim == 3:
            return PiecewiseSpace(RationalSpace(Tetrahedron()), domain)
        return super().__new__(cls)

    def __init__(self, domain: Tetrahedron | Mesh | None = None) -> None:
        if not isinstance(domain, Tetrahedron | None):
            raise DomainError(f"RationalTetrahedron lives on a Tetrahedron or a Mesh of those, not on {domain!r}")
        super().__init__(domain or Tetrahedron(), _PAPERS_ORDER)


class RationalSeries(RationalSpace):
    """The basis of the reference cell, or that of a face in two coordinates, on Gauss's rules for exact integrals."""

    def quadrature(self, degree: int) -> CollapsedGrid:
        return CollapsedGrid.gauss(self._domain, [0.0] * (self._domain.dim + 1), degree + 1)


@dataclass(frozen=True, eq=False)
class _TurnedGrid(Grid):
    """A collapsed grid for another order of the vertices, on which polynomials cannot use their sum factorisation."""

    inner: CollapsedGrid

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return self.inner.coordinates

    @property
    def weights(self) -> Array:
        return self.inner.weights


def along_axes(matrices: Sequence[Array], box: Array) -> Array:
    """A box with a matrix applied along each of its first axes."""
    for axis, matrix in enumerate(matrices):
        box = np.moveaxis(np.tensordot(matrix, box, (1, axis)), 0, axis)
    return box


def tables_on(rules: Sequence[Rule], degree: int) -> list[Array]:
    """For each coordinate, its polynomials at the nodes, one to a row."""
    pairs = zip(ALPHAS[-len(rules) :], rules, strict=True)
    return [whole_table(Level(alpha, 0.0, degree, 0), rule)[0] for alpha, rule in pairs]


def analysers(rules: Sequence[Rule], degree: int) -> list[Array]:
    """For each coordinate, the matrix from values at the nodes to coefficients."""
    pairs = zip(tables_on(rules, degree), rules, strict=True)
    return [table * rule.weights / (table**2 @ rule.weights)[:, None] for table, rule in pairs]


def gauss_rules(count: int) -> list[Rule]:
    """Those for the Jacobian, which have no node on the boundary."""
    return [gauss_jacobi(count, alpha, 0.0) for alpha in ALPHAS]


def _tables_at(coordinates: Array, degree: int) -> list[Array]:
    return [whole_table(Level(alpha, 0.0, degree, 0), t)[0] for alpha, t in zip(ALPHAS, coordinates, strict=True)]


@multiplication_step.register(RationalSpace, object)
def _multiply(space: RationalSpace, factor: Array) -> Step:
    multiplier = Multiplier(space, factor, reach=np.full(3, space.domain.space.degree_of(len(factor))))
    return Step("multiply", space, space, multiplier.matrix, apply=multiplier.apply)


@derivative_step.register(RationalSpace, tuple)
def _differentiate(space: RationalSpace, edge: tuple[int, int]) -> Step:
    rates = np.eye(4)[edge[0]] - np.eye(4)[edge[1]]
    apply = partial(_derivative, space, rates[list(space.order)][:3])
    return Step(
        f"differentiate along edge {edge}", space, space, partial(_refuse_derivatives, space), order=1, apply=apply
    )


def _refuse_derivatives(space: RationalSpace, degree: int) -> NoReturn:
    raise NotBandedError(
        f"the derivatives of the basis of {space!r} are unbounded; RationalElement has the continuous one"
    )


def _derivative(space: RationalSpace, rates: Array, coefficients: Array) -> Array:
    """That of a continuous function is again in the space. One further point in each rule shows whether it is."""
    degree = space.degree_of(len(coefficients))
    rules, box = gauss_rules(degree + 2), space.lattice(degree).boxed(coefficients)
    values, (t0, t1, t2) = (
        tables_on(rules, degree),
        (t.reshape(t.shape + (1,) * (box.ndim - 3)) for t in np.ix_(*(rule.nodes for rule in rules))),
    )
    slopes = [
        np.vstack(
            [
                0 * rule.nodes,
                (np.arange(degree + 1)[:, None] + alpha + 2) * whole_table(Level(alpha + 1, 1.0, degree, 0), rule)[0],
            ]
        )[:-1]
        for alpha, rule in zip(ALPHAS, rules, strict=True)
    ]
    v0, v1, v2 = (along_axes([(slopes if i == axis else values)[i].T for i in range(3)], box) for axis in range(3))
    second, third = v1 / (1 - t0), v2 / ((1 - t0) * (1 - t1))
    samples = rates[0] * v0 + (rates[0] * t1 + rates[1]) * second + ((rates[0] + rates[1]) * t2 + rates[2]) * third
    result = space.project(samples, grid := space.grid_of(rules), degree)
    size = sum(grid.root_mean_square(part) for part in (space.sample(coefficients, grid), v0, second, third))
    if grid.root_mean_square(space.sample(result, grid) - samples) > _POLE_MISFIT * size:
        raise InvalidValueError(
            f"this function of {space!r} is not continuous at the collapsed edge and vertex, so its derivative is "
            "unbounded there. A solution has a first derivative, but as a rule no second one."
        )
    return result
