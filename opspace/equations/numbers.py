"""Numbers as unknowns, and functionals that stand where a number may.

A number becomes an unknown on the domain, whose element is one constant. A functional among other terms, such as the
integral in -u'' + Integral * u == 1, becomes a further number, with an equation that gives its value. So it adds one
row and one column to the matrix, where it would otherwise fill it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..arguments import hash_key
from ..domains.domain import Domain, Region
from ..domains.selection import select_facets
from ..domains.simplex import Interval
from ..errors import IllPosedError
from ..functions.fun import Fun
from ..operators.basic import Evaluation, Integral, IntegralOperator, PartIntegral
from ..operators.boundary import BoundaryTrace, NormalFactor
from ..operators.conditions import FreeEdge, FreeTrace, PeriodicTrace
from ..operators.operator import Identity, Operator, Sum, factors_of, leaves_of, product_of, sum_of, terms_of
from .expression import Compound, Equation, Expression, Pointwise, Unknown, once_per_term, unknowns_in
from .time import DtOperator, Timed, by_power_of_dt, has_time_derivative

ON_FACETS = BoundaryTrace | NormalFactor | FreeTrace | FreeEdge | PeriodicTrace
FUNCTIONALS = Evaluation | IntegralOperator | PartIntegral

Factors = tuple[Operator, ...]


class NumberLowering:
    """`equations` are the given ones, with every number on the domain; and then one for each `hidden` number."""

    def __init__(self, given: Sequence[Equation]) -> None:
        self.equations, self.hidden = list(given), list[tuple[Unknown, Expression]]()
        unknowns = unknowns_in(given)
        if not any(each.is_number for each in unknowns) and not any(_needs_numbers(e.expression) for e in given):
            return
        self._domain: Domain = next((each.domain for each in unknowns if not each.is_number), Interval())
        self._placed = {each.serial: each.on(self._domain) for each in unknowns if each.is_number}
        self._named: dict[Any, Unknown] = {}
        self._nodes: dict[tuple[Pointwise, Any], Pointwise] = {}
        flags = [is_number(each.expression) for each in given]
        for place in self._spare_conditions(given, len(self._placed) - sum(flags)):
            self.equations[place], flags[place] = _at_its_end(given[place]), True
        if sum(flags) < len(self._placed):
            raise IllPosedError(
                f"{len(self._placed)} unknown number(s) need as many equations between numbers, such as "
                f"Integral * u == 1, but there are {sum(flags)}"
            )
        self.equations = [
            replace(each, expression=self._number(each.expression) if flag else self._field(each.expression))
            for each, flag in zip(self.equations, flags, strict=True)
        ]
        self.equations += [Equation(value - mean(self._domain) * number) for number, value in self.hidden]

    def guesses(self, fields: Mapping[int, Fun]) -> list[complex]:
        """The value of each hidden number, for a state at rest that is given by the serial number of each unknown."""
        known, found = dict(fields), list[complex]()

        @once_per_term
        def of_term(node: Pointwise) -> Any:
            return node.ufunc(*(value_of(each) if isinstance(each, Expression) else each for each in node.operands))

        def value_of(expression: Expression) -> Any:
            parts = [(operator, known[unknown.serial]) for unknown, operator in expression.terms]
            parts += [(op, value.at(0.0) if isinstance(value, Timed) else value) for op, value in expression.known]
            parts += [(operator, of_term(node)) for operator, node in expression.nonlinear]
            return sum(
                by_power_of_dt(operator).get(0, 0 * Identity) * (each if isinstance(each, Fun) else Fun(each, domain))
                for operator, each in parts
            )

        for number, value in self.hidden:
            domain = number.domain
            found.append(value_of(value))
            known[number.serial] = Fun(found[-1], domain)
        return found

    def _spare_conditions(self, given: Sequence[Equation], count: int) -> list[int]:
        """On an interval a condition at one end is between numbers, so so many of those may determine the numbers."""
        domain = self._domain
        if count <= 0 or domain.dim > 1 or not isinstance(domain, Region):
            return []
        traces = {place: _trace_of(each.expression) for place, each in enumerate(given)}
        ends = {place: select_facets(domain, trace.on) for place, trace in traces.items() if trace}
        crowds = np.bincount(np.concatenate([[], *ends.values()]).astype(int), minlength=domain.facet_count)

        def preference(place: int) -> tuple[bool, int, int]:
            terms = given[place].expression.terms
            return any(u.is_number and has_time_derivative(each) for u, each in terms), crowds[ends[place][0]], place

        return sorted((place for place in ends if len(ends[place]) == 1), key=preference)[-count:]

    def _number(self, expression: Expression) -> Expression:
        """For an equation between numbers. Each of its terms becomes a functional."""
        return sum(
            (self._functional(scale, factors, operand) for scale, factors, operand in _products(expression)),
            Compound(known=expression.known),
        )

    def _functional(self, scale: complex, factors: Factors, operand: Unknown | Pointwise) -> Expression:
        outer = next((i for i, each in enumerate(factors) if isinstance(each, FUNCTIONALS)), None)
        if outer is None:
            return scale * mean(self._domain) * self._term(factors, operand, None)
        return scale * product_of(factors[: outer + 1]) * self._term(factors[outer + 1 :], operand, None)

    def _field(self, expression: Expression, trace: BoundaryTrace | None = None) -> Expression:
        """With numbers in place of its functionals. On facets, its numbers are restricted to those."""
        trace = _trace_of(expression) or trace
        return sum(
            (scale * self._term(factors, operand, trace) for scale, factors, operand in _products(expression)),
            Compound(known=expression.known),
        )

    def _term(self, factors: Factors, operand: Unknown | Pointwise, trace: BoundaryTrace | None) -> Expression:
        outer = next((i for i, each in enumerate(factors) if isinstance(each, FUNCTIONALS)), None)
        if outer is not None:
            rates = tuple(each for each in factors[:outer] if isinstance(each, DtOperator))
            operand = self._hidden((*rates, *factors[outer:]), operand)
            factors = tuple(each for each in factors[:outer] if not isinstance(each, DtOperator))
        operator = product_of(factors)
        trace = None if any(isinstance(leaf, ON_FACETS) for leaf in leaves_of(operator)) else trace
        if isinstance(operand, Pointwise):
            return Compound(nonlinear=((operator, self._node(operand, trace)),))
        if trace is not None and operand.is_number:
            operator = operator * trace
        return Compound([(self._placed.get(operand.serial, operand), operator)])

    def _node(self, node: Pointwise, trace: BoundaryTrace | None) -> Pointwise:
        operands = [each for each in node.operands if isinstance(each, Expression)]
        trace = next(filter(None, map(_trace_of, operands)), trace)
        if (node, trace) not in self._nodes:
            lowered = (self._field(each, trace) if isinstance(each, Expression) else each for each in node.operands)
            self._nodes[node, trace] = replace(node, operands=tuple(lowered))
        return self._nodes[node, trace]

    def _hidden(self, factors: Factors, operand: Unknown | Pointwise) -> Unknown:
        key = tuple(map(hash_key, factors)), id(operand)
        if key not in self._named:
            value = self._functional(1.0, factors, operand)  # first, so that any numbers within it come before it
            self._named[key] = Unknown().on(self._domain)
            self.hidden.append((self._named[key], value))
        return self._named[key]


def mean(domain: Domain) -> Operator:
    """The functional that gives a number from its constant function."""
    return Integral / domain.measure


def _products(expression: Expression) -> Iterator[tuple[complex, Factors, Unknown | Pointwise]]:
    """Its terms in the unknowns, with any bracket that holds a functional multiplied out."""
    parts: list[tuple[Operator, Unknown | Pointwise]] = [
        *((op, u) for u, op in expression.terms),
        *expression.nonlinear,
    ]
    for operator, operand in parts:
        yield from ((scale, factors, operand) for scale, factors in _multiplied_out(operator))


def _multiplied_out(operator: Operator) -> Iterator[tuple[complex, Factors]]:
    for scale, term in terms_of(operator):
        choices = [
            list(_multiplied_out(each)) if isinstance(each, Sum) and _has_functional(each) else [(1.0, (each,))]
            for each in factors_of(term)
        ]
        for chosen in product(*choices):
            yield scale * np.prod([each for each, _ in chosen]).item(), sum((each for _, each in chosen), ())


def _has_functional(operator: Operator) -> bool:
    return any(isinstance(leaf, FUNCTIONALS) for leaf in leaves_of(operator))


def _leading(factors: Factors) -> Operator | None:
    """The factor that acts last, but for Dt."""
    return next((each for each in factors if not isinstance(each, DtOperator)), None)


def is_number(expression: Expression) -> bool:
    """Whether each of its terms in the unknowns is one number."""
    return all(
        isinstance(last, FUNCTIONALS) if (last := _leading(factors)) else _is_number_operand(operand)
        for _, factors, operand in _products(expression)
    )


def _is_number_operand(operand: Unknown | Pointwise) -> bool:
    return operand.is_number if isinstance(operand, Unknown) else _is_number_term(operand)


@once_per_term
def _is_number_term(node: Pointwise) -> bool:
    operands = [each for each in node.operands if isinstance(each, Expression)]
    data = [(operator, value) for each in operands for operator, value in each.known if not _has_functional(operator)]
    return all(map(is_number, operands)) and all(isinstance(value, float | complex | Timed) for _, value in data)


def _needs_numbers(expression: Expression) -> bool:
    """Whether it has a functional, other than as the last factor of every term."""
    top, *inner = (
        [each for _, each in part.terms] + [each for each, _ in part.nonlinear] for part in expression.walk()
    )
    if any(_has_functional(each) for operators in inner for each in operators):
        return True
    if not any(map(_has_functional, top)):
        return False
    counts = (sum(isinstance(each, FUNCTIONALS) for each in factors) for _, factors, _ in _products(expression))
    return not is_number(expression) or max(counts) > 1


def _trace_of(expression: Expression) -> BoundaryTrace | None:
    """The restriction to the facets on which an expression stands; None if it stands inside, or is a number."""
    for _, factors, operand in _products(expression):
        for leaf in leaves_of(product_of(factors)):
            if isinstance(leaf, FUNCTIONALS):
                break
            if isinstance(leaf, ON_FACETS):
                return BoundaryTrace(0, getattr(leaf, "on", None))
        else:
            if isinstance(operand, Pointwise) and (trace := _trace_of_term(operand)):
                return trace
    return None


@once_per_term
def _trace_of_term(node: Pointwise) -> BoundaryTrace | None:
    return next(filter(None, (_trace_of(each) for each in node.operands if isinstance(each, Expression))), None)


def _at_its_end(condition: Equation) -> Equation:
    """A condition at one end of an interval, as an equation between numbers."""
    total: Expression = Compound(known=condition.expression.known)
    for scale, factors, operand in _products(condition.expression):
        operator = sum_of([(scale, product_of(factors))])
        term = operator * operand if isinstance(operand, Unknown) else Compound(nonlinear=((operator, operand),))
        total += term if is_number(term) else Integral * term
    return replace(condition, expression=total)
