"""A function as values at the points of small simplices, for pictures and for VTK."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy
from multipledispatch import Dispatcher

from ..arrays import Array
from ..domains.cells import CellGrid
from ..domains.domain import Domain
from ..domains.fibred.base import CurvedBoundary, Fibred, FibredGrid
from ..domains.simplex import CollapsedGrid, Simplex, reference_simplex
from ..domains.solids import Solid
from ..domains.triangulation import Polytope, Triangulation
from ..errors import InvalidValueError
from ..polynomials.gauss import Rule
from ..spaces.space import Space

# Along each axis, by dimension. Straight pieces need several to a wave, but their total is this to the dimension.
_POINTS_PER_DEGREE = {0: 0, 1: 16, 2: 4, 3: 1.5}


class Sampled(NamedTuple):
    """Each cell has points of its own, so that a jump stays sharp. `owners` is the cell of each simplex."""

    points: Array
    simplices: Array
    values: Array
    owners: Array


_sampled = Dispatcher("sampled", doc="(Domain, Space, coefficients, budget) -> what `sampled` gives.")


def sampled(space: Space, coefficients: Array, budget: int) -> Sampled:
    """The function on its whole domain, at no more than about `budget` points."""
    data: Sampled = _sampled(space.domain, space=space, coefficients=coefficients, budget=budget)
    return data


@_sampled.register(Domain)
def _on_its_cubature(domain: Domain, space: Space, coefficients: Array, budget: int) -> Sampled:
    """A user's domain is known only at the points of a fine rule, which lie a little inside it."""
    points = np.unique(np.column_stack(domain.check_grid().coordinates), axis=0)
    if domain.dim == 1:
        simplices = np.arange(len(points) - 1)[:, None] + np.arange(2)
    else:
        simplices = scipy.spatial.Delaunay(points).simplices
    corners = points[simplices]
    probes = (corners + corners.sum(axis=1, keepdims=True)) / (domain.dim + 2)
    is_inside = domain.contains(probes.reshape(-1, domain.dim)).reshape(simplices.shape).all(axis=1)
    return _of_one_cell(points, simplices[is_inside], space.evaluate(coefficients, points))


@_sampled.register(Fibred)
def _on_fibres(domain: Fibred, space: Space, coefficients: Array, budget: int) -> Sampled:
    """Even in the angle along the axis, so that round ends look round."""
    degree = _drawn_degree(space, coefficients)
    steps = min(max(int(_POINTS_PER_DEGREE[domain.dim] * degree), 48), int(budget ** (1 / domain.dim)))
    t = np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2
    s = np.linspace(0, 1, steps + 1) if domain.dim == 2 else domain.fibre_check_rule.nodes
    grid, numbers = FibredGrid(domain, Rule(t, t), Rule(s, s)), np.arange(len(t) * len(s)).reshape(len(t), -1)
    with np.errstate(invalid="ignore"):  # a singular weight is infinite on its facet
        values = space.sample(coefficients, grid).reshape(-1, *space.value_shape)
    points = np.stack(grid.coordinates, axis=-1).reshape(len(values), -1)
    if domain.dim == 1:
        return _of_one_cell(points, np.stack([numbers[:-1], numbers[1:]], axis=-1).reshape(-1, 2), values)
    triangles = _simplices(numbers)
    # Where the fibre shrinks to a point, half of the triangles have no area.
    has_area = Triangulation(points, triangles).measures > 1e-14 * domain.measure
    return _of_one_cell(points, triangles[has_area], values)


@_sampled.register(CurvedBoundary)
def _on_curves(boundary: CurvedBoundary, space: Space, coefficients: Array, budget: int) -> Sampled:
    r = np.linspace(0, 1, 200 + 16 * space.degree_of(len(coefficients)) if boundary.dim else 1)
    curves = [
        boundary.parent.facet_points(facet, r).reshape(-1, boundary.ambient_dim) for facet in boundary.facets.tolist()
    ]
    columns = np.moveaxis(coefficients.reshape(-1, len(curves), *space.value_shape), 1, 0)
    values = np.concatenate(list(map(boundary.parent.space.evaluate, columns, curves)))
    numbers = np.arange(len(values)).reshape(-1, len(r))
    simplices = np.stack([numbers[:, :-1], numbers[:, 1:]], axis=-1).reshape(-1, 2) if boundary.dim else numbers
    return _of_one_cell(np.vstack(curves), simplices, values)


def _of_one_cell(points: Array, simplices: Array, values: Array) -> Sampled:
    return Sampled(points, simplices, values, np.zeros(len(simplices), dtype=int))


