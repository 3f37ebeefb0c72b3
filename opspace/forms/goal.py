"""A goal J(u): numbers that are read off the solution, with their derivatives by it.

It is lowered as equations between numbers are, so it may hold whatever those may. They are never solved: their rows are
only evaluated, each functional within another before that one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..domains.callables import call_on_points
from ..domains.domain import Region
from ..equations.contents import all_funs
from ..equations.expression import Equation, Expression, unknowns_of
from ..equations.numbers import ON_FACETS, is_number
from ..equations.time import Timed, has_time_derivative
from ..equations.vectors.system import System
from ..equations.vectors.tensor import Tensor
from ..errors import InvalidTypeError, NonFiniteError
from ..functions.alignment import parts_in
from ..functions.approximation.resolution import placed
from ..functions.fun import Fun
from ..functions.tensors.algebra import entries
from ..operators.arithmetic import SCALARS, Formula
from ..operators.basic import Evaluation, Multiplication
from ..operators.operator import Identity, Operator, leaves_of, scale_of, terms_of
from .form import Form, PerDomain
from .graph.linearisation import LinearTerm, sampled
from .graph.nodes import Given, Nested, Probe, Program, Value, all_nodes, is_analytic, leaves_in, partial_of
from .graph.terms import site_on

Derivative = Callable[[], list[LinearTerm]]
"""Gives the functionals on the unknowns whose sum is a derivative."""


class Evaluated(NamedTuple):
    """The value of each entry of a goal, and its derivative."""

    values: Array
    derivatives: list[Derivative]


class Goal:
    """Its entries are numbered through all its parts. Each of the `parts` has those of one number or array."""

    def __init__(self, given: Any, arguments: Sequence[Any], problem: System, time: float | None = None) -> None:
        """The `arguments` are the equations of the `problem`, whose fluxes `Free` stands for. See `Form` for `time`."""
        self._is_list = isinstance(given, list | tuple)
        listed = list(given) if self._is_list else [given]
        if not listed or not all(isinstance(each, Expression | Tensor) for each in listed):
            raise InvalidTypeError(
                f"goal must be an expression such as Integral * u, or a list of those, not {given!r:.80}"
            )
        arrays = list(map(entries, listed))
        self._shapes, self._entries = [each.shape for each in arrays], [one for each in arrays for one in each.flat]
        self.parts = [slice(*ends) for ends in pairwise(accumulate((each.size for each in arrays), initial=0))]
        live = [each for each in self._entries if not isinstance(each, SCALARS)]
        named = {each.serial for field in problem.fields for each in field.flat}
        for each in live:
            _check(each, named)
        system = System([*(each == 0 for each in live), *arguments], signed=len(live))
        self.funs = all_funs(system.equations[: len(live)])
        self._count, self._hidden_rows = len(named), system.hidden_rows
        if any(parts_in([part.known for each in live for part in each.walk()], Timed)):
            raise InvalidTypeError("a goal cannot have TimeDependent data; apply that to the solutions")
        # Of the equations, only those that give `Free` its meaning are needed for more than their unknowns.
        own = {*range(len(live)), *system.hidden_rows}
        equations = [
            each if index in own or each.unknown is not None else _blank(each)
            for index, each in enumerate(system.equations)
        ]
        self._live, self._forms = len(live), PerDomain(partial(Form, equations, time=time))

    def shaped(self, values: Array) -> Any:
        """The values of the entries, as the user wrote the goal."""
        parts = [values[part].reshape(shape) for part, shape in zip(self.parts, self._shapes, strict=True)]
        parts = [each if np.imag(each).any() else each.real for each in parts]
        return self.listed([each if each.ndim else each.item() for each in parts])

    def listed(self, parts: list[Any]) -> Any:
        """Something for each part, as the user wrote the goal."""
        return parts if self._is_list else parts[0]

    def formulas(self, cells: Region) -> list[Formula]:
        """The callables that it integrates over the cells."""
        rows, found = self._forms(cells).rows, list[Formula]()
        for row in (rows[index] for index in (*range(self._live), *self._hidden_rows)):
            terms = [term for each in row.linear.values() for _, term in terms_of(each)]
            inside = [each for each in terms if not any(isinstance(leaf, ON_FACETS) for leaf in leaves_of(each))]
            nodes = [node for term in row.nonlinear if term.domain.dim == cells.dim for node in all_nodes(term.value)]
            found += parts_in([*inside, *(node.value for node in nodes if isinstance(node, Given))], Formula)
        return found

    def at(self, fields: Sequence[Fun], more_points: int = 0) -> Evaluated:
        """For fields in their plain spaces. Nonlinear terms take a rule with `more_points` than usual on each axis."""
        cells = fields[0].domain
        assert isinstance(cells, Region)
        state = _State(self._forms(cells), fields[: self._count], self._hidden_rows, more_points)
        rows = iter(range(self._live))
        found = [(each, list) if isinstance(each, SCALARS) else state.row(next(rows)) for each in self._entries]
        values = np.array([value for value, _ in found])
        if not np.isfinite(values).all():
            raise NonFiniteError("the goal is NaN or infinite for the solution")
        return Evaluated(values, [derivative for _, derivative in found])

    def is_linear(self, cells: Region) -> bool:
        """Whether it takes no quadrature of its own."""
        rows = self._forms(cells).rows
        return not any(rows[index].nonlinear for index in (*range(self._live), *self._hidden_rows))


def _blank(equation: Equation) -> Equation:
    return Equation(Expression([(unknown, Identity) for unknown in unknowns_of([equation.expression])]))


def _check(entry: Any, serials: set[int]) -> None:
    if not isinstance(entry, Expression) or not (unknowns := unknowns_of([entry])) or not is_number(entry):
        raise InvalidTypeError(
            f"a goal must be a number or an array of them, but {entry!r:.80} is a function; "
            "apply Integral or Evaluation(point) to it"
        )
    if strangers := [each for each in unknowns if each.serial not in serials]:
        raise InvalidTypeError(f"the goal has {strangers[0]!r:.80}, which is in none of the equations")
    operators = (each for part in entry.walk() for _, each in part.terms)
    if any(map(has_time_derivative, operators)):
        raise InvalidTypeError("a goal cannot have Dt; write the equation Dt * u == v, and use v")


class _State:
    """The rows of a form, at some fields. The later unknowns are numbers, each with one of the `hidden` rows."""

    def __init__(self, form: Form, fields: Sequence[Fun], hidden: Sequence[int], more_points: int) -> None:
        self._rows, self._fields, self._cells = form.rows, fields, fields[0].domain
        self._hidden, self._more_points = dict(enumerate(hidden, start=len(fields))), more_points
        self._numbers: dict[int, tuple[Fun, Derivative]] = {}

    def row(self, index: int, without: int = -1) -> tuple[complex, Derivative]:
        """Its left side less its data, `without` the term in the number that it defines."""
        row = self._rows[index]
        linear = [LinearTerm(place, operator) for place, operator in row.linear.items() if place != without]
        value: Any = sum(operator * self._field(place) for place, operator in linear)
        for operator, data in row.static:
            is_plain = isinstance(data, SCALARS) and (scale := scale_of(operator)) is not None
            value -= scale * data if is_plain else operator * placed(data, self._cells)
        terms = [self._term(*term) for term in row.nonlinear]

        def derivative() -> list[LinearTerm]:
            found = [*linear, *(each for _, own in terms for each in own())]
            return [each for term in found for each in self._by_fields(term)]

        return value + sum(each for each, _ in terms), derivative

    def _field(self, place: int) -> Fun:
        if place not in self._hidden:
            return self._fields[place]
        if place not in self._numbers:
            value, derivative = self.row(self._hidden[place], without=place)
            self._numbers[place] = Fun(value, self._cells), derivative
        return self._numbers[place][0]

    def _by_fields(self, term: LinearTerm) -> list[LinearTerm]:
        """The chain rule, for a term in a number."""
        if term.place not in self._hidden:
            return [term]
        weight = term.operator * Fun(1.0, self._cells)
        return [LinearTerm(place, weight * operator) for place, operator in self._numbers[term.place][1]()]

    def _term(self, operator: Operator, value: Value, site: Any) -> tuple[Any, Derivative]:
        """An operator on a pointwise function."""
        domain, leaves = site_on(site, self._cells), leaves_in(value)
        operands: dict[Any, tuple[Given, Derivative]] = {leaf: self._operand(leaf) for leaf in leaves}
        degree = max(each.value.degree if isinstance(each.value, Fun) else 0 for each, _ in operands.values())
        if any(isinstance(leaf, Given) and not isinstance(leaf.value, Fun) for leaf in leaves):
            degree = max(degree, self._fields[0].degree)
        (scale, first), *others = terms_of(operator)
        if isinstance(first, Evaluation) and not others and domain == self._cells:
            samples = [np.asarray(self._at_point(each, first)) for each, _ in operands.values()]
            result = scale * np.asarray(Program([value], leaves)(samples)[0]).item()

            def factor(values: Any) -> Operator:
                return np.asarray(values).item() * Identity
        else:
            rule = degree and degree + (degree + 1) // 2 + self._more_points
            space, grid = domain.space, domain.space.quadrature(rule)
            samples = [np.asarray(sampled(each, None, domain, grid, self._cells)) for each, _ in operands.values()]

            def series(values: Any, degree: int) -> Fun:
                if not np.isfinite(values).all():
                    raise NonFiniteError("the goal, or its derivative, is NaN or infinite for the solution")
                return Fun.from_coefficients(space, space.project(np.broadcast_to(values, grid.shape), grid, degree))

            def factor(values: Any) -> Operator:
                return Multiplication(series(values, degree))

            result = operator * series(Program([value], leaves)(samples)[0], rule)

        def derivative() -> list[LinearTerm]:
            unknown = [leaf for leaf in leaves if not isinstance(leaf, Given)]
            slopes = [np.nan_to_num(each, posinf=0, neginf=0) for each in _slopes(value, leaves, unknown, samples)]
            return [
                LinearTerm(place, operator * factor(slope) * inner)
                for leaf, slope in zip(unknown, slopes, strict=True)
                for place, inner in operands[leaf][1]()
            ]

        return result, derivative

    def _operand(self, leaf: Any) -> tuple[Given, Derivative]:
        if isinstance(leaf, Probe):
            return Given(self._field(leaf.place), leaf.operator), lambda: [LinearTerm(leaf.place, leaf.operator)]
        if isinstance(leaf, Nested):
            image, derivative = self._term(leaf.operator, leaf.value, leaf.domain)
            return Given(image, Identity), derivative
        return leaf, list

    def _at_point(self, leaf: Given, evaluation: Evaluation) -> Any:
        if isinstance(leaf.value, Formula) and leaf.operator == Identity:
            return call_on_points(leaf.value.function, list(np.array(evaluation.point)[:, None]))[0]
        return (
            evaluation
            * leaf.operator
            * (leaf.value if isinstance(leaf.value, Fun) else placed(leaf.value, self._cells))
        )


def _slopes(value: Value, leaves: Sequence[Any], unknown: Sequence[Any], samples: list[Array]) -> list[Array]:
    """The partial derivatives. For a real function of complex values, twice Wirtinger's takes their place."""
    with np.errstate(all="ignore"):
        slopes = Program([partial_of(value, leaf) for leaf in unknown], leaves)(samples)
        if is_analytic(value) or not any(map(np.iscomplexobj, samples)):
            return list(slopes)
        turned = Program([partial_of(value, leaf, 1j) for leaf in unknown], leaves)(samples)
    return [(a - 1j * b + np.conj(a + 1j * b)) / 2 for a, b in zip(slopes, turned, strict=True)]
