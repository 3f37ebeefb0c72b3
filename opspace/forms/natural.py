"""`Free`, written out: an equation D_a(F_a) + G = f has the outward flux n.F.

Whatever a term's outermost derivative acts on is a part of the flux, times the data that multiplies the term. The
exception is advection, which is written `b * Dx * u` with a bare unknown, or `b @ (Gradient * ...)` with no further
derivative. The derivative of a pressure is never advection.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import Any, cast

import numpy as np

from ..domains.domain import Domain
from ..equations.expression import Known
from ..errors import UnsupportedProblemError
from ..functions.fun import Fun
from ..operators.basic import Multiplication
from ..operators.boundary import NormalFactor
from ..operators.conditions import OutwardFlux
from ..operators.operator import Identity, Operator, factors_of, product_of, sum_of, terms_of
from .differential import Derivatives, Differential
from .expansion import is_placeable
from .fluxes import components_of
from .graph.derivatives import derivatives_in, order_of, partial_derivative, partials_along
from .graph.nodes import Axes, Call, Nested, Probe, Value, leaves_in, nested, probe
from .graph.polynomial import ZERO, Polynomial
from .graph.terms import NonlinearTerm
from .lowering import differential_of, in_partial_derivatives, required_differential
from .row import Operators, Row


def with_fluxes(condition: Row, flux_of: Callable[[OutwardFlux], tuple[Row, float]]) -> Row:
    """A row with each `Free` replaced by what `flux_of` gives for it: n.F as a row, and its sign."""
    parts, linear, mass = list[Row](), dict[int, Operator](), dict[int, Operator]()
    for own, kept in (condition.linear, linear), (condition.mass, mass):
        for place, operator in own.items():
            for scale, term in terms_of(operator):
                *before, last = factors_of(term) or (term,)
                if not isinstance(last, OutwardFlux):
                    kept[place] = kept[place] + scale * term if place in kept else scale * term
                    continue
                flux, sign = flux_of(last)
                flux = flux.under(sum_of([(scale * sign, product_of(before))]))
                parts.append(flux if kept is linear else flux.rate())
    return Row.sum([replace(condition, linear=linear, mass=mass), *parts])


def outward(equation: Row, free: OutwardFlux, pressures: Container[int], domain: Domain) -> Row:
    """n.F, on the facets that `free` chooses."""

    def operators(operator: Operator, is_bare: bool = False, is_pressure: bool = False) -> list[Operator]:
        found = differential_of(operator, domain, is_bare)
        return [] if found is None else [_operator(free, *term) for term in _flux(found, is_pressure)]

    def on_unknowns(table: Operators) -> Operators:
        terms = ((j, operators(operator, True, j in pressures)) for j, operator in table.items())
        return {j: sum_of((1.0, each) for each in own) for j, own in terms if own}

    def on_data(known: Known) -> Known:
        return tuple(
            (each, part)
            for operator, value in known
            for embedding, part in (components_of(value) if isinstance(value, Fun) else [(Identity, value)])
            for each in operators(operator * embedding)
        )

    nonlinear = []
    for term in equation.nonlinear:
        for differential, operand in divergence_form(term, domain, lambda data: True):
            order = order_of(value := in_partial_derivatives(operand, domain))
            if order > 1:
                raise UnsupportedProblemError(
                    "Free needs an equation in divergence form, but second derivatives stand inside a nonlinear term"
                )
            places = {leaf.place for leaf in derivatives_in(value)}
            for axis, inner, factor in _flux(
                differential, bool(order or (places and all(j in pressures for j in places)))
            ):
                if isinstance(operand, Probe):
                    slope: Value = partial_derivative(operand.place, inner)
                else:
                    slope = nested(partials_along(inner), operand, domain) if inner else operand
                for data, rest in factor.grouped(lambda node: not is_placeable(node)).items():
                    nonlinear.append(NonlinearTerm(_operator(free, axis, (), rest), reduce(mul, data, slope), domain))
    mass = on_unknowns(equation.mass) if free.is_in_time else {}
    return Row(on_unknowns(equation.linear), mass, nonlinear, on_data(equation.static), on_data(equation.timed))


def divergence_form(
    term: NonlinearTerm, domain: Domain, is_factor: Callable[[Value], bool]
) -> Iterator[tuple[Differential, Value]]:
    """A nonlinear term as differential expressions in its parts. It may raise `NotDifferential`.

    A product of an expression with data, such as a `TimeDependent` factor, is stored as a nonlinear term but may have a
    flux. That is brought out if the data `is_factor`.
    """
    outer = required_differential(term.operator, domain, is_bare=False)
    if outer.order or not _has_operators(term.value, domain):
        yield outer, term.value
        return
    factor, whole = outer.terms.get(Derivatives((), ()), ZERO), ZERO
    for inside, data in Polynomial.of(term.value).grouped(_reads_unknowns).items():
        if len(inside) == 1 and isinstance(inside[0], Call) and inside[0].function is np.divide:
            top, bottom = inside[0].operands
            if not _reads_unknowns(bottom) and is_factor(bottom):
                yield from divergence_form(term._replace(value=data.value / bottom * top), domain, is_factor)
                continue
        leaf = inside[0] if len(inside) == 1 else None
        if isinstance(leaf, Probe | Nested) and all(map(is_factor, data.atoms)):
            found = required_differential(leaf.operator, domain, isinstance(leaf, Probe)).times(factor * data)
            yield found, probe(leaf.place) if isinstance(leaf, Probe) else leaf.value
        else:
            whole += data * Polynomial({inside: 1.0})
    if whole:
        yield outer, whole.value


def _reads_unknowns(value: Value) -> bool:
    return any(isinstance(leaf, Probe | Nested) for leaf in leaves_in(value))


def _has_operators(value: Value, domain: Domain) -> bool:
    """Whether some part of it has a flux of its own."""
    leaves = leaves_in(value)
    operators = [leaf.operator for leaf in leaves if isinstance(leaf, Probe) and leaf.operator != Identity]
    terms = (each for operator in operators for each in required_differential(operator, domain).terms)
    return any(isinstance(leaf, Nested) for leaf in leaves) or any(each.is_divergence for each in terms)


def _flux(differential: Differential, has_no_advection: bool) -> Iterator[tuple[int, Axes, Polynomial]]:
    """The terms of F, each with its axis and its inner derivatives."""
    for (outer, inner, is_divergence), factor in differential.weak(1).terms.items():
        if outer and (is_divergence or inner or has_no_advection):
            yield outer[0], inner, factor


def _operator(free: OutwardFlux, axis: int, inner: Axes, factor: Polynomial) -> Operator:
    normal, slope = NormalFactor(axis, free.on), partials_along(inner)
    if (number := factor.number) is not None:
        return sum_of([(number, product_of([normal, slope]))])
    return product_of([normal, Multiplication(cast(Any, factor)), slope])