@_sampled.register(Solid)
def _in_solid(domain: Solid, space: Space, coefficients: Array, budget: int) -> Sampled:
    data = at_points(space, coefficients, domain.triangulation, budget // 10)
    return _of_one_cell(data.points, data.simplices, data.values)


@_sampled.register(Polytope)
def _on_cells(domain: Polytope, space: Space, coefficients: Array, budget: int) -> Sampled:
    cells = domain.triangulation
    reference, kept, simplices = _subdivision(cells.dim, _steps(space, coefficients, cells, budget))
    grid = CollapsedGrid(domain, reference.rules) if isinstance(domain, Simplex) else CellGrid(cells, reference)
    with np.errstate(invalid="ignore"):  # a singular weight is infinite on its facet
        values = space.sample(coefficients, grid).reshape(-1, len(cells.cells), *space.value_shape)[kept]
    return _gathered(cells, reference, kept, simplices, values.reshape(-1, *space.value_shape))


def sliced(space: Space, coefficients: Array, axis: int, level: float, budget: int) -> Sampled:
    """The function where one coordinate of a solid has a given value."""
    assert isinstance(space.domain, Polytope | Solid)
    return at_points(space, coefficients, _section(space.domain.triangulation, axis, level), budget)


def at_points(space: Space, coefficients: Array, cells: Triangulation, budget: int) -> Sampled:
    """The function on any simplices that lie in its domain."""
    reference, kept, simplices = _subdivision(cells.dim, _steps(space, coefficients, cells, budget))
    result = _gathered(cells, reference, kept, simplices, np.zeros(0))
    return result._replace(values=space.evaluate(coefficients, result.points))


def _drawn_degree(space: Space, coefficients: Array) -> int:
    """The degree of a polynomial that needs as many points."""
    return space.degree_of(len(coefficients)) + (16 if space.extra_degree is None else space.extra_degree)


def _steps(space: Space, coefficients: Array, cells: Triangulation, budget: int) -> int:
    degree = _drawn_degree(space, coefficients)
    affordable = int((budget / len(cells.cells)) ** (1 / max(cells.dim, 1)))
    return (
        1
        if degree <= 1 and not isinstance(space.domain, Solid)
        else max(2, min(int(_POINTS_PER_DEGREE[cells.dim] * degree), affordable))
    )


def _subdivision(dim: int, steps: int) -> tuple[CollapsedGrid, Array, Array]:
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


def _gathered(cells: Triangulation, reference: CollapsedGrid, kept: Array, simplices: Array, values: Array) -> Sampled:
    count = len(cells.cells)
    points = np.stack(CellGrid(cells, reference).coordinates, axis=-1).reshape(-1, count, cells.points.shape[1])[kept]
    numbers = (simplices * count + np.arange(count)[:, None, None]).reshape(-1, cells.dim + 1)
    return Sampled(points.reshape(-1, points.shape[2]), numbers, values, np.repeat(np.arange(count), len(simplices)))


def _section(cells: Triangulation, axis: int, level: float) -> Triangulation:
    """The triangles in which a plane cuts tetrahedra."""
    heights = cells.points[cells.cells, axis] - level
    heights = heights if heights.max() > 0 else -heights  # so that the top of a solid has a section too
    order = np.argsort(heights, axis=1)
    corners, heights = cells.points[np.take_along_axis(cells.cells, order, axis=1)], np.sort(heights, axis=1)
    cut_edges = {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    }
    triangles = []
    for below, edges in cut_edges.items():
        chosen, (low, high) = (heights <= 0).sum(axis=1) == below, np.moveaxis(np.array(edges), -1, 0)
        share = (heights[chosen][:, low] / (heights[chosen][:, low] - heights[chosen][:, high]))[..., None]
        triangles.append(((1 - share) * corners[chosen][:, low] + share * corners[chosen][:, high]).reshape(-1, 3))
    points = np.vstack(triangles)
    numbers = np.arange(len(points)).reshape(-1, 3)
    areas = Triangulation(points, numbers).measures if len(points) else np.zeros(0)
    if not areas.any():
        raise InvalidValueError(f"the plane {'xyz'[axis]} = {level:g} does not cut the domain")
    return Triangulation(points, numbers[areas > 1e-12 * areas.max()])


def oriented(points: Array, simplices: Array) -> Array:
    """Triangles in the plane, or tetrahedra, with their points in the positive order. Others are as given."""
    if simplices.shape[1] != points.shape[1] + 1 or points.shape[1] == 1:
        return simplices
    negative = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    return np.where(negative[:, None], simplices[:, [1, 0, *range(2, simplices.shape[1])]], simplices)
