"""What the rest of the library asks of a domain."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ..arguments import as_array
from ..arrays import EPSILON, Array
from ..errors import DomainError, NoRuleError
from ..extras import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..spaces.space import Space

Terms = dict[Hashable, Any]
"""A weight for each direction: a number, an array with one for each cell, a `GeometricFactor`, or a linear function."""

_CHECKED_DEGREE = {1: 2501, 2: 139, 3: 47}  # of a user's rule: above that of any series, and odd, unlike theirs

default_space = Dispatcher("default_space", doc="(Domain) -> the space behind `domain.space`.")
boundary_of = Dispatcher("boundary_of", doc="(Region, numbers of facets) -> that BoundaryPart.")


class Grid(ABC):
    """The points at which functions are sampled, with weights that sum to one."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of one function's values."""

    @property
    @abstractmethod
    def coordinates(self) -> tuple[Array, ...]:
        """One array for each Cartesian coordinate, all of the grid's shape."""

    @property
    @abstractmethod
    def weights(self) -> Array:
        """An array of the grid's shape."""

    def root_mean_square(self, values: Array) -> float:
        """The size of one function, from its values on the grid."""
        sizes = np.abs(values)
        scale = sizes.max() or 1.0  # squares of huge or tiny values must not leave the range of floats
        squares = np.square(sizes / scale).reshape(prod(self.shape), -1)
        return float(scale * np.sqrt(np.einsum("p,pf->", self.weights.ravel(), squares)))


