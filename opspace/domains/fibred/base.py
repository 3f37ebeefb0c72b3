"""Domains swept out along one axis by a fibre whose size varies: a chord, a circle, or a pair of points.

A point has the coordinates t, along the axis, and s, along its fibre. Both run from 0 to 1.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ...arguments import format_numbers
from ...arrays import EPSILON, Array, read_only
from ...polynomials.gauss import Rule, cosine_rule, gauss_jacobi
from ...polynomials.semiclassical import Factor, value_of
from ..domain import BoundaryPart, Domain, Grid, Region, boundary_of

if TYPE_CHECKING:
    from ...spaces.fibred.base import FibredSpace
    from ...spaces.fibred.extensions import ExtensionSpace

# How far outside a point still counts as inside: a round 1e-13, as on a simplex, and its own rounding.
SLACK = 1e-13 + 16 * EPSILON


class FacetPiece(NamedTuple):
    """A part of a facet: its (t, s) at even speed as r goes from 0 to 1, and its measure."""

    path: Callable[[Array], tuple[Array, Array]]
    measure: float


class Fibred(Region):
    """The flat ends are the first facets, the upper one before the lower.

    `factors` are linear in t, as a semi-classical weight needs them. Those listed in `rim` make up the radius of the
    fibre or its square, and `ends` has the one that vanishes on each flat end.
    """

    axis: ClassVar[int] = 0
    jacobian_power: ClassVar[int] = 1  # of the radius, in the measure

    if TYPE_CHECKING:

        @property
        def space(self) -> "FibredSpace": ...

    def __init__(
        self, lower: float, upper: float, factors: tuple[Factor, ...], rim: tuple[int, ...], *arguments: float
    ) -> None:
        self.lower, self.upper, self.factors, self.rim = lower, upper, factors, rim
        self.ends = tuple(i for i in (0, 1) if i not in rim)
        self.arguments, self._key = arguments, (self.dim, self.ambient_dim, self.axis, lower, upper, factors, rim)

    @abstractmethod
    def radius(self, t: Array) -> Array:
        """The size of the fibre."""

    @abstractmethod
    def across(self, radius: Array, s: Array) -> list[Array]:
        """The Cartesian coordinates other than the axis."""

    @abstractmethod
    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """t, the radius and s at the rows of `points`. The radius suits s, even where rounding hides it from t."""

    @abstractmethod
    def pieces(self, facet: int) -> list[FacetPiece]:
        """The parts of a facet."""

    @abstractmethod
    def normal(self, facet: int) -> tuple[Any, ...]:
        """The outward unit normal within the domain, as weights on Dx, Dy, ...: numbers, or linear functions."""

    @property
    @abstractmethod
    def fibre_check_rule(self) -> Rule:
        """The part of `check_grid` along the fibre."""

    def facet_values(self, t: Array, radius: Array, s: Array) -> list[Array]:
        """The polynomial that vanishes on each facet."""
        return [value_of(self.factors[i], t) for i in self.ends]

    @property
    def facet_degrees(self) -> tuple[int, ...]:
        return (1,) * len(self.ends)

    @property
    def facet_count(self) -> int:
        return len(self.facet_degrees)

    @property
    def rounding(self) -> float:
        return EPSILON * max(abs(self.lower), abs(self.upper)) / (self.upper - self.lower)

    def coordinates(self, t: Array, s: Array) -> tuple[Array, ...]:
        """The Cartesian ones, broadcast together."""
        others = self.across(self.radius(t), s)
        others.insert(self.axis, self.lower * (1 - t) + self.upper * t)
        return tuple(np.array(axis) for axis in np.broadcast_arrays(*others))

    def _along(self, points: Array) -> Array:
        """t at the rows of `points`."""
        return np.asarray((points[:, self.axis] - self.lower) / (self.upper - self.lower))

    def _is_between_ends(self, points: Array) -> Array:
        """Which points lie within the range of the axis."""
        return np.asarray((points[:, self.axis] >= self.lower - SLACK) & (points[:, self.axis] <= self.upper + SLACK))

    def check_grid(self) -> "FibredGrid":
        return self._check_grid

    def facet_points(self, facet: int, r: Array) -> Array:
        """Entry [piece, point] has the coordinates of a point on a facet."""
        return np.array([np.stack(self.coordinates(*piece.path(r)), axis=-1) for piece in self.pieces(facet)])

    def facet_samples(self) -> Array:
        r = np.array([1e-4, 0.3, 0.55, 1 - 1e-4])
        samples = [self.facet_points(facet, r)[[0, -1]] for facet in range(self.facet_count)]
        return np.reshape(samples, (self.facet_count, 2 * len(r), self.ambient_dim))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fibred) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return type(self).__name__ + format_numbers(self.arguments)

    @cached_property
    def _check_grid(self) -> "FibredGrid":
        rule = cosine_rule(320 if self.dim == 2 else 4096, 0.0)
        weights = rule.weights * self.radius(rule.nodes) ** self.jacobian_power
        return FibredGrid(self, Rule(rule.nodes, read_only(weights / weights.sum())), self.fibre_check_rule)


@dataclass(frozen=True, eq=False)
class FibredGrid(Grid):
    """The product of a rule in t and one in s."""

    domain: Fibred
    axial: Rule
    fibre: Rule

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.axial.nodes), len(self.fibre.nodes)

    @property
    def places(self) -> tuple[Array, Array, Array]:
        """t, the radius and s, as arrays that broadcast to the grid's shape."""
        t = self.axial.nodes[:, None]
        return t, self.domain.radius(t), self.fibre.nodes[None]

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return self.domain.coordinates(self.axial.nodes[:, None], self.fibre.nodes)

    @property
    def weights(self) -> Array:
        return np.outer(self.axial.weights, self.fibre.weights)


