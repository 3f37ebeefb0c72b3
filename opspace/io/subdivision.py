"""A domain cut into small simplices, at whose points functions are sampled for pictures and for VTK."""

from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy
from multipledispatch import Dispatcher

from ..arrays import Array, as_rows
from ..domains.cells import Boundary, CellGrid
from ..domains.domain import Domain, Grid
from ..domains.fibred.base import CurvedBoundary, Fibred, FibredGrid
from ..domains.simplex import CollapsedGrid, Simplex, reference_simplex
from ..domains.solids import Solid
from ..domains.triangulation import Polytope, Triangulation, unique_rows
from ..errors import InvalidValueError
from ..polynomials.gauss import Rule
from ..spaces.piecewise.restriction import restriction_step
from ..spaces.space import Space

# Along each axis, by dimension. Straight pieces need several to a wave, but their total is this to the dimension.
_POINTS_PER_DEGREE = {0: 0, 1: 16, 2: 4, 3: 1.5}
_CURVED_DEGREE = 5  # what a curved cell counts as, so that its outline looks smooth
_CREASE = np.cos(np.radians(25))  # faces that meet at a smaller angle are taken for one smooth surface


class Series(NamedTuple):
    """A function, as the layers below `Fun` know it. One with an `outer` function is that real scalar of the series."""

    space: Space
    coefficients: Array
    outer: Callable[[Array], Array] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.outer else self.space.value_shape

    def on(self, parts: "Subdivision") -> Array:
        """The values at its points."""
        return self.outer(parts.values(self)) if self.outer else parts.values(self)

    @property
    def degree(self) -> int:
        """That of a polynomial that needs as many points."""
        extra = self.space.extra_degree
        return self.space.degree_of(len(self.coefficients)) + (16 if extra is None else extra)


class Detail(NamedTuple):
    """Enough points for a `degree`, within bounds on their total."""

    degree: int
    most: int
    least: int = 0

    def steps(self, dim: int, cells: int) -> int:
        """Along each axis of a cell."""
        least, most = (int((total / cells) ** (1 / max(dim, 1))) for total in (self.least, self.most))
        return max(
            1 + (self.degree > 1), least, min(int(_POINTS_PER_DEGREE[dim] * self.degree), most) * (self.degree > 1)
        )


class Subdivision(NamedTuple):
    """Each cell has points of its own, so that a jump stays sharp. `owners` is the cell of each simplex.

    `values` samples any function on the domain. `rim` gives the ends of segments along the edges of a surface.
    """

    points: Array
    simplices: Array
    owners: Array
    values: Callable[[Series], Array]
    rim: Callable[[], Array] | None = None


subdivided = Dispatcher("subdivided", doc="(Domain, Detail) -> its Subdivision.")


@subdivided.register(Domain, Detail)
def _at_its_cubature(domain: Domain, detail: Detail) -> Subdivision:
    """A user's domain is known only at the points of a fine rule, which lie a little inside it."""
    points = np.unique(np.column_stack(domain.check_grid().coordinates), axis=0)
    simplices = _simplices(np.arange(len(points))) if domain.dim == 1 else scipy.spatial.Delaunay(points).simplices
    corners = points[simplices]
    probes = (corners + corners.sum(axis=1, keepdims=True)) / (domain.dim + 2)
    is_inside = domain.contains(probes.reshape(-1, domain.dim)).reshape(simplices.shape).all(axis=1)
    return _of_one_cell(points, simplices[is_inside], _evaluator(points))


@subdivided.register(Fibred, Detail)
def _along_fibres(domain: Fibred, detail: Detail) -> Subdivision:
    """Even in the angle along the axis, so that round ends look round."""
    steps = max(detail.steps(domain.dim, 1), 48)
    t = np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2
    s = np.linspace(0, 1, steps + 1) if domain.dim == 2 else domain.fibre_check_rule.nodes
    grid, numbers = FibredGrid(domain, Rule(t, t), Rule(s, s)), np.arange(len(t) * len(s)).reshape(len(t), -1)
    points = as_rows(grid.coordinates)

    def values(series: Series) -> Array:
        return _on_grid(series, grid).reshape(-1, *series.space.value_shape)

    if domain.dim == 1:
        return _of_one_cell(points, np.stack([numbers[:-1], numbers[1:]], axis=-1).reshape(-1, 2), values)
    triangles = _simplices(numbers)
    # Where the fibre shrinks to a point, half of the triangles have no area.
    has_area = Triangulation(points, triangles).measures > 1e-14 * domain.measure
    lines = [numbers[(-1, 0)[end]] for end in domain.ends] + [*numbers.T[[0, -1]]] * (domain.ambient_dim == 2)
    rim = points[np.vstack([np.zeros((0, 2), dtype=int), *map(_simplices, lines)])]
    return _of_one_cell(points, triangles[has_area], values)._replace(rim=lambda: rim)


