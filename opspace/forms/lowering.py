"""From operators to differential expressions, by dispatch. Any other operator is lowered through its binding rule."""

from collections.abc import Iterable
from functools import reduce
from operator import mul
from typing import NoReturn, cast

from multipledispatch import Dispatcher

from ..domains.domain import Domain
from ..functions.fun import Fun
from ..limits import check_order
from ..operators.arithmetic import SCALARS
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
from ..operators.operator import Identity, Operator, Product, Sum, binding
from .differential import Derivatives, Differential
from .graph.derivatives import partial_derivative
from .graph.nodes import Axes, Nested, Node, Probe, Value, coefficient, normal_part, substituted
from .graph.polynomial import ONE, Polynomial

acting = Dispatcher(
    "acting", doc="(Operator, list of Differentials, one for each component; domain=) -> the same for its image."
)


class NotDifferential(Exception):
    """An operator is not known to be a differential one."""


def differential_of(operator: Operator, domain: Domain, is_bare: bool = True) -> Differential | None:
    """That of a scalar operator; None if it is no differential operator, or is known only as a matrix."""
    try:
        images = acting(operator, [Differential({Derivatives((), ()): ONE}, is_bare=is_bare)], domain=domain)
    except NotDifferential:
        return None
    return cast(Differential, images[0]) if len(images) == 1 else None


def required_differential(operator: Operator, domain: Domain, is_bare: bool = True) -> Differential:
    """Raises `NotDifferential` for an operator that has none."""
    if (found := differential_of(operator, domain, is_bare)) is None:
        raise NotDifferential
    return found


def in_partial_derivatives(value: Value, domain: Domain) -> Value:
    """The same value. On a boundary, its derivatives are to be restricted to that. It may raise `NotDifferential`."""

    def replace(leaf: Node) -> Value:
        if isinstance(leaf, Probe) and leaf.operator != Identity:
            return required_differential(leaf.operator, domain).applied(partial_derivative(leaf.place))
        if isinstance(leaf, Nested):
            return required_differential(leaf.operator, domain).applied(in_partial_derivatives(leaf.value, domain))
        return leaf

    return substituted(value, replace)


def _unchecked(forms: Iterable[Differential]) -> list[Differential]:
    return [Differential(each.terms, each.traces, each.is_bare, is_checked=False) for each in forms]


def _derivative(form: Differential, axis: int, domain: Domain, **kind: bool) -> Differential:
    """Values on the boundary have only derivatives along it, which binding finds."""
    if axis >= domain.ambient_dim or any(form.traces):
        raise NotDifferential
    return form.derivative(axis, **kind)


def _on_facets(form: Differential, trace: Operator) -> Differential:
    is_checked = form.is_checked and not any(form.traces)
    return Differential(form.expanded().terms, (trace,), is_checked=is_checked)


@acting.register(Operator, list)
def _by_definition(operator: Operator, forms: list[Differential], domain: Domain) -> list[Differential]:
    if not isinstance(rewritten := binding(operator, domain.space), Operator):
        raise NotDifferential
    return _unchecked(acting(rewritten, forms, domain=domain))


@acting.register(Sum, list)
def _sum(operator: Sum, forms: list[Differential], domain: Domain) -> list[Differential]:
    images = [[each.scaled(scale) for each in acting(term, forms, domain=domain)] for scale, term in operator.gathered]
    if len(set(map(len, images))) > 1:
        raise NotDifferential
    return [Differential.sum(component) for component in zip(*images, strict=True)]


@acting.register(Product, list)
def _product(operator: Product, forms: list[Differential], domain: Domain) -> list[Differential]:
    for factor in reversed(operator.factors):
        forms = acting(factor, forms, domain=domain)
    check_order(forms[0].order)
    return forms


