"""From the nonlinear terms of an expression to graphs: each becomes a linear operator on a scalar pointwise function.

Vector fields are taken apart into components. Coefficients next to a pointwise function become a part of it, so that
they never widen a matrix.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...domains.cells import Boundary
from ...domains.domain import Domain, Region, shared_domain
from ...domains.triangulation import Polytope
from ...equations.expression import Expression, Pointwise, Unknown
from ...equations.time import Timed, at_time, by_power_of_dt
from ...errors import InvalidTypeError, OpspaceError, UnsupportedProblemError
from ...functions.approximation.resolution import placed
from ...functions.fun import Fun
from ...operators.arithmetic import SCALARS, UNPLACED
from ...operators.basic import Component, Multiplication
from ...operators.differential import DivergenceOperator, Partial
from ...operators.operator import Identity, Operator, factors_of, product_of, terms_of
from ...spaces.space import Space
from ..lowering import differential_of
from .nodes import Given, Nested, Node, Probe, Uniform, Value, call, change_in, given, nested, probe


class NonlinearTerm(NamedTuple):
    """An operator on a pointwise function over a domain, or over a part of its boundary."""

    operator: Operator
    value: Value
    domain: Domain


def site_on(site: Domain, cells: Domain) -> Domain:
    """The domain of a term, or its part of the boundary, on other cells."""
    if site.dim == cells.dim:
        return cells
    return site.on(cells) if isinstance(site, Boundary) and isinstance(cells, Polytope) else site


class _Field(NamedTuple):
    """One value for each component, on a domain unless they are all data that could stand on any."""

    components: list[Value]
    domain: Domain | None


class TermReader:
    """Reads the terms of expressions in some unknowns. Data that varies is looked at `time`, for its shape.

    Under Dt it reads an unknown's velocity. Before there is one, the unknown stands in for it, as in a time step.
    """

    def __init__(self, unknowns: Sequence[Unknown], cells: Region, time: float | None) -> None:
        self._places = {unknown.serial: place for place, unknown in enumerate(unknowns)}
        self._velocities = {self._places[u.rate_of]: j for j, u in enumerate(unknowns) if u.rate_of is not None}
        self._spaces, self._cells, self._time = [u.space.plain_on(cells) for u in unknowns], cells, time
        self._read: dict[Pointwise, _Field] = {}

    def terms(self, expression: Expression) -> list[NonlinearTerm]:
        """Those whose sum is the nonlinear part of an expression. Terms under the same operator are added up."""
        gathered: list[NonlinearTerm] = []
        for operator, node in expression.nonlinear:
            for term in self._under(operator, self._pointwise(node)):
                same = [i for i, each in enumerate(gathered) if each[::2] == (term.operator, term.domain)]
                if same:
                    gathered[same[0]] = term._replace(value=gathered[same[0]].value + term.value)
                else:
                    gathered.append(term)
        return gathered

    def _under(self, operator: Operator, field: _Field) -> Iterator[NonlinearTerm]:
        for order, part in self._by_power_of_dt(operator).items():
            components = list(map(self._rate, field.components)) if order else field.components
            yield from self._in_space(part, field._replace(components=components))

    def _by_power_of_dt(self, operator: Operator) -> dict[int, Operator]:
        """In a steady problem Dt stays, so that binding refuses it."""
        return {0: operator} if self._time is None else by_power_of_dt(operator)

    def _rate(self, value: Value) -> Value:
        """The derivative in time, by the chain rule."""

        def of_leaf(leaf: Node) -> Value:
            if isinstance(leaf, Probe):
                return probe(self._velocities.get(leaf.place, leaf.place), leaf.operator)
            if isinstance(leaf, Nested):
                return nested(leaf.operator, self._rate(leaf.value), leaf.domain)
            if isinstance(leaf, Given) and isinstance(leaf.value, Timed):
                raise UnsupportedProblemError("Dt cannot act on TimeDependent data: write out its derivative")
            return 0.0

        return change_in(value, of_leaf)

    def _in_space(self, operator: Operator, field: _Field) -> Iterator[NonlinearTerm]:
        count = len(field.components)
        for scale, term in terms_of(operator):
            factors, coefficient = list(factors_of(term)), _Field([scale], None)
            while factors and _is_coefficient(factors[-1]):
                coefficient = _combined(np.multiply, [coefficient, self._coefficient(factors.pop())])
            scaled = _combined(np.multiply, [coefficient, field])
            # On an interval a vector has one component, so only what acts on it tells it from a scalar.
            is_vector = count > 1 or (
                self._cells.dim == 1 and any(isinstance(f, DivergenceOperator) for f in factors[-1:])
            )
            for value, column in zip(scaled.components, np.eye(count), strict=True):
                embedding = [Multiplication(column[:, None])] * is_vector
                yield NonlinearTerm(product_of([*factors, *embedding]), value, scaled.domain or self._cells)

    def _pointwise(self, node: Pointwise) -> _Field:
        if node not in self._read:
            fields = [self._sum(e) if isinstance(e, Expression) else _Field([e], None) for e in node.operands]
            if sum(len(field.components) > 1 for field in fields) > 1:
                raise InvalidTypeError("two vector fields cannot be combined point by point: use their components")
            self._read[node] = _combined(node.ufunc, fields)
        return self._read[node]

    def _sum(self, expression: Expression) -> _Field:
        parts = list[_Field]()
        for unknown, operator in expression.terms:
            place = self._places[unknown.serial]
            for order, in_space in self._by_power_of_dt(operator).items():
                parts += self._linear(self._velocities.get(place, place) if order else place, in_space)
        parts += [self._known(operator, value) for operator, value in expression.known]
        for operator, node in expression.nonlinear:
            parts += map(self._nested, self._under(operator, self._pointwise(node)))
        total = _Field([0.0], None)
        for part in parts:
            total = _combined(np.add, [total, part])
        return total

    def _linear(self, place: int, operator: Operator) -> Iterator[_Field]:
        for scale, term in terms_of(operator):
            factors, coefficient = list(factors_of(term)), _Field([scale], None)
            while factors and _is_coefficient(factors[0]):
                coefficient = _combined(np.multiply, [coefficient, self._coefficient(factors.pop(0))])
            operators, domain = _scalar_parts(product_of(factors), self._spaces[place])
            yield _combined(np.multiply, [coefficient, _Field([probe(place, each) for each in operators], domain)])

    def _nested(self, term: NonlinearTerm) -> _Field:
        if term.operator == Identity:
            return _Field([term.value], term.domain)
        operators, domain = _scalar_parts(term.operator, term.domain.space)
        return _Field([nested(each, term.value, term.domain) for each in operators], domain)

    def _coefficient(self, factor: Operator) -> _Field:
        assert isinstance(factor, Multiplication)
        field = self._known(Identity, factor.coefficient)
        if len(field.components) > 1:
            raise InvalidTypeError("a coefficient must be a scalar function: write b[0] * Dx + b[1] * Dy")
        return field

    def _known(self, operator: Operator, value: Any) -> _Field:
        (scale, term), *others = terms_of(operator)
        scale, operator = (1.0, operator) if others else (scale, term)
        if isinstance(value, Timed):
            field = self._timed(operator, value)
        elif operator != Identity and isinstance(value, UNPLACED):  # it is sampled once the cells are known
            operators, domain = _scalar_parts(operator, self._cells.space)
            field = _Field([given(value, each) for each in operators], None if domain == self._cells else domain)
        else:
            data = value if operator == Identity else operator * self.as_fun(value)
            if not isinstance(data, Fun):
                field = _Field([given(data if operator == Identity else complex(data))], None)
            else:
                is_inside = data.domain.dim == self._cells.dim and self._cells.lies_in(data.domain)
                parts = list(data) if data.space.value_shape else [data]
                field = _Field([given(part) for part in parts], None if is_inside else data.domain)
        return _combined(np.multiply, [_Field([scale], None), field])

    def _timed(self, operator: Operator, value: Timed) -> _Field:
        space: Space = self._cells.space
        sample = None
        if self._time is None:
            at_time(((operator, value),), None)
        with suppress(OpspaceError):  # the step that meets it reports it
            sample = value.at(self._time or 0.0)
            space = (
                sample.space.plain_on(self._cells) if isinstance(sample, Fun) and sample.space.value_shape else space
            )
        operators, domain = _scalar_parts(operator, space)
        kind = Uniform if isinstance(sample, SCALARS) and operator == Identity else Given
        return _Field([given(value, each, kind) for each in operators], None if domain == self._cells else domain)

    def as_fun(self, value: Any) -> Fun:
        """Data on the whole domain, unless it is a Fun already."""
        return value if isinstance(value, Fun) else placed(value, self._cells)


def _is_coefficient(factor: Operator) -> bool:
    return isinstance(factor, Multiplication) and factor.componentwise


def _scalar_parts(operator: Operator, space: Space) -> tuple[list[Operator], Domain]:
    """The operator for each component of an image, and where that image lives."""
    # On an interval a gradient has one component, so only its binding tells it from a scalar.
    may_be_vector = space.value_shape or (
        space.domain.dim == 1 and not all(isinstance(each, Partial) for each in factors_of(operator))
    )
    found = None if may_be_vector or operator == Identity else differential_of(operator, space.domain)
    is_plain = operator == Identity or (
        found and found.is_checked and found.traces == (None,) and isinstance(space.domain, Polytope)
    )
    source = space.domain.space if space.extra_degree is None else space  # a rational basis has no matrices
    image = space if is_plain else operator.bind(source).range_space
    if image.is_numbers:
        raise UnsupportedProblemError(
            f"{operator!r} gives a number, which cannot be taken of this inside a nonlinear term"
        )
    count = sum(image.value_shape)
    return [product_of([Component(i), operator]) for i in range(count)] or [operator], image.domain


def _combined(function: Any, fields: Sequence[_Field]) -> _Field:
    """A function of fields, component by component. A scalar goes with every component."""
    count = max(len(field.components) for field in fields)
    if any(len(field.components) not in (1, count) for field in fields):
        raise InvalidTypeError("vector fields with different numbers of components do not mix")
    columns = [field.components * (count // len(field.components)) for field in fields]
    domains = list(dict.fromkeys(field.domain for field in fields if field.domain is not None))
    values = [call(function, *operands) for operands in zip(*columns, strict=True)]
    return _Field(values, shared_domain(domains) if len(domains) > 1 else next(iter(domains), None))
