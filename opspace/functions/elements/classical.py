"""The nodal elements of Lagrange, Hermite and Argyris."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ...arguments import as_count
from ...arrays import Array, read_only
from ...domains.simplex import Simplex, Triangle
from ...errors import DomainError
from ...linalg.lattice import Lattice
from ...operators.basic import Evaluation
from ...operators.differential import Derivative, Partial
from ...operators.operator import Operator, sum_of
from ...polynomials.gauss import gauss_lobatto
from .nodal import NodalSpace, check_count


class Lagrange(NodalSpace):
    """Values at `points`: Isaac's recursive nodes, which are well conditioned, and on each edge are Lobatto's.

    Parameters
    ----------
    domain : Interval or Triangle or Tetrahedron
        The cell.
    degree : int
        The degree of the polynomials.

    Attributes
    ----------
    points : ndarray
        The nodes, one to a row, in the order of the basis.

    Raises
    ------
    DomainError
        If the domain is not a simplex.
    TooLargeError
        If there would be more than 6,000 functions.
    ValueError
        If the degree is negative.

    Examples
    --------
    >>> from opspace import Interval, Lagrange
    >>> Lagrange(Interval(), 2).interpolate(lambda x: 1 + x**2).coefficients
    array([1.  , 1.25, 2.  ])
    """

    def __init__(self, domain: Simplex, degree: int) -> None:
        lattice = Lattice(_checked(self, domain, Simplex).dim, as_count(degree))
        check_count(lattice.size)
        counts = -np.diff(lattice.chains, axis=0, prepend=degree, append=0).T
        self.points = read_only(_recursive_nodes(counts) @ domain.vertices)
        super().__init__(domain, degree, map(Evaluation, self.points))

    def differentiation_matrix(self, derivative: int | Sequence[int]) -> Array:
        # Tabulating at the nodes needs no transform.
        return self.tabulate(self.points, derivative=derivative)

    def __repr__(self) -> str:
        return f"Lagrange({self.domain!r}, {self.degree})"


class Hermite(NodalSpace):
    """Cubics: the value and the gradient at each vertex in turn, and then the value at the centre of each triangle.

    Parameters
    ----------
    domain : Interval or Triangle or Tetrahedron
        The cell.

    Raises
    ------
    DomainError
        If the domain is not a simplex.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Hermite, Interval
    >>> Hermite(Interval()).interpolate(np.exp).coefficients.round(4)
    array([1.    , 1.    , 2.7183, 2.7183])
    """

    def __init__(self, domain: Simplex) -> None:
        vertices = _checked(self, domain, Simplex).vertices
        jets = [jet for vertex in vertices for jet in _jet(vertex, 1)]
        super().__init__(domain, 3, [*jets, *(Evaluation(np.mean(face, axis=0)) for face in combinations(vertices, 3))])

    def __repr__(self) -> str:
        return f"Hermite({self.domain!r})"


class Argyris(NodalSpace):
    """Quintics on a triangle: u, u_x, u_y, u_xx, u_xy and u_yy at each vertex in turn.

    Then comes the outward normal derivative at the middle of each facet.

    Parameters
    ----------
    domain : Triangle
        The cell.

    Raises
    ------
    DomainError
        If the domain is not a triangle.

    Examples
    --------
    >>> from opspace import Argyris, Triangle
    >>> Argyris(Triangle()).tabulate([(0.2, 0.3)]).shape
    (1, 21)
    """

    def __init__(self, domain: Triangle) -> None:
        vertices = _checked(self, domain, Triangle).vertices
        normals = -domain.gradients / np.linalg.norm(domain.gradients, axis=1, keepdims=True)
        middles = (vertices + np.roll(vertices, 1, axis=0)) / 2
        slopes = [sum_of(zip(normal.tolist(), map(Partial, (0, 1)), strict=True)) for normal in normals]
        across = [Evaluation(middle) * slope for middle, slope in zip(middles, slopes, strict=True)]
        super().__init__(domain, 5, [*(jet for vertex in vertices for jet in _jet(vertex, 2)), *across])

    def __repr__(self) -> str:
        return f"Argyris({self.domain!r})"


def _checked(space: NodalSpace, domain: Any, kind: type[Simplex]) -> Simplex:
    if not isinstance(domain, kind):
        raise DomainError(
            f"{type(space).__name__} needs a {'Triangle' if kind is Triangle else 'simplex'}, not {domain!r}"
        )
    return domain


def _jet(point: Array, order: int) -> list[Operator]:
    """All the derivatives at a point up to an order, lowest first."""
    orders = -np.diff(Lattice(len(point), order).chains, axis=0, append=0).T
    return [Evaluation(point) * Derivative(each.tolist()) for each in orders]


def _recursive_nodes(counts: Array) -> Array:
    """Barycentric coordinates, one row for each row of whole numbers: a weighted mean of nodes on the facets."""
    width, totals = counts.shape[1], counts.sum(axis=1)
    if width == 1:
        return np.ones(counts.shape)
    nodes = np.zeros((totals.max() + 1,) * 2)
    for total in np.unique(totals).tolist():
        nodes[total, : total + 1] = gauss_lobatto(total + 1).nodes
    weights = nodes[totals[:, None], totals[:, None] - counts]
    parts = [np.insert(_recursive_nodes(np.delete(counts, i, axis=1)), i, 0, axis=1) for i in range(width)]
    return np.asarray(np.einsum("ni,inj->nj", weights, parts) / weights.sum(axis=1, keepdims=True))
