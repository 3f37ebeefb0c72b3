"""Differential operators as sums of terms D^outer (coefficient * D^inner u).

This keeps a divergence form as it was written, so a coefficient that jumps is never differentiated. Derivatives
along a surface do not commute, so there only the principal part of a form has a meaning.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import as_scalar
from ..arrays import EPSILON
from ..domains.cells import Boundary
from ..domains.domain import Domain, Grid
from ..errors import OpspaceError
from ..functions.approximation.resolution import placed
from ..functions.continuity import JumpingCoefficient, check_continuous, is_rounding
from ..functions.fun import Fun, formula_of, has_pole
from ..functions.unbounded import Unbounded
from ..operators.arithmetic import Formula
from ..operators.basic import Component, Conversion, Multiplication
from ..operators.boundary import BoundaryTrace, NormalFactor, power_of_sum
from ..operators.conditions import FreeEdge, PeriodicTrace
from ..operators.differential import (
    Directional,
    DivergenceOperator,
    FluxPartial,
    GradientOperator,
    LaplacianOperator,
    Partial,
)
from ..operators.operator import Operator, Product, Sum, binding

Axes = tuple[int, ...]


class Term(NamedTuple):
    """D^outer (coefficient * D^inner u). The coefficient is a number, or a Fun in the default space."""

    outer: Axes
    inner: Axes
    coefficient: Any


acting = Dispatcher("acting", doc="(Operator, list of Forms, one for each component) -> the same for its image.")


class NotDifferential(Exception):
    """An operator is not known to be a differential one."""


@dataclass(frozen=True)
class Expansion:
    """A scalar differential expression in one function u, on u's domain or on a part of its boundary."""

    domain: Domain
    terms: tuple[Term, ...]

    @staticmethod
    def of(domain: Domain, terms: Iterable[tuple[Axes, Axes, Any]]) -> "Expansion":
        """The form with like terms gathered, and without those that cancel."""
        groups: dict[tuple[Axes, Axes], list[Any]] = {}
        for outer, inner, coefficient in terms:
            groups.setdefault((tuple(sorted(outer)), tuple(sorted(inner))), []).append(coefficient)
        kept = []
        for (outer, inner), parts in groups.items():
            total = sum(parts[1:], parts[0])
            if _size(total) > 8 * EPSILON * sum(map(_size, parts)):
                kept.append(Term(outer, inner, total))
        return Expansion(domain, tuple(kept))

    @property
    def principal(self) -> "Expansion":
        """The terms with the most derivatives, which are all moved inside."""
        merged = Expansion.of(self.domain, (((), outer + inner, value) for outer, inner, value in self.terms)).terms
        order = max((len(inner) for _, inner, _ in merged), default=0)
        return Expansion(self.domain, tuple(term for term in merged if len(term.inner) == order))

    @property
    def order(self) -> int:
        """The most derivatives in any term."""
        return max((len(outer + inner) for outer, inner, _ in self.terms), default=0)

    @property
    def coefficient_degree(self) -> int:
        """The highest."""
        return max((value.degree for *_, value in self.terms if isinstance(value, Fun)), default=0)

    def derivative(self, axis: int) -> "Expansion":
        """The derivative of the expression."""
        return Expansion.of(
            self.domain,
            (
                ((*outer, axis), inner, value) if outer or isinstance(value, Fun) else ((), (*inner, axis), value)
                for outer, inner, value in self.terms
            ),
        )

    def times(self, factor: Any) -> "Expansion":
        """The expression multiplied by a number or a Fun."""
        terms = self.expanded().terms if has_pole(factor) else self.terms  # which spares the pole a derivative
        return Expansion.of(self.domain, (part for term in terms for part in _times(factor, *term)))

    def expanded(self, most_outer: int = 0) -> "Expansion":
        """The same expression with derivatives carried inwards, until no more than `most_outer` are outside."""
        return Expansion.of(self.domain, (part for term in self.terms for part in _inwards(most_outer, *term)))

    def weak(self, order: int = 2) -> "Expansion":
        """An expression of this order, with one of the derivatives of each highest term outside its coefficient."""
        terms: list[Term] = []
        for term in self.expanded(most_outer=1).terms:
            is_moved = not term.outer and len(term.inner) >= order
            terms += _times(term.coefficient, term.inner[:1], term.inner[1:], 1.0) if is_moved else [term]
        return Expansion.of(self.domain, terms)

    def weak_in_pairs(self) -> "Expansion":
        """The same for fourth order, with at most two derivatives on each side. A Laplacian is kept together."""
        terms, waiting = list[Term](), list(self.expanded(most_outer=2).terms)
        while waiting:
            outer, inner, value = term = waiting.pop()
            if len(inner) < 2 + bool(outer) or len(outer) == 2:
                terms.append(term)
                continue
            places = [inner.index(outer[0]) if outer[0] in inner else 0] if outer else [0, len(inner) - 1]
            for place in places:
                parts = _times(value, inner[place : place + 1], inner[:place] + inner[place + 1 :], 1 / len(places))
                for a, b, c in (part for part in parts if _size(part.coefficient)):
                    # What is left of a higher term keeps its second derivatives, which spares its coefficient a third.
                    (waiting if outer + a or len(b) > 2 else terms).append(Term(outer + a, b, c))
        return Expansion.of(self.domain, terms)


