"""A series as a function on some unit boxes, whose images cover its domain and reach its boundary."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb
from typing import Any, NoReturn

import numpy as np
from multipledispatch import Dispatcher

from ..arrays import Array
from ..domains.cells import Cells
from ..domains.domain import Domain, Grid
from ..domains.fibred.base import CurvedBoundary, Fibred, FibredGrid
from ..domains.simplex import CollapsedGrid, Simplex, reference_simplex
from ..domains.solids import Solid, SolidGrid
from ..errors import NoRuleError
from ..polynomials.gauss import Rule
from ..spaces.piecewise.space import PiecewiseSpace
from ..spaces.space import Space

_WEIGHT_DEGREE = 8  # what a weight with fractional powers counts as; a round choice


@dataclass(frozen=True)
class Charts:
    """`points` and `values` take the numbers of some boxes, and a place in each, one to a row.

    `sample` takes some boxes and the nodes of every axis, and gives the axes of that grid and then one for the boxes.
    With t = sin(angle / 2)^2 along an axis, the function has no shorter wave than cos(`waves` * angle).
    """

    count: int
    dim: int
    waves: float
    points: Callable[[Array, Array], Array]
    values: Callable[[Array, Array], Array]
    sample: Callable[[Array, Array], Array]
    balls: Callable[[], tuple[Array, Array]] | None = None  # for each box, the centre and radius of one with all values
    has_poles: bool = False  # whether an end of the first axis may be round, so that the function has powers of sqrt(t)


_charts = Dispatcher("charts", doc="(Domain, space=, coefficients=, degree=) -> what `charts_of` gives.")


def charts_of(space: Space, coefficients: Array) -> Charts:
    """For one function."""
    extra = _WEIGHT_DEGREE if space.extra_degree is None else space.extra_degree
    degree = space.degree_of(len(coefficients)) + extra
    charts: Charts = _charts(space.domain, space=space, coefficients=coefficients, degree=degree)
    return charts


@_charts.register(Domain)
def _unknown(domain: Domain, **_: Any) -> NoReturn:
    raise NoRuleError(f"{domain!r} is known only by its cubature, which does not reach its boundary")


@_charts.register(Cells)
def _of_cells(domain: Cells, space: Space, coefficients: Array, degree: int) -> Charts:
    scalar, cells = (space.components or (space,))[0], domain.triangulation
    assert isinstance(scalar, PiecewiseSpace)
    columns = coefficients.reshape(-1, *space.value_shape)
    local, reference = scalar.by_cell(columns), scalar.reference

    def sample(boxes: Array, nodes: Array) -> Array:
        return reference.sample(local[:, boxes], CollapsedGrid(reference_simplex(cells.dim), _rules(nodes, cells.dim)))

    def balls() -> tuple[Array, Array]:
        """No polynomial exceeds its root mean square by more than the number of those up to its degree."""
        lattice = reference.lattice(own := reference.degree_of(len(local)))
        sizes = np.hypot.reduce(np.abs(local).reshape(*local.shape[:2], -1), axis=2)
        sizes *= np.sqrt(reference.mean_squares(own))[:, None]
        spectra = np.hypot.reduceat(sizes, np.searchsorted(lattice.degrees, np.arange(lattice.degrees[-1] + 1)))
        return local[0], np.array([comb(n + cells.dim, n) * (n > 0) for n in range(len(spectra))]) @ spectra

    return Charts(
        len(cells.cells),
        cells.dim,
        degree,
        lambda boxes, places: cells.points_at(boxes, _barycentric(places)),
        lambda boxes, places: scalar.evaluate_in(columns, boxes, _barycentric(places)),
        sample,
        balls if reference == reference.domain.space else None,
    )


@_charts.register(Simplex)
def _of_simplex(domain: Simplex, space: Space, coefficients: Array, degree: int) -> Charts:
    def points(places: Array) -> Array:
        return domain.triangulation.points_at(np.zeros(len(places), dtype=int), _barycentric(places))

    return _of_one_box(space, coefficients, degree, points, lambda rules: CollapsedGrid(domain, rules))


@_charts.register(Solid)
def _of_solid(domain: Solid, space: Space, coefficients: Array, degree: int) -> Charts:
    def points(places: Array) -> Array:
        return np.column_stack(domain.from_cube(*places.T))

    return _of_one_box(space, coefficients, degree, points, lambda rules: SolidGrid(domain, rules))


@_charts.register(Fibred)
def _of_fibres(domain: Fibred, space: Space, coefficients: Array, degree: int) -> Charts:
    if domain.dim == 1:  # each of the two points of the fibre sweeps a curve
        sides = domain.fibre_check_rule.nodes

        def on_sides(boxes: Array, places: Array) -> Array:
            return np.column_stack(domain.coordinates(places[:, 0], sides[boxes]))

        charts = _by_points(len(sides), 1, 2 * degree, on_sides, lambda _, at: space.evaluate(coefficients, at))
        return replace(charts, has_poles=True)

    def points(places: Array) -> Array:
        return np.column_stack(domain.coordinates(*places.T))

    waves = degree * (np.pi if domain.ambient_dim == 3 else 1.5)  # a fibre may be a whole circle, and a rim is round
    charts = _of_one_box(space, coefficients, waves, points, lambda rules: FibredGrid(domain, *rules))
    return replace(charts, has_poles=True)


@_charts.register(CurvedBoundary)
def _of_curves(boundary: CurvedBoundary, space: Space, coefficients: Array, degree: int) -> Charts:
    parent, facets = boundary.parent, boundary.facets.tolist()
    columns = np.moveaxis(coefficients.reshape(-1, len(facets), *space.value_shape), 1, 0)
    pieces = [(own, piece) for own, facet in zip(columns, facets, strict=True) for piece in parent.pieces(facet)]

    def points(boxes: Array, places: Array) -> Array:
        r = places.sum(axis=1)  # an end of an arc has no coordinate
        every = np.array([np.column_stack(parent.coordinates(*piece.path(r))) for _, piece in pieces])
        return np.asarray(every[boxes, np.arange(len(boxes))])

    def values(boxes: Array, points: Array) -> Array:
        every = np.array([parent.space.evaluate(own, points) for own, _ in pieces])
        return np.asarray(every[boxes, np.arange(len(boxes))])

    return _by_points(len(pieces), boundary.dim, np.pi * degree, points, values)


def _of_one_box(
    space: Space,
    coefficients: Array,
    waves: float,
    points: Callable[[Array], Array],
    grid: Callable[[tuple[Rule, ...]], Grid],
) -> Charts:
    dim = space.domain.dim
    return Charts(
        1,
        dim,
        waves,
        lambda _, places: points(places),
        lambda _, places: space.evaluate(coefficients, points(places)),
        lambda _, nodes: np.expand_dims(space.sample(coefficients, grid(_rules(nodes, dim))), dim),
    )


def _by_points(
    count: int, dim: int, waves: float, points: Callable[[Array, Array], Array], at: Callable[[Array, Array], Array]
) -> Charts:
    """For curves and points. `at` takes boxes and points of the domain."""

    def values(boxes: Array, places: Array) -> Array:
        return at(boxes, points(boxes, places))

    def sample(boxes: Array, nodes: Array) -> Array:
        places = np.repeat(nodes, len(boxes))[:, None] if dim else np.zeros((len(boxes), 0))
        found = values(np.resize(boxes, len(places)), places)
        return found.reshape(*nodes.shape * dim, len(boxes), *found.shape[1:])

    return Charts(count, dim, waves, points, values, sample)


def _rules(nodes: Array, dim: int) -> tuple[Rule, ...]:
    return (Rule(nodes, np.full(len(nodes), 1 / len(nodes))),) * dim


def _barycentric(places: Array) -> Array:
    """From collapsed coordinates."""
    ones = np.ones((len(places), 1))
    return np.asarray(np.hstack([ones, np.cumprod(1 - places, axis=1)]) * np.hstack([places, ones]))
