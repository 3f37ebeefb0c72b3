"""The flux of an equation as it is written: D_a(F_a) + G = f has the outward flux n.F."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from ...domains.domain import Domain, Region
from ...domains.selection import Selection
from ...domains.triangulation import Polytope
from ...errors import UnsupportedProblemError
from ...functions.approximation.resolution import Resolution
from ...functions.tensors.algebra import entries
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
from ...operators.operator import Operator, Sum, binding, factors_of, product_of, sum_of, terms_of
from ..expression import Compound, Expression, Pointwise, Unknown, once_per_term, unknowns_of
from ..forms.form import form_of, mean_of
from ..nonlinear.linearisation import SKETCH_DEGREE, stand_ins
from ..nonlinear.terms import TermReader
from ..split import as_field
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
    """That of the equation of one unknown, with the sign of its normal derivative.

    A first derivative counts as a divergence if it is written as one, or is that of one of the `pressures`.
    """

    def __init__(self, equation: Expression, unknown: Unknown, pressures: set[int], domain: Domain) -> None:
        self._equation, self._unknown, self._domain = entries(equation)[()], unknown, domain
        self._parts: list[Expression] = [Compound() for _ in range(self._domain.ambient_dim)]
        for other, operator in self._equation.terms:
            self._add(operator, other, 0, other.serial in pressures)
        for operator, value in self._equation.known:
            self._add(operator, Compound(known=((product_of([]), value),)), None, False)
        for operator, node in self._equation.nonlinear:
            if (inner := max(_orders_within(node).values(), default=0)) > 1:
                raise UnsupportedProblemError(
                    f"Free needs an equation in divergence form, but second derivatives stand inside {node!r:.100}"
                )
            self._add(operator, Compound(nonlinear=((product_of([]), node),)), inner, False)

    def outward(self, on: Selection, is_signed: bool) -> Expression:
        """n.F on some facets. The sign takes some work, and does not matter where this alone is zero."""
        sign = self._sign() if is_signed else 1.0
        return reduce(
            lambda a, b: a + b, (sign * NormalFactor(axis, on) * part for axis, part in enumerate(self._parts))
        )

    def _add(self, operator: Operator, operand: Expression, inner: int | None, is_pressure: bool) -> None:
        """`inner` is the order of the operand; None for data."""
        for axis, rest, is_written in self._divergences(operator):
            if is_written or is_pressure or (inner is not None and inner + written_order(rest)):
                self._parts[axis] += rest * operand

    def _divergences(self, operator: Operator) -> Iterator[tuple[int, Operator, bool]]:
        """For each term that has a derivative: the axis of its last, the rest, and whether that is of a divergence."""
        for scale, term in terms_of(operator):
            factors = factors_of(term)
            first = next(
                (i for i, each in enumerate(factors) if not isinstance(each, Multiplication | DtOperator)), None
            )
            if first is None:
                continue
            before, last, after = factors[:first], factors[first], factors[first + 1 :]
            if isinstance(last, Partial):
                yield last.axis, scale * product_of([*before, *after]), isinstance(last, FluxPartial)
            elif isinstance(inner := self._written_out(last), Operator):
                yield from self._divergences(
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
        forms = [form_of(each, domain) for each in operators if each is not None]
        values = [
            value
            for form in forms
            if form
            for outer, inner, value in form.terms
            if len(axes := outer + inner) == 2 and axes[0] == axes[1]
        ]
        return -1.0 if np.real(sum(map(mean_of, values))) < 0 else 1.0
