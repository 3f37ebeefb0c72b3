"""The flux of an equation as it is written: D_a(F_a) + G = f has the outward flux n.F."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from ...domains.domain import Domain, Region
from ...domains.selection import Selection
from ...domains.triangulation import Polytope
from ...errors import UnsupportedProblemError
from ...forms.expansion import expansion_of, mean_of
from ...forms.nonlinear.linearisation import SKETCH_DEGREE, stand_ins
from ...forms.nonlinear.terms import TermReader
from ...forms.split import as_field
from ...functions.approximation.resolution import Resolution
from ...functions.tensors.algebra import entries
from ...operators.arithmetic import add
from ...operators.basic import Multiplication
from ...operators.boundary import BoundaryTrace, NormalFactor
from ...operators.curved import CurlOperator
from ...operators.differential import (
    Derivative,
    Directional,
    DivergenceOperator,
    FluxPartial,
    GradientOperator,
    LaplacianOperator,
    Partial,
)
from ...operators.operator import Identity, Operator, Sum, binding, factors_of, product_of, sum_of, terms_of
from ..expression import Compound, Expression, Pointwise, Unknown, once_per_term, pointwise, unknowns_of
from ..time import DtOperator, by_power_of_dt

_FIRST_ORDER = Partial | Directional | GradientOperator | DivergenceOperator | CurlOperator


def written_order(operator: Operator) -> int:
    """The most derivatives in any term, as it is written."""

    def own(factor: Operator) -> int:
        if isinstance(factor, Sum):
            return written_order(factor)
        if isinstance(factor, BoundaryTrace | Derivative):
            return factor.order if isinstance(factor, BoundaryTrace) else sum(factor.orders)
        return 2 * isinstance(factor, LaplacianOperator) + isinstance(factor, _FIRST_ORDER)

    return max(sum(map(own, factors_of(term))) for _, term in terms_of(operator))


def orders_in(expression: Expression) -> dict[int, int]:
    """The most derivatives of each unknown, by its serial number."""
    orders = {unknown.serial: written_order(operator) for unknown, operator in expression.terms}
    for operator, node in expression.nonlinear:
        for serial, inner in _orders_within(node).items():
            orders[serial] = max(orders.get(serial, 0), inner + written_order(operator))
    return orders


@once_per_term
def _orders_within(node: Pointwise) -> dict[int, int]:
    found = [pair for each in node.operands if isinstance(each, Expression) for pair in orders_in(each).items()]
    return dict(sorted(found))


class Flux:
    """The flux of the equation of one unknown, with the sign of its normal derivative.

    Whatever a term's outermost derivative acts on is a part of the flux, times the data that multiplies the term. The
    exception is advection, which is written `b * Dx * u` with a bare unknown, or `b @ (Gradient * ...)` with no further
    derivative. The derivative of one of the `pressures` is never advection.
    """

    def __init__(self, equation: Expression, unknown: Unknown, pressures: set[int], domain: Domain) -> None:
        self._equation, self._unknown, self._domain = entries(equation)[()], unknown, domain
        self._pressures = pressures
        self._parts = list(self._parts_of(self._equation))

    def outward(self, on: Selection, is_signed: bool) -> Expression:
        """n.F on some facets. The sign takes some work, and does not matter where this alone is zero."""
        sign = self._sign() if is_signed else 1.0
        components: list[Expression] = [Compound() for _ in range(self._domain.ambient_dim)]
        for axis, part in self._parts:
            components[axis] += part
        return reduce(add, (sign * NormalFactor(axis, on) * part for axis, part in enumerate(components)))

    def _parts_of(self, expression: Expression) -> Iterator[tuple[int, Expression]]:
        """The terms of F, each with its axis."""
        operands: list[tuple[Operator, Expression]] = [(operator, unknown) for unknown, operator in expression.terms]
        operands += [(operator, Compound(known=((Identity, value),))) for operator, value in expression.known]
        operands += [(operator, Compound(nonlinear=((Identity, node),))) for operator, node in expression.nonlinear]
        for operator, operand in operands:
            for before, derivative, after in self._at_outermost_derivative(operator):
                if derivative is None:
                    inner = (each for _, node in operand.nonlinear for each in self._parts_within(node))
                    yield from ((axis, before * part) for axis, part in inner)
                elif not self._is_advection(derivative, after, operand):
                    yield derivative.axis, (before * after) * operand

    def _is_advection(self, derivative: Partial, after: Operator, operand: Expression) -> bool:
        orders = orders_in(operand)
        if isinstance(derivative, FluxPartial) or (orders and orders.keys() <= self._pressures):
            return False
        if derivative.is_of_gradient:
            return not (written_order(after) or any(orders.values()))
        return isinstance(operand, Unknown) and all(isinstance(each, DtOperator) for each in factors_of(after))

    def _parts_within(self, node: Pointwise) -> Iterator[tuple[int, Expression]]:
        """A product with data, such as a `TimeDependent` factor, is stored as a nonlinear term but has a flux."""
        places = [i for i, each in enumerate(node.operands) if isinstance(each, Expression) and unknowns_of([each])]
        if (node.ufunc, places) in [(np.multiply, [0]), (np.multiply, [1]), (np.divide, [0])]:
            operands = list(node.operands)
            for axis, part in self._parts_of(node.operands[places[0]]):
                operands[places[0]] = part
                yield axis, pointwise(node.ufunc, *operands)
        elif max(_orders_within(node).values(), default=0) > 1:
            raise UnsupportedProblemError(
                f"Free needs an equation in divergence form, but second derivatives stand inside {node!r:.100}"
            )

    def _at_outermost_derivative(self, operator: Operator) -> Iterator[tuple[Operator, Partial | None, Operator]]:
        """Each term as the product of what stands before that derivative, the derivative if any, and the rest."""
        for scale, term in terms_of(operator):
            factors = factors_of(term)
            first = next(
                (i for i, each in enumerate(factors) if not isinstance(each, Multiplication | DtOperator)), None
            )
            if first is None:
                yield scale * term, None, Identity
                continue
            before, last, after = factors[:first], factors[first], factors[first + 1 :]
            if isinstance(last, Partial):
                yield scale * product_of(before), last, product_of(after)
            elif isinstance(inner := self._written_out(last), Operator):
                yield from self._at_outermost_derivative(
                    sum_of((scale * each, product_of([*before, part, *after])) for each, part in terms_of(inner))
                )

    def _written_out(self, operator: Operator) -> Any:
        if isinstance(operator, LaplacianOperator):
            return sum_of((1.0, Partial(axis) ** 2) for axis in range(self._domain.ambient_dim))
        if isinstance(operator, Directional):
            return sum_of((rate, Partial(axis)) for axis, rate in enumerate(operator.vector))
        return operator if isinstance(operator, Sum) else binding(operator, self._domain.space)

    def _sign(self) -> float:
        """A mean needs no resolved series, and a rough coefficient has none until the cells are refined."""
        if not isinstance(self._domain, Polytope):
            return self._sign_of_mean()
        with Resolution(self._domain, SKETCH_DEGREE).in_force():
            return self._sign_of_mean()

    def _sign_of_mean(self) -> float:
        """That of the mean coefficient of the unknown's pure second derivatives."""
        unknowns, domain = unknowns_of([self._equation]), self._domain
        assert isinstance(domain, Region)
        operators = [by_power_of_dt(each).get(0) for other, each in self._equation.terms if other is self._unknown]
        if self._equation.nonlinear:
            fields = [as_field(0.0, domain.space, SKETCH_DEGREE)] * len(unknowns)
            terms = TermReader(unknowns, domain, 0.0).terms(self._equation)
            operators += [
                each for term in terms for j, each in stand_ins(term, fields, 0.0) if unknowns[j] is self._unknown
            ]
        forms = [expansion_of(each, domain) for each in operators if each is not None]
        values = [
            value
            for form in forms
            if form
            for outer, inner, value in form.terms
            if len(axes := outer + inner) == 2 and axes[0] == axes[1]
        ]
        return -1.0 if np.real(sum(map(mean_of, values))) < 0 else 1.0
