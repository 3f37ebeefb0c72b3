"""Differential expressions on given cells, where each coefficient is a number or a series."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arguments import as_scalar
from ..arrays import EPSILON, Array
from ..domains.cells import Boundary
from ..domains.domain import Domain, Grid
from ..domains.triangulation import Polytope
from ..errors import OpspaceError
from ..functions.approximation.expansion import from_sampler
from ..functions.approximation.resolution import placed, resolution
from ..functions.continuity import JumpingCoefficient, check_continuous, is_rounding
from ..functions.fun import Fun, by_cell, formula_of, has_pole
from ..functions.norms import size_of
from ..functions.unbounded import Unbounded
from ..operators.arithmetic import Formula
from ..operators.basic import Multiplication, multiplying
from ..operators.boundary import BoundaryTrace
from ..operators.differential import Partial
from ..operators.operator import Operator
from ..spaces.space import Space
from ..spaces.vector import VectorSpace
from .differential import Differential
from .graph.nodes import (
    Axes,
    Call,
    Coefficient,
    Node,
    NormalPart,
    Value,
    coefficient,
    given,
    leaves_in,
    substituted,
    with_magnitudes,
)
from .graph.polynomial import Monomial, Polynomial
from .lowering import NotDifferential, differential_of

_CANCELLED = 256 * EPSILON  # what rounding leaves of terms that cancel, after a few sums and a small inverse


class Term(NamedTuple):
    """D^outer (coefficient * D^inner u). The coefficient is a number, or a Fun in the default space."""

    outer: Axes
    inner: Axes
    coefficient: Any


@dataclass(frozen=True)
class Expansion:
    """A `Differential` with its coefficients placed on a domain, or on a part of its boundary."""

    domain: Domain
    terms: tuple[Term, ...]

    @staticmethod
    def of(domain: Domain, terms: Iterable[tuple[Axes, Axes, Any]]) -> "Expansion":
        """With like terms gathered, and without those that cancel."""
        groups: dict[tuple[Axes, Axes], list[Any]] = {}
        for outer, inner, value in terms:
            groups.setdefault((tuple(sorted(outer)), tuple(sorted(inner))), []).append(value)
        totals = (Term(*key, _total(parts)) for key, parts in groups.items())
        return Expansion(domain, tuple([term for term in totals if isinstance(term[2], Fun) or term[2]]))

    @cached_property
    def principal(self) -> "Expansion":
        """The terms with the most derivatives, which are all moved inside."""
        merged = Expansion.of(self.domain, (((), outer + inner, value) for outer, inner, value in self.terms))
        return Expansion(self.domain, tuple([term for term in merged.terms if len(term.inner) == merged.order]))

    @cached_property
    def order(self) -> int:
        """The most derivatives in any term."""
        return max([len(outer + inner) for outer, inner, _ in self.terms], default=0)

    @property
    def coefficient_degree(self) -> int:
        """The highest degree of any coefficient."""
        return max((value.degree for *_, value in self.terms if isinstance(value, Fun)), default=0)

    def times(self, number: complex) -> "Expansion":
        """A multiple."""
        return Expansion(self.domain, tuple([Term(a, b, number * value) for a, b, value in self.terms]))


class PoleSlope(JumpingCoefficient):
    """A coefficient with a pole has no derivative."""


class Placement:
    """Turns symbolic coefficients into series on some `cells`, each only once.

    On facets, a coefficient that has been placed on the cells is the limit from within, and any other is sampled there.
    """

    def __init__(self, cells: Domain) -> None:
        self.cells, self._known = cells, dict[tuple[Node | Monomial, Domain | None], Any]()

    def expansion(
        self,
        differential: Differential,
        sides: Domain | None = None,
        rewrite: Callable[[Differential], Differential] = lambda each: each,
    ) -> Expansion:
        """That of an expression, or of what `rewrite` makes of it."""

        def of(own: Differential) -> Expansion:
            terms: dict[tuple[Axes, Axes], Polynomial] = {}
            for (outer, inner, _), factor in rewrite(own).terms.items():  # what cancels is never placed
                key = tuple(sorted(outer)), tuple(sorted(inner))
                terms[key] = terms[key] + factor if key in terms else factor
            return Expansion.of(sides or self.cells, [(*key, self.series(each, sides)) for key, each in terms.items()])

        try:
            return of(differential)
        except PoleSlope:  # with the derivatives carried inwards, a pole such as that of (r u')' / r may need none
            return of(differential.expanded())

    def series(self, polynomial: Polynomial, sides: Domain | None = None) -> Any:
        """A number or a Fun, for a polynomial in coefficients and normals."""
        if (number := polynomial.number) is not None:
            return number
        terms = polynomial.terms.items()
        return _total(
            [self._product(each, sides) if scale == 1 else scale * self._product(each, sides) for each, scale in terms]
        )

    def graph(self, value: Value, sides: Domain | None = None) -> Value:
        """A pointwise function, with data in place of its coefficients and normals."""
        return substituted(value, lambda leaf: given(self.atom(leaf, sides)) if is_placeable(leaf) else leaf)

    def atom(self, node: Node, sides: Domain | None = None) -> Any:
        """A number or a Fun, for a coefficient or a normal."""
        if (node, sides) not in self._known:
            self._known[node, sides] = self._placed(node, sides)
        return self._known[node, sides]

    def sampled(self, values: Sequence[Value], sides: Boundary) -> list[Any]:
        """Numbers or Funs, for any functions of coefficients and normals. What is only rounding is made zero."""
        leaves, space = leaves_in(*values), sides.space
        funs = [self.atom(leaf, sides) for leaf in leaves]
        degree = max((each.degree for each in funs if isinstance(each, Fun)), default=0)

        def on(grid: Grid) -> tuple[Array, Array]:
            found = with_magnitudes(values, dict(zip(leaves, (values_of(each, grid) for each in funs), strict=True)))
            own, sizes = (np.stack([np.broadcast_to(each, grid.shape) for each in part], axis=-1) for part in found)
            return own, sizes

        own, sizes = (each.reshape(-1, *each.shape[-2:]) for each in on(space.quadrature(2 * degree)))
        is_live = np.abs(own).max(axis=0) > _CANCELLED * sizes.max(axis=0)
        chosen, scales = np.flatnonzero(is_live.any(axis=0)), sizes.max(axis=(0, 1))

        def sampler(grid: Grid) -> Array:
            """Each is resolved beside the terms that it came from, for which the last component stands."""
            scaled = (on(grid)[0] * is_live)[..., chosen] / scales[chosen]
            return np.concatenate([scaled, np.ones((*grid.shape, 1))], axis=-1)

        found: list[Any] = [0.0] * len(values)
        if len(chosen):
            series = from_sampler(sampler, VectorSpace(space, len(chosen) + 1), None if degree else 0)
            for place, index in enumerate(chosen.tolist()):
                found[index] = as_coefficient(scales[index] * series[place], sides)
        return found

    def _product(self, monomial: Monomial, sides: Domain | None) -> Any:
        if (monomial, sides) not in self._known:
            self._known[monomial, sides] = reduce(_multiplied, [self.atom(each, sides) for each in monomial] or [1.0])
        return self._known[monomial, sides]

    def _placed(self, node: Node, sides: Domain | None) -> Any:
        if isinstance(node, NormalPart):
            if not isinstance(sides, Boundary):  # it has no series for its normal
                raise NotDifferential
            return _number_or_fun(Fun.from_coefficients(sides, sides.normals[..., node.axis].ravel()))
        assert isinstance(node, Coefficient)
        if sides is not None and (node.axes or (node, None) in self._known):
            return as_coefficient(self.atom(node), sides)
        if node.axes:
            return _slope(self.atom(coefficient(node.value, node.axes[:-1])), node.axes[-1])
        is_product = isinstance(node.value, Polynomial)
        return self.series(node.value, sides) if is_product else as_coefficient(node.value, sides or self.cells)


def is_placeable(node: Node) -> bool:
    """Whether it depends only on coefficients and normals."""
    return all(
        isinstance(leaf, Coefficient | NormalPart) for leaf in (leaves_in(node) if isinstance(node, Call) else [node])
    )


def expansion_of(operator: Operator, domain: Domain) -> Expansion | None:
    """That of a scalar operator; None if it is no differential operator, or is known only as a matrix."""
    if (found := differential_of(operator, domain)) is None:
        return None
    trace = found.traces[0]
    with suppress(NotDifferential):
        return Placement(domain).expansion(found, trace.boundary(domain) if isinstance(trace, BoundaryTrace) else None)
    return None


def as_coefficient(value: Any, domain: Domain) -> Any:
    """A coefficient on a domain: a number if it is constant, and otherwise a Fun."""
    return value if isinstance(value, float | complex) else _number_or_fun(placed(value, domain))


def _number_or_fun(fun: Fun) -> Any:
    values = fun.coefficients
    return as_scalar(values[0]) if len(values) == fun.space.cell_count and (values == values[0]).all() else fun


def _total(parts: Sequence[Any]) -> Any:
    """The sum of numbers and Funs; zero where that is only rounding."""
    total = sum(parts[1:], parts[0])
    return total if len(parts) == 1 or _size(total) > 8 * EPSILON * sum(map(_size, parts)) else 0.0


def _size(value: Any) -> float:
    return size_of(value) if isinstance(value, Fun) else float(abs(value))


def _slope(value: Any, axis: int) -> Any:
    if not isinstance(value, Fun):
        return 0.0
    if has_pole(value):
        _check_constant_along(value, axis)
        return 0.0
    check_continuous(value)
    if resolution() and isinstance(cells := value.domain, Polytope) and (metric := cells.triangulation.metric):
        slope = Fun.from_coefficients(cells, metric.slope(cells.triangulation, by_cell(value), axis).ravel())
    else:
        slope = Partial(axis) * value
    return 0.0 if is_rounding(slope, value) else as_coefficient(slope, value.domain)


def _check_constant_along(value: Fun, axis: int) -> None:
    """The series of a coefficient with a pole says nothing of its derivative, unless that is zero."""
    formula, points = formula_of(value), np.broadcast_arrays(*value.space.quadrature(4).coordinates)
    moved = [np.roll(each, 1) if place == axis else each for place, each in enumerate(points)]
    with suppress(OpspaceError):  # the moved points may lie outside
        if np.allclose(formula.values(points), formula.values(moved), rtol=1e-12, atol=0):
            return
    raise PoleSlope(
        "a coefficient with a pole would have to be differentiated; "
        "write the equation in divergence form, as in Divergence * (a * Gradient)"
    )


def _multiplied(first: Any, second: Any) -> Any:
    """At a pole, the product of two series is not the series of the product."""
    if isinstance(first, Fun) and isinstance(second, Fun) and (has_pole(first) or has_pole(second)):
        return as_coefficient(Formula(Unbounded.of(np.multiply, first, second)), second.domain)
    return 0.0 if any(not isinstance(each, Fun) and each == 0 for each in (first, second)) else first * second


@multiplying.register(Polynomial, Space)
def _by_polynomial(factor: Polynomial, space: Space) -> Operator:
    return Multiplication(Placement(space.domain).series(factor))


def mean_of(value: Any) -> Any:
    """The mean of a coefficient."""
    return value.integral() / value.domain.measure if isinstance(value, Fun) else value


def values_of(value: Any, grid: Grid) -> Any:
    """A coefficient on a grid of its domain. A number stays one."""
    if has_pole(value):
        return formula_of(value).values(np.broadcast_arrays(*grid.coordinates))
    return value.space.sample(value.coefficients, grid) if isinstance(value, Fun) else value
