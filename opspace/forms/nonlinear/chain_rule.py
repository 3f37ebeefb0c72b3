"""Carrying derivatives through pointwise functions, until these read only partial derivatives of the unknowns.

It holds on flat domains, where derivatives commute, and for operators that have a `Expansion`.
"""

from collections.abc import Iterable
from functools import reduce

from ...domains.domain import Domain
from ...operators.differential import Partial
from ...operators.operator import Operator, factors_of, product_of
from ..expansion import Axes, Expansion, NotDifferential, expansion_of
from .graph import Given, Nested, Node, Probe, Value, change_in, given, leaves_in, probe, substituted


def partial_derivative(place: int, axes: Iterable[int] = ()) -> Probe:
    """A derivative of an unknown."""
    return probe(place, product_of(map(Partial, sorted(axes))))


def axes_of(leaf: Probe) -> Axes:
    """Those of a `partial_derivative`."""
    return tuple(factor.axis for factor in factors_of(leaf.operator) if isinstance(factor, Partial))


def derivatives_in(*values: Value) -> list[Probe]:
    """The partial derivatives of the unknowns that some values read, with their plain values."""
    return [leaf for leaf in leaves_in(*values) if isinstance(leaf, Probe)]


def order_of(*values: Value) -> int:
    """The highest order among those."""
    return max((len(axes_of(leaf)) for leaf in derivatives_in(*values)), default=0)


def in_partial_derivatives(value: Value, cells: Domain) -> Value:
    """The same value. On a boundary, its derivatives are to be restricted to that. It may raise `NotDifferential`."""

    def replace(leaf: Node) -> Value:
        if isinstance(leaf, Probe):
            return applied(required_expansion(leaf.operator, cells), partial_derivative(leaf.place))
        if isinstance(leaf, Nested):
            return applied(required_expansion(leaf.operator, cells), in_partial_derivatives(leaf.value, cells))
        return leaf

    return substituted(value, replace)


def applied(form: Expansion, value: Value) -> Value:
    """A differential expression in a value that reads only partial derivatives."""
    terms = form.expanded().terms
    return sum((given(term.coefficient) * differentiated(value, term.inner) for term in terms), 0.0)


def differentiated(value: Value, axes: Axes) -> Value:
    """A derivative of a value that reads only partial derivatives."""

    def along(value: Value, axis: int) -> Value:
        def of_leaf(leaf: Node) -> Value:
            if isinstance(leaf, Given):
                return given(leaf.value, product_of([Partial(axis), leaf.operator]))
            assert isinstance(leaf, Probe)
            return partial_derivative(leaf.place, (*axes_of(leaf), axis))

        return change_in(value, of_leaf)

    return reduce(along, axes, value)


def required_expansion(operator: Operator, cells: Domain) -> Expansion:
    """It raises `NotDifferential` for an operator that has none."""
    if (form := expansion_of(operator, cells)) is None:
        raise NotDifferential
    return form