class CurvedBoundary(BoundaryPart):
    """Some facets of a fibred domain. Functions on it are known by their extensions to that domain."""

    if TYPE_CHECKING:

        @property
        def space(self) -> "ExtensionSpace": ...

    def __init__(self, parent: Fibred, facets: tuple[int, ...]) -> None:
        self.parent: Fibred = parent
        self._facets = facets

    @property
    def facets(self) -> Array:
        return np.array(self._facets)

    @property
    def dim(self) -> int:
        return self.parent.dim - 1

    @property
    def ambient_dim(self) -> int:
        return self.parent.ambient_dim

    @property
    def measure(self) -> float:
        return sum(piece.measure for facet in self._facets for piece in self.parent.pieces(facet))

    @property
    def rounding(self) -> float:
        return self.parent.rounding

    def distances(self, points: Array) -> Array:
        """Entry [facet, point] is zero where a point of the parent is on that facet."""
        values = self.parent.facet_values(*self.parent.locate(points))
        return np.abs([values[facet] for facet in self._facets])

    def contains(self, points: Array) -> Array:
        inside = self.parent.contains(points)
        inside[inside] = self.distances(points[inside]).min(axis=0) <= 4 * SLACK
        return inside

    def rule(self, facet: int, degree: int) -> tuple[Array, Array]:
        """Points and weights that integrate the product of two polynomials of this degree over a facet."""
        rule, measures = gauss_jacobi(4 * degree + 16, 0.0, 0.0), [piece.measure for piece in self.parent.pieces(facet)]
        points = self.parent.facet_points(facet, rule.nodes)
        return points.reshape(-1, self.ambient_dim), np.outer(measures, rule.weights).ravel()

    def check_grid(self) -> "RepeatedGrid":
        return RepeatedGrid(self.parent.check_grid(), len(self._facets))

    def lies_in(self, other: Domain) -> bool:
        return other in (self, self.parent)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CurvedBoundary) and (self.parent, self._facets) == (other.parent, other._facets)

    def __hash__(self) -> int:
        return hash((self.parent, self._facets))

    def __repr__(self) -> str:
        return f"<facets {list(self._facets)} of {self.parent!r}>"


@dataclass(frozen=True, eq=False)
class RepeatedGrid(Grid):
    """A grid of the whole domain, once for each of some facets. Those are the last axis."""

    whole: Grid
    count: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.whole.shape, self.count)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return tuple(map(self.repeated, self.whole.coordinates))

    @property
    def weights(self) -> Array:
        return self.repeated(self.whole.weights / self.count)

    def repeated(self, values: Array) -> Array:
        """Values on the whole domain, for every facet."""
        return np.repeat(values[..., None], self.count, axis=-1)


boundary_of.add((Fibred, object), lambda domain, facets: CurvedBoundary(domain, tuple(facets.tolist())))
