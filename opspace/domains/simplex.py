"""Intervals, triangles and tetrahedra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from math import factorial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_array, as_real, format_numbers
from ..arrays import EPSILON, TINY, Array, read_only
from ..errors import DomainError
from ..limits import check_grid
from ..polynomials.gauss import Rule, cosine_rule, gauss_jacobi
from .domain import Grid, Terms
from .triangulation import Polytope, Triangulation, laplacian_weights, on_cells, without_rounding

if TYPE_CHECKING:
    from ..spaces.simplex.jacobi import SimplexSpace
    from .meshes.mesh import Mesh

# By dimension. Round choices: more points see narrower features, but every check samples them all.
_CHECK_POINTS = {0: 1, 1: 8192, 2: 320**2, 3: 48**3}


class Simplex(Polytope):
    """A simplex with vertices v_0, ..., v_d and barycentric coordinates l_0, ..., l_d.

    l_i is one at v_(i+1), and l_d at v_0, so on the reference simplex they are x, y, ..., 1 - sum.
    Facet i is where l_i = 0.
    """

    _dim: ClassVar[int]

    if TYPE_CHECKING:

        @property
        def space(self) -> "SimplexSpace": ...

    def __init__(self, vertices: ArrayLike | None = None) -> None:
        dim, name = self._dim, type(self).__name__
        given = np.eye(dim + 1, dim, -1) if vertices is None else vertices
        array = as_array(given, f"the vertices of a {name}", real=True) + 0.0
        if array.shape != (dim + 1, dim):
            raise DomainError(f"a {name} needs {dim + 1} vertices of {dim} coordinates each, not shape {array.shape}")
        self._vertices = read_only(array)
        self._key = (dim, array.tobytes())
        # Each axis is scaled by itself, since its rounding is its own.
        edges = self._edges / np.maximum(np.abs(array).max(axis=0), TINY)
        if np.any(np.linalg.svd(edges, compute_uv=False) <= 64 * EPSILON) or not 0 < self.measure < np.inf:
            flaw = ("its ends coincide", "its vertices are collinear", "its vertices are coplanar")[dim - 1]
            raise DomainError(f"{self!r} is degenerate: {flaw}, to working precision")

    @property
    def vertices(self) -> Array:
        """The vertices, one to a row, in the order given."""
        return self._vertices

    @property
    def dim(self) -> int:
        return self._dim

    @cached_property
    def measure(self) -> float:
        """The length, area or volume."""
        with np.errstate(over="ignore"):
            volume = self._edges[0, 0] if self.dim == 1 else np.linalg.det(self._edges)
        return abs(float(volume)) / factorial(self.dim)

    @cached_property
    def rounding(self) -> float:
        return EPSILON * float((np.abs(self.gradients) @ np.abs(self._vertices).max(axis=0)).max())

    @cached_property
    def gradients(self) -> Array:
        """The gradient of each barycentric coordinate, one to a row."""
        inverse = np.linalg.inv(self._edges).T
        return read_only(np.vstack([inverse, -inverse.sum(axis=0)]))

    @cached_property
    def triangulation(self) -> Triangulation:
        return Triangulation(np.roll(self._vertices, -1, axis=0), np.arange(self.dim + 1)[None])

    def barycentric(self, points: Array) -> Array:
        """The barycentric coordinates of the rows of `points`, with shape (dim + 1, len(points))."""
        leading = self.gradients[:-1] @ (points - self._vertices[0]).T
        return np.vstack([leading, 1 - leading.sum(axis=0)])

    def contains(self, points: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.barycentric(points).min(axis=0) >= -(1e-13 + 16 * self.rounding))

    def check_grid(self) -> "CollapsedGrid":
        return CollapsedGrid.for_checks(self, 1)

    def directional_terms(self, vector: Array) -> Terms:
        """The direction (i, j), with i < j, is d/dl_i - d/dl_j: the derivative along an edge."""
        rates = without_rounding(self.gradients * vector)
        pivot = self.dim - int(np.abs(rates[::-1]).argmax())
        return {
            (min(i, pivot), max(i, pivot)): float(rate if i < pivot else -rate)
            for i, rate in enumerate(rates)
            if rate and i != pivot
        }

    def laplacian_terms(self) -> Terms:
        return {edge: float(weight) for edge, weight in laplacian_weights(self.gradients).items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Simplex) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if np.array_equal(self._vertices, np.eye(self.dim + 1, self.dim, -1)):
            return f"{type(self).__name__}()"
        return f"{type(self).__name__}([{', '.join(map(format_numbers, self._vertices))}])"

    @property
    def _edges(self) -> Array:
        return self._vertices[1:] - self._vertices[0]


class Point(Simplex):
    """The simplex of no dimensions: the shape of an interval's facets."""

    _dim = 0


