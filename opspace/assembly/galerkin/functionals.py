"""The row of a point value or an integral, against all the modes of a function space."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.meshes.mesh import trusted_mesh
from ...domains.triangulation import Polytope, Triangulation
from ...forms.expansion import Expansion, expansion_of
from ...functions.fun import Fun, by_cell
from ...linalg.lattice import resized
from ...operators.basic import IntegralOperator
from ...operators.bound import compose
from ...operators.boundary import RestrictionTo
from ...operators.conversion import convert
from ...operators.differential import Partial
from ...operators.operator import Identity, Operator, factors_of, product_of, sum_of, terms_of
from ...spaces.piecewise.continuous import broken_dirichlet_space, gathered
from ..function_space import FunctionSpace
from .curved import stretched, true_derivatives


def functional_row(dofs: FunctionSpace, operators: Mapping[int, Operator]) -> Array:
    """From the functional on each field."""
    whole, modes = np.zeros(dofs.size, dtype=complex), dofs.modes
    for field, operator in operators.items():
        if form := _curved_integrand(operator, dofs.domain):
            entries = _by_straight_cells(form, dofs)
        else:
            entries = operator.bind(dofs.broken_space).matrix(modes.degree).toarray()
        by_mode = modes.in_space.T @ entries.reshape(modes.size, -1)
        whole += gathered(dofs.numbers[field], by_mode, dofs.size)
    return whole if whole.imag.any() else whole.real


def straightened(cells: Polytope) -> Polytope:
    """The same cells, without their curving."""
    own = cells.triangulation
    return trusted_mesh(Triangulation(own.points, own.cells), {}, {}) if own.bend else cells


def _curved_integrand(operator: Operator, cells: Polytope) -> Expansion | None:
    """That of an integral of first derivatives on curved cells, whose own matrix would multiply by every cell's map."""
    parts = [(scale, factors_of(term)) for scale, term in terms_of(operator)]
    if not cells.triangulation.metric or not all(own and isinstance(own[0], IntegralOperator) for _, own in parts):
        return None
    if len({product_of(own[1:]).bind(cells.space).range_space.domain for _, own in parts}) > 1:
        return None
    form = expansion_of(sum_of((scale, product_of(own[1:])) for scale, own in parts), cells)
    return form if form and form.order == 1 and not any(term.outer for term in form.terms) else None


def _by_straight_cells(form: Expansion, dofs: FunctionSpace) -> Array:
    """The row in the Dirichlet basis of each cell. The map goes into the weight of each straight derivative."""
    region, straight, degree = form.domain, straightened(dofs.domain), dofs.modes.degree
    assert isinstance(region, Polytope)
    rates, weights = true_derivatives(dofs.domain), dict[Operator, Fun]()
    for _, axes, value in form.terms:
        for axis, rate in enumerate(rates[axes[0]]) if axes else [(None, 1.0)]:
            operator: Operator = Identity if axis is None else Partial(axis)
            weights[operator] = weights.get(operator, 0) + Fun(value, region) * Fun(rate, region)
    cells, row = region.triangulation, np.zeros(straight.space.dimension(degree))
    to_region = (
        RestrictionTo(Boundary(straight, region.cells, region.sides)) if isinstance(region, Boundary) else Identity
    )
    squares = region.space.mean_squares(degree) * cells.measures.sum()
    for operator, weight in weights.items():
        series = resized(stretched(by_cell(weight), cells, degree).ravel(), len(squares))
        image = (to_region * operator).bind(broken_dirichlet_space(straight))
        plain = compose(convert(image.range_space, image.range_space.domain.space), image)
        row = row + (series * squares) @ plain.matrix(degree, degree).tocsr()
    return row