def expansion_of(operator: Operator, domain: Domain) -> Expansion | None:
    """The form of a scalar operator; None if it is no differential operator, or is known only as a matrix."""
    try:
        forms: list[Expansion] = acting(operator, [Expansion(domain, (Term((), (), 1.0),))])
    except NotDifferential:
        return None
    return forms[0]


def as_coefficient(value: Any, domain: Domain) -> Any:
    """A coefficient on a domain: a number if it is constant, and otherwise a Fun."""
    if isinstance(value, float | complex):
        return value
    fun = placed(value, domain)
    return as_scalar(fun.coefficients[0]) if fun.degree == 0 and np.ptp(fun.coefficients) == 0 else fun


def _size(coefficient: Any) -> float:
    if isinstance(coefficient, Fun):
        return float(np.hypot.reduce(coefficient.space.spectrum(coefficient.coefficients)))
    return float(abs(coefficient))


def _slope(coefficient: Any, axis: int) -> Any:
    if not isinstance(coefficient, Fun):
        return 0.0
    if has_pole(coefficient):
        _check_constant_along(coefficient, axis)
        return 0.0
    check_continuous(coefficient)
    slope = Partial(axis) * coefficient
    return 0.0 if is_rounding(slope, coefficient) else as_coefficient(slope, coefficient.domain)


def _check_constant_along(coefficient: Fun, axis: int) -> None:
    """The series of a coefficient with a pole says nothing of its derivative, unless that is zero."""
    formula, points = formula_of(coefficient), np.broadcast_arrays(*coefficient.space.quadrature(4).coordinates)
    moved = [np.roll(each, 1) if place == axis else each for place, each in enumerate(points)]
    with suppress(OpspaceError):  # the moved points may lie outside
        if np.allclose(formula.values(points), formula.values(moved), rtol=1e-12, atol=0):
            return
    raise JumpingCoefficient(
        "a coefficient with a pole would have to be differentiated; "
        "write the equation in divergence form, as in Divergence * (a * Gradient)"
    )


def _multiplied(factor: Any, value: Any) -> Any:
    """At a pole, the product of two series is not the series of the product."""
    if isinstance(factor, Fun) and isinstance(value, Fun) and (has_pole(factor) or has_pole(value)):
        return as_coefficient(Formula(Unbounded.of(np.multiply, factor, value)), value.domain)
    return factor * value


def _times(factor: Any, outer: Axes, inner: Axes, value: Any) -> Iterator[Term]:
    """factor D(w) = D(factor w) - D(factor) w, for each outer derivative in turn."""
    if not outer or not isinstance(factor, Fun):
        yield Term(outer, inner, _multiplied(factor, value))
        return
    for rest, inside, product in _times(factor, outer[1:], inner, value):
        yield Term((outer[0], *rest), inside, product)
    yield from _times(-_slope(factor, outer[0]), outer[1:], inner, value)


def _inwards(most_outer: int, outer: Axes, inner: Axes, value: Any) -> Iterator[Term]:
    if len(outer) <= most_outer:
        yield Term(outer, inner, value)
        return
    yield from _inwards(most_outer, outer[:-1], (*inner, outer[-1]), value)
    yield from _inwards(most_outer, outer[:-1], inner, _slope(value, outer[-1]))


def _total(forms: Iterable[Expansion]) -> Expansion:
    listed = list(forms)
    return Expansion.of(listed[0].domain, (term for form in listed for term in form.terms))


@acting.register(Operator, list)
def _by_definition(operator: Operator, forms: list[Expansion]) -> list[Expansion]:
    """An operator whose binding rule rewrites it in terms of others has the form of those."""
    rewritten = binding(operator, forms[0].domain.space)
    if not isinstance(rewritten, Operator):
        raise NotDifferential
    images: list[Expansion] = acting(rewritten, forms)
    return images