@dataclass(frozen=True, eq=False)
class PointGrid(Grid):
    """The cubature rule of a user's domain."""

    points: Array
    shares: Array
    measure: float

    @staticmethod
    @lru_cache(maxsize=32)
    def of(domain: "Domain", degree: int) -> "PointGrid":
        """Checked, as far as one rule can be."""
        what, rule = f"the cubature of {domain!r}", domain.cubature(degree)
        if not isinstance(rule, tuple | list) or len(rule) != 2:
            raise DomainError(f"{what} must give a pair, of points and weights")
        points, weights = (as_array(each, what, real=True) for each in rule)
        points = points[:, None] if points.ndim == 1 else points
        if (
            weights.ndim != 1
            or points.shape != (len(weights), domain.dim)
            or not weights.min(initial=1) > 0 < len(weights)
        ):
            raise DomainError(f"{what} must give points of shape (n, {domain.dim}), with n positive weights")
        return PointGrid(points, weights / weights.sum(), float(weights.sum()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shares.shape

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return tuple(self.points.T)

    @property
    def weights(self) -> Array:
        return self.shares


class Domain(ABC):
    """An immutable, hashable region.

    This is the abstract base of every domain, such as `Triangle` or `Mesh`. A subclass of your own needs `dim`,
    `contains` and `cubature`, and then has functions and operators.

    Examples
    --------
    >>> from opspace import Domain, Triangle
    >>> isinstance(Triangle(), Domain), Triangle().dim, Triangle().measure
    (True, 2, 0.5)
    """

    @property
    @abstractmethod
    def dim(self) -> int:
        """1 for a curve, 2 for a surface and 3 for a solid."""

    @property
    def ambient_dim(self) -> int:
        """The number of coordinates of a point, which exceeds `dim` on a boundary."""
        return self.dim

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        return PointGrid.of(self, 0).measure

    @property
    def rounding(self) -> float:
        """How far rounding can move a point, relative to the domain's least width."""
        points = PointGrid.of(self, 8).points
        return float(EPSILON * (np.abs(points).max(axis=0) / np.ptp(points, axis=0)).max())

    @property
    def space(self) -> "Space":
        """The default space: polynomials that are orthogonal in the plain L2 inner product."""
        return default_space(self)

    def common_refinement(self, other: "Domain") -> "Domain | None":
        """The same region, cut into cells that lie within those of both; None if the two differ otherwise."""
        return self if self == other else None

    def lies_in(self, other: "Domain") -> bool:
        """Whether each cell of this is known to lie in one of `other`, so that polynomials carry over."""
        return self.common_refinement(other) == self

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cells and the named parts of the boundary.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure. A domain in three coordinates needs `projection="3d"`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        TypeError
            If `ax` is not matplotlib axes of the right dimension.
        ImportError
            If the `plot` extra is not installed.
        """
        return draw(self, ax=ax)

    @abstractmethod
    def contains(self, points: Array) -> Array:
        """Which points lie in the closed domain, allowing for rounding.

        Parameters
        ----------
        points : ndarray
            The points, one to a row.

        Returns
        -------
        ndarray of bool
            An entry for each.
        """

    def cubature(self, degree: int) -> tuple[ArrayLike, ArrayLike]:
        """A rule that integrates every polynomial of this total degree. Only a domain of your own has to give one.

        Parameters
        ----------
        degree : int
            The degree.

        Returns
        -------
        tuple of array_like
            The points, one to a row; and their positive weights, which add up to the measure.
        """
        raise NoRuleError(f"a domain of your own needs a method cubature(degree), and {self!r} has none")

    def check_grid(self) -> Grid:
        """A fine grid, unrelated to any Gauss rule, on which approximations are checked."""
        return PointGrid.of(self, _CHECKED_DEGREE[self.dim])

    def directional_terms(self, vector: Array) -> Terms:
        """The derivative along `vector`, as weights on the directions in which spaces differentiate: here, the axes."""
        return {axis: float(rate) for axis, rate in enumerate(vector) if rate}

    def laplacian_terms(self) -> Terms:
        """The Laplacian, as weights on the second derivatives in those directions; none if it is no such sum."""
        return self.directional_terms(np.ones(self.ambient_dim))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


class Region(Domain):
    """A domain whose boundary, if it has one, is made of numbered facets."""

    @property
    @abstractmethod
    def facet_count(self) -> int:
        """The number of facets."""

    @property
    def facet_degrees(self) -> tuple[int, ...]:
        """The degree of the polynomial that vanishes on each facet."""
        return (1,) * self.facet_count

    @abstractmethod
    def facet_samples(self) -> Array:
        """Entry [facet, i] is a point on it. They cover it, and come very near its ends, which others share."""

    @property
    def labels(self) -> Hashable:
        """What names and indices stand for. Equal domains may differ in this."""
        return ()

    @cached_property
    def facet_labels(self) -> Array:
        """The integer by which `on=` chooses each facet."""
        return np.arange(self.facet_count)

    def labelled_facets(self, label: int | str) -> Array:
        """The facets that an index or a name in `on=` stands for."""
        if isinstance(label, str) or not 0 <= label < self.facet_count:
            raise DomainError(
                f"on={label!r} matches no facet: those of {self!r} are numbered 0 to {self.facet_count - 1}"
            )
        return np.array([label])

    def facets_within(self, rows: Array) -> Array:
        """The facets that rows of point numbers in `on=` stand for."""
        raise DomainError(f"on= has rows of point numbers, but {self!r} is no mesh")

    def facet_label(self, facet: int) -> str:
        """What the user calls a facet."""
        return f"facet {facet}"

    def describe_facet(self, facet: int) -> str:
        """A facet as error messages name it."""
        return self.facet_label(facet)

    def whole_facets(self, chosen: Array) -> Array:
        """A mask on the facets, less those that are only a piece of one of the user's."""
        return chosen


class BoundaryPart(Domain):
    """Some facets of a `parent`."""

    parent: Region

    @property
    @abstractmethod
    def facets(self) -> Array:
        """Their numbers."""

    def directional_terms(self, vector: Array) -> Terms:
        raise DomainError("values on the boundary do not fix a derivative: differentiate first, as in Dirichlet * Dx")

    def laplacian_terms(self) -> Terms:
        return self.directional_terms(np.ones(self.ambient_dim))


def shared_domain(domains: Sequence[Domain]) -> Domain:
    """The domain on which functions from all of these meet."""
    shared = domains[0]
    for domain in domains[1:]:
        shared = shared.common_refinement(domain) or (domain if domain.lies_in(shared) else shared)
        if not shared.lies_in(domain):
            check_same_domain(shared, domain)
    return shared


def check_same_domain(first: Domain, second: Domain) -> None:
    """Refuse to combine things that live on different domains."""
    if first != second:
        raise DomainError(
            f"the domains differ: {first!r} and {second!r}. "
            "Fun(f, domain) moves a function to a domain that lies within its own."
        )
