"""Differential expressions as sums of terms D^outer (coefficient * D^inner u), and the pass that finds their fluxes.

A divergence form is kept as it was written, so a coefficient that jumps is never differentiated. Derivatives along a
surface do not commute, so there only the principal part has a meaning. Nothing here depends on the cells.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ..operators.operator import Operator
from .graph.derivatives import differentiated
from .graph.nodes import Axes, Coefficient, Value, coefficient
from .graph.polynomial import ZERO, Polynomial


class Derivatives(NamedTuple):
    """The derivatives of a term. With no `outer` one, the first of the `inner` ones was written outermost.

    The term `is_divergence` unless that outermost derivative is advection: of a bare unknown, or a part of a gradient.
    """

    outer: Axes
    inner: Axes
    is_divergence: bool = False


class Differential:
    """A scalar expression in one function u, which holds on the cells or on the facets that its `traces` choose.

    It `is_bare` if it is only a multiple of u, and `is_checked` if its lowering has made all the checks that binding
    its operator would.
    """

    def __init__(
        self,
        terms: dict[Derivatives, Polynomial],
        traces: tuple[Operator | None, ...] = (None,),
        is_bare: bool = False,
        is_checked: bool = True,
    ) -> None:
        self.terms, self.traces, self.is_bare, self.is_checked = terms, traces, is_bare, is_checked
        self._weak: dict[int, Differential] = {}

    @staticmethod
    def sum(parts: Sequence["Differential"]) -> "Differential":
        """With like terms gathered."""
        if len(parts) == 1:
            return parts[0]
        traces = tuple({id(trace): trace for part in parts for trace in part.traces}.values())
        whole = Differential({}, traces, is_checked=all(part.is_checked for part in parts))
        return whole.with_terms([term for part in parts for term in part.terms.items()])

    def with_terms(self, terms: Iterable[tuple[Derivatives, Polynomial]]) -> "Differential":
        """Other terms in the same place."""
        gathered: dict[Derivatives, Polynomial] = {}
        for shape, factor in terms:
            gathered[shape] = gathered[shape] + factor if shape in gathered else factor
        return Differential(
            {k: each for k, each in gathered.items() if each.terms}, self.traces, False, self.is_checked
        )

    @property
    def order(self) -> int:
        """The most derivatives in any term."""
        return max([len(shape.outer + shape.inner) for shape in self.terms], default=0)

    def scaled(self, number: complex) -> "Differential":
        """A multiple, which is no bracket."""
        terms = {shape: factor * number for shape, factor in self.terms.items()} if number else {}
        return self if number == 1 else Differential(terms, self.traces, self.is_bare, self.is_checked)

    def times(self, factor: Polynomial) -> "Differential":
        """The expression multiplied by a coefficient."""
        return self.with_terms([part for term in self.terms.items() for part in _times(factor, *term)])

    def derivative(self, axis: int, is_of_gradient: bool = False, is_of_flux: bool = False) -> "Differential":
        """The derivative of the expression. One that `is_of_flux` stays outside even a constant coefficient."""
        terms, is_advection = [], not is_of_flux and (is_of_gradient or self.is_bare)
        for (outer, inner, _), factor in self.terms.items():
            is_outer = is_of_flux or outer or factor.number is None
            axes = ((*outer, axis), inner) if is_outer else ((), (axis, *sorted(inner)))
            terms.append((Derivatives(*axes, bool(outer or inner) or not is_advection), factor))
        return self.with_terms(terms)

    def expanded(self, most_outer: int = 0) -> "Differential":
        """The same expression with derivatives carried inwards, until no more than `most_outer` are outside."""
        if all(len(shape.outer) <= most_outer for shape in self.terms):
            return self
        return self.with_terms([part for term in self.terms.items() for part in _inwards(most_outer, *term)])

    def weak(self, order: int = 2) -> "Differential":
        """The same expression as D_a(F_a) + G, where every term with `order` derivatives or more is in the flux F.

        Galerkin's method, `Free`, the joins of the tau method and the layers of data all take their flux from here.
        """
        if order not in self._weak:
            terms = list[tuple[Derivatives, Polynomial]]()
            for shape, factor in self.expanded(most_outer=1).terms.items():
                is_moved = not shape.outer and len(shape.inner) >= order
                terms += _outwards(shape, factor, 0) if is_moved else [(shape, factor)]
            self._weak[order] = self.with_terms(terms)
        return self._weak[order]

    def weak_in_pairs(self) -> "Differential":
        """`weak` for fourth order, with at most two derivatives on each side. A Laplacian is kept together."""
        terms, waiting = list[tuple[Derivatives, Polynomial]](), list(self.expanded(most_outer=2).terms.items())
        while waiting:
            (outer, inner, _), factor = waiting.pop()
            shape = Derivatives(outer, inner := tuple(sorted(inner)))
            if len(inner) < 2 + bool(outer) or len(outer) == 2:
                terms.append((shape, factor))
                continue
            places = [inner.index(outer[0]) if outer[0] in inner else 0] if outer else [0, len(inner) - 1]
            for place in places:
                for part, own in _outwards(shape, factor * (1 / len(places)), place):
                    # What is left of a higher term keeps its second derivatives, which spares its coefficient a third.
                    (waiting if part.outer or len(part.inner) > 2 else terms).append((part, own))
        return self.with_terms(terms)

    def part(self, outer: Axes, operand: Callable[[Axes], Value]) -> Polynomial:
        """What stands within some outer derivatives. `operand` gives each derivative of u."""
        terms = (
            factor * Polynomial.of(operand(each.inner)) for each, factor in self.terms.items() if each.outer == outer
        )
        return sum(terms, ZERO)

    def applied(self, value: Value) -> Value:
        """The expression in a value that reads only partial derivatives."""
        terms = self.expanded().terms.items()
        return sum((factor.value * differentiated(value, shape.inner) for shape, factor in terms), 0.0)


def _times(factor: Polynomial, shape: Derivatives, value: Polynomial) -> Iterator[tuple[Derivatives, Polynomial]]:
    """factor D(w) = D(factor w) - D(factor) w, for each outer derivative in turn."""
    if not shape.outer or factor.number is not None:
        yield shape, factor * value
        return
    first, rest = shape.outer[-1], Derivatives(shape.outer[:-1], shape.inner)
    for (outer, inner, _), product in _times(factor, rest, value):
        yield Derivatives((*outer, first), inner, shape.is_divergence), product
    yield from _times(factor.derivative(first) * -1.0, rest, value)


def _inwards(most_outer: int, shape: Derivatives, value: Polynomial) -> Iterator[tuple[Derivatives, Polynomial]]:
    if len(shape.outer) <= most_outer:
        yield shape, value
        return
    (first, *outer), inner, is_divergence = shape
    yield from _inwards(most_outer, Derivatives(tuple(outer), (first, *sorted(inner)), is_divergence), value)
    yield from _inwards(most_outer, Derivatives(tuple(outer), inner, is_divergence), value.derivative(first))


def _outwards(shape: Derivatives, factor: Polynomial, place: int) -> list[tuple[Derivatives, Polynomial]]:
    """a D(w) = D(a w) - D(a) w, for one of the inner derivatives.

    A product of coefficients is differentiated as one function, since it may be smooth where they are not.
    """
    axis, inner = shape.inner[place], tuple(sorted(shape.inner[:place] + shape.inner[place + 1 :]))
    is_product = max(map(len, factor.terms)) > 1 and all(isinstance(each, Coefficient) for each in factor.atoms)
    slope = Polynomial.of(coefficient(factor, (axis,))) if is_product else factor.derivative(axis)
    rest = [(Derivatives(shape.outer, inner), slope * -1.0)] if slope else []
    return [(Derivatives((*shape.outer, axis), inner, shape.is_divergence), factor), *rest]
