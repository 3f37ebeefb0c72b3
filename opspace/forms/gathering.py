"""Writing the derivatives with constant coefficients in a simplex's own directions, along its edges.

A derivative along the edge (i, j) takes one step at the facets i and j. Dy - Dx is one of those, although each of its
terms touches a third facet. The least steps at facet i are the degree of the symbol in d/dl_i, and products of edges
within those bounds always span it, by the first fundamental theorem of invariant theory.
"""

from itertools import combinations, combinations_with_replacement, permutations

import numpy as np
import scipy

from ..arrays import Array
from ..domains.simplex import Simplex
from ..operators.bound import BoundOperator
from ..operators.differential import Derivative, Directional, LaplacianOperator, Partial
from ..operators.operator import Identity, Operator, leaves_of, product_of, sum_of, terms_of
from ..spaces.space import Space
from .expansion import Placement, Term
from .lowering import required_differential

_HIGHEST = 4  # the order, beyond which the products of edges are too many to be worth trying
_ROUNDING = 1e-14


def bind_gathered(operator: Operator, space: Space) -> BoundOperator:
    """The operator on a space, by a shorter path than its terms would take, where there is one."""
    bound, domain = operator.bind(space), space.domain
    if not isinstance(domain, Simplex) or domain.dim < 2 or bound.range_space.position is None:
        return bound
    is_constant = [_is_derivative(term) for _, term in terms_of(operator)]
    constant, rest = (
        [each for each, own in zip(terms_of(operator), is_constant, strict=True) if own == kind]
        for kind in (True, False)
    )
    if len({leaf for _, term in constant for leaf in leaves_of(term)}) < 2 or bound.order > _HIGHEST:
        return bound
    form = Placement(domain).expansion(required_differential(sum_of(constant), domain).expanded())
    orders = sorted({len(term.inner) for term in form.terms})
    parts = [
        part for n in orders for part in _along_edges([each for each in form.terms if len(each.inner) == n], domain)
    ]
    shorter = sum_of([*parts, *rest]).bind(space) if parts else bound
    is_shorter = sum(shorter.range_space.position or (np.inf,)) < sum(bound.range_space.position)
    return shorter if is_shorter else bound


def _is_derivative(operator: Operator) -> bool:
    return all(isinstance(leaf, Partial | Derivative | Directional | LaplacianOperator) for leaf in leaves_of(operator))


def _along_edges(terms: list[Term], simplex: Simplex) -> list[tuple[complex, Operator]]:
    """For terms of one order."""
    if not (order := len(terms[0].inner)):
        return [(terms[0].coefficient, Identity)]
    # The symbol as a symmetric tensor in the barycentric derivatives, of which each entry stands for its orderings.
    places = np.array(list(combinations_with_replacement(range(simplex.dim + 1), order)))
    symbol = sum(value * _symmetrised(simplex.gradients.T[list(axes)], places) for _, axes, value in terms)
    powers = (places[:, :, None] == np.arange(simplex.dim + 1)).sum(axis=1)
    bounds = powers[np.abs(symbol) > _ROUNDING * np.abs(symbol).max()].max(axis=0)
    edges, unit = list(combinations(range(simplex.dim + 1), 2)), np.eye(simplex.dim + 1)
    products = [
        np.array(each)
        for each in combinations_with_replacement(edges, order)
        if (np.bincount(np.ravel(each), minlength=len(bounds)) <= bounds).all()
    ]
    if not products:
        return [(value, product_of(map(Partial, axes))) for _, axes, value in terms]
    table = np.column_stack([_symmetrised(unit[each[:, 0]] - unit[each[:, 1]], places) for each in products])
    _, triangle, pivots = scipy.linalg.qr(table, pivoting=True, mode="economic")
    chosen = pivots[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)]
    weights = np.linalg.lstsq(table[:, chosen], symbol)[0]
    if np.abs(table[:, chosen] @ weights - symbol).max() > 10 * _ROUNDING * np.abs(symbol).max():
        return [(value, product_of(map(Partial, axes))) for _, axes, value in terms]
    corners = np.roll(simplex.vertices, -1, axis=0)  # l_i is one at the vertex i + 1
    return [
        (weight, product_of(Directional(corners[i] - corners[j]) for i, j in products[place]))
        for weight, place in zip(weights.tolist(), chosen, strict=True)
        if abs(weight) > _ROUNDING * np.abs(weights).max()
    ]


def _symmetrised(factors: Array, places: Array) -> Array:
    """Some entries of the symmetric product of the rows."""
    orderings = np.array(list(permutations(range(len(factors)))))
    return np.asarray(factors[orderings[:, None], places].prod(axis=2).mean(axis=0))
