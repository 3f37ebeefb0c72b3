"""Carrying a user's rule for one simplex over to a mesh.

That has a meaning if the operator is a differential one, whose coefficients do not depend on the cell. They are found
from its images of the monomials, on a simplex that holds the whole mesh, and are then tried on the mesh's own cells.
"""

from math import factorial, prod

import numpy as np

from ..domains.domain import Domain
from ..domains.simplex import Simplex, simplex_of
from ..errors import NoRuleError, OpspaceError
from ..operators.basic import Multiplication
from ..operators.differential import Derivative
from ..operators.operator import Identity, Operator, borrowed_rule, has_rule, product_of, sum_of
from ..spaces.piecewise.space import PiecewiseSpace
from .approximation.expansion import coordinates, trimmed
from .fun import Fun

_ROUNDING, _AGREEMENT = 1e-13, 1e-9


@borrowed_rule.register(Operator, PiecewiseSpace)
def _from_the_cell(operator: Operator, space: PiecewiseSpace) -> Operator | None:
    mesh = space.domain.triangulation
    if space.domain.dim != space.domain.ambient_dim or not has_rule(operator, space.reference):
        return None
    low, spans = mesh.points.min(axis=0), mesh.dim * np.ptp(mesh.points, axis=0)
    whole = simplex_of(low + np.eye(mesh.dim + 1, mesh.dim, -1) * spans)
    cause = "it is not a differential operator whose coefficients are the same for any cell"
    try:
        found = _coefficients(operator, whole)
        corners = mesh.points[mesh.cells[[0, -1]]]
        cells = map(simplex_of, np.sort(corners, axis=1) if mesh.dim == 1 else corners)
        if all(_agrees(operator, found, cell) for cell in cells):
            return _differential(found, space.domain)
    except OpspaceError as error:
        cause = f"on {whole!r}, which holds the mesh, it fails: {error}"
    raise NoRuleError(
        f"the rule for {operator!r} is for one cell, and has no meaning on {space.domain!r}: {cause}. "
        "A rule that is registered for Space is given the whole mesh."
    )


def _coefficients(operator: Operator, simplex: Simplex) -> dict[tuple[int, ...], Fun]:
    """That of each derivative, which is what the lower ones leave of the image of its own monomial."""
    bound, found = operator.bind(simplex), dict[tuple[int, ...], Fun]()
    if bound.range_space.value_shape or bound.range_space.domain != simplex or bound.range_space.is_numbers:
        raise NoRuleError("its values are not scalar functions on the cell")
    offsets = [axis - centre for axis, centre in zip(coordinates(simplex), simplex.vertices.mean(axis=0), strict=True)]
    wanted = sorted(
        (each for each in np.ndindex(*[bound.order + 1] * simplex.dim) if sum(each) <= bound.order), key=sum
    )
    for orders in wanted:
        monomial = prod(
            (axis**n / factorial(n) for axis, n in zip(offsets, orders, strict=True)), start=Fun(1, simplex)
        )
        image = Fun(operator * monomial, simplex)
        rest = Fun(image - _differential(found, simplex) * monomial, simplex)
        if rest.norm() > _ROUNDING * image.norm():
            found[orders] = trimmed(rest.space, rest.coefficients, _ROUNDING * max(image.norm() / rest.norm(), 1) / 10)
    return found


def _differential(coefficients: dict[tuple[int, ...], Fun], domain: Domain) -> Operator:
    terms: list[tuple[complex, Operator]] = [] if coefficients else [(0.0, Identity)]
    for orders, fun in coefficients.items():
        if fun.degree:
            terms.append((1.0, product_of([Multiplication(Fun(fun, domain, fun.degree)), Derivative(orders)])))
        else:
            terms.append((fun.coefficients[0], Derivative(orders)))
    return sum_of(terms)


def _agrees(operator: Operator, coefficients: dict[tuple[int, ...], Fun], cell: Simplex) -> bool:
    size = cell.space.dimension(3 + operator.bind(cell).order)
    trial = Fun.from_coefficients(cell, np.random.default_rng(0).standard_normal(size))
    own, carried = operator * trial, _differential(coefficients, cell) * trial
    return bool((own - carried).norm() <= _AGREEMENT * own.norm())
