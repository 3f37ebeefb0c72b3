"""What integration by parts leaves on a facet, once the conditions there have been used.

The equation D_a(F_a) + G = f, tested with v, leaves <n.F, v>. Where v is free, multiples of the conditions B = g take
the normal derivatives out of n.F, and what is left of  n.F - m (B - g)  needs only values along the facet. If B is the
flux as written, m follows by division. Otherwise it is found by Cramer's rule, and may depend on the solution.
"""

from collections import Counter
from collections.abc import Sequence
from operator import add, mul
from typing import NamedTuple, cast

import numpy as np

from ..linalg.cramer import Cramer
from .expansion import is_placeable
from .graph.derivatives import order_of
from .graph.nodes import Node, Value, call, change_in, normal_part
from .graph.polynomial import ZERO, Monomial, Polynomial


class BoundaryTerms(NamedTuple):
    """For each flux, the `multipliers` of the conditions and the terms that are `left`.

    If the multipliers took an inverse, `pivots` is the matrix of the conditions' normal derivatives. The normal
    derivatives then cancel only in the sum, which must be formed at each point if it `is_pointwise`.
    """

    multipliers: list[list[Polynomial]]
    left: list[Polynomial]
    pivots: list[list[Value]] | None = None
    is_pointwise: bool = False


def eliminated(
    fluxes: Sequence[Polynomial],
    conditions: Sequence[Polynomial],
    slopes: Sequence[Sequence[Node]],
    curvatures: Sequence[Sequence[Value]] = (),
) -> BoundaryTerms:
    """`slopes[j][a]` is the derivative along axis a of the j-th free unknown. Each condition has its data subtracted.

    `curvatures[i][j]` is the factor of that unknown's second normal derivative in the G of equation i, if it has one.
    """
    has_curvature = any(each != 0 for row in curvatures for each in row)
    found = None if has_curvature else [_as_written(flux, conditions) for flux in fluxes]
    if found is not None and None not in found and len({each[0] for each in found if each}) == len(conditions):
        pairs = cast(list[tuple[int, Polynomial]], found)
        multipliers = [[factor if c == own else ZERO for c in range(len(conditions))] for own, factor in pairs]
        return BoundaryTerms(
            multipliers, [flux - m * conditions[c] for flux, (c, m) in zip(fluxes, pairs, strict=True)]
        )
    pivots, rates = (
        [[_by_normal_derivative(each.value, own) for own in slopes] for each in rows] for rows in (conditions, fluxes)
    )
    for row, weights in zip(rates, curvatures, strict=False):
        row[:] = map(add, row, weights)
    reciprocal, adjugate = call(np.divide, 1.0, Cramer().determinant(pivots)), Cramer().adjugate(pivots)
    factors = [[sum(map(mul, row, column)) * reciprocal for column in zip(*adjugate, strict=True)] for row in rates]
    multipliers = [
        [Polynomial({(each,): 1.0}) if isinstance(each, Node) else Polynomial.of(each) for each in row]
        for row in factors
    ]
    left = [flux - sum(map(mul, row, conditions), ZERO) for flux, row in zip(fluxes, multipliers, strict=True)]
    is_pointwise = has_curvature or not all(
        is_placeable(each) for row in factors for each in row if isinstance(each, Node)
    )
    return BoundaryTerms(multipliers, left, pivots, is_pointwise)


def _as_written(flux: Polynomial, conditions: Sequence[Polynomial]) -> tuple[int, Polynomial] | None:
    """The condition whose terms with derivatives are those of the flux, once multiplied; and that multiplier."""
    own = _with_derivatives(flux)
    for place, condition in enumerate(map(_with_derivatives, conditions)):
        if not own or not condition or len(own.terms) % len(condition.terms):
            continue
        first, number = next(iter(condition.terms.items()))
        quotients = [
            (rest, scale / number) for each, scale in own.terms.items() if (rest := _divided(each, first)) is not None
        ]
        factor = Polynomial(dict(quotients))
        if not order_of(*factor.atoms) and not own - factor * condition:
            return place, factor
    return None


def _with_derivatives(polynomial: Polynomial) -> Polynomial:
    slopes = set(filter(order_of, polynomial.atoms))
    return Polynomial({each: number for each, number in polynomial.terms.items() if not slopes.isdisjoint(each)})


def _divided(monomial: Monomial, divisor: Monomial) -> Monomial | None:
    rest = Counter(monomial)
    rest.subtract(divisor)
    return None if min(rest.values()) < 0 else tuple(rest.elements())


def _by_normal_derivative(value: Value, slopes: Sequence[Node]) -> Value:
    normals = {slope: normal_part(axis) for axis, slope in enumerate(slopes)}
    return change_in(value, lambda leaf: normals.get(leaf, 0.0))
