"""Equations on a short piece of an interval, as functions of Legendre series, and Newton's method on those.

An unknown of order n has n more terms than each equation has rows, and the n derivatives with which it enters the piece
make up the difference. This is the tau method. Its matrices are so small that differences give the Jacobian at once.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...arrays import EPSILON, Array
from ...domains.callables import call_on_points
from ...equations.expression import Expression, Pointwise, Unknown
from ...functions.fun import Fun
from ...operators.arithmetic import SCALARS, Formula
from ...operators.basic import Evaluation, Multiplication
from ...operators.boundary import BoundaryTrace
from ...operators.differential import Laplacian, Partial
from ...operators.operator import Identity, Operator, factors_of, terms_of

ROWS = 24  # of each equation; with fewer, there are more pieces, each with the same cost in Python
_ITERATIONS = 12  # from a Taylor polynomial; if those do not converge, a shorter piece is quicker
_NUDGE = 1e-7  # about the root of the precision


class NotPointwise(Exception):
    """An equation has more than derivatives and coefficients."""


class Tables(NamedTuple):
    """For series on [-1, 1]: to `values` at Gauss's `nodes` and back to `terms`; and their `derivative`."""

    nodes: Array
    values: Array
    terms: Array
    derivative: Array


@lru_cache(maxsize=4)
def tables(size: int) -> Tables:
    """For so many terms."""
    values = legendre.legvander(nodes := legendre.leggauss(size)[0], size - 1)
    return Tables(nodes, values, np.linalg.inv(values), np.vstack([legendre.legder(np.eye(size)), np.zeros(size)]))


