"""The equations and conditions of a form, as polynomials in the partial derivatives of the unknowns.

A nonlinear term is split as D_a(F_a) + G, like a linear one. Second derivatives inside G are taken cell by cell, and
-<A_nn [du/dn], v> is added on the sides between cells, where A is the derivative of G by them. For a linear equation
that gives its usual weak form.
"""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from itertools import product
from operator import mul

from ..operators.operator import Named, Operator, product_of
from .differential import Differential
from .form import Form
from .graph.derivatives import derivatives_in, differentiated, partial_derivative
from .graph.nodes import Uniform, Value, given, normal_part, partial_of, probe, row_data
from .graph.polynomial import ZERO, Polynomial
from .lowering import NotDifferential, in_partial_derivatives
from .natural import divergence_form
from .row import Row


class AcrossOperator(Named):
    """Marks a derivative that is taken in the second of the two cells that share a side."""


Rewrite = Callable[..., Differential]
"""What takes the expression in the unknown of some place to its weak form."""


class ByParts:
    """One equation inside the domain, as D_a(F_a) + G. Unless it `is_weak`, all its terms stay in G.

    `fluxes` and `reaction` are the nonlinear parts of F and G. It may raise `NotDifferential`.
    """

    def __init__(self, form: Form, row: Row, rewrite: Rewrite, is_weak: bool) -> None:
        self._form, self._row, self._rewrite, domain = form, row, rewrite, form.domain
        self.fluxes: list[Value] = [0.0] * domain.dim
        self.reaction: Value = 0.0
        for term in row.nonlinear:
            for own, operand in divergence_form(term, domain, lambda data: isinstance(data, Uniform)):
                value, is_linear = (
                    in_partial_derivatives(operand, domain),
                    operand is probe(getattr(operand, "place", 0)),
                )
                weak = own.weak(2 if is_linear and own.order > 1 else 1) if is_weak else own.expanded()
                for (outer, inner, _), factor in weak.terms.items():
                    part = factor.value * differentiated(value, inner)
                    if outer:
                        self.fluxes[outer[0]] += part
                    else:
                        self.reaction += part

    @cached_property
    def outward_flux(self) -> Polynomial:
        """n.F, with all its parts."""
        total = ZERO
        for axis, flux in enumerate(map(Polynomial.of, self.fluxes)):
            for table, of_rate in (self._row.linear, False), (self._row.mass, True):
                for j, operator in table.items():
                    weak = self._rewrite(_differential(self._form, operator), place=j)
                    flux += weak.part((axis,), partial(partial_derivative, j, of_rate=of_rate))
            total += flux * Polynomial.of(normal_part(axis))
        return total

    def curvature(self, place: int) -> Value:
        """A_nn, for one unknown."""
        seconds = [leaf for leaf in derivatives_in(self.reaction) if leaf.place == place and len(leaf.axes) == 2]
        return sum((reduce(mul, map(normal_part, each.axes), partial_of(self.reaction, each)) for each in seconds), 0.0)

    @cached_property
    def kinks(self) -> Value:
        """A_nn [du/dn], summed over the unknowns."""
        total = 0.0
        for place, axis in product(range(len(self._form.unknowns)), range(self._form.domain.dim)):
            slope = partial_derivative(place, [axis])
            jump = slope - probe(place, product_of([AcrossOperator(), slope.operator]))
            total += self.curvature(place) * normal_part(axis) * jump
        return total


def residual_of(form: Form, row: Row, index: int) -> Polynomial:
    """B - g, for the condition in some row. It may raise `NotDifferential`."""
    total = Polynomial({(row_data(index),): -1.0}) + Polynomial.of(nonlinear_part(form, row))
    for table, of_rate in (row.linear, False), (row.mass, True):
        for j, operator in table.items():
            total += _differential(form, operator).expanded().part((), partial(partial_derivative, j, of_rate=of_rate))
    return total


def nonlinear_part(form: Form, row: Row) -> Value:
    """The nonlinear terms of a condition, as one function on its facets."""
    parts = (
        _differential(form, each.operator).applied(in_partial_derivatives(each.value, form.domain))
        for each in row.nonlinear
    )
    return sum(parts, 0.0)


def data_of(form: Form, row: Row) -> Value:
    """The right side of a condition, as one function on its facets."""
    return sum(
        (_differential(form, operator).applied(given(value)) for operator, value in (*row.static, *row.timed)), 0.0
    )


def _differential(form: Form, operator: Operator) -> Differential:
    if (found := form.differential(operator)) is None:
        raise NotDifferential
    return found
