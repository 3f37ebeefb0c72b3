"""The row of a point value or an integral, against all the modes of a function space."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.meshes.mesh import trusted_mesh
from ...domains.selection import select_facets
from ...domains.triangulation import Polytope, Triangulation
from ...forms.expansion import Expansion, Term, as_coefficient, expansion_of
from ...functions.fun import Fun, by_cell
from ...linalg.lattice import resized
from ...operators.basic import IntegralOperator, PartIntegral
from ...operators.bound import compose
from ...operators.boundary import RestrictionTo
from ...operators.conversion import convert
from ...operators.differential import Partial
from ...operators.operator import Identity, Operator, factors_of, product_of, sum_of, terms_of
from ...spaces.piecewise.continuous import broken_dirichlet_space, gathered
from ..function_space import FunctionSpace
from .curved import stretched, true_derivatives
from .integrands import FieldDerivative

if TYPE_CHECKING:
    from .trial_space import TrialSpace

Integrands = list[tuple[int, Expansion]]
"""Each field with a differential expression in it, whose integral is taken."""


def functional_row(space: "TrialSpace", terms: Iterable[tuple[int, Operator | Expansion]]) -> Array:
    """From the functionals on the fields, or their integrands."""
    dofs = space.dofs
    whole, modes = np.zeros(dofs.size, dtype=complex), dofs.modes
    for field, term in terms:
        if isinstance(term, Expansion) and not (term.order and isinstance(term.domain, Boundary)):
            whole += _as_load(term, space, field)
            continue
        if isinstance(term, Expansion):
            entries = _by_straight_cells(term, dofs)
        else:
            entries = term.bind(dofs.broken_space).matrix(modes.degree).toarray()
        by_mode = modes.in_space.T @ entries.reshape(modes.size, -1)
        whole += gathered(dofs.numbers[field], by_mode, dofs.size)
    return whole if whole.imag.any() else whole.real


def with_integrands(
    functionals: Iterable[tuple[int, Operator]], cells: Polytope
) -> tuple[Integrands, list[tuple[int, Operator]]]:
    """The integrands of their integrals of values and first derivatives; and their other terms.

    The matrix of such an integral would multiply by its coefficients, and by the map of each curved cell.
    """
    integrands, others = Integrands(), list[tuple[int, Operator]]()
    for field, operator in functionals:
        for scale, term in terms_of(operator):
            first, *rest = factors_of(term)
            form = expansion_of(product_of(rest), cells) if isinstance(first, IntegralOperator | PartIntegral) else None
            if form and isinstance(first, PartIntegral):
                form = _within(form, select_facets(cells, first.on)) if isinstance(form.domain, Boundary) else None
            if form and form.order <= 1 and not any(each.outer for each in form.terms):
                integrands.append((field, form.times(scale)))
            else:
                others.append((field, sum_of([(scale, term)])))
    return integrands, others


def _within(form: Expansion, facets: Array) -> Expansion | None:
    assert isinstance(form.domain, Boundary)
    return on_facets(form, facets) if np.isin(facets, form.domain.facets).all() else None


def on_facets(form: Expansion, facets: Array) -> Expansion:
    """An integrand on some of its facets."""
    assert isinstance(form.domain, Boundary)
    part = Boundary.of_facets(form.domain.parent, facets)
    return Expansion(part, tuple(Term(a, b, as_coefficient(value, part)) for a, b, value in form.terms))


def straightened(cells: Polytope) -> Polytope:
    """The same cells, without their curving."""
    own = cells.triangulation
    return trusted_mesh(Triangulation(own.points, own.cells), {}, {}) if own.bend else cells


def _straight_weights(form: Expansion, domain: Polytope) -> dict[int, Fun]:
    """That of the value and of each straight derivative, by slot. The map of curved cells goes into those."""
    is_curved = form.order and domain.triangulation.metric
    rates: Any = true_derivatives(domain) if is_curved else np.eye(domain.dim).tolist()
    weights = dict[int, Fun]()
    for _, axes, value in form.terms:
        for slot, rate in enumerate(rates[axes[0]], 1) if axes else [(0, 1.0)]:
            if isinstance(rate, Fun) or rate:
                factor = Fun(rate, form.domain) if isinstance(rate, Fun) else rate
                weights[slot] = weights.get(slot, 0) + Fun(value, form.domain) * factor
    return weights


def _as_load(form: Expansion, space: "TrialSpace", field: int) -> Array:
    """For an integrand that needs no derivative across a side."""
    sides, dofs = form.domain if isinstance(form.domain, Boundary) else None, space.dofs
    cells = sides.triangulation if sides else space.cells
    series = {
        FieldDerivative(field, slot): dofs.series(stretched(by_cell(weight), cells, dofs.modes.degree), sides)
        for slot, weight in _straight_weights(form, dofs.domain).items()
    }
    return space.tester(sides).tested(series)


def _by_straight_cells(form: Expansion, dofs: FunctionSpace) -> Array:
    """The row of an integral over some sides, in the Dirichlet basis of each cell."""
    region, straight, degree = form.domain, straightened(dofs.domain), dofs.modes.degree
    assert isinstance(region, Boundary)
    cells, row = region.triangulation, np.zeros(straight.space.dimension(degree))
    to_region = RestrictionTo(Boundary(straight, region.cells, region.sides))
    squares = region.space.mean_squares(degree) * cells.measures.sum()
    for slot, weight in _straight_weights(form, dofs.domain).items():
        series = resized(stretched(by_cell(weight), cells, degree).ravel(), len(squares))
        image = (to_region * (Partial(slot - 1) if slot else Identity)).bind(
            dofs.broken_space if straight is dofs.domain else broken_dirichlet_space(straight)
        )
        plain = compose(convert(image.range_space, image.range_space.domain.space), image)
        row = row + (series * squares) @ plain.matrix(degree, degree).tocsr()
    return row