class Window:
    """The piece from `start` to `stop`, in either direction. A state has the terms of each unknown in turn."""

    def __init__(self, unknowns: Sequence[Unknown], orders: Sequence[int], start: float, stop: float) -> None:
        self.start, self.stop, self._orders = start, stop, orders
        self._places = {each.serial: place for place, each in enumerate(unknowns)}
        self._tables = own = tables(ROWS + max(orders))
        self._points, self._derivative = (
            start + (stop - start) * (1 + own.nodes) / 2,
            own.derivative * (2 / (stop - start)),
        )
        self._sampled: dict[int, Array] = {}
        size = len(own.nodes)
        self._kept = np.concatenate([place * size + np.arange(ROWS + order) for place, order in enumerate(orders)])
        self._degrees = self._kept % size

    def series(self, states: Array) -> Array:
        """Entry [j, n, k] is term n of unknown j in column k."""
        whole = np.zeros((len(self._orders) * len(self._points), states.shape[1]), dtype=states.dtype)
        whole[self._kept] = states
        return whole.reshape(len(self._orders), len(self._points), -1)

    def jets(self, states: Array) -> Array:
        """The same for each derivative of each unknown that is below its order."""
        found = []
        for series, order in zip(self.series(states), self._orders, strict=True):
            for _ in range(order):
                found.append(series)
                series = self._derivative @ series
        return np.array(found)

    def taylor(self, jets: Array) -> Array:
        """The states of lowest degree that enter with some derivatives, as columns."""
        is_low = self._degrees < np.repeat(self._orders, np.add(self._orders, ROWS))
        states = np.zeros((len(is_low), jets.shape[1]), dtype=jets.dtype)
        states[is_low] = np.linalg.solve(self.at_start(self.jets(np.eye(len(is_low))[:, is_low])), jets)
        return states

    def at_start(self, series: Array) -> Array:
        """The values of some, whose terms are along the last axis but one."""
        return np.asarray((-1.0) ** np.arange(len(self._points)) @ series)

    def images(self, expressions: Sequence[Expression], states: Array) -> Array:
        """The series of some expressions, like those of `series`. A trace is the derivative that it takes."""
        fields, known = self.series(states), dict[Pointwise, Array]()

        def of_term(node: Pointwise) -> Array:
            if node not in known:
                operands = (self._tables.values @ image(e) if isinstance(e, Expression) else e for e in node.operands)
                known[node] = self._tables.terms @ node.ufunc(*operands)
            return known[node]

        def image(expression: Expression) -> Array:
            parts = [(operator, fields[self._places[u.serial]]) for u, operator in expression.terms]
            parts += [(operator, self._tables.terms @ self._values(data)) for operator, data in expression.known]
            parts += [(operator, of_term(node)) for operator, node in expression.nonlinear]
            return np.asarray(sum(self._applied(*part) for part in parts))

        return np.array([image(each) + 0 * fields[0] for each in expressions])

    def solved(self, equations: Sequence[Expression], jets: Array) -> tuple[Array, Array] | None:
        """The state that enters with some derivatives, and its own derivatives by those; None if none is found."""
        state, count, previous = self.taylor(jets[:, None]), len(self._kept), np.inf
        entering = self.at_start(self.jets(np.eye(count)))
        for iteration in range(_ITERATIONS):
            sizes = np.abs(self.series(state)[..., 0])
            varying = np.where(
                self._degrees > 0, *(sizes[:, k:].max(axis=1)[self._kept // sizes.shape[1]] for k in (1, 0))
            )
            steps = _NUDGE * np.maximum(varying, 1e-4 * (sizes.max() or 1)) / (1 + self._degrees) ** max(self._orders)
            images = self.images(equations, np.hstack([state, state + np.diag(steps)]))[:, :ROWS].reshape(-1, count + 1)
            matrix = np.vstack([(images[:, 1:] - images[:, :1]) / steps, entering])
            rights = np.hstack(
                [
                    np.vstack([images[:, :1], entering @ state - jets[:, None]]),
                    np.eye(count, len(jets), len(jets) - count),
                ]
            )
            if not np.isfinite(matrix).all():
                return None
            units = np.abs(matrix).max(axis=1, keepdims=True) + np.finfo(float).tiny
            solved = np.linalg.solve(matrix / units, rights / units)
            state = state - solved[:, :1]
            own = np.abs(self.series(np.hstack([solved[:, :1], state]))).max(axis=1)
            change = (own[:, 0] / np.maximum(own[:, 1], 1e-6 * own[:, 1].max() or 1)).max()
            if (
                change * min(change / previous + _NUDGE if iteration else 1, 1) <= 8 * EPSILON
                or previous / 2 < change < 1e-12
            ):
                return state, solved[:, 1:]
            if iteration > 2 and not change < previous:
                return None
            previous = change
        return None

    def _applied(self, operator: Operator, series: Array) -> Any:
        return sum(scale * reduce(self._factor, factors_of(term)[::-1], series) for scale, term in terms_of(operator))

    def _factor(self, series: Array, factor: Operator) -> Array:
        if factor is Identity or isinstance(factor, Evaluation):
            return series
        if isinstance(factor, Partial) or factor == Laplacian:
            return np.asarray(self._derivative @ (series if isinstance(factor, Partial) else self._derivative @ series))
        if isinstance(factor, BoundaryTrace):
            outward = self._derivative * np.sign(self.start - self.stop)
            return np.asarray(np.linalg.matrix_power(outward, factor.order) @ series)
        if isinstance(factor, Multiplication):
            return np.asarray(self._tables.terms @ (self._values(factor.coefficient) * (self._tables.values @ series)))
        if len(terms_of(factor)) > 1:
            return np.asarray(self._applied(factor, series))
        raise NotPointwise

    def _values(self, data: Any) -> Array:
        if id(data) not in self._sampled:
            if isinstance(data, Formula):
                values = call_on_points(data.function, [self._points])
            elif isinstance(data, SCALARS) or (isinstance(data, Fun) and data.domain.dim == 1 and not data.shape):
                values = data(self._points) if isinstance(data, Fun) else data + 0 * self._points
            else:
                raise NotPointwise
            self._sampled[id(data)] = values[:, None]
        return self._sampled[id(data)]
