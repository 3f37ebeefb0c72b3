"""The orders of expressions, as they are written."""

from ..operators.boundary import BoundaryTrace
from ..operators.curved import CurlOperator
from ..operators.differential import (
    Derivative,
    Directional,
    DivergenceOperator,
    GradientOperator,
    LaplacianOperator,
    Partial,
)
from ..operators.operator import Operator, Sum, factors_of, terms_of
from .expression import Expression, Pointwise, once_per_term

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
