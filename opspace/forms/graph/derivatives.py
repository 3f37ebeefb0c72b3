"""Derivatives in space of pointwise functions. They commute, so this holds on flat domains."""

from collections.abc import Iterable
from functools import lru_cache, partial

from ...equations.time import Dt
from ...operators.differential import Partial
from ...operators.operator import Operator, factors_of, product_of
from .nodes import (
    Axes,
    Coefficient,
    Given,
    Node,
    Probe,
    Uniform,
    Value,
    change_in,
    coefficient,
    given,
    leaves_in,
    probe,
)


@lru_cache(maxsize=256)
def partials_along(axes: Axes) -> Operator:
    """The operator of a partial derivative."""
    return product_of(map(Partial, axes))


def partial_derivative(place: int, axes: Iterable[int] = (), of_rate: bool = False) -> Probe:
    """A derivative of an unknown, or of its rate in time."""
    operator = partials_along(tuple(sorted(axes)))
    return probe(place, product_of([Dt, operator]) if of_rate else operator)


def is_rate(node: Node) -> bool:
    """Whether it is a `partial_derivative` of a rate."""
    return isinstance(node, Probe) and Dt in factors_of(node.operator)


def derivatives_in(*values: Value) -> list[Probe]:
    """The partial derivatives of the unknowns that some values read, with their plain values."""
    return [leaf for leaf in leaves_in(*values) if isinstance(leaf, Probe)]


def order_of(*values: Value) -> int:
    """The highest order among the `derivatives_in` some values."""
    return max((len(leaf.axes) for leaf in derivatives_in(*values)), default=0)


def differentiated(value: Value, axes: Axes) -> Value:
    """A derivative of a value that reads only partial derivatives."""
    for axis in axes:
        value = change_in(value, partial(_slope, axis=axis))
    return value


def _slope(leaf: Node, axis: int) -> Value:
    if isinstance(leaf, Uniform):
        return 0.0
    if isinstance(leaf, Given):
        return given(leaf.value, product_of([Partial(axis), leaf.operator]))
    if isinstance(leaf, Coefficient):
        return coefficient(leaf.value, tuple(sorted((*leaf.axes, axis))))
    assert isinstance(leaf, Probe)
    return partial_derivative(leaf.place, (*leaf.axes, axis), is_rate(leaf))