class Interval(Simplex):
    """The interval [a, b]. Facet 0, or "left", is the end a, and facet 1, or "right", the end b.

    Parameters
    ----------
    a, b : float, optional
        The lower and the upper end; by default 0 and 1.

    Raises
    ------
    DomainError
        Unless a < b, by more than rounding.
    ValueError
        If an end is NaN or infinite.
    TypeError
        If an end is not a real number.

    Examples
    --------
    >>> from opspace import Interval
    >>> Interval(-1, 2).measure
    3.0
    """

    _dim = 1
    _ENDS = "left", "right"

    def __init__(self, a: float = 0, b: float = 1) -> None:
        if as_real(a, "the end a") > as_real(b, "the end b"):
            raise DomainError(f"an Interval needs a < b, but a = {a} and b = {b}")
        super().__init__([[float(a)], [float(b)]])

    def split(self, *points: ArrayLike) -> "Mesh":
        """The interval cut at some points, as a mesh.

        Parameters
        ----------
        *points : float or array_like
            The breakpoints, in any order. One that repeats, or is an end, counts once.

        Returns
        -------
        Mesh
            Its cells run from left to right, and its facets are 0 and 1. Its functions mix with the interval's.

        Raises
        ------
        DomainError
            If a point lies outside the interval, or two differ only by rounding.
        ValueError
            If one is NaN or infinite.
        TypeError
            If one is not a real number.

        Examples
        --------
        >>> from opspace import Interval
        >>> Interval(0, 2).split(0.5, 1.5)
        <Mesh of 3 intervals>
        """
        given = [as_array(each, "the breakpoints", real=True).ravel() + 0.0 for each in points]
        ends, breaks = self._vertices[:, 0], np.unique(np.concatenate([self._vertices[:, 0], *given]))
        for stray in breaks[(breaks < ends[0]) | (breaks > ends[1])][:1]:
            raise DomainError(f"the breakpoint {stray:.15g} lies outside {self!r}")
        for index in np.flatnonzero(np.diff(breaks) <= 64 * EPSILON * np.abs(breaks[1:]))[:1]:
            raise DomainError(f"the points {breaks[index : index + 2].tolist()} differ only by rounding")
        mesh: Mesh = on_cells(self, Triangulation(breaks[:, None], np.arange(len(breaks) - 1)[:, None] + np.arange(2)))
        return mesh

    def labelled_facets(self, label: int | str) -> Array:
        if isinstance(label, str) and label not in self._ENDS:
            raise DomainError(f"on={label!r} matches no facet: the ends of {self!r} are 'left' and 'right', or 0 and 1")
        return super().labelled_facets(self._ENDS.index(label) if isinstance(label, str) else label)

    def __repr__(self) -> str:
        return "Interval" + format_numbers(self._vertices[:, 0])


class Triangle(Simplex):
    """The triangle with three given vertices; by default (0, 0), (1, 0) and (0, 1).

    Facet i is opposite vertex i + 1, so by default they are x = 0, y = 0 and x + y = 1.

    Parameters
    ----------
    vertices : array_like, optional
        The vertices, one to a row, in either orientation. The shape is (3, 2).

    Raises
    ------
    DomainError
        If `vertices` has another shape, or they are collinear to working precision.
    ValueError
        If a coordinate is NaN or infinite, or the rows differ in length.
    TypeError
        If a coordinate is not a real number.

    Examples
    --------
    >>> from opspace import Triangle
    >>> round(Triangle([(0, 0), (2, 0), (0, 3)]).measure, 12)
    3.0
    """

    _dim = 2


