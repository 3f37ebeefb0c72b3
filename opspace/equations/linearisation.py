"""The values of nonlinear terms at a state, and their derivatives there as operators."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.callables import checked_finite
from ..domains.domain import Domain, Grid, shared_domain
from ..errors import InvalidTypeError, UnsupportedProblemError
from ..functions.alignment import on_domain
from ..functions.expansion import trimmed
from ..functions.fun import Fun
from ..functions.sampling import sampler_of
from ..operators.arithmetic import SCALARS
from ..operators.basic import Multiplication
from ..operators.operator import Operator, scale_of
from ..spaces.vector import VectorSpace
from .expression import Expression, Known, Pointwise, Unknown
from .time import at_time
from .ufuncs import is_real_only, partials

Terms = list[tuple[Unknown, Operator]]
Pullback = Callable[[Array], Terms]
"""From a weight on the grid, the terms of weight * (the derivative of some values)."""


@dataclass(frozen=True)
class State:
    """A value for each unknown, by its serial number, at a time. Nonlinear terms are cut at `degree`."""

    values: Mapping[int, Fun]
    domain: Domain
    degree: int
    time: float | None = None
    width: int | None = None

    def nonlinear_terms(self, expression: Expression) -> Known:
        """The nonlinear terms of an expression, as known terms."""
        return tuple((operator, _Term(self, node).value) for operator, node in expression.nonlinear)

    def derivative(self, expression: Expression, width: int | None = None) -> Terms:
        """The derivative of those terms, with its coefficients cut at the degree `width` if that is given."""
        state = replace(self, width=width)
        return [
            (u, operator * inner)
            for operator, node in expression.nonlinear
            for u, inner in _Term(state, node).derivative()
        ]

    def applied(self, terms: Terms) -> Known:
        """Linear terms at this state, as known terms."""
        return tuple((operator, self.values[unknown.serial]) for unknown, operator in terms)


class _Term:
    """Nested ufuncs are evaluated together on one grid, so that only the result is cut to a polynomial.

    Arrays on the grid have a last axis for the components, of length one for a scalar.
    """

    def __init__(self, state: State, node: Pointwise) -> None:
        self._state, self._leaves = state, dict[int, list[tuple[complex, Any, Callable[[], Terms]]]]()
        self._gather(node)
        domains = [value.domain for leaves in self._leaves.values() for _, value, _ in leaves if isinstance(value, Fun)]
        self._domain = shared_domain(domains) if domains else state.domain
        self._grid: Grid = self._domain.space.quadrature(state.degree)
        with np.errstate(all="ignore"):
            self._values, self._pullback = self._of_node(node)

    @property
    def value(self) -> Fun:
        return self._projected(self._values)

    def derivative(self) -> Terms:
        with np.errstate(all="ignore"):
            return self._pullback(np.ones(1))

    def _gather(self, node: Pointwise) -> None:
        """Evaluate the parts that are not pointwise: each as (scale, data, what gives its derivative)."""
        state = self._state
        for operand in node.operands:
            if not isinstance(operand, Expression) or id(operand) in self._leaves:
                continue
            leaves = self._leaves[id(operand)] = []
            for unknown, operator in operand.terms:
                image = operator * state.values[unknown.serial]
                leaves.append((1.0, _as_function(image), _constant([(unknown, operator)])))
            for operator, value in at_time(operand.known, state.time):
                scale = scale_of(operator)
                data = (
                    value
                    if scale is not None
                    else operator * (value if isinstance(value, Fun) else Fun(value, state.domain))
                )
                leaves.append((1.0 if scale is None else scale, data, list))
            for operator, inner in operand.nonlinear:
                if scale_of(operator) is None:
                    term = _Term(state, inner)
                    leaves.append((1.0, _as_function(operator * term.value), _chained(operator, term)))
                else:
                    self._gather(inner)

    def _of_node(self, node: Pointwise) -> tuple[Array, Pullback]:
        parts = [self._of_operand(operand) for operand in node.operands]
        arguments = [values for values, _ in parts]
        if is_real_only(node.ufunc) and any(map(np.iscomplexobj, arguments)):
            raise UnsupportedProblemError(f"{node.ufunc.__name__} has no derivative at complex values")
        if sum(argument.shape[-1] > 1 for argument in arguments) > 1:
            raise InvalidTypeError("two vector fields cannot be combined point by point: use their components")

        def pullback(weight: Array) -> Terms:
            pairs = zip(partials()[node.ufunc], node.operands, parts, strict=True)
            return [
                term
                for partial, operand, (_, pull) in pairs
                if isinstance(operand, Expression)
                for term in pull(weight * partial(*arguments))
            ]

        return np.broadcast_to(values := node.ufunc(*arguments), (*self._grid.shape, values.shape[-1])), pullback

    def _of_operand(self, operand: Any) -> tuple[Array, Pullback]:
        if isinstance(operand, SCALARS):
            return np.array([operand]), lambda _: []
        leaves = [(scale * self._sampled(value), derivative) for scale, value, derivative in self._leaves[id(operand)]]
        nodes = [
            (scale, *self._of_node(inner))
            for operator, inner in operand.nonlinear
            if (scale := scale_of(operator)) is not None
        ]

        def pullback(weight: Array) -> Terms:
            terms = [term for scale, _, pull in nodes for term in pull(scale * weight)]
            for values, derivative in leaves:
                if inner := derivative():
                    factor = self._factor(weight, values.shape[-1])
                    terms += [(unknown, factor * operator) for unknown, operator in inner]
            return terms

        return sum(
            [values for values, _ in leaves] + [scale * values for scale, values, _ in nodes], np.zeros(1)
        ), pullback

    def _sampled(self, value: Any) -> Array:
        if isinstance(value, SCALARS):
            return np.array([value])
        source = on_domain(value, self._domain) if isinstance(value, Fun) else value
        return np.reshape(sampler_of(source, self._domain)(self._grid), (*self._grid.shape, -1))

    def _projected(self, values: Array) -> Fun:
        values, space = np.broadcast_to(values, (*self._grid.shape, values.shape[-1])), self._domain.space
        if not np.isfinite(values).all():
            checked_finite(values.sum(axis=-1), self._grid.coordinates)
        space, values = (
            (space, values[..., 0]) if values.shape[-1] == 1 else (VectorSpace(space, values.shape[-1]), values)
        )
        return trimmed(space, space.project(values, self._grid, self._state.degree), 4 * EPSILON)

    def _factor(self, weight: Array, columns: int) -> Operator:
        """Multiplication by a weight, of a scalar or of each component of a vector."""
        fun = self._projected(weight)
        if self._state.width is not None and fun.degree > self._state.width:
            fun = Fun(fun, fun.space, self._state.width)
        if weight.shape[-1] == 1:
            return Multiplication(fun)
        return Multiplication(
            [[part if columns == 1 or i == j else 0 for j in range(columns)] for i, part in enumerate(fun)]
        )


def _as_function(image: Any) -> Fun:
    if not isinstance(image, Fun):
        raise UnsupportedProblemError("a point value or an integral of an unknown cannot stand inside a nonlinear term")
    return image


def _constant(terms: Terms) -> Callable[[], Terms]:
    return lambda: terms


def _chained(operator: Operator, term: _Term) -> Callable[[], Terms]:
    return lambda: [(unknown, operator * inner) for unknown, inner in term.derivative()]