@subdivided.register(CurvedBoundary, Detail)
def _along_curves(boundary: CurvedBoundary, detail: Detail) -> Subdivision:
    r = np.linspace(0, 1, 200 + 16 * detail.degree if boundary.dim else 1)
    curves = [
        boundary.parent.facet_points(facet, r).reshape(-1, boundary.ambient_dim) for facet in boundary.facets.tolist()
    ]

    def values(series: Series) -> Array:
        columns = np.moveaxis(series.coefficients.reshape(-1, len(curves), *series.space.value_shape), 1, 0)
        return np.concatenate(list(map(boundary.parent.space.evaluate, columns, curves)))

    numbers = np.arange(sum(map(len, curves))).reshape(-1, len(r))
    simplices = np.stack([numbers[:, :-1], numbers[:, 1:]], axis=-1).reshape(-1, 2) if boundary.dim else numbers
    return _of_one_cell(np.vstack(curves), simplices, values)


@subdivided.register(Solid, Detail)
def _in_solid(domain: Solid, detail: Detail) -> Subdivision:
    parts = within(domain.triangulation, detail._replace(most=detail.most // 10, least=8 * len(domain.vertices)))
    return _of_one_cell(parts.points, parts.simplices, parts.values)


@subdivided.register(Polytope, Detail)
def _on_cells(domain: Polytope, detail: Detail) -> Subdivision:
    cells = domain.triangulation
    detail = detail._replace(degree=max(detail.degree, _CURVED_DEGREE * bool(cells.metric)))
    reference, kept, _ = _of_reference_cell(cells.dim, detail.steps(cells.dim, len(cells.cells)))
    grid = CollapsedGrid(domain, reference.rules) if isinstance(domain, Simplex) else CellGrid(cells, reference)

    def values(series: Series) -> Array:
        shape = series.space.value_shape
        return _on_grid(series, grid).reshape(-1, len(cells.cells), *shape)[kept].reshape(-1, *shape)

    return within(cells, detail)._replace(values=values)


def surface_of(domain: Domain, detail: Detail) -> Subdivision:
    """That of the boundary of a solid, which samples functions on the solid itself."""
    if not isinstance(domain, Polytope | Solid):
        parts: Subdivision = subdivided(domain, detail)
        facets = Triangulation(parts.points, np.sort(parts.simplices)).facets
        return _of_one_cell(parts.points, facets, parts.values)
    cells = domain.triangulation
    if isinstance(domain, Solid):
        return within(Triangulation(cells.points, cells.facets), detail)
    boundary = Boundary.of_facets(domain, np.arange(len(cells.facets)))
    parts = subdivided(boundary, detail)

    def values(series: Series) -> Array:
        space, coefficients, _ = series
        if space.components:
            columns = coefficients.reshape(-1, len(space.components)).T
            found = np.column_stack([values(Series(space.components[0], column)) for column in columns])
            return found.reshape(-1, *space.value_shape)
        if space.extra_degree is not None and (step := restriction_step(space, boundary)) and step.apply:
            return parts.values(Series(boundary.space, step.apply(coefficients)))
        return space.evaluate(coefficients, parts.points)

    return parts._replace(values=values)


def sliced(domain: Domain, axis: int, level: float, detail: Detail) -> Subdivision:
    """That of the plane on which one coordinate of a solid has a given value."""
    if isinstance(domain, Polytope | Solid) and not domain.triangulation.bend:
        return within(_section(domain.triangulation, axis, level), detail)
    pieces = subdivided(domain, detail._replace(least=0))
    points, numbers = unique_rows(pieces.points.round(11 - int(np.log10(np.abs(pieces.points).max()))))
    parts = within(_section(Triangulation(points, numbers[pieces.simplices]), axis, level), detail._replace(degree=1))

    def values(series: Series) -> Array:
        """A straight piece may reach a little beyond a curved boundary."""
        inside, found = series.space.evaluate_inside(series.coefficients, parts.points)
        whole = np.full((len(inside), *found.shape[1:]), np.nan, found.dtype)
        whole[inside] = found
        return whole

    return parts._replace(values=values)


def within(cells: Triangulation, detail: Detail) -> Subdivision:
    """That of any simplices that lie in a domain."""
    steps, count = detail.steps(cells.dim, len(cells.cells)), len(cells.cells)
    reference, kept, simplices = _of_reference_cell(cells.dim, steps)
    points = np.stack(CellGrid(cells, reference).coordinates, axis=-1).reshape(-1, count, cells.points.shape[1])[kept]
    points = points.reshape(-1, points.shape[2])
    numbers = (simplices * count + np.arange(count)[:, None, None]).reshape(-1, cells.dim + 1)

    def rim() -> Array:
        shares = np.linspace(0, 1, steps + 1)[_simplices(np.arange(steps + 1)), None]
        owners, sides = (each[:, None, None] for each in _creases(cells))
        corners = np.eye(3)
        weights = shares * corners[(sides + 1) % 3] + (1 - shares) * corners[(sides + 2) % 3]
        return cells.points_at(owners, weights).reshape(-1, 2, points.shape[1])

    owners = np.repeat(np.arange(count), len(simplices))
    return Subdivision(points, numbers, owners, _evaluator(points), rim if cells.dim == 2 else None)


def _creases(cells: Triangulation) -> tuple[Array, Array]:
    """The triangles and their sides at which a surface ends or folds."""
    ends = np.array([cells.facet_cells, cells.facet_sides])
    if cells.points.shape[1] == 2:
        return ends[0], ends[1]
    near, far = cells.interfaces
    is_folded = np.abs(np.sum(_normals_at(cells, *near) * _normals_at(cells, *far), axis=1)) < _CREASE
    owners, sides = np.hstack([ends, np.array(near)[:, is_folded]])
    return owners, sides


def _normals_at(cells: Triangulation, owners: Array, sides: Array) -> Array:
    """Those of a surface at the middles of some sides, from a tiny triangle there."""
    weights = 0.999 * (1 - np.eye(3)[sides, None]) / 2 + 0.001 * np.eye(3)
    normals = np.cross(*np.diff(cells.points_at(owners[:, None], weights), axis=1).transpose(1, 0, 2))
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _of_one_cell(points: Array, simplices: Array, values: Callable[[Series], Array]) -> Subdivision:
    return Subdivision(points, simplices, np.zeros(len(simplices), dtype=int), values)


def _evaluator(points: Array) -> Callable[[Series], Array]:
    return lambda series: series.space.evaluate(series.coefficients, points)


def _on_grid(series: Series, grid: Grid) -> Array:
    with np.errstate(invalid="ignore"):  # a singular weight is infinite on its facet
        return series.space.sample(series.coefficients, grid)


def _of_reference_cell(dim: int, steps: int) -> tuple[CollapsedGrid, Array, Array]:
    """An even grid, on which sums factorise; its distinct points; and simplices between those."""
    rule = Rule(np.linspace(0, 1, steps + 1), np.full(steps + 1, 1 / (steps + 1)))
    numbers = np.arange((steps + 1) ** dim).reshape((steps + 1,) * dim)
    for axis in reversed(range(dim - 1)):  # where a coordinate is one, the later ones make no difference
        collapsed = numbers.reshape(-1, steps + 1, (steps + 1) ** (dim - 1 - axis))[:, -1]
        collapsed[:] = collapsed[:, :1]
    kept, numbers = np.unique(numbers.ravel(), return_inverse=True)
    simplices = _simplices(numbers.reshape((steps + 1,) * dim))
    whole = (np.diff(np.sort(simplices, axis=1), axis=1) > 0).all(axis=1)
    return CollapsedGrid(reference_simplex(dim), (rule,) * dim), kept, simplices[whole]


def _simplices(numbers: Array) -> Array:
    """Each small cube of a grid of point numbers, cut into simplices."""
    dim = numbers.ndim
    paths = [
        [
            numbers[tuple(slice(1, None) if axis in order[:count] else slice(-1) for axis in range(dim))].ravel()
            for count in range(dim + 1)
        ]
        for order in permutations(range(dim))
    ]
    return np.hstack([np.array(path) for path in paths]).T


def _section(cells: Triangulation, axis: int, level: float) -> Triangulation:
    """The triangles in which a plane cuts tetrahedra. They share their points, so that the section has a rim."""
    heights = cells.points[:, axis] - level
    heights = heights if heights.max() > 0 else -heights  # so that the top of a solid has a section too
    corners = np.take_along_axis(cells.cells, np.argsort(heights[cells.cells], axis=1), axis=1)
    cut_edges = {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    }
    counts = (heights[corners] <= 0).sum(axis=1)
    edges = np.vstack([corners[counts == below][:, own].reshape(-1, 2) for below, own in cut_edges.items()])
    edges, numbers = unique_rows(np.where(heights[edges[:, :1]] == 0, edges[:, :1], edges))
    low, high = heights[edges].T
    share = (low / np.where(low == 0, 1, low - high))[:, None]
    points, numbers = (
        (1 - share) * cells.points[edges[:, 0]] + share * cells.points[edges[:, 1]],
        numbers.reshape(-1, 3),
    )
    areas = Triangulation(points, numbers).measures if len(points) else np.zeros(0)
    if not areas.any():
        raise InvalidValueError(f"the plane {'xyz'[axis]} = {level:g} does not cut the domain")
    return Triangulation(points, np.sort(numbers[areas > 1e-12 * areas.max()]))


def oriented(points: Array, simplices: Array) -> Array:
    """Triangles in the plane, or tetrahedra, with their points in the positive order. Others are as given."""
    if simplices.shape[1] != points.shape[1] + 1 or points.shape[1] == 1:
        return simplices
    negative = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    return np.where(negative[:, None], simplices[:, [1, 0, *range(2, simplices.shape[1])]], simplices)