@acting.register(Multiplication, list)
def _multiplication(operator: Multiplication, forms: list[Differential], domain: Domain) -> list[Differential]:
    value = operator.coefficient
    if not operator.componentwise:
        if len(value[0]) != len(forms):
            raise NotDifferential
        products = (
            [acting(each, [form], domain=domain)[0] for each, form in zip(row, forms, strict=True)] for row in value
        )
        return _unchecked(map(Differential.sum, products))
    factor = (
        value
        if isinstance(value, Polynomial)
        else Polynomial.of(value if isinstance(value, SCALARS) else coefficient(value))
    )
    is_foreign = isinstance(value, Fun) and (value.domain != domain or value.space.value_shape)
    images = [form.times(factor) for form in forms]
    return _unchecked(images) if is_foreign else images


@acting.register(Partial, list)
def _partial(operator: Partial, forms: list[Differential], domain: Domain) -> list[Differential]:
    kind = {"is_of_gradient": operator.is_of_gradient, "is_of_flux": isinstance(operator, FluxPartial)}
    return [_derivative(form, operator.axis, domain, **kind) for form in forms]


@acting.register(Directional, list)
def _directional(operator: Directional, forms: list[Differential], domain: Domain) -> list[Differential]:
    if len(operator.vector) != domain.ambient_dim:
        raise NotDifferential
    rates = list(enumerate(operator.vector))
    return [Differential.sum([_derivative(form, axis, domain).scaled(rate) for axis, rate in rates]) for form in forms]


@acting.register(GradientOperator, list)
def _gradient(operator: Operator, forms: list[Differential], domain: Domain) -> list[Differential]:
    if len(forms) > 1:
        raise NotDifferential
    return [_derivative(forms[0], axis, domain, is_of_gradient=True) for axis in range(domain.ambient_dim)]


@acting.register(DivergenceOperator, list)
def _divergence(operator: Operator, forms: list[Differential], domain: Domain) -> list[Differential]:
    if len(forms) != domain.ambient_dim:
        raise NotDifferential
    total = Differential.sum([_derivative(form.times(ONE), axis, domain) for axis, form in enumerate(forms)])
    return [total] if len(forms) > 1 else _unchecked([total])  # on an interval a scalar would pass for a vector


@acting.register(LaplacianOperator, list)
def _laplacian(operator: Operator, forms: list[Differential], domain: Domain) -> list[Differential]:
    axes = range(domain.ambient_dim)
    return [Differential.sum([_derivative(form, axis, domain).derivative(axis) for axis in axes]) for form in forms]


@acting.register(BoundaryTrace, list)
def _trace(operator: BoundaryTrace, forms: list[Differential], domain: Domain) -> list[Differential]:
    if not operator.order:
        return [_on_facets(form, operator) for form in forms]

    def part(form: Differential, count: float, axes: Axes) -> Differential:
        slope = reduce(lambda each, axis: _derivative(each, axis, domain), axes, form)
        return _on_facets(slope, operator).times(reduce(mul, map(Polynomial.of, map(normal_part, axes)), ONE * count))

    powers = list(power_of_sum(range(domain.ambient_dim), operator.order))
    return [Differential.sum([part(form, *each) for each in powers]) for form in forms]


@acting.register(NormalFactor, list)
def _normal(operator: NormalFactor, forms: list[Differential], domain: Domain) -> list[Differential]:
    if operator.axis >= domain.dim:
        raise NotDifferential
    normal, trace = Polynomial.of(normal_part(operator.axis)), BoundaryTrace(0, operator.on)
    return [
        (form if all(form.traces) and operator.on is None else _on_facets(form, trace)).times(normal) for form in forms
    ]


@acting.register(FreeEdge, list)
def _free_edge(operator: FreeEdge, forms: list[Differential], domain: Domain) -> list[Differential]:
    """Its own terms vanish from the weak form."""
    return [Differential({}, (BoundaryTrace(0, operator.on),))]


@acting.register(PeriodicTrace, list)
def _periodic(operator: PeriodicTrace, forms: list[Differential], domain: Domain) -> NoReturn:
    raise NotDifferential


acting.add((Component, list), lambda operator, forms, domain: _unchecked([forms[operator.index]]))
acting.add((Conversion, list), lambda operator, forms, domain: _unchecked(forms))