@acting.register(Sum, list)
def _sum(operator: Sum, forms: list[Expansion]) -> list[Expansion]:
    images = [[form.times(scale) for form in acting(term, forms)] for scale, term in operator.gathered]
    return [_total(component) for component in zip(*images, strict=True)]


@acting.register(Product, list)
def _product(operator: Product, forms: list[Expansion]) -> list[Expansion]:
    for factor in reversed(operator.factors):
        forms = acting(factor, forms)
    return forms


@acting.register(Multiplication, list)
def _multiplication(operator: Multiplication, forms: list[Expansion]) -> list[Expansion]:
    if operator.componentwise:
        factor = as_coefficient(operator.coefficient, forms[0].domain)
        return [form.times(factor) for form in forms]
    rows = operator.coefficient
    return [_total(acting(entry, [form])[0] for entry, form in zip(row, forms, strict=True)) for row in rows]


@acting.register(BoundaryTrace, list)
def _trace(operator: BoundaryTrace, forms: list[Expansion]) -> list[Expansion]:
    boundary = operator.boundary(forms[0].domain)
    if operator.order and not isinstance(boundary, Boundary):  # it has no series for its normal
        raise NotDifferential

    def on_boundary(form: Expansion, count: float, axes: Axes) -> Expansion:
        terms = reduce(Expansion.derivative, axes, form).expanded().terms
        trace = Expansion(
            boundary, tuple(Term((), inner, as_coefficient(value, boundary)) for _, inner, value in terms)
        )
        return trace.times(
            prod((Fun.from_coefficients(boundary, boundary.normals[..., a].ravel()) for a in axes), start=count)
        )

    parts = list(power_of_sum(range(boundary.ambient_dim), operator.order))
    return [_total(on_boundary(form, *part) for part in parts) for form in forms]


@acting.register(Directional, list)
def _directional(operator: Directional, forms: list[Expansion]) -> list[Expansion]:
    return [_total(form.derivative(axis).times(rate) for axis, rate in enumerate(operator.vector)) for form in forms]


@acting.register(FluxPartial, list)
def _of_flux(operator: FluxPartial, forms: list[Expansion]) -> list[Expansion]:
    return [
        Expansion.of(form.domain, (((*a, operator.axis), b, value) for a, b, value in form.terms)) for form in forms
    ]


@acting.register(NormalFactor, list)
def _normal(operator: NormalFactor, forms: list[Expansion]) -> list[Expansion]:
    boundary = operator.boundary(forms[0].domain)
    forms = forms if boundary == forms[0].domain else acting(BoundaryTrace(0, operator.on), forms)
    return [form.times(Fun.from_coefficients(boundary, boundary.normals[..., operator.axis].ravel())) for form in forms]


@acting.register(FreeEdge, list)
def _free_edge(operator: FreeEdge, forms: list[Expansion]) -> list[Expansion]:
    """Its own terms vanish from the weak form."""
    return [Expansion(BoundaryTrace(0, operator.on).boundary(forms[0].domain), ())]


@acting.register(PeriodicTrace, list)
def _periodic(operator: PeriodicTrace, forms: list[Expansion]) -> list[Expansion]:
    raise NotDifferential


acting.add((Component, list), lambda operator, forms: [forms[operator.index]])
acting.add((Conversion, list), lambda _, forms: forms)
acting.add((Partial, list), lambda operator, forms: [form.derivative(operator.axis) for form in forms])
acting.add(
    (GradientOperator, list), lambda _, forms: [forms[0].derivative(i) for i in range(forms[0].domain.ambient_dim)]
)
acting.add((DivergenceOperator, list), lambda _, forms: [_total(map(Expansion.derivative, forms, range(len(forms))))])
acting.add(
    (LaplacianOperator, list),
    lambda _, forms: [
        _total(form.derivative(i).derivative(i) for i in range(form.domain.ambient_dim)) for form in forms
    ],
)


def mean_of(value: Any) -> Any:
    """The mean of a coefficient."""
    return value.integral() / value.domain.measure if isinstance(value, Fun) else value


def values_of(value: Any, grid: Grid) -> Any:
    """A coefficient on a grid of its domain. A number stays one."""
    if has_pole(value):
        return formula_of(value).values(np.broadcast_arrays(*grid.coordinates))
    return value.space.sample(value.coefficients, grid) if isinstance(value, Fun) else value