class Tetrahedron(Simplex):
    """The tetrahedron with four given vertices; by default the origin and the unit vectors.

    Facet i is opposite vertex i + 1, so by default they are x = 0, y = 0, z = 0 and x + y + z = 1.

    Parameters
    ----------
    vertices : array_like, optional
        The vertices, one to a row, in either orientation. The shape is (4, 3).

    Raises
    ------
    DomainError
        If `vertices` has another shape, or they are coplanar to working precision.
    ValueError
        If a coordinate is NaN or infinite, or the rows differ in length.
    TypeError
        If a coordinate is not a real number.

    Examples
    --------
    >>> from opspace import Tetrahedron
    >>> Tetrahedron().space
    JacobiTetrahedron(0, 0, 0, 0)
    """

    _dim = 3


def simplex_of(vertices: Array) -> Simplex:
    """The point, interval, triangle or tetrahedron with these vertices, one to a row."""
    dim = vertices.shape[1]
    return Interval(*vertices[:, 0]) if dim == 1 else {0: Point, 2: Triangle, 3: Tetrahedron}[dim](vertices)


@cache
def reference_simplex(dim: int) -> Simplex:
    """The simplex of the origin and the unit vectors."""
    return (Point, Interval, Triangle, Tetrahedron)[dim]()


@dataclass(frozen=True, eq=False)
class CollapsedGrid(Grid):
    """A product of rules, one for each collapsed coordinate t_i = l_i / (l_i + ... + l_d)."""

    domain: Simplex
    rules: tuple[Rule, ...]

    @staticmethod
    def gauss(domain: Simplex, exponents: Sequence[float], count: int) -> "CollapsedGrid":
        """The Gauss rule for the weight l_0^a_0 ... l_d^a_d, exact to degree 2 count - 1."""
        check_grid(count - 1, count**domain.dim)
        rules = (gauss_jacobi(count, base_alpha(exponents, i), exponents[i]) for i in range(domain.dim))
        return CollapsedGrid(domain, tuple(rules))

    @staticmethod
    def for_checks(domain: Simplex, cells: int) -> "CollapsedGrid":
        """A fine grid, made coarser where it is repeated on many cells."""
        count = max(4, round((_CHECK_POINTS[domain.dim] / cells) ** (1 / max(domain.dim, 1))))
        return CollapsedGrid(domain, tuple(cosine_rule(count, domain.dim - 1 - i) for i in range(domain.dim)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(rule.nodes) for rule in self.rules)

    @property
    def barycentric(self) -> list[Array]:
        """The barycentric coordinates, as arrays that broadcast to the grid's shape."""
        remaining, parts = np.ones((1,) * len(self.rules)), []
        for t in np.ix_(*(rule.nodes for rule in self.rules)):
            parts.append(remaining * t)
            remaining = remaining * (1 - t)
        return [*parts, remaining]

    @property
    def weights_of_corners(self) -> Array:
        """The same, with a row for each point."""
        return np.stack(np.broadcast_arrays(*self.barycentric), axis=-1).reshape(-1, self.domain.dim + 1)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        origin, *others = self.domain.vertices
        axes = np.ix_(*(rule.nodes for rule in self.rules))

        def along(axis: int) -> Array:
            """From the inside out, so that only the last two operations are on the whole grid."""
            offset = np.zeros(())
            for t, vertex in zip(axes[:0:-1], others[:0:-1], strict=True):
                offset = t * (vertex[axis] - origin[axis]) + (1 - t) * offset
            whole = (1 - axes[0]) * offset
            whole += axes[0] * (others[0][axis] - origin[axis]) + origin[axis]
            return np.asarray(whole)

        return tuple(along(axis) for axis in range(len(origin)))

    @property
    def weights(self) -> Array:
        return reduce(np.multiply.outer, (rule.weights for rule in self.rules), np.ones(()))


def base_alpha(exponents: Sequence[float], level: int) -> float:
    """The power of 1 - t_i in the weight l_0^a_0 ... l_d^a_d, with the Jacobian of the collapse."""
    return sum(exponents[level + 1 :]) + len(exponents) - 2 - level
